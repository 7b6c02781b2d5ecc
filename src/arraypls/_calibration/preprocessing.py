"""A scikit-learn transformer in front of a calibration, which is fitted anew in each fold."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._backends import HostArray
from .._inputs.containers import as_arrays
from .._inputs.data import Inputs
from .._inputs.folds import Folds
from .._inputs.frames import Table, opened, row_index
from .._inputs.names import Names, check_names, column_names
from .._inputs.reading import read_inputs
from .._inputs.shapes import check_width
from .._resampling.refits import Refitter
from .._resampling.splits import Splits
from .._support import extras


class Preprocessing(NamedTuple):
    """A fitted transformer, and how it takes its rows."""

    transformer: Any
    x_names: Names
    width: int
    takes_frames: bool
    """Whether it was fitted to a pandas frame, and so may pick columns by name."""
    columns: list[Any] | None
    """The labels of the columns that it gives."""

    @staticmethod
    def fitted(template: Any, X: Any, Y: HostArray, rows: HostArray) -> Preprocessing:
        """A clone that is fitted to these rows of an opened X."""
        values, labels = host_rows(X), X.columns if isinstance(X, Table) else None
        is_named = labels is not None and all(isinstance(label, str) for label in labels)
        transformer = extras.require("sklearn.base", "sklearn", "preprocess").clone(template)
        found = Preprocessing(
            transformer,
            column_names(X),
            values.shape[-1],
            is_named and row_index(X) is not None,
            None,
        )
        transformer.fit(found._given(values[rows]), Y[rows])
        if labels is None:
            return found
        try:
            names = transformer.get_feature_names_out(np.array(found.x_names, object))
        except (AttributeError, ValueError):  # It does not name its columns.
            same = found._transformed(values[rows[:1]]).shape[-1] == len(labels)
            return found._replace(columns=list(labels) if same else None)
        originals = dict(zip(map(str, labels), labels, strict=True))
        return found._replace(columns=[originals.get(name, name) for name in names])

    def applied(self, X: Any, *, skips_gaps: bool) -> Table:
        """With `skips_gaps`, the transformer does not see a row with a gap, which gives NaN."""
        check_names(X := opened(X), self.x_names, "X")
        values = host_rows(X)
        check_width(values.shape, "X", self.width, X)
        rows = values.reshape(-1, self.width)
        is_seen = ~np.isnan(rows).any(axis=1) | (not skips_gaps)
        result = self._transformed(rows[is_seen] if is_seen.any() else np.ones((1, self.width)))
        whole = np.full((len(rows), result.shape[-1]), np.nan, np.result_type(result, np.float32))
        whole[is_seen] = result[: is_seen.sum()]
        return Table(whole.reshape(*values.shape[:-1], whole.shape[-1]), self.columns, row_index(X))

    def _given(self, rows: HostArray) -> Any:
        rows = rows.copy()  # A transformer may work in place.
        return (
            sys.modules["pandas"].DataFrame(rows, columns=self.x_names)
            if self.takes_frames
            else rows
        )

    def _transformed(self, rows: HostArray) -> HostArray:
        if self.takes_frames:
            extras.require("pandas", "pandas", "This calibration's preprocessing")
        return host_rows(self.transformer.transform(self._given(rows)))


class Prepared:
    """The inputs after preprocessing that has learnt from some of the rows."""

    def __init__(self, template: Any, X: Any, Y: Any, options: Mapping[str, Any]) -> None:
        check_transformer(template)
        self.template, self.X, self.Y, self.options = template, opened(X), Y, options
        raw = read_inputs(
            host_rows(self.X),
            Y,
            {**options, "feature_mask": None, "keep_x": None, "nan_policy": "raise"},
        )
        raw.require_one("calibrate with preprocess")
        self.y = raw.Y[:, 0] if raw.single else raw.Y
        has_gap: Any = np.isnan(host_rows(self.X)).any(axis=1)
        self.is_used: Any = np.ones(len(has_gap), bool) if raw.weights is None else raw.weights > 0
        if options.get("nan_policy") == "omit":
            self.is_used &= ~has_gap & ~np.isnan(raw.Y).any(axis=1)
        self.skips_gaps = not (has_gap & self.is_used).any()
        self.whole, inputs = self._learnt_from(np.arange(len(has_gap)))
        self.inputs = inputs._replace(given_x=self.X)

    def _learnt_from(self, rows: HostArray) -> tuple[Preprocessing, Inputs]:
        found = Preprocessing.fitted(self.template, self.X, self.y, rows[self.is_used[rows]])
        return found, read_inputs(
            found.applied(self.X, skips_gaps=self.skips_gaps), self.Y, self.options
        )

    def folds(
        self, refitter: Refitter, splits: Splits
    ) -> Iterator[tuple[Refitter, HostArray, Folds]]:
        for number in range(len(splits.tests)):
            rows, ((_, folds),) = splits.training_rows(number), splits.some([number]).in_batches(1)
            yield refitter._replace(inputs=self._learnt_from(rows)[1]), np.array([number]), folds


def host_rows(X: Any) -> HostArray:
    backend, (values,) = as_arrays({"X": X}, masked_as_nan=True)
    if not backend.is_numpy:
        raise TypeError(
            f"preprocess works on NumPy, but X is a {backend.name} array. Pass NumPy arrays or "
            "data frames, or preprocess X yourself."
        )
    return np.asarray(values)


def check_transformer(template: Any) -> None:
    if isinstance(template, type) or not all(hasattr(template, k) for k in ("fit", "transform")):
        raise TypeError(
            f"preprocess={template!r:.80} is no transformer. Pass one of scikit-learn's kind, or "
            "several as sklearn.pipeline.make_pipeline(...)."
        )
