"""A PLS correlation in a file."""

from __future__ import annotations

import dataclasses
from typing import Any

from .._array import is_array, to_host
from .._array.axes import axes_of
from .._correlation.correlation import Correlation, Description
from .archive import Archive, Entries
from .keyed_file import as_json, from_json

CORRELATION = "arraypls.Correlation"
_AXES = axes_of(Correlation)


def correlation_entries(result: Correlation) -> Entries:
    arrays = {name: to_host(value) for name, value in vars(result).items() if is_array(value)}
    header = {"format": CORRELATION, "arrays": list(arrays), **result._labels._asdict()}
    header["keys"] = result.keys and list(map(as_json, result.keys))
    return header, {name.lstrip("_"): array for name, array in arrays.items()}


def read_correlation(archive: Archive) -> Correlation:
    header, fields = archive.header, dataclasses.fields(Correlation)
    needed = {item.name for item in fields if item.default is dataclasses.MISSING} - {"_labels"}
    try:
        labels = Description(
            **{name: header[name] for name in Description._fields if name in header}
        )
        given = {name: getattr(labels, name) for name in labels._fields if name.endswith("_names")}
        names: Any = {k: tuple(map(str, v)) for k, v in given.items() if v and k != "numeric_names"}
        labels = labels._replace(**names, keys=labels.keys and list(map(from_json, labels.keys)))
        is_valid = needed <= set(header["arrays"]) <= set(_AXES)
    except (KeyError, TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise ValueError("its header is not that of a correlation")
    sizes: dict[str, Any] = {k: len(v) for k, v in zip("pr", labels[:2], strict=True) if v}
    sizes["batch"], n_keys = (), len(labels.keys or [0])
    stored = archive.arrays({name.lstrip("_"): _AXES[name] for name in header["arrays"]}, sizes)
    if (sizes["s"], sizes["m"]) != (n_keys * (3 + sizes.get("q", 0)), n_keys * sizes["r"]):
        raise ValueError("it is inconsistent: its arrays do not suit its keys and confounds")
    return Correlation(
        **{name: stored[name.lstrip("_")] for name in header["arrays"]}, _labels=labels
    )
