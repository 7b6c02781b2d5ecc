"""Whole numbers for each model of a batch: its components, and the columns that each keeps."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._array import Array, Backend, HostArray, backend_of, is_array, to_host
from .._array.batches import Shape, padded
from .options import whole_number


def read_counts(value: Any, batch: Shape, most: float, reason: str = "") -> HostArray:
    """Integers from 0 to `most` that broadcast to the batch, on the host."""
    if is_array(value) and not backend_of(value).is_readable(value):
        raise ValueError(
            "n_components sets the size of the model, but a traced array has no values. "
            "Fit the largest number, and pass the array to truncate or predict."
        )
    if not (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0):
        return np.array(whole_number(value, "n_components", 0, most, reason))
    counts = to_host(value)
    check_counts(counts, batch)
    for extreme in (counts.min(initial=0), counts.max(initial=0)):
        whole_number(extreme, "n_components", 0, most, reason)
    return counts.astype(np.intp)


def check_counts(counts: Any, batch: Shape) -> None:
    """The checks that read no value."""
    shape, is_numpy = tuple(counts.shape), isinstance(counts, np.ndarray)
    if not (np if is_numpy else backend_of(counts).xp).isdtype(counts.dtype, "integral"):
        raise TypeError(f"n_components has dtype {counts.dtype}. Pass integers.")
    pairs = zip(reversed(shape), reversed(batch), strict=False)
    if len(shape) > len(batch) or any(given not in (1, size) for given, size in pairs):
        models = f"the batch of models has shape {batch}" if batch else "there is one model"
        raise ValueError(
            f"n_components has shape {shape}, but {models}. Pass one integer for each model. "
            "To compare numbers of components, use predict_path."
        )


def read_keep_x(value: Any, backend: Backend, width: int, *, check: bool) -> Array:
    """(..., 1, A) or (..., 1, 1) counts of columns, on the device and in its floating dtype."""
    listed = value if isinstance(value, list | tuple) else [value]
    if listed and all(type(count) is int and 1 <= count <= width for count in listed):
        # Filled on the device, with no upload: a compiler can trace this, and CUDA capture it.
        counts, places = backend.full((1, len(listed)), listed[0]), backend.positions(len(listed))
        for place, count in enumerate(listed[1:], start=1):
            counts = backend.xp.where(places == place, float(count), counts)
        return counts
    if isinstance(value, range) and value:
        for end in (value[0], value[-1]):
            whole_number(end, "keep_x", 1, width, ", which is the number of variables")
    is_ours = is_array(value) and backend_of(value).xp is backend.xp and not backend.is_numpy
    if is_ours and not (check and backend.is_readable(value)):
        counts, xp = value, backend.xp
    else:
        try:
            counts, xp = to_host(value), np
        except ValueError:
            raise ValueError("keep_x has rows of unequal length. Pass (..., A) integers.") from None
    if 0 in counts.shape or not xp.isdtype(counts.dtype, "integral"):
        kind = ValueError if xp.isdtype(counts.dtype, "real floating") else TypeError
        raise kind(
            f"keep_x={value!r:.80} is no count of variables. Pass an integer from 1 to {width}, or "
            "one for each component."
        )
    if xp is np:
        for extreme in (counts.min(), counts.max()):
            whole_number(int(extreme), "keep_x", 1, width, ", which is the number of variables")
    counts = backend.from_host(counts) if xp is np else backend.moved(counts)
    return padded(backend.xp, counts, max(counts.ndim, 1))[..., None, :]


def require_one_each(keep_x: Array | None, n_components: int) -> None:
    if keep_x is not None and keep_x.shape[-1] not in (1, n_components):
        raise ValueError(
            f"keep_x has {keep_x.shape[-1]} counts on its last axis, but n_components is "
            f"{n_components}. Pass one count for each component, or a single one for all. For a "
            "batch with a single count each, pass keep_x[:, None]."
        )
