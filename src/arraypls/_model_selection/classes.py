"""Class labels in place of Y: their indicator columns, and folds with the same mix of classes."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._array import HostArray, to_host
from .._validation.containers import is_missing
from .._validation.frames import Table, opened, row_index


def as_indicators(Y: Any, *, are_labels: bool = False) -> tuple[Any, HostArray | None]:
    """For labels: a 0/1 column for each class, and each sample's class number.

    A sample without a label has NaN, and the number −1. Any other Y comes back with None. Text and
    categories are always labels, and whole numbers are if the caller knows that they `are_labels`.
    """
    Y = opened(Y)
    values = Y.values if isinstance(Y, Table) else Y
    if isinstance(values, list | tuple) and (are_labels or any(isinstance(v, str) for v in values)):
        values = np.array(values, object)
    values = to_host(values) if are_labels else values
    if not isinstance(values, np.ndarray) or values.shape[1:] not in ((), (1,)) or not values.ndim:
        if are_labels:
            raise ValueError(
                f"Y has shape {values.shape}, but classes need one label per sample. From "
                "indicator columns, pass Y.argmax(1)."
            )
        return Y, None
    are_labels = are_labels or (isinstance(Y, Table) and bool(Y.categorical))
    items = values.ravel().tolist() if values.dtype.kind in "OUS" or are_labels else []
    if not (are_labels or any(isinstance(item, str | bytes) for item in items)):
        return Y, None
    is_declared = isinstance(Y, Table) and Y.categorical
    if not is_declared and any(isinstance(item, float) and item % 1 > 0 for item in items):
        raise ValueError("Y holds fractions, which are no class labels. Pass text or integers.")
    try:
        classes = sorted({item for item in items if not is_missing(item) and item == item})
    except TypeError as error:
        raise TypeError(f"Y's labels cannot be sorted ({error}). Make them all text.") from None
    if len(classes) < 2:
        raise ValueError(f"Y has {len(classes)} class. Pass samples of at least 2 classes.")
    numbers = {label: number for number, label in enumerate(classes)}
    codes = np.array([-1 if is_missing(item) else numbers.get(item, -1) for item in items])
    members = np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(classes)))
    return Table(members, classes, row_index(Y), is_matrix=True), codes


def stratified(
    order: HostArray, codes: HostArray, labels: HostArray | None, count: int
) -> HostArray:
    """The fold of each sample or group: class by class, they are dealt out in this order."""
    codes = classes_of_units(codes, labels)
    folds = np.empty(len(order), np.intp)
    folds[order[np.argsort(codes[order], kind="stable")]] = np.arange(len(order)) % count
    return folds


def classes_of_units(codes: HostArray, labels: HostArray | None) -> HostArray:
    """Of the samples, or of their groups. A group counts for its most common class."""
    if labels is None:
        return codes
    votes = np.zeros((labels.max() + 1, codes.max() + 2), int)
    np.add.at(votes, (labels, codes), 1)
    return np.asarray(votes.argmax(axis=1))
