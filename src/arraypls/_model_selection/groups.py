"""Labels of rows, such as the sample that each replicate belongs to."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from .._array import HostArray, is_array, to_host
from .._validation.containers import is_missing, refuse_masked
from .._validation.frames import Table, opened, require_same_order, row_index
from .._validation.inputs import Inputs

FEWEST_GROUPS = 8


def as_items(value: Any, label: str) -> Any:
    """A list or NumPy array of the value's items. One column of a matrix counts as a vector."""
    refuse_masked(value := opened(value), label)
    if not (is_array(value) or isinstance(value, Table | range)):
        items = list(value)
        is_column = all(isinstance(item, list) and len(item) == 1 for item in items)
        return [item[0] for item in items] if is_column else items
    array = value.values if isinstance(value, Table) else to_host(value)
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array


def codes(items: Any, n_rows: int, label: str) -> HostArray:
    """Each sample's label as a number from 0, in the labels' sorted order where they have one."""
    if isinstance(items, np.ndarray) and items.ndim != 1:
        raise ValueError(f"{label} has shape {items.shape}. Pass one label per sample.")
    if len(items) != n_rows:
        raise ValueError(
            f"{label} has {len(items)} labels but X has {n_rows} samples. Pass one label per "
            "sample."
        )
    if isinstance(items, np.ndarray) and items.dtype.kind in "biuUS":
        numbers = np.unique(items, return_inverse=True)[1]
    else:
        items = items.tolist() if isinstance(items, np.ndarray) else items
        for row, item in enumerate(items):
            if is_missing(item) or item != item:
                raise ValueError(
                    f"{label} has no label for sample {row}. Give every sample a label."
                )
        distinct = list(dict.fromkeys(items))
        with contextlib.suppress(TypeError):
            distinct = sorted(distinct)
        places = {item: place for place, item in enumerate(distinct)}
        numbers = np.array([places[item] for item in items])
    if numbers.max() == 0:
        raise ValueError(f"{label} has 1 label, which leaves nothing to train on. Use at least 2.")
    return numbers


def read_groups(groups: Any, inputs: Inputs) -> HostArray | None:
    if groups is None:
        return None
    if isinstance(groups, str | int | float):
        raise TypeError(f"groups={groups!r} is a single value. Pass one label per sample.")
    require_same_order(
        {"X": inputs.labels.sample_index, "groups": row_index(groups := opened(groups))}
    )
    return codes(as_items(groups, "groups"), inputs.X.shape[-2], "groups")


def read_groups_to_draw(groups: Any, inputs: Inputs) -> HostArray | None:
    """For the bootstrap, whose standard errors are far too small if it has few groups to draw."""
    labels = read_groups(groups, inputs)
    if labels is not None and (count := int(labels.max()) + 1) < FEWEST_GROUPS:
        raise ValueError(
            f"groups has {count} labels, but resampling needs at least {FEWEST_GROUPS}. A group is "
            "one subject or sample, whose rows are its replicates, and not a class such as "
            "patients or controls. Pass each sample's subject, or leave out groups."
        )
    return labels


def rows_by_label(numbers: HostArray) -> list[HostArray]:
    order, ends = numbers.argsort(kind="stable"), np.bincount(numbers).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]
