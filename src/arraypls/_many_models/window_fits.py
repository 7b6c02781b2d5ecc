"""Sending each window of a series down its route, and gathering the results."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._array import Array, HostArray
from .._array.batches import map_arrays, move_axis, spans, spread
from .._fit.coefficients_only import Linear
from .._validation.inputs import Inputs
from .schedule import SHORTEST_BLOCK, Schedule
from .windows_on_gram import Cores, fit_on_gram, suits_gram
from .windows_on_rows import Fitted, Series, fit_on_rows

MOST_REFITS = 500
"""Expanding windows that impute may refit each sample this many times, on average."""


def fit_all_windows(
    series: Series, schedule: Schedule, expanding_step: int | None
) -> Iterator[Fitted]:
    """Only the windows that meet a missing value need to impute, which takes a copy for each."""
    inputs, backend, xp = series.inputs, series.inputs.backend, series.inputs.backend.xp
    if not inputs.has_missing:
        yield from _in_groups(series, schedule)
        return
    must_impute = np.ones(len(schedule.stops), bool)
    if series.settings.check:
        in_x, in_y = (backend.to_host(xp.any(xp.isnan(a), axis=-1)) for a in (inputs.X, inputs.Y))
        has_weight = True if inputs.weights is None else backend.to_host(inputs.weights) > 0
        trains, predicted = (np.r_[0, np.cumsum(a)] for a in ((in_x | in_y) & has_weight, in_x))
        must_impute = trains[schedule.stops] > trains[schedule.starts]
        must_impute |= predicted[schedule.predicts_to] > predicted[schedule.predicts_from]
    work = (schedule.stops - schedule.starts)[must_impute].sum() / (MOST_REFITS * inputs.n_rows())
    if expanding_step is not None and work > 1:
        raise ValueError(
            "Expanding windows with missing values each impute all earlier samples anew, which "
            f"would take very long. Pass step={math.ceil(expanding_step * work) + 1}, a window, or "
            'nan_policy="omit".'
        )
    if not must_impute.all():
        X, Y, points = (xp.where(xp.isnan(a), 0.0, a) for a in (inputs.X, inputs.Y, inputs.points))
        complete = inputs._replace(X=X, Y=Y, points=points, has_missing=False)
        yield from _in_groups(series._replace(inputs=complete), schedule.some(~must_impute))
    if must_impute.any():
        yield from _in_groups(series, schedule.some(must_impute))


def _in_groups(series: Series, schedule: Schedule) -> Iterator[Fitted]:
    if series.inputs.device is not None:
        yield from _on_device(series, schedule)
        return
    width, spacing = series.inputs.X.shape[-1], schedule.spacing()
    longest = int((schedule.stops - schedule.starts).max())
    block = min(max(width, SHORTEST_BLOCK), longest)
    size = 1 if series.inputs.has_missing else max(block // spacing, 1)
    groups = schedule.grouped(size)
    cores = Cores.of(groups, min(size * spacing, block))
    on_gram = (cores.end > cores.first) & (longest > 2 * width and suits_gram(series))
    if on_gram.any():
        yield from fit_on_gram(series, groups.some(on_gram), cores.some(on_gram))
    if not on_gram.all():
        yield from fit_on_rows(series, groups.some(~on_gram))


def _on_device(series: Series, schedule: Schedule) -> Iterator[Fitted]:
    """A stretch of the series at a time, each with the earlier samples that its windows need."""
    inputs, device, spacing = series.inputs, series.inputs.device, schedule.spacing()
    assert device is not None
    width, m = inputs.X.shape[-1], inputs.Y.shape[-1]
    per_window = m * width + spacing * (8 * width + m * (series.settings.n_components + 2))
    # A stretch is at least as long as a window, or most of its samples would be the last one's.
    most = max(
        device.room() // per_window, int((schedule.stops - schedule.starts).max()) // spacing
    )
    for cut in spans(len(schedule.stops), most):
        some = schedule.some(cut)
        start = int(some.starts[0])
        stretch = inputs.of_span(slice(start, int(max(some.stops[-1], some.predicts_to.max()))))
        with device.backend.active():
            fitted = _in_groups(series._replace(inputs=stretch.on_device()), some.after(start))
            on_host = [
                Fitted(g.after(-start), map_arrays(device.download, linear)) for g, linear in fitted
            ]
        yield from on_host


def gathered(
    inputs: Inputs, schedule: Schedule, fitted: list[Fitted], order: HostArray, is_void: Array
) -> Linear:
    """Results by window, and (A + 1, n, m) predictions. A later result replaces an earlier."""
    backend, xp = inputs.backend, inputs.backend.xp
    of_window, of_sample = np.zeros(len(schedule.stops), int), np.zeros(len(order), int)
    predicted_by, n_windows, n_values = np.zeros(len(order), int), 0, 1
    counts, m = fitted[0].linear.values.shape[2], inputs.Y.shape[-1]
    values = [backend.full((counts, 1, m), math.nan)]
    for groups, linear in fitted:
        samples = groups.predicted()
        of_window[groups.numbers.ravel()] = n_windows + np.arange(groups.numbers.size)
        of_sample[order[samples[samples >= 0]]] = n_values + np.flatnonzero(samples >= 0)
        predicted_by[order[samples[samples >= 0]]] = groups.numbers[np.nonzero(samples >= 0)[:2]]
        n_windows, n_values = n_windows + groups.numbers.size, n_values + samples.size
        values.append(xp.reshape(move_axis(xp, linear.values, 2, 0), (counts, -1, m)))
    places, arrays = backend.indices(of_window), []
    for field, blank in enumerate((math.nan, math.nan, 0.0)):
        pieces = [spread(xp, linear[field], groups.numbers.shape) for groups, linear in fitted]
        whole = xp.concat([xp.reshape(piece, (-1, *piece.shape[2:])) for piece in pieces])
        arrays.append(xp.where(is_void, blank, backend.take(whole, places, 0)))
    is_unknown = backend.take(is_void, backend.indices(predicted_by), 0)[..., 0]
    is_unknown = is_unknown if inputs.junk is None else is_unknown | inputs.junk.mT
    predictions = backend.take(xp.concat(values, axis=1), backend.indices(of_sample), 1)
    return Linear(arrays[0], arrays[1], arrays[2], xp.where(is_unknown, math.nan, predictions))
