"""Taking each sample's product with itself out of a statistic y′Ky.

With H the projection that removes the means and the confounds, and K = HXX′H, there is a diagonal D
for which M = K − HDH has a zero diagonal. Then y′My has mean 0 if y is unrelated to X, whatever the
spread of each sample. With groups, D and the zeros of M are the blocks within a subject.
"""

from __future__ import annotations

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import ratio
from .._array.batches import move_axis

MOST_ITERATIONS = 200
"""Of conjugate gradients. With many more samples than confounds, they need about ten."""


class Subjects:
    """Block-diagonal matrices, each held as one flat row of its blocks' entries.

    Other rows have an entry for each sample in `order`, which keeps a subject's samples together.
    """

    def __init__(self, backend: Backend, groups: HostArray) -> None:
        sizes = np.bincount(groups)
        self.backend, self.order = backend, np.lexsort((groups, sizes[groups]))
        self.shapes = [
            (int(n), int(size))
            for size, n in zip(*np.unique(sizes, return_counts=True), strict=True)
        ]
        """How many subjects have each number of samples."""

    def _split(self, rows: Array) -> list[Array]:
        """For each shape, (..., a, n) rows as (..., subjects, a, size)."""
        xp, start, pieces = self.backend.xp, 0, []
        for count, size in self.shapes:
            piece = rows[..., start : (start := start + count * size)]
            pieces.append(move_axis(xp, xp.reshape(piece, (*rows.shape[:-1], count, size)), -2, -3))
        return pieces

    def blocks(self, left: Array, right: Array) -> Array:
        """(..., 1, E): the blocks of `left.mT @ right`."""
        xp, pairs = self.backend.xp, zip(self._split(left), self._split(right), strict=True)
        pieces = [a.mT @ b for a, b in pairs]
        return xp.concat([xp.reshape(p, (*p.shape[:-3], 1, -1)) for p in pieces], axis=-1)

    def times(self, rows: Array, blocks: Array) -> Array:
        """(..., a, n): `rows @ D`."""
        if self.shapes[-1][1] == 1:
            return rows * blocks
        xp, start, pieces = self.backend.xp, 0, []
        for (count, size), piece in zip(self.shapes, self._split(rows), strict=True):
            own = blocks[..., start : (start := start + count * size * size)]
            own = xp.reshape(own, (*own.shape[:-2], count, size, size))
            piece = move_axis(xp, self.backend.times(piece, own), -3, -2)
            pieces.append(xp.reshape(piece, (*piece.shape[:-2], count * size)))
        return xp.concat(pieces, axis=-1)

    def correction(self, nuisance: Array, target: Array) -> Array:
        """D, from the (..., 1, E) blocks of K, by conjugate gradients. H is I − U′U."""
        backend, xp = self.backend, self.backend.xp

        def projected(D: Array) -> Array:
            """The blocks of HDH, which is D − U′W − W′U for W = UD − ½UDU′U."""
            UD = self.times(nuisance, D)
            W = UD - backend.inner(UD, nuisance) @ nuisance / 2
            return D - self.blocks(nuisance, W) - self.blocks(W, nuisance)

        D, residual, direction = xp.zeros_like(target), target, target
        square = backend.row_products(target, target)
        enough = square * backend.eps**1.5
        for _ in range(MOST_ITERATIONS):
            if not backend.any(is_open := square > enough):
                break
            image = projected(direction)
            step = xp.where(is_open, ratio(xp, square, backend.row_products(direction, image)), 0.0)
            D, residual = D + step * direction, residual - step * image
            before, square = square, backend.row_products(residual, residual)
            direction = residual + ratio(xp, square, before) * direction
        return D
