"""`cross_validate_moments`: cross-validating a stream that was read once."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._array import Array, Backend, HostArray, backend_of
from .._array.arithmetic import at_least, ratio
from .._fit.dask import TOO_MANY_FOLDS, require_streaming, summed_moments
from .._fit.moments import Moments, Stream
from .._model import Model, parts_of
from .._pls.plan import MOST_FOLDS
from .._pls.standardise import RowCount, describe
from .._validation.blocks import Blocks, lengths_of
from .._validation.lazy import is_lazy, is_lazy_frame, refuse_lazy
from .._validation.options import Method, Scale
from .cross_validation import CrossValidation, summarise
from .error_table import ErrorTable, pooling_of
from .held_out import HeldOut
from .splits import Rng, splits_without_data


def cross_validate_moments(
    folds: Iterable[Moments],
    n_components: int,
    *,
    method: Method = "nipals",
    center: bool = True,
    scale: Scale = False,
) -> CrossValidation:
    """Cross-validate from one `Moments` per fold: each is held out, and the others are fitted.

    The result is that of `cross_validate` with `predictions=False`, and `sum(folds).fit(...)` is
    the model of all samples. Errors are found as differences, so one below about 1e-7 of Y's spread
    is only rounding, or below 1e-3 on a device without float64. The options are those of `fit`.

    Warns:
        AccuracyWarning: If the cross-products have lost too many digits for these components.
    """
    folds = list(folds)
    if len(folds) < 2 or not all(isinstance(fold, Moments) for fold in folds):
        raise ValueError("folds is not a list of two or more Moments. Keep one for each fold.")
    if any(fold.forgetting < 1 for fold in folds):
        raise ValueError(
            "Folds that forget have no common order of samples. To choose the components of a "
            "forgetting model, use fit_windows on a stretch of the series."
        )
    streams = [fold._seen for fold in folds if fold._seen is not None]
    if len(streams) < len(folds):
        empty = [fold.n_rows for fold in folds].index(0)
        raise ValueError(f"Fold {empty} of {len(folds)} has no samples. Use fewer folds.")
    before = list(itertools.accumulate(folds, operator.add, initial=Moments()))
    whole, after, results = before[-1]._seen, Moments(), []
    assert whole is not None
    stored = backend_of(whole.zero)
    backend, xp = stored.double(), stored.xp
    options = {"method": method, "center": center, "scale": scale}
    with backend.active():
        for number in reversed(range(len(folds))):
            training = before[number] + after
            model = training._fit(n_components, options, warns_of_rank=False)
            results.append(_held_out(backend, model, streams[number]))
            after = after + folds[number]
        parts = [stored.cast(xp.stack(part[::-1], axis=-3)) for part in zip(*results, strict=True)]
        count, spread = RowCount(whole.sums.total, 1.0), whole.sums.spreads(backend)[1]
        y = describe(backend, spread, count, stored=stored)
        variance = stored.cast(ratio(xp, y.squares, count.total))
        pooling = pooling_of(stored, variance, is_scaled=parts_of(model).header.scale_y)
        errors, labels = (
            ErrorTable.of(stored, HeldOut(*parts), pooling, 1.0),
            (whole.y_is_1d, whole.y_names),
        )
        return summarise(stored, HeldOut(*parts), errors, variance, *labels, predictions=None)


def _held_out(backend: Backend, model: Model, stream: Stream) -> HeldOut:
    """From the sums of the held-out samples alone."""
    xp, sums = backend.xp, stream.sums
    state = parts_of(model).state.mapped(backend.cast)
    rotations, loadings = state.rotations / state.x_scale, state.y_loadings * state.y_scale
    x_step = (sums.x.shift - state.x_mean) + (sums.x.offset - state.x_mean_rest)
    y_step = (sums.y.shift - state.y_mean) + sums.y.offset
    overlaps = backend.inner(backend.times(rotations, sums.xx), rotations)
    # About the held-out samples' own means, component a adds qₐ(qₐtₐ′tₐ + 2 Σ q tₐ′t − 2tₐ′y).
    earlier = xp.tril(overlaps) + xp.tril(overlaps, k=-1)
    changes = loadings * (backend.times(earlier, loadings) - 2 * backend.inner(rotations, sums.yx))

    def running(steps: Array) -> Array:
        return xp.cumulative_sum(steps, axis=steps.ndim - 2, include_initial=True)

    bias = y_step - running(backend.inner(rotations, x_step) * loadings)
    errors = at_least(xp, sums.yy + running(changes), 0.0) + sums.total * bias * bias
    weight = xp.ones_like(state.n_effective) * sums.total
    return HeldOut(errors, weight, state.n_effective)


def moments_by_fold(
    X: Any, Y: Any, options: dict[str, Any], cv: Any, groups: Any, rng: Rng
) -> list[Moments]:
    """From one pass over lazy data, in the folds that `cross_validate` would use in memory."""
    require_streaming(X, Y, 1, options)
    refuse_lazy(groups, "groups")
    sizes = None
    if not is_lazy(cv) or groups is not None:
        refuse_lazy(cv, "Beside groups, cv")
        sizes = lengths_of(X) if is_lazy_frame(X) else Blocks.of({"X": X}).sizes
        cv = _fold_numbers(cv, sum(sizes or ()), groups, rng)
    data = {"X": X, "Y": Y, "sample_weight": options["sample_weight"], "cv": cv}
    moments = summed_moments(Blocks.of(data, sizes), options)
    if len(moments) < 2:
        raise ValueError("cv has 1 label, which leaves nothing to train on. Use at least 2.")
    return [moments[label] for label in sorted(moments)]


def _fold_numbers(cv: Any, n_samples: int, groups: Any, rng: Rng) -> HostArray:
    if isinstance(cv, str) and cv == "loo" and groups is None and n_samples > MOST_FOLDS:
        raise ValueError(TOO_MANY_FOLDS)
    splits = splits_without_data(cv, n_samples, rng, groups=groups)
    if len(splits.tests) > MOST_FOLDS:
        raise ValueError(TOO_MANY_FOLDS)
    if (splits.times_held_out() != 1).any() or any(rows is not None for rows in splits.trains):
        raise ValueError(
            "Lazy data needs folds that hold out every sample once and train on all the others. "
            "Pass a number of folds, or one label per sample."
        )
    numbers = np.empty(n_samples, np.uint8)
    for number, samples in enumerate(splits.tests):
        numbers[samples] = number
    return numbers


def validate_folds(
    folds: list[Moments], n_components: int, options: dict[str, Any], *, may_lower: bool = False
) -> CrossValidation:
    """`may_lower` allows fewer components, if the folds or the variables allow no more."""
    sizes, seen = [fold.n_rows for fold in folds], folds[0]._seen
    assert seen is not None
    possible = max(min(sum(sizes) - max(sizes) - options["center"], seen.sums.xx.shape[-1]), 1)
    own = {name: options[name] for name in ("method", "center", "scale")}
    result = cross_validate_moments(
        folds, min(n_components, possible) if may_lower else n_components, **own
    )
    return result._with(_evidence=result._evidence._replace(possible=possible))
