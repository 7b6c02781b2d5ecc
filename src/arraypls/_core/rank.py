"""Which components are real, and which way each one points.

A model ends before the first score that is no longer than the error of computing it. Otherwise it
ends with the last component whose y-loading is more than rounding, and whose score is longer than
the error of storing X.
"""

from __future__ import annotations

from typing import NamedTuple

from .._arrays.arithmetic import at_least
from .._backends import Array, Backend
from .operator import Components, Regression
from .standardise import ROUNDING

Y_ROUNDING = 4
"""A y-loading errs by up to this many times eps ‖y‖, from centring, scaling and one product."""
CONVERGED = 1e-3
"""A fit has reached least squares once |q| < this × ‖F‖. A chance correlation gives more."""
PICKED_UP = 1 / 16
"""The share of a score's squared error bound that is taken to correlate with what is left of Y."""
CANCELLING = 32
"""Column j cancels against others in a unit score if |rⱼ| ‖xⱼ‖ is above this."""
LARGEST_ROUNDING = 1 / 4
"""One rounding errs by at most this share of `Scaling.granularity`."""
CLEAR_LOADING = 2 / 3
"""A y-loading sets a sign if it is above eps to this power of the largest, as no rounding is."""


class Rank(NamedTuple):
    noise: Array
    """(..., A, 1): `Operator.score_noise`."""
    sound: Array
    """(..., A, 1): whether a component's score is more than the rounding of computing it."""
    found: Array
    """(..., 1, 1): how many components are real."""
    signs: Array | None
    """(..., A, 1): ±1, or 0 for a component that is not real. None if all are known to be 1."""


def find_rank(stored: Backend, regression: Regression, components: Components) -> Rank:
    """`stored` is the backend of the data, whose precision limits what can be found."""
    operator, backend = regression.operator, regression.operator.backend
    xp, y_loadings, count = backend.xp, components.y_loadings, components.y_loadings.shape[-2]
    sizes, y_lengths = xp.abs(y_loadings), xp.sqrt(xp.abs(backend.cast(regression.y.squares)))
    noise = operator.score_noise(components)
    sound = (xp.max(sizes, axis=-1, keepdims=True) > 0) & (noise < 1)
    rounding = y_lengths * (Y_ROUNDING * stored.eps)
    if operator.is_squared:
        rounding = rounding + y_lengths * xp.sqrt(noise * (Y_ROUNDING * backend.eps))

    signs = None
    if operator.plan.inspects and _all_real(
        stored, regression, components, sound, noise, rounding, y_lengths
    ):
        found = xp.full_like(noise[..., :1, :], count)
    else:
        storage = _storage_noise(stored, regression, components)
        error = storage if operator.is_squared else storage + noise
        significant = sizes > rounding + _picked_up(regression, sizes, y_lengths, error)
        # A component is real if no score up to it is rounding, and it or a later one explains
        # something: after a y-loading of 0, weak directions of X may yet follow.
        numbers = backend.positions(count)[:, None]
        end = xp.min(xp.where(sound, float(count), numbers), axis=-2, keepdims=True)
        counted = xp.where(significant & (storage < 1) & (numbers < end), numbers + 1, 0.0)
        found = xp.max(counted, axis=(-2, -1), keepdims=True)
        signs = xp.astype(numbers < found, backend.dtype)

    if y_loadings.shape[-1] == 1:
        negative = y_loadings < 0
    else:
        clear = sizes > rounding + _y_storage(regression)
        relative = xp.where(clear, sizes / xp.where(clear, y_lengths, 1.0), 0.0)
        negative = _leads_negative(backend, y_loadings, relative, stored.eps)
    if signs is None and not bool(negative.any()):
        return Rank(noise, sound, found, None)
    signs = xp.ones_like(noise) if signs is None else signs
    return Rank(noise, sound, found, xp.where(negative, -signs, signs))


def _all_real(
    stored: Backend,
    regression: Regression,
    components: Components,
    sound: Array,
    noise: Array,
    rounding: Array,
    y_lengths: Array,
) -> bool:
    """The usual case: the last component passes even with every error at its upper bound."""
    backend = regression.operator.backend
    xp, mixing = backend.xp, components.mixing
    granularity, squares = (
        backend.cast(xp.max(row, axis=-1, keepdims=True))
        for row in (regression.x.granularity, regression.x.squares)
    )
    largest = _x_storage(stored, regression, granularity, squares)
    # Weight vectors have unit length, so a rotation has ‖r‖² ≤ A ‖m‖² for its row m of M.
    errors = backend.row_products(mixing, mixing) * (largest * largest * mixing.shape[-1]) + noise
    error = xp.sum(errors, axis=-2, keepdims=True)
    bound = rounding[..., -1:, :] + y_lengths * error**0.5 + _y_storage(regression)
    passes = (abs(components.y_loadings[..., -1:, :]) > bound).any(axis=-1)
    return bool(passes.all()) and bool(sound.all())


def _x_storage(
    stored: Backend, regression: Regression, granularity: Array, squares: Array
) -> Array:
    """For such columns of X₀, the length of the error that storing their values may have left."""
    xp = stored.xp
    # The granularity is 8 times a typical error, so half of it is still a safe bound.
    error = granularity + xp.sqrt(xp.abs(squares)) * (2 * ROUNDING * stored.eps)
    return error * (regression.operator.alignment / 2)


def _y_storage(regression: Regression) -> Array:
    """What the error in storing each response may add to its y-loadings."""
    backend, total = regression.operator.backend, regression.row_count.total
    rows = total if isinstance(total, float) else at_least(backend.xp, backend.cast(total), 1.0)
    return backend.cast(regression.y.granularity) / rows**0.5


def _storage_noise(stored: Backend, regression: Regression, components: Components) -> Array:
    """The squared share of each score that may be nothing but the error in storing X.

    Only columns that cancel count. One that is merely coarse, like a timestamp, is data.
    """
    operator, backend, x = regression.operator, regression.operator.backend, regression.x
    rotations = operator.to_columns(operator.rotations(components))
    squares = backend.cast(rotations) ** 2
    cancelling = squares * backend.cast(x.squares) > CANCELLING**2
    storage = backend.cast(_x_storage(stored, regression, x.granularity, x.squares))
    return backend.inner(squares * backend.cast(cancelling), storage * storage)


def _picked_up(regression: Regression, sizes: Array, y_lengths: Array, noise: Array) -> Array:
    """The part of each y-loading that may come from errors in the score or in storing Y."""
    backend = regression.operator.backend
    xp = backend.xp
    squares, total = sizes * sizes, y_lengths * y_lengths
    numbers = backend.positions(sizes.shape[-2])
    up_to = backend.cast(numbers[:, None] <= numbers)

    def so_far(values: Array) -> Array:
        return backend.times(values.mT, up_to).mT

    left = xp.abs(total - so_far(squares) + squares)
    # A component inherits the errors of those before it. One that is all error counts as 1.
    noise = so_far(xp.where(noise < 1, noise, 1.0))

    # Past convergence the loop drifts into X's null space, where an error in the score picks up
    # a share of what is left of Y. Before it, a small loading is no sign of that.
    is_small = xp.all(squares <= CONVERGED**2 * left, axis=-1, keepdims=True)
    converged = backend.cast(so_far(backend.cast(is_small)) > 0)
    noise = noise * (regression.operator.aspect / regression.operator.alignment**2 * PICKED_UP)
    from_x = xp.sqrt(left * noise * converged)

    # Y's own rounding explains a loading only once nothing else is left of that response.
    granularity = backend.cast(regression.y.granularity) * LARGEST_ROUNDING
    is_spent = left <= granularity * granularity + total * (ROUNDING * backend.eps)
    return from_x + xp.where(is_spent, _y_storage(regression), 0.0)


def _leads_negative(backend: Backend, y_loadings: Array, relative: Array, eps: float) -> Array:
    """For each component, whether its first y-loading that is not rounding is negative."""
    xp, count = backend.xp, y_loadings.shape[-1]
    places = backend.positions(count)
    clear = relative >= xp.max(relative, axis=-1, keepdims=True) * eps**CLEAR_LOADING
    first = xp.min(xp.where(clear, places, float(count)), axis=-1, keepdims=True)
    return xp.any((places == first) & (y_loadings < 0), axis=-1, keepdims=True)
