"""`nested_cross_validate`."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from .._array import Array, HostArray, backend_of, is_array
from .._array.arithmetic import ratio
from .._support.progress import progress_bar
from .._support.warnings import each_once
from .._validation.containers import incomplete_rows
from .._validation.frames import Table, opened, row_index
from .._validation.options import FitOptions, read_settings, takes_fit_options, whole_number
from .._validation.reading import read_inputs
from .._validation.settings import Settings
from .choice_rules import Rule, read_rule
from .class_scores import CLASS_SCORES, Classified
from .classes import as_indicators
from .cross_validation import mean_error, response_variance, warn_of_unpredicted
from .error_table import HeldOutValues
from .far_values import warn_of_dominant
from .nested_inner import choices, in_groups, outer_folds, read_inner_cv
from .nested_outer import predictions, with_selected
from .nested_procedure import Given, count_in, predictor_in
from .nested_result import NestedCrossValidation
from .refits import Refitter, allowed_components
from .select_sparse import SparseSelection
from .splits import FIVE_FOLDS, TEN_FOLDS, Rng, Splits, generator, read_splits

TITLE = "Nested cross-validation"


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
    procedure: Callable[..., Any] | None = None,
    groups: Any = None,
    rng: Rng = 0,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> NestedCrossValidation:
    """The error of the whole procedure: select variables, choose the components, fit and predict.

    Each outer fold does all that on its training samples alone, so no held-out sample has had a
    say. With repeats, this is repeated double cross-validation (Filzmoser, Liebmann and Varmuza
    2009).

    The arguments that are not described here are those of `cross_validate`. The choices are read
    on the host even with `check=False`.

    Args:
        max_components: The most to try. It is lowered to what the variables and inner folds allow.
        cv: The outer folds.
        inner_cv: The folds within each outer fold's training samples: a number, `"loo"`, one label
            for each sample of X, or a scikit-learn splitter.
        repeats: How many times to draw the outer folds.
        rule: How each outer fold chooses, as in `CrossValidation.best_n_components`.
        select: A function `select(X, Y)` of an outer fold's training samples, which returns a
            `feature_mask`. It does not get samples of weight 0. A frame keeps its index. If it
            returns what `select_sparse` does, that sparse model is judged.
        procedure: A function `procedure(X, Y)` of an outer fold's training samples, in place of the
            whole built-in one. It returns anything with `predict`, or with a `model` that has: a
            calibration, a pipeline or a classifier. If `groups` or `sample_weight` are given, it
            gets those of its samples by keyword. It takes one data set.
        groups: One label per sample. A group is held out whole, in outer and inner folds.
    """
    rule, most = read_rule(rule), whole_number(max_components, "max_components", 1, math.inf)
    if select is not None and not callable(select):
        raise TypeError(
            "select is no function. Pass one that takes X and Y and returns a mask. A fixed mask "
            "goes in as feature_mask, but its error is honest only if other samples chose it."
        )
    X, Y, random = opened(X), opened(Y), generator(rng)
    if procedure is not None:
        own = {"max_components": most != 20, "inner_cv": inner_cv is not TEN_FOLDS}
        own |= {"rule": rule != "one_se", "select": select is not None}
        return _of_procedure(
            procedure, (X, Y), own, (cv, repeats, groups, random), options, progress
        )
    responses, classes = as_indicators(Y)
    inputs = read_inputs(X, responses, options)
    settings = read_settings(1, tuple(inputs.X.shape), options)._replace(n_components=most)
    outer = read_splits(cv, inputs, random, repeats=repeats, groups=groups, strata=classes)
    backend, inner_cv = inputs.backend, read_inner_cv(inner_cv, outer.n_rows)
    given = Given(inputs, X, Y, {}, None if classes is None else list(responses.columns))
    fits = math.prod(inputs.batch) * len(outer.tests)
    bar = progress_bar(
        progress, fits * (inner_cv + 1) if isinstance(inner_cv, int) else None, TITLE
    )

    with backend.active(), each_once(), bar as advance:
        if (
            settings.check and not inputs.has_missing
        ):  # Later, a sample would have its fold's number.
            inputs.require_finite()
        folds = outer_folds(inputs, outer, inner_cv, random, classes)
        # Selected variables differ between folds, and the randomisation test needs its own rows.
        alone = select is not None or rule == "randomization"
        chooser: str = rule
        chosen, pieces, limit = np.zeros((*inputs.batch, len(outer.tests)), int), [], None
        for refitter, group in in_groups(Refitter(inputs, settings, advance), folds, alone=alone):
            numbers = [fold.number for fold in group]
            returned = None if select is None else given.call(select, group[0].rows)
            if isinstance(returned, SparseSelection):
                pieces.append(given.predictions(returned, outer.tests[numbers[0]])[0])
                chosen[..., numbers], chooser = count_in(returned), "select_sparse"
                continue
            if select is not None:
                refitter = refitter._replace(inputs=with_selected(inputs, returned))
            chosen[..., numbers] = backend.to_host(choices(refitter, group, rule))
            pieces += predictions(refitter, outer.some(numbers), chosen[..., numbers])
            if most < allowed_components(group[0].inner, inputs, settings.center):
                limit = most
        values, counts = (
            HeldOutValues.joined(inputs, pieces),
            chosen.reshape(*inputs.batch, int(repeats), -1),
        )
        how = {"_rule": chooser, "_limit": limit, "_selects": select is not None}
        return _result(given, settings, outer, values, values.predicted, counts, how)


def _of_procedure(
    procedure: Any,
    data: tuple[Any, Any],
    is_passed: dict[str, bool],
    splitting: tuple[Any, Any, Any, np.random.Generator],
    options: Mapping[str, Any],
    progress: bool,
    *,
    are_labels: bool = False,
) -> NestedCrossValidation:
    if not callable(procedure):
        raise TypeError(
            "procedure is no function. For an estimator, pass "
            "lambda X, Y: clone(estimator).fit(X, Y)."
        )
    ours = {"sample_weight": options.get("sample_weight")}
    is_passed = is_passed | {name: name not in (*ours, "nan_policy") for name in options}
    if unused := [name for name, flag in is_passed.items() if flag]:
        raise ValueError(
            f"{unused[0]} has no effect beside procedure. Use it inside that function."
        )
    (X, Y), (cv, repeats, groups, random) = data, splitting
    start, (responses, classes) = copy.deepcopy(random), as_indicators(Y, are_labels=are_labels)
    # X is the procedure's to read. It may hold text, or missing values that the procedure fills.
    stand_in = _stand_in(X, keeps_missing=options.get("nan_policy") == "omit")
    inputs = read_inputs(stand_in, responses, options).with_labels(given_x=X)
    inputs.require_one("nested_cross_validate with a procedure")
    outer = read_splits(cv, inputs, random, repeats=repeats, groups=groups, strata=classes)
    keywords = {
        name: value for name, value in (ours | {"groups": groups}).items() if value is not None
    }
    given = Given(inputs, X, Y, keywords, None if classes is None else list(responses.columns))
    pieces, counts, backend = [], [], inputs.backend
    with backend.active():
        if not inputs.has_missing:
            inputs.require_finite()
    with each_once(), progress_bar(progress, len(outer.tests), TITLE) as advance:
        for number, tests in enumerate(outer.tests):
            returned = given.call(procedure, outer.training_rows(number))
            if classes is None and hasattr(
                predictor_in(returned), "classes_"
            ):  # Y's numbers are labels.
                splitting = (cv, repeats, groups, start)
                return _of_procedure(
                    procedure, data, {}, splitting, options, progress, are_labels=True
                )
            with backend.active():
                pieces.append(given.predictions(returned, tests))
            counts.append(count_in(returned))
            if advance is not None:
                advance(1)
    with backend.active():
        values = HeldOutValues.joined(inputs, [part[0] for part in pieces])
        decided = backend.xp.concat([part[1] for part in pieces], axis=-2)
        how = {"_rule": "procedure", "_limit": None, "_selects": False}
        settings = read_settings(1, (2, 1), {})
        return _result(
            given, settings, outer, values, decided, np.reshape(counts, (int(repeats), -1)), how
        )


def _stand_in(X: Any, *, keeps_missing: bool) -> Any:
    """One variable with X's samples, library and precision: zeros, or NaN for a sample with a
    missing value."""
    if is_array(X) and not isinstance(X, np.ndarray):
        with (backend := backend_of(X)).active():
            missing = backend.xp.any(backend.xp.isnan(backend.cast(X)), axis=-1, keepdims=True)
            return backend.xp.where(
                missing, math.nan if keeps_missing else 0.0, backend.cast(missing)
            )
    values = X.values if isinstance(X, Table) else np.asanyarray(X)
    missing = incomplete_rows(values)[..., None] & keeps_missing
    return Table(np.where(missing, np.nan, 0.0), None, row_index(X))


def _result(
    given: Given,
    settings: Settings,
    outer: Splits,
    values: HeldOutValues,
    decided: Array,
    counts: HostArray,
    how: dict[str, Any],
) -> NestedCrossValidation:
    """`decided` is shaped like the predictions, and says each sample's class."""
    inputs, backend, xp = given.inputs, given.inputs.backend, given.inputs.backend.xp
    variance, pooling = response_variance(inputs, settings, outer)
    errors, weights = (part[..., 0, :, :] for part in values.errors(inputs))
    squares, total = weights * errors * errors, backend.column_sums(weights)
    mse, bias = (mean_error(xp, backend.column_sums(a), total) for a in (squares, weights * errors))
    warn_of_unpredicted(inputs, settings, mse)
    times = outer.times_held_out() * np.isin(np.arange(outer.n_rows), values.rows)
    predicted = values.by_row(inputs, values.predicted[..., 0, :, :].mT).mT
    predicted = predicted / backend.from_host(np.where(times > 0, times, np.nan)[:, None])
    if inputs.junk is not None:
        predicted = xp.where(inputs.junk.mT, math.nan, predicted)
    if given.classes is not None:
        for name in CLASS_SCORES:
            evidence = values if name == "roc_auc" else values._replace(predicted=decided)
            how[name] = backend.frozen(Classified.held_out(inputs, evidence).score(name)[..., 0])
    by_row = values.by_row(inputs, backend.row_products(squares, pooling).mT)
    groups = None if outer.groups is None else outer.groups.tolist()
    return NestedCrossValidation(
        rmse=inputs.as_result(xp.sqrt(mse)[..., 0, :]),
        q2=inputs.as_result(ratio(xp, variance - mse, variance)[..., 0, :]),
        bias=inputs.as_result(bias[..., 0, :]),
        predictions=inputs.as_result(predicted),
        n_components=backend.frozen(backend.indices(counts)),
        _y_names=inputs.labels.y_names,
        _batch_names=inputs.labels.batch_names,
        _suspects=warn_of_dominant(backend, by_row, groups, inputs.labels.sample_index)
        if given.classes is None
        else "",
        **how,
    )
