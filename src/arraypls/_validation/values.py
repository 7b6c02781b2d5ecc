"""Checking values: that they are finite, and that weights are weights."""

from __future__ import annotations

import math

import numpy as np

from .._array import Array, Backend
from .._support.warnings import AccuracyWarning, warn
from .names import Names
from .settings import PROMISE


def first_position(backend: Backend, flags: Array) -> tuple[int, ...] | None:
    """The position of the first true flag, read without moving all of them to the host."""
    xp = backend.xp
    if not bool(xp.any(flags)):
        return None
    flat = int(xp.argmax(xp.astype(xp.reshape(flags, (-1,)), xp.uint8)))
    return tuple(int(i) for i in np.unravel_index(flat, tuple(flags.shape)))


def require_finite(backend: Backend, array: Array, label: str, names: Names = None) -> None:
    position = first_position(backend, ~backend.xp.isfinite(array))
    if position is None:
        return
    value = float(backend.to_host(backend.cast(array[position])))
    kind = "NaN (a missing or masked value)" if np.isnan(value) else f"infinity ({value})"
    if np.isinf(value) and backend.itemsize == 4:
        kind += ", or a value too large for float32,"
    column = f", in column {names[position[-1]]!r}" if names and len(position) > 1 else ""
    remedy = (
        remedy_for_missing(label) if np.isnan(value) else "Drop that sample or correct the value."
    )
    raise ValueError(f"{label} has {kind} at position {position}{column}. {remedy}")


def remedy_for_missing(label: str) -> str:
    if label not in ("X", "Y"):
        return "Fill it in."
    return (
        'Drop that sample, fill it in, or pass nan_policy: "omit" or "impute" to fit, '
        '"propagate" or "impute" to predict.'
    )


def sums_to_finite(backend: Backend, array: Array) -> bool:
    """False only if some value may not be finite. It needs no temporary, and reads once."""
    if not backend.is_readable(array):
        return True
    total = backend.xp.sum(array)
    return not backend.is_readable(total) or bool(backend.xp.isfinite(total))


def warn_of_rounding(
    backend: Backend, given: Array, kept: Array | None, label: str, names: Names
) -> None:
    """Warn where the backend's dtype rounds away a part of some column's variation."""
    xp = backend.xp
    if kept is not None:  # Any other value is replaced by the first of its column that is kept.
        kept = xp.any(xp.reshape(kept, (-1, *kept.shape[-2:])), axis=0) if given.ndim == 2 else kept
        given, kept = xp.broadcast_arrays(given, kept)
        first = xp.argmax(xp.astype(kept, xp.int8), axis=-2, keepdims=True)
        given = xp.where(kept, given, xp.take_along_axis(given, first, axis=-2))
    low, high = xp.min(given, axis=-2), xp.max(given, axis=-2)
    allowed = backend.cast(high - low) * PROMISE[backend.itemsize]
    size = xp.abs(backend.cast(low)) + xp.abs(backend.cast(high))
    if not bool(xp.any((size * backend.eps > allowed) & (allowed > 0))):
        return
    rounded = xp.astype(backend.cast(given), given.dtype)
    lost = backend.cast(xp.where(rounded > given, rounded - given, given - rounded))
    coarse = (xp.max(lost, axis=-2) > allowed) & (allowed > 0) & xp.isfinite(size)
    if (position := first_position(backend, coarse)) is not None:
        column = repr(names[position[-1]]) if names else position[-1]
        wider = ", or pass X in float64" if backend.itemsize == 4 else ""
        warn(
            f"{label}'s column {column} varies too little beside its size for "
            f"float{8 * backend.itemsize}, to which it is rounded. Subtract its first value from "
            f"it{wider}.",
            AccuracyWarning,
        )


def check_weights(backend: Backend, weights: Array, *, allow_zero: bool = False) -> bool:
    """Refuse weights that are negative, not finite or all zero. Tell whether any is 0."""
    xp = backend.xp
    if bool(xp.all((weights > 0) & (weights < math.inf))):
        return False
    positive = xp.any(weights > 0, axis=-1)
    fine = xp.all((weights >= 0) & (weights < math.inf))
    if bool(fine if allow_zero else fine & xp.all(positive)):
        return True
    require_finite(backend, weights, "sample_weight")
    position = first_position(backend, weights < 0)
    if position is not None:
        raise ValueError(
            f"sample_weight is negative, {float(backend.to_host(weights[position])):g}, at "
            f"position {position}. Weights must be at least 0; use 0 to drop a sample."
        )
    model = first_position(backend, ~positive)
    raise ValueError(
        f"sample_weight is all zero{f' for model {model}' if model else ''}. "
        "At least one weight must be above 0."
    )
