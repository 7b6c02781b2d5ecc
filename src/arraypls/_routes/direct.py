"""The direct routes: the loop multiplies by the rows of X themselves."""

from __future__ import annotations

import math
from typing import Any

from .._arrays.backends import Backend
from .._arrays.batches import Index
from .._arrays.linalg import Array
from .._loop import Components, Operator
from . import columns
from .columns import Columns, Count, Spread, scaled
from .problem import Data, Problem, Route, Settings

LARGE = 2**19
"""Above this many elements, copying X costs more than centring within each product."""


class RowOperator(Operator):
    """X₀ as a matrix of rows, to which centring and scaling may still have to be applied.

    Weights enter through the inner product of scores, never as roots: a row of weight 0 then
    keeps its score and a finite gradient.
    """

    def __init__(
        self,
        backend: Backend,
        matrix: Array,
        x: Columns,
        weights: Array | None,
        average: Array | None = None,
        factor: Array | None = None,
    ) -> None:
        self.backend, self.matrix, self.weights = backend, matrix, weights
        self.average, self.factor = average, factor
        n_rows, width = matrix.shape[-2:]
        # A weight vector can line up with the errors of a wide matrix, which then add up.
        alignment = math.sqrt(max(width / n_rows, 1))
        self.floor = (backend.xp.sqrt(x.summed) * (16 * backend.eps) + x.granularity) * alignment

    def centre(self, scores: Array) -> Array:
        return scores if self.average is None else scores - self.backend.inner(scores, self.average)

    def scores(self, weight: Array) -> Array:
        return self.centre(self.backend.inner(scaled(weight, self.factor), self.matrix))

    def correlate(self, scores: Array) -> Array:
        return self.combine_rows(scaled(self.centre(scores), self.weights))

    def combine_rows(self, multipliers: Array) -> Array:
        return scaled(self.backend.times(multipliers, self.matrix), self.factor)

    def dual(self, score: Array, weight: Array) -> Array:
        return score if self.weights is None else score * self.weights


class DirectRoute(Route):
    """Each weight vector gets its own X₀. The most accurate route, and the last resort."""

    def __init__(self, backend: Backend, data: Data, settings: Settings) -> None:
        self.backend, self.data, self.settings = backend, data, settings
        X, n_rows = data.X, data.X.shape[-2]
        self.weights = weights = data.training_weights(backend)
        self.count = count = columns.count_rows(backend, weights, n_rows)
        self.average = self.factor = mean = None
        options: dict[str, Any] = {
            "center": settings.center,
            "scale": settings.scale_x,
            "may_read": settings.check,
        }
        if n_rows * X.shape[-1] > LARGE and settings.check and backend.is_dense(X):
            average = columns.shares(backend, weights, count.total, n_rows)
            mean, summed = backend.times(average, X), columns.sum_squares(backend, X, weights)
            level = count.total * mean * mean
            if bool(backend.xp.all(level <= columns.SMALL_OFFSET * (summed - level))):
                # No copy of X: the products centre and scale as they go.
                spread = Spread(mean, summed - level, summed)
                self.matrix, self.x = X, columns.describe(backend, spread, count, **options)
                self.average, self.factor = average if settings.center else None, self.x.factor
                return
        self.matrix, self.x = columns.standardised(
            backend, X, weights, count, shift=mean, **options
        )

    def problem(self, index: Index) -> Problem:
        operator = RowOperator(
            self.backend, self.matrix, self.x, self.weights, self.average, self.factor
        )
        return _pose(operator, self.data.chunk(index), self.settings, self.x, self.count)


class SharedRoute(Route):
    """One X serves many weight vectors: each model centres and scales it within the products."""

    def __init__(self, backend: Backend, data: Data, settings: Settings) -> None:
        self.backend, self.data, self.settings = backend, data, settings
        # Unlike a mean, a median ignores a wild row that some models drop, and it turns a column
        # that is constant for most rows into exact zeros.
        sample = data.X[..., :: max(data.X.shape[-2] // 9, 1), :]
        middle = sample.shape[-2] // 2
        self.shift = backend.xp.sort(sample, axis=-2)[..., middle : middle + 1, :]
        self.shifted = data.X - self.shift
        self.matrix = self.shifted if settings.center else data.X
        self.factor = None
        # Every chunk needs the squares. They are kept only if they are no second large copy of X.
        is_small = math.prod(data.X.shape) * backend.itemsize <= backend.budget()
        self.squares = self.shifted * self.shifted if settings.check and is_small else None

    def problem(self, index: Index) -> Problem:
        backend, settings, data = self.backend, self.settings, self.data.chunk(index)
        n_rows = data.X.shape[-2]
        weights = data.training_weights(backend)
        count = columns.count_rows(backend, weights, n_rows)
        average = columns.shares(backend, weights, count.total, n_rows)
        offset = backend.times(average, self.shifted)
        level = count.total * offset * offset
        if settings.check:
            if self.squares is None:
                summed = columns.sum_squares(backend, self.shifted, weights)
            else:
                summed = backend.times(weights, self.squares)
            spread = Spread(self.shift + offset, summed - level, summed)
        else:  # No fit can be redone, so nothing may cancel.
            _, spread = columns.centred(backend, self.shifted, weights, count, offset)
            spread = spread._replace(mean=self.shift + spread.mean)
        x = columns.describe(
            backend,
            spread,
            count,
            center=settings.center,
            scale=settings.scale_x,
            may_read=settings.check,
        )
        if not settings.check:
            x = x._replace(summed=x.summed + scaled(scaled(level, x.factor), x.factor))
        operator = RowOperator(
            backend, self.matrix, x, weights, average if settings.center else None, x.factor
        )
        problem = _pose(operator, data, settings, x, count)
        return problem._replace(cancellation=columns.cancellation(backend, spread))


def _pose(
    operator: RowOperator, data: Data, settings: Settings, x: Columns, count: Count
) -> Problem:
    backend = operator.backend
    response, y = columns.standardised(
        backend,
        data.Y,
        operator.weights,
        count,
        center=settings.center,
        scale=settings.scale_y,
        may_read=settings.check,
    )

    def held_out_scores(components: Components) -> Array:
        # A row of weight 0 has been given its score along with all the others.
        assert data.folds is not None
        xp, scores = backend.xp, components.scores
        rows = backend.indices(data.folds.as_rows(data.folds.held_out))
        rows = xp.broadcast_to(rows, (*scores.shape[:-1], rows.shape[-1]))
        return xp.take_along_axis(scores, rows, axis=-1)

    return Problem(operator, response.mT, x, y, count, None, held_out_scores)
