"""How a permutation test moves Y's samples: singly, as whole groups, or within groups.

Each kind follows from one drawn order of the samples. Samples of weight 0 never move in.
"""

from __future__ import annotations

import math
from typing import Any, Literal, TypeAlias

import numpy as np

from .._array import Array, Backend, HostArray, to_host
from .._array.arithmetic import at_least, ratio, root
from .._array.batches import padded
from .._array.kernels import along
from .._pls import standardise
from .._validation.inputs import Inputs
from .row_sums import sum_by_label
from .splits import Splits

Shuffle: TypeAlias = Literal["auto", "rows", "groups", "within_groups"]

BALANCED, CLUSTERED = -1.645, 2.326
"""Values of `fold_contrast`. Random folds are below the first in 5%, and above the second in 1%."""


def read_permutations(permutations: Any, n_rows: int) -> HostArray:
    orders = to_host(permutations)
    if (
        orders.ndim != 2
        or orders.shape[1] != n_rows
        or orders.dtype.kind not in "iu"
        or not len(orders)
    ):
        raise ValueError(
            f"permutations has shape {orders.shape} and dtype {orders.dtype}. "
            f"Pass integers of shape (count, {n_rows}): an order of the samples for each shuffle."
        )
    wrong = np.flatnonzero((np.sort(orders, axis=1) != np.arange(n_rows)).any(axis=1))
    if len(wrong):
        raise ValueError(
            f"permutations[{wrong[0]}] is no order of the samples. "
            f"It must hold each number from 0 to {n_rows - 1} once."
        )
    return orders


def shuffled(
    inputs: Inputs, orders: HostArray, shuffle: Shuffle, splits: Splits
) -> tuple[Inputs, Array]:
    """The inputs with a new last batch axis, along which Y's samples are shuffled by these orders.

    Also (..., orders, n): the sample from which each sample took its Y, or its group's mean.
    """
    backend, xp, weights, labels = inputs.backend, inputs.backend.xp, inputs.weights, splits.labels
    Y = inputs.Y[..., None, :, :]
    weights = None if weights is None else weights[..., None, :]
    rows = backend.indices(orders)
    dropped = xp.zeros_like(rows[:1, :]) if weights is None else backend.integers(weights <= 0)
    sources = rows if weights is None else _within(xp, dropped, rows)
    if labels is None or shuffle == "rows":
        result = _at(xp, Y, sources)
    elif shuffle == "within_groups":
        sources = _within(xp, 2 * backend.indices(labels) + dropped, rows)
        result = _at(xp, Y, sources)
    else:
        groups = _Groups(backend, labels, dropped, orders)
        first = _at(xp, Y, groups.first_rows())
        is_constant = (first == Y) | (xp.isnan(first) & xp.isnan(Y)) | (dropped[..., None] > 0)
        # Each model of a batch decides for itself, so nothing need be read.
        is_constant = xp.all(is_constant, axis=(-2, -1))[..., None]
        if shuffle == "groups":
            sources = xp.where(is_constant, groups.values(), groups.blocks())
            result = _at(xp, Y, sources)
        else:
            means = _group_means(backend, xp.where(dropped[..., None] > 0, math.nan, Y), labels)
            means = xp.take(means, groups.labels, axis=means.ndim - 2)
            deviations = xp.where(xp.isnan(means), 0.0, Y - means)
            inside = _within(xp, 2 * groups.labels + dropped, rows)
            result = _at(xp, means, groups.values()) + _at(xp, deviations, inside)
            result = xp.where(dropped[..., None] > 0, Y, result)  # A dropped group has no mean.
            by_group = is_constant | (splits.groups is not None)
            if splits.groups is None:  # Labels as cv may be groups, or mere folds.
                by_group = by_group | (fold_contrast(inputs, splits)[..., None, None] > CLUSTERED)
            result = xp.where(by_group[..., None], result, _at(xp, Y, sources))
            sources = xp.where(by_group, groups.values(), sources)
    result = padded(xp, result, len(inputs.batch) + 3)
    return inputs.with_axis(len(orders))._replace(Y=result, weights=weights), sources


def fold_contrast(inputs: Inputs, splits: Splits) -> Array:
    """(...): how much Y's mean differs between the test folds, as a standard normal score.

    It is far below 0 for stratified folds, and far above where each fold is one sample. The score
    is Paulson's (1942) approximation for the F ratio of an analysis of variance.
    """
    backend, xp, Y, tests = inputs.backend, inputs.backend.xp, inputs.Y, splits.tests
    if inputs.weights is not None:
        Y = xp.where(inputs.weights[..., None] > 0, Y, math.nan)
    if splits.groups is not None:  # A group of replicates is one sample.
        Y = _group_means(backend, Y, splits.groups)
        tests = [np.unique(splits.groups[test]) for test in tests]
    n_rows, sizes = Y.shape[-2], np.array(list(map(len, tests)))
    rows = backend.indices(np.concatenate(tests))
    between = float(np.sum(1 - sizes / n_rows))
    within = float(sizes.sum() * (1 - 1 / n_rows) - between)
    if min(between, within) < 1:
        return backend.full((), 0.0)
    _, mean, variance = standardise.observed(backend, Y, None)
    Z = ratio(xp, Y - mean, root(xp, variance)).mT
    is_known = ~xp.isnan(Z)
    folds = np.repeat(np.arange(len(sizes)), sizes)
    totals, counts = (
        sum_by_label(backend, xp.take(a, rows, axis=a.ndim - 1), folds, len(sizes))
        for a in (
            xp.where(is_known, Z, 0.0),
            backend.cast(is_known) * backend.cast(variance.mT > 0),
        )
    )
    explained = xp.sum(ratio(xp, totals * totals, counts), axis=(-2, -1))
    share = ratio(xp, explained, xp.sum(counts, axis=(-2, -1)))
    cube_root = (share * within / (at_least(xp, 1 - share, backend.eps) * between)) ** (1 / 3)
    first, second = 2 / (9 * between), 2 / (9 * within)
    return ((1 - second) * cube_root - (1 - first)) / xp.sqrt(second * cube_root**2 + first)


def _group_means(backend: Backend, Y: Array, labels: HostArray) -> Array:
    """(..., groups, m): the mean of each group's measured values, or NaN if there are none."""
    xp, is_known = backend.xp, ~backend.xp.isnan(Y.mT)
    totals, counts = (
        sum_by_label(backend, values, labels, int(labels.max()) + 1)
        for values in (xp.where(is_known, Y.mT, 0.0), backend.cast(is_known))
    )
    return xp.where(counts > 0, ratio(xp, totals, counts), math.nan).mT


class _Groups:
    """Moving whole groups. The methods give the sample from which each sample takes its Y."""

    def __init__(
        self, backend: Backend, labels: HostArray, dropped: Array, orders: HostArray
    ) -> None:
        self.xp = xp = backend.xp
        sizes, first = np.bincount(labels), np.unique(labels, return_index=True)[1]
        self.labels = backend.indices(labels)
        # The groups stand in the order that their first samples were drawn in.
        self.orders = backend.indices(np.argsort(np.argsort(orders, axis=1)[:, first], axis=1))
        self.by_group = _order(xp, 2 * self.labels + dropped)
        """The samples, group by group, with each group's dropped samples last."""
        self.starts, ends = (backend.indices(np.cumsum(sizes) - less) for less in (sizes, 0))
        kept = 1 - along(xp, dropped, self.by_group)
        counts = xp.cumulative_sum(kept, axis=kept.ndim - 1, include_initial=True)
        self.sizes = along(xp, counts, ends) - along(xp, counts, self.starts)
        self.dropped = dropped

    def first_rows(self) -> Array:
        return along(self.xp, self.by_group, along(self.xp, self.starts, self.labels))

    def values(self) -> Array:
        """For a Y that is constant within groups, which may then differ in size."""
        is_empty = self.xp.astype(self.sizes == 0, self.sizes.dtype)
        return along(self.xp, self.by_group, self._source_starts(is_empty))

    def blocks(self) -> Array:
        """Sample for sample, among groups of the same size."""
        xp = self.xp
        places = _order(xp, self.by_group) - along(xp, self.starts, self.labels)
        return along(
            xp, self.by_group, self._source_starts(self.sizes) + places * (1 - self.dropped)
        )

    def _source_starts(self, strata: Array) -> Array:
        xp = self.xp
        return along(xp, along(xp, self.starts, _within(xp, strata, self.orders)), self.labels)


def _within(xp: Any, strata: Array, orders: Array) -> Array:
    """The orders, kept within strata: the k-th member of each takes its k-th in the order."""
    sources = along(xp, orders, _order(xp, along(xp, strata, orders)))
    return along(xp, sources, _order(xp, _order(xp, strata)))


def _order(xp: Any, keys: Array) -> Array:
    return xp.argsort(keys, axis=-1, stable=True)


def _at(xp: Any, Y: Array, rows: Array) -> Array:
    return along(xp, Y.mT, rows[..., None, :]).mT
