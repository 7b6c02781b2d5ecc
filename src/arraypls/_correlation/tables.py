"""The two tables, and their cross-products R = C X₀ under any weights of the rows.

C has a row for each column of Y. It is Y₀′ / (n − 1), or for labels each class's averaging row less
the mean of those. Its rows sum to 0, so X need not be centred for the product.
"""

from __future__ import annotations

from typing import NamedTuple

from .._array import Array, Backend
from .._array.arithmetic import ratio
from .._pls.shift import typical_row
from .._pls.standardise import ROUNDING, STORAGE


class Standardising(NamedTuple):
    """`((rows - shift) - offset) * factor`. Each is a row."""

    shift: Array
    offset: Array
    factor: Array
    """0 for a constant column."""

    def of(self, rows: Array) -> Array:
        return ((rows - self.shift) - self.offset) * self.factor


class Table(NamedTuple):
    backend: Backend
    rows: Array
    """(..., n, k), less a typical row, about which sums do not cancel if a wild row is left out."""
    shift: Array
    resolution: Array
    """The variance that merely storing each column gives it."""
    power: float
    """Of the standard deviation that divides each column."""

    @staticmethod
    def of(stored: Backend, matrix: Array, power: float) -> Table:
        backend = stored.double()
        shift = typical_row(backend, matrix, None)
        resolution = (shift * (STORAGE * stored.eps)) ** 2
        rows = backend.cast(matrix) - shift
        if rows.shape[0] > rows.shape[1]:  # Each column in one run is far faster for a tall table.
            rows = backend.xp.reshape(backend.xp.reshape(rows.mT, (-1,)), rows.mT.shape).mT
        return Table(backend, rows, shift, resolution, power)

    def columns(self, cut: slice) -> Table:
        rows, shift, resolution = (array[..., cut] for array in self[1:4])
        return self._replace(rows=rows, shift=shift, resolution=resolution)

    def standardising(self, weights: Array) -> Standardising:
        """For (..., 1, n) counts of the rows."""
        backend, total = self.backend, self.backend.row_sums(weights)
        offset = backend.times(weights / total, self.rows)
        square = backend.times(weights / total, self.rows * self.rows)
        variance = square - offset * offset
        varies = variance > square * (ROUNDING * backend.eps) + self.resolution
        factor = backend.cast(varies)
        if self.power:
            deviation = backend.xp.sqrt(backend.xp.where(varies, variance, 1.0))
            deviation = deviation * ratio(backend.xp, total, total - 1) ** 0.5
            factor = ratio(backend.xp, factor, deviation if self.power == 1 else deviation**0.5)
        return Standardising(self.shift, offset, factor)


class Responses(NamedTuple):
    table: Table
    are_labels: bool

    def standardised(self, weights: Array) -> Array:
        """(..., m, n): Y₀′."""
        _, offset, factor = self.table.standardising(weights)
        return (self.table.rows.mT - offset.mT) * factor.mT

    def contrasts(self, weights: Array) -> Array:
        """(..., m, n): C."""
        backend, xp = self.table.backend, self.table.backend.xp
        if not self.are_labels:
            return self.standardised(weights) * ratio(xp, weights, backend.row_sums(weights) - 1)
        members = (self.table.rows + self.table.shift).mT * weights
        sizes = backend.row_sums(members)
        means, is_there = ratio(xp, members, sizes), backend.cast(sizes > 0)
        return (means - backend.column_sums(means) / backend.column_sums(is_there)) * is_there


def correlations(Y: Table, scores: Array, weights: Array) -> Array:
    """(..., m, k), of Y's columns with the (k, n) scores. It is 0 where either is constant."""
    backend, zeros = Y.backend, Y.backend.full((1, scores.shape[0]), 0.0)
    y = Y._replace(power=1.0).standardising(weights)
    t = Table(backend, scores.mT, zeros, zeros, 1.0).standardising(weights)
    total = backend.row_sums(weights)
    products = backend.inner(Y.rows.mT * weights, scores) - (total * y.offset).mT * t.offset
    return products * (y.factor.mT * ratio(backend.xp, t.factor, total - 1))
