"""The leading singular pairs of a matrix, with the same signs in every library."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .._array import Array, Backend
from .._array.arithmetic import orthogonalised
from .._array.kernels import along
from .._pls.standardise import ROUNDING

NEAR_LARGEST = 0.999
"""Weights within this share of the largest tie with it, as those of two classes do."""


class Pairs(NamedTuple):
    """R = V′ diag(s) U, with a row for each pair. One that is only rounding is all zero."""

    y_weights: Array
    """(..., k, m): V."""
    values: Array
    """(..., k, 1): s."""
    x_weights: Array
    """(..., k, p): U."""

    def first(self, count: int) -> Pairs:
        return Pairs(*[rows[..., :count, :] for rows in self])


def singular_pairs(backend: Backend, R: Array, count: int, noise: Array | float = 0.0) -> Pairs:
    """The largest y-weight is positive, or the last of several. `noise` is R's own error."""
    xp = backend.xp
    # A device would factor the matrices of a stack one at a time.
    if backend.can_factor(R) and (backend.on_host or math.prod(R.shape[:-2]) == 1):
        left, values, right = backend.svd(R)
        V, s, U = Pairs(left.mT, values[..., None], right).first(count)
    else:
        V, s, U = _by_deflation(backend, R, count)
    # A constant column's weight would be rounding, which a bootstrap ratio makes look real.
    V = xp.where(xp.any(R != 0, axis=-1)[..., None, :], V, 0.0)
    U = xp.where(xp.any(R != 0, axis=-2, keepdims=True), U, 0.0)
    return _signed(backend, Pairs(V, s, U), noise)


def pairs_of_product(
    backend: Backend,
    contrasts: Array,
    times_x: Callable[[Array], Array],
    count: int,
    noise: Array | float = 0.0,
) -> Pairs:
    """The pairs of R = `times_x(contrasts)`, without forming an R of more rows than samples."""
    height, n_samples = contrasts.shape[-2:]
    if height <= n_samples:
        return singular_pairs(backend, times_x(contrasts), count, noise)
    axes, lengths, directions = singular_pairs(backend, contrasts, n_samples)
    V, s, U = singular_pairs(backend, times_x(lengths * directions), count)
    return _signed(backend, Pairs(V @ axes, s, U), noise)


def _signed(backend: Backend, pairs: Pairs, noise: Array | float) -> Pairs:
    xp, (V, s, U) = backend.xp, pairs
    is_largest = abs(V) >= NEAR_LARGEST * xp.max(abs(V), axis=-1, keepdims=True)
    last = xp.argmax(backend.cast(is_largest) * (1 + backend.positions(V.shape[-1])), axis=-1)
    signs = 1 - 2 * backend.cast(along(xp, V, last[..., None]) < 0)
    is_real = backend.cast(s > noise + s[..., :1, :] * (ROUNDING * backend.eps))
    return Pairs(V * (signs * is_real), s * is_real, U * (signs * is_real))


def _by_deflation(backend: Backend, R: Array, count: int) -> Pairs:
    """For gradients, and on a device for a stack or where there is no SVD."""

    def less_earlier(v: Array, V: Array) -> Array:
        return backend.less_product(v, backend.inner(v, V), V)

    xp, earlier = backend.xp, list[Pairs]()
    for _ in range(count):
        v = backend.left_singular_vector(R)
        if earlier:
            v = orthogonalised(less_earlier, v, xp.concat([pair[0] for pair in earlier], axis=-2))
        v = v / backend.norm(v, 0.0)
        u = backend.times(v, R)
        R, square = backend.less_outer(R, v, u), backend.row_products(u, u)
        length = backend.length(square, 0.0)
        earlier.append(Pairs(v, square / length, u / length))
    return Pairs(*[xp.concat(rows, axis=-2) for rows in zip(*earlier, strict=True)])
