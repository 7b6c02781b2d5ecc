"""One cross-validation that keeps each held-out sample's statistics for every number of components.

In the shapes, C counts 0 to A components, and H the held-out samples of all folds in turn.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._array import Array, HostArray
from .._array.arithmetic import ratio
from .._array.batches import move_axis, spans
from .._array.kernels import along
from .._model import State, statistics
from .._model.imputation import Imputation
from .._model.prediction import prediction_path
from .._model.projection import centred
from .._model_selection.held_out import HeldOut, PlainRefits, Refits
from .._model_selection.refits import Refitter
from .._model_selection.row_sums import LabelSums
from .._validation.folds import Folds
from .._validation.inputs import Inputs
from .._validation.settings import reads_allowed
from .limits import RowStatistics


class Responses(NamedTuple):
    """Of k responses, as (..., C, k, H). An array that is the same for all counts has C = 1."""

    cut: slice
    predictions: Array
    errors: Array
    """Predicted − measured, or 0 where the weight is 0."""
    weights: Array
    """0 where the response is not measured, or could not be predicted."""
    imputation_variance: Array | None


class Layout(NamedTuple):
    """Some folds that are refitted together."""

    folds: Folds
    rows: HostArray | None = None
    """As in `Repeat`."""
    repeat: int = 0


class HeldOutStatistics:
    """`t2`, `q`, `leverage` and `q_variance` are (..., C, H), and `weights` (..., 1, H)."""

    def __init__(
        self, inputs: Inputs, work: Iterable[tuple[Refitter, Layout]], *, has_distances: bool
    ) -> None:
        """The weights of `inputs` are those of the held-out samples, whichever samples have
        trained."""
        self.inputs, backend, xp = inputs, inputs.backend, inputs.backend.xp
        statistics_of = _without_missing if has_distances else _without_distances
        statistics_of = _with_missing if inputs.has_missing else statistics_of

        def keep(refits: Refits) -> list[Array]:
            return [*refits.assess(), *statistics_of(refits)]

        layouts, outputs = [], []
        for refitter, layout in work:
            outputs.append(
                refitter._replace(needs_loadings=has_distances).refit(layout.folds, keep)
            )
            layouts.append(layout)
        errors = zip(*[arrays[:3] for arrays in outputs], strict=True)
        self.by_fold = HeldOut(*[_concat(xp, parts, -3) for parts in errors])
        """Of the samples that have trained."""
        self._parts = [arrays[4:] for arrays in outputs]
        self._lengths = [layout.folds.real.shape[1] for layout in layouts]
        self._all_responses: list[Responses] = []
        n_rows = inputs.Y.shape[-2]
        self.rows, order = _in_row_order(layouts, n_rows)
        self._order = backend.indices(order)
        is_each_once = np.array_equal(self.rows, np.arange(n_rows))
        self._places = None if is_each_once else backend.indices(self.rows)
        self._sums = None if is_each_once else LabelSums(backend, self.rows, n_rows)
        self.times = (
            backend.full((1, n_rows), 1.0)
            if is_each_once
            else backend.from_host(np.bincount(self.rows, minlength=n_rows)[None])
        )
        """(1, n): how often each sample is held out."""
        self.repeats = len(self.rows) / len(np.unique(self.rows))
        distances = self._joined([arrays[3] for arrays in outputs])
        self.weights = backend.full((1, len(self.rows)), 1.0)
        if inputs.weights is not None:
            self.weights = self.of_rows(inputs.weights[..., None, :])
            distances = xp.where(self.weights[..., None, :] > 0, distances, 0.0)
        self.t2, self.q, self.leverage = (distances[..., k, :] for k in range(3))
        self.q_variance = distances[..., 3, :] if inputs.has_missing else None

    def by_row(self, values: Array) -> Array:
        """(..., n) from (..., H): the mean over the times that each sample is held out."""
        if self._sums is None:
            return values
        return ratio(self.inputs.backend.xp, self._sums(values), self.times)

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
        whole = _concat(xp, pieces, -1)
        if self._order.ndim > 1:
            return along(xp, whole, self._order[..., None, None, :])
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
        for cut in spans(inputs.Y.shape[-1], backend.capacity(8 * math.prod(self.q.shape))):
            paths, means, variances = [], [], []
            for mean, first, second in self._parts:
                if inputs.has_missing:
                    paths.append(first[..., cut, :])
                    variances.append(second[..., cut, :])
                else:
                    paths.append(prediction_path(backend, first, second[..., cut]))
                means.append(mean[..., cut])
            path, mean = self._joined(paths), self._per_fold(means)
            errors = path - (self.of_rows(inputs.Y[..., cut].mT)[..., None, :, :] - mean)
            weights = self.weights[..., None, :]
            if inputs.has_missing:
                weights = xp.where(xp.isnan(errors[..., :1, :, :]), 0.0, weights)
            if inputs.has_missing or inputs.weights is not None:
                errors = xp.where(weights > 0, errors, 0.0)
            variance = self._joined(variances) if variances else None
            part = Responses(cut, path + mean, errors, weights, variance)
            if cut.stop - cut.start == inputs.Y.shape[-1]:
                self._all_responses = [part]
            yield part


def _concat(xp: Any, arrays: Sequence[Array], axis: int) -> Array:
    return arrays[0] if len(arrays) == 1 else xp.concat(arrays, axis=axis)


def _in_row_order(work: list[Layout], n_rows: int) -> tuple[HostArray, HostArray]:
    """The sample of each of the H entries, and its place among the folds' held-out samples."""
    if work[0].rows is None:
        padded = np.concatenate(
            [np.where(w.folds.real, w.folds.held_out, -1).ravel() for w in work]
        )
        order = np.argsort(padded, kind="stable")[np.count_nonzero(padded < 0) :]
        return padded[order], order
    # Each model has each of its samples once in each repeat. One that it lacks has no weight.
    batch, repeats, start = work[0].rows.shape[:-1], work[-1].repeat + 1, 0
    order = np.zeros((*batch, n_rows + 1, repeats), np.intp)
    for folds, rows, repeat in work:
        assert rows is not None
        places = np.arange(start, start := start + folds.held_out.size)
        np.put_along_axis(order[..., repeat], rows[..., folds.held_out.ravel()], places, -1)
    return np.arange(n_rows).repeat(repeats), order[..., :-1, :].reshape(*batch, -1)


def _standardised(refits: Refits, state: State) -> Array:
    rows = refits.batch.held_out(refits.batch.X)
    rows = centred(refits.backend, state, rows)
    return rows / state.x_scale if refits.settings.scale_x else rows


def _without_distances(refits: Refits) -> list[Array]:
    """As `_without_missing`, with zeros for the statistics, which take half of the time."""
    assert isinstance(refits, PlainRefits)
    fits, cast = refits.fits, refits.backend.cast
    *batch, count, length = (scores := cast(fits.held_out_scores())).shape
    zeros = refits.backend.full((*batch, count + 1, 3, length), 0.0)
    return [zeros, cast(fits.problem.y.mean.rounded()), scores, cast(fits.response_loadings())]


def _without_missing(refits: Refits) -> list[Array]:
    """The (C, 3, h) statistics, Y's mean, the scores and the y-loadings."""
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
    distances = xp.stack([statistics.t2(state, squares), q, leverage], axis=-2)
    return [distances, state.y_mean, scores, state.y_loadings * state.y_scale]


def _with_missing(refits: Refits) -> list[Array]:
    """The (C, 4, h) statistics, Y's mean, predictions and fill variances.

    Each number of components has its own way to fill a missing value.
    """
    backend, xp, whole = refits.backend, refits.backend.xp, refits.state()
    X0, settings, pieces = (
        xp.where(whole.mask > 0, _standardised(refits, whole), 0.0),
        refits.settings,
        [],
    )
    missing = xp.isnan(X0)
    X0 = xp.where(missing, 0.0, X0)
    for count in range(settings.n_components + 1):
        state = whole.first(backend, count)
        imputation = Imputation(
            backend,
            state,
            X0,
            missing,
            may_read=bool(reads_allowed(backend, refits.settings.check)),
        )
        distances = RowStatistics.of(backend, imputation.rows, state, imputation, settings.center)
        scores = backend.inner(imputation.rows, state.rotations)
        predicted = backend.times(scores, state.y_loadings * state.y_scale)
        assert distances.imputation_variance is not None
        pieces.append(
            [xp.concat(distances[:4], axis=-1).mT, predicted.mT, distances.imputation_variance.mT]
        )
    statistic, path, variance = (xp.stack(part, axis=-3) for part in zip(*pieces, strict=True))
    return [statistic, whole.y_mean, path, variance]
