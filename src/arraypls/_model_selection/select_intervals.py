"""`select_intervals`: interval PLS, forwards or backwards."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np

from .._array import Array, HostArray, to_host
from .._model.result import Result
from .._pls import standardise
from .._support.progress import progress_bar
from .._support.warnings import each_once
from .._validation.containers import as_arrays
from .._validation.frames import opened
from .._validation.inputs import Inputs
from .._validation.missing import FEWEST_VALUES
from .._validation.names import Names
from .._validation.options import FitOptions, one_of, takes_fit_options, whole_number
from .._validation.reading import read_problem
from .._validation.settings import Settings
from .choice_rules import Rule, first_best, read_rule, warn_of_last
from .classes import as_indicators
from .cross_validation import validate
from .pooled_error import pooled_rmse
from .refits import Refitter, allowed_components, require_rows
from .splits import TEN_FOLDS, Rng, Splits, read_splits


@dataclass(frozen=True, eq=False, repr=False)
class IntervalSelection(Result):
    """The result of `select_intervals`.

    Its errors are optimistic, since the same folds chose the intervals. For an honest figure, use a
    test set, or `nested_cross_validate` with `select`.

    Attributes:
        selected: The numbers of the intervals that are kept, counted from 0. Going forwards, they
            are in the order of their choice.
        feature_mask: `(p,)`: true for their columns. Pass it to `fit` or `calibrate`.
        n_components: The number that the rule chose for those variables.
        rmse: `(steps,)`: the cross-validated error after each step.
        steps: The interval that each step added or dropped.
        interval_rmse: `(intervals,)`: the error of each interval alone.
        full_rmse: The error of all variables together, but for those with missing values in no
            interval.
        intervals: The `(start, stop)` variables of each interval.
    """

    selected: list[int]
    feature_mask: Array = field(repr=False)
    n_components: int
    rmse: Array
    steps: list[int] = field(repr=False)
    interval_rmse: Array = field(repr=False)
    full_rmse: float = field(repr=False)
    intervals: list[tuple[int, int]] = field(repr=False)
    _x_mean: HostArray = field(repr=False)
    _x_names: Names = field(repr=False)

    _ON_HOST = ("_x_mean",)


@takes_fit_options
def select_intervals(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    intervals: Any = 20,
    direction: Literal["forward", "backward"] = "forward",
    rule: Rule = "min",
    cv: Any = TEN_FOLDS,
    repeats: int = 1,
    groups: Any = None,
    rng: Rng = 0,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> IntervalSelection:
    """Choose the intervals of variables, such as bands of a spectrum, that predict best.

    Each step cross-validates all candidates as one batch, on the same splits, and takes the best.
    Going forwards, each step after the first must lower the error. Going backwards, no step may
    raise it. The error of one response is in its units. That of several is the root of their mean
    squared error, each over its variance if Y is scaled.

    It takes one data set, not a batch, and no `feature_mask`. The arguments that are not described
    here are those of `cross_validate`.

    Args:
        X: `(n, p)`.
        Y: `(n, m)` or `(n,)`, or class labels as in `cross_validate`.
        n_components: The most that a candidate may use.
        intervals: A number of nearly equal intervals, or `(start, stop)` pairs of column numbers,
            without the stop. A column that is in no interval may hold anything.
        direction: `"forward"` adds an interval at a time. `"backward"` starts from all of them,
            and drops one at a time.
        rule: How each candidate's number of components is chosen, as in
            `CrossValidation.best_n_components`.
    """
    if options.get("feature_mask") is not None:
        raise ValueError(
            "select_intervals makes its own masks. To leave variables out, pass intervals as "
            "(start, stop) pairs that avoid them."
        )
    mask, (Y, classes) = columns_to_read(X := opened(X), intervals), as_indicators(Y)
    inputs, settings = read_problem(X, Y, n_components, options | {"feature_mask": mask})
    inputs.require_one("select_intervals")
    splits = read_splits(cv, inputs, rng, repeats=repeats, groups=groups, strata=classes)
    return search_intervals(inputs, settings, splits, intervals, direction, rule, progress=progress)


def columns_to_read(X: Any, intervals: Any) -> Array | None:
    """A mask without the variables that have a bad value and are in no interval, if there are
    any."""
    if not _are_pairs(intervals):
        return None
    backend, (X,) = as_arrays({"X": X}, cast=False, masked_as_nan=True)
    if X.ndim != 2:
        return None
    is_used = _members(_read_intervals(intervals, X.shape[1]), X.shape[1]).any(axis=0)
    with backend.active():
        is_read = is_used | backend.to_host(backend.xp.all(backend.xp.isfinite(X), axis=0))
    return None if is_read.all() else is_read


def search_intervals(
    inputs: Inputs,
    settings: Settings,
    splits: Splits,
    intervals: Any,
    direction: Any,
    rule: Any,
    *,
    progress: bool = False,
) -> IntervalSelection:
    """On checked inputs."""
    is_forward = one_of(direction, "direction", ("forward", "backward")) == "forward"
    backend, width = inputs.backend, inputs.X.shape[-1]
    bounds = _read_intervals(intervals, width)
    members = _members(bounds, width)
    require_rows(splits, settings)

    with backend.active(), each_once(), progress_bar(progress, None, "Intervals") as advance:
        _require_weighted_rows(inputs)
        judge = _Judge(inputs, settings, splits, read_rule(rule), advance)
        full, alone = judge.errors(np.ones((1, width), bool)), judge.errors(members)
        start = (
            full
            if is_forward or members.any(axis=0).all()
            else judge.errors(members.max(axis=0)[None, :])
        )
        is_kept, steps = _search(judge, members, alone, start, is_forward=is_forward)
        count = steps[-1].n_components if steps else int(start.counts[0])
        most_columns = int((is_kept @ members).sum())
        possible = min(allowed_components(splits, inputs, settings.center), most_columns)
        warn_of_last(count, settings.n_components, possible, "n_components")
        if settings.check:
            judge.warn_of_dominant(is_kept @ members, count)
        added = [step.interval for step in steps]
        mean = standardise.observed(backend, inputs.X, inputs.weight_row()).mean
        return IntervalSelection(
            selected=added if is_forward else np.flatnonzero(is_kept).tolist(),
            feature_mask=backend.frozen(backend.from_host(is_kept @ members) > 0),
            n_components=count,
            rmse=backend.frozen(backend.from_host(np.array([step.rmse for step in steps]))),
            steps=list(added),
            interval_rmse=backend.frozen(backend.from_host(alone.rmse)),
            full_rmse=float(full.rmse[0]),
            intervals=bounds,
            _x_mean=backend.to_host(mean)[0],
            _x_names=inputs.labels.x_names,
        )


class _Tried(NamedTuple):
    """For each mask, the rule's number of components and its error."""

    counts: HostArray
    rmse: HostArray
    spread: float
    """The error of the mean, which sets the size of a tie."""


class _Judge(NamedTuple):
    inputs: Inputs
    settings: Settings
    splits: Splits
    rule: Rule
    advance: Callable[[int], None] | None

    def errors(self, masks: HostArray) -> _Tried:
        backend, refitter = self.inputs.backend, self._refitter(masks)
        result = validate(refitter, self.splits, keeps_rows=self.rule == "randomization")
        curves = backend.to_host(pooled_rmse(refitter, self.splits, result.mse))
        counts = backend.to_host(result._choice(self.rule))
        return _Tried(counts, curves[np.arange(len(masks)), counts], float(curves[0, 0]))

    def warn_of_dominant(self, mask: HostArray, count: int) -> None:
        result = validate(self._refitter(mask), self.splits, keeps_rows=True)
        result._warn_of_dominant(self.inputs.backend.full((), float(count)))

    def _refitter(self, masks: HostArray) -> Refitter:
        mask = self.inputs.backend.from_host(masks[..., None, :]) > 0
        mask = mask if self.inputs.mask is None else mask & self.inputs.mask
        inputs = self.inputs._replace(mask=mask, batch=masks.shape[:-1], y_is_1d=False)
        return Refitter(inputs, self.settings, self.advance)


class _Step(NamedTuple):
    interval: int
    n_components: int
    rmse: float


def _search(
    judge: _Judge, members: HostArray, alone: _Tried, start: _Tried, *, is_forward: bool
) -> tuple[HostArray, list[_Step]]:
    """Which intervals are kept in the end, and the steps that led there."""
    is_kept, steps = np.full(len(members), not is_forward), list[_Step]()
    backend = judge.inputs.backend
    while not is_kept.all() if is_forward else is_kept.sum() > 1:
        candidates = np.flatnonzero(is_kept != is_forward)
        sets = is_kept ^ (candidates[:, None] == np.arange(len(members)))
        tried = alone if is_forward and not steps else judge.errors(sets @ members)
        best = first_best(backend, -tried.rmse, alone.spread)
        if steps or not is_forward:  # A tie goes to the fewer variables.
            new, old = tried.rmse[best], steps[-1].rmse if steps else start.rmse[0]
            fewer, more = (old, new) if is_forward else (new, old)
            if first_best(backend, -np.array([fewer, more]), alone.spread) != is_forward:
                break
        is_kept = sets[best]
        steps.append(_Step(int(candidates[best]), int(tried.counts[best]), tried.rmse[best]))
    return is_kept, steps


def _require_weighted_rows(inputs: Inputs) -> None:
    """All candidates must be judged on the same samples, and a few samples favour one by chance."""
    backend, n_rows = inputs.backend, inputs.X.shape[-2]
    if inputs.junk is not None and inputs.weights is not None:
        left = int(backend.xp.sum(backend.integers(inputs.weights > 0)))
        if left < min(FEWEST_VALUES, n_rows / 2):
            raise ValueError(
                f"Only {left} of {n_rows} samples are left to compare the intervals on. Pass "
                'nan_policy="impute", or (start, stop) pairs that avoid the variables with most '
                "missing values."
            )


def _are_pairs(intervals: Any) -> bool:
    return isinstance(intervals, list | tuple) or getattr(intervals, "ndim", 0) > 0


def _members(bounds: list[tuple[int, int]], width: int) -> HostArray:
    """(intervals, p) booleans."""
    return np.array(
        [(start <= np.arange(width)) & (np.arange(width) < stop) for start, stop in bounds]
    )


def _read_intervals(intervals: Any, width: int) -> list[tuple[int, int]]:
    if not _are_pairs(intervals):
        count = whole_number(intervals, "intervals", 1, width, ", or (start, stop) pairs")
        return [(int(k[0]), int(k[-1]) + 1) for k in np.array_split(np.arange(width), count)]
    remedy = f"Pass pairs of column numbers with 0 <= start < stop <= {width}."
    try:
        pairs = to_host(intervals)
    except ValueError:
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs) or pairs.dtype.kind not in "iu":
        raise ValueError(f"intervals is no list of (start, stop) pairs of integers. {remedy}")
    for number, (start, stop) in enumerate(pairs.tolist()):
        if not 0 <= start < stop <= width:
            raise ValueError(f"Interval {number} is ({start}, {stop}). {remedy}")
    return [(start, stop) for start, stop in pairs.tolist()]
