"""`fit_windows`."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import scaled
from .._array.batches import require_memory
from .._fit.in_memory import fit_inputs
from .._model import Model
from .._support.progress import progress_bar
from .._support.summaries import counted
from .._support.warnings import DataWarning, each_once, warn, warn_of_rank
from .._validation.frames import opened, row_index
from .._validation.inputs import NO_LABELS, Inputs
from .._validation.keys import Keys, read_keys
from .._validation.options import (
    FitOptions,
    read_forgetting,
    read_settings,
    takes_fit_options,
    whole_number,
)
from .._validation.reading import read_problem
from .._validation.settings import Settings, reads_allowed
from .._validation.times import read_span, read_times, require_time_order
from .fit_by import fit_table
from .keyed_models import KeyedModels
from .long_table import LongTable
from .schedule import Schedule
from .window_fits import fit_all_windows, gathered
from .windows import Layout, Windows
from .windows_on_rows import Series


@takes_fit_options
def fit_windows(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    by: Any = None,
    time: Any = None,
    window: Any = None,
    forgetting: float = 1.0,
    min_rows: int | None = None,
    min_samples: int | None = None,
    step: int = 1,
    gap: Any = 0,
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
        by: A key for each sample, as in `fit_by`. Each key is a series of its own, and the keys
            may be interleaved.
        time: A date, time or number for each sample. By default it is X's index, or its one level,
            if that holds times. Samples of one time never train each other's model.
        window: How many of the latest samples each model has. By default, all so far. A duration,
            such as `"30D"` or a `timedelta`, takes those less than that older than its newest.
        forgetting: Above 0 and up to 1. A sample's weight is multiplied by this with each later
            sample.
        min_rows: The samples before the first model. By default a `window` that is a number, or
            else the fewest that allow `n_components`.
        min_samples: The fewest usable samples for a model, by default `n_components + 2`. A window
            with fewer predicts NaN.
        step: The samples from one model to the next.
        gap: How many samples lie between a model's last and the first that it predicts, as when
            reference values arrive late. With a duration, it predicts those that are more than that
            later.
        progress: Whether to show a progress bar. Needs the `progress` extra.

    Warns:
        DataWarning: If a key is too short for a model, or if a window after the first model has too
            few usable samples.
    """
    inputs, settings = read_problem(X, Y := opened(Y), n_components, options)
    inputs.require_one("fit_windows")
    backend, (n_samples, width), count = inputs.backend, inputs.X.shape, settings.n_components
    index = row_index(Y) if inputs.labels.sample_index is None else inputs.labels.sample_index
    inputs = inputs.with_labels(sample_index=index)
    keys, times = (
        None if by is None else read_keys(by, n_samples, index),
        read_times(time, index, n_samples),
    )
    numbers = np.zeros(n_samples, int) if keys is None else keys.numbers
    order, forgetting = np.argsort(numbers, kind="stable"), read_forgetting(forgetting)
    if times is not None:
        require_time_order(times, keys, order)
    fewest, reason = 1 + settings.center, f": X has {n_samples} samples"
    window, gap = (
        None if window is None else read_span(window, "window", 1, times),
        read_span(gap, "gap", 0, times),
    )
    min_samples = count + 2 if min_samples is None else min_samples
    min_samples = whole_number(min_samples, "min_samples", 1, math.inf)
    if isinstance(gap, int):
        whole_number(gap, "gap", 0, n_samples - 1, reason)
    if isinstance(window, int):
        read_settings(
            count, (whole_number(window, "window", fewest, n_samples, reason), width), options
        )
        whole_number(window, "window", min_samples, math.inf, ", or a lower min_samples")
    first = window if isinstance(window, int) else count + settings.center
    first = whole_number(
        first if min_rows is None else min_rows, "min_rows", fewest, n_samples, reason
    )
    step = min(whole_number(step, "step", 1, math.inf), n_samples)
    timing = (first, step, window, gap, forgetting)
    schedule = Schedule.of(numbers[order], None if times is None else times[order], *timing)
    if not len(schedule.stops):
        raise ValueError(
            f"No key has the {first} samples of a first model. Pass a shorter window or min_rows."
        )
    require_memory(
        backend,
        2 * inputs.Y.shape[-1] * (len(schedule.stops) * width + n_samples * (count + 1)),
        f"The results of {len(schedule.stops):,} windows",
        "Pass a larger step.",
    )
    with backend.active(), each_once():
        clean, is_bad = _cleaned(inputs, settings, None if keys is None else order)
        has_weight = backend.full((n_samples,), 1.0) if clean.weights is None else clean.weights > 0
        sizes = _in_each_window(backend, has_weight, schedule)
        is_void = sizes < min_samples
        if is_bad is not None:
            is_void = is_void | (_in_each_window(backend, is_bad, schedule) > 0)
        with progress_bar(progress, len(schedule.stops), "Windows") as advance:
            series = Series(clean._replace(x_unit=None), settings, forgetting, advance)
            fitted = list(
                fit_all_windows(
                    series, schedule, step if window is None and forgetting == 1 else None
                )
            )
        linear = gathered(inputs, schedule, fitted, order, is_void)
        if clean.x_unit is not None:
            linear = linear._replace(coef=linear.coef / clean.restored(clean.x_unit, 1.0))
        has_model = np.ones(len(schedule.stops), bool)
        if settings.check or keys is not None:
            usable = backend.to_host(sizes)[:, 0, 0]
            has_model = usable >= min_samples
        if settings.check:
            _warn_of_few_samples(schedule, has_model, min_samples, is_keyed=keys is not None)
            asked = has_model * np.minimum(usable - settings.center, count)
            warn_of_rank(backend.to_host(linear.n_effective)[:, 0, 0], asked)
        latest = _latest(inputs, settings, keys, schedule, has_model, order, forgetting)
        layout = Layout.of(
            schedule, numbers, order, times, keys, has_model, max(first, min_samples)
        )
        return Windows._of(
            inputs,
            settings,
            linear,
            layout,
            schedule.stops - np.searchsorted(numbers[order], schedule.keys),
            latest,
        )


def _cleaned(
    inputs: Inputs, settings: Settings, order: HostArray | None
) -> tuple[Inputs, Array | None]:
    """Only the columns in use. Without checks, bad samples become 0, and (n,) flags say which.

    A group of windows shares its samples, so a NaN would reach those that do not contain it.
    """
    backend, xp, is_bad = inputs.backend, inputs.backend.xp, None
    if settings.check and not inputs.has_missing:
        inputs.require_finite()
        inputs.require_in_range("Y", settings)
        if (unit := inputs.unit_of("X", settings)) is not None:
            inputs = inputs.with_x_over(unit)
    inputs = inputs if order is None else inputs.of_rows(order)
    inputs = inputs._replace(points=inputs.used_x()).gathered(
        reads_allowed(backend, settings.check)
    )
    if not (settings.check or inputs.has_missing):
        is_finite = [xp.isfinite(matrix) for matrix in (inputs.X, inputs.Y)]
        is_bad = ~(xp.all(is_finite[0], axis=-1) & xp.all(is_finite[1], axis=-1))
        X, Y = xp.where(is_finite[0], inputs.X, 0.0), xp.where(is_finite[1], inputs.Y, 0.0)
        inputs = inputs._replace(X=X, Y=Y)
    return inputs._replace(junk=None, labels=NO_LABELS), is_bad


def _in_each_window(backend: Backend, flags: Array, schedule: Schedule) -> Array:
    """(windows, 1, 1): how many of the (n,) flags are true."""
    so_far = backend.xp.cumulative_sum(backend.integers(flags), include_initial=True)
    stops, starts = (
        backend.take(so_far, backend.indices(a), 0) for a in (schedule.stops, schedule.starts)
    )
    return (stops - starts)[:, None, None]


def _latest(
    inputs: Inputs,
    settings: Settings,
    keys: Keys | None,
    schedule: Schedule,
    has_model: HostArray,
    order: HostArray,
    forgetting: float,
) -> Model | KeyedModels | None:
    """The whole model of each key's last window."""
    last = schedule.some(has_model & np.r_[np.diff(schedule.keys) > 0, True])
    if not len(last.stops):
        return None
    lengths = last.stops - last.starts
    ages = (np.cumsum(lengths).repeat(lengths) - 1) - np.arange(lengths.sum())
    samples = order[last.stops.repeat(lengths) - 1 - ages]
    some = inputs.of_rows(samples)
    if forgetting < 1:
        some = some._replace(
            weights=scaled(inputs.backend.from_host(forgetting**ages), some.weights)
        )
    if keys is None:
        return fit_inputs(some, settings, warns_of_rank=False)
    own = Keys(
        [keys.distinct[k] for k in last.keys], np.arange(len(lengths)).repeat(lengths), keys.names
    )
    return fit_table(LongTable(some, settings, own), settings.n_components, warns_of_rank=False)


def _warn_of_few_samples(
    schedule: Schedule, has_model: HostArray, fewest: int, *, is_keyed: bool
) -> None:
    """A series is expected to start without a model, but not to lose it again."""
    so_far = np.cumsum(has_model)
    has_begun = so_far > (so_far - has_model)[np.searchsorted(schedule.keys, schedule.keys)]
    if count := int(np.sum(~has_model & (has_begun | (not (is_keyed or has_model.any()))))):
        warn(
            f"{counted(count, 'window')} of {len(has_model):,} had fewer than {fewest} usable "
            "samples, and so gave NaN. Pass a longer window, or a lower min_samples.",
            DataWarning,
        )
