"""Repeating a step that adds a row to some matrices, the stacks: what a backend makes of a loop.

A stack is (..., rows, width). The step's number k is an integer, or an array under a compiler.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from .kernels import Array

if TYPE_CHECKING:
    from .base import Backend

State = TypeVar("State")


class Stacks:
    """A Python loop, in which a stack grows by concatenation, so that gradients can pass."""

    def __init__(self, backend: Backend, count: int) -> None:
        self.backend, self.count, self.identity = backend, count, backend.identity(count)

    def repeat(self, step: Callable[[State, Any], State], state: State) -> State:
        for k in range(self.count):
            state = step(state, k)
        return state

    def new(self, batch: tuple[int, ...], width: int) -> Array:
        return self.backend.full((*batch, 0, width), 0.0)

    def before(self, stack: Array, k: Any) -> Array | None:
        """The rows before number k, perhaps with rows of zeros after them. None for no row."""
        return stack[..., :k, :] if k else None

    def put(self, stack: Array, k: Any, row: Array, length: Array) -> tuple[Array, Array]:
        """The stack with `row / length` as number k, and that row."""
        row = row / length
        return self.backend.xp.concat([stack, row], axis=-2) if k else row, row

    def unit_row(self, k: Any) -> Array:
        """Row k of the identity."""
        return self.identity[k : k + 1, :]

    def is_last(self, k: Any) -> bool:
        """Whether it is known that no step follows."""
        return isinstance(k, int) and k == self.count - 1


class InPlaceStacks(Stacks):
    """A Python loop that writes each row to its place."""

    def new(self, batch: tuple[int, ...], width: int) -> Array:
        return self.backend.empty((*batch, self.count, width))

    def put(self, stack: Array, k: Any, row: Array, length: Array) -> tuple[Array, Array]:
        stack[..., k : k + 1, :] = row = row / length
        return stack, row


class FixedStacks(Stacks):
    """Every step sees the same shapes, so a compiler needs to translate only one."""

    def new(self, batch: tuple[int, ...], width: int) -> Array:
        return self.backend.full((*batch, self.count, width), 0.0)

    def before(self, stack: Array, k: Any) -> Array:
        return stack

    def put(self, stack: Array, k: Any, row: Array, length: Array) -> tuple[Array, Array]:
        row = row / length
        return self.backend.xp.where(self.unit_row(k).mT > 0, row, stack), row

    def unit_row(self, k: Any) -> Array:
        return self.backend.cast(self.backend.positions(self.count)[None, :] == k)
