"""What differs between array libraries. No other module of the core knows one by name.

`Backend` is the plain Array API. A subclass overrides only what its library does differently, or
can do much faster; none holds any PLS.
"""

from __future__ import annotations

import contextlib
import importlib
import math
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import array_api_compat
import numpy as np

from . import linalg
from .linalg import Array

HostArray: TypeAlias = np.ndarray[Any, np.dtype[Any]]

MIB = 2**20
DEVICE_BUDGET = 1024 * MIB
"""Working memory of one chunk of models on an accelerator, which wants few, large launches."""
CACHE_BUDGET = 16 * MIB
"""Working memory of one chunk on a CPU, which wants it to stay in the cache."""


class Backend:
    """One array library, device and floating dtype."""

    on_host = False
    """Whether values are free to read and float64 is about as fast as float32."""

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

    def widest(self) -> Backend:
        """This backend in float64, where the device has it."""
        if self.itemsize == 8 or not self.has_float64():
            return self
        return type(self)(self.xp, self.device, self.xp.float64)

    def unbatched(self) -> Backend:
        """This backend, given that every array will be a plain matrix."""
        return self

    def active(self) -> AbstractContextManager[Any]:
        """The context that all computing needs."""
        # Bad values are found once, from the results, and reported with their position.
        return np.errstate(all="ignore")

    def cast(self, array: Array) -> Array:
        return array if array.dtype == self.dtype else self.xp.astype(array, self.dtype)

    def full(self, shape: tuple[int, ...], value: float) -> Array:
        return self.xp.full(shape, value, dtype=self.dtype, device=self.device)

    def positions(self, count: int) -> Array:
        """0, 1, ... in the floating dtype."""
        return self.xp.arange(count, dtype=self.dtype, device=self.device)

    def identity(self, size: int) -> Array:
        # For PyTorch, array-api-compat's eye writes in place, of which torch.compile warns.
        positions = self.positions(size)
        return self.cast(positions[:, None] == positions)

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

    def frozen(self, array: Array) -> Array:
        """The array, made read-only if the library can."""
        return array

    # Resources

    def budget(self) -> int:
        """Bytes of working memory for one chunk."""
        return DEVICE_BUDGET

    def memory(self) -> float:
        """Bytes that the device holds, or infinity if that is unknown."""
        return _host_memory() if self.on_host else math.inf

    def has_idle_cores(self) -> bool:
        """Whether chunks gain from running side by side."""
        return False

    def is_readable(self, array: Array) -> bool:
        """Whether the array has values, unlike the placeholders of a compiler."""
        return True

    def is_dense(self, array: Array) -> bool:
        """Whether products can read the array where it lies, on the host."""
        return False

    def may_overwrite(self, *arrays: Array) -> bool:
        """Whether a scratch array computed from these may be written in place."""
        return False

    # Kernels

    def times(self, rows: Array, matrix: Array) -> Array:
        """`rows @ matrix`, without copying a matrix that several models share."""
        return linalg.shared_product(self.xp, rows, matrix, linalg.product)

    def inner(self, rows: Array, others: Array) -> Array:
        """`rows @ others.mT`: each row's inner product with each of the others."""
        return linalg.shared_product(self.xp, rows, others, linalg.inner_product)

    def gram(self, matrix: Array, weights: Array | None) -> Array:
        """The weighted inner products of the columns. `weights` is a row."""
        return (matrix.mT if weights is None else matrix.mT * weights) @ matrix

    def less_outer(self, scratch: Array, left: Array, right: Array) -> Array:
        """`scratch - left.mT * right` for two rows. The matrix may be overwritten."""
        return scratch - left.mT * right

    def column_squares(self, matrix: Array) -> Array:
        return self.xp.sum(matrix * matrix, axis=-2, keepdims=True)

    def row_products(self, rows: Array, others: Array) -> Array:
        """A column: each row's inner product with its counterpart. `vecdot` breaks `vmap`."""
        return self.xp.sum(rows * others, axis=-1, keepdims=True)

    def top_eigenvector(self, symmetric: Array) -> Array:
        """A row along the leading eigenvector of a positive semi-definite matrix."""
        # eigh synchronises on CUDA, is missing on MPS, and has NaN gradients at ties.
        return linalg.top_eigenvector_by_squaring(self.xp, symmetric, self.device, self.eps)

    def divisor(self) -> Callable[[Array, Array], Array]:
        """A function of (square, floor): the root, or infinity at or below the floor.

        Dividing by it normalises a vector or zeroes it, with finite gradients either way.
        """
        xp, infinity = self.xp, self.full((), math.inf)
        return lambda square, floor: xp.sqrt(xp.where(square > floor, square, infinity))

    def push(self, rows: Array | None, row: Array, index: int, capacity: int) -> Array:
        """`rows` with `row` as number `index`. Zero rows may follow, up to `capacity`."""
        return row if rows is None else self.xp.concat([rows, row], axis=-2)


class NumPyBackend(Backend):
    on_host = True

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

    def budget(self) -> int:
        return CACHE_BUDGET

    def has_idle_cores(self) -> bool:
        # Beside BLAS's own threads, more threads only slow each other down.
        limits = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
        return any(os.environ.get(name) == "1" for name in limits)

    def is_dense(self, array: Array) -> bool:
        return bool(array.flags.forc and array.flags.aligned)

    def may_overwrite(self, *arrays: Array) -> bool:
        return True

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

    def less_outer(self, scratch: Array, left: Array, right: Array) -> Array:
        scratch -= np.einsum("...ki,...kj->...ij", left, right)
        return scratch

    def column_squares(self, matrix: Array) -> Array:
        return np.einsum("...ij,...ij->...j", matrix, matrix)[..., None, :]

    def row_products(self, rows: Array, others: Array) -> Array:
        return np.vecdot(rows, others)[..., None]

    def top_eigenvector(self, symmetric: Array) -> Array:
        if symmetric.shape[-1] <= 8 and symmetric.size >= 32 * symmetric.shape[-1] ** 2:
            return self._top_eigenvectors_of_many(symmetric)
        try:
            return np.linalg.eigh(symmetric)[1][..., -1:].mT
        except np.linalg.LinAlgError:  # Only NaN in the data does this.
            return np.full_like(symmetric[..., :1, :], np.nan)

    def _top_eigenvectors_of_many(self, symmetric: Array) -> Array:
        """Repeated squaring with the batch as the inner loop, which beats a LAPACK call each."""
        size = symmetric.shape[-1]
        power = symmetric.reshape(-1, size, size).transpose(1, 2, 0).copy()
        power /= np.maximum(np.abs(power).max(axis=(0, 1)), np.finfo(power.dtype).tiny)
        for _ in range(linalg.squaring_rounds(self.eps)):
            for _ in range(3):
                power = np.einsum("ijb,jkb->ikb", power, power)
            power /= np.maximum(power.trace(), np.finfo(power.dtype).tiny)
            # With trace 1, the squares sum to 1 less twice the rivals' share, or to 0 for zeros.
            purity = np.einsum("ijb,ijb->b", power, power)
            if not (purity * (1 - purity) > math.sqrt(self.eps)).any():
                break
        rows = power[power.diagonal().argmax(axis=1), :, np.arange(power.shape[-1])]
        rows = np.einsum("bi,ijb->bj", rows, power)  # Squares the rivals' share once more.
        return rows.reshape(*symmetric.shape[:-2], 1, size)

    def push(self, rows: Array | None, row: Array, index: int, capacity: int) -> Array:
        # With the rows outermost in memory, each write is one run and the stack stays compact.
        store = (
            np.empty((capacity, *row.shape[:-2], row.shape[-1]), row.dtype)
            if rows is None
            else rows.base
        )
        store[index] = row[..., 0, :]
        return store[: index + 1].transpose(*range(1, row.ndim - 1), 0, row.ndim - 1)


class _NumPyMatrices(NumPyBackend):
    """NumPy without batch axes, where the cost of a call outweighs its arithmetic."""

    times = staticmethod(np.ndarray.dot)  # type: ignore[assignment]

    def inner(self, rows: Array, others: Array) -> Array:
        return rows.dot(others.T)

    def push(self, rows: Array | None, row: Array, index: int, capacity: int) -> Array:
        store = np.empty((capacity, row.shape[1]), row.dtype) if rows is None else rows.base
        store[index] = row
        return store[: index + 1]

    def divisor(self) -> Callable[[Array, Array], Array]:
        def root(square: Array, floor: Array) -> float:
            value = square.item()
            return math.sqrt(value) if value > floor.item() else math.inf

        return root


class TorchBackend(Backend):
    def __init__(self, xp: Any, device: Any, dtype: Any = None) -> None:
        self.torch = sys.modules["torch"]
        super().__init__(xp, self.torch.device(device), dtype)
        self.on_host = self.device.type == "cpu" and not self.torch.compiler.is_compiling()

    def floating(self, dtype: Any) -> Any:
        if dtype is None or not dtype.is_floating_point:
            dtype = self.torch.get_default_dtype()
        return dtype if dtype == self.torch.float64 else self.torch.float32

    def has_float64(self) -> bool:
        return bool(self.device.type != "mps")

    def index_dtype(self) -> Any:
        return self.torch.int64

    def active(self) -> AbstractContextManager[Any]:
        torch, kind = self.torch, self.device.type
        if kind != "meta" and torch.is_autocast_enabled(kind):
            full_precision: AbstractContextManager[Any] = torch.autocast(kind, enabled=False)
            return full_precision
        return contextlib.nullcontext()

    def to_host(self, array: Array) -> HostArray:
        if array.dtype == self.torch.bfloat16:
            array = array.float()
        # Under torch.func.grad a tensor has values but no storage for NumPy to look at.
        if self.torch._C._functorch.is_functorch_wrapped_tensor(array):
            return np.array(array.tolist())
        return np.asarray(array.detach().cpu().numpy())

    def budget(self) -> int:
        # An operator costs more to call than NumPy's, and is spread over threads.
        return 3 * CACHE_BUDGET if self.on_host else DEVICE_BUDGET

    def memory(self) -> float:
        if self.device.type == "cuda" and not self.torch.compiler.is_compiling():
            return float(self.torch.cuda.get_device_properties(self.device).total_memory)
        return super().memory()

    def is_readable(self, array: Array) -> bool:
        if self.torch.compiler.is_compiling() or array.is_meta:
            return False
        functorch = self.torch._C._functorch
        while functorch.is_functorch_wrapped_tensor(array):
            if functorch.is_batchedtensor(array):
                return False
            array = functorch.get_unwrapped(array)
        return True

    def is_dense(self, array: Array) -> bool:
        return self.on_host and bool(array.is_contiguous() or array.mT.is_contiguous())

    def may_overwrite(self, *arrays: Array) -> bool:
        return not self.torch.compiler.is_compiling() and not any(
            array.requires_grad or self.torch._C._functorch.is_functorch_wrapped_tensor(array)
            for array in arrays
        )


class CuPyBackend(Backend):
    def default_float(self) -> Any:
        return self.xp.float64

    def has_float64(self) -> bool:
        return True

    def index_dtype(self) -> Any:
        return self.xp.int64

    def active(self) -> AbstractContextManager[Any]:
        # array-api-compat ignores `device=` for CuPy: new arrays go to the current device.
        current: AbstractContextManager[Any] = sys.modules["cupy"].cuda.Device(self.device.id)
        return current

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(array.get())

    def moved(self, array: Array) -> Array:
        return self.cast(array_api_compat.to_device(array, self.device))

    def memory(self) -> float:
        return float(self.device.mem_info[1])

    def may_overwrite(self, *arrays: Array) -> bool:
        return True


class JaxBackend(Backend):
    def active(self) -> AbstractContextManager[Any]:
        # By default, JAX multiplies float32 in lower precision on accelerators.
        precise: AbstractContextManager[Any] = sys.modules["jax"].default_matmul_precision(
            "highest"
        )
        return precise

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(sys.modules["jax"].lax.stop_gradient(array))

    def is_readable(self, array: Array) -> bool:
        jax = sys.modules["jax"]
        return not isinstance(jax.lax.stop_gradient(array), jax.core.Tracer)

    def memory(self) -> float:
        return _host_memory() if getattr(self.device, "platform", "") == "cpu" else math.inf

    def push(self, rows: Array | None, row: Array, index: int, capacity: int) -> Array:
        # JAX compiles each operation once per shape, so the shape must not grow.
        if rows is None:
            rows = self.full((*row.shape[:-2], capacity, row.shape[-1]), 0.0)
        return sys.modules["jax"].lax.dynamic_update_slice_in_dim(rows, row, index, -2)


_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def _host_memory() -> float:
    try:
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        return math.inf


def _is_instance(value: object, module: str, name: str) -> bool:
    """isinstance, without importing a library that the program has not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_array(value: object) -> bool:
    if type(value) is np.ndarray or _is_instance(value, "torch", "Tensor"):
        return True
    if type(value) in (int, float, list):  # torch.compile warns of the cache in the check below.
        return False
    return bool(array_api_compat.is_array_api_obj(value))


def is_sparse(value: Any) -> bool:
    if _is_instance(value, "torch", "Tensor"):
        return bool(value.layout != sys.modules["torch"].strided)
    return hasattr(type(value), "todense")


def is_chunked(value: object) -> bool:
    """Whether this is a Dask array."""
    return _is_instance(value, "dask.array", "Array")


def map_row_blocks(matrix: Any, compute: Callable[[Array], Array], columns: int | None) -> Any:
    """Lazily map a Dask matrix's whole rows to so many columns, or for None to a vector."""
    matrix, meta = matrix.rechunk({1: -1}), compute(matrix._meta.reshape(0, matrix.shape[1]))
    if columns is None:
        return matrix.map_blocks(compute, drop_axis=1, meta=meta)
    return matrix.map_blocks(compute, chunks=(matrix.chunks[0], (columns,)), meta=meta)


def backend_of(array: Array) -> Backend:
    """The library and device of an array, and the dtype in which to compute on it."""
    if isinstance(array, (np.ndarray, np.generic)):
        return NumPyBackend(np, "cpu", array.dtype)
    if _is_instance(array, "torch", "Tensor"):
        from array_api_compat import torch as xp

        return TorchBackend(xp, array.device, array.dtype)
    xp = array_api_compat.array_namespace(array)
    kind = Backend
    if array_api_compat.is_cupy_namespace(xp):
        kind = CuPyBackend
    elif array_api_compat.is_jax_namespace(xp):
        kind = JaxBackend
    return kind(xp, array_api_compat.device(array), array.dtype)


def backend_named(library: Any, device: Any = None) -> Backend:
    """The backend for a module or its name, on `device` or else the library's default."""
    name = library if isinstance(library, str) else getattr(library, "__name__", repr(library))
    try:
        xp = importlib.import_module("jax.numpy" if name == "jax" else name)
        xp = array_api_compat.array_namespace(xp.asarray(0, dtype=xp.int32))
    except (ImportError, AttributeError, TypeError) as error:
        raise ValueError(
            f"xp={name!r} is not an installed array library ({error}). Pass a module such as "
            "numpy, torch or cupy, and give a device or dtype as device= or dtype=."
        ) from error
    if array_api_compat.is_numpy_namespace(xp) and device not in (None, "cpu"):
        raise ValueError(f"NumPy has no device {device!r}. Pass xp=torch or xp=cupy as well.")
    if array_api_compat.is_cupy_namespace(xp):
        with sys.modules["cupy"].cuda.Device(getattr(device, "id", device)):
            return backend_of(xp.zeros(1))
    return backend_of(xp.zeros(1, device=device))


def to_host(array: Any) -> HostArray:
    """NumPy values of any array or sequence, for the few jobs that are the host's by nature."""
    if is_array(array) and not is_chunked(array):
        return backend_of(array).to_host(array)
    return np.asarray(array)


def _try_numpy() -> list[Backend]:
    return [backend_named("numpy")]


def _try_torch() -> list[Backend]:
    torch = importlib.import_module("torch")
    present = {
        "cpu": True,
        "cuda": torch.cuda.is_available(),
        "mps": torch.backends.mps.is_available(),
    }
    return [backend_named(torch, device) for device, found in present.items() if found]


def _try_cupy() -> list[Backend]:
    # Importing CuPy succeeds without a driver.
    if not importlib.import_module("cupy").is_available():
        raise RuntimeError("no CUDA driver or device")
    return [backend_named("cupy")]


def _try_jax() -> list[Backend]:
    return [backend_named(importlib.import_module("jax.numpy"))]


KNOWN_LIBRARIES = {"numpy": _try_numpy, "torch": _try_torch, "cupy": _try_cupy, "jax": _try_jax}
"""For each library, a function that gives its backends on this machine or raises."""
