"""What follows from a state alone, or with standardised samples. `diagnostics` gives the
formulas."""

from __future__ import annotations

import math

from .._array import Array, Backend
from .._array.arithmetic import ratio, root
from .._pls import standardise
from .._pls.standardise import Observed
from .imputation import Imputation
from .state import State

RESIDUAL_ROUNDING = 64
"""In units of eps, the error in a sample that was standardised, projected and rebuilt."""


def has_loading(backend: Backend, state: State) -> Array:
    """(..., 1, p): 1 for a column with a loading, 0 for a constant or masked one."""
    return backend.cast(backend.xp.any(state.x_loadings != 0, axis=-2, keepdims=True))


def y_explained(backend: Backend, state: State) -> Array:
    """(..., A, 1)."""
    xp = backend.xp
    largest = xp.max(state.y_norms, axis=-1, keepdims=True)
    squares, total = (
        xp.sum(ratio(xp, lengths, largest) ** 2, axis=-1, keepdims=True)
        for lengths in (state.y_loadings, state.y_norms)
    )
    return ratio(xp, squares, total)


def vip(backend: Backend, state: State) -> Array:
    """(..., 1, p)."""
    xp, shares, mask = backend.xp, y_explained(backend, state), state.mask
    columns = state.weights.shape[-1] if mask is None else xp.sum(mask, axis=-1, keepdims=True)
    total = xp.sum(state.weights * state.weights * shares, axis=-2, keepdims=True)
    return root(xp, ratio(xp, total * columns, xp.sum(shares, axis=-2, keepdims=True)))


def x_residuals(backend: Backend, X0: Array, state: State, imputation: Imputation | None) -> Array:
    """Their squares sum to Q. A sample with missing values has those of its measured cells alone,
    enlarged to the scale of a whole sample."""
    residuals = backend.less_product(X0, backend.inner(X0, state.rotations), state.x_loadings)
    if imputation is None:
        return residuals
    return backend.xp.where(
        imputation.missing, 0.0, residuals / backend.xp.sqrt(imputation.measured_share())
    )


def t2(state: State, score_squares: Array) -> Array:
    """From each sample's Σ t², as (..., n, 1)."""
    return score_squares * (state.row_count - state.row_unit)


def leverage(state: State, score_squares: Array, center: bool) -> Array:
    return (score_squares + float(center) / state.row_count) * state.row_unit


def q_rounding(backend: Backend, state: State) -> Array:
    """(..., 1, 1): the Q of mere rounding. At full rank every Q is that, and none is an outlier."""
    means = state.x_mean / state.x_scale * has_loading(backend, state)
    size = state.x_norm**2 / state.row_count + backend.row_products(means, means)
    return size * (RESIDUAL_ROUNDING * backend.eps) ** 2


def standard_error(backend: Backend, errors: Observed, unit: Array) -> Array:
    xp = backend.xp
    freedom = errors.weight - unit + xp.zeros_like(errors.variance)
    deviation = root(xp, ratio(xp, errors.variance * errors.weight, freedom))
    return xp.where(freedom > unit * (standardise.ROUNDING * backend.eps), deviation, math.nan)


def performance_ratio(backend: Backend, y_variance: Array, error_variance: Array) -> Array:
    xp = backend.xp
    is_perfect = (error_variance == 0) & (y_variance > 0)
    return xp.where(is_perfect, math.inf, root(xp, ratio(xp, y_variance, error_variance)))
