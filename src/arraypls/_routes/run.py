"""Running a batch through a route, in chunks, and again where the route lost digits."""

from __future__ import annotations

import functools
import logging
import math
from collections.abc import Callable, Sequence
from operator import and_
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays.batches import Index, by_chunks, chunk_shape, chunks
from .._arrays.threads import useful_threads
from .._backends import Array, Backend, HostArray
from .._core.fits import Fits, solve
from .._core.plan import Plan
from .._core.settings import PROMISE
from .batch import Batch, Route, Varying
from .choice import choose
from .direct import DirectRoute, SharedRoute
from .downdate import DowndateRoute
from .factored import FactoredRoute, SharedQrRoute, SharedSvdRoute
from .partition import PartitionRoute
from .refined import RefinedRoute
from .tall import TallRoute
from .wide import SharedWideRoute, WideRoute

LOG = logging.getLogger("arraypls")
ROUTES: dict[str, type[Route]] = {
    # The form of X: its rows, X′X, XX′, or its factors. Each model has its own, or shares one.
    "Direct": DirectRoute,
    "Shared": SharedRoute,
    "Refined": RefinedRoute,
    "Tall": TallRoute,
    "Partition": PartitionRoute,
    "Downdate": DowndateRoute,
    "Wide": WideRoute,
    "SharedWide": SharedWideRoute,
    "Factored": FactoredRoute,
    "SharedSvd": SharedSvdRoute,
    "SharedQr": SharedQrRoute,
}

ESTIMATE_MARGIN = 20
"""A fit is redone unless its estimated error is this many times below the promise."""
CANCELLATION_MARGIN = 80
"""The same for a sum of squares that cancelled, whose error every component inherits."""
FEWEST_CHUNKS = 6
"""Fewer chunks get no threads: after a set-up, BLAS's own spin for about as long as they take."""

Keep: TypeAlias = Callable[[Fits, Batch], Sequence[Array]]
"""Picks from a chunk of fits the arrays to keep. Each starts with the batch axes."""


class Status(NamedTuple):
    """How each model's fit went."""

    found: Array
    """The number of components."""
    in_range: Array
    """False if the data may not be finite, or its squares may not be."""
    accurate: Array
    """False if a more accurate route should fit the model again."""


class Outcome(NamedTuple):
    arrays: list[Array]
    """What was kept."""
    status: Status | None
    """On the host, with the batch's shape. None if the plan does not verify."""


def run(
    batch: Batch,
    plan: Plan,
    keep: Keep,
    advance: Callable[[int], None] | None = None,
) -> Outcome:
    """Fit every model. `advance` is told of each number of models done."""
    backend, shape = batch.stored.double() if plan.in_float64 else batch.stored, batch.shape()
    batch, route = batch._replace(backend=backend, plan=plan), ROUTES[plan.route]
    if not backend.is_compiling:  # torch.compile cannot trace logging.
        LOG.debug("%s", plan)
    if not shape:
        return _outcome(batch, _fit_chunks(batch, [()], 0, keep, advance))
    shared = plan.shared_size + (0 if batch.mask is None else batch.X.shape[-2] * batch.width())
    # The axes before this one need set-ups of their own. In a refit, some have shrunk to size 1.
    own = [axis for axis, kind in enumerate(batch.varying()) if kind <= route.set_up_for]
    split = max(own, default=-1) + 1
    budget, size = backend.budget() // backend.itemsize, plan.model_size + plan.result_size
    has_one_set_up = math.prod(shape[:split]) == 1 and route.set_up_for == Varying.X
    if has_one_set_up and 2 * plan.model_size <= plan.result_size:
        # Chunks would save little memory, and joining them would copy the results.
        budget = shared + size * math.prod(shape)
    set_ups = budget // (shared + size * math.prod(shape[split:]))
    indices = chunks(shape, range(split), set_ups)
    # A shared matrix is read once per chunk, so chunks may as well be as large as it is.
    capacity = max(budget, shared // 2) // size
    inner = range(split, len(shape))

    def fitted(outer: Index) -> list[Array]:
        part = batch.chunk(outer)
        cuts = chunks(part.shape(), inner, capacity // math.prod(part.shape()[:split]))
        return _fit_chunks(part, cuts, split, keep, advance)

    # If one set-up fills the budget, its own chunks get the threads.
    return _outcome(batch, _by_chunks(batch, fitted, indices, 0, in_threads=set_ups > 0))


def _by_chunks(
    batch: Batch,
    fit: Callable[[Index], Sequence[Array]],
    indices: list[Index],
    first_axis: int,
    *,
    in_threads: bool,
) -> list[Array]:
    backend, side = batch.backend, min(batch.X.shape[-2], batch.width())
    threads = useful_threads(backend, len(indices), side) if in_threads else 1
    return by_chunks(
        backend, fit, batch.shape(), indices, first_axis, threads=threads, layout=batch.places
    )


def _outcome(batch: Batch, arrays: list[Array]) -> Outcome:
    if not batch.plan.verifies:
        return Outcome(arrays, None)
    kept = len(arrays) - len(Status._fields)
    return Outcome(arrays[:kept], _read(batch.stored, Status(*arrays[kept:])))


def _fit_chunks(
    batch: Batch,
    indices: list[Index],
    first_axis: int,
    keep: Keep,
    advance: Callable[[int], None] | None,
) -> list[Array]:
    """Set the route up, then fit the chunks of models that share it."""
    batch = batch.gathered()
    route, shape, settings = ROUTES[batch.plan.route](batch), batch.shape(), batch.settings

    def fit_chunk(index: Index) -> Sequence[Array]:
        chunk = batch.chunk(index)
        fits = solve(batch.stored, route.regression(index), settings, chunk.keep_x)
        if chunk.counts is not None:
            fits = fits.first(chunk.counts)
        arrays = keep(fits, chunk)
        if advance is not None:
            advance(math.prod(chunk_shape(shape, index)))
        return [*arrays, *_status(fits)] if batch.plan.verifies else arrays

    if not shape:
        return list(fit_chunk(()))
    is_long = len(indices) >= FEWEST_CHUNKS and route.is_complete
    return _by_chunks(batch, fit_chunk, indices, first_axis, in_threads=is_long)


def _status(fits: Fits) -> Status:
    xp, regression, promise = fits.stored.xp, fits.regression, PROMISE[fits.stored.itemsize]
    operator, rank, verdicts = regression.operator, fits.rank, []
    if regression.cancellation is not None:
        verdicts.append(regression.cancellation <= promise / CANCELLATION_MARGIN)
    if fits.error is not None and not (operator.is_squared and operator.plan.accepts_squares):
        precise = fits.error <= promise / ESTIMATE_MARGIN
        if operator.is_squared or (operator.backend.itemsize == 4 and operator.plan.inspects):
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
    """The outcome, with the models that lost digits fitted again on more accurate routes."""
    assert outcome.status is not None
    doubtful = ~outcome.status.accurate
    if not doubtful.any():
        return outcome
    # Redo the smallest grid of models that covers the doubtful ones: it still shares its arrays.
    chosen = [np.unique(positions) for positions in np.argwhere(doubtful).T]
    part = batch.subset(chosen)
    if (better := choose(part, failed=plan)) is None:
        return outcome
    if doubtful.all():
        outcome.arrays.clear()  # Frees them before their replacements are made.
    redone = refit_doubtful(part, run(part, better, keep), better, keep)
    if doubtful.all():
        return redone
    assert redone.status is not None
    found = outcome.status.found.copy()
    found[doubtful] = redone.status.found[doubtful[np.ix_(*chosen)]]
    arrays = [
        _replace(batch.backend, old, new, doubtful, chosen)
        for old, new in zip(outcome.arrays, redone.arrays, strict=True)
    ]
    return Outcome(arrays, outcome.status._replace(found=found))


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
