"""The two tables, and their cross-products R = C X₀ under any counts of the samples.

C has a row for each key and response. It is Y₀′ / (n − 1) on that key's samples, or for labels each
class's averaging row less the mean of those. Its rows are orthogonal to the keys' means and to the
confounds, so X need only be scaled for the product.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._array import Array, Backend
from .._array.arithmetic import ratio
from .._array.batches import move_axis
from .._pls.shift import typical_row
from .._pls.standardise import ROUNDING, STORAGE
from .design import Design, Weighting


class Table(NamedTuple):
    design: Design
    rows: Array
    """(..., n, k), less each key's `shift` and its fit by the confounds."""
    shift: Array
    """(G, 1, k): a typical sample, about which sums do not cancel if a wild one is left out."""
    resolution: Array
    """(G, 1, k): the variance that mere rounding gives each variable."""
    power: float
    """The power of its standard deviation that divides each variable."""
    fit: Array | None = None
    """(G, 1 + q, k): the intercept and slopes of what the confounds explained."""

    @staticmethod
    def of(design: Design, stored: Backend, matrix: Array, power: float) -> Table:
        backend, xp, members = design.backend, design.backend.xp, design.members
        keys = (
            [None] if members.shape[0] == 1 else [members[g, ...] for g in range(members.shape[0])]
        )
        shift = xp.stack([typical_row(backend, matrix, weights) for weights in keys])
        resolution = (shift * (STORAGE * stored.eps)) ** 2
        rows, fit = backend.cast(matrix) - design.by_sample(shift), None
        if (whole := design.weighting()).basis is not None:
            variance = backend.times(members / whole.total, rows * rows)
            resolution = resolution + variance * (ROUNDING * stored.eps) ** 2
            mean = backend.times(members / whole.total, rows)
            fit = design.basis_as_function().mT @ backend.times(whole.basis * members, rows)
            fit = xp.concat([fit[:, :1, :] + mean, fit[:, 1:, :]], axis=1)
            nuisance = design.nuisance()
            rows = backend.less_product(rows, nuisance.mT, nuisance @ rows)
        if rows.shape[0] > rows.shape[1]:  # Each column in one run is far faster for a tall table.
            rows = xp.reshape(xp.reshape(rows.mT, (-1,)), rows.mT.shape).mT
        return Table(design, rows, shift, resolution, power, fit)

    def columns(self, cut: slice) -> Table:
        rows, shift, resolution = (array[..., cut] for array in self[1:4])
        return Table(self.design, rows, shift, resolution, self.power)

    def factor(self, weighting: Weighting) -> Array:
        """(..., G, 1, k): what scales each variable, or 0 if it is constant."""
        backend, xp, (_, weights, total, basis) = weighting.backend, weighting.backend.xp, weighting
        average = ratio(xp, weights, total)
        square = backend.times(average, self.rows * self.rows)
        variance = square - backend.times(average, self.rows) ** 2
        if basis is not None:
            explained = backend.column_squares(backend.times(basis * weights, self.rows))
            variance = variance - ratio(xp, explained, total)
        varies = variance > square * (ROUNDING * backend.eps) + self.resolution
        if not self.power:
            return backend.cast(varies)
        deviation = xp.sqrt(xp.where(varies, variance, 1.0) * ratio(xp, total, total - 1))
        return ratio(xp, backend.cast(varies), deviation if self.power == 1 else deviation**0.5)

    def standardised(self, weighting: Weighting) -> Array:
        """(..., G, k, n): each key's transposed table, for all samples."""
        rows = self.rows.mT[..., None, :, :] if self.rows.ndim == 2 else self.rows.mT
        return weighting.residuals(rows) * self.factor(weighting).mT

    def whole(self) -> Array:
        """(n, k): the standardised table, with each sample under its own key."""
        design, whole = self.design, self.design.weighting()
        rows = self.rows - design.by_sample(
            whole.backend.times(whole.weights / whole.total, self.rows)
        )
        return whole.backend.rescale(rows, design.by_sample(self.factor(whole)))

    def products(self, contrasts: Array, weighting: Weighting) -> Array:
        """(..., G, a, k): each key's (..., G, a, n) contrasts times its standardised table."""
        return weighting.backend.times(contrasts, self.rows) * self.factor(weighting)

    def scores(self, vectors: Array, weighting: Weighting) -> Array:
        """(..., G, a, n): each key's standardised table times (..., G, a, k) vectors."""
        return weighting.residuals(
            weighting.backend.inner(vectors * self.factor(weighting), self.rows)
        )

    def steps(self) -> Array:
        """(G(3 + q), k): for each key, the rows that `standardised_by` takes."""
        whole, xp = self.design.weighting(), self.design.backend.xp
        offset = whole.backend.times(whole.weights / whole.total, self.rows)
        rows = [self.shift, offset, self.factor(whole)]
        if self.fit is not None:
            rows = [self.shift, offset + self.fit[:, :1, :], rows[2], self.fit[:, 1:, :]]
        return xp.reshape(xp.concat(rows, axis=1), (-1, self.rows.shape[-1]))


def standardised_by(steps: Array, rows: Array, confounds: Array | None) -> Array:
    """New samples under one key's shift, offset, factor and slopes, which are the rows of
    `steps`."""
    rows = (rows - steps[0:1, :]) - steps[1:2, :]
    return (rows if confounds is None else rows - confounds @ steps[3:, :]) * steps[2:3, :]


class Responses(NamedTuple):
    table: Table
    classes: Array | None
    """(..., m, n): the indicators, if Y is labels."""

    def contrasts(self, weighting: Weighting) -> Array:
        """(..., G, m, n): C."""
        backend, xp = weighting.backend, weighting.backend.xp
        if self.classes is None:
            return self.table.standardised(weighting) * weighting.shares()
        sizes = backend.inner(self.classes, weighting.weights)
        means, is_there = ratio(xp, self.classes, sizes), backend.cast(sizes > 0)
        means = (
            means - ratio(xp, backend.column_sums(means), backend.column_sums(is_there))
        ) * is_there
        return weighting.residuals(means) * weighting.weights

    def along(self, V: Array, weighting: Weighting) -> Array:
        """(..., G, k, n): V C, for (k, Gm) weights. For a wide Y, C would be far larger."""
        V = by_key(weighting.backend.xp, V, weighting.total.shape[-3])
        if self.classes is not None:
            return V @ self.contrasts(weighting)
        return self.table.scores(V, weighting) * weighting.shares()

    def scores(self, V: Array, weighting: Weighting) -> Array:
        """(..., k, n). For labels, each sample's score is the weight of its class."""
        V = by_key(weighting.backend.xp, V, weighting.total.shape[-3])
        scores = self.table.scores(V, weighting) if self.classes is None else V @ self.classes
        return self.table.design.own(scores)


def by_key(xp: Any, vectors: Array, n_keys: int) -> Array:
    """(..., G, k, m) from (..., k, Gm)."""
    return move_axis(xp, xp.reshape(vectors, (*vectors.shape[:-1], n_keys, -1)), -2, -3)


def stacked(xp: Any, rows: Array) -> Array:
    """(..., Gm, k) from (..., G, m, k)."""
    return xp.reshape(rows, (*rows.shape[:-3], math.prod(rows.shape[-3:-1]), rows.shape[-1]))


def as_contrasts(scores: Array, weighting: Weighting) -> Array:
    """(..., G, k, n): the contrasts whose products with a scaled table are correlations."""
    backend, rows = weighting.backend, weighting.residuals(scores[None, ...])
    variance = backend.row_products(rows * weighting.shares(), rows)
    floor = (
        backend.row_products(scores * weighting.shares(), scores) * (ROUNDING * backend.eps) ** 2
    )
    return rows * weighting.shares() / backend.length(variance, floor)
