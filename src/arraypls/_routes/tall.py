"""The tall route: the loop works on X′X, in as many coordinates as X has columns."""

from __future__ import annotations

import math

from .._arrays.backends import Backend
from .._arrays.batches import Index, take
from .._arrays.linalg import Array
from .._loop import Components, Operator
from . import columns
from .columns import Columns, Count, Spread, scaled
from .problem import Data, Problem, Route, Settings
from .sums import Sums, accumulate


class GramOperator(Operator):
    """A score t is written as its loading X₀′t, so that (X₀w)′t = w′(X₀′t).

    The matrix is `gram` less the weighted outer products of a few `rows`. It is never formed, so
    models that differ by those rows share one product.
    """

    sweeps = 1

    def __init__(
        self,
        backend: Backend,
        stored: Backend,
        gram: Array,
        x: Columns,
        removed: tuple[Array, Array] | None,
    ) -> None:
        self.backend, self.gram, self.factor, self.removed = backend, gram, x.factor, removed
        xp = backend.xp
        # Rounding errors add up over p columns if those are alike, and typically over √p.
        worst, typical = 16 + 4 * gram.shape[-1], 16 + 2 * math.sqrt(gram.shape[-1])
        rounding, self.likely = xp.abs(x.summed) * (backend.eps * worst), typical / worst
        self.floor = xp.sqrt(rounding + (16 * stored.eps) ** 2 * x.squares) + x.granularity

    def scores(self, weight: Array) -> Array:
        backend, weight = self.backend, scaled(weight, self.factor)
        loading = backend.times(weight, self.gram)
        if self.removed is not None:
            rows, weights = self.removed
            loading = loading - backend.times(backend.inner(weight, rows) * weights, rows)
        return scaled(loading, self.factor)

    def correlate(self, scores: Array) -> Array:
        return scores

    def dual(self, score: Array, weight: Array) -> Array:
        return weight

    def squaring_error(self, components: Components) -> Array:
        return components.rotation_noise(self.backend) * self.likely


def pose(
    stored: Backend,
    settings: Settings,
    count: Count,
    spreads: tuple[Spread, Spread],
    xx: Array,
    yx: Array,
    removed: tuple[Array, Array] | None = None,
) -> Problem:
    """The problem for centred cross-products."""
    backend = stored.widest()
    x, y = (
        columns.describe(
            backend,
            spread,
            count,
            center=settings.center,
            scale=scale,
            may_read=settings.check,
            stored=stored,
        )
        for spread, scale in zip(spreads, (settings.scale_x, settings.scale_y), strict=True)
    )
    if not settings.center:
        x_mean, y_mean = spreads[0].mean, spreads[1].mean
        yx = yx + (count.total * y_mean).mT * x_mean
        if removed is None:
            xx = xx + (count.total * x_mean).mT * x_mean
        else:
            removed = with_row(backend, removed, x_mean, -count.total)
    response = scaled(scaled(yx, x.factor).mT, y.factor).mT
    return Problem(GramOperator(backend, stored, xx, x, removed), response, x, y, count)


def pose_sums(stored: Backend, settings: Settings, sums: Sums) -> Problem:
    backend = stored.widest()
    count = columns.count_from_sums(backend, sums.total, sums.weight_squares)
    return pose(stored, settings, count, sums.spreads(backend), sums.xx, sums.yx)


def with_row(
    backend: Backend, removed: tuple[Array, Array], row: Array, weight: Array
) -> tuple[Array, Array]:
    xp, (rows, weights) = backend.xp, removed
    return xp.concat([rows, row], axis=-2), xp.concat([weights, weight], axis=-1)


def needs_shift(backend: Backend, X: Array, settings: Settings, weights: Array | None) -> bool:
    """Whether X must be centred before its products. A wrong no is caught after the fit."""
    can_redo = settings.check and settings.solver == "auto"
    if not can_redo or weights is not None or backend.itemsize < 8 or not backend.is_dense(X):
        return True
    xp, first = backend.xp, X[(0,) * (X.ndim - 2)]
    sample = first[:: max(X.shape[-2] // 32, 1), :]
    level = xp.sum(sample, axis=0) ** 2 / sample.shape[0]
    squares = backend.column_squares(sample)
    return not bool(xp.all(level <= columns.SMALL_OFFSET * (squares - level)))


class TallRoute(Route):
    """Each weight vector gets its own X′X."""

    def __init__(self, backend: Backend, data: Data, settings: Settings) -> None:
        self.stored, self.data, self.settings = backend, data, settings
        weights = data.training_weights(backend)
        self.shifted = needs_shift(backend, data.X, settings, weights)
        self.sums = accumulate(backend, data.X, data.Y, weights, shift=self.shifted)

    def problem(self, index: Index) -> Problem:
        backend, data = self.stored.widest(), self.data.chunk(index)
        sums = take(self.sums, index)
        problem = pose_sums(self.stored, self.settings, sums)
        error = None if self.shifted else columns.cancellation(backend, sums.spreads(backend)[0])

        def held_out_scores(components: Components) -> Array:
            rows = backend.cast(data.held_out(backend, data.X)) - problem.x.mean
            raw = backend.inner(scaled(components.weights, problem.x.factor), rows)
            return backend.times(components.mixing, raw)

        return problem._replace(cancellation=error, held_out_scores=held_out_scores)
