"""The folds of a calibration. A sample without weight has no part in how they are drawn."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._array import HostArray, to_host
from .._model_selection.replicates import numbered
from .._model_selection.splits import Rng, Splits, generator, is_count, random_folds, read_splits
from .._validation.inputs import Inputs


class Repeat(NamedTuple):
    splits: Splits
    rows: HostArray | None = None
    """(..., slots), where models differ in their folds: each one's samples, or −1 for padding.

    The splits are then of the slots.
    """


class DrawnFolds(NamedTuple):
    rounds: list[Repeat]
    folds: HostArray
    """(...): how many folds each model has, in all repeats."""
    fewest: HostArray
    """(...): the samples of its smallest training fold."""


class FoldPlan(NamedTuple):
    """How to draw each model's folds. Arrays have the batch axes, and then one for the samples."""

    splits: Splits | None
    """The folds of all samples, if all models have the same samples."""
    n_folds: int | None
    """The number of shuffled folds. None if the folds are fixed."""
    repeats: int
    rng: np.random.Generator
    """The generator as it was before any draw, so that each model draws as it would alone."""
    groups: HostArray | None
    labels: HostArray | None = None
    """Without `splits` or `n_folds`, each sample's fold. None leaves out each sample in turn."""

    @staticmethod
    def of(cv: Any, inputs: Inputs, rng: Rng, repeats: Any, groups: Any) -> FoldPlan:
        start = copy.deepcopy(random := generator(rng))
        splits = read_splits(cv, inputs, random, repeats=repeats, groups=groups)
        count = operator.index(to_host(cv)) if is_count(cv) else None
        fold_plan = FoldPlan(splits, count, int(repeats), start, splits.groups)
        return fold_plan.mapped(lambda array: array[(None,) * len(inputs.batch)])

    def mapped(self, change: Callable[[HostArray], HostArray]) -> FoldPlan:
        groups, labels = (None if a is None else change(a) for a in (self.groups, self.labels))
        return self._replace(groups=groups, labels=labels)

    def draw(self, is_present: HostArray) -> DrawnFolds:
        if self.splits is not None and (self.n_folds is None or is_present.all()):
            return _as_given(self.splits, is_present)
        folds = self._folds(is_present)
        sizes = _sizes(folds)
        flat = folds.reshape(len(folds), -1, folds.shape[-1])
        if (flat == flat[:, :1]).all():
            tests = [np.flatnonzero(f == k) for f in flat[:, 0] for k in range(sizes.shape[-1])]
            rounds = [Repeat(Splits(folds.shape[-1], tests, [None] * len(tests)))]
        else:
            rounds = [_gathered(*pair) for pair in zip(folds, sizes, strict=True)]
        return DrawnFolds(rounds, np.count_nonzero(sizes, axis=(0, -1)), _fewest(sizes))

    def fewest(self, is_present: HostArray) -> HostArray:
        """(...): the samples in each model's smallest training fold."""
        if self.splits is not None:
            return self.draw(is_present).fewest
        return _fewest(_sizes(self._folds(is_present)))

    def _folds(self, is_present: HostArray) -> HostArray:
        """(repeats, ..., n): each sample's fold, or −1."""
        units = numbered(self.groups if self.labels is None else self.labels, is_present)
        return units[None] if self.n_folds is None else self._shuffled(units, self.n_folds)

    def _shuffled(self, units: HostArray, count: int) -> HostArray:
        """(repeats, ..., n): the folds that each model would draw alone."""
        sizes, which = np.unique(units.max(axis=-1) + 1, return_inverse=True)
        folds, rng = np.full((self.repeats, len(sizes), sizes[-1] + 1), -1), copy.deepcopy(self.rng)
        start = rng.bit_generator.state
        for place, size in enumerate(sizes.tolist()):
            rng.bit_generator.state = start
            for repeat in folds:
                repeat[place, :size] = random_folds(size, min(count, size), rng)
        return folds[:, which.reshape(units.shape[:-1])[..., None], units]


def _sizes(folds: HostArray) -> HostArray:
    """(..., folds), from each sample's fold."""
    count, flat = int(folds.max()) + 2, folds.reshape(-1, folds.shape[-1]) + 1
    sizes = np.bincount(
        (flat + count * np.arange(len(flat))[:, None]).ravel(), None, count * len(flat)
    )
    return sizes.reshape(*folds.shape[:-1], count)[..., 1:]


def _fewest(sizes: HostArray) -> HostArray:
    return np.asarray(sizes.sum(axis=-1)[0] - sizes.max(axis=(0, -1)))


def _gathered(folds: HostArray, sizes: HostArray) -> Repeat:
    """Each model's samples fold by fold, so that all models share the folds of the slots."""
    count, length = sizes.shape[-1], int(sizes.max())
    order = np.argsort(np.where(folds < 0, count, folds), axis=-1, kind="stable")
    places = (np.cumsum(sizes, axis=-1) - sizes)[..., None] + np.arange(length)
    is_real = (np.arange(length) < sizes[..., None]).reshape(*folds.shape[:-1], -1)
    rows = np.take_along_axis(order, places.reshape(is_real.shape) * is_real, -1)
    tests = list(np.arange(count * length).reshape(count, length))
    return Repeat(Splits(count * length, tests, [None] * count), np.where(is_real, rows, -1))


def _as_given(splits: Splits, is_present: HostArray) -> DrawnFolds:
    """Without the samples that no model has, and the folds that are left empty."""
    if is_present.all():
        ones = np.ones(is_present.shape[:-1], int)
        return DrawnFolds(
            [Repeat(splits)], ones * len(splits.tests), ones * splits.fewest_training_rows()
        )
    is_used = np.asarray(is_present.reshape(-1, splits.n_rows).any(axis=0))
    splits = splits._replace(tests=[rows[is_used[rows]] for rows in splits.tests])
    if not (numbers := [number for number, rows in enumerate(splits.tests) if len(rows)]):
        raise ValueError(
            "cv holds out no sample that has a weight. Pass folds that test such samples."
        )
    splits, total = splits.some(numbers), is_present.sum(axis=-1)
    tested = np.array([is_present[..., rows].sum(axis=-1) for rows in splits.tests])
    trained = [
        total - held if rows is None else is_present[..., rows].sum(axis=-1)
        for rows, held in zip(splits.trains, tested, strict=True)
    ]
    fewest = np.where(tested > 0, trained, total).min(axis=0)
    return DrawnFolds([Repeat(splits)], np.count_nonzero(tested, axis=0), fewest)
