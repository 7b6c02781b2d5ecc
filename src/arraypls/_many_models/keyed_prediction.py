"""Taking new samples through the models of their keys."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._array import Array, HostArray
from .._array.batches import pick
from .._calibration.calibration import Calibration
from .._calibration.statistics import CalibrationStatistics
from .._model import Model, State, model_in, parts_of
from .._validation.feature_mask import without_unused
from .._validation.frames import opened, row_index
from .._validation.values import require_finite, sums_to_finite
from .buckets import Bucket, RowOrder, buckets


class NewRows:
    def __init__(self, batches: list[Any], homes: HostArray, X: Any, nan_policy: Any) -> None:
        self.batches, self.homes = batches, homes
        self.parts = parts = parts_of(model_in(batches[0])[0])
        self.backend, self.index = parts.backend, row_index(X := opened(X))
        with self.backend.active():
            self.rows = parts.rows(X, nan_policy)
            if self.rows.ndim != 2:
                raise ValueError(
                    f"X has shape {tuple(self.rows.shape)}. Pass (n, p) samples, with a key for "
                    "each."
                )
        self.allows_missing = parts.policy(nan_policy) != "raise"

    def _require_finite(self, state: State, is_used: HostArray) -> None:
        """Here, a bad value still has its position in X."""
        backend, header = self.backend, self.parts.header
        if not header.check or sums_to_finite(backend, self.rows):
            return
        xp, counts = backend.xp, backend.from_host(is_used[:, None]) > 0
        counts = counts & ~xp.isnan(self.rows) if self.allows_missing else counts
        mask = None if state.mask is None else state.mask > 0
        rows = without_unused(backend, xp.where(counts, self.rows, 0.0), mask)
        require_finite(backend, rows, "X", header.x_names)

    def in_buckets(self, numbers: HostArray) -> Iterator[tuple[Any, Array, Bucket]]:
        """Models of some keys with their (B, h, p) samples. `numbers` has each sample's key, or
        −1."""
        backend = self.backend
        for number, batch in enumerate(self.batches):
            parts, is_own = (
                parts_of(model_in(batch)),
                (numbers >= 0) & (self.homes[numbers, 0] == number),
            )
            self._require_finite(parts.state, is_own)
            per_key = 3 * math.prod(parts.state.rotations.shape[-2:])
            for bucket in buckets(
                np.where(is_own, numbers, -1), backend.capacity(8), self.rows.shape[1], per_key
            ):
                yield (
                    _some(batch, self.homes[bucket.keys, 1]),
                    bucket.of(backend, self.rows),
                    bucket,
                )

    def through(
        self, numbers: HostArray, compute: Callable[[Any, Array, Bucket], Sequence[Array]]
    ) -> list[Array]:
        """What `compute` gives for each bucket, in the order of the samples.

        A sample without a model gets NaN, or a flag that is true.
        """
        backend, (n_samples, width) = self.backend, self.rows.shape
        with backend.active():
            done = [
                (bucket, compute(batch, rows, bucket))
                for batch, rows, bucket in self.in_buckets(numbers)
            ]
            if not done:  # One sample of padding still gives the results their shapes.
                blank = Bucket(np.zeros(1, int), np.zeros((1, 1), int), np.zeros((1, 1), bool))
                done = [
                    (
                        blank,
                        compute(
                            _some(self.batches[0], blank.keys),
                            backend.full((1, 1, width), 0.0),
                            blank,
                        ),
                    )
                ]
            in_order = RowOrder(backend, [bucket for bucket, _ in done], n_samples)
            fields = zip(*[values for _, values in done], strict=True)
            return [in_order(f, f[0].dtype == backend.xp.bool or math.nan) for f in fields]


def _some(batch: Model | Calibration, places: HostArray) -> Any:
    """As `batch[places]`, but without the work on what no prediction needs."""
    if isinstance(batch, Model):
        return batch[places]
    stats = pick(batch._backend(), batch._stats, batch.model.batch_shape, places)
    return batch._with(_model=batch.model[places], _stats=CalibrationStatistics(*stats))
