"""`nested_cross_validate`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from .._arrays.arithmetic import ratio
from .._backends import Array
from .._calibration.held_out import suspects_in_words
from .._calibration.suspects import ERROR_BOUND, excess
from .._core.settings import PROMISE
from .._inputs.data import Inputs
from .._inputs.options import FitOptions, read_settings, takes_fit_options, whole_number
from .._inputs.reading import read_inputs
from .._resampling.classes import as_indicators
from .._resampling.cross_validation import mean_error, response_variance, warn_of_unpredicted
from .._resampling.refits import Refitter, allowed_components, progress_bar
from .._resampling.selection import Rule, read_rule
from .._resampling.splits import FIVE_FOLDS, TEN_FOLDS, Rng, Splits, generator, read_splits
from .inner import choices, in_groups, outer_folds, read_inner_cv
from .outer import sums_by_row, with_selected
from .result import NestedCrossValidation


@takes_fit_options
def nested_cross_validate(
    X: Any,
    Y: Any,
    max_components: int = 20,
    *,
    cv: Any = FIVE_FOLDS,
    inner_cv: Any = TEN_FOLDS,
    repeats: int = 1,
    rule: Rule = "one_se",
    select: Callable[[Any, Any], Any] | None = None,
    groups: Any = None,
    rng: Rng = 0,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> NestedCrossValidation:
    """The error of the whole procedure: select columns, choose the components, fit and predict.

    Each outer fold does all that on its training rows alone, so no held-out row has had a say. With
    repeats, this is repeated double cross-validation (Filzmoser, Liebmann and Varmuza 2009).

    The arguments that are not described here are those of `cross_validate`. The choices are read
    on the host even with `check=False`.

    Args:
        max_components: The most to try. It is lowered to what the columns and inner folds allow.
        cv: The outer folds.
        inner_cv: The folds within each outer fold's training rows: a number, `"loo"`, one label for
            each row of X, or a scikit-learn splitter.
        repeats: How many times to draw the outer folds.
        rule: How each outer fold chooses, as in `CrossValidation.best_n_components`.
        select: A function `select(X, Y)` of an outer fold's training rows, which returns a
            `feature_mask`. It does not get rows of weight 0. A pandas frame keeps its index.
        groups: One label per row. A group is held out whole, in outer and inner folds.
    """
    rule, most = read_rule(rule), whole_number(max_components, "max_components", 1, math.inf)
    if select is not None and not callable(select):
        raise TypeError(
            "select is no function. Pass one that takes X and Y and returns a mask. A fixed mask "
            "goes in as feature_mask, but its error is honest only if other rows chose it."
        )
    responses, classes = as_indicators(Y)
    inputs, random = read_inputs(X, responses, options), generator(rng)
    settings = read_settings(1, tuple(inputs.X.shape), options)._replace(n_components=most)
    outer = read_splits(cv, inputs, random, repeats=repeats, groups=groups, strata=classes)
    backend, inner_cv = inputs.backend, read_inner_cv(inner_cv, outer.n_rows)
    fits = (
        math.prod(inputs.batch) * len(outer.tests) * (inner_cv + 1)
        if isinstance(inner_cv, int)
        else None
    )

    with backend.active(), progress_bar(progress, fits, "Nested cross-validation") as advance:
        if settings.check and not inputs.has_gaps:  # Later, a row would have its fold's number.
            inputs.require_finite()
        folds = outer_folds(inputs, outer, inner_cv, random, classes)
        # Selected columns differ between folds, and the randomisation test needs its own rows.
        alone = select is not None or rule == "randomization"
        chosen, sums, limit = np.zeros((*inputs.batch, len(outer.tests)), int), 0.0, None
        for refitter, group in in_groups(Refitter(inputs, settings, advance), folds, alone=alone):
            if select is not None:
                own = with_selected(
                    inputs, select, (X, Y), group[0].rows, has_labels=classes is not None
                )
                refitter = refitter._replace(inputs=own)
            numbers = [fold.number for fold in group]
            chosen[..., numbers] = backend.to_host(choices(refitter, group, rule))
            sums = sums + sums_by_row(refitter, outer.some(numbers), chosen[..., numbers])
            if most < allowed_components(group[0].inner, inputs, settings.center):
                limit = most
        variance, _ = response_variance(inputs, settings, outer)
        figures = _figures(Refitter(inputs, settings), outer, sums, variance)
        counts = backend.indices(chosen.reshape(*inputs.batch, int(repeats), -1))
        return NestedCrossValidation(
            *figures,
            n_components=backend.frozen(counts),
            _y_names=inputs.y_names,
            _rule=rule,
            _limit=limit,
            _selects=select is not None,
            _batch_names=inputs.batch_names,
            _suspects=_suspects(inputs, sums, variance),
        )


def _figures(
    refitter: Refitter, outer: Splits, sums: Array, variance: Array
) -> tuple[Array, Array, Array, Array]:
    """The RMSE, Q², bias and predictions, from `sums_by_row`."""
    inputs, backend, xp = refitter.inputs, refitter.inputs.backend, refitter.inputs.backend.xp
    weight, errors, squares = (xp.sum(sums[..., k, :], axis=-2, keepdims=True) for k in (1, 2, 3))
    mse = mean_error(xp, squares, weight)
    warn_of_unpredicted(inputs, refitter.settings, mse)
    times = outer.times_on(backend).mT
    predictions = sums[..., 0, :] / xp.where(times > 0, times, math.nan)
    if inputs.junk is not None:
        predictions = xp.where(inputs.junk.mT, math.nan, predictions)
    rmse, q2, bias = (
        inputs.as_result(figure[..., 0, :])
        for figure in (
            xp.sqrt(mse),
            ratio(xp, variance - mse, variance),
            mean_error(xp, errors, weight),
        )
    )
    return rmse, q2, bias, inputs.as_result(predictions)


def _suspects(inputs: Inputs, sums: Array, variance: Array) -> str:
    """The rows whose error would be suspect in `calibrate`."""
    backend, xp, weights = inputs.backend, inputs.backend.xp, sums[..., 1, :].mT
    rounding = variance.mT * (ERROR_BOUND * PROMISE[backend.itemsize] ** 2)
    found = excess(
        backend, ratio(xp, sums[..., 3, :].mT, weights), weights > 0, ERROR_BOUND, rounding
    )
    return suspects_in_words(xp.any(found > 1, axis=-2), inputs.index)
