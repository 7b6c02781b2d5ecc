"""`Folds`: the folds or resamples, which lie along the last batch axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._array import Array, Backend, HostArray


@dataclass
class Folds:
    """Which samples each fold holds out. The numbers stay on the host until a chunk needs them."""

    held_out: HostArray
    """(folds, h) row numbers, padded to one length."""
    real: HostArray
    """(folds, h), false for the padding."""
    counts: HostArray | None
    """(folds, n): how often each sample is trained on. None means once, unless it is held out."""

    _places: Array = None
    _ones: Array = None

    def places(self, backend: Backend) -> Array:
        """`held_out` on the device. Each upload would be a wait, so there is only one."""
        if self._places is None:
            self._places = backend.indices(self.held_out)
        return self._places

    def ones(self, backend: Backend) -> Array:
        """`real` on the device, as 1 and 0."""
        if self._ones is None and self.real.all():
            self._ones = backend.full(self.real.shape, 1.0)
        elif self._ones is None:
            self._ones = backend.from_host(self.real)
        return self._ones

    def select(self, which: slice | HostArray) -> Folds:
        if isinstance(which, slice) and which == slice(None):
            return self
        counts = None if self.counts is None else self.counts[which]
        return Folds(self.held_out[which], self.real[which], counts)

    def training_counts(self, n_rows: int) -> HostArray:
        if self.counts is not None:
            return self.counts
        counts = np.ones((len(self.held_out), n_rows), np.int8)
        counts[np.nonzero(self.real)[0], self.held_out[self.real]] = 0
        return counts
