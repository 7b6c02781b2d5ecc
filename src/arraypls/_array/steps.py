"""What a backend makes of a loop whose steps each add a row to some matrices, the stacks.

The step's number k is an integer, or an array under a compiler.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from .kernels import Array

if TYPE_CHECKING:
    from .backend import Backend

Step: TypeAlias = Callable[[Any, Array, Array], tuple[Array, Array]]
"""One step takes its number and two arrays, and gives the two arrays for the next step."""


class Stack:
    """A matrix that gains a row in each step. It grows by concatenation, so gradients can pass."""

    rows: Array = None
    """(..., k, width): those so far, perhaps with rows of zeros after them."""
    last: Array = None

    def __init__(self, steps: Steps, width: int) -> None:
        self.steps, self.width = steps, width

    @staticmethod
    def allocate(steps: Steps) -> None:
        """Called for a batch, once all its stacks are known."""

    def add(self, row: Array, length: Array | None = None) -> Array:
        """Add `row / length`, and return it."""
        self.last = row = row if length is None else row / length
        concat = self.steps.backend.xp.concat
        self.rows = row if self.rows is None else concat([self.rows, row], axis=-2)
        return row


class InPlaceStack(Stack):
    """A stack that writes each row into memory that was set aside, which is 2 to 3 times as
    fast."""

    count = 0
    whole: Array = None
    """(..., A, width)."""
    places: Array = None
    """The same memory as (A, ..., 1, width): the batch's rows of one step lie side by side."""

    def __init__(self, steps: Steps, width: int) -> None:
        self.width, self.divide = width, steps.backend.divide
        if not steps.batch:
            self.whole = steps.backend.empty((steps.count, width))
            self.places = self.whole[:, None]

    @staticmethod
    def allocate(steps: Steps) -> None:
        # One block for each width: the allocator keeps a large one, which spares page faults.
        alike: dict[int, list[Any]] = {}
        for stack in steps.stacks:
            alike.setdefault(stack.width, []).append(stack)
        for width, stacks in alike.items():
            block = steps.backend.empty((len(stacks), steps.count, *steps.batch, 1, width))
            for stack, places in zip(stacks, block, strict=True):
                stack.places, stack.whole = places, places.swapaxes(0, -2)[0]

    def add(self, row: Array, length: Array | None = None) -> Array:
        self.last = last = self.places[self.count]
        self.count += 1
        self.rows = self.whole[..., : self.count, :]
        if length is None:
            last[...] = row
        else:
            self.divide(row, length, last)
        return last


class ContiguousStack(Stack):
    """A stack that is always one contiguous matrix, whose later rows are still zero."""

    def __init__(self, steps: Steps, width: int) -> None:
        self.count, self.rows = 0, steps.backend.full((*steps.batch, steps.count, width), 0.0)

    def add(self, row: Array, length: Array | None = None) -> Array:
        self.last = row = row if length is None else row / length
        self.rows[..., self.count : self.count + 1, :] = row
        self.count += 1
        return row


class Record(Stack):
    """A stack that is read only after the loop, so its rows can be joined several at a time."""

    def __init__(self, steps: Steps, width: int) -> None:
        self.concat = steps.backend.xp.concat
        self.parts: list[Array] = []

    @property
    def rows(self) -> Array:
        return self.concat(self.parts, axis=-2)

    def add(self, row: Array, length: Array | None = None) -> Array:
        # CuPy would upload a table to join more than 8 arrays.
        self.parts = [self.rows, row] if self.parts[7:] else [*self.parts, row]
        return row


class FixedStack(Stack):
    """Every step sees the same shapes, so a compiler needs to translate only one."""

    def __init__(self, steps: Steps, width: int) -> None:
        self.steps, self.rows = steps, steps.backend.full((*steps.batch, steps.count, width), 0.0)

    def add(self, row: Array, length: Array | None = None) -> Array:
        backend, row = self.steps.backend, row if length is None else row / length
        is_due = backend.positions(self.steps.count)[:, None] == self.steps.number
        self.rows = backend.xp.where(is_due, row, self.rows)
        return row


class Steps:
    """A Python loop."""

    is_first = is_last = False
    """Whether the present step is known to be so. Under a compiler's own loop, none is."""

    def __init__(self, backend: Backend, count: int, source: Array, kind: type[Stack]) -> None:
        self.backend, self.count, self.kind = backend, count, kind
        self.batch = tuple(source.shape[:-2])
        self.stacks: list[Stack] = []
        self.number: Any = 0

    def stack(self, width: int) -> Stack:
        self.stacks.append(stack := self.kind(self, width))
        return stack

    def record(self, width: int) -> Stack:
        return self.stack(width) if self.kind is FixedStack else Record(self, width)

    def repeat(self, step: Step, first: Array, second: Array) -> tuple[Array, Array]:
        if self.batch:
            self.kind.allocate(self)
        for k in range(self.count):
            self.number, self.is_first, self.is_last = k, k == 0, k == self.count - 1
            first, second = step(k, first, second)
        self.stacks.clear()  # They refer to this object, and a cycle would keep their memory.
        return first, second
