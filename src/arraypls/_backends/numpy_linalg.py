"""Decompositions made of NumPy's matrix products, for shapes on which LAPACK is slow."""

from __future__ import annotations

import numpy as np

from . import kernels
from .kernels import Array

TINY_SIDE = 6
"""Up to this side, a BLAS call for each matrix of a stack costs more than its arithmetic."""
TALL, LARGE = 4, 2**14
"""The rows per column and the elements from which `tall_factors` beats Householder's method."""
RESOLVED = 2**7
"""In units of eps times the largest, an eigenvalue of X′X that is well above its rounding."""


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


def tall_factors(matrix: Array) -> tuple[Array, Array] | None:
    """Orthonormal U and square C with `matrix = U @ C`, or None if the shape or rank is unsuited.

    The eigenvectors of X′X lack digits, but they turn X into nearly orthogonal columns, and the
    cross-products of those lose nothing. Each column keeps its own digits, as in a QR.
    """
    n_rows, width = matrix.shape[-2:]
    if n_rows < TALL * width or n_rows * width < LARGE:
        return None
    gram, lengths = _correlations(matrix)
    if not (np.isfinite(gram).all() and np.isfinite(lengths).all()):
        return None
    values, vectors = np.linalg.eigh(gram)
    if not (values[..., 0] > values[..., -1] * RESOLVED * np.finfo(matrix.dtype).eps).all():
        return None
    turned = matrix @ (vectors / lengths.mT)
    gram, sizes = _correlations(turned)
    if not (np.abs(gram).sum(axis=-1) < 1.9).all():  # Else it may not be well conditioned.
        return None
    triangle = np.linalg.cholesky(gram).mT
    return turned @ (np.linalg.inv(triangle) / sizes.mT), (triangle * sizes) @ vectors.mT * lengths


def _correlations(matrix: Array) -> tuple[Array, Array]:
    """The cosines between the columns, and a row of their lengths."""
    gram = matrix.mT @ matrix
    lengths = np.sqrt(kernels.diagonal(np, gram))
    return gram / lengths / lengths.mT, lengths
