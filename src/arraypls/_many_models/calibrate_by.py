"""`calibrate_by`: a calibration for each key."""

from __future__ import annotations

import copy
import math
from typing import Any, Unpack

import numpy as np

from .._array import HostArray, to_host
from .._calibration.calibrate import calibrated
from .._calibration.calibration import Calibration
from .._calibration.cv_run import CalibrationCV
from .._calibration.fold_plan import FoldPlan
from .._calibration.held_out import HeldOutRows
from .._calibration.statistics import Procedure, checked_metadata
from .._calibration.suspect_flags import Flag, Suspects, read_suspects, suspects_warning
from .._fit.in_memory import header_of
from .._model import Model, parts_of
from .._model_selection.choice_rules import Rule, read_rule, warn_of_last
from .._model_selection.far_values import row_names
from .._model_selection.groups import read_groups
from .._model_selection.refits import Refitter
from .._model_selection.splits import Rng, generator, is_count, is_splitter, read_splits
from .._support.summaries import counted
from .._support.warnings import DataWarning, each_once, warn
from .._validation.keys import in_words
from .._validation.lazy import is_lazy
from .._validation.options import FitOptions, takes_fit_options, whole_number
from .buckets import Bucket, RowOrder
from .keyed_models import KeyedModels
from .long_table import LongTable, read_counts_by_key


@takes_fit_options
def calibrate_by(
    X: Any,
    Y: Any,
    max_components: int = 20,
    *,
    by: Any,
    cv: Any = 10,
    repeats: int = 1,
    rule: Rule = "one_se",
    n_components: Any = None,
    groups: Any = None,
    suspects: Suspects = "auto",
    rng: Rng = 0,
    metadata: Any = None,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> KeyedModels:
    """Calibrate the samples of each key, so that each has its own number of components and limits.

    Each key gets what `calibrate` gives for its samples alone, with the same `rng`. The arguments
    that are not described here are those of `calibrate`.

    Args:
        X: `(n, p)`: the samples of all keys, in any order.
        Y: `(n, m)`, or `(n,)` for one response.
        by: A key for each sample, as in `fit_by`.
        cv: A number of shuffled folds, `"loo"`, or one label per sample. A key with few samples
            gets fewer folds.
        n_components: Your own number in place of the rule's, or a dict with one for each key. A key
            with few samples gets as many as they allow.

    Warns:
        DataWarning: If some keys cannot be calibrated (see `skipped`), for suspect samples (see
            `held_out`), and if a choice is `max_components` where the data would allow more.
    """
    if is_lazy(X):
        from .on_dask import by_keys  # It calls this function on each partition.

        arguments = {"by": by, "cv": cv, "repeats": repeats, "rng": rng, "groups": groups}
        arguments |= {"max_components": max_components, "n_components": n_components, "rule": rule}
        return by_keys(
            calibrate_by, X, Y, {**arguments, "suspects": suspects, "metadata": metadata, **options}
        )
    rule, most = read_rule(rule), whole_number(max_components, "max_components", 1, math.inf)
    suspects, metadata = read_suspects(suspects), checked_metadata(metadata)
    table = LongTable.read(X, Y, by, options, "calibrate_by")
    inputs, settings, backend = table.inputs, table.settings, table.backend
    fold_plan = _read_fold_plan(table, cv, repeats, groups, rng)
    possible, chosen = np.zeros((2, len(table.sizes)), int)

    def fold_plan_of(bucket: Bucket) -> FoldPlan:
        return fold_plan.mapped(lambda labels: labels[bucket.rows])

    def calibration_of(bucket: Bucket) -> Calibration:
        smaller = settings._replace(n_components=min(most, int(possible[bucket.keys].max())))
        counts = None if asked is None else np.minimum(asked, possible)[bucket.keys]
        refitter = Refitter(bucket.inputs(inputs)._replace(counts=counts).aligned(), smaller)
        calibration, counts = calibrated(
            CalibrationCV(refitter, fold_plan_of(bucket), bucket.real, None), rule, suspects
        )
        chosen[bucket.keys] = counts
        return calibration

    per_key = 3 * min(most, inputs.X.shape[-1]) * inputs.X.shape[-1]
    batches = table.buckets(per_key)
    for bucket in batches:
        allowed = fold_plan_of(bucket).fewest(bucket.real) - settings.center
        possible[bucket.keys] = np.minimum(allowed, inputs.most_components())
    need = f"cross-validation needs 2 folds that each leave {1 + settings.center} to train on"
    table.skip(np.flatnonzero(possible < 1), need)
    asked = None if n_components is None else read_counts_by_key(n_components, table)
    if asked is not None:
        whole_number(int(asked.max()), "n_components", 0, most, ", or raise max_components")
    with backend.active(), each_once():
        batches = table.buckets(per_key) if table.reasons else batches
        batches, calibrations = table.run(batches, calibration_of, progress)
        held_out = _held_out(table, batches, calibrations)
        calibration = _joined(table, batches, calibrations)
    calibration.metadata = metadata
    result = KeyedModels([calibration], None, table.directory(chosen), held_out, table.keys)
    _warn_of_suspects(calibration._procedure, result.keys)
    if asked is None:
        warn_of_last(
            np.where(possible > most, chosen, 0), most, int(possible.max()), "max_components"
        )
    return result


def _read_fold_plan(table: LongTable, cv: Any, repeats: Any, groups: Any, rng: Rng) -> FoldPlan:
    """With a label for each sample of the table."""
    repeats, start = whole_number(repeats, "repeats", 1, math.inf), copy.deepcopy(generator(rng))
    fold_plan = FoldPlan(None, None, repeats, start, read_groups(groups, table.inputs))
    if is_count(cv):
        return fold_plan._replace(n_folds=whole_number(to_host(cv).item(), "cv", 2, math.inf))
    if repeats > 1:
        raise ValueError(f"repeats={repeats} would repeat the same folds. Pass a number as cv.")
    if isinstance(cv, str) and cv == "loo":
        return fold_plan
    labels = None if is_splitter(cv) else read_splits(cv, table.inputs, 0).labels
    if labels is None:
        raise ValueError(
            'cv must split the samples of each key. Pass a number of folds, "loo", or one label '
            "per row."
        )
    if fold_plan.groups is not None:
        samples = table.keys.numbers * (fold_plan.groups.max() + 1) + fold_plan.groups
        if len(np.unique(np.c_[samples, labels], axis=0)) > len(np.unique(samples)):
            raise ValueError(
                "cv puts the samples of a group in different folds, which makes the error look too "
                "small. Pass a number of folds as cv, or leave out groups."
            )
    return fold_plan._replace(labels=labels)


def _held_out(
    table: LongTable, buckets: list[Bucket], calibrations: list[Calibration]
) -> HeldOutRows:
    in_order, inputs = RowOrder(table.backend, buckets, len(table.numbers)), table.inputs
    blanks = dict.fromkeys(("prediction", "residual", "t2", "q"), math.nan)
    blanks |= {"is_suspect": False, "is_dropped": False}
    fields = {
        name: in_order([getattr(calibration.held_out, name) for calibration in calibrations], blank)
        for name, blank in blanks.items()
    }
    return HeldOutRows(**fields, _index=inputs.labels.sample_index, _y_names=inputs.labels.y_names)


def _joined(table: LongTable, parts: list[Bucket], calibrations: list[Calibration]) -> Calibration:
    """One batch, in the order of the keys."""
    backend, stats = table.backend, [calibration._stats for calibration in calibrations]
    states = [parts_of(c.model).state for c in calibrations]
    state = table.joined_state(parts, states)
    table.warn_of_empty(parts, states)
    lengths = max(f.rmse.shape[-2] for f in stats), max(f.values.shape[-1] for f in stats)
    longer = [part.lengthened(backend, *lengths) for part in stats]
    procedure = max((calibration._procedure for calibration in calibrations), key=lambda p: p.folds)
    flags = np.zeros(len(table.numbers), int)
    for bucket, part in zip(parts, calibrations, strict=True):
        if part.held_out is not None and part._procedure.suspect_flags:
            rows = bucket.rows[backend.to_host(part.held_out.is_suspect)]
            flags[rows] = part._procedure.suspect_flags
    header = header_of(table.inputs, table.settings)
    header = header._replace(weighted=header.weighted or bool((flags & Flag.DROPPED).any()))
    return Calibration(
        Model(backend, state, header),
        table.in_key_order(parts, longer),
        _with_suspects(table, procedure, flags),
        None,
    )


def _with_suspects(table: LongTable, procedure: Procedure, flags: HostArray) -> Procedure:
    """A sample without a label is named by its number among the samples of its key."""
    rows = np.flatnonzero(flags)
    numbers, index, places = table.keys.numbers, table.inputs.labels.sample_index, rows
    if index is None and len(rows):
        related = np.flatnonzero(np.isin(numbers, numbers[rows]))
        in_order = np.sort(numbers[related] * len(numbers) + related)
        firsts = numbers[rows] * len(numbers)
        places = np.searchsorted(in_order, firsts + rows) - np.searchsorted(in_order, firsts)
    models = np.searchsorted(table.fitted(), numbers[rows])
    return procedure._replace(
        suspects="",
        suspect_flags=flags[rows].tolist(),
        suspect_rows=np.c_[models, np.arange(len(rows))].tolist(),
        suspect_names=row_names(places.tolist(), index),
    )


def _warn_of_suspects(procedure: Procedure, keys: list[Any]) -> None:
    def named(are_dropped: bool) -> str:
        pairs = zip(procedure.suspect_rows, procedure.suspect_flags, strict=True)
        models = [model for (model, _), flags in pairs if bool(flags & Flag.DROPPED) == are_dropped]
        under = in_words([keys[model] for model in sorted(set(models))])
        return f"{counted(len(models), 'suspect training sample')}, under {under}" if models else ""

    if procedure.suspect_rows:
        warn(suspects_warning(named(False), named(True)), DataWarning)
