"""Results as labelled tables of pandas, which is imported only when one is asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._array import Array, HostArray, to_host
from . import extras


def table(
    by_response: Mapping[str, Array],
    y_names: Sequence[str] | None,
    labels: Any,
    title: str | None,
    others: Mapping[str, Array] | None = None,
    *,
    batch_rank: int | None = None,
    batch_names: Sequence[str] | None = None,
) -> Any:
    """A frame with a row for each label, and for each position along any leading axes.

    `by_response` holds (..., rows, m) arrays, and `others` (..., rows) arrays. With the
    `batch_rank`, the axis of a single response may be missing. `batch_names` are for one
    leading axis of models that each have a response.
    """
    pandas = extras.require("pandas", "pandas", "to_frame")
    arrays = {name: to_host(array) for name, array in by_response.items()}
    arrays = {k: a[..., None] if a.ndim - 1 == batch_rank else a for k, a in arrays.items()}
    *batch, n_rows, responses = next(iter(arrays.values())).shape
    prefixes = [f"{name}_" for name in y_names or ()]
    prefixes = prefixes or ([""] if responses == 1 else [f"y{k}_" for k in range(responses)])
    columns = [
        (prefix + name, array[..., k])
        for k, prefix in enumerate(prefixes)
        for name, array in arrays.items()
    ]
    columns += [(name, to_host(array)) for name, array in (others or {}).items()]

    index = pandas.RangeIndex(n_rows) if labels is None else labels
    index = index if title is None else pandas.Index(index, name=title)
    if batch:
        *places, rows = np.indices((*batch, n_rows)).reshape(len(batch) + 1, -1)
        names = ["batch"] if len(batch) == 1 else [f"batch_{axis}" for axis in range(len(batch))]
        if batch_names and batch == [len(batch_names)]:
            places, names = [np.array(batch_names)[places[0]]], ["response"]
        levels = [index.get_level_values(level)[rows] for level in range(index.nlevels)]
        index = pandas.MultiIndex.from_arrays([*places, *levels], names=[*names, *index.names])
    flat = [np.broadcast_to(values, (*batch, n_rows)).ravel() for _, values in columns]
    frame = pandas.DataFrame(dict(enumerate(flat)), index=index, copy=True)
    return frame.set_axis([name for name, _ in columns], axis="columns")


def coefficient_columns(
    intercept: HostArray, coef: HostArray, x_names: Sequence[str] | None
) -> dict[str, HostArray]:
    """For `table`, with a row for each model: from (models, m) and (models, p, m) arrays."""
    is_named = x_names is not None and len(set(x_names)) == len(x_names)
    names = x_names if x_names and is_named else range(coef.shape[1])
    return {"intercept": intercept} | {f"coef_{name}": coef[:, k] for k, name in enumerate(names)}
