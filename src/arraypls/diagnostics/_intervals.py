"""Prediction intervals, and the classical limits, which come from the normal law."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._array import Array
from .._array.arithmetic import at_least, ratio, root
from .._model import Model, State, model_in, parts_of, rows_for, statistics
from .._model.imputation import Imputation
from .._pls import standardise
from .._support import quantiles
from .._support.reprs import brief
from .._validation.containers import as_arrays
from .._validation.options import RowPolicy, probability
from .._validation.values import first_position, require_finite
from ._distances import leverage, q_residuals

SAMPLES_PER_VARIABLE = 10
"""With this many, the training residuals give 95% intervals that cover 93% or more."""


@dataclass(frozen=True, eq=False)
class OutlierLimits:
    """The result of `outlier_limits`.

    Attributes:
        t2: `(...)`: the limit for `hotelling_t2`.
        q: `(...)`: the limit for `q_residuals`.
    """

    t2: Array
    q: Array

    def __repr__(self) -> str:
        return brief(self)


def classical_limits(
    model: Model, rows: Array, weights: Array | None, confidence: float
) -> OutlierLimits:
    """`outlier_limits` gives the formulas."""
    backend, state = parts_of(model).backend, parts_of(model).state
    xp, (mean, variance) = backend.xp, _moments_of_q(model, rows, weights)
    n, A = _host_counts(model)
    relative = backend.to_host(ratio(xp, ratio(xp, variance, mean), mean)).astype(float)
    factor = quantiles.scaled_chi2_limit(relative, confidence) * n / _residual_freedom(model)
    q = at_least(xp, mean * backend.from_host(factor), statistics.q_rounding(backend, state))
    t2 = xp.broadcast_to(backend.from_host(quantiles.t2_limit(n, A, confidence)), q.shape)
    return OutlierLimits(backend.frozen(t2[..., 0, 0]), backend.frozen(q[..., 0, 0]))


def _moments_of_q(model: Model, rows: Array, weights: Array | None) -> tuple[Array, Array]:
    parts, residuals = parts_of(model), q_residuals(model, rows)[..., None]
    if parts.header.imputes:
        return standardise.observed(parts.backend, residuals, weights)[1:]
    return standardise.mean_and_variance(parts.backend, residuals, weights)


def prediction_interval(
    model: Any,
    X: Any,
    confidence: float = 0.95,
    *,
    rmse: Any = None,
    nan_policy: RowPolicy = None,
) -> tuple[Array, Array]:
    """`(low, high)`, shaped like the prediction: where a new measurement will fall.

    The half-width is s √(1 + leverage) times the quantile of Student's t with n − A − 1 degrees
    of freedom, or at least 1 (ASTM E1655). Here n counts the samples in which the response was
    measured, and what a fill leaves uncertain is added.

    s is a cross-validated error: `rmse`, or that of a calibration or a `PLSRegressorCV`. The
    training residuals serve instead only if there are ten samples for each variable. With fewer
    they are too small, since a component then uses up more than one degree of freedom. Needs the
    `stats` extra.

    Args:
        model: The model.
        X: The new samples.
        confidence: The probability of covering each measurement.
        rmse: s in Y's units, shaped like `model.intercept`, such as `cross_validate(...).rmse[A]`.
        nan_policy: As in `Model.predict`.

    Raises:
        ValueError: If `rmse` is needed.
    """
    holder, model = model, model_in(model)
    with parts_of(model).backend.active():
        error = _own_error(holder) if rmse is None else _given_error(model, rmse)
        return _interval(model, rows_for(holder, X, nan_policy), confidence, error, nan_policy)


def _own_error(holder: Any) -> Array | None:
    """(..., 1, m): the cross-validated error that a calibration or an estimator brings."""
    if hasattr(holder, "cv_result_"):
        rmse = holder.cv_result_._with_responses(holder.cv_result_.rmse)
        return rmse[holder.n_components_ : holder.n_components_ + 1, :]
    return holder._stats.rmse_of_all if hasattr(holder, "rmsecv") else None


def _require_many_samples(model: Model) -> None:
    parts, (n, A) = parts_of(model), _host_counts(model)
    variables = parts.backend.to_host(model.feature_mask).sum(axis=-1)[..., None, None]
    if (is_short := (n < SAMPLES_PER_VARIABLE * variables) & (A > 0)).any():
        raise ValueError(
            f"With {n[is_short][0]:,.0f} samples of {variables[is_short][0]:,} variables, the "
            "training residuals would give intervals that are too narrow. Pass a cross-validated "
            f"error, as rmse=cross_validate(X_train, Y_train, {model.n_components}).rmse[-1] with "
            "the options of the fit, or use calibrate(X_train, Y_train).assess(X)."
        )


def _interval(
    model: Model, X: Any, confidence: float, deviation: Array | None, nan_policy: RowPolicy
) -> tuple[Array, Array]:
    parts = parts_of(model)
    confidence = probability(confidence, "confidence")
    backend, state, xp = parts.backend, parts.state, parts.backend.xp
    freedom = _residual_freedom(model)
    if deviation is None:
        _require_many_samples(model)
        explained = xp.sum(ratio(xp, state.y_loadings, state.y_norms) ** 2, axis=-2, keepdims=True)
        # A share that is lost in the rounding of this difference is not known to be smaller.
        left = at_least(xp, 1 - explained, standardise.ROUNDING * backend.eps)
        left = root(xp, left / (state.row_unit * backend.from_host(freedom)))
        deviation = left * state.y_norms * state.y_scale
    pull = leverage(model, X, nan_policy=nan_policy)[..., None]
    if state.y_counts is not None:  # A response is known only from the samples that have it.
        lacking = backend.to_host((state.row_count - state.y_counts) / state.row_unit)
        freedom = np.maximum(freedom - lacking, 1)
        pull = pull * xp.where(
            state.y_counts > 0, ratio(xp, state.row_count, state.y_counts), math.nan
        )
    spread = xp.sqrt(1 + pull) * deviation
    if parts.policy(nan_policy) == "impute":

        def imputation_variance(X0: Array, part: State, imputation: Imputation | None) -> Array:
            if imputation is None:
                return backend.full((*X0.shape[:-1], part.y_mean.shape[-1]), 0.0)
            return imputation.prediction_variance()

        added = parts.map_imputed(X, imputation_variance, nan_policy)
        spread = xp.where(added > 0, xp.sqrt(spread * spread + added), spread)
    quantile = backend.from_host(quantiles.student_half_width(freedom, confidence))
    half, prediction = (
        parts.per_response(spread * quantile),
        model.predict(X, nan_policy=nan_policy),
    )
    return prediction - half, prediction + half


def require_any_weights(model: Model, rows: Array, weights: Array | None) -> None:
    """The model knows the weighted mean of Q, so it can tell whether the weights matter."""
    parts = parts_of(model)
    if weights is not None or not parts.header.weighted:
        return
    backend, state, xp = parts.backend, parts.state, parts.backend.xp
    mean_q, _ = _moments_of_q(model, rows, None)
    share = ratio(xp, root(xp, mean_q * state.row_count), state.x_norm) ** 2
    left = 1 - xp.sum(state.x_explained, axis=-2, keepdims=True)
    is_off = (xp.abs(share - left) > left / 10 + standardise.ROUNDING * backend.eps) & (
        state.x_norm > 0
    )
    if first_position(backend, is_off) is not None:
        raise ValueError(
            "The model was fitted with weights, or without some samples, and X_train gives a wrong "
            "limit for Q without them. Pass them as sample_weight, with 0 for a dropped sample."
        )


def _host_counts(model: Model) -> tuple[Any, Any]:
    """n and A, as (..., 1, 1) on the host."""
    parts = parts_of(model)
    backend, state = parts.backend, parts.state
    counts = (state.row_count / state.row_unit, state.n_effective)
    n, A = (backend.to_host(array).astype(float) for array in counts)
    return n, A


def _residual_freedom(model: Model) -> Any:
    n, A = _host_counts(model)
    return np.maximum(n - A - parts_of(model).header.center, 1)


def _given_error(model: Model, value: Any) -> Array:
    """A caller's error as (..., 1, m)."""
    parts = parts_of(model)
    backend, (error,) = as_arrays({"rmse": value}, parts.backend)
    shape, wanted = tuple(error.shape), tuple(model.intercept.shape)
    pairs = zip(reversed(shape), reversed(wanted), strict=False)
    if len(shape) > len(wanted) or any(given not in (1, size) for given, size in pairs):
        raise ValueError(
            f"rmse has shape {shape}, but must be one number or have the intercept's, {wanted}. "
            "From cross_validate, pick the entry for the model's number of components."
        )
    require_finite(backend, error, "rmse")
    if first_position(backend, error < 0) is not None:
        raise ValueError("rmse is negative. Pass a root mean squared error, which is at least 0.")
    error = backend.xp.broadcast_to(error, wanted)
    return (error[..., None] if parts.header.y_is_1d else error)[..., None, :]
