"""The tall routes: the loop works on X′X, in as many coordinates as X has columns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from .._arrays.arithmetic import scaled
from .._arrays.batches import Index, by_chunks, chunks, take
from .._backends import Array, Backend
from .._core import standardise
from .._core.operator import Components, Operator, Regression
from .._core.plan import Plan
from .._core.settings import Settings
from .._core.standardise import ROUNDING, Mean, RowCount, Scaling, Spread
from .batch import Batch, Route, Varying
from .sums import CrossProducts, accumulate


class Removed(NamedTuple):
    """Rows whose weighted outer products are to be subtracted from X′X."""

    rows: Array
    weights: Array

    def with_row(self, backend: Backend, row: Array, weight: Array) -> Removed:
        concat = backend.xp.concat
        return Removed(concat([self.rows, row], axis=-2), concat([self.weights, weight], axis=-1))


class GramOperator(Operator):
    """A score t is written as its loading X₀′t, so that (X₀w)′t = w′(X₀′t).

    The matrix is `gram` less a few removed rows. It is never formed, so models that differ by
    those rows share one product.
    """

    is_squared = True
    held_out: Callable[[Array], Array]
    """From directions in X's own units to their products with the centred held-out rows."""

    def __init__(
        self,
        backend: Backend,
        plan: Plan,
        gram: Array,
        x: Scaling,
        removed: Sequence[Removed],
    ) -> None:
        width = gram.shape[-1]
        super().__init__(backend, plan, x, width)
        self.gram, self.factor, self.removed = gram, x.factor, removed
        # The errors of p columns add up to p times one if the columns are alike, and typically √p.
        worst, typical = ROUNDING + 4 * width, ROUNDING + 2 * math.sqrt(width)
        self.rounding = backend.xp.abs(x.summed) * (backend.eps * worst)
        self.likely = typical / worst

    def scores(self, weight: Array) -> Array:
        backend, weight = self.backend, scaled(weight, self.factor)
        loading = backend.times(weight, self.gram)
        for rows, weights in self.removed:
            loading = backend.less_product(loading, backend.inner(weight, rows) * weights, rows)
        return scaled(loading, self.factor)

    def covariance(self, scores: Array) -> Array:
        return scores

    def dual(self, score: Array, weight: Array) -> Array:
        return weight

    def held_out_scores(self, components: Components) -> Array:
        products = self.held_out(scaled(components.weights, self.factor))
        return self.backend.times(components.mixing, products)

    def score_noise(self, components: Components) -> Array:
        return super().score_noise(components) * self.likely


def pose(
    stored: Backend,
    settings: Settings,
    plan: Plan,
    count: RowCount,
    spreads: tuple[Spread, Spread],
    xx: Array,
    yx: Array,
    removed: Sequence[Removed] = (),
) -> Regression:
    """The regression for centred cross-products."""
    backend, (x_spread, y_spread) = stored.double(), spreads
    describe = partial(
        standardise.describe,
        backend,
        center=settings.center,
        inspects=plan.inspects,
        stored=stored,
    )
    x = describe(x_spread, count, scale=settings.scale_x)
    y = describe(y_spread, count, scale=settings.scale_y)
    if not settings.center:
        x_mean, y_mean = x_spread.mean.rounded(), y_spread.mean.rounded()
        yx = yx + (count.total * y_mean).mT * x_mean
        if removed:
            removed = [removed[0].with_row(backend, x_mean, -count.total), *removed[1:]]
        else:
            xx = xx + (count.total * x_mean).mT * x_mean
    response = scaled(scaled(yx, x.factor).mT, y.factor).mT
    operator = GramOperator(backend, plan, xx, x, removed)
    return Regression(operator, response, x, y, count)


def pose_sums(stored: Backend, settings: Settings, plan: Plan, sums: CrossProducts) -> Regression:
    backend = stored.double()
    count = standardise.count_from_sums(backend, sums.total, sums.weight_squares)
    return pose(stored, settings, plan, count, sums.spreads(backend), sums.xx, sums.yx)


def needs_shift(batch: Batch, weights: Array | None) -> bool:
    """Whether X must be centred before its products, by a look at 32 rows. The fit verifies it."""
    backend, X = batch.stored, batch.X
    if batch.plan.largest_offset <= 0 or weights is not None or not backend.is_dense(X):
        return True
    xp, first = backend.xp, X[(0,) * (X.ndim - 2)]
    sample = first[:: max(X.shape[-2] // 32, 1), :]
    level = xp.sum(sample, axis=0) ** 2 / sample.shape[0]
    squares = backend.column_squares(sample)
    return not batch.may_go_uncentred(level, squares - level)


class TallRoute(Route):
    """Each weight vector gets its own X′X."""

    set_up_for = Varying.FOLDS

    def __init__(self, batch: Batch) -> None:
        weights = batch.training_weights()
        self.batch, self.shifted = batch, needs_shift(batch, weights)
        self.sums = accumulate(batch.stored, batch.X, batch.Y, weights, shift=self.shifted)

    def sums_of(self, index: Index) -> CrossProducts:
        return take(self.sums, index)

    def regression(self, index: Index) -> Regression:
        batch, sums = self.batch.chunk(index), self.sums_of(index)
        backend, regression = (
            batch.stored.double(),
            pose_sums(batch.stored, batch.settings, batch.plan, sums),
        )
        assert isinstance(regression.operator, GramOperator)
        regression.operator.held_out = partial(self._held_out, batch, regression.x.mean)
        if self.shifted:
            return regression
        return regression._replace(
            cancellation=standardise.cancellation(backend, sums.spreads(backend)[0])
        )

    def _held_out(self, batch: Batch, mean: Mean, directions: Array) -> Array:
        """A few folds at a time, so that their rows are still in the cache when multiplied."""
        assert batch.folds is not None
        backend, shape, axis = batch.stored.double(), batch.shape(), batch.folds.axis
        per_fold = math.prod(batch.X.shape) // batch.X.shape[-2] * batch.folds.held_out.shape[1]
        most = backend.budget() // (8 * backend.itemsize * per_fold)
        indices = chunks(shape, range(axis, axis + 1), most)

        def products(index: Index) -> list[Array]:
            rows, (shift, offset) = batch.chunk(index).held_out(batch.X), take(mean, index)
            rows, part = (
                rows - shift if self.shifted else backend.cast(rows),
                take(directions, index),
            )
            return [backend.inner(part, rows) - backend.inner(part, offset)]

        return by_chunks(backend, products, shape, indices, axis)[0]
