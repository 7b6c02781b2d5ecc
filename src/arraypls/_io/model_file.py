"""A model's part of a saved file. docs/format.md describes the format."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from .._array import Array, HostArray, backend_of
from .._array.batches import require_memory
from .._model.prediction import Parts
from .._model.state import AXES, Header, State
from .._validation.names import Names
from .archive import Archive

FORMAT = "arraypls.Model"

_FLAGS_SINCE = {
    1: ("center", "scale_x", "scale_y", "check", "single"),
    2: ("pareto", "fills", "masked"),
    3: ("weighted", "numeric_names", "sparse", "has_y_counts"),
    4: ("preprocessed",),
}
"""The header's booleans, by the version that added them. Earlier files have them as false."""
_OPTIONAL = {"masked": "mask", "has_y_counts": "y_counts"}
"""The flags that say whether an array is there."""


def model_entries(parts: Parts) -> tuple[dict[str, Any], dict[str, HostArray]]:
    """The header and the arrays to write."""
    arrays = parts.state.mapped(parts.backend.to_host).named()
    present = {flag: name in arrays for flag, name in _OPTIONAL.items()}
    return {"format": FORMAT, **parts.header._asdict(), **present}, arrays


def read_model(archive: Archive) -> tuple[State, Header]:
    later = [flags for version, flags in _FLAGS_SINCE.items() if version > archive.version]
    fields = read_header(dict.fromkeys(itertools.chain(*later), False) | archive.header)
    axes = AXES._asdict()
    if fields["has_y_counts"] and not fields["masked"]:
        raise ValueError("it is inconsistent: it has 'y_counts' but no 'mask'")
    for flag, name in _OPTIONAL.items():
        if not fields.pop(flag):
            del axes[name]
    if archive.version == 1:
        del axes["x_mean_rest"]
    rotations, y_mean = archive.layout("rotations").shape, archive.layout("y_mean").shape
    if len(rotations) < 2 or len(y_mean) < 2 or 0 in (rotations[-1], y_mean[-1]):
        raise ValueError("it is inconsistent: its arrays lack their two last axes")
    sizes = {"1": 1, "A": rotations[-2], "p": rotations[-1], "m": y_mean[-1]}
    arrays, header = archive.arrays(axes, sizes), Header(**fields)
    if archive.version == 1:
        arrays, header = from_version_1(arrays, header)
    state = State(**arrays)
    size = state.x_mean.size * sizes["m"]
    require_memory(backend_of(state.x_mean), size, "its coefficients", "No fit made it here")
    _check_values(state, header, sizes)
    return state, header


def from_version_1(arrays: dict[str, Array], header: Header) -> tuple[dict[str, Array], Header]:
    """Version 1 kept no rest of the mean, and took an xarray's own name for that of its columns."""
    backend = backend_of(arrays["x_mean"])
    with backend.active():
        arrays = arrays | {"x_mean_rest": backend.xp.zeros_like(arrays["x_mean"])}

    def fitting(names: Names, mean: Array) -> Names:
        return None if names is not None and len(names) == 1 < mean.shape[-1] else names

    x_names, y_names = (
        fitting(header.x_names, arrays["x_mean"]),
        fitting(header.y_names, arrays["y_mean"]),
    )
    return arrays, header._replace(x_names=x_names, y_names=y_names)


def read_header(header: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key in (*Header._fields, *_OPTIONAL):
        value = header.get(key, ...)
        if key in itertools.chain(*_FLAGS_SINCE.values()):
            valid = isinstance(value, bool)
        elif key == "method":
            valid = value in ("nipals", "simpls")
        else:
            valid = value is None or (
                isinstance(value, list) and all(isinstance(name, str) for name in value)
            )
        if not valid:
            raise ValueError(f"its header has no valid {key!r}")
        fields[key] = tuple(value) if isinstance(value, list) else value
    return fields


def require_numbers(arrays: dict[str, HostArray], header: Header) -> None:
    for name, array in arrays.items():
        # A model fitted without checks may hold NaN, and must still open.
        if header.check and np.isnan(array).any():
            raise ValueError(f"it is inconsistent: {name!r} holds NaN")


def _check_values(state: State, header: Header, sizes: dict[str, int]) -> None:
    known = True if state.y_counts is None else state.y_counts > 0
    require_numbers(state.named() | {"y_mean": np.where(known, state.y_mean, 0)}, header)
    for names, axis in ((header.x_names, "p"), (header.y_names, "m")):
        if names is not None and len(names) != sizes[axis]:
            raise ValueError(f"it is inconsistent: {len(names)} names for {sizes[axis]} columns")
    if header.single and sizes["m"] != 1:
        raise ValueError(
            f"it is inconsistent: one response in the header, {sizes['m']} in the arrays"
        )
    if not np.isin(state.found, np.arange(sizes["A"] + 1)).all():
        raise ValueError(f"it is inconsistent: 'found' is not a count from 0 to {sizes['A']}")
    if (state.x_scale <= 0).any() or (state.y_scale <= 0).any():
        raise ValueError("it is inconsistent: a scale is not positive")
    if state.mask is not None and not np.isin(state.mask, (0, 1)).all():
        raise ValueError("it is inconsistent: 'mask' holds more than zeros and ones")
