"""After the loop: how many components are real, and whether the model has lost digits."""

from __future__ import annotations

import functools
import math
from operator import or_
from typing import NamedTuple

from .._array import Array, Backend
from .._validation.settings import PROMISE, Reads
from . import rank
from .components import Components
from .forms import Products, Rows
from .plan import Plan
from .problem import PRODUCT_ROUNDING, REMOVAL_ROUNDING, Problem
from .standardise import SMALLEST

MARGIN = 20
"""A fit is redone unless its estimated error is this many times below the promise."""
CANCELLATION_MARGIN = 80
"""The same for a sum of squares that cancelled, whose error every component inherits."""
SQUARED_SHARE = 0.4
"""On X′X, the coefficients' error as a share of a score's. On spectra it is about 0.1 to 0.3."""
SINGLE_SHARE = 1 / 12
"""In float32, the coefficients' error as a share of the bound on a score's."""
GROSS = {4: 2e-3, 8: 1e-8}
"""By item size. If a score errs by this much more than X₀r would, its weight vectors have
cancelled in a huge column."""


class Verdict(NamedTuple):
    found: Array
    """(..., 1, 1): how many components are real."""
    real: Array | None
    """(..., A, 1): whether each is among them. None if all are known to be."""
    doubtful: Array | None
    """(..., 1, 1): whether a model should be fitted again. None if values cannot be read."""
    error: Array | None
    """(..., A, 1): the coefficients' relative error from squaring, in each component."""


def judge(plan: Plan, problem: Problem, found: Components) -> Verdict:
    backend, xp, count = plan.backend, plan.backend.xp, found.squares.shape[-2]
    lost = problem.lost(found.rotations)
    limit = PROMISE[plan.stored.itemsize] / MARGIN
    is_single = backend.itemsize == 4 and plan.is_quick
    is_root = isinstance(problem.form, Products) and problem.form.is_root

    # After a change of coordinates, the full test turns every rotation back, which costs a device
    # far more than the wait for this read.
    if (plan.reads == Reads.FREELY or problem.to_columns is not None) and not is_root:
        growth = backend.total_square(found.rotations) + backend.total_square(found.squares**-0.5)
        if rank.are_all_real(plan.stored, problem, found, growth) and not is_single:
            error = None if lost is None else lost * SQUARED_SHARE
            doubts = _cancellations(plan, problem)
            if error is not None and plan.settings.solver != "gram":
                doubts.append(~(error <= limit).all(-2, keepdims=True))
            # This bounds every other error, and is seldom near its limit.
            is_rough = problem.size() > (PROMISE[8] / MARGIN / backend.eps) ** 2 / growth
            if not backend.any(is_rough):
                doubtful = functools.reduce(or_, doubts, is_rough)
                return Verdict(backend.full(is_rough.shape, float(count)), None, doubtful, error)

    # A score has the error of X₀w, which orthogonalising magnifies, and that of X₀r.
    floor, own_loss = problem.noise(found.weights), problem.lost(found.weights, at_worst=True)
    squares = xp.maximum(found.squares, floor + SMALLEST[backend.itemsize])
    magnified, direct = floor / squares, problem.noise(found.rotations)
    noise = xp.maximum(direct, magnified)
    worst = noise if lost is None else xp.maximum(noise, lost)
    is_sound = worst < 1
    if plan.reads == Reads.NEVER and isinstance(problem.form, Rows):
        is_sound = is_sound & rank.are_in_x(problem, found)  # No refit will test a doubtful score.
    elif not plan.settings.sparse:
        is_sound = is_sound & rank.are_new(backend, found)
    if lost is not None and own_loss is not None:
        # Where no rotation is left to show the loss, the weight vector must.
        is_seen = found.squares > (xp.maximum(floor, own_loss) if problem.is_squared else 0)
        is_sound = is_sound & is_seen
        lost = xp.where(is_seen, lost, own_loss / squares)
    numbers = backend.positions(count + 1)[1:, None]
    end = xp.min(xp.where(is_sound, math.inf, numbers), axis=-2, keepdims=True)
    total = worst if problem.is_squared else noise
    explains = rank.explain_something(plan.stored, problem, found, total, numbers < end)
    # After a y-loading of 0, weak directions of X may yet follow, so the last one counts.
    real = xp.max(xp.where(explains, numbers, 0.0), axis=(-2, -1), keepdims=True)
    is_real = numbers <= real
    if plan.reads == Reads.NEVER:
        return Verdict(real, is_real, None, None)

    # A score that this form loses in its rounding may be sound on another, so that one counts too.
    is_tried = numbers <= end
    error = None if lost is None else lost * SQUARED_SHARE
    doubts = [is_real & (magnified - direct > GROSS[backend.itemsize] ** 2)]
    if error is not None and plan.settings.solver != "gram":
        doubts.append(is_tried & ~(error <= limit))
    if is_root and lost is not None:
        # The root holds a removed row only to rounding, and that error times its score is left.
        doubts.append(is_real & (lost * noise > REMOVAL_ROUNDING * backend.eps * limit**2))
    if is_root:
        # Y′X is formed beside the root. Its rounding reaches a y-loading as a score's error does.
        spoilt = backend.row_products(found.rotations, found.rotations) * direct * problem.y.total
        loadings, rotations = (
            xp.where(is_real, a, 0.0) for a in (found.y_loadings, found.rotations)
        )
        size = backend.total_square(backend.times(loadings.mT, rotations))
        doubts.append(is_real & (spoilt > size * (MARGIN * limit * PRODUCT_ROUNDING) ** 2))
    if is_single:
        doubts.append(is_tried & ~(noise <= (limit / SINGLE_SHARE) ** 2))
    elif problem.largest is not None or (plan.is_quick and not plan.rotates):
        # Short cuts spread the rounding of X's largest direction over all: eps ‖X₀‖ ‖r‖.
        overall = backend.row_products(found.rotations, found.rotations) * problem.size()
        doubts.append(is_real & ~(overall <= (PROMISE[8] / MARGIN / backend.eps) ** 2))
        doubts.append((real < count) & (found.squares > 0) & is_uneven(backend, problem.x.squares))
    doubtful = xp.any(functools.reduce(or_, doubts), axis=-2, keepdims=True)
    doubtful = functools.reduce(or_, _cancellations(plan, problem), doubtful)
    # No other route would do better on data that is not finite.
    return Verdict(real, is_real, doubtful & ~xp.isnan(problem.x.most + problem.y.most), error)


def is_uneven(backend: Backend, squares: Array) -> Array:
    """(..., 1, 1): whether the rounding of X's largest direction would spoil its least column."""
    xp = backend.xp
    least = xp.min(xp.where(squares > 0, squares, math.inf), axis=-1, keepdims=True)
    return backend.row_sums(squares) * (backend.eps * CANCELLATION_MARGIN / PROMISE[8]) ** 2 > least


def _cancellations(plan: Plan, problem: Problem) -> list[Array]:
    """For X, Y and the weights, whether a sum that was found as a difference has lost digits."""
    xp, count = plan.backend.xp, problem.row_count
    share = plan.backend.eps * CANCELLATION_MARGIN / PROMISE[plan.stored.itemsize]
    doubts = [] if count.summed is None else [count.summed * share > count.total]
    for columns in (problem.x, problem.y):
        _, squares, summed, _ = columns.spread
        if summed is not squares:
            # A column that was constant before the subtraction has nothing to lose.
            lossy = summed > xp.maximum(squares / share, columns.resolution)
            doubts.append(lossy if lossy.shape[-1] == 1 else xp.any(lossy, axis=-1, keepdims=True))
    return doubts
