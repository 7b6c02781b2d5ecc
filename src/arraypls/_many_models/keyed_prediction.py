"""Taking new samples through the models of their keys."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._array import Array, HostArray
from .._array.batches import pick
from .._model import Model, State, parts_of
from .._validation.feature_mask import without_unused
from .._validation.frames import opened, row_index
from .._validation.values import require_finite, sums_to_finite
from .buckets import Bucket, RowOrder, buckets


class NewRows:
    def __init__(self, model: Model, X: Any, nan_policy: Any) -> None:
        self.parts = parts = parts_of(model)
        self.backend, self.index = parts.backend, row_index(X := opened(X))
        with self.backend.active():
            self.rows = parts_of(model[0]).rows(X, nan_policy)
            if self.rows.ndim != 2:
                raise ValueError(
                    f"X has shape {tuple(self.rows.shape)}. Pass (n, p) samples, with a key for "
                    "each."
                )
        self.allows_missing = parts.policy(nan_policy) != "raise"

    def _require_finite(self, numbers: HostArray) -> None:
        """Here, a bad value still has its position in X."""
        backend, (state, header) = self.backend, self.parts[:2]
        if not header.check or sums_to_finite(backend, self.rows):
            return
        xp, is_used = backend.xp, backend.from_host(numbers[:, None] >= 0) > 0
        is_used = is_used & ~xp.isnan(self.rows) if self.allows_missing else is_used
        mask = None if state.mask is None else state.mask > 0
        rows = without_unused(backend, xp.where(is_used, self.rows, 0.0), mask)
        require_finite(backend, rows, "X", header.x_names)

    def through(
        self, numbers: HostArray, compute: Callable[[Model, Array, Bucket], Sequence[Array]]
    ) -> list[Array]:
        """What `compute` gives for each bucket's (B, h, p) samples, in the order of the samples.

        `numbers` has each sample's model. With −1 the sample gets NaN, or a flag that is true.
        """
        backend, parts, (n_rows, width) = self.backend, self.parts, self.rows.shape
        with backend.active():
            self._require_finite(numbers)
            per_key = 3 * math.prod(parts.state.rotations.shape[-2:])
            by_size = buckets(numbers, backend.capacity(8), width, per_key)
            rows = self.rows
            if not by_size:  # One sample of padding still gives the results their shapes.
                by_size = [Bucket(np.zeros(1, int), np.zeros((1, 1), int), np.zeros((1, 1), bool))]
                rows = backend.full((1, width), 0.0)
            values = []
            for bucket in by_size:
                state = State(*pick(backend, parts.state.arrays(), parts.batch, bucket.keys))
                model = Model(backend, state, parts.header)
                values.append(compute(model, bucket.of(backend, rows), bucket))
            in_order = RowOrder(backend, by_size, n_rows)
            return [
                in_order(field, field[0].dtype == backend.xp.bool or math.nan)
                for field in zip(*values, strict=True)
            ]
