"""Telling what an object is, and finding the backend of an array or a library."""

from __future__ import annotations

import importlib
import re
import sys
from typing import Any

import array_api_compat
import numpy as np

from . import cupy, jax
from .backend import Backend, HostArray, is_instance
from .dask import is_chunked
from .kernels import Array
from .numpy import backend_for
from .torch import TorchBackend

LONGEST_RANGE = 2**27
"""A range costs its caller nothing, but this many numbers take a GiB."""


def is_array(value: object) -> bool:
    # array-api-compat's own test fails while another thread imports one of the libraries.
    return (
        type(value) is np.ndarray
        or is_instance(value, "torch", "Tensor")
        or hasattr(type(value), "__array_namespace__")
        or is_instance(value, "cupy", "ndarray")
        or is_instance(value, "jax", "Array")
        or is_chunked(value)
    )


def is_sparse(value: Any) -> bool:
    if is_instance(value, "torch", "Tensor"):
        return bool(value.layout != sys.modules["torch"].strided)
    return hasattr(type(value), "todense") or is_instance(
        value, "arraypls._array.sparse", "SparseMatrix"
    )


def is_device(value: object) -> bool:
    """Whether this names a device as PyTorch does."""
    if isinstance(value, str):
        return re.fullmatch(r"(cpu|cuda|gpu|tpu|mps|xpu|meta)(:\d+)?", value) is not None
    return is_instance(value, "torch", "device")


def backend_of(array: Array) -> Backend:
    """The library and device of an array, and the dtype in which to compute on it."""
    if isinstance(array, (np.ndarray, np.generic)):
        return backend_for(array.dtype)
    if is_instance(array, "torch", "Tensor"):
        from array_api_compat import torch as xp

        return TorchBackend(xp, array.device, array.dtype)
    xp = array_api_compat.array_namespace(array)
    kind = Backend
    if array_api_compat.is_cupy_namespace(xp):
        kind = cupy.CuPyBackend
    elif array_api_compat.is_jax_namespace(xp):
        kind = jax.JaxBackend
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
        with cupy.device_named(device):
            return backend_of(xp.zeros(1))
    if array_api_compat.is_jax_namespace(xp) and isinstance(device, str):
        device = jax.device_named(device)
    return backend_of(xp.zeros(1, dtype=xp.int32, device=device))  # Every device has int32.


def to_host(array: Any) -> HostArray:
    """NumPy values of any array or sequence, for the few jobs that are the host's by nature."""
    if is_array(array) and not is_chunked(array):
        return backend_of(array).to_host(array)
    if isinstance(array, range):
        if array[LONGEST_RANGE:]:
            raise ValueError(f"{array} is too long to hold in memory. Pass a shorter range.")
        return np.arange(array.start, array.stop, array.step)
    return np.asarray(array)
