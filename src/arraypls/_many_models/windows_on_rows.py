"""Fitting groups of windows on their samples: each window is a weight vector on its group's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.batches import rows_at
from .._fit.coefficients_only import Linear, fit_linear
from .._validation.inputs import Inputs
from .._validation.settings import Settings
from .schedule import Schedule, ranges


class Series(NamedTuple):
    inputs: Inputs
    """Of all keys, one after another. Its `points` are its own samples."""
    settings: Settings
    forgetting: float
    advance: Callable[[int], None] | None

    def at(self, matrix: Array, samples: HostArray) -> Array:
        """(..., h, k): these (..., h) samples of an (n, k) matrix. Padding repeats the first."""
        samples = np.where(samples < 0, np.maximum(samples[..., :1], 0), samples)
        return rows_at(
            self.inputs.backend, matrix, self.inputs.backend.indices(samples[..., None, :])
        )

    def weights(self, backend: Backend, samples: HostArray, table: HostArray) -> Array:
        """(G, g, 1, h): a (G, g, h) table times the own weights of the (G, h) samples."""
        weights = backend.from_host(table[:, :, None, :])
        if self.inputs.weights is None:
            return weights
        return weights * backend.cast(self.at(self.inputs.weights[:, None], samples[:, None, :]).mT)


class Fitted(NamedTuple):
    """Some groups of windows, and their (G, g, ...) results."""

    groups: Schedule
    linear: Linear


def fit_on_rows(series: Series, groups: Schedule) -> Iterator[Fitted]:
    inputs, backend = series.inputs, series.inputs.backend
    lengths, width = groups.stops[:, -1] - groups.starts[:, 0], inputs.X.shape[-1]
    for numbers in groups.in_batches(lengths, backend.capacity(), 2, 8 * width):
        some = groups.some(numbers)
        samples = ranges(some.starts[:, 0], some.stops[:, -1])
        table = some.weights(samples, series.forgetting, some.stops - 1)
        batch = inputs._replace(
            weights=series.weights(backend, samples, table)[..., 0, :],
            rows=backend.indices(np.where(samples < 0, samples[:, :1], samples)[:, None, None, :]),
            points=series.at(inputs.points, some.predicted()),
            batch=some.stops.shape,
        )
        yield Fitted(some, fit_linear(batch, series.settings, series.advance, all_counts=True)[0])
