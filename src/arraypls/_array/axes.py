"""Fields that declare their axes, as `rotations: Annotated[Array, "Ap"]`.

Each letter is one axis after those of the batch, and a digit is an axis of that size. Checking a
file, cutting components off and joining batches all follow from these declarations.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, get_type_hints

from .backend import Backend
from .kernels import Array

Axes: TypeAlias = Mapping[str, str]
Record = TypeVar("Record", bound=tuple[Any, ...])


def axes_of(kind: type) -> Axes:
    hints = get_type_hints(kind, include_extras=True)
    return {name: h.__metadata__[0] for name, h in hints.items() if hasattr(h, "__metadata__")}


def with_axis(record: Record, axes: Axes, letter: str, change: Callable[[Array], Array]) -> Record:
    """A named tuple of arrays, in which those that have this axis are changed."""
    pairs = zip(record, axes.values(), strict=True)
    return type(record)(*[change(a) if a is not None and letter in own else a for a, own in pairs])


def concatenated(backend: Backend, records: Sequence[Record]) -> Record:
    """Named tuples of arrays, one after another along the first batch axis."""
    fields = zip(*records, strict=True)
    kind: Any = type(records[0])
    joined: Record = kind(*[a[0] if a[0] is None else backend.xp.concat(a) for a in fields])
    return joined
