"""The rows that could make a downdate cancel.

A fit that is not verified cannot be redone, so no fold may cancel. None can if, in every column,
as many of the largest values as a fold has rows are kept out of the shared sums.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays.batches import Shape, permuted, spread
from .._backends import Array, Backend
from .batch import Batch
from .direct import typical_row


class DominantRows(NamedTuple):
    """Rows that each fold adds to the shared sums, unless it holds them out."""

    rows: Array
    """(..., 1, count): their numbers."""
    weights: Array
    """(..., 1, count): 0 where a row is listed again."""

    @staticmethod
    def of(batch: Batch) -> DominantRows:
        assert batch.folds is not None
        backend, xp, weights = batch.stored, batch.stored.xp, batch.weights
        if weights is None:
            weights = backend.full((1,) * (batch.X.ndim - 1) + (batch.X.shape[-2],), 1.0)
        shape = np.broadcast_shapes(tuple(batch.X.shape[:-2]), tuple(weights.shape[:-2]))
        sizes = [
            abs(part - typical_row(backend, part, batch.weights)).mT * weights**0.5
            for part in (batch.X, batch.Y)
        ]
        most = batch.folds.held_out.shape[1]
        found = [_largest(backend, part, most, shape) for part in (*sizes, weights)]
        rows = xp.sort(xp.concat(found, axis=-1), axis=-1)
        is_first = rows != xp.concat([rows[..., :1] - 1, rows[..., :-1]], axis=-1)
        weights = xp.take_along_axis(spread(xp, weights, shape), rows, axis=-1)
        return DominantRows(rows, backend.double().cast(xp.where(is_first, weights, 0.0)))

    def gathered(self, backend: Backend, matrix: Array) -> Array:
        xp, (n_rows, width) = backend.xp, matrix.shape[-2:]
        shape = np.broadcast_shapes(tuple(matrix.shape[:-2]), tuple(self.rows.shape[:-2]))
        rows = xp.broadcast_to(self.rows.mT, (*shape, self.rows.shape[-1], width))
        return xp.take_along_axis(xp.broadcast_to(matrix, (*shape, n_rows, width)), rows, axis=-2)


def _largest(backend: Backend, sizes: Array, most: int, shape: Shape) -> Array:
    """(*shape, 1, count): where each row of `sizes` is largest. Other batch axes join the list."""
    xp = backend.xp
    if most == 1:
        top = xp.argmax(sizes, axis=-1, keepdims=True)
    else:
        top = xp.argsort(sizes, axis=-1)[..., -most:]
    own = [axis for axis, size in enumerate(shape) if size > 1]
    top = permuted(xp, top, own + [axis for axis in range(len(shape)) if axis not in own])
    top = xp.broadcast_to(top, (*[shape[axis] for axis in own], *top.shape[len(own) :]))
    return xp.reshape(top, (*shape, 1, -1))
