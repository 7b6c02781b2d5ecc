"""Fitting groups of windows on cross-products.

The series is cut into blocks. The windows of a group share the sum of the whole blocks that they
all contain, their core, and each adds the few samples at its two ends. No sample is ever
subtracted, so a spike leaves no rounding behind.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import ratio, scaled
from .._array.batches import Index, by_chunks, chunks, map_arrays, rows_at, take
from .._array.threads import useful_threads
from .._fit.coefficients_only import Linear, linear_of_fits
from .._pls import standardise
from .._pls.cross_products import CrossProducts, accumulate, faded, merge
from .._pls.forms import Gram, Removed
from .._pls.plan import Accuracy, Plan
from .._pls.problem import Problem
from .._pls.solve import solve
from .._pls.standardise import Mean, Spread
from .._validation.settings import Reads, Settings, reads_allowed
from .series import Series


def core_blocks(series: Series) -> int:
    return (series.length - series.block + series.step) // series.block


def suits_gram(series: Series, settings: Settings) -> bool:
    """Whether to work on X′X: for tall windows, if lost digits can be caught or float64 has
    spare."""
    stored, double = series.inputs.backend, series.inputs.backend.double()
    if settings.sparse or series.inputs.has_missing or settings.solver == "direct":
        return False
    is_checked = bool(reads_allowed(stored, settings.check)) and double.itemsize == 8
    is_safe = settings.solver == "gram" or double.itemsize > stored.itemsize or is_checked
    return is_safe and core_blocks(series) > 0 and series.length > 2 * series.inputs.X.shape[-1]


def fit_on_gram(
    series: Series, settings: Settings, advance: Callable[[int], None] | None
) -> tuple[Linear, HostArray]:
    """(G, g, ...) for all groups, and whether each has a window that lost digits."""
    stored, starts = series.inputs.backend, series.groups()
    backend, reads = stored.double(), reads_allowed(stored, settings.check)
    is_quick = reads == Reads.FREELY and settings.solver != "gram"
    plan = Plan(
        stored,
        backend,
        settings,
        reads,
        "shared gram",
        accuracy=Accuracy.QUICK if is_quick else Accuracy.CAREFUL,
        needs_loadings=False,
    )
    cores, width = _cores(series, starts), series.inputs.X.shape[-1]
    ends = np.r_[
        -min(series.length, starts[-1]) : -core_blocks(series) * series.block,
        : series.block - series.step,
    ]
    # Ages count from the group's first stop, as the core's do. A common factor changes no model.
    table = series.ages(ends)[1] * series.forgetting ** (-1.0 - ends)

    def of_chunk(index: Index) -> list[Array]:
        some = starts[index[:1]]
        rows, weights = series.rows(some, ends), series.weights(backend, some, ends, table)
        X, Y = (backend.cast(rows_at(stored, a, rows)) for a in series.inputs[1:3])
        fits = solve(plan, _posed(plan, take(cores, index), X, Y, weights))
        chunk = series.inputs._replace(points=series.points(some))
        if advance is not None:
            advance(len(some) * series.size)
        status = [] if fits.verdict.doubtful is None else [fits.verdict.doubtful]
        return [*linear_of_fits(fits, chunk, all_counts=True), *status]

    each = series.size * ((4 * settings.n_components + 12) * width + 3 * len(ends))
    batch = (len(starts), series.size)
    cuts = chunks(batch, [0], backend.capacity(4 * each))
    threads = useful_threads(backend, len(cuts), width)
    arrays = by_chunks(backend, of_chunk, batch, cuts, threads=threads)
    if reads == Reads.NEVER:
        return Linear(*arrays), np.zeros(len(starts), bool)
    return Linear(*arrays[:-1]), np.asarray(backend.to_host(arrays[-1]).any(axis=(1, 2, 3)))


def _cores(series: Series, starts: HostArray) -> CrossProducts:
    """(G, 1, ...): the sums of the blocks before each start, by doubling."""
    stored, block = series.inputs.backend, series.block
    backend, xp, earlier = stored.double(), stored.xp, -(-series.first // block)
    # The first block is empty, and stands for all that lie before the series.
    ends, offsets = (
        np.r_[starts[0] - block * np.arange(earlier, 0, -1), starts],
        np.arange(-block, 0),
    )
    X, Y = (rows_at(stored, a, series.rows(ends, offsets)) for a in series.inputs[1:3])
    table = series.forgetting ** (-1.0 - offsets[None])
    blocks = accumulate(stored, X, Y, series.weights(backend, ends, offsets, table))

    def preceded(new: CrossProducts, count: int, old: CrossProducts) -> CrossProducts:
        """`new`, which sums so many blocks, with the `old` sums that end where it starts."""
        places = backend.indices(np.maximum(np.arange(len(ends)) - count, 0))
        old = map_arrays(lambda array: xp.take(array, places, axis=0), old)
        return merge(backend, faded(old, series.forgetting ** (count * block)), new)

    total, count = blocks, 1
    for bit in f"{min(core_blocks(series), len(ends)):b}"[1:]:
        total, count = preceded(total, count, total), 2 * count
        if bit == "1":
            total, count = preceded(total, count, blocks), count + 1
    return map_arrays(lambda array: array[earlier:, ...], total)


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
