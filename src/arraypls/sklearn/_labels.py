"""Class labels of any type, as indicator columns."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._array import Array, Backend, HostArray, backend_of, to_host
from .._validation.containers import is_missing
from .._validation.frames import Table, opened, row_index


class Labels(NamedTuple):
    classes: HostArray
    """Sorted."""
    codes: HostArray
    """Each sample's place among the classes, or −1 if it has no label or no weight."""
    index: Any

    @staticmethod
    def of(y: Any, weights: Any, *, allows_missing: bool) -> Labels:
        values, is_known = label_values(given := opened(y))
        counts = np.ones(len(values), bool)
        if weights is not None and (weights := to_host(weights)).shape == values.shape:
            counts = weights != 0
        if not allows_missing:
            require_labels(counts & ~is_known)
        counts &= is_known
        classes, places = _sorted(values[counts])
        if len(classes) < 2 and (weights is None or weights.any()):
            raise ValueError(
                f"y has {len(classes)} class, which leaves nothing to tell apart. "
                "Pass samples of at least 2 classes."
            )
        codes = np.full(len(values), -1)
        codes[counts] = places
        return Labels(classes, codes, row_index(given))

    def classes_beside(self, backend: Backend) -> Array:
        """In X's library and on its device, if that can hold them."""
        kind, xp = self.classes.dtype.kind, backend.xp
        if xp is np or kind not in "biuf":
            return self.classes
        if kind == "f" and not backend.has_float64():
            return backend.from_host(self.classes)
        return xp.asarray(self.classes, device=backend.device)

    def indicators(self) -> HostArray:
        """(n, K) zeros and ones, and NaN for a sample without a class."""
        members = self.codes[:, None] == np.arange(max(self.classes.shape[0], 1))
        return np.where(self.codes[:, None] < 0, np.nan, members)


def label_values(y: Any) -> tuple[HostArray, HostArray]:
    """The labels of an opened y, and whether each is there."""
    values = y.values if isinstance(y, Table) else to_host(y)
    values = values if values.ndim == 1 else column_or_1d(values, warn=True)
    if isinstance(y, list | tuple) and values.dtype.kind in "US":  # NumPy made "nan" of NaN.
        return values, _is_known(np.array(y, object).ravel())
    is_known = values == values if values.dtype != object else _is_known(values)
    if isinstance(y, np.ma.MaskedArray):
        is_known &= ~np.ma.getmaskarray(y).ravel()
    return values, is_known


def require_labels(is_lacking: HostArray) -> None:
    if is_lacking.any():
        raise ValueError(
            f"y has no label (NaN or None) at position {np.argmax(is_lacking)}. Drop that sample, "
            'or pass nan_policy="omit".'
        )


def read_priors(priors: Any, classes: HostArray) -> HostArray:
    """In the order of the classes, summing to 1. A dict or a series is read by label."""
    given, remedy = priors, f"Pass a number above 0 for each of the {len(classes)} classes"
    if hasattr(priors, "items"):
        by_label = dict(priors.items())
        lacking = [label for label in classes.tolist() if label not in by_label]
        if not lacking:
            priors = [by_label[label] for label in classes.tolist()]
        elif type(getattr(priors, "index", None)).__name__ != "RangeIndex":
            raise ValueError(f"priors has no entry for the class {lacking[0]!r}. {remedy}.")
    values = to_host(priors)
    is_valid = values.shape == classes.shape and values.dtype.kind in "iuf"
    if not (is_valid and ((values > 0) & (values < np.inf)).all()):
        raise ValueError(
            f"priors={given!r:.80} is not valid. {remedy}, by label or in their sorted order."
        )
    return np.asarray(values / values.sum())


def labels_at(classes: Array, places: Array) -> Array:
    if isinstance(classes, np.ndarray):
        return classes[to_host(places)]
    return backend_of(classes).xp.take(classes, places)


def _is_known(values: HostArray) -> HostArray:
    return np.array([not is_missing(item) and item == item for item in values], bool)


def _sorted(values: HostArray) -> tuple[HostArray, HostArray]:
    if values.dtype == object and all(isinstance(item, numbers.Real) for item in values):
        values = np.array(values.tolist())
    if values.dtype.kind in "fc" and len(values):  # Measurements are no labels.
        if np.isinf(values).any():
            raise ValueError("y holds infinity, which is no label. Drop that sample or correct it.")
        check_classification_targets(values)
    try:
        return np.unique(values, return_inverse=True)
    except TypeError as error:
        raise TypeError(f"y's labels cannot be sorted ({error}). Make them all text.") from None
