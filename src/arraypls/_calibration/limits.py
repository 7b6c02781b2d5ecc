"""Limits from held-out samples: the values that new samples stay below with a given probability."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import at_least, ratio
from .._array.batches import spans
from .._array.kernels import along
from .._model import Model, State, parts_of, statistics
from .._model.imputation import Imputation

EXACT_RANKS = 128
"""A distribution keeps this many of its largest values, and an equal number of the others."""
MOST_KEPT = 2 * EXACT_RANKS
LEVEL_ROUNDING = 2.0**-22
"""A level of 19 / 20 must count as 0.95, even in float32."""


class Distribution(NamedTuple):
    """The distributions of s held-out statistics: T², Q, and each squared error over `widening`."""

    values: Array
    """(..., s, K): sorted."""
    levels: Array
    """(..., s, K): each value's rank over n + 1, the chance that a new sample stays below it."""
    mean: Array
    """(..., s, 1)."""
    relative_variance: Array
    """(..., s, 1): the variance over the squared mean."""

    @staticmethod
    def of(
        backend: Backend, values: Array, weights: Array, unit: Array, kept: Array
    ) -> Distribution:
        """From (..., s, n) values and weights. A value of weight 0 may be anything.

        `unit` is (..., s, 1): the weight of one independent sample. `kept` is from `kept_ranks`.
        """
        xp, double, pieces = backend.xp, backend.double(), []
        per_statistic = math.prod(values.shape) // values.shape[-2]
        for cut in spans(values.shape[-2], backend.capacity(4 * per_statistic)):
            shares = double.cast(weights[..., cut, :])
            ordered = xp.where(shares > 0, values[..., cut, :], 0.0)
            order = xp.argsort(ordered, axis=-1, stable=False)
            ordered, shares = along(xp, ordered, order), along(xp, shares, order)
            ranks = xp.cumulative_sum(shares, axis=shares.ndim - 1)
            shares = backend.cast(ratio(xp, shares, ranks[..., -1:]))
            mean = backend.row_products(shares, ordered)
            variance = backend.row_products(shares, (ratio(xp, ordered, mean) - 1) ** 2)
            levels = backend.cast(
                ratio(xp, ranks, ranks[..., -1:] + double.cast(unit[..., cut, :]))
            )
            ordered, levels = (along(xp, a, kept) for a in (ordered, levels))
            pieces.append((ordered, levels, mean, variance))
        return Distribution(*[xp.concat(part, axis=-2) for part in zip(*pieces, strict=True)])

    def limits(self, backend: Backend, confidence: float) -> Array:
        """(..., s): the ⌈c(n + 1)⌉-th smallest value, or a scaled χ² if there are too few.

        It is NaN for a response without any held-out error.
        """
        xp, is_enough = backend.xp, self.levels >= confidence - LEVEL_ROUNDING
        by_rank = xp.min(xp.where(is_enough, self.values, math.inf), axis=-1)
        # Wilson and Hilferty: the cube root of a χ² over its mean is nearly normal.
        spread = self.relative_variance[..., 0] / 9
        cube_root = 1 - spread + NormalDist().inv_cdf(confidence) * spread**0.5
        beyond = at_least(xp, self.mean[..., 0] * cube_root**3, self.values[..., -1])
        beyond = xp.where(self.levels[..., -1] > 0, beyond, math.nan)
        return xp.where(is_enough[..., -1], by_rank, beyond)


def widening(xp: Any, leverage: Array, imputation_variance: Array | None, noise: Array) -> Array:
    """A prediction's variance over `noise`, which is that of a complete sample at the centre."""
    return (
        1
        + leverage
        + (0.0 if imputation_variance is None else ratio(xp, imputation_variance, noise))
    )


def kept_ranks(counts: HostArray, length: int) -> HostArray:
    """(..., K), where each model's `counts` values end a list of this length.

    Thinning keeps a file small. It only ever moves a limit up to the next value kept.
    """
    counts, exact = np.asarray(counts), np.arange(1, MOST_KEPT + 1)
    if length <= len(exact):
        return np.arange(length)
    thinned = np.geomspace(EXACT_RANKS + 1, np.maximum(counts, len(exact)), EXACT_RANKS, axis=-1)
    ranks = np.broadcast_to(exact, (*counts.shape, len(exact))).copy()
    ranks[..., EXACT_RANKS:] = np.maximum(thinned.round(), exact[EXACT_RANKS:])
    return length - ranks[..., ::-1]


def after_zeros(backend: Backend, values: Array, length: int) -> Array:
    """A distribution's values or levels, made this long by entries that have no weight."""
    if not (missing := length - values.shape[-1]):
        return values
    return backend.xp.concat([backend.full((*values.shape[:-1], missing), 0.0), values], axis=-1)


class RowStatistics(NamedTuple):
    """Each is (..., n, 1), unless it says otherwise."""

    t2: Array
    q: Array
    leverage: Array
    q_variance: Array | None = None
    """What missing values add to the variance of Q over its squared mean. None where nothing is
    filled."""
    imputation_variance: Array | None = None
    """(..., n, m): `Imputation.prediction_variance`."""

    @staticmethod
    def of(
        backend: Backend, X0: Array, state: State, imputation: Imputation | None, center: bool
    ) -> RowStatistics:
        scores = backend.inner(X0, state.rotations)
        squares = backend.row_products(scores, scores)
        residuals = backend.less_product(X0, scores, state.x_loadings)
        t2, leverage = statistics.t2(state, squares), statistics.leverage(state, squares, center)
        if imputation is None:
            return RowStatistics(t2, backend.row_products(residuals, residuals), leverage)
        residuals, share = (
            backend.xp.where(imputation.missing, 0.0, residuals),
            imputation.measured_share(),
        )
        # A χ² of d degrees of freedom, over its mean, has the variance 2 / d.
        q_variance = 2 * (1 / share - 1) / backend.cast(imputation.freedom)
        q = backend.row_products(residuals, residuals) / share
        return RowStatistics(t2, q, leverage, q_variance, imputation.prediction_variance())


def row_statistics(
    model: Model, X: Any, nan_policy: Any, *, counts_imputation: bool
) -> RowStatistics:
    """In one pass. Without `counts_imputation`, imputed values count as measured."""
    parts = parts_of(model)
    backend, xp = parts.backend, parts.backend.xp
    may_fill = counts_imputation and parts.policy(nan_policy) == "impute"

    def compute(X0: Array, state: State, imputation: Imputation | None) -> Array:
        distances = RowStatistics.of(
            backend, X0, state, imputation if may_fill else None, parts.header.center
        )
        columns = [column for column in distances if column is not None]
        if may_fill and imputation is None:
            columns.append(backend.full((*distances.q.shape[:-1], 1 + state.y_mean.shape[-1]), 0.0))
        return xp.concat(columns, axis=-1)

    distances = parts.map_imputed(X, compute, nan_policy)
    columns = [distances[..., k : k + 1] for k in range(3 + may_fill)]
    return RowStatistics(*columns, *([distances[..., 4:]] if may_fill else []))


def like_whole_rows(xp: Any, q: Array, q_variance: Array, mean: Array, variance: Array) -> Array:
    """Q from few cells scatters more. This draws it in to the scatter of whole samples.

    `mean` and `variance` (over the squared mean) are those of whole samples. The cube root of a χ²
    over its mean is nearly normal, with variance v / 9 and mean 1 − v / 9 (Wilson and Hilferty).
    """
    whole, own = variance / 9, (variance + q_variance) / 9
    distance = ratio(xp, q, mean) ** (1 / 3) - (1 - own)
    cube_root = at_least(xp, 1 - whole + distance * xp.sqrt(ratio(xp, whole, own)), 0.0)
    return xp.where((q_variance > 0) & (mean > 0), mean * cube_root**3, q)
