"""`Assessment`: what a calibration says of new samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .._array import Array, backend_of, to_host
from .._array.arithmetic import at_least
from .._model import Model, parts_of, statistics
from .._model.result import Result
from .._support.tables import table
from .._validation.blocks import Blocks
from .._validation.frames import opened, row_index
from .._validation.names import Names
from .limits import like_whole_rows, row_statistics, widening
from .statistics import CalibrationStatistics

ARRAYS = ("prediction", "low", "high", "t2", "t2_limit", "q", "q_limit", "is_outlier")


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Result):
    """The result of `Calibration.assess`. A sample that cannot be predicted has NaN, and is
    flagged.

    Attributes:
        prediction: `(..., n, m)`, or `(..., n)` for one response without its axis.
        low: The lower end of the interval for a new measurement, shaped like `prediction`. It
            is wider for a sample whose missing values were filled.
        high: Its upper end.
        t2: `(..., n)`: Hotelling's T², large for a sample that is extreme in a way the model knows.
        t2_limit: `(...)`, or `(n,)` for samples that each have a key.
        q: `(..., n)`: the Q residual, large for a sample that the model cannot describe. For a
            sample with missing values, it is what a whole sample as unusual would have.
        q_limit: Shaped like `t2_limit`.
        is_outlier: `(..., n)`: whether either is above its limit. The prediction and the interval
            of such a sample are not to be trusted.
    """

    prediction: Array
    low: Array = field(repr=False)
    high: Array = field(repr=False)
    t2: Array = field(repr=False)
    t2_limit: Array = field(repr=False)
    q: Array = field(repr=False)
    q_limit: Array = field(repr=False)
    is_outlier: Array
    _index: Any = field(repr=False)
    _y_names: Names = field(repr=False)
    _batch_names: Names = field(default=None, repr=False)

    @staticmethod
    def _without_limits(prediction: Array, shape: tuple[int, ...]) -> Assessment:
        blank = backend_of(prediction).full(shape, math.nan)
        distances = dict.fromkeys(("t2", "t2_limit", "q", "q_limit"), blank)
        return Assessment(
            prediction,
            prediction,
            prediction,
            **distances,
            is_outlier=blank > 0,
            _index=None,
            _y_names=None,
        )

    def to_frame(self) -> Any:
        """A pandas table with the index of the samples. A response's name prefixes its columns."""
        by_response = {name: getattr(self, name) for name in ARRAYS[:3]}
        others = {name: to_host(getattr(self, name)) for name in ARRAYS[3:]}
        others = {k: a if a.ndim == self.t2.ndim else a[..., None] for k, a in others.items()}
        return table(
            by_response,
            self._y_names,
            self._index,
            None,
            others,
            batch_rank=self.t2.ndim - 1,
            batch_names=self._batch_names,
        )


def distance_limits(
    model: Model, stats: CalibrationStatistics, confidence: float
) -> tuple[Array, Array]:
    """Those of T² and of Q."""
    return _of_distances(model, stats.distribution().limits(parts_of(model).backend, confidence))


def _of_distances(model: Model, limits: Array) -> tuple[Array, Array]:
    backend = parts_of(model).backend
    rounding = statistics.q_rounding(backend, parts_of(model).state)[..., 0, 0]
    return limits[..., 0], at_least(backend.xp, limits[..., 1], rounding)


def assess(
    model: Model,
    stats: CalibrationStatistics,
    X: Any,
    confidence: float,
    nan_policy: Any,
    *,
    counts_imputation: bool,
) -> Assessment:
    parts, X, held_out = parts_of(model), opened(X), stats.distribution()
    backend, xp = parts.backend, parts.backend.xp
    with backend.active():
        rows, limits = parts.rows(X, nan_policy), held_out.limits(backend, confidence)
        distances = row_statistics(model, rows, nan_policy, counts_imputation=counts_imputation)
        q = distances.q
        if distances.q_variance is not None:
            moments = held_out.mean[..., 1:2, :], held_out.relative_variance[..., 1:2, :]
            q = like_whole_rows(xp, q, distances.q_variance, *moments)
        t2, q = distances.t2[..., 0], q[..., 0]
        t2_limit, q_limit = _of_distances(model, limits)
        prediction = model.predict(rows, nan_policy=nan_policy)
        factor = widening(
            xp, distances.leverage * stats.replicates, distances.imputation_variance, stats.noise
        )
        half = parts.per_response(xp.sqrt(factor) * xp.sqrt(limits[..., None, 2:]))
        is_outlier = ~((t2 <= t2_limit[..., None]) & (q <= q_limit[..., None]))  # NaN too.
        arrays = (prediction, prediction - half, prediction + half, t2, t2_limit, q, q_limit)
    fields = [*map(backend.frozen, (*arrays, is_outlier)), row_index(X), model.y_names]
    return Assessment(*fields)


def assess_blocks(result: Any, data: dict[str, Any], **arguments: Any) -> Assessment:
    """What `result.assess` gives for each block of lazy data, joined in memory."""
    if data["X"].ndim != 2:
        raise ValueError(
            "Lazy samples to assess must be (n, p). Reshape them, or pass X.compute()."
        )
    blocks = Blocks.of(data)
    pieces = blocks.computed(blocks.tasks(partial(type(result).assess, **arguments), result))
    first: Assessment = pieces[0]
    backend, axis = backend_of(first.t2), first.t2.ndim - 1
    names = [name for name in ARRAYS if getattr(first, name).ndim > axis]  # Limits may be for all.
    with backend.active():
        arrays = {k: backend.xp.concat([getattr(p, k) for p in pieces], axis=axis) for k in names}
    index = None if first._index is None else first._index.append([p._index for p in pieces[1:]])
    return first._with(**{k: backend.frozen(a) for k, a in arrays.items()}, _index=index)
