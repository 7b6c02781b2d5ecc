"""NumPy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from . import kernels, machines, numpy_linalg, workspace
from .base import Backend, HostArray
from .kernels import Array
from .stacks import InPlaceStacks, Stacks

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
LARGE_MATRIX, FEW_ROWS = 2**17, 64
"""`_product` reorders a product of this few rows with a matrix of this many elements."""
FEW_ENTRIES = 1200
"""Up to this many entries in all, `eigh` takes less than the calls of repeated squaring."""


class NumPyBackend(Backend):
    on_host = True
    is_numpy = True

    def floating(self, dtype: Any) -> Any:
        if dtype is not None and (dtype := np.dtype(dtype)).kind == "f" and dtype.itemsize <= 4:
            return _FLOAT32
        return _FLOAT64

    def has_float64(self) -> bool:
        return True

    def index_dtype(self) -> Any:
        return np.intp

    def identity(self, size: int) -> Array:
        return np.eye(size, dtype=self.dtype)

    def empty(self, shape: tuple[int, ...]) -> Array:
        reused = workspace.empty(shape, self.dtype)
        return np.empty(shape, self.dtype) if reused is None else reused

    def unbatched(self) -> Backend:
        return _NumPyMatrices(self.xp, self.device, self.dtype)

    def from_host(self, values: HostArray) -> Array:
        return values.astype(self.dtype)

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(array)

    def frozen(self, array: Array) -> Array:
        array = np.asarray(array)
        array.setflags(write=False)
        return array

    def is_dense(self, array: Array) -> bool:
        return bool(array.flags.forc and array.flags.aligned)

    def may_overwrite(self, *arrays: Array) -> bool:
        return True

    def times(self, rows: Array, matrix: Array) -> Array:
        if matrix.ndim > 2 and len(matrix) > 1 and rows.shape[:-2] == matrix.shape[:-2]:
            return rows @ matrix
        if matrix.size != matrix.shape[-2] * matrix.shape[-1] or matrix.ndim > rows.ndim:
            return kernels.shared_product(np, rows, matrix, _product)
        # One matrix for all models. A stack's rows are multiplied in their order in memory.
        is_stack = rows.ndim > 2 and rows.shape[-2] > 1 and rows.strides[-2] > rows.strides[0]
        if is_stack:
            rows = rows.transpose(-2, *range(rows.ndim - 2), -1)
        *leading, width = rows.shape
        flat = _product(rows.reshape(math.prod(leading), width), matrix.reshape(matrix.shape[-2:]))
        result = flat.reshape(*leading, matrix.shape[-1])
        return _rows_last(result) if is_stack else result

    def inner(self, rows: Array, others: Array) -> Array:
        if rows is others and rows.shape[-2] > 1:
            return self.gram(rows.mT, None)
        return self.times(rows, others.mT)

    def gram(self, matrix: Array, weights: Array | None) -> Array:
        # NumPy does half the work when both operands are one array, but for a stack of tiny
        # matrices the general kernel is faster all the same.
        if weights is not None:
            matrix = matrix * np.sqrt(weights).mT
        is_tiny = matrix.ndim > 2 and matrix.shape[-1] <= 8
        out = workspace.empty((*matrix.shape[:-2], *matrix.shape[-1:] * 2), matrix.dtype)
        return np.matmul(matrix.mT, matrix.copy("K") if is_tiny else matrix, out)

    def less_row(self, matrix: Array, row: Array) -> Array:
        if not matrix.flags.c_contiguous or matrix.size < workspace.SMALL // 8:
            return matrix - row
        shape, dtype = np.broadcast(matrix, row).shape, np.result_type(matrix, row)
        return np.subtract(matrix, row, workspace.empty(shape, dtype))

    def less_outer(self, matrix: Array, left: Array, right: Array) -> Array:
        return _subtract(matrix, _outer(left, right))

    def less_product(
        self, matrix: Array, rows: Array, others: Array, *, scratch: bool = False
    ) -> Array:
        is_outer = rows.shape[-1] == 1  # For which matmul has no fast kernel.
        if not is_outer and rows.ndim == others.ndim == matrix.ndim == 2:
            out = workspace.empty((len(rows), others.shape[1]), rows.dtype)
            return _subtract(matrix, np.matmul(rows, others, out))
        return _subtract(matrix, _outer(rows.mT, others) if is_outer else self.times(rows, others))

    def qr(self, matrix: Array) -> tuple[Array, Array]:
        return numpy_linalg.tall_factors(matrix) or super().qr(matrix)

    def svd(self, matrix: Array) -> tuple[Array, Array, Array]:
        if (factors := numpy_linalg.tall_factors(matrix)) is None:
            return super().svd(matrix)
        left, values, right = super().svd(factors[1])
        return factors[0] @ left, values, right

    def triangular_factor(self, matrix: Array) -> Array:
        return np.linalg.qr(matrix, mode="r")

    def solve(self, matrix: Array, right: Array) -> Array:
        try:
            return np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:  # One model of NaN must not spoil the others.
            return super().solve(matrix, right)

    def smallest(self, values: Array, count: int) -> Array:
        return np.argpartition(values, count - 1, axis=-1)[..., :count]

    def column_squares(self, matrix: Array) -> Array:
        return np.einsum("...ij,...ij->...j", matrix, matrix)[..., None, :]

    def row_products(self, rows: Array, others: Array) -> Array:
        return np.vecdot(rows, others)[..., None]

    def top_eigenvector(self, symmetric: Array) -> Array:
        if symmetric.size > FEW_ENTRIES:
            return numpy_linalg.top_eigenvectors(symmetric, self.eps)
        try:
            return np.linalg.eigh(symmetric)[1][..., -1:].mT
        except np.linalg.LinAlgError:  # Only NaN in the data does this.
            return np.full_like(symmetric[..., :1, :], np.nan)

    def stacks(self, count: int, source: Array) -> Stacks:
        return _NumPyStacks(self, count)


class _NumPyStacks(InPlaceStacks):
    def new(self, batch: tuple[int, ...], width: int) -> Array:
        # With the rows outermost in memory, each write is one run and the stack stays compact.
        return _rows_last(self.backend.empty((self.count, *batch, width)))

    def put(self, stack: Array, k: Any, row: Array, length: Array) -> tuple[Array, Array]:
        # Multiplying is several times faster than dividing.
        return stack, np.multiply(row, 1 / length, stack[..., k : k + 1, :])


def _product(rows: Array, matrix: Array) -> Array:
    """A few rows times a large matrix is mostly the cost of BLAS repacking that matrix."""
    count = rows.shape[-2]
    if matrix.size < LARGE_MATRIX or matrix.ndim > 2 or not 1 < count <= FEW_ROWS:
        return rows @ matrix
    if count <= 3 and matrix.nbytes <= machines.CPU.chunk // 2:  # A single row needs no repacking.
        return (rows[:, None, :] @ matrix)[:, 0, :]
    return np.ascontiguousarray((matrix.T @ rows.T).T)  # The left operand packs faster.


def _rows_last(stack: Array) -> Array:
    """(rows, ..., width) as (..., rows, width)."""
    return stack.transpose(*range(1, stack.ndim - 1), 0, -1)


def _outer(left: Array, right: Array) -> Array:
    if left.shape[-1] == 1:
        return left * right
    return np.einsum("...ki,...kj->...ij", left, right)


def _subtract(matrix: Array, scratch: Array) -> Array:
    """The difference, written over the second operand if it fits, which stays in the cache."""
    return np.subtract(matrix, scratch, out=scratch if scratch.shape == matrix.shape else None)


class _MatrixStacks(InPlaceStacks):
    def new(self, batch: tuple[int, ...], width: int) -> Array:
        return np.empty((self.count, width), self.backend.dtype)

    def before(self, stack: Array, k: Any) -> Array | None:
        return stack[:k] if k else None

    def put(self, stack: Array, k: Any, row: Array, length: Array) -> tuple[Array, Array]:
        return stack, np.divide(row, length, stack[k : k + 1])


class _NumPyMatrices(NumPyBackend):
    """NumPy without batch axes, where the cost of a call outweighs its arithmetic."""

    times = staticmethod(np.ndarray.dot)  # type: ignore[assignment]

    def inner(self, rows: Array, others: Array) -> Array:
        return rows.dot(others.T)

    def less_product(
        self, matrix: Array, rows: Array, others: Array, *, scratch: bool = False
    ) -> Array:
        product = rows.dot(others)
        return np.subtract(matrix, product, product)

    def less_outer(self, matrix: Array, left: Array, right: Array) -> Array:
        return self.less_product(matrix, left.T, right)

    def stacks(self, count: int, source: Array) -> Stacks:
        return _MatrixStacks(self, count)

    def length(self, square: Array, floor: Array) -> float:
        value, least = square.item(), floor if type(floor) is float else floor.item()
        return math.sqrt(value) if value > least else math.inf
