"""`fit_windows`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import scaled
from .._array.batches import covering, joined, map_arrays, replaced, require_memory, spans
from .._fit.coefficients_only import Linear
from .._fit.in_memory import fit_inputs
from .._model import Model, parts_of
from .._support.progress import progress_bar
from .._support.summaries import counted
from .._support.warnings import DataWarning, each_once, warn, warn_of_rank
from .._validation.frames import opened, row_index
from .._validation.inputs import NO_LABELS, Inputs
from .._validation.options import (
    FitOptions,
    read_forgetting,
    read_settings,
    takes_fit_options,
    whole_number,
)
from .._validation.reading import read_problem
from .._validation.settings import Settings, reads_allowed
from .series import Series
from .windows import Windows
from .windows_on_gram import fit_on_gram, suits_gram
from .windows_on_rows import fit_on_rows


@takes_fit_options
def fit_windows(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    window: int | None = None,
    forgetting: float = 1.0,
    min_rows: int | None = None,
    step: int = 1,
    gap: int = 0,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Windows:
    """Fit a model at each step of a time series, and predict each sample from earlier samples
    alone.

    The arguments that are not described here are those of `fit`. A sample that is dropped, or has a
    weight of 0, still takes its place in a window.

    Args:
        X: `(n, p)`, with the oldest sample first.
        Y: `(n, m)`, or `(n,)` for one response.
        window: How many of the latest samples each model has. By default, all so far.
        forgetting: Above 0 and up to 1. A sample's weight is multiplied by this with each later
            sample.
        min_rows: The samples before the first model. By default `window`, or without one the fewest
            that allow `n_components`.
        step: The samples from one model to the next.
        gap: How many samples lie between a model's last and the first that it predicts, as when
            reference values arrive late.
        progress: Whether to show a progress bar. Needs the `progress` extra.

    Warns:
        DataWarning: If some windows have no usable sample. Their results are NaN.
    """
    inputs, settings = read_problem(X, Y := opened(Y), n_components, options)
    inputs.require_one("fit_windows")
    index = row_index(Y) if inputs.labels.sample_index is None else inputs.labels.sample_index
    _require_time_order(index)
    backend, (n_rows, width), count = inputs.backend, inputs.X.shape, settings.n_components
    fewest, rows = 1 + settings.center, f": X has {n_rows} samples"
    if window is not None:
        window = whole_number(window, "window", fewest, n_rows, rows)
        read_settings(count, (window, width), options)
    first = (window or count + settings.center) if min_rows is None else min_rows
    first = whole_number(first, "min_rows", fewest, n_rows, rows)
    step = min(whole_number(step, "step", 1, math.inf), n_rows)
    gap = whole_number(gap, "gap", 0, n_rows - 1, rows)
    stops, m = np.r_[first:n_rows:step, n_rows], inputs.Y.shape[-1]
    require_memory(
        backend,
        2 * m * (len(stops) * width + n_rows * (count + 1)),
        f"The results of {len(stops):,} windows",
        "Pass a larger step.",
    )
    with backend.active(), each_once():
        clean, is_bad = _cleaned(inputs, settings)
        series = Series.of(
            clean._replace(x_unit=None), first, step, gap, window, read_forgetting(forgetting)
        )
        has_weight = backend.full((n_rows,), 1.0) if inputs.weights is None else inputs.weights > 0
        sizes = _in_each_window(backend, has_weight, stops, series.length)
        is_void = sizes == 0
        if is_bad is not None:
            is_void = is_void | (_in_each_window(backend, is_bad, stops, series.length) > 0)
        on_host = backend.to_host(sizes)[:, 0, 0] if settings.check else None
        is_empty = on_host is not None and not on_host[-1]
        model = None if is_empty else _last_model(inputs, series, settings)
        with progress_bar(progress, len(series.groups()) * series.size, "Windows") as advance:
            linear = _all_windows(series, settings, advance)
        if linear is not None and clean.x_unit is not None:
            linear = linear._replace(coef=linear.coef / clean.restored(clean.x_unit, 1.0))
        linear = _with_last(inputs, linear, model, is_void, settings)
        if on_host is not None:
            _warn_of_few_rows(backend, on_host, linear.n_effective, settings)
        predictions = _in_row_order(series, linear.values, inputs.junk)
        return Windows._of(
            inputs.with_labels(sample_index=index), settings, linear, predictions, stops, gap, model
        )


def _require_time_order(index: Any) -> None:
    if index is None or index.is_monotonic_increasing:
        return
    # Other labels, such as the row numbers of a table that was sorted by time, may be in any order.
    if index.inferred_type in ("datetime64", "datetime", "date", "timedelta64", "period"):
        row = 1 + int(np.argmin(index[1:] >= index[:-1]))
        raise ValueError(
            f"The time index is not in order: sample {row} is {index[row]}, after "
            f"{index[row - 1]}. Models would then see the future. Pass X.sort_index() and "
            "Y.sort_index()."
        )


def _cleaned(inputs: Inputs, settings: Settings) -> tuple[Inputs, Array | None]:
    """Only the columns in use. Without checks, bad samples become 0, and (n,) flags say which.

    A group of windows shares its samples, so a NaN would reach those that do not contain it.
    """
    backend, xp, is_bad = inputs.backend, inputs.backend.xp, None
    if settings.check and not inputs.has_missing:
        inputs.require_finite()
        inputs.require_in_range("Y", settings)
        if (unit := inputs.unit_of("X", settings)) is not None:
            inputs = inputs.with_x_over(unit)
    inputs = inputs._replace(points=inputs.used_x()).gathered(
        reads_allowed(backend, settings.check)
    )
    if not (settings.check or inputs.has_missing):
        is_finite = [xp.isfinite(matrix) for matrix in (inputs.X, inputs.Y)]
        is_bad = ~(xp.all(is_finite[0], axis=-1) & xp.all(is_finite[1], axis=-1))
        X, Y = xp.where(is_finite[0], inputs.X, 0.0), xp.where(is_finite[1], inputs.Y, 0.0)
        inputs = inputs._replace(X=X, Y=Y)
    return inputs._replace(junk=None, labels=NO_LABELS), is_bad


def _in_each_window(backend: Backend, flags: Array, stops: HostArray, length: int) -> Array:
    """(stops, 1, 1): how many of the (n,) flags are true."""
    so_far = backend.xp.cumulative_sum(backend.integers(flags), include_initial=True)
    ends, starts = (backend.indices(rows) for rows in (stops, np.maximum(stops - length, 0)))
    return (backend.take(so_far, ends, 0) - backend.take(so_far, starts, 0))[:, None, None]


def _last_model(inputs: Inputs, series: Series, settings: Settings) -> Model:
    rows = np.arange(inputs.n_rows())[-series.length :]
    last = inputs.of_rows(rows)
    if series.forgetting < 1:
        decay = inputs.backend.from_host(series.forgetting ** (rows[-1] - rows))
        last = last._replace(weights=scaled(decay, last.weights))
    return fit_inputs(last, settings, warns_of_rank=False)


def _all_windows(
    series: Series, settings: Settings, advance: Callable[[int], None] | None
) -> Linear | None:
    """(stops, ...), for all stops but the last, if there are any."""
    backend, starts = series.inputs.backend, series.groups()
    if not len(starts):
        return None
    if series.inputs.device is not None:
        return _on_device(series, settings, advance)
    if not suits_gram(series, settings):
        linear = fit_on_rows(series, starts, settings, advance)
    else:
        linear, is_doubtful = fit_on_gram(series, settings, advance)
        if is_doubtful.any():
            pairs = zip(
                linear, fit_on_rows(series, starts[is_doubtful], settings, None), strict=True
            )
            grid = covering(is_doubtful)
            linear = Linear(*[replaced(backend, *pair, is_doubtful, grid) for pair in pairs])
    count = len(series.stops())
    return map_arrays(lambda a: backend.xp.reshape(a, (-1, *a.shape[2:]))[:count, ...], linear)


def _on_device(series: Series, settings: Settings, advance: Callable[[int], None] | None) -> Linear:
    """A stretch of the series at a time, each with the earlier samples that its windows need."""
    inputs, device, stops, pieces = series.inputs, series.inputs.device, series.stops(), []
    assert device is not None
    (n_rows, width), m = inputs.X.shape, inputs.Y.shape[-1]
    per_stop = m * width + series.step * (8 * width + m * (settings.n_components + 2))
    # A stretch is at least as long as a window, or most of its samples would be the last one's.
    for cut in spans(len(stops), max(device.room() // per_stop, series.length // series.step)):
        first, last = int(stops[cut.start]), int(stops[cut.stop - 1])
        start = max(first - series.length, 0)
        stretch = inputs.of_span(slice(start, min(last + series.gap + series.step, n_rows)))
        with device.backend.active():
            part = series._replace(inputs=stretch.on_device(), first=first - start)
            linear = _all_windows(part, settings, advance)
            assert linear is not None
            pieces.append(
                Linear(*[device.download(a[: cut.stop - cut.start, ...]) for a in linear])
            )
    return joined(inputs.backend, pieces, 0, 4)


def _with_last(
    inputs: Inputs, linear: Linear | None, model: Model | None, is_void: Array, settings: Settings
) -> Linear:
    """The last model predicts no sample. A void window has NaN, and no component."""
    backend, xp, m, p = inputs.backend, inputs.backend.xp, inputs.Y.shape[-1], inputs.X.shape[-1]
    if model is None:
        last = [backend.full((1, *shape), 0.0) for shape in ((m, p), (1, m), (1, 1))]
    else:
        parts = parts_of(model)
        last = [a[None, ...] for a in (parts.coef, parts.intercept, parts.state.n_effective)]
    values = backend.full((0, settings.n_components + 1, 1, m), 0.0)
    if linear is not None:
        last = [xp.concat(pair, axis=0) for pair in zip(linear[:3], last, strict=True)]
        values = xp.where(is_void[:-1, ..., None], math.nan, linear.values)
    coef, intercept = (xp.where(is_void, math.nan, array) for array in last[:2])
    return Linear(coef, intercept, xp.where(is_void, 0.0, last[2]), values)


def _in_row_order(series: Series, values: Array, unknown: Array | None) -> Array:
    """(A + 1, n, m), from the (stops, A + 1, step, m) predictions. `unknown` is (1, n)."""
    backend, xp, n_rows = series.inputs.backend, series.inputs.backend.xp, series.inputs.n_rows()
    stops, counts, step, m = values.shape
    values = xp.reshape(xp.permute_dims(values, (1, 0, 2, 3)), (counts, stops * step, m))
    early = min(series.first + series.gap, n_rows)
    values = [backend.full((counts, early, m), math.nan), values[:, : n_rows - early, :]]
    whole = xp.concat(values, axis=1)
    return whole if unknown is None else xp.where(unknown.mT, math.nan, whole)


def _warn_of_few_rows(
    backend: Backend, sizes: HostArray, n_effective: Array, settings: Settings
) -> None:
    if empty := int(np.count_nonzero(sizes == 0)):
        warn(
            f"{counted(empty, 'window')} of {len(sizes):,} had no usable sample, and so gave NaN. "
            "Pass a longer window, or a forgetting that is nearer to 1.",
            DataWarning,
        )
    asked = np.minimum(sizes - settings.center, settings.n_components)
    warn_of_rank(backend.to_host(n_effective)[:, 0, 0], asked)
