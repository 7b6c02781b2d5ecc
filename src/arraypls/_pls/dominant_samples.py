"""The samples that would cost a shared X′X its digits if a fold subtracted them.

A fit that reads no values cannot be redone, so it must not lose digits in the first place. It loses
none if each column's largest values, as many as a fold has samples, stay out of the shared sums.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._array import Array, Backend
from .._array.batches import Shape, permuted
from .._array.kernels import along
from .._validation.inputs import Inputs
from .shift import typical_row


class DominantRows(NamedTuple):
    """Rows that each fold adds to the shared sums, unless it holds them out."""

    rows: Array
    """(..., 1, count): their numbers."""
    weights: Array
    """(..., 1, count): 0 where a row is listed again."""

    @staticmethod
    def of(inputs: Inputs, double: Backend) -> DominantRows:
        assert inputs.folds is not None
        backend, xp, given = inputs.backend, inputs.backend.xp, inputs.weight_row()
        ones = backend.full((1,) * (inputs.X.ndim - 1) + (inputs.X.shape[-2],), 1.0)
        weights = ones if given is None else given
        shape = np.broadcast_shapes(tuple(inputs.X.shape[:-2]), tuple(weights.shape[:-2]))
        sizes = [
            abs(part - typical_row(backend, part, given)).mT * weights**0.5
            for part in (inputs.X, inputs.Y)
        ]
        most = inputs.folds.held_out.shape[1]
        largest = [_largest(backend, part, most, shape) for part in (*sizes, weights)]
        rows = xp.sort(xp.concat(largest, axis=-1), axis=-1)
        is_first = rows != xp.concat([rows[..., :1] - 1, rows[..., :-1]], axis=-1)
        return DominantRows(rows, double.cast(xp.where(is_first, along(xp, weights, rows), 0.0)))

    def others(self, backend: Backend, n_rows: int) -> Array:
        """(..., 1, n): 0 for these rows, and 1 for the others."""
        numbers = backend.xp.arange(n_rows, device=backend.device)
        return backend.cast(backend.xp.all(self.rows.mT != numbers, axis=-2, keepdims=True))

    def gathered(self, backend: Backend, matrix: Array) -> Array:
        return along(backend.xp, matrix.mT, self.rows).mT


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
