"""From the held-out rows of folds back to the rows of X."""

from __future__ import annotations

import math

import numpy as np

from .._arrays.batches import chunks, spans
from .._backends import Array, Backend, HostArray
from .._routes.batch import Folds


def sum_by_row(backend: Backend, folds: Folds, values: Array, n_rows: int) -> Array:
    """Add up (..., folds, h, a, b) values of held-out rows into (..., n, a, b).

    The values may be overwritten.
    """
    xp, batch, rest = backend.xp, values.shape[:-4], values.shape[-2:]
    values = xp.reshape(values, (*batch, -1, *rest))
    # The Array API cannot scatter, so each row gathers its values: the first ones, the second, ...
    places = np.flatnonzero(folds.real)
    rows = folds.held_out.ravel()[places]
    times = np.bincount(rows, minlength=n_rows)
    places, starts = places[np.argsort(rows, kind="stable")], np.cumsum(times) - times
    if times.min() == times.max() == 1 and backend.may_overwrite(values):
        return _reordered(backend, values, places)
    total = None
    for rounds in spans(max(int(times.max()), 1), len(places) // n_rows):
        turns = np.arange(rounds.start, rounds.stop)[:, None]
        present = turns < times
        source = np.append(places, 0)[np.where(present, starts + turns, -1)]
        part = xp.take(values, backend.indices(source.ravel()), axis=len(batch))
        part = xp.reshape(part, (*batch, *source.shape, *rest))
        if not present.all():
            part = xp.where(backend.indices(present[..., None, None]) > 0, part, 0.0)
        part = part[..., 0, :, :, :] if len(turns) == 1 else xp.sum(part, axis=-4)
        total = part if total is None else total + part
    return total


def _reordered(backend: Backend, values: Array, places: HostArray) -> Array:
    """In place, a few models at a time: these are the largest arrays that we make."""
    batch, rows = tuple(values.shape[:-3]), backend.indices(places)
    most = backend.budget() // (8 * backend.itemsize * math.prod(values.shape[-3:]))
    for index in chunks(batch, range(len(batch)), most):
        part = values[(*index, ...)]
        part[..., : len(places), :, :] = backend.xp.take(part, rows, axis=len(batch))
    return values[..., : len(places), :, :]


def sum_by_label(backend: Backend, values: Array, labels: HostArray, count: int) -> Array:
    """(..., count): the sums of the (..., n) values that have each label from 0."""
    xp, axis, sizes = backend.xp, values.ndim - 1, np.bincount(labels, minlength=count)
    order, starts = np.argsort(labels, kind="stable"), np.cumsum(sizes) - sizes
    if (sizes == sizes[0]).all():
        if (order != np.arange(len(order))).any():
            values = xp.take(values, backend.indices(order), axis=axis)
        if sizes[0] == 1:
            return values
        return xp.sum(xp.reshape(values, (*values.shape[:-1], count, int(sizes[0]))), axis=-1)
    # Labels of similar size are padded with zeros to one length, which at most doubles them.
    values = xp.concat([values, xp.zeros_like(values[..., :1])], axis=-1)
    kinds, order, parts = np.frexp(sizes / sizes.max())[1], np.append(order, len(order)), []
    kinds[sizes == sizes.max()] = 0
    kinds[sizes == 0] = 1
    for kind in np.unique(kinds):
        turns = np.arange(max(sizes[kinds == kind].max(), 1))
        places = np.where(
            turns < sizes[kinds == kind, None], starts[kinds == kind, None] + turns, -1
        )
        part = xp.take(values, backend.indices(order[places].ravel()), axis=axis)
        parts.append(xp.sum(xp.reshape(part, (*values.shape[:-1], *places.shape)), axis=-1))
    if len(parts) == 1:
        return parts[0]
    places = np.argsort(np.argsort(kinds, kind="stable"))
    return xp.take(xp.concat(parts, axis=-1), backend.indices(places), axis=axis)
