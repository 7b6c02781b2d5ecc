"""PyTorch. The library is imported only once the program has passed one of its arrays."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from . import precision
from .backend import Backend, HostArray
from .kernels import Array

LARGE_MATRIX, SHORTEST_SIDE = 2**20, 128
"""The elements and sides from which cutting a product into blocks is worth the extra calls."""


class TorchBackend(Backend):
    def __init__(self, xp: Any, device: Any, dtype: Any = None) -> None:
        self.torch = sys.modules["torch"]
        super().__init__(xp, self.torch.device(device), dtype)
        self.is_compiling = self.torch.compiler.is_compiling()
        self.on_host = self.device.type == "cpu" and not self.is_compiling

    def floating(self, dtype: Any) -> Any:
        if dtype is None or not dtype.is_floating_point:
            dtype = self.torch.get_default_dtype()
        return dtype if dtype == self.torch.float64 and self.has_float64() else self.torch.float32

    def has_float64(self) -> bool:
        if self.device.type == "xpu":
            return bool(self.torch.xpu.get_device_properties(self.device).has_fp64)
        return bool(self.device.type != "mps")

    def index_dtype(self) -> Any:
        return self.torch.int64

    def active(self) -> AbstractContextManager[Any]:
        torch, kind = self.torch, self.device.type
        no_autocast: AbstractContextManager[Any] = contextlib.nullcontext()
        if kind != "meta" and torch.is_autocast_enabled(kind):
            no_autocast = torch.autocast(kind, enabled=False)
        return no_autocast if self.is_compiling else _in_full_precision(no_autocast)

    def _multiplies_in_float64(self) -> bool:
        """A compiled graph cannot switch TF32 off, but that setting leaves float64 alone."""
        if not self.is_compiling or self.itemsize == 8:
            return False
        from .torch_compiled import has_tf32_on

        return bool(has_tf32_on()) and self.has_float64()

    def take(self, array: Array, places: Array, axis: int) -> Array:
        # array-api-compat first looks for negative places, in three more launches.
        return array.index_select(axis, places)

    def adopted(self, array: Array) -> Array:
        if str(array.dtype) not in ("torch.uint16", "torch.uint32", "torch.uint64"):
            return array
        # PyTorch has few operations for these. As int64, values from 2⁶³ on would wrap.
        signed = array.long()
        may_wrap = array.element_size() == 8 and (not self.is_readable(array) or (signed < 0).any())
        return self.cast(array) if may_wrap else signed

    def to_host(self, array: Array) -> HostArray:
        if array.dtype == self.torch.bfloat16:
            array = array.float()
        # Under torch.func.grad a tensor has values but no storage for NumPy to look at.
        if self.torch._C._functorch.is_functorch_wrapped_tensor(array):
            return np.array(array.tolist())
        return np.asarray(array.detach().cpu().numpy())

    def budget(self) -> int:
        # An operator costs more to call than NumPy's, and is spread over threads.
        return super().budget() * (2 if self.on_host else 1)

    def memory(self) -> float:
        kind = None if self.is_compiling else self.device.type
        if kind in ("cuda", "xpu"):
            return float(getattr(self.torch, kind).get_device_properties(self.device).total_memory)
        if kind == "mps":
            return float(self.torch.mps.recommended_max_memory())
        return super().memory()

    def is_readable(self, array: Array) -> bool:
        if self.is_compiling or array.is_meta:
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
        return not self.is_compiling and not any(
            array.requires_grad
            or self.torch._C._functorch.is_functorch_wrapped_tensor(array)
            or self.torch.autograd.forward_ad.unpack_dual(array).tangent is not None
            for array in arrays
        )

    def can_factor(self, *arrays: Array) -> bool:
        return self.device.type != "mps" and self.may_overwrite(*arrays)

    def times(self, rows: Array, matrix: Array) -> Array:
        if self.is_compiling and _is_stack_of_vectors(rows, matrix):
            return (rows.transpose(-2, -1) * matrix).sum(-2, keepdim=True)
        if self._multiplies_in_float64():
            return super().times(rows.double(), matrix.double()).float()
        if not self._is_one_long_product(rows, matrix):
            return super().times(rows, matrix)
        blocks, end = self._blocks(matrix)
        product = (rows[:, :end].reshape(len(blocks), 1, -1) @ blocks).sum(0)
        return product if end == len(matrix) else product.addmm(rows[:, end:], matrix[end:])

    def inner(self, rows: Array, others: Array) -> Array:
        if self.is_compiling and _is_stack_of_vectors(rows, others):
            return (rows * others).sum(-1).unsqueeze(-2)
        if self._multiplies_in_float64():
            return super().inner(rows.double(), others.double()).float()
        if not self._is_one_long_product(rows, others):
            return super().inner(rows, others)
        blocks, end = self._blocks(others)
        product = (rows.expand(len(blocks), 1, -1) @ blocks.mT).reshape(1, end)
        if end == len(others):
            return product
        return self.torch.cat([product, rows @ others[end:].mT], dim=1)

    def gram(self, matrix: Array, weights: Array | None) -> Array:
        if self._multiplies_in_float64():
            return super().gram(matrix.double(), weights).float()
        return super().gram(matrix, weights)

    def _is_one_long_product(self, rows: Array, matrix: Array) -> bool:
        """MKL may give one row times a matrix to a single thread, but shares out a stack."""
        return bool(
            self.on_host
            and rows.ndim == matrix.ndim == 2
            and matrix.numel() >= LARGE_MATRIX
            and len(rows) == 1
            and 1 < self.torch.get_num_threads() <= SHORTEST_SIDE <= min(matrix.shape)
        )

    def _blocks(self, matrix: Array) -> tuple[Array, int]:
        """A view of as many rows for each thread, and the number of rows that it covers."""
        threads = self.torch.get_num_threads()
        end = len(matrix) - len(matrix) % threads
        return matrix[:end].unflatten(0, (threads, -1)), end

    def divide(self, rows: Array, lengths: Array, out: Array) -> None:
        self.torch.div(rows, lengths, out=out)

    def norm(self, row: Array, floor: float) -> Array:
        if self.is_compiling or row.requires_grad:  # At 0, vector_norm has no second derivative.
            return super().norm(row, floor)
        length = self.torch.linalg.vector_norm(row, dim=-1, keepdim=True)
        return self.torch.threshold(length, floor, math.inf)

    def top_eigenvector(self, symmetric: Array, may_read: bool = False) -> Array:
        if self.on_host and symmetric.ndim == 2 and self.may_overwrite(symmetric):
            with contextlib.suppress(self.torch.linalg.LinAlgError):  # For NaN in the data.
                return self.torch.linalg.eigh(symmetric)[1][:, -1:].mT
        if self._multiplies_in_float64():
            return super().top_eigenvector(symmetric.double()).float()
        return super().top_eigenvector(symmetric, may_read)

    def svd(self, matrix: Array) -> tuple[Array, Array, Array]:
        # CUDA's default is Jacobi's method, which may fail on an ill-conditioned matrix.
        driver = "gesvd" if self.device.type == "cuda" else None
        left, values, right = self.torch.linalg.svd(matrix, full_matrices=False, driver=driver)
        return left, values, right

    def qr_factor(self, matrix: Array) -> Array:
        return self.torch.linalg.qr(matrix, mode="r")[1]

    def solve(self, matrix: Array, right: Array) -> Array:
        if not self.on_host:
            return super().solve(matrix, right)
        return self.torch.linalg.solve_ex(matrix, right)[0]

    def smallest(self, values: Array, count: int) -> Array:
        return self.torch.topk(values, count, largest=False, sorted=False).indices

    def less_outer(self, matrix: Array, left: Array, right: Array) -> Array:
        return self.torch.addcmul(matrix, left.mT, right, value=-1)

    def less_product(self, matrix: Array, rows: Array, others: Array) -> Array:
        if rows.shape[-1] == 1:
            return self.less_outer(matrix, rows.mT, others)
        return super().less_product(matrix, rows, others)


@contextlib.contextmanager
def _in_full_precision(no_autocast: AbstractContextManager[Any]) -> Iterator[None]:
    with no_autocast, precision.in_torch():
        yield


def _is_stack_of_vectors(rows: Array, matrix: Array) -> bool:
    """One row for each matrix. Written as sums, such products are fused with their neighbours."""
    return bool(rows.ndim > 2 and rows.shape[-2] == 1 and rows.shape[:-2] == matrix.shape[:-2])
