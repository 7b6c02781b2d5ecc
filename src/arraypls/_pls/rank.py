"""Which components are real, and which way each one points.

A model ends before the first score that is no longer than the error of computing it. Otherwise it
ends with the last component whose y-loading is more than rounding, and whose score is longer than
the error of storing X.
"""

from __future__ import annotations

from .._array import Array, Backend, above
from .._array.arithmetic import scaled
from .._array.kernels import along
from .components import Components
from .problem import Problem
from .standardise import ROUNDING

Y_ROUNDING = 4
"""A y-loading errs by up to this many times eps ‖y‖, from centring, scaling and one product."""
CONVERGED = 1e-3
"""A fit has reached least squares once |q| < this × ‖F‖. A chance correlation gives more."""
PICKED_UP = 1 / 16
"""The share of a score's squared error bound that is taken to correlate with what is left of Y."""
CANCELLING = 32
"""Column j cancels against others in a unit score if |rⱼ| ‖xⱼ‖ is above this."""
OVERLAP = 0.01
"""Two unit weight vectors that should be orthogonal may have an inner product of up to this."""
LARGEST_ROUNDING = 1 / 4
"""One rounding errs by at most this share of `Scaling.granularity`."""
CLEAR_LOADING = 2 / 3
"""A y-loading may set a component's sign if it is above the largest times eps to this power."""


def are_all_real(stored: Backend, problem: Problem, components: Components, growth: Array) -> bool:
    """The usual case: every component passes even with every error at its upper bound.

    `growth` is the sum of ‖r‖² + 1 / ‖Ew‖² over the components. This cannot be traced.
    """
    backend, x, y = problem.form.backend, problem.x, problem.y
    share = (2 * ROUNDING * stored.eps) ** 2
    if problem.is_squared:
        share += (ROUNDING + 4 * components.weights.shape[-1]) * backend.eps
    noise = backend.row_sums(x.summed) if x.summed is not x.squares else x.total
    noise = noise * share + scaled(backend.total_square(x.granularity), problem.mean_weight)
    error = noise * (growth * problem.alignment() ** 2)
    # A bound of 1 or more fails too, since no y-loading is above ‖y‖.
    bound = y.squares * (error + share) + y.granularity * y.granularity
    passes = components.y_loadings * components.y_loadings > bound
    return backend.all(passes if y.squares.shape[-1] == 1 else passes.any(-1))


def explain_something(
    stored: Backend, problem: Problem, components: Components, noise: Array, is_sound: Array
) -> Array:
    """(..., A, m): whether a sound component's y-loading is real. `noise` is its score's error²."""
    backend, xp = problem.form.backend, problem.form.backend.xp
    # What follows a score of mere rounding may have overflowed.
    sizes, noise = (xp.where(is_sound, a, 0.0) for a in (abs(components.y_loadings), noise))
    y_lengths = xp.sqrt(abs(problem.y.squares))
    storage = xp.where(is_sound, _storage_noise(stored, problem, components.rotations), 1.0)
    rounding = Y_ROUNDING * stored.eps
    if problem.is_squared:
        rounding = rounding + xp.sqrt(noise * (Y_ROUNDING * backend.eps))
    error = storage if problem.is_squared else storage + noise
    significant = sizes > y_lengths * rounding + _picked_up(problem, sizes, error)
    return significant & (storage < 1)


def are_new(backend: Backend, components: Components) -> Array:
    """(..., A, 1): whether each weight vector is orthogonal to the basis before it.

    Equal columns round alike, so past their rank a vector of mere rounding repeats a direction.
    """
    overlaps = backend.xp.tril(backend.inner(components.weights, components.basis), k=-1)
    return backend.xp.max(abs(overlaps), axis=-1, keepdims=True) < OVERLAP


def are_in_x(problem: Problem, components: Components) -> Array:
    """(..., A, 1): whether each score is X₀r, so that r′p = t′t = 1. It needs X's rows.

    A score of mere rounding is orthogonal to X₀, so its r′p is near 0, however the errors add up.
    """
    form = problem.form
    return form.backend.row_products(components.rotations, components.loadings(form)) > 1 / 2


def points_down(stored: Backend, problem: Problem, y_loadings: Array) -> Array:
    """For each component, whether its first y-loading that is not rounding is negative."""
    backend, xp, count = problem.form.backend, problem.form.backend.xp, y_loadings.shape[-1]
    if count == 1:
        return y_loadings < 0
    sizes, y_lengths = abs(y_loadings), xp.sqrt(abs(problem.y.squares))
    clear = sizes > y_lengths * (Y_ROUNDING * stored.eps) + _y_storage(problem)
    relative = xp.where(clear, sizes / y_lengths, 0.0)
    clear = relative >= xp.max(relative, axis=-1, keepdims=True) * stored.eps**CLEAR_LOADING
    return along(xp, y_loadings, xp.argmax(backend.cast(clear), axis=-1, keepdims=True)) < 0


def _y_storage(problem: Problem) -> Array:
    """What the error in storing each response may add to its y-loadings."""
    count = problem.row_count
    total = count.total if count.spread_weight is None else count.spread_weight
    rows = total if isinstance(total, float) else above(problem.form.backend.xp, total, 1.0, 1.0)
    return problem.y.granularity / rows**0.5


def _storage_noise(stored: Backend, problem: Problem, rotations: Array) -> Array:
    """The squared share of each score that may be nothing but the error in storing X.

    Only columns that cancel count. One that is merely coarse, like a timestamp, is data.
    """
    backend, x = problem.form.backend, problem.x
    squares = (rotations if problem.to_columns is None else problem.to_columns(rotations)) ** 2
    squares = scaled(squares, problem.mean_weight)
    squares = backend.xp.where(squares * x.squares > CANCELLING**2, squares, 0.0)
    # The granularity is 8 times a typical error, so half of it is still a safe bound.
    error = x.granularity + backend.xp.sqrt(abs(x.squares)) * (2 * ROUNDING * stored.eps)
    return backend.inner(squares, error * error) * (problem.alignment() / 2) ** 2


def _picked_up(problem: Problem, sizes: Array, noise: Array) -> Array:
    """The part of each y-loading that may come from errors in the score or in storing Y."""
    backend, xp = problem.form.backend, problem.form.backend.xp
    squares, total = sizes * sizes, problem.y.squares
    up_to = xp.triu(backend.full((sizes.shape[-2],) * 2, 1.0))

    def so_far(values: Array) -> Array:
        return backend.times(values.mT, up_to).mT

    left = xp.abs(total - so_far(squares) + squares)
    # A component inherits the errors of those before it. One that is all error counts as 1.
    noise = so_far(xp.where(noise < 1, noise, 1.0))

    # Past convergence the loop drifts into X's null space, where an error in the score picks up
    # a share of what is left of Y. Before it, a small loading is no sign of that.
    is_small = xp.all(squares <= CONVERGED**2 * left, axis=-1, keepdims=True)
    converged = backend.cast(so_far(backend.cast(is_small)) > 0)
    from_x = xp.sqrt(left * noise * converged * (min(problem.aspect(), 1.0) * PICKED_UP))

    # Y's own rounding explains a loading only once nothing else is left of that response.
    granularity = problem.y.granularity * LARGEST_ROUNDING
    is_spent = left <= granularity * granularity + total * (ROUNDING * backend.eps)
    return from_x + xp.where(is_spent, _y_storage(problem), 0.0)
