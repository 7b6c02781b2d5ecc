"""The factored routes: X₀ = UC with orthonormal U, and the loop works on the small C.

Nothing is squared, so they are as accurate as the direct routes. C is ΣV′, which is diagonal in
V's coordinates, or else QR's R, which allows each fold its own scales and keeps the digits
of small columns beside large ones.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._arrays.arithmetic import at_least, ratio, scaled
from .._arrays.batches import Index, spread, take
from .._backends import Array, Backend
from .._core import standardise
from .._core.operator import PRODUCT_ROUNDING, Components, Operator, Regression
from .._core.standardise import ROUNDING, Scaling
from .batch import Batch, Route, Varying
from .downdate import Downdate
from .tall import Removed


class Factors(NamedTuple):
    """The weighted rows of X₀, as `left @ core`, or as `left * core @ right`."""

    left: Array
    """U, with each row times the root of its weight again: what Y₀ is to be multiplied by."""
    core: Array
    """R, or a row of singular values."""
    right: Array | None
    """V′, if the core is diagonal."""

    @staticmethod
    def of(backend: Backend, matrix: Array, weights: Array | None, *, diagonal: bool) -> Factors:
        xp = backend.xp
        roots = None if weights is None else xp.sqrt(weights).mT
        # LAPACK would raise at NaN, which the checks are about to report with its position.
        matrix = scaled(xp.where(xp.isfinite(matrix), matrix, 0.0), roots)
        if not diagonal:
            left, core = backend.qr(matrix)
            return Factors(scaled(left, roots), core, None)
        left, values, right = backend.svd(matrix)
        return Factors(scaled(left, roots), values[..., None, :], right)

    def coordinates(self, backend: Backend, rows: Array) -> Array:
        return rows if self.right is None else backend.inner(rows, self.right)


class FactoredOperator(Operator):
    """A score t is written as U′t."""

    def __init__(self, batch: Batch, factors: Factors, x: Scaling, held_out: Array | None) -> None:
        backend = batch.backend
        super().__init__(backend, batch.plan, x, batch.X.shape[-2])
        self.core, self.right, self.held_out = factors.core, factors.right, held_out
        self.factor: Array | None = None
        self.is_euclidean = True
        self.even_noise = None
        if self.right is None:
            self.rounding = backend.xp.sqrt(x.summed) * (2 * PRODUCT_ROUNDING * backend.eps)
        else:  # An SVD spreads the rounding of the largest direction over all of them.
            self.even_noise = (self.core[..., :1] * (ROUNDING * backend.eps * self.alignment)) ** 2

    def scores(self, weight: Array) -> Array:
        return self.backend.inner(weight, self.core) if self.right is None else weight * self.core

    def covariance(self, scores: Array) -> Array:
        return self.backend.times(scores, self.core) if self.right is None else scores * self.core

    def dual(self, score: Array, weight: Array) -> Array:
        return score

    def noise(self, weights: Array) -> Array:
        if self.even_noise is None:
            return super().noise(weights)
        return self.backend.xp.broadcast_to(self.even_noise, (*weights.shape[:-1], 1))

    def to_columns(self, weights: Array) -> Array:
        if self.right is None:
            return weights
        columns = self.backend.times(weights, self.right)
        # V holds rounding where a constant column should have zeros.
        return columns if self.x.factor is None else columns * self.backend.cast(self.x.factor > 0)

    def avoidable_error(self, components: Components, noise: Array) -> Array | None:
        return None if self.right is None else self.overall_error(components)

    def held_out_scores(self, components: Components) -> Array:
        products = self.backend.inner(scaled(components.weights, self.factor), self.held_out)
        return self.backend.times(components.mixing, products)


class FoldOperator(FactoredOperator):
    """One fold of a factored X₀.

    A score carries the entries of the rows to be removed after those of U′t. Its inner product
    gives these negative weights, which takes the rows out again.
    """

    def __init__(
        self, batch: Batch, factors: Factors, x: Scaling, held_out: Array, removed: Removed
    ) -> None:
        super().__init__(batch, factors, x, held_out)
        backend, self.removed, self.is_euclidean = self.backend, removed.rows, False
        self.factor = x.factor if self.right is None else None
        self.size = size = factors.left.shape[-1]
        ones = backend.full((*removed.weights.shape[:-1], size), 1.0)
        self.metric = backend.xp.concat([ones, -removed.weights], axis=-1)
        self.removed_weights = removed.weights

    def scores(self, weight: Array) -> Array:
        weight = scaled(weight, self.factor)
        parts = [super().scores(weight), self.backend.inner(weight, self.removed)]
        return self.backend.xp.concat(parts, axis=-1)

    def covariance(self, scores: Array) -> Array:
        whole = super().covariance(scores[..., : self.size])
        shares = scores[..., self.size :] * self.removed_weights
        return scaled(self.backend.less_product(whole, shares, self.removed), self.factor)

    def dual(self, score: Array, weight: Array) -> Array:
        return score * self.metric

    def squared_length(self, dual: Array, score: Array) -> Array:
        # A length that has cancelled must not pass for zero. Its fold is flagged and redone.
        backend, size = self.backend, self.size
        removed = backend.inner(dual[..., size:], score[..., size:])
        return abs(backend.inner(dual, score)) - backend.eps * removed

    def avoidable_error(self, components: Components, noise: Array) -> Array:
        backend = self.backend
        products = backend.inner(scaled(components.weights, self.factor), self.removed)
        removed = backend.times(components.mixing, products)
        # Removing a row x of score t = x′r errs by eps t² in a length, and eps t‖x‖‖r‖ in E′F.
        scores = backend.inner(removed * removed, self.removed_weights)
        squares = backend.times(self.removed_weights, scaled(self.removed, self.factor) ** 2)
        if self.right is None:  # QR's errors stay in their columns.
            sizes = backend.inner(components.weights**2, squares)
            sizes = backend.times(components.mixing**2, sizes)
        else:
            sizes = backend.row_products(components.mixing, components.mixing)
            sizes = sizes * backend.xp.sum(squares, axis=-1, keepdims=True)
        error = (ROUNDING * scores + backend.xp.sqrt(scores * sizes)) * backend.eps
        return error if self.right is None else error + self.overall_error(components)


class FactoredRoute(Route):
    """Each weight vector gets its own SVD, which many responses then share."""

    set_up_for = Varying.FOLDS

    def __init__(self, batch: Batch) -> None:
        self.batch, backend, self.weights = batch, batch.backend, batch.training_weights()
        self.count = standardise.count_rows(backend, self.weights, batch.X.shape[-2])
        matrix, self.x = standardise.standardised(
            backend, backend.cast(batch.X), self.weights, self.count, **batch.x_options()
        )
        self.factors = Factors.of(backend, matrix, self.weights, diagonal=True)
        self.held_out = None
        if batch.folds is not None:
            rows = self.x.mean.subtracted_from(batch.held_out(batch.X))
            self.held_out = self.factors.coordinates(backend, scaled(rows, self.x.factor))
        self.unevenness = _unevenness(backend, self.x)

    def regression(self, index: Index) -> Regression:
        batch, backend = self.batch.chunk(index), self.batch.backend
        Y, y = standardise.standardised(
            backend, backend.cast(batch.Y), self.weights, self.count, **batch.y_options()
        )
        operator = FactoredOperator(batch, self.factors, self.x, self.held_out)
        response = backend.times(Y.mT, self.factors.left)
        return Regression(operator, response, self.x, y, self.count, self.unevenness)


class SharedSvdRoute(Route):
    """One SVD serves every fold, so that a product with X₀ costs only as much as a vector."""

    set_up_for = Varying.WEIGHTS
    is_diagonal = True

    def __init__(self, batch: Batch) -> None:
        self.batch, backend, weights = batch, batch.backend, batch.weights
        self.weights = weights = None if weights is None else backend.cast(weights)
        self.sums = standardise.weight_sums(backend, weights, batch.X.shape[-2])
        self.count = standardise.count_from_sums(backend, *self.sums)
        matrix, self.x_whole = self._centred(batch.X)
        self.factors = Factors.of(backend, matrix, weights, diagonal=self.is_diagonal)
        self.rows = self.factors.coordinates(backend, matrix)
        self.Y, self.y_whole = self._centred(batch.Y)
        self.response = backend.times(self.Y.mT, self.factors.left)

    def _centred(self, matrix: Array) -> tuple[Array, standardise.Spread]:
        backend, matrix = self.batch.backend, self.batch.backend.cast(matrix)
        result, whole = standardise.centred(backend, matrix, self.weights, self.count)
        if not self.batch.settings.center:
            return matrix, whole
        options: dict[str, Any] = self.batch.x_options() | {"scale": False}
        varies = standardise.describe(backend, whole, self.count, **options).factor
        return scaled(result, varies), whole

    def regression(self, index: Index) -> Regression:
        batch, backend, xp = self.batch.chunk(index), self.batch.backend, self.batch.backend.xp
        fold = Downdate(batch, backend, *self.sums)
        x_left = fold.remove(batch.X, self.x_whole).spread
        y_left = fold.remove(batch.Y, take(self.y_whole, index)).spread
        x = standardise.describe(backend, x_left, fold.count, **batch.x_options())
        y = standardise.describe(backend, y_left, fold.count, **batch.y_options())

        def removed(rows: Array) -> tuple[Removed, Array]:
            """What to remove, and the held-out rows about the fold's own centre."""
            if not batch.settings.center:
                return Removed(rows, fold.weights), rows
            move = ratio(xp, -backend.times(fold.weights, rows), fold.count.total)
            return Removed(rows, fold.weights).with_row(
                backend, move, fold.count.total
            ), rows - move

        x_removed, held_out = removed(batch.held_out(self.rows))
        y_removed = removed(batch.held_out(take(self.Y, index)))[0].rows.mT
        parts = [
            spread(xp, part, batch.shape()) for part in (take(self.response, index), y_removed)
        ]
        response = scaled(xp.concat(parts, axis=-1).mT, y.factor).mT
        operator = FoldOperator(batch, self.factors, x, held_out, x_removed)
        error = fold.cancellation
        if self.is_diagonal:
            error = at_least(xp, error, _unevenness(backend, x))
        return Regression(operator, response, x, y, fold.count, error)


class SharedQrRoute(SharedSvdRoute):
    """One QR decomposition serves every fold."""

    is_diagonal = False


def _unevenness(backend: Backend, x: Scaling) -> Array:
    """The relative error that an SVD leaves in the smallest column that is not constant."""
    xp = backend.xp
    smallest = xp.min(xp.where(x.squares > 0, x.squares, xp.inf), axis=-1, keepdims=True)
    return backend.eps * xp.sqrt(x.total / smallest)
