"""`Series`: the samples of a series, and which of them each window has."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import scaled
from .._array.batches import rows_at
from .._validation.inputs import Inputs

FORGOTTEN = 1e-32
"""A sample whose weight has fallen below this, the square of float64's eps, has left the window."""
SHORTEST_BLOCK = 16
"""In a narrow series, the products of shorter blocks would cost more in calls than they save."""


class Series(NamedTuple):
    """Neighbouring windows have most samples in common, so they are fitted in groups."""

    inputs: Inputs
    """Of the whole series, whose `points` are its own rows."""
    first: int
    """The first stop."""
    step: int
    gap: int
    length: int
    """The most samples in a window."""
    forgetting: float
    size: int
    """The windows in a group."""

    @staticmethod
    def of(
        inputs: Inputs, first: int, step: int, gap: int, window: int | None, forgetting: float
    ) -> Series:
        length = window or inputs.n_rows()
        if forgetting < 1:
            length = min(length, 1 + math.floor(math.log(FORGOTTEN) / math.log(forgetting)))
        # Each window fills its own copy, so those with gaps share nothing.
        block = 1 if inputs.has_missing else min(max(inputs.X.shape[-1], SHORTEST_BLOCK), length)
        return Series(inputs, first, step, gap, length, forgetting, max(block // step, 1))

    @property
    def block(self) -> int:
        """The samples from one group's first stop to the next one's."""
        return self.size * self.step

    def stops(self) -> HostArray:
        """All but the last, which is n."""
        return np.arange(self.first, self.inputs.n_rows(), self.step)

    def groups(self) -> HostArray:
        """The first stop of each. The last group may run past the end."""
        return np.arange(self.first, self.inputs.n_rows(), self.block)

    def rows(self, starts: HostArray, offsets: HostArray) -> Array:
        """(G, 1, 1, h): the samples at these offsets from each start, or the nearest that exist."""
        rows = np.clip(starts[:, None] + offsets, 0, self.inputs.n_rows() - 1)
        return self.inputs.backend.indices(rows[:, None, None, :])

    def weights(
        self, backend: Backend, starts: HostArray, offsets: HostArray, table: HostArray
    ) -> Array:
        """(G, g, 1, h): those samples' own weights, times a (g, h) table. 0 if they do not
        exist."""
        inputs, rows = self.inputs, starts[:, None] + offsets
        weights = backend.from_host(((rows >= 0) & (rows < inputs.n_rows()))[:, None, None, :])
        if inputs.weights is not None:
            own = rows_at(backend, inputs.weights[:, None], self.rows(starts, offsets))
            weights = weights * backend.cast(own.mT)
        return scaled(weights, backend.from_host(table[:, None, :]))

    def ages(self, offsets: HostArray) -> tuple[HostArray, HostArray]:
        """(g, h): the age of those samples in each window of a group, and whether they are in
        it."""
        ages = self.step * np.arange(self.size)[:, None] - 1 - offsets
        return ages, (ages >= 0) & (ages < self.length)

    def points(self, starts: HostArray) -> Array:
        """(G, g, step, p): the samples that each window predicts."""
        backend, X = self.inputs.backend, self.inputs.points
        rows = rows_at(backend, X, self.rows(starts, self.gap + np.arange(self.block)))
        return backend.xp.reshape(rows, (len(starts), self.size, self.step, rows.shape[-1]))
