"""The names under which files and pickles hold the fields of private records.

Pickles name only public classes and plain data, so that private code is free to move.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

_STORED = {
    "n_effective": "found",
    "y_is_1d": "single",
    "imputes": "fills",
    "counts_imputation": "counts_gaps",
}
_FIELDS = {stored: field for field, stored in _STORED.items()}


def stored_name(field: str) -> str:
    return _STORED.get(field, field)


def as_stored(value: Any) -> Any:
    """The value, with each named tuple as a dict of its fields."""
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return {stored_name(name): as_stored(item) for name, item in value._asdict().items()}
    return value


def from_stored(kind: Any, stored: Mapping[str, Any]) -> Any:
    """A named tuple of this kind."""
    return kind(**{_FIELDS.get(name, name): item for name, item in as_stored(stored).items()})
