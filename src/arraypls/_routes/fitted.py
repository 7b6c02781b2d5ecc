"""From the loop's raw components to results: which are alive, their signs, their units."""

from __future__ import annotations

from .._arrays.backends import Backend
from .._arrays.linalg import Array, at_least, ratio, root
from .._loop import Components, extract
from .columns import scaled
from .problem import Problem, Settings


class Fitted:
    """A chunk of fitted models. Results have one row per component, and are made on request."""

    components: Components
    error: Array | None
    """(..., A, 1): the relative error from working on cross-products, if the route does."""
    sound: Array
    """(..., A, 1): whether a component's score is more than rounding."""
    found: Array
    """(..., 1, 1): how many components are alive."""
    signs: Array
    """(..., A, 1): ±1, or 0 for a dead component."""

    def __init__(self, stored: Backend, problem: Problem, settings: Settings) -> None:
        self.stored, self.problem, self.settings = stored, problem, settings
        self.operator, self.backend = problem.operator, problem.operator.backend
        y_loadings = self._run_loop()
        self._judge(y_loadings)
        may_read = settings.check and self.backend.on_host
        # Usually every sign is 1, and knowing so saves a pass over each large result.
        self._signs = None if may_read and bool((self.signs == 1).all()) else self.signs
        self.y_loadings = scaled(y_loadings, self._signs)

    def _run_loop(self) -> Array:
        """Set `components` and `error`, and give the y-loadings."""
        backend, xp, problem, settings = self.backend, self.backend.xp, self.problem, self.settings
        x_total, y_total = backend.cast(problem.x.total), backend.cast(problem.y.total)
        # This unit keeps squares of products from overflowing, whatever the size of the data.
        unit = xp.sqrt(xp.where(x_total > 0, x_total, 1.0))
        unit = unit * xp.sqrt(xp.where(y_total > 0, y_total, 1.0))
        # For one response the methods are the same, and NIPALS's basis is the better conditioned.
        is_single = problem.response.shape[-2] == 1
        method = "nipals" if is_single else settings.method
        # Only a fit on cross-products that can be redone may take the short cut.
        can_redo = self.operator.sweeps == 1 and settings.solver == "auto"
        brief = settings.is_refit and is_single and can_redo
        self.components = extract(
            self.operator, problem.response / unit, settings.n_components, method, brief=brief
        )
        self.error = self.operator.squaring_error(self.components)
        if brief:  # Columns of very different sizes leave scores that overlap.
            mixing = self.components.mixing
            condition = xp.sqrt(backend.row_products(mixing, mixing) * x_total)
            self.error = self.error + condition * (16 * backend.eps)
        return self.components.y_loadings * unit

    def _judge(self, y_loadings: Array) -> None:
        """Set `sound`, `found` and `signs`."""
        backend, xp, count = self.backend, self.backend.xp, self.settings.n_components
        sizes, y_lengths = xp.abs(y_loadings), xp.sqrt(xp.abs(backend.cast(self.problem.y.squares)))
        noise = self.components.rotation_noise(backend) if self.error is None else self.error
        self.sound = (xp.max(sizes, axis=-1, keepdims=True) > 0) & (noise < 1)
        numbers = backend.positions(count)[:, None]
        significant = sizes > self._rounding(sizes, y_lengths, noise, numbers)

        # A component is alive if no score up to it is rounding, and it or a later one explains
        # something. A lull does not end the model: weak directions of X may yet follow.
        end = xp.min(xp.where(self.sound, float(count), numbers), axis=-2, keepdims=True)
        counted = xp.where(significant & (numbers < end), numbers + 1, 0.0)
        self.found = xp.max(counted, axis=(-2, -1), keepdims=True)
        self.signs = xp.astype(numbers < self.found, backend.dtype)
        if y_loadings.shape[-1] > 1:  # One response's loading is positive by construction.
            relative = xp.where(significant, sizes / xp.where(significant, y_lengths, 1.0), 0.0)
            self.signs = self.signs * _leading_sign(backend, y_loadings, relative, self.stored.eps)

    def _rounding(self, sizes: Array, y_lengths: Array, noise: Array, numbers: Array) -> Array:
        """(..., A, m): how large a y-loading rounding alone can give."""
        backend, xp, problem = self.backend, self.backend.xp, self.problem
        total = problem.row_count.total
        rows = total if isinstance(total, float) else at_least(xp, backend.cast(total), 1.0)
        floor = y_lengths * (4 * self.stored.eps) + backend.cast(problem.y.granularity) / rows**0.5
        if self.error is not None:
            return floor + y_lengths * xp.sqrt(noise * (4 * backend.eps))
        # The error in a score picks up a share of what is left of Y. Without this, a fit that has
        # converged on rank-deficient X would go on into X's null space.
        n_rows, width = problem.response.shape[-1], problem.x.mean.shape[-1]
        earlier = backend.cast(numbers > numbers.mT)
        left = y_lengths * y_lengths - backend.times((sizes * sizes).mT, earlier.mT).mT
        return floor + xp.sqrt(xp.abs(left) * noise * (min(width / n_rows, 1) / 16))

    def directions(self) -> tuple[Array, Array]:
        """The rotations and the unit weights."""
        backend, xp, cast = self.stored, self.stored.xp, self.stored.cast
        weights = cast(self.operator.to_columns(scaled(self.components.weights, self._signs)))
        mixing = scaled(scaled(self.components.mixing, self._signs).mT, self._signs).mT
        rotations = backend.times(cast(mixing), weights)
        if self.settings.method == "simpls":
            weights = ratio(xp, rotations, root(xp, backend.row_products(rotations, rotations)))
        return rotations, weights

    def loadings(self) -> Array:
        scores = scaled(self.components.scores, self._signs)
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
        return scaled(self.problem.held_out_scores(self.components), self._signs)


def _leading_sign(backend: Backend, y_loadings: Array, relative: Array, eps: float) -> Array:
    """±1 for each component: the sign of its first y-loading that is not rounding noise."""
    xp, count = backend.xp, y_loadings.shape[-1]
    places = backend.positions(count)
    clear = relative >= xp.max(relative, axis=-1, keepdims=True) * eps ** (2 / 3)
    first = xp.min(xp.where(clear, places, float(count)), axis=-1, keepdims=True)
    negative = xp.any((places == first) & (y_loadings < 0), axis=-1, keepdims=True)
    return 1 - 2 * xp.astype(negative, backend.dtype)
