"""The partition route: a fold's X′X is the sum of the other folds'. Nothing cancels."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from .._arrays.batches import Index, joined, take
from .._backends import HostArray
from .batch import Batch, Folds, Varying
from .sums import CrossProducts, accumulate, merge
from .tall import TallRoute, needs_shift


def disjoint_runs(folds: Folds, n_rows: int) -> list[range]:
    """The folds, cut wherever a row would be held out a second time: after each repeat."""
    if np.bincount(folds.held_out[folds.real]).max() == 1:
        return [range(len(folds.held_out))]
    starts, run_of_row = [0], np.full(n_rows, -1)
    for number, rows in enumerate(folds.held_out):
        if (run_of_row[rows] == len(starts)).any():
            starts.append(number)
        run_of_row[rows] = len(starts)
    return list(itertools.starmap(range, itertools.pairwise([*starts, len(folds.held_out)])))


class PartitionRoute(TallRoute):
    """Each row's products are formed once for each run of folds that share no row."""

    set_up_for = Varying.WEIGHTS

    def __init__(self, batch: Batch) -> None:
        assert batch.folds is not None
        self.batch, self.folds = batch, batch.folds
        self.shifted = needs_shift(batch, batch.weights)
        self.runs = [run for run in disjoint_runs(self.folds, batch.X.shape[-2]) for _ in run]
        self.latest = self._training_sums(self.runs[0])
        self.is_complete = len(self.latest) == len(self.runs)

    def sums_of(self, index: Index) -> CrossProducts:
        numbers, parts = range(len(self.runs)), []
        for number in numbers[index[self.folds.axis]] if index else numbers:
            if number not in (latest := self.latest):
                self.latest = latest = self._training_sums(self.runs[number])
            parts.append(take(latest[number], index))
        return joined(self.batch.stored.double(), parts, self.folds.axis, self.folds.rank + 2)

    def _training_sums(self, run: range) -> dict[int, CrossProducts]:
        rows = [self.folds.held_out[number][self.folds.real[number]] for number in run]
        rest = np.setdiff1d(
            np.arange(self.batch.X.shape[-2]), np.concatenate(rows), assume_unique=True
        )
        parts = [self._sums(part) for part in (*rows, rest) if len(part)]
        add = functools.partial(merge, self.batch.stored.double())
        before = list(itertools.accumulate(parts[:-1], add))
        after = list(itertools.accumulate(parts[:0:-1], add))[::-1]
        return dict(
            zip(run, [after[0], *map(add, before[:-1], after[1:]), before[-1]], strict=False)
        )

    def _sums(self, rows: HostArray) -> CrossProducts:
        batch, xp = self.batch, self.batch.stored.xp
        chosen, axis = batch.stored.indices(rows), batch.X.ndim - 2
        X, Y = xp.take(batch.X, chosen, axis=axis), xp.take(batch.Y, chosen, axis=axis)
        weights = None if batch.weights is None else xp.take(batch.weights, chosen, axis=axis + 1)
        return accumulate(batch.stored, X, Y, weights, shift=self.shifted)
