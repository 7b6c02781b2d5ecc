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


def _torch_settings() -> list[Any]:
    """The settings of each kind of device, which PyTorch has had since 2.9."""
    backends = sys.modules["torch"].backends
    if not hasattr(backends, "fp32_precision"):
        return []
    return [backends.cuda.matmul, backends.mkldnn.matmul]


def _is_reduced_on_xpu() -> bool:
    """Intel's GPUs follow a flag of their own. It is None in a build without them."""
    return bool(getattr(sys.modules["torch"].backends.mkldnn, "allow_tf32", None))


def is_reduced_in_torch() -> bool:
    if _is_reduced_on_xpu():
        return True
    if settings := _torch_settings():
        return any(setting.fp32_precision not in ("ieee", "none") for setting in settings)
    return bool(sys.modules["torch"].get_float32_matmul_precision() != "highest")


def _switch_torch() -> Restore:
    if not is_reduced_in_torch():
        return None
    torch, settings, on_xpu = sys.modules["torch"], _torch_settings(), _is_reduced_on_xpu()
    values = [setting.fp32_precision for setting in settings]
    # PyTorch's older getters raise if the newer settings disagree with the older level. So the
    # level is read once those are at full precision, and then changed along with them.
    for setting in settings:
        setting.fp32_precision = "ieee"
    level = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    if on_xpu:
        torch.backends.mkldnn.allow_tf32 = False

    def restore() -> None:
        if on_xpu:
            torch.backends.mkldnn.allow_tf32 = True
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
