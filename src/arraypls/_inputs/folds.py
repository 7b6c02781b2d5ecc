"""`Folds`: resamples of the rows, which lie along the last batch axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._backends import HostArray


class Folds(NamedTuple):
    """They stay on the host until a chunk is due."""

    held_out: HostArray
    """(folds, h) row numbers, padded to one length."""
    real: HostArray
    """(folds, h), false for the padding."""
    counts: HostArray | None
    """(folds, n): how often each row is trained on. None means once, unless it is held out."""

    def select(self, which: slice | HostArray) -> Folds:
        counts = None if self.counts is None else self.counts[which]
        return Folds(self.held_out[which], self.real[which], counts)

    def training_counts(self, n_rows: int) -> HostArray:
        if self.counts is not None:
            return self.counts
        counts = np.ones((len(self.held_out), n_rows), np.int8)
        counts[np.nonzero(self.real)[0], self.held_out[self.real]] = 0
        return counts
