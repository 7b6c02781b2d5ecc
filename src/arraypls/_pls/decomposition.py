"""The change of coordinates Z = XV, whose at most min(n, p) columns are orthogonal.

V is orthonormal, so PLS on Z is PLS on X. A wide X shrinks to n columns, and Z′Z is diagonal.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._array import Array, Backend
from .._array.arithmetic import ratio, scaled
from .standardise import ROUNDING

LARGEST_FALL = 2e6
"""An eigenvalue of X′X this many times below the largest still has nine digits."""


LIGHT = 1e-6
"""A sample whose weight is below this share of the largest is too light to divide by."""


class Coordinates(NamedTuple):
    Z: Array
    squares: Array
    """A row: the diagonal of Z′Z."""
    largest: Array
    to_columns: Callable[[Array], Array]
    """`rows @ V.mT`."""
    is_squared: bool
    """Whether V comes from X′X or XX′, and so has their rounding."""


def rotated(backend: Backend, X: Array, weights: Array | None, n_accurate: int) -> Coordinates:
    """From the eigenvectors of X′X or XX′, or by an SVD if the first `n_accurate` need it.

    This branches on X's values, so it cannot be traced. Only a tall X may have weights.
    """
    xp, is_wide = backend.xp, X.shape[-2] < X.shape[-1]
    gram = backend.gram(X.mT if is_wide else X, weights)
    if not backend.all(xp.isfinite(gram)):  # LAPACK would raise. The checks give the position.
        gram, n_accurate = xp.zeros_like(gram), 0
    values, vectors = xp.linalg.eigh(gram)
    values = values[..., None, :]
    largest = values[..., -1:]
    # Centring takes one direction from a wide X.
    if _lack_digits(backend, values, min(n_accurate, values.shape[-1] - is_wide)):
        left, singular, right = backend.svd(scaled(X, None if weights is None else weights.mT**0.5))
        singular = singular[..., None, :]
        Z = left * singular
        if weights is not None:
            # XV has the rounding of X's largest direction in all its columns, which UΣ has not. It
            # serves only the samples that are too light to be divided by their weight.
            is_light = weights.mT < LIGHT * xp.max(weights, axis=-1, keepdims=True)
            Z = xp.where(is_light, backend.inner(X, right), ratio(xp, Z, weights.mT**0.5))
        squares = singular * singular
        return Coordinates(Z, squares, squares[..., :1], lambda v: backend.times(v, right), False)

    values = xp.where(values > largest * (ROUNDING * backend.eps), values, 0.0)
    if not is_wide:
        return Coordinates(X @ vectors, values, largest, lambda v: backend.inner(v, vectors), True)
    # XX′ = UΣ²U′ gives Z = UΣ, and V′ = Σ⁻¹U′X need not be formed.
    singular = xp.sqrt(values)
    inverse = ratio(xp, vectors, singular)

    def to_columns(rows: Array) -> Array:
        return backend.times(backend.inner(rows, inverse), X)

    return Coordinates(vectors * singular, values, largest, to_columns, True)


def keeps_digits(backend: Backend, gram: Array, n_accurate: int) -> bool:
    """Whether X′X, undecomposed, keeps the digits of its `n_accurate` leading singular values."""
    if not backend.all(backend.xp.isfinite(gram)):
        return False
    return not _lack_digits(
        backend, backend.xp.linalg.eigvalsh(gram), min(n_accurate, gram.shape[-1])
    )


def _lack_digits(backend: Backend, values: Array, n_accurate: int) -> bool:
    return n_accurate > 0 and backend.any(
        values[..., -n_accurate, None] * LARGEST_FALL < values[..., -1:]
    )


def with_zeros(
    backend: Backend, coordinates: Coordinates, factor: Array | None
) -> Callable[[Array], Array]:
    """`to_columns`, with zeros for constant columns, where V holds rounding."""
    if factor is None:
        return coordinates.to_columns
    return lambda rows: backend.rescale(coordinates.to_columns(rows), backend.cast(factor > 0))
