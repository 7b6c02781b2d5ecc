"""A PLS correlation in a file."""

from __future__ import annotations

import dataclasses
from typing import Any

from .._array import is_array, to_host
from .._array.axes import axes_of
from .._correlation.correlation import Correlation, Description
from .archive import Archive, Entries

CORRELATION = "arraypls.Correlation"
_AXES = axes_of(Correlation)


def correlation_entries(result: Correlation) -> Entries:
    arrays = {name: to_host(value) for name, value in vars(result).items() if is_array(value)}
    header = {"format": CORRELATION, "arrays": list(arrays), **result._labels._asdict()}
    return header, {name.lstrip("_"): array for name, array in arrays.items()}


def read_correlation(archive: Archive) -> Correlation:
    header, fields = archive.header, dataclasses.fields(Correlation)
    needed = {item.name for item in fields if item.default is dataclasses.MISSING} - {"_labels"}
    try:
        labels = Description(*[header[name] for name in Description._fields])
        names = [None if given is None else tuple(map(str, given)) for given in labels[:2]]
        is_valid = needed <= set(header["arrays"]) <= set(_AXES)
    except (KeyError, TypeError):
        is_valid = False
    if not is_valid:
        raise ValueError("its header is not that of a correlation")
    sizes: dict[str, Any] = {k: len(given) for k, given in zip("pm", names, strict=True) if given}
    stored = archive.arrays(
        {k.lstrip("_"): _AXES[k] for k in header["arrays"]}, sizes | {"batch": ()}
    )
    arrays = {name: stored[name.lstrip("_")] for name in header["arrays"]}
    return Correlation(**arrays, _labels=labels._replace(x_names=names[0], y_names=names[1]))
