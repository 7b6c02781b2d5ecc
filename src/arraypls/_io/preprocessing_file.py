"""A calibration's preprocessing in a file. skops writes the transformer, without pickle."""

from __future__ import annotations

import io
import numbers
import zipfile
from typing import Any

import numpy as np

from .._array import HostArray
from .._calibration.preprocessing import Preprocessing
from .._support import extras
from .archive import Archive, require_honest_sizes


def _skops() -> Any:
    return extras.require("skops.io", "skops", "A file with preprocessing")


def dumped(steps: Preprocessing) -> tuple[dict[str, Any], HostArray]:
    """Its part of the header, and the transformer's bytes."""
    skops = _skops()
    try:  # What cannot be read back must not be found out later. These types are the caller's own.
        data = skops.dumps(steps.transformer)
        skops.loads(data, trusted=skops.get_untrusted_types(data=data))
    except Exception as error:
        raise ValueError(
            f"The preprocessing cannot be saved ({type(error).__name__}: {error}). Replace what "
            "that names with plain data or with something importable, or store the calibration "
            "with pickle."
        ) from error
    columns = steps.columns and [
        np.asarray(label).item() if isinstance(label, numbers.Real) else str(label)
        for label in steps.columns
    ]
    fields = steps._replace(transformer=None, columns=columns)._asdict()
    return fields, np.frombuffer(data, np.uint8)


def read(archive: Archive) -> Preprocessing | None:
    """With the transformer still as bytes."""
    if (fields := archive.header.get("preprocessing")) is None:
        return None
    if not (
        isinstance(fields, dict)
        and tuple(fields) == Preprocessing._fields
        and fields["library"] in ("pandas", "polars")
    ):
        raise ValueError("its header has no valid 'preprocessing'")
    data = archive.values(archive.layout("preprocessing")).tobytes()
    with zipfile.ZipFile(io.BytesIO(data)) as members:
        require_honest_sizes(members, len(data))
    names = fields["x_names"] and tuple(fields["x_names"])
    return Preprocessing(**fields)._replace(transformer=data, x_names=names)


def restored(steps: Preprocessing, trusted: Any) -> Preprocessing:
    """No type is imported until all are trusted."""
    skops, listed = _skops(), [trusted] if isinstance(trusted, str | type) else trusted
    names = [k if isinstance(k, str) else f"{k.__module__}.{k.__name__}" for k in listed]
    try:
        unknown = [k for k in skops.get_untrusted_types(data=steps.transformer) if k not in names]
        if not unknown:
            return steps._replace(transformer=skops.loads(steps.transformer, trusted=names))
    except Exception as error:
        raise ValueError(
            f"The file's preprocessing is damaged ({error}). Pass an intact file that save wrote."
        ) from None
    raise ValueError(
        "The file's preprocessing has types that are not trusted by default, since loading "
        f"them runs their code. If you know them all, pass trusted={[*names, *unknown]!r}."
    )
