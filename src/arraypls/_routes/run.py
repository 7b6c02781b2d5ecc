"""Running a batch through a route, in chunks, and again where the route lost digits."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Generator, Sequence
from operator import and_
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays.batches import Index, Shape, chunk_shape, chunks, join
from .._arrays.threads import in_threads, useful_threads
from .._backends import Array, Backend, HostArray
from .._core.fits import Fits, solve
from .._core.settings import PROMISE, Settings
from .batch import Batch, Route, Varying
from .choice import Plan, choose, is_final

ESTIMATE_MARGIN = 20
"""A fit is redone unless its estimated error is this many times below the promise."""
CANCELLATION_MARGIN = 80
"""The same for a sum of squares that cancelled, whose error every component inherits."""
FEWEST_CHUNKS = 6
"""After a set-up, BLAS's threads spin for about as long as this many chunks take."""

Results: TypeAlias = Generator[Sequence[Array], None, None]
Keep: TypeAlias = Callable[[Fits, Batch], Sequence[Array]]
"""Picks from a chunk of fits the arrays to keep. Each starts with the batch axes."""


class Status(NamedTuple):
    """How each model's fit went."""

    found: Array
    """The number of components."""
    in_range: Array
    """False if the data may not be finite, or its squares may not be."""
    accurate: Array
    """False if a more careful route should fit the model again."""


class Outcome(NamedTuple):
    arrays: list[Array]
    """What was kept."""
    status: Status | None
    """On the host, with the batch's shape. None without checks."""


def run(
    batch: Batch,
    plan: Plan,
    keep: Keep,
    advance: Callable[[int], None] | None = None,
) -> Outcome:
    """Fit every model. `advance` is told of each number of models done."""
    backend, shape = batch.stored.widest() if plan.is_wide else batch.stored, batch.shape()
    settings = batch.settings._replace(is_brief=plan.is_brief)
    batch = batch._replace(backend=backend, settings=settings, largest_offset=plan.largest_offset)
    if not shape:
        (arrays,) = _fit_chunks(batch, plan.route, [()], keep, advance)
        return _outcome(batch, list(arrays))
    cost = plan.cost
    if batch.mask is not None:
        cost = cost._replace(shared_size=cost.shared_size + batch.X.shape[-2] * batch.width())
    # The axes before this one need set-ups of their own. In a refit, some have shrunk to size 1.
    own = [axis for axis, kind in enumerate(batch.varying()) if kind <= plan.route.set_up_for]
    split = max(own, default=-1) + 1
    budget, size = backend.budget() // backend.itemsize, cost.model_size + cost.result_size
    has_one_set_up = math.prod(shape[:split]) == 1 and plan.route.set_up_for == Varying.X
    if has_one_set_up and 2 * cost.model_size <= cost.result_size:
        # Chunks would save little memory, and joining them would copy the results.
        budget = cost.shared_size + size * math.prod(shape)
    set_ups = budget // (cost.shared_size + size * math.prod(shape[split:]))
    indices = chunks(shape, range(split), set_ups)
    # A shared matrix is read once per chunk, so chunks may as well be as large as it is.
    capacity = max(budget, cost.shared_size // 2) // size
    inner = range(split, len(shape))

    def fitted(outer: Index) -> tuple[list[Index], Results]:
        part = batch.chunk(outer)
        cuts = chunks(part.shape(), inner, capacity // math.prod(part.shape()[:split]))
        return cuts, _fit_chunks(part, plan.route, cuts, keep, advance)

    def joined(places: list[Index], results: Results, sizes: Shape, axis: int) -> list[Array]:
        try:
            return join(backend, places, results, sizes, axis, batch.places)
        finally:
            results.close()  # torch.compile cannot trace contextlib.closing.

    def whole(outer: Index) -> list[Array]:
        return joined(*fitted(outer), chunk_shape(shape, outer), split)

    if len(indices) > 1 and not set_ups:  # Each result goes straight to its place.
        cuts = fitted(indices[0])[0]
        places = [outer[:split] + (cut or outer)[split:] for outer in indices for cut in cuts]
        results = (result for outer in indices for result in fitted(outer)[1])
        return _outcome(batch, joined(places, results, shape, 0))
    results = in_threads(whole, indices, _threads(batch, len(indices)))
    return _outcome(batch, joined(indices, results, shape, 0))


def _threads(batch: Batch, tasks: int) -> int:
    return useful_threads(batch.stored, tasks, min(batch.X.shape[-2], batch.width()))


def _outcome(batch: Batch, arrays: list[Array]) -> Outcome:
    if not batch.settings.check:
        return Outcome(arrays, None)
    kept = len(arrays) - len(Status._fields)
    return Outcome(arrays[:kept], _read(batch.stored, Status(*arrays[kept:])))


def _fit_chunks(
    batch: Batch,
    kind: type[Route],
    indices: list[Index],
    keep: Keep,
    advance: Callable[[int], None] | None,
) -> Results:
    """Set the route up, then fit the chunks of models that share it."""
    batch = batch.gathered()
    route, shape, settings = kind(batch), batch.shape(), batch.settings

    def fit_chunk(index: Index) -> Sequence[Array]:
        fits, chunk = solve(batch.stored, route.regression(index), settings), batch.chunk(index)
        if chunk.counts is not None:
            fits = fits.first(chunk.counts)
        arrays = keep(fits, chunk)
        if advance is not None:
            advance(math.prod(chunk_shape(shape, index)))
        return [*arrays, *_status(fits, settings)] if settings.check else arrays

    is_long = len(indices) >= FEWEST_CHUNKS and route.is_complete
    threads = _threads(batch, len(indices)) if is_long else 1
    yield from in_threads(fit_chunk, indices, threads)


def _status(fits: Fits, settings: Settings) -> Status:
    xp, regression, promise = fits.stored.xp, fits.regression, PROMISE[fits.stored.itemsize]
    operator, rank, verdicts = regression.operator, fits.rank, []
    if regression.cancellation is not None:
        verdicts.append(regression.cancellation <= promise / CANCELLATION_MARGIN)
    if fits.error is not None and not (operator.is_squared and settings.solver == "gram"):
        precise = fits.error <= promise / ESTIMATE_MARGIN
        if operator.is_squared or (operator.backend.itemsize == 4 and fits.stored.on_host):
            # A score that is lost in this route's rounding may be sound on another.
            precise = precise & rank.sound
        elif rank.signs is not None:
            precise = precise | (rank.signs == 0)
        verdicts.append(xp.all(precise, axis=-2, keepdims=True))
    accurate = functools.reduce(and_, verdicts) if verdicts else rank.found >= 0
    return Status(rank.found, regression.x.in_range & regression.y.in_range, accurate)


def _read(backend: Backend, status: Status) -> Status:
    """The status on the host, by a single read from the device."""
    together = backend.xp.concat([backend.cast(part) for part in status], axis=-1)
    values = backend.to_host(together)[..., 0, :]
    return Status(found=values[..., 0], in_range=values[..., 1] > 0, accurate=values[..., 2] > 0)


def refit_doubtful(batch: Batch, outcome: Outcome, plan: Plan, keep: Keep) -> Outcome:
    """The outcome, with the models that lost digits fitted again on more careful routes."""
    assert outcome.status is not None
    doubtful = ~outcome.status.accurate
    if not doubtful.any() or is_final(plan, batch):
        return outcome
    if doubtful.all():
        outcome.arrays.clear()  # Frees them before their replacements are made.
        return _refit(batch, plan, keep)

    # Redo the smallest grid of models that covers the doubtful ones: it still shares its arrays.
    chosen = [np.unique(positions) for positions in np.nonzero(doubtful)]
    part = batch.subset(chosen)
    redone = _refit(part, plan, keep)
    assert redone.status is not None
    found = outcome.status.found.copy()
    found[doubtful] = redone.status.found[doubtful[np.ix_(*chosen)]]
    arrays = [
        _replace(batch.backend, old, new, doubtful, chosen)
        for old, new in zip(outcome.arrays, redone.arrays, strict=True)
    ]
    return Outcome(arrays, outcome.status._replace(found=found))


def _refit(batch: Batch, failed: Plan, keep: Keep) -> Outcome:
    plan = choose(batch, after=failed)
    return refit_doubtful(batch, run(batch, plan, keep), plan, keep)


def _replace(
    backend: Backend, old: Array, new: Array, doubtful: HostArray, chosen: list[HostArray]
) -> Array:
    """`old`, with the doubtful models taken from `new`, which holds the chosen grid."""
    xp = backend.xp
    for axis, positions in enumerate(chosen):
        nearest = np.searchsorted(positions, np.arange(doubtful.shape[axis]), side="right") - 1
        new = xp.take(new, backend.indices(np.maximum(nearest, 0)), axis=axis)
    flags = backend.indices(doubtful.reshape(doubtful.shape + (1,) * (old.ndim - doubtful.ndim)))
    return xp.where(flags > 0, new, old)
