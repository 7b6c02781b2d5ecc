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
from .forms import Gram, Rows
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
"""By bytes in a float. If a score errs by this much more than X₀r would, its weight vectors have
cancelled in a huge column."""


class Verdict(NamedTuple):
    n_effective: Array
    """(..., 1, 1): how many components are real."""
    real: Array | None
    """(..., A, 1): whether each is among them. None if all are known to be."""
    doubtful: Array | None
    """(..., 1, 1): whether a model should be fitted again. None if values cannot be read."""
    error: Array | None
    """(..., A, 1): the coefficients' relative error from squaring, in each component."""


def judge(plan: Plan, problem: Problem, components: Components) -> Verdict:
    """Count the real components, and doubt each model that any of the estimates below condemns."""
    xp, lost = plan.backend.xp, problem.lost(components.rotations)
    if (verdict := _usual_verdict(plan, problem, components, lost)) is not None:
        return verdict
    errors = _Errors(plan, problem, components, lost)
    if plan.reads == Reads.NEVER:
        return Verdict(errors.n_effective, errors.is_real, None, None)
    doubts = [errors.cancels_in_a_huge_variable()]
    if errors.of_squaring is not None and plan.settings.solver != "gram":
        doubts.append(errors.lost_by_squaring())
    if _is_on_root(problem):
        doubts += errors.lost_beside_the_root()
    if _is_quick_float32(plan):
        doubts.append(errors.lost_in_float32())
    elif problem.largest is not None or (plan.is_quick and not plan.may_decompose):
        doubts += errors.lost_by_mixing_variables()
    doubtful = xp.any(functools.reduce(or_, doubts), axis=-2, keepdims=True)
    doubtful = functools.reduce(or_, _cancellations(plan, problem), doubtful)
    return Verdict(errors.n_effective, errors.is_real, doubtful, errors.of_squaring)


def _usual_verdict(
    plan: Plan, problem: Problem, components: Components, lost: Array | None
) -> Verdict | None:
    """A cheap bound shows for most fits that all components are real. None if it does not."""
    backend = plan.backend
    # After a decomposition, the full test turns every rotation back, which costs a device far more
    # than the wait for this read.
    may_read = plan.reads == Reads.FREELY or problem.to_columns is not None
    if not may_read or _is_on_root(problem) or _is_quick_float32(plan):
        return None
    growth = backend.total_square(components.rotations)
    growth = growth + backend.total_square(components.squares**-0.5)
    if not rank.are_all_real(plan.stored, problem, components, growth):
        return None
    may_be_rough = problem.size() > (PROMISE[8] / MARGIN / backend.eps) ** 2 / growth
    if backend.any(may_be_rough):
        return None
    error, doubts = None if lost is None else lost * SQUARED_SHARE, _cancellations(plan, problem)
    if error is not None and plan.settings.solver != "gram":
        doubts.append(~(error <= PROMISE[plan.stored.itemsize] / MARGIN).all(-2, keepdims=True))
    n_effective = backend.full(may_be_rough.shape, float(components.squares.shape[-2]))
    return Verdict(n_effective, None, functools.reduce(or_, doubts, may_be_rough), error)


def _is_on_root(problem: Problem) -> bool:
    return isinstance(problem.form, Gram) and problem.form.is_root


def _is_quick_float32(plan: Plan) -> bool:
    return plan.backend.itemsize == 4 and plan.is_quick


class _Errors:
    """Estimates of the squared error in each unit score. These and the doubts are (..., A, 1)."""

    def __init__(
        self, plan: Plan, problem: Problem, components: Components, lost: Array | None
    ) -> None:
        self.backend, self.problem, self.components = plan.backend, problem, components
        backend, xp, count = plan.backend, plan.backend.xp, components.squares.shape[-2]
        self.limit = PROMISE[plan.stored.itemsize] / MARGIN
        # A score has the error of X₀w, which orthogonalising magnifies, and that of X₀r.
        floor = problem.noise(components.weights)
        squares = xp.maximum(components.squares, floor + SMALLEST[backend.itemsize])
        self.magnified, self.direct = floor / squares, problem.noise(components.rotations)
        self.noise = xp.maximum(self.direct, self.magnified)
        worst = self.noise if lost is None else xp.maximum(self.noise, lost)
        is_sound = worst < 1
        if plan.reads == Reads.NEVER and isinstance(problem.form, Rows):
            # No refit will test a doubtful score, so it is tested here.
            is_sound = is_sound & rank.are_in_x(problem, components)
        elif not plan.settings.sparse:
            is_sound = is_sound & rank.are_new(backend, components)
        lost_in_w = problem.lost(components.weights, at_worst=True)
        if lost is not None and lost_in_w is not None:
            # If the score vanished, estimate the error from w instead of r.
            least = xp.maximum(floor, lost_in_w) if problem.is_squared else 0
            is_sound = is_sound & (components.squares > least)
            lost = xp.where(components.squares > least, lost, lost_in_w / squares)
        self.lost, self.of_squaring = lost, None if lost is None else lost * SQUARED_SHARE

        numbers = backend.positions(count + 1)[1:, None]
        first_unsound = xp.min(xp.where(is_sound, math.inf, numbers), axis=-2, keepdims=True)
        total = worst if problem.is_squared else self.noise
        explains = rank.explain_something(
            plan.stored, problem, components, total, numbers < first_unsound
        )
        # After a y-loading of 0, weak directions of X may yet follow, so the last one counts.
        self.n_effective = xp.max(xp.where(explains, numbers, 0.0), axis=(-2, -1), keepdims=True)
        self.is_real = numbers <= self.n_effective
        self.numbers, self.first_unsound = numbers, first_unsound

    def _is_tried(self) -> Array:
        """The first unsound score may be sound on another route, so its error counts too."""
        return self.numbers <= self.first_unsound

    def _rotation_squares(self) -> Array:
        return self.backend.row_products(self.components.rotations, self.components.rotations)

    def cancels_in_a_huge_variable(self) -> Array:
        return self.is_real & (self.magnified - self.direct > GROSS[self.backend.itemsize] ** 2)

    def lost_by_squaring(self) -> Array:
        assert self.of_squaring is not None
        return self._is_tried() & ~(self.of_squaring <= self.limit)

    def lost_in_float32(self) -> Array:
        return self._is_tried() & ~(self.noise <= (self.limit / SINGLE_SHARE) ** 2)

    def lost_beside_the_root(self) -> list[Array]:
        """Y′X and the held-out samples are not taken from QR's root, and round differently."""
        backend, components = self.backend, self.components
        spoilt = self._rotation_squares() * self.direct * self.problem.y.total
        loadings, rotations = (
            backend.xp.where(self.is_real, rows, 0.0)
            for rows in (components.y_loadings, components.rotations)
        )
        size = backend.total_square(backend.times(loadings.mT, rotations))
        doubts = [spoilt > size * (MARGIN * self.limit * PRODUCT_ROUNDING) ** 2]
        if self.lost is not None:
            doubts.append(self.lost * self.noise > REMOVAL_ROUNDING * backend.eps * self.limit**2)
        return [self.is_real & doubt for doubt in doubts]

    def lost_by_mixing_variables(self) -> list[Array]:
        """Short cuts spread the rounding of X's largest direction over all: eps ‖X₀‖ ‖r‖."""
        backend, squares = self.backend, self.components.squares
        overall = self._rotation_squares() * self.problem.size()
        ends_early = (self.n_effective < squares.shape[-2]) & (squares > 0)
        return [
            self.is_real & ~(overall <= (PROMISE[8] / MARGIN / backend.eps) ** 2),
            ends_early & is_uneven(backend, self.problem.x.squares),
        ]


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
