"""The direct routes: the loop multiplies by the rows of X themselves."""

from __future__ import annotations

import math
from typing import ClassVar

from .._arrays.arithmetic import scaled
from .._arrays.batches import Index
from .._backends import Array, Backend, above
from .._core import standardise
from .._core.operator import PRODUCT_ROUNDING, Components, Operator, Regression
from .._core.standardise import Mean, RowCount, Scaling, Spread
from .batch import Batch, Route, Varying

LARGE = 2**17
"""Above this many elements, a pass over X costs more than the calls that would save it."""
GROSS = {4: 1e-2, 8: 1e-6}
"""By item size, a score's error above which its weight vectors have cancelled: see `refined`."""
SINGLE_ERROR = 1 / 12
"""In float32, the coefficients' error as a share of the bound on a score's."""


class RowOperator(Operator):
    """X₀ as a matrix of rows, to which centring and scaling may still have to be applied.

    Weights enter through the inner product of scores, never as roots: a row of weight 0 then
    keeps its score and a finite gradient.
    """

    def __init__(
        self,
        batch: Batch,
        matrix: Array,
        x: Scaling,
        weights: Array | None,
        average: Array | None = None,
        factor: Array | None = None,
    ) -> None:
        backend = batch.backend
        super().__init__(backend, batch.plan, x, matrix.shape[-2])
        self.matrix, self.weights, self.folds = matrix, weights, batch.folds
        self.average, self.factor, self.is_euclidean = average, factor, weights is None
        self.rounding = backend.xp.sqrt(x.summed) * (PRODUCT_ROUNDING * backend.eps)

    def centre(self, scores: Array) -> Array:
        return scores if self.average is None else scores - self.backend.inner(scores, self.average)

    def scores(self, weight: Array) -> Array:
        return self.centre(self.backend.inner(scaled(weight, self.factor), self.matrix))

    def covariance(self, scores: Array) -> Array:
        return self.combine_rows(scaled(self.centre(scores), self.weights))

    def combine_rows(self, multipliers: Array) -> Array:
        return scaled(self.backend.times(multipliers, self.matrix), self.factor)

    def dual(self, score: Array, weight: Array) -> Array:
        return score if self.weights is None else score * self.weights

    def held_out_scores(self, components: Components) -> Array:
        # A row of weight 0 has been given its score along with all the others.
        return self.at_held_out(components.scores)

    def at_held_out(self, scores: Array) -> Array:
        assert self.folds is not None
        xp, rows = self.backend.xp, self.backend.indices(self.folds.as_rows(self.folds.held_out))
        rows = xp.broadcast_to(rows, (*scores.shape[:-1], rows.shape[-1]))
        return xp.take_along_axis(scores, rows, axis=-1)

    def avoidable_error(self, components: Components, noise: Array) -> Array | None:
        backend = self.backend
        if backend.itemsize == 4 and self.plan.inspects:  # A CPU can refit in float64.
            return noise**0.5 * SINGLE_ERROR
        return above(backend.xp, noise, GROSS[backend.itemsize] ** 2, 0.0) ** 0.5

    def written(self, response: Array) -> Array:
        """Rows of Y₀′ in the coordinates of scores."""
        return response


class DirectRoute(Route):
    """Each weight vector gets its own X₀. Nothing is shared, and so nothing cancels."""

    set_up_for = Varying.FOLDS
    operator: ClassVar[type[RowOperator]] = RowOperator

    def __init__(self, batch: Batch) -> None:
        self.batch, backend, settings = batch, batch.backend, batch.settings
        X, n_rows = backend.cast(batch.X), batch.X.shape[-2]
        self.weights = weights = batch.training_weights()
        self.count = count = standardise.count_rows(backend, weights, n_rows)
        self.average = self.factor = mean = None
        options = batch.x_options()
        if batch.plan.largest_offset > 0 and n_rows * X.shape[-1] > LARGE and backend.is_dense(X):
            average = standardise.shares(backend, weights, count.total, n_rows)
            mean, summed = backend.times(average, X), standardise.sum_squares(backend, X, weights)
            level = count.total * mean * mean
            if batch.may_go_uncentred(level, summed - level):
                # No copy of X: the products centre and scale as they go.
                spread = Spread(Mean(mean, backend.xp.zeros_like(mean)), summed - level, summed)
                self.matrix, self.x = X, standardise.describe(backend, spread, count, **options)
                self.average, self.factor = average if settings.center else None, self.x.factor
                return
        self.matrix, self.x = standardise.standardised(
            backend, X, weights, count, shift=mean, **options
        )

    def regression(self, index: Index) -> Regression:
        batch = self.batch.chunk(index)
        operator = self.operator(
            batch, self.matrix, self.x, self.weights, self.average, self.factor
        )
        return _pose(operator, batch, self.count)


class SharedRoute(Route):
    """One X serves many weight vectors: each model centres and scales it within the products."""

    set_up_for = Varying.X

    def __init__(self, batch: Batch) -> None:
        self.batch, backend, settings = batch, batch.backend, batch.settings
        self.shift = typical_row(backend, batch.X, batch.weights)
        self.shifted = batch.X - self.shift
        self.matrix = self.shifted if settings.center else backend.cast(batch.X)
        self.factor = None
        # Every chunk needs the squares. They are kept only if they are no second large copy of X.
        is_small = math.prod(batch.X.shape) * backend.itemsize <= backend.budget()
        # Σx² − n mean² may cancel, which is safe if the fit is verified or has digits to spare.
        self.may_cancel = (
            batch.plan.verifies or batch.plan.accepts_squares or backend is not batch.stored
        )
        self.squares = self.shifted * self.shifted if self.may_cancel and is_small else None

    def regression(self, index: Index) -> Regression:
        backend, settings, batch = self.batch.backend, self.batch.settings, self.batch.chunk(index)
        n_rows = batch.X.shape[-2]
        weights = batch.training_weights()
        count = standardise.count_rows(backend, weights, n_rows)
        average = standardise.shares(backend, weights, count.total, n_rows)
        offset = backend.times(average, self.shifted)
        level = count.total * offset * offset
        if self.may_cancel:
            if self.squares is None:
                summed = standardise.sum_squares(backend, self.shifted, weights)
            else:
                summed = backend.times(weights, self.squares)
            spread = Spread(Mean(self.shift, offset), summed - level, summed)
        else:
            _, spread = standardise.centred(backend, self.shifted, weights, count, offset)
            spread = spread._replace(mean=Mean(self.shift, spread.mean.rounded()))
        x = standardise.describe(backend, spread, count, **batch.x_options())
        if not self.may_cancel:
            x = x._replace(summed=x.summed + scaled(scaled(level, x.factor), x.factor))
        operator = RowOperator(
            batch, self.matrix, x, weights, average if settings.center else None, x.factor
        )
        regression = _pose(operator, batch, count)
        return regression._replace(cancellation=standardise.cancellation(backend, spread))


def typical_row(backend: Backend, X: Array, weights: Array | None) -> Array:
    """Each column's median over a few rows that have weight.

    Unlike a mean, a median ignores a wild row that some models drop, and it turns a column that is
    constant for most rows into exact zeros.
    """
    xp, n_rows = backend.xp, X.shape[-2]
    if weights is None:
        sample = X[..., :: max(n_rows // 9, 1), :]
    else:
        shared = tuple(axis for axis in range(X.ndim - 2) if X.shape[axis] == 1)
        used = backend.cast(xp.any(weights > 0, axis=shared, keepdims=True))
        ranks = xp.cumulative_sum(used, axis=used.ndim - 1)
        wanted = ranks[..., -1:] * ((backend.positions(9)[:, None] + 0.5) / 9)
        rows = xp.argmax(backend.cast(ranks > wanted), axis=-1, keepdims=True)
        sample = xp.take_along_axis(
            X, xp.broadcast_to(rows, (*X.shape[:-2], 9, X.shape[-1])), axis=-2
        )
    middle = sample.shape[-2] // 2
    return backend.cast(xp.sort(sample, axis=-2)[..., middle : middle + 1, :])


def _pose(operator: RowOperator, batch: Batch, count: RowCount) -> Regression:
    response, y = standardise.standardised(
        batch.backend, batch.backend.cast(batch.Y), operator.weights, count, **batch.y_options()
    )
    return Regression(operator, operator.written(response.mT), operator.x, y, count)
