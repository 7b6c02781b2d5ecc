"""What the option `device` means: which library and device compute."""

from __future__ import annotations

import importlib
import logging
import re
from typing import Any

import array_api_compat

from .backend import Backend, is_instance
from .detect import backend_named

LOG = logging.getLogger("arraypls")
GPUS = ("cuda", "xpu", "mps")
"""The kinds of GPU, in the order in which `device="auto"` tries them."""


def computing_backend(device: Any, home: Backend) -> Backend:
    """The backend that `device` names, in the precision of `home`, which is that of the data."""
    if isinstance(device, str) and device == "auto":
        return _any_gpu(home)
    backend = _named(device, home)
    if home.itemsize == 8 and not backend.has_float64():
        raise ValueError(
            f"X is float64, which the device {str(device)!r} lacks. Cast X to float32, as with "
            'X.astype("float32"), or leave out device.'
        )
    return backend.in_precision_of(home)


def _any_gpu(home: Backend) -> Backend:
    if not home.on_host:  # The caller or JAX has already placed X.
        return home
    for kind in GPUS:
        try:
            backend = _gpu(kind, home)
        except LookupError as error:
            LOG.debug("%s", error)
            continue
        if home.itemsize == 4 or backend.has_float64():
            LOG.info('device="auto" computes with %s on %s.', backend.name, backend.device)
            return backend.in_precision_of(home)
    LOG.info('device="auto" found no GPU for %s, and computes where X is.', home.dtype)
    return home


def _named(device: Any, home: Backend) -> Backend:
    if is_instance(device, "cupy.cuda", "Device"):
        return backend_named("cupy", device)
    is_torch = is_instance(device, "torch", "device")
    name = str(device) if is_torch or isinstance(device, str) else ""
    if not re.fullmatch(rf"cpu|({'|'.join(GPUS)})(:\d+)?", name):
        raise ValueError(
            f'device={device!r:.80} is not known. Pass "cuda", "cuda:1", "mps", "xpu", "cpu" or '
            '"auto", a torch.device or a cupy.cuda.Device.'
        )
    if name == "cpu":
        return backend_named("torch" if is_torch or home.name == "torch" else "numpy", "cpu")
    try:
        return _gpu(name, home, only_torch=is_torch)
    except LookupError as error:
        raise ValueError(
            f"{error} Install a build of PyTorch for that device, or for CUDA the extra "
            "arraypls[cuda12] or arraypls[cuda13]. To use the CPU where there is no GPU, pass "
            'device="auto".'
        ) from None


def _gpu(name: str, home: Backend, *, only_torch: bool = False) -> Backend:
    """PyTorch is tried first, unless X is CuPy's. A `LookupError` says what each library lacks."""
    libraries = ["torch", "cupy"] if name.startswith("cuda") and not only_torch else ["torch"]
    if array_api_compat.is_cupy_namespace(home.xp):
        libraries.reverse()
    causes = []
    for library in libraries:
        try:
            return backend_named(importlib.import_module(library), name)
        except ImportError as error:
            cause = "is not installed" if error.name == library else f"fails to load ({error})"
        except (AssertionError, RuntimeError, ValueError) as error:
            cause = f"cannot use it ({str(error).strip().partition(chr(10))[0]:.120})"
        causes.append(f"{library} {cause}")
    raise LookupError(f"There is no device {name!r}: {', and '.join(causes)}.")
