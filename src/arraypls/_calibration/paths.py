"""One cross-validation that keeps each held-out row's statistics for every number of components.

In the shapes, C counts 0 to A components, and H the held-out rows of all folds in turn.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays.batches import move_axis, spans
from .._backends import Array, HostArray
from .._core.settings import reads_allowed
from .._inputs.data import Inputs
from .._inputs.folds import Folds
from .._model import State, statistics
from .._model.gaps import Fill
from .._model.parts import prediction_path
from .._model.rows import centred
from .._resampling.held_out import Refits
from .._resampling.refits import Refitter
from .limits import RowStatistics


class Responses(NamedTuple):
    """Of k responses, as (..., C, k, H). An array that is the same for all counts has C = 1."""

    cut: slice
    predictions: Array
    errors: Array
    """Predicted − measured, or 0 where the weight is 0."""
    weights: Array
    """0 where the response is not measured, or could not be predicted."""
    fill_variance: Array | None


class HeldOutPaths:
    """`t2`, `q`, `leverage` and `q_variance` are (..., C, H), and `weights` (..., 1, H)."""

    def __init__(self, inputs: Inputs, work: Iterable[tuple[Refitter, HostArray, Folds]]) -> None:
        """`work` has some folds at a time, with their numbers and what refits them."""
        self.inputs, backend, xp = inputs, inputs.backend, inputs.backend.xp
        keep = _with_gaps if inputs.has_gaps else _without_gaps
        self._parts: list[list[Array]] = []
        self._all_responses: list[Responses] = []
        self._lengths, rows, numbers = list[int](), [], []
        for refitter, members, folds in work:
            self._parts.append(refitter._replace(needs_loadings=True).refit(folds, keep))
            self._lengths.append(folds.real.shape[1])
            rows.append(np.where(folds.real, folds.held_out, -1).ravel())
            numbers.append(np.repeat(members, folds.real.shape[1]))
        # H is in the order of the rows, without the padding. Most often it is then just the rows.
        padded = np.concatenate(rows)
        order = np.argsort(padded, kind="stable")[np.count_nonzero(padded < 0) :]
        self.rows, self.folds, self._order = (
            padded[order],
            np.concatenate(numbers)[order],
            backend.indices(order),
        )
        is_each_once = np.array_equal(self.rows, np.arange(inputs.Y.shape[-2]))
        self._places = None if is_each_once else backend.indices(self.rows)
        self.weights = backend.full((1, len(self.rows)), 1.0)
        if inputs.weights is not None:
            self.weights = self.of_rows(inputs.weights[..., None, :])
        found = self._joined([arrays.pop(0) for arrays in self._parts])
        if inputs.weights is not None:
            found = xp.where(self.weights[..., None, :] > 0, found, 0.0)
        self.t2, self.q, self.leverage = (found[..., k, :] for k in range(3))
        self.q_variance = found[..., 3, :] if inputs.has_gaps else None
        of_fold = self._per_fold([arrays.pop(0) for arrays in self._parts])[..., 0, :, :]
        self.found = of_fold[..., :1, :]
        """(..., 1, H): the number of components that the row's fold found."""
        self.unexplained = of_fold[..., 1:, :]
        """(..., C, H): the share of X that they leave in the fold's training rows."""

    def of_rows(self, values: Array) -> Array:
        """(..., H) from (..., n)."""
        places = self._places
        return (
            values if places is None else self.inputs.backend.take(values, places, values.ndim - 1)
        )

    def _joined(self, arrays: list[Array]) -> Array:
        """(..., C, k, H), from the (..., folds, C, k, h) array of each part."""
        xp, pieces = self.inputs.backend.xp, []
        for array in arrays:
            array = move_axis(xp, array, -4, -2)
            pieces.append(xp.reshape(array, (*array.shape[:-2], math.prod(array.shape[-2:]))))
        whole = pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=-1)
        return self.inputs.backend.take(whole, self._order, whole.ndim - 1)

    def _per_fold(self, arrays: list[Array]) -> Array:
        """(..., 1, k, H), from the (..., folds, 1, k) array of each part."""
        spread = self.inputs.backend.xp.broadcast_to
        pairs = zip(arrays, self._lengths, strict=True)
        return self._joined([spread(a[..., None], (*a.shape, length)) for a, length in pairs])

    def responses(self) -> Iterable[Responses]:
        """Thousands of responses come a few at a time, since their paths are larger than Y."""
        return self._all_responses or self._some_responses()

    def _some_responses(self) -> Iterator[Responses]:
        inputs, backend, xp = self.inputs, self.inputs.backend, self.inputs.backend.xp
        for cut in spans(inputs.Y.shape[-1], backend.budget() // (64 * math.prod(self.q.shape))):
            paths, means, variances = [], [], []
            for mean, first, second in self._parts:
                if inputs.has_gaps:
                    paths.append(first[..., cut, :])
                    variances.append(second[..., cut, :])
                else:
                    paths.append(prediction_path(backend, first, second[..., cut]))
                means.append(mean[..., cut])
            path, mean = self._joined(paths), self._per_fold(means)
            errors = path - (self.of_rows(inputs.Y[..., cut].mT)[..., None, :, :] - mean)
            weights = self.weights[..., None, :]
            if inputs.has_gaps:
                weights = xp.where(xp.isnan(errors[..., :1, :, :]), 0.0, weights)
            if inputs.has_gaps or inputs.weights is not None:
                errors = xp.where(weights > 0, errors, 0.0)
            variance = self._joined(variances) if variances else None
            part = Responses(cut, path + mean, errors, weights, variance)
            if cut.stop - cut.start == inputs.Y.shape[-1]:
                self._all_responses = [part]
            yield part


def _standardised(refits: Refits, state: State) -> Array:
    rows = refits.batch.held_out(refits.batch.X)
    return centred(refits.backend, state, rows) / state.x_scale


def _of_fold(refits: Refits, state: State) -> Array:
    xp, shares = refits.backend.xp, state.x_explained.mT
    so_far = xp.cumulative_sum(shares, axis=shares.ndim - 1, include_initial=True)
    return xp.concat([state.found, 1 - so_far], axis=-1)


def _without_gaps(refits: Refits) -> list[Array]:
    """The (C, 3, h) statistics, `_of_fold`, Y's mean, the scores and the y-loadings."""
    backend, xp, state = refits.backend, refits.backend.xp, refits.state()
    X0, loadings = _standardised(refits, state), state.x_loadings
    scores = backend.inner(state.rotations, X0)
    residuals = backend.less_product(X0, scores.mT, loadings)
    # Q with fewer components is built up from the last residual r, so that nothing cancels:
    # component a adds tₐpₐ′(2r + tₐpₐ + 2 Σ tp over the later ones).
    overlaps = backend.inner(loadings, loadings)
    later = backend.times(xp.triu(overlaps) + xp.triu(overlaps, k=1), scores)
    steps = scores * (2 * backend.inner(loadings, residuals) + later)
    counts = backend.positions(scores.shape[-2] + 1)
    is_used = backend.cast(counts[:, None] > counts[:-1])
    q = xp.abs(backend.row_products(residuals, residuals).mT + (1 - is_used) @ steps)
    squares = is_used @ (scores * scores)
    leverage = statistics.leverage(state, squares, refits.settings.center)
    found = xp.stack([statistics.t2(state, squares), q, leverage], axis=-2)
    return [found, _of_fold(refits, state), state.y_mean, scores, state.y_loadings * state.y_scale]


def _with_gaps(refits: Refits) -> list[Array]:
    """The (C, 4, h) statistics, `_of_fold`, Y's mean, predictions and fill variances.

    Each number of components has its own way to fill a gap.
    """
    backend, xp, whole = refits.backend, refits.backend.xp, refits.state()
    X0, settings, parts = (
        xp.where(whole.mask > 0, _standardised(refits, whole), 0.0),
        refits.settings,
        [],
    )
    gaps = xp.isnan(X0)
    X0 = xp.where(gaps, 0.0, X0)
    for count in range(settings.n_components + 1):
        state = whole.first(backend, count)
        fill = Fill(
            backend, state, X0, gaps, may_read=bool(reads_allowed(backend, refits.settings.check))
        )
        found = RowStatistics.of(backend, fill.rows, state, fill, settings.center)
        scores = backend.inner(fill.rows, state.rotations)
        predicted = backend.times(scores, state.y_loadings * state.y_scale)
        assert found.fill_variance is not None
        parts.append([xp.concat(found[:4], axis=-1).mT, predicted.mT, found.fill_variance.mT])
    statistic, path, variance = (xp.stack(part, axis=-3) for part in zip(*parts, strict=True))
    return [
        statistic,
        _of_fold(refits, whole),
        xp.where(whole.y_counts > 0, whole.y_mean, math.nan),
        path,
        variance,
    ]
