"""A scikit-learn transformer in front of a calibration, which is fitted anew in each fold."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._array import HostArray, is_instance, is_sparse, to_host
from .._model_selection.refits import Refitter
from .._model_selection.splits import Splits
from .._support import extras
from .._validation.containers import as_arrays, incomplete_rows
from .._validation.frames import Table, as_given, opened, row_index
from .._validation.inputs import Inputs
from .._validation.names import Names, as_labels, check_names, column_names, has_numeric_names
from .._validation.reading import read_inputs
from .._validation.shapes import check_width
from .held_out_statistics import Layout


class Preprocessing(NamedTuple):
    """A fitted transformer, and how it takes its samples."""

    transformer: Any
    x_names: Names
    width: int
    takes_frames: bool
    """Whether it was fitted to a frame, and so may pick columns by name."""
    columns: list[Any] | None
    """The labels of the columns that it gives."""
    library: str = "pandas"
    """Of that frame."""
    numeric_names: bool = False

    @staticmethod
    def fitted(
        template: Any, X: Any, Y: Any, weights: HostArray | None, rows: HostArray
    ) -> tuple[Preprocessing, HostArray]:
        """A clone that is fitted to these samples of an opened X, and what it makes of them."""
        transformer, library = (
            extras.require("sklearn.base", "sklearn", "preprocess").clone(template),
            _library(X),
        )
        steps = Preprocessing(
            transformer,
            column_names(X),
            _values(X).shape[-1],
            library is not None,
            None,
            library or "pandas",
            has_numeric_names(X),
        )
        given = steps._given(X, rows)
        with _weighted(transformer, None if weights is None else weights[rows]) as arguments:
            if hasattr(
                transformer, "fit_transform"
            ):  # An encoder hides each sample's own y in this.
                result = transformer.fit_transform(given, Y[rows], **arguments)
            else:
                result = transformer.fit(given, Y[rows], **arguments).transform(
                    steps._given(X, rows)
                )
        return steps._replace(columns=steps._labels(X, result)), _numbers(result)

    def applied(self, X: Any, *, skips_missing: bool) -> Table:
        """With `skips_missing`, the transformer does not see a sample with a missing value, which
        gives NaN."""
        check_names(X := opened(X), self.x_names, "X")
        values = _values(X)
        check_width(values.shape, "X", self.width, X)
        is_seen = ~incomplete_rows(values).ravel() | (not skips_missing)
        flat = X if values.ndim == 2 else values.reshape(-1, self.width)
        rows = np.flatnonzero(is_seen)
        result = self.transformed(flat, rows) if len(rows) else self._blank()
        whole = np.full(
            (len(is_seen), result.shape[-1]), np.nan, np.result_type(result, np.float32)
        )
        whole[is_seen] = result[: len(rows)]
        return Table(whole.reshape(*values.shape[:-1], whole.shape[-1]), self.columns, row_index(X))

    def transformed(self, X: Any, rows: HostArray) -> HostArray:
        return _numbers(self.transformer.transform(self._given(X, rows)))

    def _blank(self) -> HostArray:
        if self.columns is not None:
            return np.empty((0, len(self.columns)))
        return self.transformed(np.ones((1, self.width)), np.arange(1))

    def _given(self, X: Any, rows: HostArray) -> Any:
        """A copy, since a transformer may work in place."""
        if not self.takes_frames:
            return _values(X)[rows]
        if _library(X) == self.library and has_numeric_names(X) == self.numeric_names:
            return as_given(X, rows)
        library = extras.require(self.library, "pandas", "This calibration's preprocessing")
        labels, values = as_labels(self.x_names, self.numeric_names), _values(X)[rows]
        if self.library == "polars":
            return library.DataFrame(values.tolist(), schema=list(labels), orient="row")
        return library.DataFrame(values, columns=list(labels)).infer_objects()

    def _labels(self, X: Any, result: Any) -> list[Any] | None:
        if (labels := X.columns if isinstance(X, Table) else None) is None:
            return None
        try:
            names = self.transformer.get_feature_names_out(np.array(self.x_names, object))
        except (AttributeError, ValueError):  # It does not name its columns.
            if not hasattr(result, "columns"):
                return list(labels) if result.shape[-1] == len(labels) else None
            names = result.columns
        originals = dict(zip(map(str, labels), labels, strict=True))
        return [originals.get(name, name) for name in names]


class Prepared:
    """The inputs after preprocessing that has learnt from some of the samples."""

    def __init__(self, template: Any, X: Any, Y: Any, options: Mapping[str, Any]) -> None:
        check_transformer(template)
        self.template, self.X, self.Y, self.options = template, opened(X), Y, options
        is_incomplete = incomplete_rows(_values(self.X))
        plain = {"feature_mask": None, "keep_x": None, "nan_policy": "raise"}
        stand_in = Table(np.zeros((*is_incomplete.shape, 1)), None, row_index(self.X))
        raw = read_inputs(stand_in, Y, {**options, **plain})
        if raw.batch:
            raise ValueError(
                f"preprocess takes one data set, but the arguments make a batch of {raw.batch} "
                "models. Calibrate each response or data set in a call of its own, or preprocess X "
                "yourself."
            )
        self.y, self.weights = raw.Y[:, 0] if raw.y_is_1d else raw.Y, raw.weights
        is_used: Any = np.ones(len(is_incomplete), bool) if raw.weights is None else raw.weights > 0
        if options.get("nan_policy") == "omit":
            is_used &= ~is_incomplete & ~np.isnan(raw.Y).any(axis=1)
        self._learn(is_used)

    def _learn(self, is_used: HostArray) -> None:
        self.whole, inputs = self._learnt_from(np.flatnonzero(is_used), np.arange(0))
        self.is_used, self.inputs = is_used, inputs.with_labels(given_x=self.X)

    def without(self, rows: HostArray) -> Prepared:
        """From (n,) flags."""
        others = copy.copy(self)
        others._learn(self.is_used & ~rows)
        return others

    def _learnt_from(self, rows: HostArray, tests: HostArray) -> tuple[Preprocessing, Inputs]:
        steps, result = Preprocessing.fitted(self.template, self.X, self.y, self.weights, rows)
        values = np.full(
            (len(self.y), result.shape[-1]), np.nan, np.result_type(result, np.float32)
        )
        values[rows] = result
        if len(tests):
            values[tests] = steps.transformed(self.X, tests)
        # The samples that it has not been shown are dropped.
        is_shown, options = np.isin(np.arange(len(values)), np.r_[rows, tests]), dict(self.options)
        if not is_shown.all():
            options["sample_weight"] = is_shown * (1.0 if self.weights is None else self.weights)
        return steps, read_inputs(Table(values, steps.columns, row_index(self.X)), self.Y, options)

    def folds(self, refitter: Refitter, splits: Splits) -> Iterator[tuple[Refitter, Layout]]:
        """The refitter's weights say which samples train."""
        training = refitter.inputs
        trains = np.ones(splits.n_rows) if training.weights is None else training.weights > 0
        for number, tests in enumerate(splits.tests):
            rows, ((_, folds),) = splits.training_rows(number), splits.some([number]).in_batches(1)
            inputs = self._learnt_from(rows[trains[rows] > 0], tests)[1]
            if training.weights is not None:
                inputs = inputs._replace(
                    weights=training.weights * (1 if inputs.weights is None else inputs.weights > 0)
                )
            yield refitter._replace(inputs=inputs._replace(counts=training.counts)), Layout(folds)


def _library(X: Any) -> str | None:
    native = X.native if isinstance(X, Table) else None
    return next((k for k in ("pandas", "polars") if is_instance(native, k, "DataFrame")), None)


def _values(X: Any) -> HostArray:
    """Of an opened X, which may hold text."""
    values = X.values if isinstance(X, Table) else X
    if isinstance(values, np.ndarray) and values.dtype.kind in "OU":
        return values
    return _numbers(values)


def _numbers(X: Any) -> HostArray:
    backend, (values,) = as_arrays({"X": X.toarray() if is_sparse(X) else X}, masked_as_nan=True)
    if not backend.is_numpy:
        raise TypeError(
            f"preprocess works on NumPy, but X is a {backend.name} array. Pass NumPy arrays or "
            "data frames, or preprocess X yourself."
        )
    return to_host(values)


@contextlib.contextmanager
def _weighted(transformer: Any, weights: HostArray | None) -> Iterator[dict[str, Any]]:
    """Gives the arguments of `fit` that take the weights to every step that has a use for them."""
    from sklearn import config_context
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    def takes_them(step: Any) -> bool:
        return hasattr(step, "fit") and has_fit_parameter(step, "sample_weight")

    def names(step: Any) -> list[str]:
        if isinstance(step, Pipeline):
            return [f"{name}__{rest}" for name, inner in step.steps for rest in names(inner)]
        return ["sample_weight"] * takes_them(step)

    inner = [] if weights is None else transformer.get_params().values()
    takers = [step for step in (transformer, *inner) if weights is not None and takes_them(step)]
    if not takers or len(names(transformer)) == len(takers):
        yield dict.fromkeys(names(transformer) if takers else (), weights)
        return
    with config_context(enable_metadata_routing=True):  # Only this reaches into other containers.
        for step in takers:
            step.set_fit_request(sample_weight=True)
        yield {"sample_weight": weights}


def check_transformer(template: Any) -> None:
    if isinstance(template, type) or not all(hasattr(template, k) for k in ("fit", "transform")):
        raise TypeError(
            f"preprocess={template!r:.80} is no transformer. Pass one of scikit-learn's kind, or "
            "several as sklearn.pipeline.make_pipeline(...)."
        )
