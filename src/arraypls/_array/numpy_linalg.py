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

    def trace(stack: Array) -> Array:
        return np.einsum("bii->b", stack)

    for _ in range(kernels.squaring_rounds(eps)):
        # At trace 1 the leading eigenvalue is at least 1 / size, so its 8th power stays in range.
        power = power / (trace(power) + tiny)[:, None, None]
        power = times(power, power)
        # The square's trace falls short of 1 by more than the rivals' share, unless all is zero.
        purity = trace(power)
        for _ in range(2):
            power = times(power, power)
        if not purity[purity < 1 - eps**0.125].any():
            break
    rows = power[np.arange(len(power)), power.diagonal(0, 1, 2).argmax(axis=1)]
    return (rows / (trace(power) + tiny)[:, None]).reshape(*symmetric.shape[:-2], 1, size)
