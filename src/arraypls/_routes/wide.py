"""The wide routes: the loop works on XX′, in as many coordinates as X has rows."""

from __future__ import annotations

import math

from .._arrays.arithmetic import ratio, scaled
from .._arrays.batches import Index, spans
from .._backends import Array, Backend, diagonal
from .._core.operator import Components, Operator, Regression
from .._core.plan import Plan
from .._core.standardise import ROUNDING
from .batch import Batch, Route, Varying
from .direct import SINGLE_ERROR, DirectRoute, RowOperator, SharedRoute

LIKELY = 0.08
"""The coefficients' error as a share of a score's bound. On spectra it is about a fiftieth."""


class KernelOperator(Operator):
    """Every weight vector is a combination of rows, w = X₀′a, and is written as [a, X₀w].

    Carrying the score along makes inner products, w₁′w₂ = a₁′(X₀w₂), cost no further product.
    """

    is_squared = True

    def __init__(
        self,
        backend: Backend,
        plan: Plan,
        kernel: Array,
        lengths: Array,
        on_rows: Regression,
    ) -> None:
        super().__init__(backend, plan, on_rows.x, kernel.shape[-1])
        assert isinstance(on_rows.operator, RowOperator)
        self.rows = rows = on_rows.operator
        self.kernel = kernel
        self.weights = None if rows.weights is None else backend.cast(rows.weights)
        self.average = None
        if rows.average is not None:
            # Weights that were rounded to float32 no longer sum to 1.
            average = backend.cast(rows.average if rows.weights is None else rows.weights)
            total = backend.xp.sum(average, axis=-1, keepdims=True)
            self.average = average / backend.xp.where(total > 0, total, 1.0)
        self.product_error = backend.eps * (ROUNDING + 2 * math.sqrt(self.n_rows))
        self.size = backend.xp.sqrt(backend.inner(scaled(lengths, self.weights), lengths))
        self.rounding = (lengths * (self.size * self.product_error)) ** 2
        # The rounding of X₀ itself, in a typical column.
        squares = backend.xp.mean(backend.cast(self.x.summed), axis=-1, keepdims=True)
        self.data_noise = squares * (ROUNDING * rows.backend.eps * self.alignment) ** 2

    def _centre(self, scores: Array) -> Array:
        return scores if self.average is None else scores - self.backend.inner(scores, self.average)

    def scores(self, weight: Array) -> Array:
        return weight[..., self.n_rows :]

    def covariance(self, scores: Array) -> Array:
        return scaled(self._centre(scores), self.weights)

    def as_weights(self, rows: Array, basis: Array | None = None) -> Array:
        backend, n = self.backend, self.n_rows
        multipliers = rows[..., :n]
        if basis is not None:
            overlaps = self.weight_inner(rows, basis)
            multipliers = backend.less_product(multipliers, overlaps, basis[..., :n])
        image = self._centre(backend.times(multipliers, self.kernel))
        if multipliers.shape != image.shape:
            multipliers = backend.xp.broadcast_to(multipliers, image.shape)
        return backend.xp.concat([multipliers, image], axis=-1)

    def dual(self, score: Array, weight: Array) -> Array:
        return scaled(score, self.weights)

    def weight_inner(self, rows: Array, others: Array) -> Array:
        return self.backend.inner(rows[..., : self.n_rows], others[..., self.n_rows :])

    def noise(self, weights: Array) -> Array:
        return super().noise(weights[..., : self.n_rows]) + self.data_noise

    def to_columns(self, weights: Array) -> Array:
        return self.rows.combine_rows(self.rows.backend.cast(weights[..., : self.n_rows]))

    def response_weights(self, covariance: Array) -> Array:
        return self.backend.top_eigenvector(self.weight_inner(covariance, covariance))

    def held_out_scores(self, components: Components) -> Array:
        scores = self.rows.at_held_out(self.scores(components.weights))
        return self.backend.times(components.mixing, scores)

    def score_noise(self, components: Components) -> Array:
        # If the rows in w = X₀′a mostly cancel, that spoils both X₀w and ‖w‖² = a′XX′a.
        xp = self.backend.xp
        own = components._replace(noise=xp.abs(components.noise - self.data_noise))
        in_length = ratio(xp, own.noise, self.size**2 * self.product_error)
        return xp.sqrt(super().score_noise(own)) + in_length

    def avoidable_error(self, components: Components, noise: Array) -> Array | None:
        error = noise * LIKELY
        if self.plan.three_term:
            error = error + self.overall_error(components)
        if self.rows.backend.itemsize == 8:
            return error
        squares = self.backend.row_products(components.mixing, components.mixing)
        return error + self.backend.xp.sqrt(squares * self.data_noise) * SINGLE_ERROR


class WideRoute(Route):
    """The direct route's X₀, reduced to XX′ in float64 where the device has it."""

    set_up_for = Varying.FOLDS
    base: type[DirectRoute | SharedRoute] = DirectRoute

    def __init__(self, batch: Batch) -> None:
        self.batch, backend = batch, batch.backend
        self.rows = self.base(batch)
        self.backend = double = backend.double()
        matrix, factor, xp = self.rows.matrix, self.rows.factor, backend.xp
        n_rows, width = matrix.shape[-2:]
        needs_copy = factor is not None or double is not backend
        most = (
            max(backend.budget() // (2 * double.itemsize * n_rows), 2048) if needs_copy else width
        )
        blocks = (
            scaled(double.cast(matrix[..., cut]), None if factor is None else factor[..., cut])
            for cut in spans(width, most)
        )
        kernels = (double.gram(block.mT, None) for block in blocks)
        self.kernel = sum(kernels, start=next(kernels))
        self.lengths = xp.sqrt(diagonal(xp, self.kernel))

    def regression(self, index: Index) -> Regression:
        regression = self.rows.regression(index)
        return regression._replace(
            operator=KernelOperator(
                self.backend, self.batch.plan, self.kernel, self.lengths, regression
            ),
            response=self.backend.cast(regression.response),
        )


class SharedWideRoute(WideRoute):
    """One XX′ serves many weight vectors. It cannot serve their different scales."""

    set_up_for = Varying.X
    base = SharedRoute
