"""Switching off a library's reduced precision for float32 products, such as TF32, while we compute.

TF32 keeps 10 of a factor's 23 bits, which can leave no digit of a coefficient right.
"""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

Restore: TypeAlias = Callable[[], None] | None


class FullPrecision:
    """The setting is the whole process's: the first thread to enter changes it, and the last to
    leave restores it. Meanwhile other threads' products are merely more precise."""

    def __init__(self, switch: Callable[[], Restore]) -> None:
        self._switch, self._lock, self._users = switch, threading.Lock(), 0
        self._restore: Restore = None

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._restore = self._restore or self._switch()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._restore is not None and not self._users:
                    self._restore()
                    self._restore = None


def reduced_in_torch() -> list[tuple[Any, str]]:
    """Those of PyTorch's settings that reduce the precision, each with its value."""
    torch = sys.modules["torch"]
    if not hasattr(torch.backends, "fp32_precision"):  # Before PyTorch 2.9.
        level = torch.get_float32_matmul_precision()
        return [] if level == "highest" else [(None, level)]
    settings = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)
    return [(s, s.fp32_precision) for s in settings if s.fp32_precision not in ("ieee", "none")]


def _switch_torch() -> Restore:
    if not (reduced := reduced_in_torch()):
        return None
    torch = sys.modules["torch"]
    settings = (
        [] if reduced[0][0] is None else [torch.backends.cuda.matmul, torch.backends.mkldnn.matmul]
    )
    values = [setting.fp32_precision for setting in settings]
    # PyTorch's older getter raises once the newer settings disagree with it. So where the program
    # has used the older setter, so do we.
    try:
        level = torch.get_float32_matmul_precision()
    except RuntimeError:
        level = "highest"
    if level != "highest":
        torch.set_float32_matmul_precision("highest")
    for setting in settings:
        setting.fp32_precision = "ieee"

    def restore() -> None:
        if level != "highest":
            torch.set_float32_matmul_precision(level)
        for setting, value in zip(settings, values, strict=True):
            setting.fp32_precision = "none"  # It may have inherited its value, and should again.
            if setting.fp32_precision != value:
                setting.fp32_precision = value

    return restore


def _switch_cupy() -> Restore:
    cupy = sys.modules["cupy"]
    linalg = cupy._core._routines_linalg  # CUPY_TF32 is read once, and this is all that changes it.
    kind = linalg.get_compute_type(cupy.float32)
    if kind in (linalg.COMPUTE_TYPE_DEFAULT, linalg.COMPUTE_TYPE_PEDANTIC):
        return None
    linalg.set_compute_type(cupy.float32, linalg.COMPUTE_TYPE_DEFAULT)
    return lambda: linalg.set_compute_type(cupy.float32, kind)


in_torch, in_cupy = FullPrecision(_switch_torch), FullPrecision(_switch_cupy)
