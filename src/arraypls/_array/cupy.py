"""CuPy. The library is imported only once the program has passed one of its arrays."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Iterator
from typing import Any

import array_api_compat
import numpy as np

from . import precision
from .backend import Backend, HostArray
from .kernels import Array
from .steps import ContiguousStack, InPlaceStack, Steps


class CuPyBackend(Backend):
    def default_float(self) -> Any:
        return self.xp.float64

    def has_float64(self) -> bool:
        return True

    def index_dtype(self) -> Any:
        return self.xp.int64

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        # array-api-compat ignores `device=` for CuPy: new arrays go to the current device.
        with sys.modules["cupy"].cuda.Device(self.device.id), precision.in_cupy():
            yield

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(array.get())

    def moved(self, array: Array) -> Array:
        return self.cast(array_api_compat.to_device(array, self.device))

    def memory(self) -> float:
        return float(self.device.mem_info[1])

    def may_overwrite(self, *arrays: Array) -> bool:
        return True

    def qr_factor(self, matrix: Array) -> Array:
        return sys.modules["cupy"].linalg.qr(matrix, mode="r")

    def smallest(self, values: Array, count: int) -> Array:
        return sys.modules["cupy"].argpartition(values, count - 1, axis=-1)[..., :count]

    def steps(self, count: int, source: Array) -> Steps:
        # CuPy copies an operand of a batched product unless it is contiguous.
        return Steps(self, count, source, ContiguousStack if source.ndim > 2 else InPlaceStack)


def device_named(device: Any) -> Any:
    """A device from its number, itself, or a name such as "cuda:1". None is the current one."""
    cuda = sys.modules["cupy"].cuda
    number, count = getattr(device, "id", device), cuda.runtime.getDeviceCount()
    if match := re.fullmatch(r"cuda(?::(\d+))?", str(number)):
        number = match[1] and int(match[1])
    if number is not None and number not in range(count):
        raise ValueError(
            f"CuPy has no device {device!r}: its {count} GPUs are numbered from 0. Pass one as "
            'device=0, or take the model to the host with model.to("numpy").'
        )
    return cuda.Device(number)
