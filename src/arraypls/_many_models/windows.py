"""`Windows`: the models of a series, and their predictions."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._array import Array, HostArray, backend_of, to_host
from .._array.batches import at_count
from .._fit.coefficients_only import Linear
from .._fit.in_memory import header_of
from .._model import Header, Model
from .._model.result import Result
from .._model_selection import choice_rules
from .._model_selection.cross_validation import mean_error
from .._model_selection.error_table import ErrorTable, pool, pooling_of
from .._model_selection.far_values import warn_of_dominant
from .._model_selection.row_sums import sum_by_label
from .._pls import standardise
from .._support.tables import coefficient_columns, table
from .._validation.inputs import Inputs
from .._validation.settings import Settings

PERIODS = 10
"""The predicted samples are cut into this many stretches, which serve the rules as folds."""


@dataclass(frozen=True, eq=False, repr=False)
class Windows(Result):
    """The result of `fit_windows`. If Y was one response without its last axis, there is no `m`.

    Attributes:
        predictions: `(A + 1, n, m)`: index k has k components. Sample i comes from the latest model
            whose stop is at most i − `gap`, and is NaN if there is none.
        rmse: `(A + 1, m)`: the error of those predictions, weighted by `sample_weight`.
        stops: A NumPy array. Model j was fitted to samples before `stops[j]`, and the last stop is
            n.
        coef: `(stops, p, m)`: of each model, with all A components.
        intercept: `(stops, m)`.
        n_effective: `(stops,)`: the components that each model found.
        model: The last `Model`, for samples that are yet to come. None if it has no usable sample.
    """

    predictions: Array = field(repr=False)
    rmse: Array
    stops: HostArray
    coef: Array
    intercept: Array = field(repr=False)
    n_effective: Array = field(repr=False)
    model: Model | None
    _measured: Array = field(repr=False)
    """(n, m): NaN where it does not count."""
    _weights: Array = field(repr=False)
    """(1, n)."""
    _gap: int = field(repr=False)
    _possible: int = field(repr=False)
    _header: Header = field(repr=False)
    _index: Any = field(repr=False)

    _RECORDS: ClassVar[dict[str, Any]] = {"_header": Header}
    _ON_HOST = ("stops",)

    @staticmethod
    def _of(
        inputs: Inputs,
        settings: Settings,
        linear: Linear,
        predictions: Array,
        stops: HostArray,
        gap: int,
        model: Model | None,
    ) -> Windows:
        backend, xp, weights = inputs.backend, inputs.backend.xp, inputs.weight_row()
        weights = backend.full((1, inputs.n_rows()), 1.0) if weights is None else weights * 1
        measured = xp.where(weights.mT > 0, inputs.Y, math.nan)
        errors = predictions - measured
        counted = xp.where(xp.isnan(errors[-1:, ...]), 0.0, weights.mT)
        squares = xp.sum(xp.where(counted > 0, errors * errors * counted, 0.0), axis=1)
        return Windows(
            predictions=inputs.as_result(predictions),
            rmse=inputs.as_result(xp.sqrt(mean_error(xp, squares, xp.sum(counted, axis=1)))),
            stops=stops,
            coef=inputs.as_result(linear.coef.mT),
            intercept=inputs.as_result(linear.intercept[:, 0, :]),
            n_effective=backend.frozen(backend.integers(linear.n_effective)[:, 0, 0]),
            model=model,
            _measured=measured,
            _weights=weights,
            _gap=gap,
            _possible=min(int(stops[0]) - settings.center, inputs.most_components()),
            _header=header_of(inputs, settings),
            _index=inputs.labels.sample_index,
        )

    def _with_responses(self, array: Array) -> Array:
        return array[..., None] if self._header.y_is_1d else array

    def best_n_components(self, rule: choice_rules.Rule = "min") -> int:
        """The number of components that predicted best, from 0 to A.

        `rule` is as in `CrossValidation.best_n_components`. For `"one_se"`, the folds are ten
        stretches of the predicted samples.
        """
        backend, rule = backend_of(self.rmse), choice_rules.read_rule(rule)
        xp, start = backend.xp, int(self.stops[0]) + self._gap
        with backend.active():
            errors = self._with_responses(self.predictions) - self._measured
            is_known = ~xp.isnan(errors[-1, ...])
            if not bool(xp.any(is_known)):
                raise ValueError(
                    "No sample with a measured Y has been predicted, so there is no error to "
                    "choose by. Pass a shorter window, min_rows or gap."
                )
            measured, errors = (xp.where(is_known, a, math.nan) for a in (self._measured, errors))
            variance = standardise.observed(backend, measured, self._weights).variance
            pooling = pooling_of(backend, variance, is_scaled=self._header.scale_y)
            weights = xp.where(xp.any(is_known, axis=-1), self._weights, 0.0)
            by_row, count = (
                pool(backend, errors * errors, pooling, weights),
                errors.shape[1] - start,
            )
            periods = np.maximum(np.arange(-start, count) * PERIODS // count, 0)
            sums = [sum_by_label(backend, a, periods, PERIODS) for a in (by_row, weights)]
            chosen = choice_rules.choose(backend, ErrorTable(by_row, sums[0], sums[1], 1.0), rule)
            warn_of_dominant(backend, at_count(backend, by_row, chosen), None, self._index, "")
            best = int(chosen[0, 0])
        choice_rules.warn_of_last(best, errors.shape[0] - 1, self._possible, "n_components")
        return best

    def to_frame(self) -> Any:
        """A pandas table with the index of the samples, for all A components.

        Each sample has its prediction and its residual (measured − predicted), and the intercept
        and coefficients of the model that predicted it. A response's name prefixes its columns.
        """
        predicted = to_host(self._with_responses(self.predictions))[-1]
        models = np.searchsorted(self.stops, np.arange(len(predicted)) - self._gap, "right") - 1
        intercept, coef = (to_host(self._with_responses(a)) for a in (self.intercept, self.coef))
        columns = {"prediction": predicted, "residual": to_host(self._measured) - predicted}
        for name, values in coefficient_columns(intercept, coef, self._header.x_names).items():
            columns[name] = np.where(models[:, None] < 0, np.nan, values[models])
        return table(columns, self._header.y_names, self._index, None)
