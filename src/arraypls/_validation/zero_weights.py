"""Samples of weight 0, which may hold anything."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._array import Array, Backend
from .._array.batches import padded, require_memory


class Cleared(NamedTuple):
    matrix: Array
    weights: Array
    """(..., n)."""
    junk: Array | None
    """(..., 1, n): true for the samples that were set to zero. None if none was."""


def clear_junk(backend: Backend, matrix: Array, weights: Array, *, check: bool) -> Cleared:
    """Set dropped samples to zero where a weight of 0 would not silence them: NaN, or huge values.

    Other dropped samples stay, so that they are still predicted and their weights have a gradient.
    """
    xp, rank = backend.xp, max(matrix.ndim, weights.ndim + 1)
    kept, given = padded(xp, weights[..., None, :] != 0, rank), matrix
    matrix = padded(xp, matrix, rank)
    sizes = backend.row_products(matrix, matrix).mT
    is_finite = xp.isfinite(sizes)
    usual = xp.max(xp.where(kept & is_finite, sizes, 0.0), axis=-1, keepdims=True)
    junk = ~kept & ~(is_finite & (sizes * backend.eps**2 <= usual))
    if check and not bool(xp.any(junk)):
        return Cleared(given, weights, None)

    # Where models share the matrix, one of them may need a sample that is junk to another.
    shared = tuple(axis for axis in range(rank - 2) if matrix.shape[axis] < junk.shape[axis])
    if shared:
        needed = xp.any(kept, axis=shared, keepdims=True)
        if check and bool(
            xp.any(junk & needed & xp.all(xp.isfinite(matrix), axis=-1)[..., None, :])
        ):
            require_memory(
                backend,
                math.prod(junk.shape) * matrix.shape[-1],
                "A copy of the data for each model, since some drop a huge sample that others use,",
                "Fit the two kinds of model in separate calls.",
            )
        elif check:  # A bad value in a needed sample stays, for the checks to report.
            junk = xp.any(junk, axis=shared, keepdims=True) & ~needed
        else:
            junk = xp.any(junk, axis=shared, keepdims=True) & ~(needed & is_finite)
            weights = xp.where((junk & kept)[..., 0, :], xp.nan, weights)
    cleared = xp.where(junk.mT, 0.0, matrix)
    if tuple(cleared.shape) == tuple(matrix.shape):
        cleared = xp.reshape(cleared, given.shape)
    return Cleared(cleared, weights, junk)
