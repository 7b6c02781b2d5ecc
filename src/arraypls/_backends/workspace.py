"""Memory that the chunks of one job on a CPU use in turn.

An allocator hands large freed arrays back to the system, and each page of a new one then faults.
That can take a quarter of a chunk's time.
"""

from __future__ import annotations

import contextlib
import math
import threading
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

SMALL = 2**16
"""Bytes below which the allocator keeps freed memory itself."""
ALIGNMENT = 64


class Workspace(threading.local):
    """Each thread's block, cut up like a stack: a piece is free once no array views it."""

    def __init__(self) -> None:
        self.block = memoryview(b"")
        self.pieces: list[tuple[weakref.ref[Any], int]] = []
        """A reference to each piece, and where it ends."""
        self.needed = 0

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Any:
        while self.pieces and self.pieces[-1][0]() is None:
            self.pieces.pop()
        start, count = self.pieces[-1][1] if self.pieces else 0, math.prod(shape)
        end = start + -(-count * np.dtype(dtype).itemsize // ALIGNMENT) * ALIGNMENT
        # What does not fit is an ordinary array, and the next chunk gets a larger block.
        self.needed = max(self.needed, end)
        if not self.pieces and self.needed > len(self.block):
            del self.block  # Before its replacement is made.
            self.block = np.empty(self.needed, np.uint8).data
        fits = end <= len(self.block)
        piece = np.frombuffer(self.block, dtype, count, start) if fits else np.empty(count, dtype)
        self.pieces.append((weakref.ref(piece), end))
        return piece.reshape(shape)


_current: ContextVar[Workspace | None] = ContextVar("workspace", default=None)


@contextlib.contextmanager
def shared_by_chunks() -> Iterator[None]:
    """Inside, `empty` reuses memory. What is to be kept should be copied, or it pins the block."""
    token = _current.set(_current.get() or Workspace())
    try:
        yield
    finally:
        _current.reset(token)


def empty(shape: tuple[int, ...], dtype: Any) -> Any:
    """A NumPy array in the work space, or None if there is none or the array is small."""
    space = _current.get()
    if space is None or math.prod(shape) * np.dtype(dtype).itemsize < SMALL:
        return None
    return space.empty(shape, dtype)
