"""Matrix kernels in the plain Array API, with no use of its optional `linalg` extension."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""An array of any library that follows the Array API."""


def product(rows: Array, matrix: Array) -> Array:
    return rows @ matrix


def inner_product(rows: Array, others: Array) -> Array:
    # CuPy would copy a transposed stack on every call, so transpose the small operand.
    return rows @ others.mT if others.ndim == 2 else (others @ rows.mT).mT


def shared_product(
    xp: Any, rows: Array, matrix: Array, multiply: Callable[[Array, Array], Array]
) -> Array:
    """`multiply(rows, matrix)`, with the batch axes that `matrix` lacks folded into the rows.

    Models that share a matrix then cost one large product. Broadcasting would cost one small
    product each, and PyTorch would clone the matrix for every one.
    """
    batch, own = tuple(rows.shape[:-2]), tuple(matrix.shape[:-2])
    if batch == own:
        return multiply(rows, matrix)
    if len(own) <= len(batch) and math.prod(own) == 1:  # The usual case: one matrix for all.
        *leading, width = rows.shape
        flat = xp.reshape(rows, (math.prod(leading), width))
        result = multiply(flat, xp.reshape(matrix, tuple(matrix.shape[-2:])))
        return xp.reshape(result, (*leading, result.shape[-1]))
    rank = max(len(batch), len(own))
    batch, own = (1,) * (rank - len(batch)) + batch, (1,) * (rank - len(own)) + own
    kept = [axis for axis in range(rank) if own[axis] != 1]
    order = kept + [axis for axis in range(rank) if own[axis] == 1]
    height, width = rows.shape[-2:]
    rows = xp.reshape(rows, (*batch, height, width))
    moved = order != list(range(rank))
    if moved:
        rows = xp.permute_dims(rows, (*order, rank, rank + 1))
    folded = tuple(rows.shape[len(kept) : -1])
    result = multiply(
        xp.reshape(rows, (*rows.shape[: len(kept)], math.prod(folded), width)),
        xp.reshape(matrix, (*[own[axis] for axis in kept], *matrix.shape[-2:])),
    )
    result = xp.reshape(result, (*result.shape[:-2], *folded, result.shape[-1]))
    if moved:
        result = xp.permute_dims(result, (*map(order.index, range(rank)), rank, rank + 1))
    return result


def squaring_rounds(eps: float) -> int:
    """How many times to raise a matrix to its 8th power to isolate the leading eigenvector.

    k squarings shrink a rival whose eigenvalue is a fraction `gap` smaller by exp(-gap 2ᵏ). The
    count resolves gaps down to about the root of eps; below that the data hardly fixes the vector.
    """
    return 12 if eps < 1e-10 else 7


def top_eigenvector_by_squaring(
    xp: Any, symmetric: Array, eps: float, *, may_stop: bool = False
) -> Array:
    """A row along the leading eigenvector, from a high power of the matrix.

    `may_stop` allows a look at the values, to stop once every matrix has come down to rank 1.
    """
    # The largest entry lies on the diagonal. With that at 1, the leading eigenvalue is from 1 to
    # the size, which bounds how many squarings stay in range.
    power = symmetric + eps**5  # Far below any covariance, this lifts a matrix of zeros.
    power = power / xp.max(xp.abs(power), axis=(-2, -1), keepdims=True)
    per_round = 4 if symmetric.shape[-1] <= 128 else 3
    for left in reversed(range(3 * squaring_rounds(eps) - 1)):
        power = power @ power
        if left % per_round == 0:
            power = power / xp.max(power, axis=(-2, -1), keepdims=True)
            if may_stop and _is_nearly_rank_one(xp, power, eps**0.5):
                power = power @ power
                break
    # Every column now lies along the eigenvector. The one with the largest diagonal is not zero.
    return along(xp, power, xp.argmax(diagonal(xp, power), axis=-1, keepdims=True)).mT


def _is_nearly_rank_one(xp: Any, symmetric: Array, share: float) -> bool:
    """Whether all but the leading eigenvalue make up less than this share of each trace."""
    trace = xp.sum(diagonal(xp, symmetric), axis=(-2, -1))
    return bool(xp.all(xp.sum(symmetric * symmetric, axis=(-2, -1)) > trace**2 * (1 - share)))


def solve_by_elimination(
    xp: Any, matrix: Array, right: Array, positions: Callable[[int], Array]
) -> Array:
    """Gauss and Jordan's method. A positive definite matrix needs no pivoting."""
    size = matrix.shape[-1]
    both, rows = xp.concat([matrix, right], axis=-1), positions(size)[:, None]
    for k in range(size):
        pivot = both[..., k : k + 1, :] / both[..., k : k + 1, k : k + 1]
        both = xp.where(rows == k, pivot, both - both[..., k : k + 1] * pivot)
    return both[..., size:]


def along(xp: Any, values: Array, places: Array) -> Array:
    """`values[..., places]`, with the leading axes of the two broadcast."""
    leading = np.broadcast_shapes(tuple(values.shape[:-1]), tuple(places.shape[:-1]))
    values, places = (xp.broadcast_to(a, (*leading, a.shape[-1])) for a in (values, places))
    if hasattr(values, "gather"):  # On PyTorch that is one launch, since no place is negative.
        return values.gather(-1, places)
    return xp.take_along_axis(values, places, axis=-1)


def diagonal(xp: Any, square: Array) -> Array:
    """The diagonal, as a row."""
    size = square.shape[-1]
    return xp.reshape(square, (*square.shape[:-2], 1, size * size))[..., :: size + 1]
