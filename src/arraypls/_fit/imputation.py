"""Fitting data with missing values: start from the column means, then alternate a fit and a
fill."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from .._array import Array, Backend
from .._array.arithmetic import at_least, ratio, root
from .._array.batches import Index, by_chunks, chunks, spread
from .._array.threads import useful_threads
from .._model import State
from .._model.imputation import Imputation, IncompleteRows
from .._model.prediction import coefficients
from .._model.projection import centred, project
from .._pls import standardise
from .._validation.folds import Folds
from .._validation.inputs import Inputs
from .._validation.missing import FEWEST_VALUES, has_enough_values
from .._validation.settings import Settings, reads_allowed
from .batch import fit_state

ROUNDS = 30
"""The most fits of one model. On real spectra, further ones do not predict any better."""
SETTLED = 1e-4
"""A fill is final once a round moves the predictions by less than this share of Y's spread."""

ROUGH_NOISE = 2 / 3
"""`SAFE_NOISE` while fitting, where a fill need only be well within `SETTLED`."""

KeepImputed: TypeAlias = Callable[[State, Inputs], Sequence[Array]]
"""Picks the arrays to keep from the state of a chunk, whose columns may have been gathered."""


def fit_with_missing(
    inputs: Inputs,
    settings: Settings,
    keep: KeepImputed,
    folds: Folds | None = None,
    advance: Callable[[int], None] | None = None,
) -> list[Array]:
    """As `fit_batch`. Every model and fold fills a copy of its own, a chunk of them at a time."""
    batch, backend = inputs.with_folds(folds).aligned(), inputs.backend
    if batch.device is not None:
        return batch.computed_on_device(
            lambda part, _: fit_with_missing(part, settings, keep, advance=advance),
            batch.result_size(settings.n_components),
        )
    shape, count, reads = batch.batch, settings.n_components, reads_allowed(backend, settings.check)
    n_rows, width = batch.n_rows(), batch.most_columns(reads)
    size = n_rows * (3 * (width + inputs.Y.shape[-1]) + 2 * count * count)
    indices = chunks(shape, range(len(shape)), backend.capacity(size))

    def fit_chunk(index: Index) -> Sequence[Array]:
        chunk = batch.chunk(index).gathered(reads)
        arrays = keep(_alternate(chunk, settings), chunk)
        if advance is not None:
            advance(math.prod(chunk.batch))
        return arrays

    threads = useful_threads(backend, len(indices), min(n_rows, width))
    return by_chunks(backend, fit_chunk, shape, indices, threads=threads)


def _alternate(chunk: Inputs, settings: Settings) -> State:
    backend, xp = chunk.backend, chunk.backend.xp
    shape, weights = chunk.batch, chunk.training_weights(backend)
    counts = None if chunk.counts is None else backend.from_host(chunk.counts[..., None, None])
    x = _Measured.of(backend, chunk.X, weights, settings.scale_x, FEWEST_VALUES)
    y = _Measured.of(backend, chunk.Y, weights, settings.scale_y, 1)
    X, Y, unscaled = x.start, y.start, settings._replace(scale_x=0.0, scale_y=False)
    inputs = Inputs(backend, X, Y, None, shape, False, keep_x=chunk.keep_x)
    inputs = inputs._replace(weights=None if weights is None else weights[..., 0, :])
    varies = backend.cast(x.varies)
    x_cells = ratio(
        xp, backend.row_products(varies, x.weight), xp.sum(varies, axis=-1, keepdims=True)
    )

    def fitted() -> State:
        state, _ = fit_state(inputs._replace(X=X, Y=Y), unscaled)
        state = state if counts is None else state.first_of_each(backend, counts)
        loadings = ratio(xp, state.x_loadings, state.x_norm)
        explained = xp.sum(loadings * loadings, axis=(-2, -1), keepdims=True)
        growth = _growth(backend, explained, ratio(xp, state.row_count, x_cells))
        return state._replace(
            x_norm=state.x_norm * growth, x_explained=state.x_explained / growth**2
        )

    may_read, state, before = bool(reads_allowed(backend, settings.check)), fitted(), None
    incomplete, moving = (
        IncompleteRows(backend, x.missing, may_read=may_read),
        backend.full((*shape, 1, 1), 1.0) > 0,
    )
    missing, rows = incomplete.of(x.missing), incomplete.of(X)
    for _ in range(ROUNDS - 1):
        coef = coefficients(backend, state)
        predicted = project(backend, X, state, coef, may_read=may_read) + state.y_mean
        if not incomplete.is_empty:
            old = centred(backend, state, rows)
            X0 = xp.where(missing, 0.0, old)
            X0 = Imputation(
                backend, state, X0, missing, may_read=may_read, safe_noise=ROUGH_NOISE
            ).rows
            predicted = predicted + incomplete.among_all(backend.inner(X0 - old, coef), 0.0)
        if before is not None:
            # A model that has settled keeps its fill, so it does not depend on its batch.
            step = ratio(xp, predicted - before, state.y_norms)
            change = standardise.sum_squares(backend, step, weights)
            moving = moving & xp.any(change > SETTLED**2, axis=-1, keepdims=True)
            if may_read and not bool(xp.any(moving)):
                break
        if not incomplete.is_empty:
            rows = xp.where(missing & moving, X0 + state.x_mean, rows)
            X = incomplete.put(X, rows, x.missing)
        Y = xp.where(y.missing & moving, predicted, Y)
        state, before = fitted(), predicted

    explained = xp.sum(ratio(xp, state.y_loadings, state.y_norms) ** 2, axis=-2, keepdims=True)
    used_up = (state.n_effective + float(settings.center)) * state.row_unit
    whole, measured = (
        at_least(xp, n - used_up, state.row_unit) for n in (state.row_count, y.weight)
    )
    state = state.in_units(x.scale, y.scale, settings._replace(scale_x=1.0, scale_y=True))
    return state._replace(
        y_norms=state.y_norms * _growth(backend, explained, whole / measured),
        mask=backend.cast(x.is_used),
        y_mean=xp.where(y.weight > 0, state.y_mean, math.nan),
        y_counts=y.weight,
    ).mapped(lambda array: spread(xp, array, shape))


def _growth(backend: Backend, explained: Array, factor: Array) -> Array:
    """By how much a length grows if the unexplained share of its square does by this factor.

    A filled cell lies on the model, so only measured cells show how large residuals are.
    """
    xp = backend.xp
    return xp.sqrt(1 + at_least(xp, 1 - explained, 0.0) * at_least(xp, factor - 1, 0.0))


class _Measured(NamedTuple):
    """X or Y, with the statistics of its measured cells."""

    start: Array
    """Divided by the scale, with the means in its missing values. An unused column is 0."""
    missing: Array
    """Those to be filled."""
    is_used: Array
    weight: Array
    scale: Array
    varies: Array

    @staticmethod
    def of(
        backend: Backend, matrix: Array, weights: Array | None, power: float, fewest: int
    ) -> _Measured:
        """A column is used if it has `fewest` values, or values in half of the samples."""
        xp, missing = backend.xp, backend.xp.isnan(matrix)
        is_used = has_enough_values(backend, missing, weights, fewest)
        present, known = backend.cast(~missing), xp.where(missing, 0.0, matrix)
        row = backend.full((1, matrix.shape[-2]), 1.0) if weights is None else weights
        weight = backend.times(row, present)
        mean = ratio(xp, backend.times(row, known), weight)
        deviations = (known - mean) * present
        rest = ratio(xp, backend.times(row, deviations), weight)
        mean, scale = mean + rest, xp.ones_like(mean)
        # The mean size of the deviations tells a constant column, and keeps their squares in range.
        size = ratio(xp, backend.times(row, xp.abs(deviations)), weight)
        varies = is_used & (
            size - xp.abs(rest) > xp.abs(mean) * (standardise.STORAGE * backend.eps)
        )
        if power:
            size, unit = xp.where(varies, size, 1.0), standardise.count_rows(backend, row, 0).unit
            squares = backend.times(row, ((deviations - rest * present) / size) ** 2)
            deviation = root(xp, ratio(xp, squares, weight - unit)) * size
            scale = xp.where(varies & (deviation > 0), deviation, 1.0) ** float(power)
        start = xp.where(missing, mean, known) * (backend.cast(is_used) / scale)
        return _Measured(
            start,
            missing & is_used,
            is_used,
            xp.where(is_used, weight, 0.0),
            scale,
            varies,
        )
