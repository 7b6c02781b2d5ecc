"""From the held-out rows of folds back to the rows of X."""

from __future__ import annotations

import math

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.batches import chunks, spans
from .._validation.folds import Folds


def sum_by_row(backend: Backend, folds: Folds, values: Array, n_rows: int) -> Array:
    """Add up (..., folds, h, a, b) values of held-out rows into (..., n, a, b).

    The values may be overwritten.
    """
    xp, batch, rest = backend.xp, values.shape[:-4], values.shape[-2:]
    values = xp.reshape(values, (*batch, -1, *rest))
    # The Array API cannot scatter, so each row gathers its values: the first ones, the second, ...
    rows = folds.held_out[folds.real]
    places = folds.real.ravel().nonzero()[0][rows.argsort(kind="stable")]
    times = np.bincount(rows, minlength=n_rows)
    if len(rows) == np.count_nonzero(times) == n_rows and backend.may_overwrite(values):
        return _reordered(backend, values, places)
    total, starts = None, np.cumsum(times) - times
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
    most = backend.capacity(8 * math.prod(values.shape[-3:]))
    for index in chunks(batch, range(len(batch)), most):
        part = values[(*index, ...)]
        part[..., : len(places), :, :] = backend.take(part, rows, len(batch))
    return values[..., : len(places), :, :]


class LabelSums:
    """Sums (..., n) values into (..., count), by each one's label from 0."""

    def __init__(self, backend: Backend, labels: HostArray, count: int) -> None:
        self.backend, sizes = backend, np.bincount(labels, minlength=count)
        order, starts = np.argsort(labels, kind="stable"), np.cumsum(sizes) - sizes
        # Labels of similar size are padded with zeros to one length, which at most doubles them.
        kinds = np.where(sizes == 0, 1, np.minimum(np.frexp(sizes / sizes.max())[1], 0))
        self.is_padded, self.blocks = bool(np.ptp(sizes)), list[tuple[tuple[int, ...], Array]]()
        for kind in np.unique(kinds):
            lengths, turns = (
                sizes[kinds == kind, None],
                np.arange(max(sizes[kinds == kind].max(), 1)),
            )
            places = np.where(turns < lengths, starts[kinds == kind, None] + turns, -1)
            sources = np.append(order, len(order))[places].ravel()
            is_in_order = not self.is_padded and (sources == np.arange(len(order))).all()
            self.blocks.append((places.shape, None if is_in_order else backend.indices(sources)))
        places = np.argsort(np.argsort(kinds, kind="stable"))
        self.places = backend.indices(places) if len(self.blocks) > 1 else None

    def __call__(self, values: Array) -> Array:
        backend, xp, axis, pieces = self.backend, self.backend.xp, values.ndim - 1, []
        if self.is_padded:
            values = xp.concat([values, xp.zeros_like(values[..., :1])], axis=-1)
        for shape, sources in self.blocks:
            part = values if sources is None else backend.take(values, sources, axis)
            if shape[1] > 1:
                part = xp.sum(xp.reshape(part, (*values.shape[:-1], *shape)), axis=-1)
            pieces.append(part)
        return (
            pieces[0]
            if self.places is None
            else backend.take(xp.concat(pieces, axis=-1), self.places, axis)
        )


def sum_by_label(backend: Backend, values: Array, labels: HostArray, count: int) -> Array:
    return LabelSums(backend, labels, count)(values)
