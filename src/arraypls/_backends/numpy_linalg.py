"""Leading eigenvectors of a stack of small matrices, on which LAPACK is slow."""

from __future__ import annotations

import numpy as np

from . import kernels
from .kernels import Array

TINY_SIDE = 6
"""Up to this side, a BLAS call for each matrix of a stack costs more than its arithmetic."""


def top_eigenvectors(symmetric: Array, eps: float) -> Array:
    """A row for each positive semi-definite matrix, by squaring until its rivals have died away."""
    size, tiny = symmetric.shape[-1], np.finfo(symmetric.dtype).tiny
    power = symmetric.reshape(-1, size, size)
    if size <= TINY_SIDE:  # The batch becomes the inner loop.
        power = power.transpose(1, 2, 0).copy().transpose(2, 0, 1)

    def times(left: Array, right: Array) -> Array:
        return np.einsum("bij,bjk->bik", left, right) if size <= TINY_SIDE else left @ right

    def normalised(stack: Array) -> Array:
        squares = np.einsum("bij,bij->b", stack, stack)
        return stack * (1 / np.sqrt(squares + tiny))[:, None, None]

    # At unit length the leading eigenvalue is at least 1 / √size, so its 8th power stays in range.
    power = normalised(power / (np.abs(power).max(axis=(1, 2), keepdims=True) + tiny))
    for _ in range(kernels.squaring_rounds(eps)):
        for _ in range(3):
            power = times(power, power)
        power = normalised(power)
        # At unit length, the trace exceeds 1 by the rivals' share.
        if not (np.einsum("bii->b", power) > 1 + eps**0.25).any():
            break
    rows = power[np.arange(len(power)), power.diagonal(0, 1, 2).argmax(axis=1), None]
    for _ in range(3):  # Each product multiplies that share in again.
        rows = times(rows, power)
    return normalised(rows).reshape(*symmetric.shape[:-2], 1, size)
