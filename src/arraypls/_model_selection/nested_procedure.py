"""A caller's own function of an outer fold's training samples, and the predictions of its
result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._array import Array, HostArray, is_array, to_host
from .._validation.containers import as_arrays
from .._validation.frames import Table, as_given, opened
from .._validation.inputs import Inputs
from .error_table import HeldOutValues


class Given(NamedTuple):
    """The arguments as the caller passed them, opened."""

    inputs: Inputs
    X: Any
    Y: Any
    keywords: dict[str, Any]
    """Those that have a value for each sample."""
    classes: list[Any] | None

    def call(self, function: Callable[..., Any], rows: HostArray) -> Any:
        inputs, rows = self.inputs, self.with_weight(rows)
        keywords = {name: as_given(opened(value), rows) for name, value in self.keywords.items()}
        if inputs.batch:
            some = inputs.of_rows(rows)
            return function(some.X, some.Y[..., 0] if inputs.y_is_1d else some.Y)
        return function(_some(self.X, rows), _some(self.Y, rows), **keywords)

    def with_weight(self, rows: HostArray) -> HostArray:
        """A dropped sample may hold anything."""
        if (weights := self.inputs.weights) is None:
            return rows
        has_weight = self.inputs.backend.to_host(weights).reshape(-1, weights.shape[-1]) > 0
        return rows[has_weight[:, rows].any(axis=0)]

    def predictions(self, returned: Any, rows: HostArray) -> tuple[HeldOutValues, Array]:
        """With the (1, H, m) predictions that decide a sample's class."""
        predictor, rows = predictor_in(returned), self.with_weight(rows)
        backend, m = self.inputs.backend, self.inputs.Y.shape[-1]
        if not len(rows):
            predicted = decided = backend.full((0, m), 0.0)
        elif self.classes is not None and hasattr(predictor, "classes_"):
            predicted, decided = map(
                backend.from_host, self._evidence(predictor, _some(self.X, rows))
            )
        else:
            predicted = decided = self._responses(predictor, _some(self.X, rows), len(rows))
        return HeldOutValues.at(self.inputs, rows, predicted[None, ...]), decided[None, ...]

    def _responses(self, predictor: Any, X: Any, count: int) -> Array:
        backend, m, names = self.inputs.backend, self.inputs.Y.shape[-1], self.inputs.labels.y_names
        values = predictor.predict(X)
        values = backend.from_host(values) if isinstance(values, np.ndarray) else values
        _, (values,) = as_arrays({"The prediction": values}, backend, "Y")
        values = values[:, None] if values.ndim == 1 else values
        own = getattr(predictor, "y_names", None)
        if self.classes is not None and own and names and set(own) <= set(names):
            values = values @ backend.from_host(np.array(own)[:, None] == np.array(names))
        if tuple(values.shape) != (count, m):
            raise ValueError(
                f"The procedure's model predicts shape {tuple(values.shape)} for {count} samples "
                f"of {m} responses or classes. It must predict Y as it was given, or be a "
                "classifier."
            )
        if not bool(backend.xp.all(backend.xp.isfinite(values))):
            raise ValueError(
                "The procedure's model predicts NaN or infinity for a held-out sample. Have it "
                'fill missing values, or pass nan_policy="omit" to leave out such samples.'
            )
        return values

    def _evidence(self, classifier: Any, X: Any) -> tuple[HostArray, HostArray]:
        """A fold that has not seen a class gives it no evidence."""
        assert self.classes is not None
        known, seen = np.array(self.classes, object), to_host(classifier.classes_).astype(object)
        decided = to_host(classifier.predict(X)).astype(object)[:, None] == known
        if not decided.any(axis=1).all():
            raise ValueError(
                "The procedure's classifier predicts labels that Y lacks. Fit it to Y as given."
            )
        if hasattr(classifier, "predict_proba"):
            return to_host(classifier.predict_proba(X)) @ (seen[:, None] == known), decided
        if not hasattr(classifier, "decision_function"):
            return decided, decided
        scores = to_host(classifier.decision_function(X))
        scores = np.c_[-scores, scores] if scores.ndim == 1 else scores
        columns = seen[:, None] == known
        return np.where(columns.any(axis=0), scores @ columns, scores.min()), decided


def _some(value: Any, rows: HostArray) -> Any:
    is_native = is_array(value) or isinstance(value, Table)
    return as_given(value if is_native else np.asarray(value), rows)


def predictor_in(returned: Any) -> Any:
    predictor = returned if hasattr(returned, "predict") else getattr(returned, "model", None)
    if not hasattr(predictor, "predict"):
        raise TypeError(
            f"procedure gave a {type(returned).__name__}, which cannot predict. It must return a "
            "fitted model, calibration or estimator."
        )
    return predictor


def count_in(returned: Any) -> int:
    """The number of components of a procedure's result, or −1 if it does not tell."""
    predictor = predictor_in(returned)
    predictor = predictor.steps[-1][1] if hasattr(predictor, "steps") else predictor
    count = getattr(predictor, "n_components_", getattr(predictor, "n_components", None))
    return int(count) if isinstance(count, int | np.integer) else -1
