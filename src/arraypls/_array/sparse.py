"""A sparse matrix of SciPy or PyTorch, which offers only its products with dense rows."""

from __future__ import annotations

import copy
import math
import sys
from typing import Any, Self

import numpy as np

from .backend import Backend, is_instance
from .detect import backend_of
from .kernels import Array


class SparseMatrix:
    """Each entry once, in the widest precision of the device. Its library multiplies."""

    def __init__(
        self, backend: Backend, shape: tuple[int, ...], rows: Array, columns: Array, values: Array
    ) -> None:
        """`backend` has the precision of the results."""
        self.backend, self.dtype, self.shape = backend, backend.dtype, shape
        values = backend.double().cast(values)
        if backend.is_numpy:
            self._csr = sys.modules["scipy.sparse"].csr_array((values, (rows, columns)), shape)
            self._transposed = self._csr.T
            return
        torch = sys.modules["torch"]
        coo = torch.sparse_coo_tensor(
            torch.stack([rows, columns]), values, shape, check_invariants=False
        )
        self._csr, self._transposed = (a.coalesce().to_sparse_csr() for a in (coo, coo.t()))

    @staticmethod
    def of(matrix: Any) -> SparseMatrix:
        if isinstance(matrix, SparseMatrix):
            return matrix
        is_torch = is_instance(matrix, "torch", "Tensor")
        is_known = is_torch or type(matrix).__module__.startswith("scipy.")
        if (
            not is_known
            or matrix.ndim != 2
            or (is_torch and matrix.layout != sys.modules["torch"].sparse_csr)
        ):
            raise TypeError(
                f"X is a sparse {type(matrix).__name__} of shape {tuple(matrix.shape)}. Pass one "
                "matrix, of SciPy or in PyTorch's CSR layout, as from X.to_sparse_csr()."
            )
        if not is_torch:  # Duplicates are added in their own dtype, as `toarray` does.
            matrix = matrix.tocsr(copy=True)
            matrix.sum_duplicates()
        rows, columns, values = _entries(matrix)
        if (backend := backend_of(values)).xp.isdtype(values.dtype, "complex floating"):
            raise TypeError("X is complex, but PLS needs real numbers. Pass its real part.")
        return SparseMatrix(backend, tuple(matrix.shape), rows, columns, values)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def with_rank(self, rank: int) -> Self:
        """With leading axes of size 1, as an array that a batch of models shares."""
        twin = copy.copy(self)
        twin.shape = (1,) * (rank - 2) + self.shape[-2:]
        return twin

    def entries(self) -> tuple[Array, Array, Array]:
        """The rows, columns and values of the stored entries, row by row."""
        return _entries(self._csr)

    def values(self) -> Array:
        return self._csr.data if self.backend.is_numpy else self._csr.values()

    def inner(self, rows: Array) -> Array:
        """`rows @ X.T`."""
        return self._product(self._csr, rows)

    def times(self, rows: Array) -> Array:
        """`rows @ X`."""
        return self._product(self._transposed, rows)

    def _product(self, matrix: Any, rows: Array) -> Array:
        xp, (*leading, width) = self.backend.xp, rows.shape
        flat = self.backend.double().cast(xp.reshape(rows, (math.prod(leading), width)))
        return xp.reshape((matrix @ flat.mT).mT, (*leading, matrix.shape[0]))

    def squared(self) -> SparseMatrix:
        rows, columns, values = self.entries()
        return SparseMatrix(self.backend, self.shape[-2:], rows, columns, values * values)

    def shifted(self) -> tuple[SparseMatrix, Array]:
        """The matrix less a row that has the median of each column that is mostly nonzero.

        Only such a column can have a mean far above its spread. Filling it at most doubles it.
        """
        double, xp, (height, width) = self.backend.double(), self.backend.xp, self.shape[-2:]
        rows, columns, values = self.entries()
        is_full = 2 * xp.bincount(columns[values != 0], minlength=width) > height
        (full,), shift = xp.nonzero(is_full), double.full((1, width), 0.0)
        if not len(full):
            return self, shift
        dense, inside = double.full((height, len(full)), 0.0), is_full[columns]
        dense[rows[inside], (xp.cumulative_sum(double.integers(is_full)) - 1)[columns[inside]]] = (
            values[inside]
        )
        shift[0, full] = median = xp.sort(dense, axis=0)[height // 2]
        places = xp.nonzero(dense := dense - median)
        new = (places[0], full[places[1]], dense[places])
        entries = [
            xp.concat([old[~inside], own])
            for old, own in zip((rows, columns, values), new, strict=True)
        ]
        return SparseMatrix(self.backend, (height, width), *entries), shift


def _entries(csr: Any) -> tuple[Array, Array, Array]:
    if is_instance(csr, "torch", "Tensor"):
        rows = sys.modules["torch"].repeat_interleave(csr.crow_indices().diff().long())
        return rows, csr.col_indices().long(), csr.values()
    return (
        np.arange(csr.shape[0], dtype=csr.indices.dtype).repeat(np.diff(csr.indptr)),
        csr.indices,
        csr.data,
    )
