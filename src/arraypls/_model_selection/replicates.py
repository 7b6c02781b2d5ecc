"""Groups of rows that may differ between the models of a batch."""

from __future__ import annotations

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.kernels import along


def numbered(labels: HostArray | None, is_present: HostArray) -> HostArray:
    """(..., n): each model's groups, or rows, numbered from 0 in order. An absent row has −1."""
    if labels is None:
        return np.where(is_present, np.cumsum(is_present, axis=-1) - 1, -1)
    labels = np.where(is_present, labels, labels.max() + 1)
    order, numbers = np.argsort(labels, axis=-1), np.empty(labels.shape, np.intp)
    is_new = np.diff(np.take_along_axis(labels, order, -1), prepend=-1) > 0
    np.put_along_axis(numbers, order, np.cumsum(is_new, axis=-1) - 1, -1)
    return np.where(is_present, numbers, -1)


class Samples:
    """Adds up the values of each group's rows. Without labels, each row is a sample."""

    def __init__(self, backend: Backend, labels: HostArray | None) -> None:
        self.backend, self.places = backend, None
        if labels is None:
            return
        order, count = np.argsort(labels, axis=-1), labels.shape[-1]
        is_first = np.diff(np.take_along_axis(labels, order, -1), prepend=-2) > 0
        is_last = np.roll(is_first, -1, axis=-1)
        starts = np.maximum.accumulate(np.where(is_first, np.arange(count), 0), axis=-1)
        stops = np.where(is_last, np.arange(1, count + 1), count)
        stops = np.minimum.accumulate(stops[..., ::-1], axis=-1)[..., ::-1]
        spans = [np.take_along_axis(a, np.argsort(order, axis=-1), -1) for a in (starts, stops)]
        self.places = backend.indices(np.stack([order, *spans])[..., None, :])

    def totals(self, values: Array) -> Array:
        """(..., k, n): for each row, the sum over its sample."""
        if self.places is None:
            return values
        xp, (order, starts, stops) = self.backend.xp, (self.places[k, ...] for k in range(3))
        ordered = along(xp, self.backend.double().cast(values), order)
        sums = xp.cumulative_sum(ordered, axis=ordered.ndim - 1, include_initial=True)
        return self.backend.cast(along(xp, sums, stops) - along(xp, sums, starts))

    def first_rows(self) -> Array:
        """(..., 1, n): for each row, one row that stands for its group. It needs labels."""
        assert self.places is not None
        return along(self.backend.xp, self.places[0, ...], self.places[1, ...])
