"""How well a model predicts a test set."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._array import Array, Backend
from .._array.arithmetic import ratio, root
from .._fit.coefficients import Coefficients
from .._model import Model, model_in, parts_of, rows_for
from .._model.sample_weights import weighted_rows, without_junk
from .._model.statistics import performance_ratio, standard_error
from .._pls import standardise
from .._pls.standardise import Observed
from .._validation.containers import narrows
from .._validation.frames import opened, require_same_order, row_index
from .._validation.options import FitPolicy, RowPolicy
from .._validation.values import require_finite, sums_to_finite
from ._arguments import local_in


def rmse(
    model: Any,
    X: Any,
    Y: Any,
    *,
    sample_weight: Any = None,
    nan_policy: RowPolicy | FitPolicy = None,
) -> Array:
    """`(..., m)`: the root mean squared error of the predictions, in Y's units.

    This and the other errors also take `Coefficients` and a local model.

    Unless `nan_policy` is `"raise"`, this and the other errors count only the responses that were
    measured and could be predicted, and are NaN if there are none. `"omit"` means
    `"propagate"` here.
    """
    with _tested(model, X, Y, sample_weight, nan_policy) as test:
        return test.result(root(test.backend.xp, test.mse))


def r2(
    model: Any,
    X: Any,
    Y: Any,
    *,
    sample_weight: Any = None,
    nan_policy: RowPolicy | FitPolicy = None,
) -> Array:
    """`(..., m)`: 1 − mean squared error / variance of Y, and 0 for a constant response."""
    with _tested(model, X, Y, sample_weight, nan_policy) as test:
        return test.result(ratio(test.backend.xp, test.y_variance - test.mse, test.y_variance))


def pearson_r(
    model: Any,
    X: Any,
    Y: Any,
    *,
    sample_weight: Any = None,
    nan_policy: RowPolicy | FitPolicy = None,
) -> Array:
    """`(..., m)`: the correlation of predicted with measured, and 0 if either is constant.

    Unlike `r2`, it ignores a bias or a wrong slope.
    """
    with _tested(model, X, Y, sample_weight, nan_policy) as test:
        return test.result(test.correlation())


def bias(
    model: Any,
    X: Any,
    Y: Any,
    *,
    sample_weight: Any = None,
    nan_policy: RowPolicy | FitPolicy = None,
) -> Array:
    """`(..., m)`: the mean of predicted − measured. It is positive if the model reads too high."""
    with _tested(model, X, Y, sample_weight, nan_policy) as test:
        return test.result(test.errors.mean)


def sep(
    model: Any,
    X: Any,
    Y: Any,
    *,
    sample_weight: Any = None,
    nan_policy: RowPolicy | FitPolicy = None,
) -> Array:
    """`(..., m)`: the standard error of prediction, which is the error left without the bias.

    It is the standard deviation of the errors, dividing by n − 1, and so NaN for one row.
    """
    with _tested(model, X, Y, sample_weight, nan_policy) as test:
        return test.result(standard_error(test.backend, test.errors, test.row_unit))


def rpd(
    model: Any,
    X: Any,
    Y: Any,
    *,
    sample_weight: Any = None,
    nan_policy: RowPolicy | FitPolicy = None,
) -> Array:
    """`(..., m)`: the ratio of performance to deviation, Y's standard deviation over `sep`.

    It is 1 for a model that predicts the mean, and 0 for a constant response.
    """
    with _tested(model, X, Y, sample_weight, nan_policy) as test:
        return test.result(performance_ratio(test.backend, test.y_variance, test.errors.variance))


@contextlib.contextmanager
def _tested(holder: Any, X: Any, Y: Any, sample_weight: Any, nan_policy: Any) -> Iterator[_Test]:
    local, X = local_in(holder), rows_for(holder, X, nan_policy)
    if isinstance(holder, Coefficients):
        local, model = holder, holder._reader()
    else:
        model = model_in(holder) if local is None else local._model
    with parts_of(model).backend.active():
        yield _Test.of(model, X, Y, sample_weight, nan_policy, local)


class _Test(NamedTuple):
    """Statistics of each response, as (..., 1, m)."""

    backend: Backend
    y_is_1d: bool
    errors: Observed
    mse: Array
    y_variance: Array
    row_unit: Array
    correlation: Callable[[], Array]

    @staticmethod
    def of(
        model: Model,
        X: Any,
        Y: Any,
        sample_weight: Any,
        nan_policy: RowPolicy | FitPolicy,
        local: Any,
    ) -> _Test:
        parts, X, Y = parts_of(model), opened(X), opened(Y)
        nan_policy = "propagate" if nan_policy == "omit" else nan_policy
        backend, xp, skips = parts.backend, parts.backend.xp, parts.policy(nan_policy) != "raise"
        rows, weights = weighted_rows(model, X, sample_weight, nan_policy)
        measured = parts.responses(Y, tuple(rows.shape), masked_as_nan=skips or weights is not None)
        require_same_order({"X": row_index(X), "Y": row_index(Y)})
        # Both sides are centred before they are rounded or compared, in case Y has a large offset.
        double = backend.double() if narrows(backend, measured) else backend
        measured = double.cast(measured)
        if weights is not None:
            measured, weights = without_junk(model, measured, weights[..., 0, :])
            weights = weights[..., None, :]
        if parts.header.check and not sums_to_finite(backend, measured):
            known = xp.where(xp.isnan(measured), 0.0, measured) if skips else measured
            require_finite(backend, known, "Y")
        if local is None:
            predicted = parts.project(rows, parts.coef, nan_policy)
        else:
            predicted = local.predict(rows, nan_policy=parts.policy(nan_policy))
            predicted = (
                predicted[..., None] if parts.header.y_is_1d else predicted
            ) - parts.state.y_mean
        errors = predicted - backend.cast(measured - parts.state.y_mean)
        if weights is not None:
            errors = xp.where(weights.mT == 0, 0.0, errors)
        if skips:
            measured = xp.where(xp.isnan(errors), math.nan, measured)
        count = standardise.count_rows(backend, weights, rows.shape[-2])

        def moments(precision: Backend, matrix: Array) -> Observed:
            row = None if weights is None else precision.cast(weights)
            if skips:
                return standardise.observed(precision, matrix, row)
            return Observed(count.total, *standardise.mean_and_variance(precision, matrix, row))

        mse, variance = moments(backend, errors**2).mean, moments(double, measured).variance
        of_errors = moments(backend, errors)

        def correlation() -> Array:
            values = xp.where(xp.isnan(errors), math.nan, predicted) if skips else predicted
            values = values if weights is None else xp.where(weights.mT == 0, 0.0, values)
            x, y = moments(backend, values), moments(double, measured)
            products = (values - x.mean) * backend.cast(measured - y.mean)
            sizes = root(xp, x.variance) * root(xp, backend.cast(y.variance))
            return ratio(xp, moments(backend, products).mean, sizes)

        variance = backend.cast(variance)
        return _Test(
            backend, parts.header.y_is_1d, of_errors, mse, variance, count.unit, correlation
        )

    def result(self, values: Array) -> Array:
        if not isinstance(self.errors.weight, float):
            values = self.backend.xp.where(self.errors.weight == 0, math.nan, values)
        return values[..., 0, 0] if self.y_is_1d else values[..., 0, :]
