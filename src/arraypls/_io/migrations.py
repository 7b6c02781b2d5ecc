"""From what earlier releases stored to what this one stores. All names here are the stored ones."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._array import backend_of, is_instance
from .._array.batches import at_count

Fields: TypeAlias = dict[str, Any]

FLAGS_SINCE = {
    1: ("center", "scale_x", "scale_y", "check", "single"),
    2: ("pareto", "fills", "masked"),
    3: ("weighted", "numeric_names", "sparse", "has_y_counts"),
    4: ("preprocessed",),
}
"""The booleans of a model's header, by the format that added them. Before that they are false."""
STATISTICS_SINCE = {
    3: ("noise", "replicates", "pooled", "one_se"),
    4: ("tried", "folds", "suspect_share", "rmse_of_all"),
    5: ("rmse_of_others",),
}
"""The statistics of a calibration, by the format that added them."""
UNKNOWN_REASON = 16
"""The flag of a suspect sample up to format 4, which says who is a suspect but not why."""


def added_after(version: int, since: Mapping[int, tuple[str, ...]]) -> list[str]:
    return [name for added, names in since.items() if added > version for name in names]


def model(arrays: Fields, header: Fields) -> tuple[Fields, Fields]:
    """Format 1 kept no rest of the mean, and took an xarray's own name for that of its columns."""
    if "x_mean_rest" in arrays:
        return arrays, header
    with (backend := backend_of(arrays["x_mean"])).active():
        arrays = arrays | {"x_mean_rest": backend.xp.zeros_like(arrays["x_mean"])}
    for key, mean in (("x_names", "x_mean"), ("y_names", "y_mean")):
        if header[key] is not None and len(header[key]) == 1 < arrays[mean].shape[-1]:
            header = header | {key: None}
    return arrays, header


def calibration(stats: Fields, procedure: Fields, *, was_imputed: bool) -> tuple[Fields, Fields]:
    with (backend := backend_of(stats["chosen"])).active():
        ones = backend.xp.ones_like(stats["chosen"])
        if "noise" not in stats:  # Format 2 counted replicates as samples, and imputed as measured.
            pooled = backend.xp.mean(stats["rmse"] ** 2, axis=-1, keepdims=True) ** 0.5
            added = (stats["mean"][..., 2:, :].mT, ones, pooled, 0 * ones)
            stats = stats | dict(zip(STATISTICS_SINCE[3], added, strict=True))
            procedure = procedure | {"counts_gaps": not was_imputed}
        if "tried" not in stats:  # The errors of format 3 include the suspects'.
            rmse = at_count(backend, stats["rmse"], stats["chosen"])
            tried = stats["rmse"].shape[-2] - 1
            added = (tried * ones, procedure["folds"] * ones, 0 * ones, rmse)
            stats = stats | dict(zip(STATISTICS_SINCE[4], added, strict=True))
    if "rmse_of_others" not in stats:  # Those of format 4 do not.
        stats = stats | {"rmse_of_others": stats["rmse"]}
        flags = [UNKNOWN_REASON] * len(procedure.get("suspect_rows", ()))
        procedure = procedure | {"suspect_flags": flags, "counts_suspects": False}
    return stats, procedure


def key_as_in_format_4(key: Any) -> Any:
    """Up to that format, a time was in UTC without its zone, and a period or interval was text."""
    if isinstance(key, tuple):
        return tuple(map(key_as_in_format_4, key))
    if isinstance(key, datetime.datetime) and key.tzinfo:
        return key.astimezone(datetime.UTC).replace(tzinfo=None)
    is_span = is_instance(key, "pandas", "Period") or is_instance(key, "pandas", "Interval")
    return str(key) if is_span else key


def stream(seen: Fields) -> Fields:
    """Up to 3222c56, `zero` was called `witness`."""
    return {("zero" if name == "witness" else name): value for name, value in seen.items()}


def local_model(pickled: Fields) -> Fields:
    """Up to 3222c56, `n_components` and `solver` were among the `settings`. 0.1 had no device."""
    return {"device": None, **pickled.get("settings", {}), **pickled}


def result(kind: str, pickled: Fields) -> Fields:
    """The fields that a result has gained, where None would not do as their default."""
    if kind == "Evaluation" and "intercept" not in pickled:
        with backend_of(pickled["slope"]).active():
            return pickled | {"intercept": pickled["slope"] * math.nan}
    if kind == "HeldOutRows" and "is_dropped" not in pickled:
        with backend_of(is_suspect := pickled["is_suspect"]).active():
            return pickled | {"is_dropped": is_suspect & ~is_suspect}
    if kind == "Windows" and "_layout" not in pickled:
        stops, gap, n = pickled["stops"], pickled["_gap"], pickled["_measured"].shape[0]
        models, start = np.searchsorted(stops, np.arange(n) - gap, "right") - 1, stops[0] + gap
        periods = np.maximum((np.arange(n) - start) * 10 // max(n - start, 1), 0)
        return pickled | {"_layout": {"models": models, "periods": periods}}
    if kind == "KeyedModels" and "batch" in pickled:
        return pickled | {"batches": [pickled["batch"]], "homes": None}
    return pickled
