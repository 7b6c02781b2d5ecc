"""Keys with a similar number of samples, padded to one length so that they form a batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import scaled
from .._array.batches import rows_at, spans
from .._validation.inputs import Inputs

GROWTH = 1.25
"""A bucket's longest key has at most this many times the samples of its shortest."""


class Bucket(NamedTuple):
    keys: HostArray
    """(B,): their numbers."""
    rows: HostArray
    """(B, h): each key's samples in order. The padding repeats its last."""
    real: HostArray
    """(B, h): false for the padding."""

    def some(self, which: slice | HostArray) -> Bucket:
        return Bucket(self.keys[which], self.rows[which], self.real[which])

    def of(self, backend: Backend, matrix: Array) -> Array:
        """(B, h, k), from (n, k)."""
        return rows_at(backend, matrix, backend.indices(self.rows[:, None, :]))

    def inputs(self, table: Inputs) -> Inputs:
        """A batch, with a copy of each key's samples."""
        backend, weights = table.backend, None
        if table.weights is not None:
            weights = self.of(backend, table.weights[:, None])[..., 0]
        if not self.real.all():
            weights = scaled(backend.from_host(self.real), weights)
        X, Y = self.of(backend, table.X), self.of(backend, table.Y)
        batch = table._replace(X=X, Y=Y, weights=weights, batch=(len(self.keys),), junk=None)
        return batch.with_labels(sample_index=None, given_x=None)


def buckets(numbers: HostArray, room: int, per_row: int, per_key: int) -> list[Bucket]:
    """From each sample's key, or −1 for a sample to leave out. None needs more memory than
    `room`."""
    sizes = np.bincount(numbers + 1)
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(numbers.astype(np.int16) if len(sizes) < 2**15 else numbers, kind="stable")
    starts, sizes, result = np.cumsum(sizes)[:-1], sizes[1:], []
    by_size = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    while len(by_size):
        longest = int(sizes[by_size[0]])
        alike = np.count_nonzero(sizes[by_size] >= math.ceil(longest / GROWTH))
        for cut in spans(int(alike), room // (longest * per_row + per_key)):
            keys = by_size[cut]
            turns, lengths = np.arange(sizes[keys[0]]), sizes[keys, None]
            rows = order[starts[keys, None] + np.minimum(turns, lengths - 1)]
            result.append(Bucket(keys, rows, turns < lengths))
        by_size = by_size[alike:]
    return result


class RowOrder:
    """Puts the buckets' values back in the order of the samples. The Array API cannot scatter."""

    def __init__(self, backend: Backend, pieces: Sequence[Bucket], n_rows: int) -> None:
        places, start = np.zeros(n_rows, np.intp), 1
        for bucket in pieces:
            places[bucket.rows[bucket.real]] = start + np.flatnonzero(bucket.real)
            start += bucket.rows.size
        self.backend, self.places = backend, backend.indices(places)

    def __call__(self, values: Sequence[Array], otherwise: float | bool) -> Array:
        """(n, ...), from (B, h, ...) values. A sample that is in no bucket has `otherwise`."""
        backend, xp, rest = self.backend, self.backend.xp, tuple(values[0].shape[2:])
        blank = xp.astype(backend.full((1, *rest), float(otherwise)), values[0].dtype)
        flat = [xp.reshape(part, (-1, *rest)) for part in values]
        return backend.frozen(backend.take(xp.concat([blank, *flat], axis=0), self.places, 0))
