"""Setting each model up on an X′X of its own: from its samples, or as the sum of other folds'."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from .._array import Array, HostArray
from .._array.arithmetic import scaled
from .._array.batches import Index, joined, take
from .._validation.inputs import Inputs
from . import standardise
from .cross_products import CrossProducts, accumulate, merge
from .forms import Gram
from .plan import Plan
from .problem import Problem
from .shift import is_near_origin


def of_cross_products(plan: Plan, sums: CrossProducts) -> Problem:
    backend, settings, xx, yx = plan.backend, plan.settings, sums.xx, sums.yx
    count = standardise.count_from_sums(backend, sums.total, sums.weight_squares)
    x_spread, y_spread = sums.spreads(backend)
    x = plan.described(x_spread, count, settings.scale_x)
    y = plan.described(y_spread, count, settings.scale_y)
    if not settings.center:
        x_mean, y_mean = x_spread.mean.rounded(), y_spread.mean.rounded()
        xx, yx = xx + (count.total * x_mean).mT * x_mean, yx + (count.total * y_mean).mT * x_mean
    F = scaled(scaled(yx, x.factor).mT, y.factor).mT
    form = Gram(backend, xx, x.factor)
    if x.factor is not None and not backend.on_host:  # This spares two launches in every step.
        form = Gram(backend, xx * x.factor * x.factor.mT)
    return Problem(form, F, x, y, count, is_squared=True)


class OwnGram:
    """Each weight vector gets its own X′X."""

    def __init__(self, inputs: Inputs, plan: Plan) -> None:
        self.plan, self.backend = plan, plan.backend
        weights, shift = inputs.training_weights(plan.backend), not is_near_origin(inputs, plan)
        self.sums = accumulate(plan.stored, inputs.X, inputs.Y, weights, shift=shift)

    def problem(self, chunk: Inputs, index: Index) -> Problem:
        return _with_held_out(of_cross_products(self.plan, take(self.sums, index)), chunk)


class FoldGram:
    """Each row's products are formed once, and a fold adds up the others'. Nothing cancels.

    The folds must share no row.
    """

    def __init__(self, inputs: Inputs, plan: Plan) -> None:
        assert inputs.folds is not None
        self.plan, self.backend, shift = plan, plan.backend, not is_near_origin(inputs, plan)

        def sums_of(rows: HostArray) -> CrossProducts:
            part = inputs.of_rows(rows)
            return accumulate(plan.stored, part.X, part.Y, part.weight_row(), shift=shift)

        tests = [
            rows[real] for rows, real in zip(inputs.folds.held_out, inputs.folds.real, strict=True)
        ]
        rest = np.delete(np.arange(inputs.X.shape[-2]), np.concatenate(tests))
        pieces = [sums_of(rows) for rows in (*tests, rest) if len(rows)]
        add = functools.partial(merge, plan.backend)
        before = list(itertools.accumulate(pieces[:-1], add))
        after = list(itertools.accumulate(pieces[:0:-1], add))[::-1]
        self.training = [after[0], *map(add, before[:-1], after[1:]), before[-1]][: len(tests)]

    def problem(self, chunk: Inputs, index: Index) -> Problem:
        pieces = [take(sums, index) for sums in self.training[index[-1] if index else slice(None)]]
        rank = len(chunk.batch)
        sums = joined(self.backend, pieces, rank - 1, rank + 2)
        return _with_held_out(of_cross_products(self.plan, sums), chunk)


def _with_held_out(problem: Problem, chunk: Inputs) -> Problem:
    backend, (shift, offset) = problem.form.backend, problem.x.mean

    def held_out(rotations: Array, _: Array) -> Array:
        rotations, rows = scaled(rotations, problem.x.factor), chunk.held_out(chunk.X) - shift
        return backend.inner(rotations, rows) - backend.inner(rotations, offset)

    return problem._replace(held_out=held_out)
