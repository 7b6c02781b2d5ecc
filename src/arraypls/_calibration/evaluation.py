"""`Evaluation`: how a calibration does on a test set."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._array import Array, to_host
from .._array.arithmetic import ratio, root
from .._model import Model, parts_of
from .._model.result import Result
from .._model.sample_weights import weighted_rows
from .._model.statistics import performance_ratio, standard_error
from .._model.summary import lines_of, response_names
from .._pls import standardise
from .._support import extras
from .._support.summaries import Grid, Summary, figure, summary_of, without_rounding
from .._support.tables import table
from .._validation.frames import opened, require_same_order, row_index
from .._validation.keys import index_of
from .._validation.values import require_finite
from .assessment import Assessment

_BY_RESPONSE = ("rmsep", "bias", "sep", "slope", "intercept", "r2", "rpd", "coverage")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """The result of `Calibration.evaluate`. It prints as a table.

    Each figure but `flagged` is `(..., m)`, or `(...)` for one response without its axis. It is NaN
    for a response that no sample has. `sep` needs two samples, and `slope`, `intercept`, `r2` and
    `rpd` need measurements that differ.

    Attributes:
        rmsep: The root mean squared error of prediction, in Y's units.
        bias: The mean of predicted − measured.
        sep: The standard error of prediction: the errors' standard deviation, dividing by n − 1.
        slope: Of the line predicted = intercept + slope × measured. 1 is ideal.
        intercept: Of that line. 0 is ideal.
        r2: 1 − mean squared error / variance of the measurements.
        rpd: The measurements' standard deviation over `sep`.
        coverage: The share of the measurements that lie in their prediction intervals.
        flagged: `(...)`: the share of all samples that `assess` flags.
    """

    rmsep: Array
    bias: Array
    sep: Array
    slope: Array
    r2: Array
    rpd: Array
    coverage: Array
    flagged: Array
    _y_names: list[str] = field(repr=False)
    _batch_names: Any = field(repr=False)
    intercept: Array = None
    _size: Array = field(default=None, repr=False)
    """The root mean square of the measurements."""
    _keys: Any = field(default=None, repr=False)
    """From `KeyedModels.evaluate`: the key of each model of the batch."""
    _key_names: Any = field(default=None, repr=False)

    def _columns(self) -> dict[str, Any]:
        """Each as (..., m) on the host."""
        shape = (*self.flagged.shape, len(self._y_names))
        columns = {name: to_host(getattr(self, name)).reshape(shape) for name in _BY_RESPONSE}
        return columns | {"flagged": np.broadcast_to(to_host(self.flagged)[..., None], shape)}

    def to_frame(self) -> Any:
        """A pandas table with a row for each response, or for each key."""
        if self._keys is not None:
            index = index_of(
                extras.require("pandas", "pandas", "to_frame"), self._keys, self._key_names
            )
            return table(self._columns(), self._y_names, index, None)
        columns = {name: values[..., None] for name, values in self._columns().items()}
        if len(self._batch_names or ()) == columns["rmsep"].size:
            columns = {name: values.reshape(-1, 1) for name, values in columns.items()}
            return table(columns, None, self._batch_names, "response")
        return table(columns, None, self._y_names, "response")

    def _summary(self) -> Summary:
        columns = self._columns()
        size = to_host(self.rmsep if self._size is None else self._size)
        for name in ("rmsep", "bias", "sep", "intercept"):
            columns[name] = without_rounding(columns[name], size.reshape(columns[name].shape))
        values = np.stack(list(columns.values()), axis=-1)
        labels = self._batch_names
        if self._keys is not None:
            labels = [f"{name} [{key}]" for key in self._keys for name in self._y_names]
        rows = [
            [
                name,
                figure(rmsep),
                f"{bias:.2g}",
                figure(sep),
                f"{slope:z.3f}",
                f"{intercept:.3g}",
                f"{r2:z.3f}",
                f"{rpd:.2f}",
                f"{cover:.0%}",
                f"{flagged:.0%}",
            ]
            for name, (rmsep, bias, sep, slope, intercept, r2, rpd, cover, flagged) in lines_of(
                values, self._y_names, labels
            )
        ]
        heads = ["Response", "RMSEP", "Bias", "SEP", "Slope", "Intercept", "R2", "RPD"]
        line = "The line is predicted = intercept + slope × measured."
        return summary_of([Grid([*heads, "Coverage", "Flagged"], rows), line])

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()


def evaluate(
    model: Model,
    assessment: Assessment,
    X: Any,
    Y: Any,
    sample_weight: Any,
    batch_names: Any,
    *,
    omits: bool,
) -> Evaluation:
    """`assessment` is the assessment of X. With `omits`, a sample with a missing value is not
    counted as flagged."""
    parts, Y = parts_of(model), opened(Y)
    backend, xp = parts.backend, parts.backend.xp
    with backend.active():
        rows, weights = weighted_rows(model, X, sample_weight, "propagate")
        measured = backend.cast(parts.responses(Y, tuple(rows.shape), masked_as_nan=True))
        require_finite(backend, xp.where(xp.isnan(measured), 0.0, measured), "Y")
        require_same_order({"X": row_index(X), "Y": row_index(Y)})
        predicted, low, high = (
            a[..., None] if parts.header.y_is_1d else a
            for a in (assessment.prediction, assessment.low, assessment.high)
        )
        errors = predicted - measured
        if weights is not None:
            errors = xp.where(weights.mT > 0, errors, math.nan)

        def observed(values: Array) -> standardise.Observed:
            return standardise.observed(
                backend, xp.where(xp.isnan(errors), math.nan, values), weights
            )

        y, of_errors = observed(measured), observed(errors)
        total, bias, variance = of_errors
        mse, unit = (
            observed(errors * errors).mean,
            standardise.count_rows(backend, weights, rows.shape[-2]).unit,
        )
        drift = ratio(xp, observed((measured - y.mean) * (errors - bias)).mean, y.variance)
        of_spread = [
            1 + drift,
            bias - drift * y.mean,
            ratio(xp, y.variance - mse, y.variance),
            performance_ratio(backend, y.variance, variance),
        ]
        stats = [
            root(xp, mse),
            bias,
            standard_error(backend, of_errors, unit),
            *[xp.where(y.variance > 0, values, math.nan) for values in of_spread],
            observed(backend.cast((low <= measured) & (measured <= high))).mean,
            root(xp, y.variance + y.mean**2),
        ]
        stats = [parts.per_response(xp.where(total > 0, a, math.nan)[..., 0, :]) for a in stats]
        flags = backend.cast(assessment.is_outlier)[..., None]
        if omits:
            is_incomplete = xp.any(xp.isnan(rows), axis=-1, keepdims=True) & xp.isnan(
                predicted[..., :1]
            )
            flags = xp.where(is_incomplete, math.nan, flags)
        flagged = standardise.observed(backend, flags, weights).mean
        flagged = xp.broadcast_to(flagged[..., 0, 0], total.shape[:-2])
    arrays = dict(
        zip(
            (*_BY_RESPONSE, "_size", "flagged"),
            map(backend.frozen, (*stats, flagged)),
            strict=True,
        )
    )
    return Evaluation(**arrays, _y_names=response_names(parts), _batch_names=batch_names)
