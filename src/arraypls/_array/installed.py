"""Which libraries and devices work on this machine."""

from __future__ import annotations

import importlib

from .backend import Backend
from .detect import backend_named


def _try_numpy() -> list[Backend]:
    return [backend_named("numpy")]


def _try_torch() -> list[Backend]:
    torch = importlib.import_module("torch")
    present = {
        "cpu": True,
        "cuda": torch.cuda.is_available(),
        "xpu": torch.xpu.is_available(),
        "mps": torch.backends.mps.is_available(),
    }
    return [backend_named(torch, device) for device, is_present in present.items() if is_present]


def _try_cupy() -> list[Backend]:
    # Importing CuPy succeeds without a driver.
    if not importlib.import_module("cupy").is_available():
        raise RuntimeError("no CUDA driver or device")
    return [backend_named("cupy")]


def _try_jax() -> list[Backend]:
    return [backend_named(importlib.import_module("jax.numpy"))]


KNOWN_LIBRARIES = {"numpy": _try_numpy, "torch": _try_torch, "cupy": _try_cupy, "jax": _try_jax}
"""For each library, a function that gives its backends on this machine or raises."""
