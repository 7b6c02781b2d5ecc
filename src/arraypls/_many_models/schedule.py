"""Which samples each window has, and which it predicts. All of it is found on the host.

The samples of all keys lie one key after another, so every window is a range of one long series.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._array import HostArray
from .._array.batches import spans

FORGOTTEN = 1e-32
"""A sample whose weight has fallen below this, the square of float64's eps, has left the window."""
SHORTEST_BLOCK = 16
"""In a narrow series, the products of shorter blocks would cost more in calls than they save."""


class Schedule(NamedTuple):
    """Arrays with an entry for each window, all of one shape."""

    numbers: HostArray
    keys: HostArray
    starts: HostArray
    stops: HostArray
    predicts_from: HostArray
    predicts_to: HostArray

    @staticmethod
    def of(
        keys: HostArray,
        times: HostArray | None,
        first: int,
        step: int,
        window: Any,
        gap: Any,
        forgetting: float,
    ) -> Schedule:
        """From each sample's key, which are sorted. `window` and `gap` may be durations."""
        sizes = np.bincount(keys)
        ends = np.cumsum(sizes)
        places = np.arange(len(keys)) - (ends - sizes)[keys]
        stops = np.flatnonzero((places >= first) & ((places - first) % step == 0))
        if times is not None:  # The samples of one time never train each other's model.
            stops = _first_after(keys, times, keys[stops], times[stops], "left")
        stops = np.union1d(stops[places[stops] > 0], ends[sizes >= first])
        own = keys[stops - 1]
        starts, predicts_from = (ends - sizes)[own], stops
        if isinstance(window, np.timedelta64):
            assert times is not None
            starts = _first_after(keys, times, own, times[stops - 1] - window, "right")
        elif window is not None:
            starts = np.maximum(starts, stops - min(window, len(keys)))
        if forgetting < 1:
            memory = 1 + math.floor(math.log(FORGOTTEN) / math.log(forgetting))
            starts = np.maximum(starts, stops - min(memory, len(keys)))
        if isinstance(gap, np.timedelta64):
            assert times is not None
            predicts_from = _first_after(keys, times, own, times[stops - 1] + gap, "right")
        else:
            predicts_from = np.minimum(stops + min(gap, len(keys)), ends[own])
        predicts_to = np.minimum(np.r_[predicts_from[1:], len(keys)], ends[own])
        return Schedule(np.arange(len(stops)), own, starts, stops, predicts_from, predicts_to)

    def some(self, which: Any) -> Schedule:
        return Schedule(*[array[which] for array in self])

    def after(self, n_samples: int) -> Schedule:
        """For a series that lacks its first samples."""
        return Schedule(self.numbers, self.keys, *[array - n_samples for array in self[2:]])

    def spacing(self) -> int:
        """The usual number of samples from one stop to the next."""
        return int(np.median(np.diff(self.stops))) if len(self.stops) > 1 else 1

    def grouped(self, size: int) -> Schedule:
        """(G, g): neighbours have most samples in common. A key's last group repeats its last."""
        _, firsts, counts = np.unique(self.keys, return_index=True, return_counts=True)
        places = np.arange(len(self.keys)) - firsts.repeat(counts)
        leads = np.flatnonzero(places % size == 0)
        lasts = (firsts + counts - 1).repeat(counts)[leads]
        return self.some(
            np.minimum(leads[:, None] + np.arange(min(size, counts.max())), lasts[:, None])
        )

    def in_batches(
        self, lengths: HostArray, room: int, per_sample: int, per_window: int
    ) -> Iterator[HostArray]:
        """The numbers of groups that need about as many samples, so that padding costs little."""
        predicted = (self.predicts_to - self.predicts_from).max(axis=1)
        kinds = np.frexp(lengths)[1] * 64 + np.frexp(predicted)[1]
        for kind in np.unique(kinds):
            alike = np.flatnonzero(kinds == kind)
            alike = alike[np.argsort(lengths[alike], kind="stable")]
            each = per_sample * lengths[alike].max() + per_window * max(
                predicted[alike].max() // 8, 1
            )
            for cut in spans(len(alike), int(room // (self.stops.shape[1] * each))):
                yield alike[cut]

    def weights(self, samples: HostArray, forgetting: float, newest: HostArray) -> HostArray:
        """(G, g, h): the weight of (G, h) samples in each window. Ages count from `newest`."""
        samples = samples[:, None, :]
        is_in = (self.starts[..., None] <= samples) & (samples < self.stops[..., None])
        if forgetting == 1:
            return np.asarray(is_in)
        return np.asarray(is_in * forgetting ** (is_in * (newest[..., None] - samples)))

    def predicted(self) -> HostArray:
        """(G, g, k): the samples that each window predicts, and −1 for padding."""
        return ranges(self.predicts_from, self.predicts_to)


def ranges(starts: HostArray, stops: HostArray) -> HostArray:
    """The numbers from each start to its stop along a new last axis, padded with −1."""
    numbers = starts[..., None] + np.arange(max((stops - starts).max(), 1))
    return np.where(numbers < stops[..., None], numbers, -1)


def _first_after(
    keys: HostArray, times: HostArray, key: HostArray, time: HostArray, side: Any
) -> HostArray:
    """`searchsorted` of each time among the samples of its key."""
    distinct, ranks = np.unique(times, return_inverse=True)
    size = len(distinct) + 1
    wanted = key * size + np.searchsorted(distinct, time, side)
    return np.asarray(np.searchsorted(keys * size + ranks, wanted))
