"""`calibrate`: cross-validate, choose, refit, and learn limits from the held-out samples."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Unpack

import numpy as np

from .._array import Array, Backend, HostArray, backend_of, to_host
from .._array.arithmetic import ratio, root
from .._array.batches import (
    Index,
    by_chunks,
    chunks,
    covering,
    padded,
    replaced,
    spread,
    subset,
    take,
)
from .._fit.in_memory import blanked, fit_inputs
from .._model import Header, Model, State, parts_of, statistics
from .._model_selection.choice_rules import Rule, read_rule, warn_of_last
from .._model_selection.cross_validation import warn_of_unpredicted
from .._model_selection.refits import Refitter, require_rows
from .._model_selection.splits import TEN_FOLDS, Rng
from .._pls import standardise
from .._support.progress import progress_bar
from .._support.warnings import DataWarning, each_once, warn, warn_of_rank
from .._validation.component_counts import read_counts
from .._validation.inputs import Inputs
from .._validation.lazy import is_cut_by_models
from .._validation.options import FitOptions, read_settings, takes_fit_options, whole_number
from .._validation.reading import read_inputs
from .calibration import Calibration
from .choice_and_limits import choice_and_limits
from .cv_run import CalibrationCV
from .fold_plan import FoldPlan
from .held_out import HeldOutRows
from .limits import MOST_KEPT, after_zeros
from .preprocessing import Prepared
from .statistics import CalibrationStatistics, Procedure, checked_metadata
from .suspect_flags import Flag, Suspects, read_suspects, suspects_warning


@takes_fit_options
def calibrate(
    X: Any,
    Y: Any,
    max_components: int = 20,
    *,
    cv: Any = TEN_FOLDS,
    repeats: int = 1,
    rule: Rule = "one_se",
    n_components: Any = None,
    preprocess: Any = None,
    groups: Any = None,
    suspects: Suspects = "auto",
    rng: Rng = 0,
    metadata: Any = None,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Calibration:
    """Choose the number of components by cross-validation, refit, and learn limits for new rows.

    Each model of a batch gets its own number. The arguments that are not described here are those
    of `fit`. The choices are read on the host even with `check=False`.

    Args:
        X: `(..., n, p)`.
        Y: `(..., n, m)`, or `(..., n)` for one response. To calibrate each response on its own,
            pass `Y.T` if X and Y are pandas frames with one index, or else
            `np.asarray(Y).T[:, :, None]`.
        max_components: The most to try. It is lowered to what the variables and folds allow, and to
            the length of a `keep_x` that has a count for each component.
        cv: A number of shuffled folds, `"loo"`, or anything else that `cross_validate` takes.
        repeats: How many times to draw the shuffled folds.
        rule: How to choose, as in `CrossValidation.best_n_components`. The default takes the
            fewest components whose error is within one standard error of the lowest.
        n_components: Your own number, or one for each model, in place of the rule's. The curve
            still runs to `max_components`.
        preprocess: A scikit-learn transformer or pipeline for X. A clone of it is fitted in each
            fold, so that the errors are honest, and one on all rows, for new ones. It is used as
            in a `Pipeline`, and steps that take a `sample_weight` get it. It needs one data set,
            on NumPy. A `feature_mask` is for the variables that it gives.
        groups: One label per row, such as the sample that a replicate belongs to. A group is held
            out whole.
        suspects: What becomes of the samples whose held-out T², Q or error is far beyond the
            others'. They never choose the number of components. `"auto"` drops the worst of them
            if they make RMSECV over 5 times as large, and the result is then the calibration of the
            other samples. Those that stay are in the model and in all its figures. `"keep"` drops
            none, and `"drop"` all.
        rng: The seed of shuffled folds, which are drawn among the rows that have weight.
        metadata: Notes to save with the calibration, such as how X was preprocessed: anything
            that JSON can hold.
        progress: Whether to show a progress bar. Needs the `progress` extra.

    Warns:
        DataWarning: For suspect samples, and if the choice is `max_components` where the data
            would allow more.
    """
    if is_cut_by_models(X, Y):
        from .._many_models.on_dask import by_models  # It joins results of every kind.

        arguments = {"cv": cv, "repeats": repeats, "rng": rng, "groups": groups, **options}
        arguments |= {"max_components": max_components, "n_components": n_components, "rule": rule}
        arguments |= {"preprocess": preprocess, "suspects": suspects, "metadata": metadata}
        joined: Calibration = by_models(calibrate, X, Y, arguments)
        return joined
    metadata, rule, suspects = checked_metadata(metadata), read_rule(rule), read_suspects(suspects)
    most = whole_number(max_components, "max_components", 1, math.inf)
    prepared = None if preprocess is None else Prepared(preprocess, X, Y, options)
    inputs = read_inputs(X, Y, options, allows_empty=True) if prepared is None else prepared.inputs
    settings = read_settings(1, tuple(inputs.X.shape), options)
    fold_plan = FoldPlan.of(cv, inputs, rng, repeats, groups)
    assert fold_plan.splits is not None
    require_rows(fold_plan.splits, settings, "max_components")
    fits = math.prod(inputs.batch) * len(fold_plan.splits.tests)
    with (
        inputs.backend.active(),
        each_once(),
        progress_bar(progress, fits, "Calibration") as advance,
    ):
        validator = CalibrationCV(
            Refitter(inputs.aligned(), settings, advance), fold_plan, present_rows(inputs), prepared
        )
        possible = int(most_possible(validator).max())
        settings = settings._replace(n_components=min(most, possible))
        if n_components is not None:
            reason = (
                ", or raise max_components"
                if most < possible
                else ", as the variables, folds and keep_x allow"
            )
            counts = read_counts(n_components, inputs.batch, settings.n_components, reason)
            inputs = inputs._replace(counts=counts)
        validator = validator._replace(refitter=Refitter(inputs.aligned(), settings, advance))
        calibration, counts = calibrated(validator, rule, suspects)
        warn_of_unpredicted(inputs, settings, calibration._stats.rmse)
    calibration.metadata = metadata
    if calibration._procedure.suspects:
        warn(suspects_warning(*calibration._procedure.kept_and_dropped(inputs.batch)), DataWarning)
    if n_components is None:
        warn_of_last(counts, settings.n_components, possible, "max_components")
    elif not inputs.has_missing:
        warn_of_rank(
            to_host(calibration.model.n_effective),
            inputs._replace(counts=counts).asked_components(0),
        )
    return calibration


def present_rows(inputs: Inputs) -> HostArray:
    """(..., n): whether each sample has weight."""
    if inputs.weights is None:
        return np.ones((1,) * len(inputs.batch) + (inputs.n_rows(),), bool)
    return np.asarray(padded(np, inputs.backend.to_host(inputs.weights) > 0, len(inputs.batch) + 1))


def most_possible(validator: CalibrationCV) -> HostArray:
    """(...): the most components that each model's columns and folds allow, or 1."""
    refitter, fewest = validator.refitter, validator.fold_plan.fewest(validator.is_present)
    return np.asarray(
        np.clip(fewest - refitter.settings.center, 1, refitter.inputs.most_components())
    )


def calibrated(
    validator: CalibrationCV, rule: Rule, suspects: Suspects
) -> tuple[Calibration, HostArray]:
    """With each model's number of components."""
    inputs, backend = validator.refitter.inputs, validator.refitter.inputs.backend
    if inputs.is_empty is not None:  # Parts of the batch could not tell which they are.
        refitter = validator.refitter._replace(inputs=inputs._replace(is_empty=None))
        validator = validator._replace(refitter=refitter)
    state, header, arrays, counts, prepared = _without_faults(validator, rule, suspects)
    if inputs.is_empty is not None:
        zeros = dict.fromkeys(("chosen", "flags", "suspect_share", "levels", "values"), 0.0)
        blanks = {k: inputs.blanked(a, zeros.get(k, math.nan)) for k, a in arrays.items()}
        arrays = blanks | {name: arrays[name] for name in ("tried", "folds")}
        state, counts = blanked(inputs, state), _Counts.of(backend, arrays)
    xp, flags = backend.xp, arrays["flags"]
    model = Model(backend, state.first(backend, int(counts.chosen.max(initial=0))), header)
    stats = CalibrationStatistics(
        *[spread(xp, arrays[name], inputs.batch) for name in CalibrationStatistics._fields]
    )
    held_out = HeldOutRows(
        **{name: inputs.as_result(arrays[name]) for name in ("prediction", "residual")},
        **{name: backend.frozen(arrays[name]) for name in ("t2", "q")},
        is_suspect=backend.frozen(flags > 0),
        is_dropped=backend.frozen(flags >= int(Flag.DROPPED)),
        _index=inputs.labels.sample_index,
        _y_names=inputs.labels.y_names,
        _batch_names=inputs.labels.batch_names,
    )
    how, folds = rule if inputs.counts is None else "given", int(counts.folds.max())
    procedure = Procedure(
        how, folds, validator.fold_plan.repeats, batch_names=inputs.labels.batch_names or ()
    )
    if counts.most_flags.any():
        procedure = procedure.with_suspects(
            backend.to_host(flags).astype(np.int8), inputs.labels.sample_index
        )
    stats, steps = stats.up_to(int(counts.tried.max())), prepared.whole if prepared else None
    return Calibration(model, stats, procedure, None, held_out, steps), counts.chosen


class _Counts(NamedTuple):
    """The (...) integers that the host needs, which one read brings."""

    chosen: HostArray
    tried: HostArray
    folds: HostArray
    most_flags: HostArray

    @staticmethod
    def of(backend: Backend, arrays: dict[str, Array]) -> _Counts:
        flags = backend.xp.max(arrays["flags"], axis=-1, keepdims=True)[..., None]
        together = backend.xp.concat([*(arrays[k] for k in _Counts._fields[:3]), flags], axis=-1)
        values = backend.to_host(together)[..., 0, :].astype(int)
        return _Counts(*[values[..., k] for k in range(4)])


class _Fitted(NamedTuple):
    state: State
    """With zeros after each model's own components, up to the most that were tried."""
    header: Header
    arrays: dict[str, Array]
    """The fields of `CalibrationStatistics` and `HeldOutRows`, and each sample's `flags`."""
    counts: _Counts
    prepared: Prepared | None


def _without_faults(validator: CalibrationCV, rule: Rule, suspects: Suspects) -> _Fitted:
    """The models that have samples to drop are calibrated again, on their other samples."""
    backend, first = validator.refitter.inputs.backend, _of_all_samples(validator, rule, suspects)
    if not (is_due := np.asarray(first.counts.most_flags >= Flag.DROPPED)).any():
        return first
    grid = covering(is_due)
    is_dropped = backend.to_host(first.arrays["flags"]) >= Flag.DROPPED
    others = validator.subset(grid).dropping(subset(backend_of(is_dropped), is_dropped, grid))
    second = _without_faults(others, rule, "auto" if suspects == "auto" else "keep")

    def merged(old: Array, new: Array) -> Array:
        return new if is_due.all() else replaced(backend, old, new, is_due, grid)

    arrays = {name: merged(old, second.arrays[name]) for name, old in first.arrays.items()}
    was_dropped = first.arrays["flags"] >= int(Flag.DROPPED)
    for name in ("flags", "t2", "q", "prediction", "residual"):  # These show why a sample left.
        where = was_dropped if arrays[name].ndim == was_dropped.ndim else was_dropped[..., None]
        arrays[name] = backend.xp.where(where, first.arrays[name], arrays[name])
    state = second.state
    if not is_due.all():
        state = State(*map(merged, first.state.arrays(), state.arrays()))
    return _Fitted(state, second.header, arrays, _Counts.of(backend, arrays), second.prepared)


def _of_all_samples(validator: CalibrationCV, rule: Rule, suspects: Suspects) -> _Fitted:
    inputs, settings = validator.refitter.inputs, validator.refitter.settings
    backend, xp = inputs.backend, inputs.backend.xp
    largest = fit_inputs(inputs._replace(counts=None), settings, warns_of_rank=False)
    curves, validated = (
        _fitted_curves(inputs, largest),
        _by_chunks(validator, rule, suspects, largest),
    )
    counts, (state, header) = _Counts.of(backend, validated), parts_of(largest)[:2]
    if inputs.has_missing:  # The fill depends on the number of components.
        smaller = settings._replace(n_components=int(counts.chosen.max(initial=1)))
        model = fit_inputs(inputs._replace(counts=counts.chosen), smaller)
        is_chosen = backend.positions(settings.n_components + 1)[:, None] == validated["chosen"]
        for name, own in _fitted_errors(inputs, model, _fitted_mse(inputs, model)).items():
            curves[name] = xp.where(is_chosen, own, curves[name])
        state = parts_of(model).state.lengthened(backend, settings.n_components)
    else:
        state = state.first_of_each(backend, validated["chosen"])
    return _Fitted(state, header, validated | curves, counts, validator.prepared)


def _by_chunks(
    validator: CalibrationCV, rule: Rule, suspects: Suspects, largest: Model
) -> dict[str, Array]:
    """`choice_and_limits`, for a chunk of the batch at a time."""
    inputs, backend = validator.refitter.inputs, validator.refitter.inputs.backend
    splits, count = validator.fold_plan.splits, largest.n_components
    q_rounding = statistics.q_rounding(backend, parts_of(largest).state)
    repeats = validator.fold_plan.repeats
    times = np.full(inputs.n_rows(), repeats) if splits is None else splits.times_held_out()
    per_model = int(times.sum()) * (count + 1) * 12
    # Preprocessing runs on the host, so only the refits of each fold go to a device.
    device = inputs.device if validator.prepared is None else None
    if device is None:  # Each chunk repeats the work that its models share, so it may be X's size.
        room = max(backend.capacity(), math.prod(inputs.X.shape[-2:]))
        cuts = chunks(inputs.batch, range(len(inputs.batch)), room // per_model)
    else:
        cuts = inputs.device_parts(per_model)
    # If all samples count alike, so do the levels of all models, which are as large as Y.
    is_even = inputs.weights is None and not inputs.has_missing and np.ptp(times) == 0
    shared: dict[str, Array] = {}

    def of_chunk(index: Index) -> list[Array]:
        part, rounding = validator.chunk(index), take(q_rounding, index)
        if device is None:
            validated = choice_and_limits(part, rule, suspects, rounding)
        else:
            with device.backend.active():
                validated = choice_and_limits(
                    part.on_device(), rule, suspects, device.upload(rounding)
                )
                validated = {name: device.download(array) for name, array in validated.items()}
        shared.update(dict.fromkeys(validated))
        for name in ("values", "levels"):  # A chunk may lack some samples.
            validated[name] = after_zeros(
                backend, validated[name], min(int(times.sum()), MOST_KEPT)
            )
        if is_even:
            shared["levels"] = take(validated["levels"], (slice(0, 1),) * len(inputs.batch))
            validated["levels"] = validated["levels"][..., :0]
        return list(validated.values())

    arrays = by_chunks(backend, of_chunk, inputs.batch, cuts)
    return {k: a if shared[k] is None else shared[k] for k, a in zip(shared, arrays, strict=True)}


def _fitted_curves(inputs: Inputs, largest: Model) -> dict[str, Array]:
    """RMSEC, R², and the explained fractions of X and Y, for each number of components."""
    backend, xp, state = inputs.backend, inputs.backend.xp, parts_of(largest).state
    counts = backend.positions(largest.n_components + 1)
    is_used = backend.cast(counts[:, None] > counts[:-1])
    if inputs.has_missing:
        each = [_fitted_mse(inputs, largest.truncate(k)) for k in range(largest.n_components + 1)]
        mse = xp.concat(each, axis=-2)
    else:  # The scores are orthonormal, so a component that is left out adds its squared loading.
        steps = (state.y_loadings * state.y_scale) ** 2 / state.row_count
        mse = _fitted_mse(inputs, largest) + (1 - is_used) @ steps
    return _fitted_errors(inputs, largest, mse) | {
        "x_explained": is_used @ state.x_explained,
        "y_explained": is_used @ statistics.y_explained(backend, state),
    }


def _fitted_mse(inputs: Inputs, model: Model) -> Array:
    """(..., 1, m), from the residuals: as a difference of sums of squares, it would cancel."""
    parts, weights = parts_of(model), inputs.weight_row()
    parts = (
        parts
        if inputs.has_missing or inputs.backend.on_host
        else parts._replace(header=parts.header._replace(check=False))
    )
    errors = parts.project(inputs.X, parts.coef) - (inputs.Y - parts.state.y_mean)
    if weights is not None:
        errors = inputs.backend.xp.where(weights.mT > 0, errors, 0.0)
    if inputs.has_missing:
        return standardise.observed(inputs.backend, errors * errors, weights).mean
    return standardise.sum_squares(inputs.backend, errors, weights) / parts.state.row_count


def _fitted_errors(inputs: Inputs, model: Model, mse: Array) -> dict[str, Array]:
    xp, (state, header) = inputs.backend.xp, parts_of(model)[:2]
    variance = (state.y_norms * state.y_scale) ** 2 / state.row_count
    if inputs.has_missing or not header.center:
        variance = standardise.observed(inputs.backend, inputs.Y, inputs.weight_row()).variance
    return {"fitted_rmse": root(xp, mse), "fitted_r2": ratio(xp, variance - mse, variance)}
