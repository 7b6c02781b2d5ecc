"""Running a batch through the routes: in chunks, and again where a fast route lost digits."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._arrays.backends import Backend, HostArray
from .._arrays.batches import Index, Shape, chunk_shape, map_chunks, padded
from .._arrays.linalg import Array
from .choice import Plan, Sizes, plans
from .fitted import Fitted
from .problem import Data, Folds, Settings

PROMISE = {4: 2e-4, 8: 1e-8}
"""By item size, the relative error of the coefficients that `solver="auto"` stays within."""
MARGIN = 20
"""A fit is redone unless its estimated error is this many times smaller."""

Summarise: TypeAlias = Callable[[Fitted, Data], Sequence[Array]]
"""Picks from a chunk of fits the arrays to keep. Each starts with the batch axes."""


class Job(NamedTuple):
    """How to run a batch, and what to keep."""

    backend: Backend
    settings: Settings
    summarise: Summarise
    inspect: Callable[[], None]
    """Called if the results suggest bad values in the data. Raises if there are any."""
    advance: Callable[[int], None] | None = None
    """Told of each number of models done."""
    parallel: bool = False


def solve(
    job: Job, X: Array, Y: Array, weights: Array | None, folds: Folds | None = None
) -> tuple[list[Array], HostArray | None]:
    """Fit every model. Folds add a last batch axis.

    Returns the summaries and, if values may be read, the number of components each model found.
    """
    xp = job.backend.xp
    data = Data.of(X, Y, weights)
    rank = max([array.ndim for array in data.arrays()]) - 2
    if folds is None and rank == 0:
        return _solve(job._replace(backend=job.backend.unbatched()), data)
    data = data.mapped(lambda array: padded(xp, array, rank + 2), None)
    if folds is not None:
        data = data.mapped(
            lambda array: array[..., None, :, :], folds._replace(axis=rank, rank=rank + 1)
        )
        rank += 1

    # Axes that share less work go first, so that a chunk holds models that share much.
    levels = _levels(data)
    order = [axis for level in (1, 2, 3, 4) for axis in range(rank) if levels[axis] == level]
    if order == list(range(rank)):
        return _solve(job, data)
    folds = data.folds and data.folds._replace(axis=order.index(rank - 1))
    data = data.mapped(lambda array: xp.permute_dims(array, (*order, rank, rank + 1)), folds)
    outputs, found = _solve(job, data)
    back = [order.index(axis) for axis in range(rank)]
    outputs = [xp.permute_dims(part, (*back, *range(rank, part.ndim))) for part in outputs]
    return outputs, None if found is None else found.transpose(back)


def _levels(data: Data) -> list[int]:
    """For each batch axis, what first varies along it: X (1), weights (2), folds (3) or Y (4)."""

    def level(axis: int) -> int:
        if data.X.shape[axis] > 1:
            return 1
        if data.weights is not None and data.weights.shape[axis] > 1:
            return 2
        return 3 if data.folds is not None and axis == data.folds.axis else 4

    return [level(axis) for axis in range(data.X.ndim - 2)]


def _batch(data: Data) -> Shape:
    arrays = data.arrays()
    batch = [max([array.shape[axis] for array in arrays]) for axis in range(data.X.ndim - 2)]
    if data.folds is not None:
        batch[data.folds.axis] = len(data.folds.held_out)
    return tuple(batch)


def _solve(job: Job, data: Data) -> tuple[list[Array], HostArray | None]:
    batch, levels = _batch(data), _levels(data)
    extent = dict.fromkeys((1, 2, 3, 4), 1)
    for size, level in zip(batch, levels, strict=True):
        extent[level] *= size
    folds, (n, p) = data.folds, data.X.shape[-2:]
    held_out = folds.held_out.shape[1] if folds is not None and folds.counts is None else 0
    sizes = Sizes(n, p, data.Y.shape[-1], extent[2], extent[3], extent[4], extent[1], held_out)
    outputs, report = _attempt(job, data, levels, plans(job.backend, sizes, job.settings))
    return outputs, None if report is None else report[..., 0]


def _attempt(
    job: Job, data: Data, levels: list[int], ladder: list[Plan]
) -> tuple[list[Array], HostArray | None]:
    outputs = _run(job, data, levels, ladder[0])
    if not job.settings.check:
        return outputs, None
    # The one read from the device: components found, whether in range, whether accurate.
    report = job.backend.to_host(outputs.pop())[..., 0, :]
    if report[..., 1:].all():
        return outputs, report
    if not report[..., 1].all():
        job.inspect()
    doubtful = report[..., 2] == 0
    if len(ladder) == 1 or not doubtful.any():
        return outputs, report
    job = job._replace(advance=None, inspect=lambda: None)
    if doubtful.all():
        del outputs
        return _attempt(job, data, levels, ladder[1:])

    # Redo the smallest grid of models that covers the doubtful ones: it still shares its arrays.
    chosen = [np.unique(positions) for positions in np.nonzero(doubtful)]
    redone, new_report = _attempt(job, _subset(job.backend, data, chosen), levels, ladder[1:])
    assert new_report is not None
    report = report.copy()
    report[doubtful] = new_report[doubtful[np.ix_(*chosen)]]
    return [
        _replace(job.backend, old, new, doubtful, chosen)
        for old, new in zip(outputs, redone, strict=True)
    ], report


def _run(job: Job, data: Data, levels: list[int], plan: Plan) -> list[Array]:
    backend, settings, batch = job.backend, job.settings, _batch(data)
    split = len([level for level in levels if level <= plan.level])
    budget, size = backend.budget() // backend.itemsize, plan.model_size + plan.result_size
    has_one_set_up = math.prod(batch[:split]) == 1
    if has_one_set_up and plan.level == 1 and 2 * plan.model_size <= plan.result_size:
        # Chunks would save little memory, and joining them would copy the results.
        budget = plan.shared_size + size * math.prod(batch)

    def with_own_set_up(outer: Index) -> list[Array]:
        part, shape = data.chunk(outer), chunk_shape(batch, outer)
        route = plan.route(backend, part, settings)

        def sharing_it(inner: Index) -> Sequence[Array]:
            fitted = Fitted(backend, route.problem(inner), settings)
            outputs = job.summarise(fitted, part.chunk(inner))
            if job.advance is not None:
                job.advance(math.prod(chunk_shape(shape, inner)))
            return [*outputs, _report(fitted)] if settings.check else outputs

        # A shared matrix is read once per chunk, so chunks may as well be as large as it is.
        capacity = max(budget, plan.shared_size // 2) // (size * math.prod(shape[:split]))
        axes = range(split, len(batch))
        return map_chunks(backend, sharing_it, shape, axes, capacity, parallel=job.parallel)

    capacity = budget // (plan.shared_size + size * math.prod(batch[split:]))
    return map_chunks(backend, with_own_set_up, batch, range(split), capacity)


def _report(fitted: Fitted) -> Array:
    backend, problem = fitted.backend, fitted.problem
    xp, tolerance = backend.xp, PROMISE[fitted.stored.itemsize] / MARGIN
    accurate = fitted.found >= 0
    in_range = accurate & problem.x.in_range & problem.y.in_range
    if problem.cancellation is not None:
        accurate = accurate & (problem.cancellation <= tolerance / 4)
    if fitted.error is not None and fitted.settings.solver == "auto":
        # A score lost in the rounding of cross-products may be sound in X itself.
        precise = fitted.sound & (fitted.error <= tolerance)
        accurate = accurate & xp.all(precise, axis=-2, keepdims=True)
    parts = [fitted.found, in_range, accurate]
    return xp.concat([backend.cast(part) for part in parts], axis=-1)


def _subset(backend: Backend, data: Data, chosen: list[HostArray]) -> Data:
    def cut(array: Array) -> Array:
        for axis, positions in enumerate(chosen):
            if array.shape[axis] > len(positions):
                array = backend.xp.take(array, backend.indices(positions), axis=axis)
        return array

    folds = data.folds and data.folds.select(chosen[data.folds.axis])
    return data.mapped(cut, folds)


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
