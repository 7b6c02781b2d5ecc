"""Centred cross-products of X and Y: all that a fit needs, in memory independent of n."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._array import Array, Backend, diagonal
from .._array.arithmetic import ratio, scaled
from .._array.batches import spans
from . import standardise
from .standardise import Mean, Spread

FEWEST_ROWS = 256
"""In a block with fewer rows, adding up its products costs as much as forming them."""


class Centring(NamedTuple):
    """A `Mean`, and what was subtracted from each column's sum of squares to centre it."""

    shift: Array
    offset: Array
    cancelled: Array

    def spread(self, squares: Array) -> Spread:
        return Spread(Mean(self.shift, self.offset), squares, squares + self.cancelled)


class CrossProducts(NamedTuple):
    """Weighted sums over rows. Products are about the means."""

    total: Array
    """The sum of the weights."""
    weight_squares: Array
    x: Centring
    y: Centring
    xx: Array
    yx: Array
    yy: Array
    """A row: only the diagonal is needed."""

    def spreads(self, backend: Backend) -> tuple[Spread, Spread]:
        return self.x.spread(diagonal(backend.xp, self.xx)), self.y.spread(self.yy)


def accumulate(
    stored: Backend, X: Array, Y: Array, weights: Array | None, *, shift: bool = True
) -> CrossProducts:
    """Sum over rows in float64 where the device has it, by blocks that fit the cache.

    Without `shift`, X goes into the products as it is, which is faster but needs small means.
    """
    backend, xp = stored.double(), stored.xp
    n_rows, width = X.shape[-2:]
    weights = None if weights is None else backend.cast(weights)
    total, weight_squares = standardise.weight_sums(backend, weights, n_rows)
    average = standardise.shares(backend, weights, total, n_rows)
    rough = stored.cast(average)  # A shift needs no more digits than the data has.
    y_shift = backend.cast(stored.times(rough, Y))
    if shift:
        x_shift = backend.cast(stored.times(rough, X))
    else:
        x_shift = backend.full((*X.shape[:-2], 1, width), 0.0)

    # X's means come for free as one more row of the product with Y, unless many Ys share X.
    with_means = tuple(y_shift.shape[:-2]) == tuple(X.shape[:-2])
    responses = math.prod(y_shift.shape) // math.prod(X.shape[:-2])
    fewest = 4 * width if responses < width else FEWEST_ROWS
    most = max(backend.capacity(2 * (width + responses)), fewest)
    xx = yx = yy = x_offset = y_offset = None
    for rows in spans(n_rows, most):
        block = X[..., rows, :] - x_shift if shift else backend.cast(X[..., rows, :])
        part, share = None if weights is None else weights[..., rows], average[..., rows]
        # Flattening lays each response out in one run, which is far faster for a few columns.
        response = Y[..., rows, :].mT
        response = xp.reshape(xp.reshape(response, (-1,)), response.shape) - y_shift.mT
        weighted = scaled(response, part)
        yy = _add(yy, backend.row_products(weighted, response).mT)
        y_offset = _add(y_offset, backend.inner(response, share).mT)
        if with_means:
            share = xp.broadcast_to(share, (*weighted.shape[:-2], *share.shape[-2:]))
            weighted = xp.concat([weighted, share], axis=-2)
        else:
            x_offset = _add(x_offset, backend.times(share, block))
        xx, yx = _add(xx, backend.gram(block, part)), _add(yx, backend.times(weighted, block))
    if with_means:
        assert yx is not None
        yx, x_offset = yx[..., :-1, :], yx[..., -1:, :]

    x_sum, y_sum = total * x_offset, total * y_offset
    return CrossProducts(
        total,
        weight_squares,
        Centring(x_shift, x_offset, x_sum * x_offset),
        Centring(y_shift, y_offset, y_sum * y_offset),
        backend.less_outer(xx, x_sum, x_offset),
        backend.less_outer(yx, y_sum, x_offset),
        yy - y_sum * y_offset,
    )


def _add(total: Array | None, part: Array) -> Array:
    return part if total is None else total + part


def merge(backend: Backend, first: CrossProducts, second: CrossProducts) -> CrossProducts:
    """The sums over both sets of rows. Nothing cancels: each term added is a square."""
    xp = backend.xp
    total = first.total + second.total
    share, is_first = ratio(xp, second.total, total), first.total >= second.total
    between = first.total * share

    def heavier(a: Array, b: Array) -> Array:
        return (a if is_first else b) if isinstance(is_first, bool) else xp.where(is_first, a, b)

    # The mean moves from the heavier side's: the other may be far off, and have no weight at all.
    move = heavier(share, -ratio(xp, first.total, total))

    def joined(a: Centring, b: Centring) -> tuple[Centring, Array]:
        step = (b.shift - a.shift) + (b.offset - a.offset)
        offset = heavier(a.offset, b.offset) + move * step
        return Centring(heavier(a.shift, b.shift), offset, a.cancelled + b.cancelled), step

    x, x_step = joined(first.x, second.x)
    y, y_step = joined(first.y, second.y)
    return CrossProducts(
        total,
        first.weight_squares + second.weight_squares,
        x,
        y,
        backend.less_outer(first.xx + second.xx, -between * x_step, x_step),
        backend.less_outer(first.yx + second.yx, -between * y_step, x_step),
        first.yy + second.yy + between * y_step * y_step,
    )


def faded(sums: CrossProducts, factor: float | Array) -> CrossProducts:
    """With every weight multiplied by the factor."""
    if isinstance(factor, float) and factor == 1:
        return sums

    def recentred(old: Centring) -> Centring:
        # The shift follows the mean, since it would keep the rounding of rows that are forgotten.
        shift = old.shift + old.offset
        return Centring(shift, (old.shift - shift) + old.offset, old.cancelled * factor)

    total, squares, x, y, *products = sums
    products = [array * factor for array in products]
    return CrossProducts(
        total * factor, squares * factor * factor, recentred(x), recentred(y), *products
    )
