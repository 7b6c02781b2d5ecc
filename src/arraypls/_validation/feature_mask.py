"""`feature_mask`: which columns each model may use."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._array import Array, Backend, backend_of, is_array, to_host
from .._array.batches import padded
from .containers import refuse_masked, require_same_place
from .frames import Table, opened
from .names import Names, check_names, compare_names
from .values import first_position


def read_mask(value: Any, backend: Backend, width: int, names: Names, *, check: bool) -> Array:
    """(..., 1, p) booleans on X's device. A NumPy mask serves any library, as row numbers do."""
    check_names(value := opened(value), names, "feature_mask")
    if isinstance(value, Table):
        is_labelled = value.values.ndim == 1 and value.index is not None
        if is_labelled and names is not None and set(map(str, value.index)) == set(names):
            compare_names(list(value.index), names, "feature_mask")
        value = np.array(value.values.tolist()) if value.values.dtype == object else value.values
    refuse_masked(value, "feature_mask")
    is_host = isinstance(value, np.ndarray) or not is_array(value)
    mask: Array = to_host(value) if is_host else value
    if not is_host:
        require_same_place(backend, "X", backend_of(mask), "feature_mask")
    if mask.dtype != (np.bool if is_host else backend.xp.bool):
        raise TypeError(
            f"feature_mask has dtype {mask.dtype}, but must be booleans, true for a column to "
            f"keep. From column numbers, make it with numpy.isin(numpy.arange({width}), numbers); "
            "from zeros and ones, with mask == 1. From select_intervals, pass its feature_mask."
        )
    if tuple(mask.shape[-1:]) != (width,) or 0 in mask.shape:
        raise ValueError(
            f"feature_mask has shape {tuple(mask.shape)}, but X has {width} variables. "
            f"Pass one boolean for each, (..., {width})."
        )
    mask = backend.from_host(mask) > 0 if is_host else mask
    if check and (model := first_position(backend, ~backend.xp.any(mask, axis=-1))) is not None:
        raise ValueError(
            f"feature_mask keeps no variable{f' for model {model}' if model else ''}. "
            "Set at least one entry to True."
        )
    return mask[..., None, :]


def without_unused(backend: Backend, X: Array, mask: Array | None) -> Array:
    """X with zeros in the columns that none of its models uses, which may hold anything."""
    if mask is None:
        return X
    xp, rank = backend.xp, max(X.ndim, mask.ndim)
    whole, mask = padded(xp, X, rank), padded(xp, mask, rank)
    if shared := tuple(axis for axis in range(rank - 2) if whole.shape[axis] == 1):
        mask = xp.any(mask, axis=shared, keepdims=True)
    return xp.reshape(xp.where(mask, whole, xp.zeros_like(whole[..., :1, :])), X.shape)
