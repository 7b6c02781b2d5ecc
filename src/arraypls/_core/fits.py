"""Running the loop on a chunk of models, and turning what it finds into results."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._arrays.arithmetic import scaled
from .._arrays.batches import spans
from .._backends import Array, Backend, above
from .operator import Components, Regression
from .rank import Rank, find_rank
from .settings import Settings
from .step import extract

FEW_RESPONSES = 64
"""More responses than this and than the rows are first mixed into as many as the rows."""


def solve(
    stored: Backend, regression: Regression, settings: Settings, keep_x: Array | None = None
) -> Fits:
    """Find the components and the rank. `stored` is the backend of the data and the results."""
    operator, backend = regression.operator, regression.operator.backend
    xp, response = backend.xp, regression.response
    x_total, y_total = backend.cast(regression.x.total), backend.cast(regression.y.total)
    # This unit keeps squares of products from overflowing, whatever the size of the data.
    unit = xp.sqrt(above(xp, x_total, 0.0, 1.0)) * xp.sqrt(above(xp, y_total, 0.0, 1.0))
    responses, length = response.shape[-2:]
    # For one response the methods are the same, and NIPALS's basis is the better conditioned.
    method = "nipals" if responses == 1 else settings.method

    count = settings.n_components
    if keep_x is not None:
        keep_x = backend.cast(keep_x[..., : min(count, keep_x.shape[-1])])

    # A device factors the matrices of a batch one at a time.
    is_cheap = backend.on_host or math.prod(response.shape[:-2]) == 1
    if responses > max(length, FEW_RESPONSES) and is_cheap and backend.can_factor(response, unit):
        found = extract(operator, _mixtures(backend, response) / unit, count, method, keep_x)
        duals = operator.dual(found.scores, operator.rotations(found))
        y_loadings = backend.inner(duals, response)
    else:
        found = extract(operator, response / unit, count, method, keep_x)
        y_loadings = found.y_loadings * unit
    components = found._replace(y_loadings=y_loadings)

    rank = find_rank(stored, regression, components)
    if rank.signs is not None:  # The mixing of a component that was not found may have overflowed.
        components = components._replace(mixing=xp.where(rank.signs == 0, 0.0, components.mixing))
    error = operator.avoidable_error(found, rank.noise) if operator.plan.verifies else None
    return Fits(stored, settings, regression, components, rank, error)


def _mixtures(backend: Backend, response: Array) -> Array:
    """A square matrix of mixed responses with the same Y₀Y₀′, and so the same components."""
    xp, (responses, length) = backend.xp, response.shape[-2:]
    square = response[..., :0, :]
    for cut in spans(responses, max(2 * length, backend.budget() // (backend.itemsize * length))):
        square = backend.triangular_factor(xp.concat([square, response[..., cut, :]], axis=-2))
    return square


class Fits(NamedTuple):
    """A chunk of fitted models. Results have one row per component, and are made on request."""

    stored: Backend
    settings: Settings
    regression: Regression
    components: Components
    rank: Rank
    error: Array | None
    """(..., A, 1): `Operator.avoidable_error`."""

    def first(self, counts: Array) -> Fits:
        """With each model's components ended at its own count, which is (..., 1, 1)."""
        backend, rank = self.regression.operator.backend, self.rank
        counts = backend.cast(counts)
        asked = backend.cast(backend.positions(self.settings.n_components)[:, None] < counts)
        found = backend.xp.minimum(rank.found, counts)
        return self._replace(rank=rank._replace(found=found, signs=scaled(asked, rank.signs)))

    def is_unsettled(self) -> Array:
        """(..., 1, 1): whether a sparse weight vector may be wrong in half of its digits."""
        change = scaled(self.components.unsettled, self.rank.signs)
        return self.stored.xp.any(abs(change) > self.stored.eps, axis=-2, keepdims=True)

    def vectors(self) -> tuple[Array, Array, Array]:
        """The rotations, weight vectors and x-loadings."""
        return self.rotations(), self._in_columns(self.components.weights), self.x_loadings()

    def rotations(self) -> Array:
        return self._in_columns(self.regression.operator.rotations(self.components))

    def _in_columns(self, rows: Array) -> Array:
        return self.stored.cast(self.regression.operator.to_columns(scaled(rows, self.rank.signs)))

    def x_loadings(self) -> Array:
        operator, loadings = self.regression.operator, self.components.x_loadings
        if loadings is None:
            loadings = operator.covariance(self.components.scores)
        return self._in_columns(loadings)

    def y_loadings(self) -> Array:
        return scaled(self.components.y_loadings, self.rank.signs)

    def response_loadings(self) -> Array:
        """The y-loadings in Y's original units."""
        backend, scale = self.regression.operator.backend, self.regression.y.scale
        return scaled(self.y_loadings(), None if scale is None else backend.cast(scale))

    def coef(self) -> Array:
        """(..., m, p), in original units."""
        operator, loadings = (
            self.regression.operator,
            scaled(self.response_loadings(), self.rank.signs),
        )
        standard = operator.to_columns(operator.combine_rotations(loadings.mT, self.components))
        return self.stored.cast(scaled(standard, self.regression.x.factor))

    def held_out_scores(self) -> Array:
        """(..., A, h)."""
        scores, signs = self.regression.operator.held_out_scores(self.components), self.rank.signs
        return scores if signs is None else self.stored.xp.where(signs == 0, 0.0, scores * signs)
