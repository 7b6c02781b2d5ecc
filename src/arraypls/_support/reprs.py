"""What a result prints: a line for each array, with its values if they are few."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .._array import backend_of, is_array

MOST_VALUES = 24


def described(value: Any) -> str:
    if not is_array(value):
        text = repr(value)
        return text if len(text) <= 200 else f"{text[:197]}..."
    backend, shape = backend_of(value), tuple(value.shape)
    if not backend.is_readable(value):
        return f"shape {shape}"
    values = backend.to_host(value)
    if values.size <= MOST_VALUES:
        return " ".join(np.array2string(values, formatter={"float_kind": "{:.4g}".format}).split())
    if values.dtype == bool:
        return f"shape {shape}, {values.sum():,} true"
    known = values[~np.isnan(values)]
    return f"shape {shape}" + (
        f", from {known.min():.4g} to {known.max():.4g}" if known.size else ""
    )


def brief(result: Any) -> str:
    """As `__repr__` of a dataclass or a named tuple."""
    if dataclasses.is_dataclass(result):
        names = [field.name for field in dataclasses.fields(result) if field.repr]
    else:
        names = list(result._fields)
    lines = [f"  {name}: {described(getattr(result, name))}" for name in names]
    return "\n".join([type(result).__name__, *lines])
