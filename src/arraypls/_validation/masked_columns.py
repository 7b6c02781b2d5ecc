"""Masks of columns. A chunk of models gathers those that it keeps, so cost follows their number."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._array import Array, Backend
from .._array.batches import move_axis
from .._array.kernels import along


class Columns(NamedTuple):
    """Where the columns of a gathered X came from."""

    mask: Array
    """(..., 1, p) booleans."""
    places: Array | None
    """(..., 1, p): each kept column's number among the gathered. None if none has moved."""

    def restored(self, backend: Backend, rows: Array, otherwise: float = 0.0) -> Array:
        """Rows with an entry for each gathered column, as rows with one for each of X's."""
        xp = backend.xp
        rows = rows if self.places is None else along(xp, rows, self.places)
        return xp.where(self.mask, rows, otherwise)


def most_kept(backend: Backend, mask: Array) -> int:
    xp = backend.xp
    return max(int(xp.max(xp.sum(backend.integers(mask), axis=-1))), 1)


def gather(backend: Backend, X: Array, mask: Array, *, may_read: bool) -> tuple[Array, Columns]:
    """Each model's columns, padded with columns of zeros, which take no part in a fit."""
    xp = backend.xp
    if not may_read or (width := most_kept(backend, mask)) == X.shape[-1]:
        return xp.where(mask, X, 0.0), Columns(mask, None)
    order = xp.argsort(backend.integers(~mask), axis=-1, stable=True)[..., :width]
    if math.prod(X.shape[:-2]) == 1:  # One list of columns is far faster than an index per value.
        flat = xp.take(X[(0,) * (X.ndim - 2) + (...,)], xp.reshape(order, (-1,)), axis=1)
        X = move_axis(xp, xp.reshape(flat, (X.shape[-2], *mask.shape[:-2], width)), 0, -2)
    else:
        X = along(xp, X, order)
    if not bool(xp.all(real := along(xp, mask, order))):
        X = xp.where(real, X, 0.0)
    before = xp.cumulative_sum(backend.integers(mask), axis=mask.ndim - 1) - 1
    return X, Columns(mask, before * backend.integers(mask))
