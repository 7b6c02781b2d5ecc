"""NumPy."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from . import kernels, numpy_linalg
from .backend import FEW_ENTRIES, Backend, HostArray
from .kernels import Array


class NumPyBackend(Backend):
    on_host = True
    is_numpy = True
    divide = staticmethod(np.divide)  # type: ignore[assignment]

    def floating(self, dtype: Any) -> Any:
        is_short = (
            dtype is not None and (dtype := np.dtype(dtype)).kind == "f" and dtype.itemsize <= 4
        )
        return np.dtype(np.float32 if is_short else np.float64)

    def has_float64(self) -> bool:
        return True

    def index_dtype(self) -> Any:
        return np.intp

    def unbatched(self) -> Backend:
        return _MATRICES[self.itemsize]

    def batched(self) -> Backend:
        return _BY_DTYPE[self.dtype]

    def empty(self, shape: tuple[int, ...]) -> Array:
        return np.empty(shape, self.dtype)

    def full(self, shape: tuple[int, ...], value: float) -> Array:
        array = np.empty(shape, self.dtype)
        array.fill(value)
        return array

    def take(self, array: Array, places: Array, axis: int) -> Array:
        if array.flags.c_contiguous:
            return array.take(places, axis)
        # take would first copy the whole array, such as a data frame's, for each few rows.
        return array[(slice(None),) * (axis % array.ndim) + (places,)]

    def from_host(self, values: HostArray) -> Array:
        return values.astype(self.dtype)

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(array)

    def frozen(self, array: Array) -> Array:
        array = array if type(array) is np.ndarray else np.asarray(array)
        array.setflags(False)  # Read-only, and five times as fast as setting `flags.writeable`.
        return array

    def is_dense(self, array: Array) -> bool:
        return bool(array.flags.forc and array.flags.aligned)

    def may_overwrite(self, *arrays: Array) -> bool:
        return True

    def times(self, rows: Array, matrix: Array) -> Array:
        if matrix.shape[-2] == 1:  # matmul has no fast kernel for an outer product.
            return rows * matrix
        if rows.ndim == 2 or rows.shape[:-2] == matrix.shape[:-2]:
            return rows @ matrix
        if matrix.size != matrix.shape[-2] * matrix.shape[-1] or matrix.ndim > rows.ndim:
            return kernels.shared_product(np, rows, matrix, kernels.product)
        flat = rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1])
        return (flat @ matrix.reshape(matrix.shape[-2:])).reshape(
            *rows.shape[:-1], matrix.shape[-1]
        )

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
        return matrix.mT @ (matrix.copy("K") if is_tiny else matrix)

    def less_outer(self, matrix: Array, left: Array, right: Array) -> Array:
        return self.less_product(matrix, left.mT, right)

    def less_product(self, matrix: Array, rows: Array, others: Array) -> Array:
        product = self.times(rows, others)  # It is still in the cache, so it takes the difference.
        return np.subtract(matrix, product, product if product.shape == matrix.shape else None)

    def qr_factor(self, matrix: Array) -> Array:
        return np.linalg.qr(matrix, mode="r")

    def solve(self, matrix: Array, right: Array) -> Array:
        try:
            return np.linalg.solve(matrix, right)
        except np.linalg.LinAlgError:  # One model of NaN must not spoil the others.
            return super().solve(matrix, right)

    def smallest(self, values: Array, count: int) -> Array:
        return np.argpartition(values, count - 1, axis=-1)[..., :count]

    def length(self, square: Array, floor: Array, otherwise: float = math.inf) -> Array:
        length = np.sqrt(square)
        length[square <= floor] = otherwise  # This takes half as long as `where`.
        return length

    def norm(self, row: Array, floor: float) -> Array:
        return self.length(np.vecdot(row, row), floor * floor)[..., None]

    def all(self, flags: Array) -> bool:
        return bool(flags.all())

    def any(self, flags: Array) -> bool:
        return bool(flags.any())

    def row_sums(self, rows: Array) -> Array:
        return np.add.reduce(rows, -1, keepdims=True)

    def column_sums(self, matrix: Array) -> Array:
        return np.add.reduce(matrix, -2, keepdims=True)

    def column_squares(self, matrix: Array) -> Array:
        if matrix.size <= FEW_ENTRIES or matrix.shape[-1] == 1:
            return np.vecdot(matrix.mT, matrix.mT)[..., None, :]
        return np.einsum("...ij,...ij->...j", matrix, matrix)[..., None, :]

    def row_products(self, rows: Array, others: Array) -> Array:
        return np.vecdot(rows, others)[..., None]

    def top_eigenvector(self, symmetric: Array, may_read: bool = False) -> Array:
        if symmetric.size <= FEW_ENTRIES:
            with contextlib.suppress(np.linalg.LinAlgError):  # For NaN.
                return np.linalg.eigh(symmetric)[1][..., -1:].mT
        return numpy_linalg.top_eigenvectors(symmetric, self.eps)


class _NumPyMatrices(NumPyBackend):
    """NumPy without batch axes, where the cost of a call outweighs its arithmetic."""

    times = staticmethod(np.ndarray.dot)  # type: ignore[assignment]

    def inner(self, rows: Array, others: Array) -> Array:
        return rows.dot(others.T)

    def less_product(self, matrix: Array, rows: Array, others: Array) -> Array:
        return matrix - rows.dot(others)

    def less_outer(self, matrix: Array, left: Array, right: Array) -> Array:
        return matrix - left.T.dot(right)

    def norm(self, row: Array, floor: float) -> float:
        length: float = row.dot(row.T).item() ** 0.5
        return length if length > floor else math.inf

    def total_square(self, matrix: Array) -> Array:
        flat = matrix.ravel()
        return flat.dot(flat)

    def sqrt(self, square: Array) -> float:
        value = square.item()
        return math.sqrt(value) if value >= 0 else math.nan

    def length(self, square: Array, floor: Array, otherwise: float = math.inf) -> float:
        value = square.item()
        return math.sqrt(value) if value > floor else otherwise


_MATRICES = {size: _NumPyMatrices(np, "cpu", f"f{size}") for size in (4, 8)}
_BY_DTYPE = {np.dtype(f"f{size}"): NumPyBackend(np, "cpu", f"f{size}") for size in (4, 8)}


def backend_for(dtype: Any) -> Backend:
    return _BY_DTYPE.get(dtype) or NumPyBackend(np, "cpu", dtype)
