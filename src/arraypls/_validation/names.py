"""The names of columns, and whether new data has the same ones."""

from __future__ import annotations

import numbers
import re
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, TypeAlias

from .._array import is_instance
from .frames import Table

Names: TypeAlias = tuple[str, ...] | None


def column_names(value: Any) -> Names:
    """The column names of an opened data frame, or the name of a series, as strings."""
    if not isinstance(value, Table) or value.columns is None:
        return None
    return tuple(map(str, value.columns))


def has_numeric_names(value: Any) -> bool:
    """Whether the columns of an opened data frame are labelled by numbers, such as wavelengths."""
    labels = value.columns if isinstance(value, Table) else None
    return bool(labels) and all(
        isinstance(k, numbers.Real) and not isinstance(k, bool) for k in labels or ()
    )


def as_labels(names: Names, are_numbers: bool) -> Any:
    """The names as the frame had them."""
    if names is None or not are_numbers:
        return names
    return tuple(int(name) if name.lstrip("-").isdigit() else float(name) for name in names)


def check_names(value: Any, expected: Names, label: str) -> None:
    """Refuse an opened data frame whose columns are not the remembered ones, in their order."""
    if isinstance(value, Table) and value.values.ndim > 1:
        if label == "X":
            require_variables_last(value, expected)
        compare_names(value.columns, expected, label)


def check_response_names(value: Any, expected: Names, label: str) -> None:
    """As `check_names`, and a series's own name counts as that of its column."""
    if isinstance(value, Table):
        compare_names(value.columns, expected, label)


def require_variables_last(X: Any, expected: Names = None) -> None:
    """Refuse a DataArray whose variables lie along another axis of the same length as its last."""
    if not (isinstance(X, Table) and is_instance(array := X.native, "xarray", "DataArray")):
        return

    def are_variables(dimension: Any) -> bool:
        labels = [_as_number(str(label)) for label in array.indexes.get(dimension, ())]
        is_named = re.fullmatch(r"(?i)(band|wavelength|wavenumber)s?", str(dimension))
        return bool(is_named) or (expected is not None and labels == [*map(_as_number, expected)])

    for dimension in array.dims[:-1]:
        is_square = array.sizes[dimension] == array.shape[-1]
        if is_square and are_variables(dimension) and not are_variables(array.dims[-1]):
            raise ValueError(
                f"X has the dimensions {array.dims}, but its variables must come last. "
                f"Pass X.transpose(..., {dimension!r})."
            )


def compare_names(labels: Sequence[Any] | None, expected: Names, label: str) -> None:
    if expected is None or labels is None or tuple(map(str, labels)) == expected:
        return
    # 900 and 900.0 name one wavelength, unless the spelling is all that tells two columns apart.
    key = _as_number if len(set(map(_as_number, expected))) == len(set(expected)) else str
    given, wanted = [key(str(name)) for name in labels], [key(name) for name in expected]
    if given == wanted:
        return
    # Advice names the columns as the frame does, so that it can be followed.
    shown = dict(zip(wanted, expected, strict=True)) | dict(zip(given, labels, strict=True))
    known, present = set(wanted), set(given)
    missing = [name for name in wanted if name not in present]
    unknown = [name for name in given if name not in known]
    moved = [name for name, due in zip(given, wanted, strict=False) if name != due]
    faults = {"missing": missing, "not seen before": unknown}
    if not missing and not unknown:
        faults = {"out of order or repeated": moved or given[len(wanted) :]}

    def few(names: list[Any]) -> str:
        more = f" and {len(names) - 8} more" if len(names) > 8 else ""
        return ", ".join(repr(shown[name]) for name in names[:8]) + more

    listed = "; ".join(f"{fault}: {few(names)}" for fault, names in faults.items() if names)
    raise ValueError(
        f"{label}'s columns are not the expected ones ({listed}). "
        f"Select them in this order: {few(wanted)}."
    )


def _as_number(name: str) -> Decimal | str:
    try:
        number = Decimal(name)
    except InvalidOperation:
        return name
    return number if number.is_finite() else name
