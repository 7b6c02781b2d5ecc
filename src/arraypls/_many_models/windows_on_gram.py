"""Fitting groups of windows on cross-products.

The series is cut into blocks. The windows of a group share the sum of the whole blocks that they
all contain, their core, and each adds the few samples at its two ends. No sample is ever
subtracted, so a spike leaves no rounding behind.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import ratio, root, scaled
from .._array.batches import map_arrays
from .._array.threads import in_threads, useful_threads
from .._fit.coefficients_only import fit_linear, linear_of_fits
from .._pls import standardise
from .._pls.cross_products import CrossProducts, accumulate, faded, merge
from .._pls.forms import Gram, Removed
from .._pls.plan import Accuracy, Plan
from .._pls.problem import Problem
from .._pls.solve import solve
from .._pls.standardise import STORAGE, Mean, Spread
from .._validation.settings import Reads, reads_allowed
from .schedule import Schedule, ranges
from .windows_on_rows import Fitted, Series, fit_on_rows

Sums = TypeVar("Sums")


def suits_gram(series: Series) -> bool:
    """Whether X′X may serve tall windows: lost digits can be caught, or float64 has some spare."""
    settings, stored = series.settings, series.inputs.backend
    if settings.sparse or series.inputs.has_missing or settings.solver == "direct":
        return False
    double = stored.double().itemsize
    is_checked = bool(reads_allowed(stored, settings.check)) and double == 8
    return settings.solver == "gram" or double > stored.itemsize or is_checked


class Cores(NamedTuple):
    """For each group, the whole blocks that all its windows contain."""

    size: int
    """The samples in a block."""
    origin: int
    """Where block 0 starts. It lies wholly before the series, and so stands for no samples."""
    first: HostArray
    end: HostArray

    @staticmethod
    def of(groups: Schedule, size: int) -> Cores:
        origin = int(groups.stops[0, 0]) % size - 2 * size
        first, end = (
            -((origin - groups.starts[:, -1]) // size),
            (groups.stops[:, 0] - origin) // size,
        )
        return Cores(size, origin, first, end)

    def some(self, which: HostArray) -> Cores:
        return self._replace(first=self.first[which], end=self.end[which])

    def stops(self) -> HostArray:
        return np.asarray(self.origin + self.size * self.end)

    def ends(self, groups: Schedule) -> HostArray:
        """(G, h): the samples that each group has outside its core, and −1 for padding."""
        before = ranges(groups.starts[:, 0], self.origin + self.size * self.first)
        samples = np.c_[before, ranges(self.stops(), groups.stops[:, -1])]
        return np.asarray(-np.sort(-samples))[:, : max((samples >= 0).sum(axis=1).max(), 1)]

    def blocks(self, series: Series) -> tuple[Array, Array, Array]:
        """X, Y and the weights of every block, in which ages count from its last sample."""
        samples = self.origin + np.arange(int(self.end.max()) * self.size).reshape(-1, self.size)
        table = (samples >= 0) * series.forgetting ** np.arange(self.size)[::-1]
        X, Y = (series.at(a, samples[:, None, :]) for a in (series.inputs.X, series.inputs.Y))
        return X, Y, series.weights(series.inputs.backend.double(), samples, table[:, None, :])

    def total(
        self, series: Series, blocks: Sums, join: Callable[[Sums, Array, Sums], Sums]
    ) -> Sums:
        """Each core's sum, from sums of 1, 2, 4, ... blocks. `join` takes older, factor, newer."""
        backend, lengths = series.inputs.backend.double(), self.end - self.first

        def at(sums: Sums, places: HostArray) -> Sums:
            numbers = backend.indices(np.maximum(places, 0))
            return map_arrays(lambda array: backend.take(array, numbers, 0), sums)

        def fading(n_blocks: Any) -> Array:
            if series.forgetting == 1:
                return 1.0
            return backend.from_host(
                np.reshape(series.forgetting ** (self.size * n_blocks), (-1, 1, 1, 1))
            )

        total, span = at(blocks, 0 * lengths), 1
        while span <= lengths.max():  # `blocks` holds the sum of the `span` blocks up to each one.
            if (is_due := lengths & span > 0).any():
                done = lengths % span
                total = join(at(blocks, is_due * (self.end - 1 - done)), fading(done), total)
            if 2 * span <= lengths.max():
                blocks = join(at(blocks, np.arange(self.end.max()) - span), fading(span), blocks)
            span *= 2
        return total


def fit_on_gram(series: Series, groups: Schedule, cores: Cores) -> Iterator[Fitted]:
    """The groups that lose digits come a second time, with better results."""
    stored, settings, width = series.inputs.backend, series.settings, series.inputs.X.shape[-1]
    backend, reads = stored.double(), reads_allowed(stored, settings.check)
    is_quick = reads == Reads.FREELY and settings.solver != "gram"
    accuracy = Accuracy.QUICK if is_quick else Accuracy.CAREFUL
    plan = Plan(
        stored, backend, settings, reads, "shared gram", accuracy=accuracy, needs_loadings=False
    )
    sums = cores.total(
        series,
        accumulate(stored, *cores.blocks(series)),
        lambda older, factor, newer: merge(backend, faded(older, factor), newer),
    )

    def of_batch(numbers: HostArray) -> tuple[Fitted, Array]:
        some, places = groups.some(numbers), backend.indices(numbers)
        X, Y, weights = _at_the_ends(series, some, cores.some(numbers))
        core = map_arrays(lambda array: backend.take(array, places, 0), sums)
        fits = solve(plan, _posed(plan, core, X, Y, weights))
        chunk = series.inputs._replace(points=series.at(series.inputs.points, some.predicted()))
        if series.advance is not None:
            series.advance(some.stops.size)
        return Fitted(some, linear_of_fits(fits, chunk, all_counts=True)), fits.verdict.doubtful

    lengths = groups.stops[:, -1] - groups.starts[:, 0] - (cores.end - cores.first) * cores.size
    per_window = (4 * settings.n_components + 12) * width
    batches = list(groups.in_batches(lengths, backend.capacity(4), 3, per_window))
    results = list(in_threads(of_batch, batches, useful_threads(backend, len(batches), width)))
    yield from (fitted for fitted, _ in results)
    if reads == Reads.NEVER:
        return
    flags = [backend.xp.any(doubtful, axis=(1, 2, 3)) for _, doubtful in results]
    doubtful = np.concatenate(batches)[backend.to_host(backend.xp.concat(flags))]
    series, columns = series._replace(advance=None), width + series.inputs.Y.shape[-1]
    is_long = (cores.end - cores.first)[doubtful] * cores.size > 8 * columns
    is_long &= backend.can_factor(series.inputs.X, series.inputs.Y)
    if not is_long.all():
        yield from fit_on_rows(series, groups.some(doubtful[~is_long]))
    if is_long.any():
        places = backend.indices(long := doubtful[is_long])
        sums = map_arrays(lambda array: backend.take(array, places, 0), sums)
        yield from _on_stand_ins(series, groups.some(long), cores.some(long), sums)


def _at_the_ends(series: Series, groups: Schedule, cores: Cores) -> tuple[Array, Array, Array]:
    """X, Y and the weights of the samples outside the cores."""
    backend, samples = series.inputs.backend.double(), cores.ends(groups)
    # Ages count from the core's last sample, as the core's do. A common factor changes no model.
    table = groups.weights(samples, series.forgetting, cores.stops()[:, None] - 1)
    X, Y = (backend.cast(series.at(a, samples[:, None, :])) for a in series.inputs[1:3])
    return X, Y, series.weights(backend, samples, table)


def _on_stand_ins(
    series: Series, groups: Schedule, cores: Cores, sums: CrossProducts
) -> Iterator[Fitted]:
    """On rows, with each core replaced by a few samples of the same mean and cross-products.

    Those are the mean plus and minus each row of QR's root, which keeps the digits that X′X loses.
    """
    inputs, backend, xp = series.inputs, series.inputs.backend.double(), series.inputs.backend.xp
    X, Y, weights = cores.blocks(series)
    width, size = X.shape[-1], X.shape[-1] + Y.shape[-1]
    rows = backend.cast(xp.concat([xp.ones_like(X[..., :1]), X, Y], axis=-1)) * xp.sqrt(weights).mT
    rows = xp.concat([rows, backend.full((*rows.shape[:-2], size + 1, size + 1), 0.0)], axis=-2)
    roots = cores.total(
        series,
        backend.qr_factor(rows),
        lambda older, factor, newer: backend.qr_factor(
            xp.concat([older * factor**0.5, newer], axis=-2)
        ),
    )
    spreads = sums.spreads(backend)
    mean, squares = (
        xp.concat(pair, axis=-1)
        for pair in zip(*[(s.mean.rounded(), s.squares) for s in spreads], strict=True)
    )
    # A constant variable must stay constant, and not become the rounding of its root.
    varies = squares > sums.total * (mean * (STORAGE * inputs.backend.eps)) ** 2
    steps = xp.where(varies, roots[..., 1:, 1:], 0.0) * root(xp, ratio(xp, float(size), sums.total))
    lengths = groups.stops[:, -1] - groups.starts[:, 0] - (cores.end - cores.first) * cores.size
    for numbers in groups.in_batches(lengths + 2 * size, backend.capacity(), 2, 8 * size):
        some, places = groups.some(numbers), backend.indices(numbers)
        X, Y, weights = _at_the_ends(series, some, cores.some(numbers))
        centre, step, total = (backend.take(a, places, 0) for a in (mean, steps, sums.total))
        both = xp.concat([centre + step, centre - step, xp.concat([X, Y], axis=-1)], axis=-2)
        shares = xp.broadcast_to(total / (2 * size), (*weights.shape[:-1], 2 * size))
        batch = inputs._replace(
            backend=backend,
            X=both[..., :width],
            Y=both[..., width:],
            weights=xp.concat([shares, weights], axis=-1)[..., 0, :],
            points=backend.cast(series.at(inputs.points, some.predicted())),
            batch=some.stops.shape,
        )
        linear, _ = fit_linear(batch, series.settings, all_counts=True)
        yield Fitted(some, map_arrays(inputs.backend.cast, linear))


def _posed(plan: Plan, core: CrossProducts, X: Array, Y: Array, weights: Array) -> Problem:
    """The core, and these samples with each window's weights."""
    backend, settings = plan.backend, plan.settings
    total, squares = standardise.weight_sums(backend, weights, 0)
    count = standardise.count_from_sums(backend, core.total + total, core.weight_squares + squares)
    (X, x_step, x_spread), (Y, y_step, y_spread) = (
        _with_rows(backend, spread, rows, weights, count.total)
        for spread, rows in zip(core.spreads(backend), (X, Y), strict=True)
    )
    x = plan.described(x_spread, count, settings.scale_x)
    y = plan.described(y_spread, count, settings.scale_y)
    removed = [Removed(X, -weights), Removed(x_step, count.total)]
    yx = core.yx + backend.times(Y.mT * weights, X) - (count.total * y_step).mT * x_step
    if not settings.center:
        removed.append(Removed(x_spread.mean.rounded(), -count.total))
        yx = yx + (count.total * y_spread.mean.rounded()).mT * x_spread.mean.rounded()
    F = scaled(scaled(yx, x.factor).mT, y.factor).mT
    return Problem(Gram(backend, core.xx, x.factor, removed), F, x, y, count, is_squared=True)


def _with_rows(
    backend: Backend, core: Spread, rows: Array, weights: Array, total: Array
) -> tuple[Array, Array, Spread]:
    """The samples about the core's mean, how far they move it, and the spread of both together."""
    rows = core.mean.subtracted_from(rows)
    step = ratio(backend.xp, backend.times(weights, rows), total)
    added, mean = (
        backend.times(weights, rows * rows),
        Mean(core.mean.shift, core.mean.offset + step),
    )
    return rows, step, Spread(mean, core.squares + added - total * step * step, core.summed + added)
