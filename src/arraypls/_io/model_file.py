"""Models and coefficients in a file. docs/format.md describes the format."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._array import HostArray, backend_of
from .._array.batches import require_memory
from .._fit.coefficients import Coefficients
from .._model import Header, Model, State, parts_of
from .._model.state import AXES
from . import migrations
from .archive import Archive, Entries
from .stored_names import as_stored, from_stored, stored_name

MODEL, COEFFICIENTS = "arraypls.Model", "arraypls.Coefficients"
_OPTIONAL = {"masked": "mask", "has_y_counts": "y_counts"}
"""The flags that say whether an array is there."""
_COEFFICIENTS = {"coef": "mp", "intercept": "1m", "found": "11", "origin": "1p", "level": "1m"}


def model_entries(model: Model) -> Entries:
    parts = parts_of(model)
    arrays = as_stored(parts.state.mapped(parts.backend.to_host))
    return _entries(MODEL, parts.header, arrays)


def coefficients_entries(result: Coefficients) -> Entries:
    with (backend := backend_of(result.coef)).active():
        arrays = dict(zip(_COEFFICIENTS, map(backend.to_host, result._arrays()), strict=True))
    if result._mask is not None:
        arrays["mask"] = backend.to_host(result._mask).astype(np.uint8)
    return _entries(COEFFICIENTS, result._header, arrays)


def _entries(kind: str, header: Header, arrays: dict[str, Any]) -> Entries:
    arrays = {name: array for name, array in arrays.items() if array is not None}
    present = {flag: name in arrays for flag, name in _OPTIONAL.items()}
    return {"format": kind, **as_stored(header), **present}, arrays


def read_model(archive: Archive) -> Model:
    fields, absent = _read_header(archive)
    if "mask" in absent and "y_counts" not in absent:
        raise ValueError("it is inconsistent: it has 'y_counts' but no 'mask'")
    absent += ["x_mean_rest"] * (archive.version == 1)
    axes = {stored_name(name): AXES[name] for name in ("rotations", *AXES) if name not in absent}
    sizes: dict[str, Any] = {}
    arrays, fields = migrations.model(archive.arrays(axes, sizes), fields)
    state, header = from_stored(State, arrays), from_stored(Header, fields)
    backend = backend_of(state.x_mean)
    _require_sizes(header, sizes)
    require_memory(
        backend, state.x_mean.size * sizes["m"], "its coefficients", "No fit made it here"
    )
    is_known = True if state.y_counts is None else state.y_counts > 0
    require_numbers(
        arrays | {"y_mean": np.where(is_known, state.y_mean, 0)}, header, state.row_count == 0
    )
    if not np.isin(state.n_effective, np.arange(sizes["A"] + 1)).all():
        raise ValueError(f"it is inconsistent: 'found' is not a count from 0 to {sizes['A']}")
    if (state.x_scale <= 0).any() or (state.y_scale <= 0).any():
        raise ValueError("it is inconsistent: a scale is not positive")
    if state.mask is not None and not np.isin(state.mask, (0, 1)).all():
        raise ValueError("it is inconsistent: 'mask' holds more than zeros and ones")
    return Model(backend, state, header)


def read_coefficients(archive: Archive) -> Coefficients:
    (fields, absent), sizes = _read_header(archive), dict[str, Any]()
    axes = _COEFFICIENTS | ({} if "mask" in absent else {"mask": "1p"})
    arrays, header = (
        archive.arrays(axes, sizes, shared=("origin", "mask")),
        from_stored(Header, fields),
    )
    _require_sizes(header, sizes)
    # A response that had no value is predicted as NaN.
    require_numbers(
        {name: a for name, a in arrays.items() if axes[name] != "1m"}, header, arrays["found"] == 0
    )
    mask = arrays.pop("mask", None)
    return Coefficients._of(backend_of(arrays["coef"]), list(arrays.values()), mask, header)


def _read_header(archive: Archive) -> tuple[dict[str, Any], list[str]]:
    """The stored fields of a `Header`, and the optional arrays that the file lacks."""
    flags = migrations.added_after(0, migrations.FLAGS_SINCE)
    later = migrations.added_after(archive.version, migrations.FLAGS_SINCE)
    header, fields = dict.fromkeys(later, False) | archive.header, {}
    for key in (*map(stored_name, Header._fields), *_OPTIONAL):
        value = header.get(key, ...)
        if key in flags:
            is_valid = isinstance(value, bool)
        elif key == "method":
            is_valid = value in ("nipals", "simpls")
        else:
            is_valid = value is None or are_names(value)
        if not is_valid:
            raise ValueError(f"its header has no valid {key!r}")
        fields[key] = tuple(value) if isinstance(value, list) else value
    return fields, [name for flag, name in _OPTIONAL.items() if not fields.pop(flag)]


def are_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)


def require_numbers(arrays: dict[str, HostArray], header: Header, is_empty: HostArray) -> None:
    """A model that had no sample, or was fitted without checks, may hold NaN and must still
    open."""
    for name, array in arrays.items():
        if header.check and (np.isnan(array) & ~is_empty).any():
            raise ValueError(f"it is inconsistent: {name!r} holds NaN")


def _require_sizes(header: Header, sizes: dict[str, Any]) -> None:
    for names, size in ((header.x_names, sizes["p"]), (header.y_names, sizes["m"])):
        if not size or (names is not None and len(names) != size):
            raise ValueError(f"it is inconsistent: {len(names or ())} names for {size} columns")
    if header.y_is_1d and sizes["m"] != 1:
        raise ValueError(
            f"it is inconsistent: one response in the header, {sizes['m']} in the arrays"
        )
