"""`cross_validate`: the error of prediction for each number of components."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Unpack

import numpy as np

from .._array import Array, Backend, HostArray, backend_of
from .._array.arithmetic import ratio, scaled
from .._array.batches import at_count, move_axis, pick, require_memory
from .._fit.dask import require_streaming
from .._model.result import Result
from .._pls import standardise
from .._support.progress import progress_bar
from .._support.tables import table
from .._support.warnings import DataWarning, warn
from .._validation.folds import Folds
from .._validation.inputs import Inputs
from .._validation.lazy import is_cut_by_models, is_lazy
from .._validation.names import Names
from .._validation.options import (
    FitOptions,
    one_of,
    probability,
    takes_fit_options,
    whole_number,
    with_defaults,
)
from .._validation.reading import read_problem
from .._validation.settings import Settings, reads_allowed
from .._validation.values import first_position
from . import choice_rules
from .class_scores import CLASS_SCORES, Classified
from .classes import as_indicators
from .error_table import ErrorTable, HeldOutValues, pool, pooling_of
from .far_values import warn_of_dominant
from .held_out import HeldOut, Refits, counts_found
from .refits import Refitter, allowed_components, require_rows
from .row_sums import sum_by_row
from .splits import TEN_FOLDS, Rng, Splits, generator, read_splits


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Result):
    """The result of `cross_validate`.

    Along the axis of length A + 1, index k is for k components, and 0 for the training mean. If Y
    was one response without its last axis, there is no `m` axis.

    Attributes:
        mse: `(..., A + 1, m)`: the mean squared error in Y's units, pooled over held-out samples.
            NaN for a response that no fold could predict.
        rmse: `(..., A + 1, m)`: its root.
        q2: `(..., A + 1, m)`: 1 − mse / variance of the held-out responses; 0 if they are constant.
        fold_mse: `(..., folds, A + 1, m)`: each fold's, or NaN if it has no weight. Labels are
            sorted.
        predictions: `(..., A + 1, n, m)`: NaN for a sample never held out, the mean for one held
            out repeatedly. None with `predictions=False`, and for lazy data that is cut by samples.
        n_effective: `(..., folds)`: the components that each fold found. Its errors stay the same
            after those.
        accuracy: `(..., A + 1)`: for class labels, the share of held-out samples whose largest
            predicted indicator is their own class's. Otherwise None, as are the next two.
        balanced_accuracy: The mean of the classes' own accuracies. Here a sample's class is the one
            whose predicted indicator most exceeds that class's share of the samples.
        roc_auc: The area under the ROC curve, as the mean of each class against the rest.
    """

    mse: Array = field(repr=False)
    rmse: Array
    q2: Array = field(repr=False)
    fold_mse: Array = field(repr=False)
    predictions: Array = field(repr=False)
    _evidence: ErrorTable = field(repr=False)
    _y_names: Names = field(repr=False)
    n_effective: Array = field(default=None, repr=False)

    accuracy: Array = field(default=None, repr=False)
    balanced_accuracy: Array = field(default=None, repr=False)
    roc_auc: Array = field(default=None, repr=False)
    _index: Any = field(default=None, repr=False)

    _RECORDS: ClassVar[dict[str, Any]] = {"_evidence": ErrorTable}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_index": None}  # Opening an index would need pandas.

    def __getitem__(self, index: Any) -> CrossValidation:
        """The result for part of a batch, indexed like a `Model`."""
        backend, batch = backend_of(self.mse), tuple(self._evidence.by_fold.shape[:-2])
        return self._mapped(lambda array: pick(backend, [array], batch, index)[0])

    def best_n_components(
        self,
        rule: choice_rules.Rule = "min",
        *,
        alpha: float = 0.01,
        rng: Rng = 0,
    ) -> Array:
        """Each model's choice, `(...)`, from 0 to A. 0 means that the mean predicts as well.

        The errors of several responses are added, each over its variance if Y was scaled.

        Args:
            rule: `"min"` takes the lowest error. `"one_se"` takes the fewest components whose
                error is within one standard error of that, judged by the spread among folds.
                `"randomization"` takes the fewest that van der Voet's test does not find worse.
                `"first_minimum"` takes the first number from 1 that the next does not improve on.
            alpha: The level of the randomisation test.
            rng: The seed or NumPy generator of its 1,999 random sign changes. With `groups`, the
                samples of a group change sign together.

        Warns:
            DataWarning: If a choice is A, and the data would allow more. Also if one sample has
                over 70% of the squared error at the choice, which needs `predictions`.
        """
        chosen, backend = self._choice(rule, alpha, rng), backend_of(self.mse)
        tried, possible = self._evidence.by_fold.shape[-2] - 1, self._evidence.possible
        if possible and backend.is_readable(chosen):
            if tried < possible:
                choice_rules.warn_of_last(backend.to_host(chosen), tried, possible, "n_components")
            self._warn_of_dominant(chosen)
        return chosen

    def _choice(self, rule: choice_rules.Rule, alpha: float = 0.01, rng: Rng = 0) -> Array:
        rule, backend, errors = choice_rules.read_rule(rule), backend_of(self.mse), self._evidence
        with backend.active():
            if rule == "randomization":
                alpha, rng = probability(alpha, "alpha"), generator(rng)
                if self.predictions is not None:
                    errors = errors.with_rows(backend, self._paths())
            return backend.integers(choice_rules.choose(backend, errors, rule, alpha, rng))[
                ..., 0, 0
            ]

    def _warn_of_dominant(self, chosen: Array) -> None:
        backend, errors = backend_of(self.mse), self._evidence
        if self.predictions is None:
            return
        with backend.active():
            chosen = backend.cast(chosen)[..., None, None]
            if errors.measured is None:
                by_row = at_count(backend, errors.by_row, chosen)
            else:
                paths = at_count(backend, self._paths(), chosen, axis=-3)
                by_row = errors.with_rows(backend, paths).by_row
            warn_of_dominant(backend, by_row, errors.groups, self._index)

    def to_frame(self) -> Any:
        """A pandas table of `rmse`, `q2` and any scores of classes, by number of components."""
        errors, rank = {"rmse": self.rmse, "q2": self.q2}, self._evidence.by_fold.ndim - 2
        scores = {k: getattr(self, k) for k in CLASS_SCORES if getattr(self, k) is not None}
        return table(errors, self._y_names, None, "components", scores, batch_rank=rank)

    def _paths(self) -> Array:
        """(..., A + 1, n, m)."""
        is_single = self.predictions.ndim == self._evidence.by_fold.ndim
        return self.predictions[..., None] if is_single else self.predictions

    def _with_responses(self, curve: Array) -> Array:
        return curve if curve.ndim == self._evidence.by_fold.ndim else curve[..., None]


@takes_fit_options
def cross_validate(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    cv: Any = TEN_FOLDS,
    repeats: int = 1,
    rng: Rng = None,
    groups: Any = None,
    predictions: bool = True,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> CrossValidation:
    """Cross-validate models of 0 to `n_components` components.

    Each training fold learns its own centring and scaling. Arguments that are not described here
    are those of `fit`; `sample_weight` also weights the errors.

    Args:
        Y: As in `fit`, or text or categorical class labels. These become a 0/1 column for each
            class, and shuffled folds then have the same mix of classes.
        cv: A number of shuffled folds, `"loo"` for leave-one-out, one label per row, a
            scikit-learn splitter, or (train, test) pairs of row numbers. The default shrinks to
            the number of samples. A splitter is given X, unless X is a batch.
        repeats: How many times to draw the shuffled folds.
        rng: A seed or NumPy generator. It gives every backend and model the same splits.
        groups: One label per row, such as the sample that a replicate belongs to. A group is held
            out whole: folds are made of groups, and `"loo"` leaves out one group at a time. A
            scikit-learn splitter is given the labels.
        predictions: `False` keeps nothing per row, which saves memory and time for many responses.
        progress: Whether to show a progress bar. Needs the `progress` extra.
    """
    if is_cut_by_models(X, Y):
        from .._many_models.on_dask import by_models  # It joins results of every kind.

        arguments = {"cv": cv, "repeats": repeats, "rng": rng, "groups": groups, **options}
        arguments |= {"n_components": n_components, "predictions": predictions}
        joined: CrossValidation = by_models(cross_validate, X, Y, arguments)
        return joined
    if is_lazy(X):
        from .streams import moments_by_fold, validate_folds  # They build on this module.

        whole_number(repeats, "repeats", 1, 1, ", since lazy data is read once")
        require_streaming(X, Y, n_components, given := with_defaults(options))
        return validate_folds(moments_by_fold(X, Y, given, cv, groups, rng), n_components, given)
    Y, classes = as_indicators(Y)
    inputs, settings = read_problem(
        X, Y, n_components, options, takes_sparse=True, allows_empty=True
    )
    splits = read_splits(cv, inputs, rng, repeats=repeats, groups=groups, strata=classes)
    require_rows(splits, settings)
    predictions = one_of(predictions, "predictions", (True, False))
    bar = progress_bar(progress, math.prod(inputs.batch) * len(splits.tests), "Cross-validation")
    with inputs.backend.active(), bar as advance:
        refitter = Refitter(inputs, settings, advance)
        result = validate(refitter, splits, keeps_rows=predictions, has_classes=classes is not None)
        warn_of_unpredicted(inputs, settings, result._with_responses(result.mse))
        return result if inputs.is_empty is None else _blanked(inputs, result)


def _blanked(inputs: Inputs, result: CrossValidation) -> CrossValidation:
    def blank(array: Array) -> Array:
        is_float = inputs.backend.xp.isdtype(array.dtype, "real floating")
        return inputs.backend.frozen(inputs.blanked(array, math.nan if is_float else 0))

    return result._mapped(blank)


def warn_of_unpredicted(inputs: Inputs, settings: Settings, curve: Array) -> None:
    """Name a response whose (..., A + 1, m) errors are NaN."""
    if not (settings.check and inputs.has_missing):
        return
    position = first_position(inputs.backend, inputs.backend.xp.isnan(curve[..., 0, :]))
    if position is not None:
        name = repr(inputs.labels.y_names[position[-1]]) if inputs.labels.y_names else position[-1]
        model = f" for model {position[:-1]}" if position[:-1] else ""
        warn(
            f"Y's column {name} has no held-out error{model}, since no fold has values of it both "
            "to train on and to test. Its error is NaN, and it takes no part in a choice. Measure "
            "it in more samples or groups, or leave it out.",
            DataWarning,
        )


def validate(
    refitter: Refitter, splits: Splits, *, keeps_rows: bool, has_classes: bool = False
) -> CrossValidation:
    """Cross-validate checked inputs."""
    inputs, backend = refitter.inputs, refitter.inputs.backend
    n_rows, m = inputs.Y.shape[-2:]
    curves = math.prod(inputs.batch) * (refitter.settings.n_components + 1) * m
    require_memory(
        backend,
        3 * curves * (n_rows * keeps_rows + len(splits.tests)),
        "The cross-validated predictions" if keeps_rows else "The errors of all folds",
        'Pass predictions=False or a rule other than "randomization", fewer components, or the '
        "batch in parts."
        if keeps_rows
        else "Pass fewer folds or components, or the batch in parts.",
    )
    times = splits.times_held_out()
    variance, pooling = response_variance(inputs, refitter.settings, splits)
    rows, values = _RowTotals(inputs, times), list[HeldOutValues]()

    def absorb(folds: Folds, outputs: list[Array]) -> list[Array]:
        if has_classes:
            values.append(HeldOutValues.of(inputs, folds, outputs[0]))
        if keeps_rows:
            rows.add(folds, outputs[0])
        return outputs[1:]

    if keeps_rows or has_classes:
        held_out = HeldOut(*refitter.refit_splits(splits, Refits.predictions, absorb))
    else:
        held_out = HeldOut(*refitter.refit_splits(splits, lambda refits: refits.assess()))
    errors = ErrorTable.of(backend, held_out, pooling, float(times.sum() / np.count_nonzero(times)))
    if refitter.settings.check:
        errors = errors._replace(
            possible=allowed_components(splits, inputs, refitter.settings.center)
        )
    more: dict[str, Any] = {"predictions": None, "_index": inputs.labels.sample_index}
    if keeps_rows:
        errors = rows.added_to(
            errors, pooling, None if splits.groups is None else splits.groups.tolist()
        )
        more["predictions"] = inputs.as_result(rows.predictions())
    if has_classes:
        classified = Classified.held_out(inputs, HeldOutValues.joined(inputs, values))
        more |= {name: backend.frozen(classified.score(name)) for name in CLASS_SCORES}
    return summarise(
        backend, held_out, errors, variance, inputs.y_is_1d, inputs.labels.y_names, **more
    )


def summarise(
    backend: Backend,
    folds: HeldOut,
    errors: ErrorTable,
    variance: Array,
    y_is_1d: bool,
    y_names: Names,
    **more: Any,
) -> CrossValidation:
    """From errors that have the folds as their last batch axis."""
    xp, weight = backend.xp, folds.weight
    mse = mean_error(xp, xp.sum(folds.errors, axis=-3), xp.sum(weight, axis=-3))

    def result(array: Array) -> Array:
        return backend.frozen(array[..., 0] if y_is_1d else array)

    return CrossValidation(
        mse=result(mse),
        rmse=result(xp.sqrt(mse)),
        q2=result(ratio(xp, variance - mse, variance)),
        fold_mse=result(folds.errors / xp.where(weight > 0, weight, math.nan)),
        _evidence=errors,
        _y_names=y_names,
        n_effective=counts_found(backend, folds.n_effective),
        **more,
    )


def mean_error(xp: Any, errors: Array, weight: Array) -> Array:
    """NaN where nothing was held out: 0 would claim a perfect prediction."""
    return xp.where(weight > 0, ratio(xp, errors, weight), math.nan)


class _RowTotals:
    """Each sample's predictions, added up as the folds come in."""

    def __init__(self, inputs: Inputs, times: HostArray) -> None:
        self.inputs, self.times = inputs, times
        self.totals: list[Array] = []

    def add(self, folds: Folds, paths: Array) -> None:
        backend = self.inputs.backend
        xp, values, Y = backend.xp, [paths], self.inputs.Y
        if self.times.max() > 1:  # The error of a mean prediction is not the mean error.
            rows = xp.take(Y, backend.indices(folds.held_out.ravel()), axis=Y.ndim - 2)
            rows = xp.reshape(rows, (*Y.shape[:-2], *folds.held_out.shape, 1, Y.shape[-1]))
            values.append((paths - rows) ** 2)
        sums = [sum_by_row(backend, folds, part, len(self.times)) for part in values]
        sums = [move_axis(xp, part, -3, -2) for part in sums]
        self.totals = list(map(operator.add, self.totals, sums)) if self.totals else sums

    def predictions(self) -> Array:
        backend, total, junk = self.inputs.backend, self.totals[0], self.inputs.junk
        if (self.times != 1).any():
            total = total / backend.from_host(np.where(self.times > 0, self.times, np.nan)[:, None])
        if junk is not None:
            total = backend.xp.where(junk[..., None], math.nan, total)
        return total

    def added_to(self, errors: ErrorTable, pooling: Array, groups: Any) -> ErrorTable:
        inputs, backend, xp = self.inputs, self.inputs.backend, self.inputs.backend.xp
        weights = scaled(backend.from_host(self.times[None, :] > 0), inputs.weight_row())
        if len(self.totals) > 1:
            by_row = pool(backend, self.totals[1], pooling, weights)
            return errors._replace(by_row=by_row, groups=groups)
        # Few callers need each sample's error, so it is left to be found from the predictions.
        measured, pooling, weights = (
            xp.broadcast_to(array, (*inputs.batch, *array.shape[-2:])) if inputs.batch else array
            for array in (inputs.Y * 1, pooling, weights)
        )
        return ErrorTable(*errors[:4], measured, pooling, weights, groups, errors.possible)


def response_variance(inputs: Inputs, settings: Settings, splits: Splits) -> tuple[Array, Array]:
    """The (..., 1, m) variance of held-out responses, and the factors that pool their errors."""
    times = splits.times_held_out()[None, :]
    weights = None if times.min() == times.max() else inputs.backend.from_host(times)
    return variance_of_rows(inputs, settings, weights)


def variance_of_rows(
    inputs: Inputs, settings: Settings, times: Array | None
) -> tuple[Array, Array]:
    """The same, from the (..., 1, n) times that each sample is held out, or None if they are
    equal."""
    backend = inputs.backend
    weights = times if inputs.weights is None else scaled(inputs.weight_row(), times)
    if inputs.has_missing:
        variance = standardise.observed(backend, inputs.Y, weights).variance
    else:
        _, variance = standardise.mean_and_variance(
            backend, inputs.Y, weights, reads_allowed(backend, settings.check)
        )
    return variance, pooling_of(backend, variance, is_scaled=settings.scale_y)
