"""`Windows`: the models of a series, and their predictions."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._array import Array, HostArray, backend_of, to_host
from .._array.batches import at_count
from .._fit.coefficients_only import Linear
from .._fit.in_memory import header_of
from .._model import Header
from .._model.result import Result
from .._model_selection import choice_rules
from .._model_selection.cross_validation import mean_error
from .._model_selection.error_table import ErrorTable, pool, pooling_of
from .._model_selection.far_values import warn_of_dominant
from .._model_selection.row_sums import sum_by_label
from .._pls import standardise
from .._support.summaries import counted
from .._support.tables import coefficient_columns, table
from .._support.warnings import DataWarning, warn
from .._validation.inputs import Inputs
from .._validation.keys import Keys, in_words, plain_key
from .._validation.settings import Settings
from .schedule import Schedule

PERIODS = 10
"""The predicted samples are cut into this many stretches, which serve the rules as folds."""


class Layout(NamedTuple):
    """On the host: how the samples, the windows and the keys belong together."""

    models: HostArray
    """(n,): the window that predicts each sample, or −1."""
    periods: HostArray
    """(n,): the stretch of its series in which each sample lies."""
    times: HostArray | None = None
    sample_keys: HostArray | None = None
    """(n,): each sample's place among `all_keys`."""
    window_keys: HostArray | None = None
    all_keys: list[Any] | None = None
    skipped: dict[Any, str] | None = None

    @staticmethod
    def of(
        schedule: Schedule,
        numbers: HostArray,
        order: HostArray,
        times: HostArray | None,
        keys: Keys | None,
        has_model: HostArray,
        needed: int,
    ) -> Layout:
        models, periods, sizes = (
            np.full(len(order), -1),
            np.zeros(len(order), int),
            np.bincount(numbers),
        )
        windows = schedule.numbers.repeat(schedule.predicts_to - schedule.predicts_from)
        own = schedule.keys[windows]
        places, counts = (
            np.arange(len(own)) - np.searchsorted(own, own),
            np.bincount(own, minlength=len(sizes))[own],
        )
        samples = order[np.cumsum(sizes)[own] - counts + places]
        models[samples], periods[samples] = windows, places * PERIODS // counts
        if keys is None:
            return Layout(models, periods, times)
        lack = f"but a model needs {needed} that are usable."
        skipped = {
            keys.distinct[k]: f"It has {counted(int(sizes[k]), 'sample')}, {lack}"
            for k in np.setdiff1d(np.arange(len(sizes)), schedule.keys[has_model])
        }
        if skipped:
            warn(
                f"{counted(len(skipped), 'key')} of {len(sizes):,} had too few samples for a "
                f"model: {in_words(list(skipped))}. Their predictions are NaN. See `skipped`.",
                DataWarning,
            )
        return Layout(models, periods, times, numbers, schedule.keys, keys.distinct, skipped)


@dataclass(frozen=True, eq=False, repr=False)
class Windows(Result):
    """The result of `fit_windows`. If Y was one response without its last axis, there is no `m`.

    With `by`, `found[key]` is what that key gives alone. The predictions keep the order of the
    table, `rmse` is pooled, and the models of one key follow those of another.

    Attributes:
        predictions: `(A + 1, n, m)`: index k has k components. Sample i comes from the latest model
            whose stop is at most i − `gap`, and is NaN if there is none.
        rmse: `(A + 1, m)`: the error of those predictions, weighted by `sample_weight`.
        stops: A NumPy array. Model j was fitted to samples before `stops[j]`, and the last stop is
            n. They count within a key.
        coef: `(stops, p, m)`: of each model, with all A components.
        intercept: `(stops, m)`.
        n_effective: `(stops,)`: the components that each model found.
        model: The last `Model`, for samples that are yet to come. With `by`, `KeyedModels`. None if
            the last window has too few usable samples.
    """

    predictions: Array = field(repr=False)
    rmse: Array
    stops: HostArray
    coef: Array
    intercept: Array = field(repr=False)
    n_effective: Array = field(repr=False)
    model: Any
    _measured: Array = field(repr=False)
    """(n, m): NaN where it does not count."""
    _weights: Array = field(repr=False)
    """(1, n)."""
    _layout: Layout = field(repr=False)
    _possible: int = field(repr=False)
    _header: Header = field(repr=False)
    _index: Any = field(repr=False)

    _RECORDS: ClassVar[dict[str, Any]] = {"_header": Header, "_layout": Layout}
    _ON_HOST = ("stops", *Layout._fields)

    @staticmethod
    def _of(
        inputs: Inputs,
        settings: Settings,
        linear: Linear,
        layout: Layout,
        stops: HostArray,
        model: Any,
    ) -> Windows:
        backend, xp, weights = inputs.backend, inputs.backend.xp, inputs.weight_row()
        weights = backend.full((1, inputs.n_rows()), 1.0) if weights is None else weights * 1
        measured = xp.where(weights.mT > 0, inputs.Y, math.nan)
        return Windows(
            predictions=inputs.as_result(linear.values),
            rmse=inputs.as_result(_rmse(xp, linear.values, measured, weights)),
            stops=stops,
            coef=inputs.as_result(linear.coef.mT),
            intercept=inputs.as_result(linear.intercept[:, 0, :]),
            n_effective=backend.frozen(backend.integers(linear.n_effective)[:, 0, 0]),
            model=model,
            _measured=measured,
            _weights=weights,
            _layout=layout,
            _possible=min(int(stops[0]) - settings.center, inputs.most_components()),
            _header=header_of(inputs, settings),
            _index=inputs.labels.sample_index,
        )

    @property
    def keys(self) -> list[Any] | None:
        """With `by`, the sorted keys that have a model."""
        known = self._layout.all_keys
        return known and [key for key in known if key not in self.skipped]

    @property
    def skipped(self) -> dict[Any, str]:
        """For each key that is too short for a model, the reason."""
        return dict(self._layout.skipped or {})

    __iter__ = None  # Python would otherwise try the keys 0, 1, 2, ...

    def __getitem__(self, key: Any) -> Windows:
        """What `fit_windows` gives for that key's samples alone."""
        layout, backend, key = self._layout, backend_of(self.rmse), plain_key(key)
        if layout.all_keys is None or key not in layout.all_keys or key in self.skipped:
            known = f"The keys are {in_words(self.keys)}." if self.keys else "by was not given."
            raise KeyError(
                f"There are no windows for {in_words([key])}. {self.skipped.get(key, known)}"
            )
        samples, windows = (
            np.flatnonzero(a == layout.all_keys.index(key))
            for a in (layout.sample_keys, layout.window_keys)
        )
        with backend.active():

            def some(array: Array, places: HostArray, axis: int) -> Array:
                return backend.frozen(backend.take(array, backend.indices(places), axis))

            predictions, measured = (
                some(self.predictions, samples, 1),
                some(self._measured, samples, 0),
            )
            weights = some(self._weights, samples, 1)
            rmse = _rmse(backend.xp, self._with_responses(predictions), measured, weights)
            by_window = {
                name: some(getattr(self, name), windows, 0)
                for name in ("coef", "intercept", "n_effective")
            }
        models = np.maximum(layout.models[samples] - windows[0], -1)
        return self._with(
            **by_window,
            predictions=predictions,
            rmse=backend.frozen(rmse[..., 0] if self._header.y_is_1d else rmse),
            stops=self.stops[windows],
            model=self.model[key] if self.model is not None and key in self.model else None,
            _measured=measured,
            _weights=weights,
            _layout=Layout(
                models,
                layout.periods[samples],
                None if layout.times is None else layout.times[samples],
            ),
            _index=None if self._index is None else self._index[samples],
        )

    def _with_responses(self, array: Array) -> Array:
        return array[..., None] if self._header.y_is_1d else array

    def best_n_components(self, rule: choice_rules.Rule = "min") -> int:
        """The number of components that predicted best, from 0 to A.

        `rule` is as in `CrossValidation.best_n_components`. For `"one_se"`, the folds are ten
        stretches of the predicted samples.
        """
        backend, rule = backend_of(self.rmse), choice_rules.read_rule(rule)
        xp, periods = backend.xp, self._layout.periods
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
            by_row = pool(backend, errors * errors, pooling, weights)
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
        models = self._layout.models
        intercept, coef = (to_host(self._with_responses(a)) for a in (self.intercept, self.coef))
        columns = {"prediction": predicted, "residual": to_host(self._measured) - predicted}
        for name, values in coefficient_columns(intercept, coef, self._header.x_names).items():
            columns[name] = np.where(models[:, None] < 0, np.nan, values[models])
        return table(columns, self._header.y_names, self._index, None)


def _rmse(xp: Any, predictions: Array, measured: Array, weights: Array) -> Array:
    errors = predictions - measured
    counts = xp.where(xp.isnan(errors[-1:, ...]), 0.0, weights.mT)
    squares = xp.sum(xp.where(counts > 0, errors * errors * counts, 0.0), axis=1)
    return xp.sqrt(mean_error(xp, squares, xp.sum(counts, axis=1)))
