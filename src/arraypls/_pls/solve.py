"""Running a chunk of models through NIPALS or SIMPLS, and turning the components into results."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._array import Array
from .._array.arithmetic import scaled
from .._array.batches import joined, spans
from .._validation.settings import Reads
from . import rank
from .components import Components, Recipe, extract
from .forms import Gram, Rows
from .plan import LARGE, Accuracy, Plan
from .problem import Problem
from .sparse_weights import Shrink
from .standardise import Mean
from .verdict import Verdict, judge

FEW_RESPONSES = 4
"""With more responses than this, updating S by an x-loading is much cheaper than computing X₀′F."""
MANY_RESPONSES = 64
"""If Y has more columns than this and than it has samples, it is first reduced to a square
matrix."""


def solve(plan: Plan, problem: Problem, keep_x: Array | None = None) -> Fits:
    backend, xp, F = plan.backend, plan.backend.xp, problem.F
    # This unit keeps squares of products from overflowing, whatever the size of the data.
    unit = backend.length(problem.x.total, 0.0, 1.0) * backend.length(problem.y.total, 0.0, 1.0)
    # A device factors the matrices of a batch one at a time.
    is_mixed = (
        F.shape[-2] > max(F.shape[-1], MANY_RESPONSES)
        and (backend.on_host or math.prod(F.shape[:-2]) == 1)
        and backend.can_factor(F, problem.x.total)
    )
    # F's triangular factor is a square matrix with the same Y₀Y₀′, and so the same components.
    response, shrink = (backend.triangular_factor(F) if is_mixed else F) / unit, None
    if keep_x is not None:
        may_stop = bool(plan.reads) or (backend.on_host and backend.is_readable(F))
        shrink = Shrink(backend, backend.cast(keep_x), may_stop=may_stop)
        response = response + xp.zeros_like(shrink.keep_x[..., :1])  # It may have batch axes too.

    def floor(w: Array) -> Array:
        lost = problem.lost(w, at_worst=True)
        return problem.noise(w) if lost is None else problem.noise(w) + lost

    # A score of mere rounding is normally found after the loop. With gradients it must be zeroed at
    # once, since its overflow would spoil them.
    recipe, may_wait = _recipe(plan, problem), backend.may_overwrite(response)
    recipe = recipe._replace(may_read=True) if plan.reads == Reads.FREELY else recipe
    components = extract(problem.form, response, recipe, shrink, None if may_wait else floor)
    y_loadings = backend.inner(components.scores, F) if is_mixed else components.y_loadings * unit
    x_loadings = components.loadings(problem.form) if plan.needs_loadings else components.x_loadings
    components = components._replace(y_loadings=y_loadings, x_loadings=x_loadings)

    verdict = judge(plan, problem, components)
    real = verdict.real
    # With one response the y-loading is ‖S‖ / ‖Ew‖, which is positive, so no sign needs turning.
    signs, zero = None, 0.0 if real is None else 0.0 * problem.x.total * problem.y.total
    if real is not None or F.shape[-2] > 1:
        signs = 1 - 2 * backend.cast(rank.points_down(plan.stored, problem, y_loadings))
    changes = xp.concat(shrink.changes, axis=-2) if shrink and shrink.changes else None
    return Fits(plan, problem, components, verdict, verdict.n_effective, real, signs, changes, zero)


def _recipe(plan: Plan, problem: Problem) -> Recipe:
    form, count, (m, n) = problem.form, plan.settings.n_components, problem.F.shape[-2:]
    # For one response the methods are the same, and NIPALS's basis is the better conditioned.
    simpls = m > 1 and plan.settings.method == "simpls"
    if not plan.is_quick or (isinstance(form, Gram) and form.is_root):
        # In float64, one sweep leaves less rounding than float32 data already has.
        sweeps = 1 if plan.backend.itemsize > plan.stored.itemsize else 2
        return Recipe(count, simpls, sweeps=3 if plan.accuracy == Accuracy.SCORES_TWICE else sweeps)
    is_large = plan.needs_loadings and n * problem.x.squares.shape[-1] > LARGE
    updates = isinstance(form, Rows) and (m > FEW_RESPONSES or is_large)
    if plan.backend.itemsize == 4:
        return Recipe(count, simpls, updates_covariance=updates)
    # Once y is nearly explained, the short recurrence keeps predictions, but not orthogonal scores.
    return Recipe(
        count,
        simpls,
        1,
        short_recurrence=m == 1 and not plan.needs_loadings,
        updates_covariance=updates,
    )


class Fits(NamedTuple):
    """A chunk of fitted models. Results have one row per component, and are made on request."""

    plan: Plan
    problem: Problem
    components: Components
    verdict: Verdict
    n_effective: Array
    """(..., 1, 1): the number of components."""
    real: Array | None
    """(..., A, 1): whether each is among them. None if all are."""
    signs: Array | None
    """(..., A, 1): ±1. None if all are 1."""
    changes: Array | None
    """(..., A, 1): `Shrink.changes`."""
    zero: Array
    """What stands for a component that is not real: NaN if the data was not finite."""
    x_unit: Array | None = None
    """What X was divided by, as in `Inputs`. Its mean and `factor` are in the caller's units."""

    def in_units(self, x_unit: Array) -> Fits:
        """For an X that is larger by these factors than the one that was fitted."""
        x, unit = self.problem.x, self.plan.backend.cast(x_unit)
        mean = Mean(x.mean.shift * unit, x.mean.offset * unit)
        problem = self.problem._replace(x=x._replace(mean=mean, factor=scaled(1 / unit, x.factor)))
        # The scores of held-out samples still come from the X that was fitted.
        return self._replace(problem=problem, x_unit=x_unit)

    def first(self, counts: Array) -> Fits:
        """With each model's components ended at its own count, which is (..., 1, 1)."""
        backend = self.plan.backend
        n_effective = backend.xp.minimum(self.n_effective, backend.cast(counts))
        numbers = backend.positions(self.plan.settings.n_components)[:, None]
        return self._replace(n_effective=n_effective, real=numbers < n_effective)

    def tidied(self, rows: Array) -> Array:
        """A row for each component, with its sign, or zeros if the component is not real."""
        return self._real(rows if self.signs is None else rows * self.signs)

    def _real(self, rows: Array) -> Array:
        return rows if self.real is None else self.plan.backend.xp.where(self.real, rows, self.zero)

    def in_columns(self, *stacks: Array) -> list[Array]:
        """Stacks of `components`, tidied, and with an entry for each column of X."""
        backend, to_columns = self.plan.stored, self.problem.to_columns
        if to_columns is None:
            return [backend.cast(self.tidied(rows)) for rows in stacks]
        # One product turns them all back, so a large matrix is read only once.
        rows = joined(backend, [self.tidied(stack) for stack in stacks], -2, 0)
        turned = backend.cast(to_columns(rows))
        return [turned[..., cut, :] for cut in spans(rows.shape[-2], stacks[0].shape[-2])]

    def rotations(self) -> Array:
        return self.in_columns(self.components.rotations)[0]

    def x_loadings(self) -> Array:
        return self.in_columns(self.components.loadings(self.problem.form))[0]

    def response_loadings(self) -> Array:
        """The y-loadings in Y's original units."""
        return scaled(self.tidied(self.components.y_loadings), self.problem.y.scale)

    def coef(self) -> Array:
        """(..., m, p), in original units."""
        problem, components = self.problem, self.components
        loadings = scaled(self._real(components.y_loadings), problem.y.scale)
        coef = self.plan.backend.times(loadings.mT, self._real(components.rotations))
        coef = coef if problem.to_columns is None else problem.to_columns(coef)
        return self.plan.stored.cast(scaled(coef, problem.x.factor))

    def held_out_scores(self) -> Array:
        """(..., A, h)."""
        assert self.problem.held_out is not None
        return self.tidied(self.problem.held_out(self.components.rotations, self.components.scores))

    def is_unsettled(self) -> Array:
        """(..., 1, 1): whether a sparse weight vector may be wrong in half of its digits."""
        stored = self.plan.stored
        return stored.xp.any(self._real(self.changes) > stored.eps, axis=-2, keepdims=True)
