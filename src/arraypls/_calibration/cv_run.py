"""A calibration's cross-validation, which can be repeated without some of the samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._array import Array, HostArray, backend_of
from .._array.arithmetic import scaled
from .._array.batches import Index, subset, take
from .._array.kernels import along
from .._model_selection.cross_validation import variance_of_rows
from .._model_selection.error_table import ErrorTable
from .._model_selection.refits import Refitter
from .._validation.inputs import Inputs
from .fold_plan import DrawnFolds, FoldPlan
from .held_out_statistics import HeldOutStatistics, Layout
from .preprocessing import Prepared


class CVRun(NamedTuple):
    paths: HeldOutStatistics
    errors: ErrorTable
    """The errors of the samples that took part in training."""
    variance: Array
    """(..., 1, m): the variance of the held-out responses."""
    pooling: Array
    tried: HostArray
    """(...): the most components that each model's folds allow, up to those asked for."""
    draw: DrawnFolds


class CalibrationCV(NamedTuple):
    """Runs the cross-validations of a calibration, for a batch whose arrays all have its axes."""

    refitter: Refitter
    fold_plan: FoldPlan
    is_present: HostArray
    """(..., n), with size 1 along the axes whose models have the same samples."""
    prepared: Prepared | None

    def chunk(self, index: Index) -> CalibrationCV:
        refitter, cut = self.refitter, partial(take, index=index)
        refitter = refitter._replace(inputs=refitter.inputs.chunk(index))
        return CalibrationCV(
            refitter, self.fold_plan.mapped(cut), cut(self.is_present), self.prepared
        )

    def subset(self, grid: Sequence[HostArray]) -> CalibrationCV:
        refitter = Refitter(self.refitter.inputs.subset(grid), self.refitter.settings)
        cut = partial(subset, backend_of(self.is_present), chosen=grid)
        return CalibrationCV(
            refitter, self.fold_plan.mapped(cut), cut(self.is_present), self.prepared
        )

    def on_device(self) -> CalibrationCV:
        return self._replace(
            refitter=self.refitter._replace(inputs=self.refitter.inputs.on_device())
        )

    def without(self, rows: HostArray) -> CalibrationCV:
        """As if these (..., n) samples were not there."""
        refitter = self.refitter._replace(inputs=_dropped(self.refitter.inputs, rows))
        return self._replace(refitter=refitter, is_present=self.is_present & ~rows)

    def dropping(self, rows: HostArray) -> CalibrationCV:
        """As `without`, and with preprocessing that has not learnt from those samples either."""
        others, counts = self.without(rows), self.refitter.inputs.counts
        prepared = self.prepared and self.prepared.without(rows)
        inputs = prepared.inputs if prepared else others.refitter.inputs.without_junk(check=True)
        refitter = others.refitter._replace(inputs=inputs._replace(counts=counts))
        return others._replace(refitter=refitter, prepared=prepared)

    def run(self, untrained: HostArray | None = None, *, has_distances: bool = True) -> CVRun:
        """Samples that are `untrained` are still held out and predicted."""
        inputs, settings = self.refitter.inputs, self.refitter.settings
        draw = self.fold_plan.draw(self.is_present)
        tried = np.asarray(np.clip(draw.fewest - settings.center, 1, settings.n_components))
        training = inputs if untrained is None else _dropped(inputs, untrained)
        training = training._replace(counts=None if tried.min() == settings.n_components else tried)
        work = self._work(self.refitter._replace(inputs=training), draw)
        paths = HeldOutStatistics(inputs, work, has_distances=has_distances)
        variance, pooling = variance_of_rows(inputs, settings, paths.times)
        errors = ErrorTable.of(inputs.backend, paths.by_fold, pooling, paths.repeats)
        return CVRun(paths, errors, variance, pooling, tried, draw)

    def _work(self, refitter: Refitter, draw: DrawnFolds) -> Iterator[tuple[Refitter, Layout]]:
        for repeat, (splits, rows) in enumerate(draw.rounds):
            if self.prepared is not None:
                yield from self.prepared.folds(refitter, splits)
                continue
            own = refitter._replace(inputs=_in_slots(refitter.inputs, rows))
            yield from ((own, Layout(folds, rows, repeat)) for _, folds in splits.in_batches(1))


def _dropped(inputs: Inputs, rows: HostArray) -> Inputs:
    return inputs._replace(weights=scaled(inputs.backend.from_host(~rows), inputs.weights))


def _in_slots(inputs: Inputs, rows: HostArray | None) -> Inputs:
    if rows is None:
        return inputs
    backend = inputs.backend
    places = backend.indices(np.where(rows < 0, rows[..., :1], rows))
    weights = None if inputs.weights is None else along(backend.xp, inputs.weights, places)
    weights = scaled(backend.from_host(rows >= 0), weights)
    return inputs._replace(rows=places[..., None, :], weights=weights, junk=None)
