"""Setting models up on the rows of X: a copy for each, or one for all that differ by weights."""

from __future__ import annotations

import math

from .._array import Array
from .._array.arithmetic import scaled
from .._array.batches import Index
from .._array.kernels import along
from .._validation.inputs import Inputs
from .._validation.settings import Reads
from . import standardise
from .decomposition import rotated, with_zeros
from .forms import Rows
from .plan import Plan
from .problem import Problem
from .shift import is_near_origin, typical_row
from .standardise import Mean, RowCount, Scaling, Spread


class OwnRows:
    """Each weight vector gets its own X₀. Nothing is shared, and so nothing cancels."""

    def __init__(self, inputs: Inputs, plan: Plan) -> None:
        self.plan, self.backend = plan, plan.backend
        weights = inputs.training_weights(plan.backend)
        self.count = standardise.count_rows(plan.backend, weights, inputs.X.shape[-2])
        X0, self.x = plan.standardised(inputs.X, weights, self.count, plan.settings.scale_x)
        self.form = Rows(plan.backend, X0, weights)

    def problem(self, chunk: Inputs, index: Index) -> Problem:
        return problem_on_rows(self.plan, chunk, self.form, self.x, self.count)


def shared_rows(inputs: Inputs, plan: Plan) -> SharedRows | DecomposedRows:
    return (DecomposedRows if plan.may_decompose else SharedRows)(inputs, plan)


class SharedRows:
    """One matrix serves all weight vectors: each model centres and scales within the products."""

    def __init__(self, inputs: Inputs, plan: Plan) -> None:
        self.plan, self.backend = plan, plan.backend
        backend, X = plan.backend, inputs.X
        if X.dtype == backend.dtype and is_near_origin(inputs, plan):
            self.shift, self.shifted = backend.full((*X.shape[:-2], 1, X.shape[-1]), 0.0), X
        else:
            self.shift = typical_row(backend, X, inputs.weight_row())
            self.shifted = X - self.shift
        self.matrix = self.shifted if plan.settings.center else backend.cast(X)
        # Σx² − n mean² may cancel, which is safe if the fit is verified or has digits to spare.
        self.may_cancel = plan.reads > Reads.NEVER or backend.itemsize > plan.stored.itemsize
        # Every chunk needs the squares. They are kept only if they are no second large copy of X.
        is_small = math.prod(X.shape) <= backend.capacity()
        is_weighted = inputs.weights is not None or inputs.folds is not None
        self.squares = self.shifted**2 if self.may_cancel and is_small and is_weighted else None

    def problem(self, chunk: Inputs, index: Index) -> Problem:
        plan, backend, n_rows = self.plan, self.backend, self.matrix.shape[-2]
        weights = chunk.training_weights(backend)
        count = standardise.count_rows(backend, weights, n_rows)
        average = standardise.shares(backend, weights, count.total, n_rows)
        x = plan.described(self._spread(weights, average, count), count, plan.settings.scale_x)
        centre = average if plan.settings.center else None
        form = Rows(backend, self.matrix, weights, centre, x.factor, is_scaled=x.scale is not None)
        return problem_on_rows(plan, chunk, form, x, count)

    def _spread(self, weights: Array | None, average: Array, count: RowCount) -> Spread:
        backend = self.backend
        offset = backend.times(average, self.shifted)
        level = count.total * offset * offset
        if not self.may_cancel:
            _, own = standardise.centred(backend, self.shifted, weights, count)
            return Spread(Mean(self.shift, own.mean.rounded()), own.squares, own.squares, level)
        if self.squares is None:
            summed = standardise.sum_squares(backend, self.shifted, weights)
        else:
            summed = backend.times(weights, self.squares)
        return Spread(Mean(self.shift, offset), summed - level, summed)


class DecomposedRows:
    """As `SharedRows`, on Z. Its models scale no column, so each needs only its mean and total."""

    def __init__(self, inputs: Inputs, plan: Plan) -> None:
        self.plan, backend = plan, plan.backend
        self.shift = typical_row(backend, inputs.X, inputs.weight_row())
        self.shifted, count = inputs.X - self.shift, RowCount(float(inputs.X.shape[-2]), 1.0)
        _, (mean, *squares) = standardise.centred(backend, self.shifted, None, count, plan.reads)
        self.whole = plan.described(Spread(Mean(self.shift, mean.rounded()), *squares), count, 0.0)
        matrix = self.shifted if plan.settings.center else backend.cast(inputs.X)
        self.coordinates = rotated(backend, matrix, None, plan.n_accurate)
        self.row_squares = backend.row_products(matrix, matrix)

    def problem(self, chunk: Inputs, index: Index) -> Problem:
        plan, backend, whole, turned = self.plan, self.plan.backend, self.whole, self.coordinates
        weights, n_rows = chunk.training_weights(backend), turned.Z.shape[-2]
        count = standardise.count_rows(backend, weights, n_rows)
        average = standardise.shares(backend, weights, count.total, n_rows)
        total = summed = backend.times(average, self.row_squares) * count.total
        mean, mean_weight = whole.mean, count.total / n_rows
        if plan.settings.center:
            mean = Mean(self.shift, backend.times(average, self.shifted))
            total = summed - count.total * backend.row_products(mean.offset, mean.offset)
        # Z has the rounding of the unweighted X, which the heaviest row magnifies.
        heaviest = 1.0 if weights is None else backend.xp.max(weights, axis=-1, keepdims=True)
        x = whole._replace(
            mean=mean,
            summed=whole.squares,
            total=total,
            spread=Spread(mean, total, summed),
            resolution=backend.row_sums(whole.resolution) * mean_weight,
        )
        form = Rows(backend, turned.Z, weights, average if plan.settings.center else None)
        return problem_on_rows(plan, chunk, form, x, count)._replace(
            to_columns=with_zeros(backend, turned, x.factor),
            largest=turned.largest * heaviest,
            is_squared=turned.is_squared,
            mean_weight=mean_weight,
        )


def problem_on_rows(plan: Plan, chunk: Inputs, form: Rows, x: Scaling, count: RowCount) -> Problem:
    Y0, y = plan.standardised(chunk.Y, form.weights, count, plan.settings.scale_y)

    def held_out(_: Array, scores: Array) -> Array:
        # A row of weight 0 has been given its score along with all the others.
        assert chunk.folds is not None
        return along(plan.backend.xp, scores, chunk.folds.places(plan.backend)[:, None, :])

    return Problem(form, scaled(Y0.mT, form.weights), x, y, count, held_out)
