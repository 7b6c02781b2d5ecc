"""`Backend`: one array library, device and dtype, as the plain Array API.

A subclass overrides only what its library does differently, or can do much faster.
"""

from __future__ import annotations

import math
import sys
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import array_api_compat
import numpy as np

from . import kernels
from .kernels import Array
from .steps import InPlaceStack, Stack, Steps

HostArray: TypeAlias = np.ndarray[Any, np.dtype[Any]]

UNLIMITED = 2**60
HOST_CHUNK, DEVICE_CHUNK = 2**25, 2**30
"""The bytes in one chunk of work. A CPU is fastest within its cache, and a device with few
calls."""
FEW_ENTRIES = 1200
"""For arrays of up to this many entries, calls cost more than arithmetic, so the fewest calls
win."""


class Backend:
    """One array library, device and floating dtype."""

    on_host = False
    """Whether it computes on the CPU as it is called, so that reading a value costs no wait."""
    is_numpy = False
    """Whether it is NumPy, which nothing traces, and which uses several cores only for large
    products."""
    is_compiling = False
    """Whether sizes may be symbols, on which every branch costs another compilation."""

    def __init__(self, xp: Any, device: Any, dtype: Any = None) -> None:
        self.xp = xp
        self.device = device
        self.dtype = self.floating(dtype)
        self.itemsize = 8 if self.dtype == xp.float64 else 4
        self.eps = 2.0**-52 if self.itemsize == 8 else 2.0**-23

    @property
    def name(self) -> str:
        return str(self.xp.__name__).removeprefix("array_api_compat.").partition(".")[0]

    # Types and places

    def floating(self, dtype: Any) -> Any:
        """The dtype in which data of `dtype` is computed."""
        xp = self.xp
        if dtype is None or not xp.isdtype(dtype, "real floating"):
            return self.default_float()
        return xp.float64 if xp.finfo(dtype).bits >= 64 else xp.float32

    def default_float(self) -> Any:
        info = self.xp.__array_namespace_info__()
        return info.default_dtypes(device=self.device)["real floating"]

    def has_float64(self) -> bool:
        info = self.xp.__array_namespace_info__()
        return "float64" in info.dtypes(device=self.device, kind="real floating")

    def double(self) -> Backend:
        """This backend in float64, or as it is if the device has no float64."""
        if self.itemsize == 8 or not self.has_float64():
            return self
        return type(self)(self.xp, self.device, self.xp.float64)

    def in_precision_of(self, other: Backend) -> Backend:
        xp = self.xp
        return type(self)(xp, self.device, xp.float64 if other.itemsize == 8 else xp.float32)

    def unbatched(self) -> Backend:
        """This backend, given that every array will be a plain matrix."""
        return self

    def batched(self) -> Backend:
        """This backend, for arrays that may have batch axes again."""
        return self

    def active(self) -> AbstractContextManager[Any]:
        """The context in which to compute: on the right device, and at full precision."""
        # Bad values are found once, from the results, and reported with their position.
        return np.errstate(all="ignore")

    def cast(self, array: Array) -> Array:
        return array if array.dtype == self.dtype else self.xp.astype(array, self.dtype)

    def full(self, shape: tuple[int, ...], value: float) -> Array:
        return self.xp.full(shape, value, dtype=self.dtype, device=self.device)

    def empty(self, shape: tuple[int, ...]) -> Array:
        return self.xp.empty(shape, dtype=self.dtype, device=self.device)

    def positions(self, count: int) -> Array:
        """0, 1, ... in the floating dtype."""
        return self.xp.arange(count, dtype=self.dtype, device=self.device)

    def identity(self, size: int) -> Array:
        # For PyTorch, array-api-compat's eye writes in place, of which torch.compile warns.
        positions = self.positions(size)
        return self.cast(positions[:, None] == positions)

    def take(self, array: Array, places: Array, axis: int) -> Array:
        """The entries at these places along an axis. No place may be negative."""
        return self.xp.take(array, places, axis=axis)

    def integers(self, array: Array) -> Array:
        return self.xp.astype(array, self.index_dtype())

    def index_dtype(self) -> Any:
        return self.xp.__array_namespace_info__().default_dtypes(device=self.device)["indexing"]

    def from_host(self, values: HostArray) -> Array:
        """A copy of NumPy values on the device, in the floating dtype."""
        with self.active():
            values = np.array(values, dtype=f"f{self.itemsize}", order="C")
            return self.xp.asarray(values, dtype=self.dtype, device=self.device)

    def indices(self, values: HostArray) -> Array:
        return self.xp.asarray(np.array(values), dtype=self.index_dtype(), device=self.device)

    def to_host(self, array: Array) -> HostArray:
        default = self.xp.__array_namespace_info__().default_device()
        return np.from_dlpack(array_api_compat.to_device(array, default))

    def moved(self, array: Array) -> Array:
        """An array of this library, from any device, on this device and in this dtype."""
        if self.itemsize == 4:  # The destination may have no float64.
            array = self.cast(array)
        return self.cast(array_api_compat.to_device(array, self.device))

    def adopted(self, array: Array) -> Array:
        """A caller's array, in a form that all operations accept."""
        return array

    def frozen(self, array: Array) -> Array:
        """The array, made read-only if the library can."""
        return array

    # Resources

    def budget(self) -> int:
        """Bytes of working memory for one chunk."""
        return UNLIMITED if self.is_compiling else HOST_CHUNK if self.on_host else DEVICE_CHUNK

    def capacity(self, size: int = 1) -> int:
        """How many items of `size` numbers each fit in the budget."""
        return self.budget() // (self.itemsize * size)

    def memory(self) -> float:
        """Bytes that the device holds, or infinity if that is unknown."""
        return host_memory() if self.on_host else math.inf

    def is_readable(self, array: Array) -> bool:
        """Whether the array has values, unlike the placeholders of a compiler."""
        return True

    def is_dense(self, array: Array) -> bool:
        """Whether products can read the array where it lies, on the host."""
        return False

    def may_overwrite(self, *arrays: Array) -> bool:
        """Whether a scratch array computed from these may be written in place."""
        return False

    def can_factor(self, *arrays: Array) -> bool:
        """Whether the library has QR and SVD, and no gradient must pass through them.

        Their gradients are NaN for a matrix that lacks full rank.
        """
        return hasattr(self.xp, "linalg") and all(map(self.is_readable, arrays))

    # Kernels

    def times(self, rows: Array, matrix: Array) -> Array:
        """`rows @ matrix`, without copying a matrix that several models share."""
        return kernels.shared_product(self.xp, rows, matrix, kernels.product)

    def inner(self, rows: Array, others: Array) -> Array:
        """`rows @ others.mT`: each row's inner product with each of the others."""
        return kernels.shared_product(self.xp, rows, others, kernels.inner_product)

    def gram(self, matrix: Array, weights: Array | None) -> Array:
        """The weighted inner products of the columns. `weights` is a row."""
        return (matrix.mT if weights is None else matrix.mT * weights) @ matrix

    def less_outer(self, matrix: Array, left: Array, right: Array) -> Array:
        """`matrix - left.mT * right` for two rows."""
        return matrix - left.mT * right

    def less_product(self, matrix: Array, rows: Array, others: Array) -> Array:
        """`matrix - rows @ others`."""
        return matrix - self.times(rows, others)

    def svd(self, matrix: Array) -> tuple[Array, Array, Array]:
        """The thin U, Σ and V′. Ask `can_factor` first."""
        left, values, right = self.xp.linalg.svd(matrix, full_matrices=False)
        return left, values, right

    def triangular_factor(self, matrix: Array) -> Array:
        """R of the QR decomposition. Ask `can_factor` first.

        R of the rows so far stands in for them, so the solver only ever gets a block of rows. That
        bounds its workspace, and keeps it below the 2³¹ elements that it can index.
        """
        n_rows, width = matrix.shape[-2:]
        most = max(self.budget() // (self.itemsize * width), 2 * width)
        factor = self.qr_factor(matrix[..., : min(most, n_rows), :])
        for start in range(most, n_rows, most):
            block = matrix[..., start : min(start + most, n_rows), :]
            factor = self.qr_factor(self.xp.concat([factor, block], axis=-2))
        return factor

    def qr_factor(self, matrix: Array) -> Array:
        """R of one block. The standard has no way to ask for it without Q."""
        return self.xp.linalg.qr(matrix)[1]

    def solve(self, matrix: Array, right: Array) -> Array:
        """`inverse(matrix) @ right`, for a stack of small positive definite matrices."""
        # LAPACK's solver synchronises on CUDA, and is not on every device.
        return kernels.solve_by_elimination(self.xp, matrix, right, self.positions)

    def smallest(self, values: Array, count: int) -> Array:
        """Where the `count` smallest values of each row are, in any order."""
        return self.xp.argsort(values, axis=-1)[..., :count]

    def divide(self, rows: Array, lengths: Array, out: Array) -> None:
        """Write `rows / lengths` into `out`. Ask `may_overwrite` first."""
        out[...] = rows / lengths

    def rescale(self, scratch: Array, factor: Array) -> Array:
        """`scratch * factor`, in place if it may be. The factor must add no axis."""
        if not self.may_overwrite(scratch, factor):
            return scratch * factor
        scratch *= factor
        return scratch

    def all(self, flags: Array) -> bool:
        """Whether all flags are true. This waits for the device, and cannot be traced."""
        return bool(self.xp.all(flags))

    def any(self, flags: Array) -> bool:
        """Whether any flag is true. This waits for the device, and cannot be traced."""
        return bool(self.xp.any(flags))

    def row_sums(self, rows: Array) -> Array:
        return self.xp.sum(rows, axis=-1, keepdims=True)

    def column_sums(self, matrix: Array) -> Array:
        return self.xp.sum(matrix, axis=-2, keepdims=True)

    def column_squares(self, matrix: Array) -> Array:
        return self.xp.sum(matrix * matrix, axis=-2, keepdims=True)

    def total_square(self, matrix: Array) -> Array:
        """One number for each model: the sum of the squares of all entries."""
        return self.column_sums(self.row_products(matrix, matrix))

    def row_products(self, rows: Array, others: Array) -> Array:
        """A column: each row's inner product with its counterpart. `vecdot` breaks `vmap`."""
        return self.xp.sum(rows * others, axis=-1, keepdims=True)

    def top_eigenvector(self, symmetric: Array, may_read: bool = False) -> Array:
        """A row along the leading eigenvector of a positive semi-definite matrix."""
        # eigh synchronises on CUDA, is missing on MPS, and has NaN gradients at ties.
        may_stop = may_read and self.may_overwrite(symmetric)
        return kernels.top_eigenvector_by_squaring(self.xp, symmetric, self.eps, may_stop=may_stop)

    def left_singular_vector(self, matrix: Array, may_read: bool = False) -> Array:
        """A row, of any length, along the leading left singular vector."""
        if matrix.shape[-2] <= matrix.shape[-1]:
            return self.top_eigenvector(self.inner(matrix, matrix), may_read)
        return self.inner(self.top_eigenvector(self.gram(matrix, None), may_read), matrix)

    def sqrt(self, square: Array) -> Array:
        """The square root of one number for each model."""
        return self.xp.sqrt(square)

    def length(self, square: Array, floor: Array, otherwise: float = math.inf) -> Array:
        """The root, or infinity at or below the floor.

        Dividing by it normalises a vector or zeroes it, with finite gradients either way.
        """
        return self.xp.sqrt(above(self.xp, square, floor, otherwise))

    def norm(self, row: Array, floor: float) -> Array:
        """The length of a row, or infinity if that is at most the floor."""
        return self.length(self.inner(row, row), floor * floor)

    def steps(self, count: int, source: Array) -> Steps:
        """A loop of `count` steps, whose results have the batch axes and gradients of `source`.

        torch.compile unrolls it, since its nested regions give wrong gradients under Inductor.
        """
        return Steps(self, count, source, InPlaceStack if self.may_overwrite(source) else Stack)


def above(xp: Any, array: Array, floor: Array | float, otherwise: float) -> Array:
    """The array where it is above the floor, and `otherwise` elsewhere. NaN may go either way."""
    if isinstance(floor, float) and is_instance(array, "torch", "Tensor"):
        return sys.modules["torch"].threshold(array, floor, otherwise)  # One launch, not three.
    return xp.where(array > floor, array, otherwise)


def host_memory() -> float:
    import psutil  # Only very large jobs ask.

    return float(psutil.virtual_memory().total)


def is_instance(value: object, module: str, name: str) -> bool:
    """isinstance, without importing a library. Another thread may be half way through that."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))
