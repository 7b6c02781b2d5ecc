"""Means, scales and constant columns: how X and Y become X₀ and Y₀.

A statistic per column is a row, `(..., 1, columns)`, as are the weights, `(..., 1, n)`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._array import FEW_ENTRIES, Array, Backend, above
from .._array.arithmetic import at_least, ratio, scaled
from .._array.batches import spans
from .._validation.settings import Reads

SMALL_OFFSET = 100.0
"""Centring a product instead of X loses at most one digit if mean² / variance is below this."""

ROUNDING = 16
"""In units of eps, a generous bound on the error of a sum over rows or columns."""

ONE_PASS = 1e6
"""Up to this mean² / variance, the rounding of a float64 mean is below 1e-12 of the spread."""

STORAGE = 2
"""In units of eps, the error in a stored value, which may itself be the sum of a few others."""

SMALLEST = {4: 1e-37, 8: 1e-300}
"""By bytes in a float: about the least number that still has all its digits."""


class RowCount(NamedTuple):
    """How many rows a model has. Both fields are floats without weights, else (..., 1, 1)."""

    total: Array
    """The sum of the weights."""
    unit: Array
    """The weight of one observation: 1 if weights can be repeat counts, else their typical size.

    `total - unit` is then n − 1 for counts, and stays positive for weights that sum to 1.
    """
    summed: Array | None = None
    """If `total` was found as a difference: the larger sum, which sets its rounding error."""
    spread_weight: Array | None = None
    """Σw − Σw² / Σw: a weighted sum of squares is this times the variance. None without weights."""


def count_from_sums(backend: Backend, total: Array, squares: Array) -> RowCount:
    if isinstance(total, float):
        return RowCount(total, 1.0)
    typical = ratio(backend.xp, squares, total)
    # A very heavy sample sits on the mean, and so adds next to nothing to the spread about it.
    spread_weight = at_least(backend.xp, total - typical, total * (ROUNDING * backend.eps))
    return RowCount(total, backend.xp.where(typical < 1, typical, 1.0), None, spread_weight)


def weight_sums(backend: Backend, weights: Array | None, n_rows: int) -> tuple[Array, Array]:
    """The sum of the weights and of their squares."""
    if weights is None:
        return float(n_rows), float(n_rows)
    return backend.row_sums(weights), backend.row_products(weights, weights)


def count_rows(backend: Backend, weights: Array | None, n_rows: int) -> RowCount:
    return count_from_sums(backend, *weight_sums(backend, weights, n_rows))


def shares(backend: Backend, weights: Array | None, total: Array, n_rows: int) -> Array:
    """Each sample's share of the total weight, as a row. Its product with a matrix is the mean."""
    if weights is None:
        return backend.full((1, n_rows), 1 / n_rows)
    return ratio(backend.xp, weights, total)


def sum_squares(backend: Backend, matrix: Array, weights: Array | None) -> Array:
    """Each column's sum of squares, by blocks: no large temporary, no long float32 sum."""
    n_rows, width = matrix.shape[-2:]
    most = max(min(backend.capacity(8 * width), 2**14), 16)
    if not backend.is_compiling and n_rows > most:
        pieces = (
            sum_squares(
                backend, matrix[..., rows, :], None if weights is None else weights[..., rows]
            )
            for rows in spans(n_rows, most)
        )
        return sum(pieces, start=next(pieces))
    if weights is None:
        return backend.column_squares(matrix)
    return backend.times(weights, matrix * matrix)


class Mean(NamedTuple):
    """A mean as `shift + offset`. One number would round off digits that the spread needs."""

    shift: Array
    offset: Array

    def rounded(self) -> Array:
        return self.shift + self.offset

    def stored_in(self, backend: Backend) -> Mean:
        """With the nearest number of that precision as the shift, and the rest as the offset."""
        shift = backend.cast(self.rounded())
        return Mean(shift, backend.cast((self.shift - shift) + self.offset))

    def subtracted_from(self, rows: Array) -> Array:
        return (rows - self.shift) - self.offset


class Spread(NamedTuple):
    """The means of a matrix, and its sums of squares about them."""

    mean: Mean
    squares: Array
    """About the mean."""
    summed: Array
    """The sum of squares that `squares` was subtracted out of, which sets its rounding error."""
    level: Array | None = None
    """What `summed` lacks if the products are taken about `mean.shift`, and not about the mean."""


class Scaling(NamedTuple):
    """How a matrix is standardised: `(matrix - mean) * factor`."""

    mean: Mean
    """Zero without centring."""
    scale: Array | None
    """None without scaling."""
    factor: Array | None
    """1 / scale, and 0 for a column that centring leaves as rounding. None if all ones."""
    squares: Array
    """Sums of squares after standardising."""
    total: Array
    """(..., 1, 1): the sum of `squares`."""
    summed: Array
    """`Spread.summed` after standardising."""
    granularity: Array
    """2 eps |mean| √n, standardised: the length of the error in merely storing the column."""
    least: Array
    most: Array
    """(..., 1, 1): the sums of squares, before standardising, that must be in `SAFE_SQUARES`."""
    spread: Spread
    """Before standardising."""
    resolution: Array
    """The square of the granularity, before standardising."""


def describe(
    backend: Backend,
    spread: Spread,
    count: RowCount,
    center: bool = True,
    scale: float = 0.0,
    reads: Reads = Reads.NEVER,
    stored: Backend | None = None,
) -> Scaling:
    """Decide each column's centre and scale, which is a power of its standard deviation.

    `stored` is the data's backend, if that has fewer digits.
    """
    xp, stored = backend.xp, stored or backend
    mean, squares, summed, extra = spread
    level = mean.shift + mean.offset
    weight = count.total if count.spread_weight is None else count.spread_weight
    granularity = abs(level) * (STORAGE * stored.eps * weight**0.5)
    rounding = resolution = granularity * granularity
    if summed is not squares:
        rounding = rounding + (ROUNDING * backend.eps) * summed
    varies = squares > rounding
    deviation = factor = None
    if scale:
        varies = varies & (squares > SMALLEST[backend.itemsize])  # Else 1 / variance overflows.
        variance = ratio(xp, squares, count.total - count.unit)
        kept = xp.astype(varies, backend.dtype)
        deviation = xp.sqrt(above(xp, variance * kept, 0.0, 1.0))
        deviation = deviation if scale == 1 else deviation**scale
        factor = (kept if center else 1) / deviation
    if extra is not None:
        summed = summed + extra
    if not center:
        zeros, level = xp.zeros_like(level), count.total * level * level
        mean, squares, summed = Mean(zeros, zeros), squares + level, summed + level
    elif not scale and not (reads == Reads.FREELY and backend.all(varies)):
        factor = xp.astype(varies, backend.dtype)
    is_one = squares.shape[-1] == 1
    total = most = squares if is_one else backend.row_sums(squares)
    least = xp.min(squares, axis=-1, keepdims=True) if scale else total
    if factor is not None:
        square_factor, is_same = factor * factor if scale else factor, summed is squares
        squares, granularity = squares * square_factor, granularity * factor
        summed = squares if is_same else summed * square_factor
        total = squares if is_one else backend.row_sums(squares)
    return Scaling(
        mean,
        deviation,
        factor,
        squares,
        total,
        summed,
        granularity,
        least,
        most,
        spread,
        resolution,
    )


def centred(
    backend: Backend,
    matrix: Array,
    weights: Array | None,
    count: RowCount,
    reads: Reads = Reads.NEVER,
) -> tuple[Array, Spread]:
    """A new array of the matrix less its means, and its spread."""
    average = shares(backend, weights, count.total, matrix.shape[-2])
    shift = backend.times(average, matrix)
    result = matrix - shift
    # For a small matrix, a second pass costs less than the test of whether it is needed.
    if reads == Reads.FREELY and backend.itemsize == 8 and math.prod(matrix.shape) > FEW_ENTRIES:
        squares = sum_squares(backend, result, weights)
        if backend.all(squares >= shift * shift * (count.total / ONE_PASS)):
            return result, Spread(Mean(shift, 0.0 * shift), squares, squares)
    # The first mean is wrong by rounding of the offset's size; the second by that of the spread.
    rest = backend.times(average, result)
    if backend.may_overwrite(result, rest):
        result -= rest
    else:
        result = result - rest
    squares = sum_squares(backend, result, weights)
    return result, Spread(Mean(shift, rest), squares, squares)


def standardised(
    backend: Backend,
    matrix: Array,
    weights: Array | None,
    count: RowCount,
    center: bool,
    scale: float,
    reads: Reads,
    stored: Backend | None = None,
) -> tuple[Array, Scaling]:
    """X₀ or Y₀ itself, and how it was made."""
    result, spread = centred(backend, matrix, weights, count, reads)
    columns = describe(backend, spread, count, center, scale, reads, stored)
    if not center:
        result = matrix if columns.factor is None else matrix * columns.factor
    elif columns.factor is not None:
        result = backend.rescale(result, columns.factor)
    return result, columns


def mean_and_variance(
    backend: Backend, matrix: Array, weights: Array | None, reads: Reads = Reads.NEVER
) -> tuple[Array, Array]:
    """Of each column, dividing by the total weight. Variation by rounding alone counts as none."""
    count = count_rows(backend, weights, matrix.shape[-2])
    _, spread = centred(backend, matrix, weights, count, reads)
    squares = describe(backend, spread, count, reads=reads).squares
    return spread.mean.rounded(), ratio(backend.xp, squares, count.total)


class Observed(NamedTuple):
    """Of the values in each column that are not NaN."""

    weight: Array
    mean: Array
    variance: Array
    """As in `mean_and_variance`."""


def observed(backend: Backend, matrix: Array, weights: Array | None) -> Observed:
    xp, missing = backend.xp, backend.xp.isnan(matrix)
    matrix = xp.where(missing, 0.0, matrix)
    present = scaled(backend.cast(~missing), None if weights is None else weights.mT)
    total = xp.sum(present, axis=-2, keepdims=True)

    def average(values: Array) -> Array:
        return ratio(xp, xp.sum(present * values, axis=-2, keepdims=True), total)

    mean = average(matrix)
    mean = mean + average(matrix - mean)
    variance = average(xp.where(present > 0, matrix - mean, 0.0) ** 2)
    varies = variance > (mean * (STORAGE * backend.eps)) ** 2
    return Observed(total, mean, xp.where(varies | xp.isnan(variance), variance, 0.0))
