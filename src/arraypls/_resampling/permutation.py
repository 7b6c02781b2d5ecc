"""`permutation_test`: whether a model predicts better than it would by chance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from .._arrays.arithmetic import ratio, scaled
from .._arrays.batches import along, require_memory, spans
from .._backends import Array
from .._core import standardise
from .._core.settings import Settings
from .._fitting.fit import fit_inputs
from .._inputs.data import Inputs
from .._inputs.options import FitOptions, one_of, takes_fit_options, whole_number
from .._inputs.reading import read_problem
from .._model import parts_of
from .._model.result import Result
from .._support.warnings import DataWarning, warn
from . import splits as splitting
from .class_scores import Classified, Scoring, read_scoring
from .classes import as_indicators
from .cross_validation import response_variance
from .held_out import Refits
from .refits import Refitter, progress_bar, require_rows
from .selection import TIE
from .shuffles import BALANCED, Shuffle, fold_contrast, read_permutations, shuffled
from .splits import TEN_FOLDS, Rng, Splits, generator, read_splits
from .table import pooling_of


@dataclass(frozen=True, eq=False, repr=False)
class PermutationTest(Result):
    """The result of `permutation_test`.

    Attributes:
        statistic: `(...)`: the cross-validated Q², pooled over responses, or the score of classes
            that `scoring` named. Higher is better.
        null_distribution: `(..., permutations)`: the same with Y's rows shuffled.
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
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> PermutationTest:
    """Compare the cross-validated Q² at `n_components` with that of shuffled responses.

    All shuffles use the same splits. Stratified ones move with Y, since otherwise only the real Y
    would have balanced folds. Y's rows move only among rows whose weight is above 0, and
    weights stay with X. Errors and variances are added over responses, each over its variance if
    Y is scaled. The other arguments are those of `cross_validate`.

    Args:
        n_permutations: How many shuffles to draw.
        shuffle: What moves. `"groups"` exchanges whole groups; if Y varies within them, only
            groups of one size are exchanged. `"within_groups"` moves rows inside their groups,
            and `"rows"` moves them freely. With `groups`, `"auto"` exchanges the groups' means of
            Y, and shuffles the deviations from them within each group. It does the same for labels
            as `cv` if Y clearly differs between them, and is otherwise `"rows"`.
        permutations: `(count, n)` orders of the rows, to use instead of drawing any.
        scoring: `"mse"` compares Q². With `"accuracy"`, `"balanced_accuracy"` or `"roc_auc"`, Y is
            class labels, which may be integers, and the scores are those of `CrossValidation`.
    """
    Y, classes = as_indicators(Y, are_labels=read_scoring(scoring) != "mse")
    inputs, settings = read_problem(X, Y, n_components, options)
    count = whole_number(n_permutations, "n_permutations", 1, math.inf)
    shuffle = one_of(shuffle, "shuffle", ("auto", "rows", "groups", "within_groups"))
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
        raise ValueError(f"shuffle={shuffle!r} needs groups. Pass one label per row as groups.")
    require_rows(splits, settings)
    backend, xp, (n_rows, m) = inputs.backend, inputs.backend.xp, inputs.Y.shape[-2:]
    models = math.prod(inputs.batch)
    require_memory(backend, 2 * models * count, "The null distribution", "Use fewer permutations.")
    bar = progress_bar(
        progress, math.prod(inputs.batch) * (count + 1) * len(splits.tests), "Permutation test"
    )
    with backend.active(), bar as advance:
        refitter = Refitter(inputs, settings, advance)
        statistic, parts, has_moved = _statistic(refitter, splits, scoring), [], False
        follows, size = _is_stratified(inputs, settings, splits), n_rows * m
        if follows:  # Each shuffle then keeps a whole model, and its predictions, for each fold.
            size = len(splits.tests) * (size + inputs.X.shape[-1] * (3 * settings.n_components + m))
        for cut in spans(count, splitting.GROUP_ELEMENTS // (models * size)):
            if permutations is None:
                orders = np.array([random.permutation(n_rows) for _ in range(cut.stop - cut.start)])
            else:
                orders = permutations[cut]
            moved, sources = shuffled(inputs, orders, shuffle, splits)
            has_moved = _differs(xp, moved.Y, inputs.Y[..., None, :, :]) | has_moved
            part = refitter._replace(inputs=moved)
            if follows:
                parts.append(_with_moved_folds(part, splits, sources, scoring))
            else:
                parts.append(_statistic(part, splits, scoring))
        if (
            settings.check
            and shuffle in ("groups", "within_groups")
            and not bool(xp.all(has_moved))
        ):
            other = "groups" if shuffle == "within_groups" else "within_groups"
            warn(
                f'shuffle="{shuffle}" moves no value of Y, so the p-value means nothing. Pass '
                f'shuffle="{other}". "groups" is for a Y that differs between the groups, and '
                '"within_groups" for one that differs inside them.',
                DataWarning,
            )
        null = xp.concat(parts, axis=-1)
        margin = backend.eps**TIE * (1 + xp.abs(statistic))
        worse = xp.astype(null < (statistic - margin)[..., None], backend.dtype)
        p_value = (1 + count - xp.sum(worse, axis=-1)) / (1 + count)
    statistic, null, p_value = map(backend.frozen, (statistic, null, p_value))
    return PermutationTest(statistic, null, p_value, scoring)


def _differs(xp: Any, shuffles: Array, Y: Array) -> Array:
    """(...): whether any of a model's shuffles changed a value."""
    is_same = (shuffles == Y) | (xp.isnan(shuffles) & xp.isnan(Y))
    return ~xp.all(is_same, axis=(-3, -2, -1))


def _statistic(refitter: Refitter, splits: Splits, scoring: str) -> Array:
    inputs, xp = refitter.inputs, refitter.inputs.backend.xp
    if scoring != "mse":
        return Classified.held_out(inputs, refitter.held_out_values(splits)).score(scoring)[..., 0]

    def keep(refits: Refits) -> list[Array]:
        held_out = refits.assess(all_counts=False)
        return [held_out.errors, held_out.weight]

    errors, weight = (
        xp.sum(part, axis=len(inputs.batch)) for part in refitter.refit_splits(splits, keep)
    )
    return _pool(xp, errors, weight, *response_variance(inputs, refitter.settings, splits))


def _pool(xp: Any, errors: Array, weight: Array, variance: Array, pooling: Array) -> Array:
    """Q² from (..., 1, m) sums. A response without a held-out error is left out."""
    mse, variance = (
        xp.sum(xp.where(weight > 0, a * pooling, 0.0), axis=(-2, -1))
        for a in (ratio(xp, errors, weight), variance)
    )
    return ratio(xp, variance - mse, variance)


def _is_stratified(inputs: Inputs, settings: Settings, splits: Splits) -> bool:
    """Folds that the caller gave are taken to be so if Y is more even in them than by chance."""
    backend = inputs.backend
    may_read = backend.is_readable(inputs.Y) and (settings.check or backend.on_host)
    if splits.is_stratified or not (splits.is_given and may_read):
        return splits.is_stratified
    return bool(backend.xp.mean(fold_contrast(inputs, splits)) < BALANCED)


def _with_moved_folds(refitter: Refitter, splits: Splits, sources: Array, scoring: str) -> Array:
    """`_statistic`, with each row in the folds of the row that its Y came from."""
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
    parts = parts_of(fit_inputs(folds, refitter.settings, warns_of_rank=False))
    predicted = parts.project(folds.X, parts.coef)
    predicted = xp.where(xp.isnan(predicted), 0.0, predicted)
    if refitter.advance is not None:
        refitter.advance(math.prod(folds.batch))
    if scoring != "mse":
        shape = (*folds.batch, splits.n_rows)
        evidence, members, weights = (
            xp.reshape(xp.broadcast_to(a, (*shape, a.shape[-1])), (*inputs.batch, -1, a.shape[-1]))
            for a in (predicted + parts.state.y_mean, folds.Y, testing[..., None])
        )
        classified = Classified.of(backend, evidence[..., None, :, :], members, weights.mT)
        return classified.score(scoring)[..., 0]
    errors = predicted - (folds.Y - parts.state.y_mean)
    is_known = ~xp.isnan(errors) & (testing[..., None] > 0)
    if parts.state.y_counts is not None:
        is_known = is_known & (parts.state.y_counts > 0)
    sums = [
        xp.sum(xp.where(is_known, a * testing[..., None], 0.0), axis=(-3, -2))[..., None, :]
        for a in (errors * errors, 1.0)
    ]
    variance = standardise.observed(
        backend, inputs.Y, xp.sum(testing, axis=-2, keepdims=True)
    ).variance
    pooling = pooling_of(backend, variance, is_scaled=refitter.settings.scale_y)
    return _pool(xp, sums[0], sums[1], variance, pooling)
