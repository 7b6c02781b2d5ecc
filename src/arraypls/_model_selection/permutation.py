"""`permutation_test`: whether a model predicts better than it would by chance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from .._array import Array
from .._array.arithmetic import ratio, scaled
from .._array.batches import at_count, move_axis, require_memory, spans
from .._array.kernels import along
from .._fit.in_memory import fit_inputs
from .._model.result import Result
from .._pls import standardise
from .._support.progress import progress_bar
from .._support.warnings import each_once
from .._validation.inputs import Inputs
from .._validation.options import FitOptions, one_of, takes_fit_options, whole_number
from .._validation.reading import read_problem
from .._validation.settings import Settings
from . import splits as splitting
from .choice_rules import TIE, Rule, choose, read_rule
from .class_scores import Classified, Scoring, read_scoring
from .classes import as_indicators
from .cross_validation import mean_error, response_variance, validate
from .error_table import ErrorTable, pooling_of
from .held_out import HeldOut
from .refits import Refitter, require_rows
from .shuffles import BALANCED, Shuffle, fold_contrast, read_permutations, shuffled
from .splits import TEN_FOLDS, Rng, Splits, generator, read_splits


@dataclass(frozen=True, eq=False, repr=False)
class PermutationTest(Result):
    """The result of `permutation_test`.

    Attributes:
        statistic: `(...)`: the cross-validated Q², pooled over responses, or the score of classes
            that `scoring` named. Higher is better.
        null_distribution: `(..., permutations)`: the same with Y's samples shuffled.
        p_value: `(...)`: (1 + shuffles that do as well or better) / (1 + permutations).
    """

    statistic: Array
    null_distribution: Array = field(repr=False)
    p_value: Array
    _scoring: str = field(default="mse", repr=False)


@takes_fit_options
def permutation_test(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    n_permutations: int = 999,
    cv: Any = TEN_FOLDS,
    rng: Rng = None,
    groups: Any = None,
    shuffle: Shuffle = "auto",
    permutations: Any = None,
    scoring: Scoring = "mse",
    rule: Rule | None = None,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> PermutationTest:
    """Compare the cross-validated Q² at `n_components` with that of shuffled responses.

    All shuffles use the same splits. Stratified ones move with Y, since otherwise only the real Y
    would have balanced folds. Y's samples move only among samples whose weight is above 0, and
    weights stay with X. Errors and variances are added over responses, each over its variance if
    Y is scaled. The other arguments are those of `cross_validate`.

    Args:
        n_permutations: How many shuffles to draw.
        shuffle: What moves. `"groups"` exchanges whole groups; if Y varies within them, only
            groups of one size are exchanged. `"within_groups"` moves samples inside their groups,
            and `"rows"` moves them freely. With `groups`, `"auto"` exchanges the groups' means of
            Y, and shuffles the deviations from them within each group. It does the same for labels
            as `cv` if Y clearly differs between them, and is otherwise `"rows"`.
        permutations: `(count, n)` orders of the samples, to use instead of drawing any.
        scoring: `"mse"` compares Q². With `"accuracy"`, `"balanced_accuracy"` or `"roc_auc"`, Y is
            class labels, which may be integers, and the scores are those of `CrossValidation`.
        rule: A rule of `CrossValidation.best_n_components`. `n_components` is then the most to try,
            and the real Y and each shuffle choose their own number. Pass it unless the number was
            fixed without a look at Y: testing a number that Y chose doubles the false alarms.
    """
    Y, classes = as_indicators(Y, are_labels=read_scoring(scoring) != "mse")
    inputs, settings = read_problem(X, Y, n_components, options)
    count = whole_number(n_permutations, "n_permutations", 1, math.inf)
    shuffle = one_of(shuffle, "shuffle", ("auto", "rows", "groups", "within_groups"))
    rule = None if rule is None else read_rule(rule)
    if permutations is not None:
        if shuffle not in ("auto", "rows"):
            raise ValueError(
                f"shuffle={shuffle!r} cannot act on given permutations. Pass only one."
            )
        permutations = read_permutations(permutations, inputs.X.shape[-2])
        count, shuffle = len(permutations), "rows"
    random = generator(rng)
    splits = read_splits(cv, inputs, random, groups=groups, strata=classes)
    if splits.labels is None and shuffle not in ("auto", "rows"):
        raise ValueError(f"shuffle={shuffle!r} needs groups. Pass one label per sample as groups.")
    require_rows(splits, settings)
    backend, xp, (n_rows, m) = inputs.backend, inputs.backend.xp, inputs.Y.shape[-2:]
    models = math.prod(inputs.batch)
    require_memory(backend, 2 * models * count, "The null distribution", "Use fewer permutations.")
    bar = progress_bar(
        progress, math.prod(inputs.batch) * (count + 1) * len(splits.tests), "Permutation test"
    )
    with backend.active(), each_once(), bar as advance:
        refitter = Refitter(inputs, settings, advance)
        if settings.check and shuffle in ("groups", "within_groups"):
            _require_movement(inputs, shuffle, splits)
        statistic, pieces = _of_fixed_folds(refitter, splits, scoring, rule), []
        tried = 1 if rule is None else settings.n_components + 1
        follows, size = _is_stratified(inputs, settings, splits), n_rows * m * tried
        if follows:  # Each shuffle then keeps a whole model, and its predictions, for each fold.
            size = len(splits.tests) * (size + inputs.X.shape[-1] * (3 * settings.n_components + m))
        for cut in spans(count, splitting.GROUP_ELEMENTS // (models * size)):
            if permutations is None:
                orders = np.array([random.permutation(n_rows) for _ in range(cut.stop - cut.start)])
            else:
                orders = permutations[cut]
            moved, sources = shuffled(inputs, orders, shuffle, splits)
            part = refitter._replace(inputs=moved)
            if follows:
                pieces.append(_of_moved_folds(part, splits, sources, scoring, rule))
            else:
                pieces.append(_of_fixed_folds(part, splits, scoring, rule))
        null = xp.concat(pieces, axis=-1)
        margin = backend.eps**TIE * (1 + xp.abs(statistic))
        worse = xp.astype(null < (statistic - margin)[..., None], backend.dtype)
        p_value = (1 + count - xp.sum(worse, axis=-1)) / (1 + count)
    statistic, null, p_value = map(backend.frozen, (statistic, null, p_value))
    return PermutationTest(statistic, null, p_value, scoring)


def _require_movement(inputs: Inputs, shuffle: Shuffle, splits: Splits) -> None:
    """If a shuffle can change Y at all, half of its draws do, so 32 of them tell."""
    xp, random, Y = inputs.backend.xp, generator(0), inputs.Y[..., None, :, :]
    orders = np.array([random.permutation(splits.n_rows) for _ in range(32)])

    def moves(kind: Shuffle) -> Array:
        result = shuffled(inputs, orders, kind, splits)[0].Y
        return ~xp.all((result == Y) | (xp.isnan(result) & xp.isnan(Y)), axis=(-3, -2, -1))

    if bool(xp.any(moves("rows") & ~moves(shuffle))):
        other = "groups" if shuffle == "within_groups" else "within_groups"
        raise ValueError(
            f'shuffle="{shuffle}" moves no value of Y, so it tests nothing. Pass '
            f'shuffle="{other}". "groups" is for a Y that differs between the groups, and '
            '"within_groups" for one that differs inside them.'
        )


def _of_fixed_folds(refitter: Refitter, splits: Splits, scoring: str, rule: Rule | None) -> Array:
    """(...): the statistic, with the same folds for every Y."""
    inputs, backend, xp = refitter.inputs, refitter.inputs.backend, refitter.inputs.backend.xp
    if rule is not None:
        keeps_rows, has_classes = rule == "randomization", scoring != "mse"
        result = validate(refitter, splits, keeps_rows=keeps_rows, has_classes=has_classes)
        if has_classes:
            curve = getattr(result, scoring)
        else:
            spread = response_variance(inputs, refitter.settings, splits)
            curve = _pooled_q2(xp, result._with_responses(result.mse), *spread)
        chosen = backend.cast(result._choice(rule))[..., None, None]
        return at_count(backend, curve[..., None], chosen)[..., 0, 0]
    if scoring != "mse":
        return Classified.held_out(inputs, refitter.held_out_values(splits)).score(scoring)[..., 0]
    pieces = refitter.refit_splits(splits, lambda refits: refits.assess(all_counts=False)[:2])
    mse = mean_error(xp, *[xp.sum(part, axis=len(inputs.batch)) for part in pieces])
    return _pooled_q2(xp, mse, *response_variance(inputs, refitter.settings, splits))[..., 0]


def _pooled_q2(xp: Any, mse: Array, variance: Array, pooling: Array) -> Array:
    """(..., C) from (..., C, m) errors. A response without a held-out error is left out."""
    error, variance = (
        xp.sum(xp.where(xp.isnan(mse), 0.0, a * pooling), axis=-1) for a in (mse, variance)
    )
    return ratio(xp, variance - error, variance)


def _is_stratified(inputs: Inputs, settings: Settings, splits: Splits) -> bool:
    """Folds that the caller gave are taken to be so if Y is more even in them than by chance."""
    backend = inputs.backend
    may_read = backend.is_readable(inputs.Y) and (settings.check or backend.on_host)
    if splits.is_stratified or not (splits.is_given and may_read):
        return splits.is_stratified
    return bool(backend.xp.mean(fold_contrast(inputs, splits)) < BALANCED)


def _of_moved_folds(
    refitter: Refitter, splits: Splits, sources: Array, scoring: str, rule: Rule | None
) -> Array:
    """(...): the statistic, with each sample in the folds of the sample that its Y came from."""
    inputs, backend, xp = refitter.inputs, refitter.inputs.backend, refitter.inputs.backend.xp
    tested = np.array([np.bincount(rows, minlength=splits.n_rows) for rows in splits.tests])
    trained = [
        1 - held if rows is None else np.bincount(rows, minlength=splits.n_rows)
        for rows, held in zip(splits.trains, tested, strict=True)
    ]
    training, testing = (
        scaled(along(xp, backend.from_host(counts), sources[..., None, :]), inputs.weight_row())
        for counts in (np.array(trained), tested)
    )
    folds = inputs.with_axis(len(tested))._replace(weights=training)
    model = fit_inputs(folds._replace(y_is_1d=False), refitter.settings, warns_of_rank=False)
    if refitter.advance is not None:
        refitter.advance(math.prod(folds.batch))

    # From here on, arrays are (..., folds, C, n, m), for C numbers of components.
    path = model.predict(folds.X)[..., None, :, :] if rule is None else model.predict_path(folds.X)
    path = xp.where(xp.isnan(path), model.y_mean[..., None, None, :], path)
    errors, weights = path - folds.Y[..., None, :, :], testing[..., None, :, None]
    weights = xp.where(xp.isnan(errors[..., :1, :, :]), 0.0, weights)
    squares = xp.where(weights > 0, errors * errors * weights, 0.0)
    by_fold = HeldOut(xp.sum(squares, axis=-2), xp.sum(weights, axis=-2), None)
    times = xp.sum(testing, axis=-2, keepdims=True)
    variance = standardise.observed(backend, inputs.Y, times).variance
    pooling = pooling_of(backend, variance, is_scaled=refitter.settings.scale_y)
    if scoring == "mse":
        mse = mean_error(xp, *[xp.sum(part, axis=-3) for part in by_fold[:2]])
        curve = _pooled_q2(xp, mse, variance, pooling)
    else:
        evidence, members, counts = (
            xp.reshape(move_axis(xp, a, -4, -3), (*inputs.batch, a.shape[-3], -1, a.shape[-1]))
            for a in (path, *xp.broadcast_arrays(folds.Y[..., None, :, :], weights))
        )
        own = members[..., 0, :, :], xp.max(counts, axis=-1)
        curve = Classified.of(backend, evidence, *own).score(scoring)
    if rule is None:
        return curve[..., 0]
    table = ErrorTable.of(backend, by_fold, pooling, float(tested.sum() / tested.any(axis=0).sum()))
    by_row = xp.sum(xp.sum(squares, axis=-4) * pooling[..., None, :, :], axis=-1)
    groups = None if splits.groups is None else splits.groups.tolist()
    chosen = choose(backend, table._replace(by_row=by_row, groups=groups), rule)
    return at_count(backend, curve[..., None], chosen)[..., 0, 0]
