"""From the loop's raw components to results: which are alive, their signs, their units."""

from __future__ import annotations

from .._arrays.backends import Backend
from .._arrays.linalg import Array, ratio, root
from .._loop import extract
from .columns import scaled
from .problem import Problem, Settings


class Fitted:
    """A chunk of fitted models. Results have one row per component, and are made on request."""

    def __init__(self, stored: Backend, problem: Problem, settings: Settings) -> None:
        self.stored, self.problem, self.settings = stored, problem, settings
        self.operator = operator = problem.operator
        self.backend = backend = operator.backend
        xp, cast = backend.xp, backend.cast
        x_total, y_total = cast(problem.x.total), cast(problem.y.total)
        # This unit keeps squares of products from overflowing, whatever the size of the data.
        unit = xp.sqrt(xp.where(x_total > 0, x_total, 1.0))
        unit = unit * xp.sqrt(xp.where(y_total > 0, y_total, 1.0))
        is_bidiagonal = settings.method == "nipals" and problem.response.shape[-2] == 1
        self.components = extract(
            operator,
            problem.response / unit,
            settings.n_components,
            settings.method,
            brief=settings.is_refit and is_bidiagonal and operator.sweeps == 1,
        )
        y_loadings = self.components.y_loadings * unit
        self.error = operator.squaring_error(self.components)
        sizes, y_lengths = xp.abs(y_loadings), xp.sqrt(xp.abs(cast(problem.y.squares)))
        rounding = 4 * stored.eps
        if self.error is not None:
            rounding = rounding + xp.sqrt(self.error * (4 * backend.eps))
        granularity = cast(problem.y.granularity) / _root_of_count(backend, problem.count.total)
        significant = sizes > y_lengths * rounding + granularity

        # A component is alive if no score up to it is rounding, and it or a later one explains
        # something. A lull does not end the model: weak directions of X may yet follow.
        numbers = backend.positions(settings.n_components)[:, None]
        self.sound = xp.max(sizes, axis=-1, keepdims=True) > 0
        if self.error is not None:
            self.sound = self.sound & (self.error < 1)
        end = xp.min(
            xp.where(self.sound, float(settings.n_components), numbers), axis=-2, keepdims=True
        )
        self.found = xp.max(
            xp.where(significant & (numbers < end), numbers + 1, 0.0), axis=(-2, -1), keepdims=True
        )
        self.signs = xp.astype(numbers < self.found, backend.dtype)
        if y_loadings.shape[-1] > 1:  # One response's loading is positive by construction.
            relative = xp.where(significant, sizes / xp.where(significant, y_lengths, 1.0), 0.0)
            self.signs = self.signs * _leading_sign(backend, y_loadings, relative, stored.eps)
        self.y_loadings = y_loadings * self.signs

    def directions(self) -> tuple[Array, Array]:
        """The rotations and the unit weights."""
        backend, xp, cast = self.stored, self.stored.xp, self.stored.cast
        weights = cast(self.operator.to_columns(self.components.weights * self.signs))
        mixing = self.components.mixing * self.signs * self.signs.mT
        rotations = backend.times(cast(mixing), weights)
        if self.settings.method == "simpls":
            weights = ratio(xp, rotations, root(xp, backend.row_products(rotations, rotations)))
        return rotations, weights

    def loadings(self) -> Array:
        scores = self.components.scores * self.signs
        return self.stored.cast(self.operator.to_columns(self.operator.correlate(scores)))

    def response_loadings(self) -> Array:
        """The y-loadings in Y's original units."""
        scale = self.problem.y.scale
        return scaled(self.y_loadings, None if scale is None else self.backend.cast(scale))

    def coef(self) -> Array:
        """(..., m, p), in original units."""
        times, loadings = self.backend.times, (self.response_loadings() * self.signs).mT
        combination = times(times(loadings, self.components.mixing), self.components.weights)
        standard = self.operator.to_columns(combination)
        return self.stored.cast(scaled(standard, self.problem.x.factor))

    def held_out_scores(self) -> Array:
        """(..., A, h)."""
        assert self.problem.held_out_scores is not None
        return self.problem.held_out_scores(self.components) * self.signs


def _root_of_count(backend: Backend, total: Array) -> Array:
    if isinstance(total, float):
        return total**0.5
    return backend.xp.sqrt(backend.xp.where(total > 1, backend.cast(total), 1.0))


def _leading_sign(backend: Backend, y_loadings: Array, relative: Array, eps: float) -> Array:
    """±1 for each component: the sign of its first y-loading that is not rounding noise."""
    xp, count = backend.xp, y_loadings.shape[-1]
    places = backend.positions(count)
    clear = relative >= xp.max(relative, axis=-1, keepdims=True) * eps ** (2 / 3)
    first = xp.min(xp.where(clear, places, float(count)), axis=-1, keepdims=True)
    negative = xp.any((places == first) & (y_loadings < 0), axis=-1, keepdims=True)
    return 1 - 2 * xp.astype(negative, backend.dtype)
