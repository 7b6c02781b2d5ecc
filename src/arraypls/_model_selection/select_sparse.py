"""`select_sparse`: how many variables each component of a sparse model should keep."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from .._array import Array, HostArray, to_host
from .._fit.in_memory import fit_inputs
from .._model import Model, parts_of
from .._model.result import Result
from .._support.progress import progress_bar
from .._support.reprs import brief
from .._support.tables import table
from .._support.warnings import each_once
from .._validation.names import as_labels
from .._validation.options import FitOptions, takes_fit_options, whole_number
from .._validation.reading import read_problem
from .choice_rules import first_best
from .class_scores import Classified, Scoring, read_scoring
from .classes import as_indicators
from .cross_validation import mean_error, validate
from .held_out import Refits
from .pooled_error import pooled_rmse
from .refits import Refitter, require_rows
from .splits import TEN_FOLDS, Rng, Splits, read_splits


@dataclass(frozen=True, eq=False, repr=False)
class SparseSelection(Result):
    """The result of `select_sparse`. `plot.validation_curve` draws it.

    Its errors are optimistic, since the same folds chose the counts. For an honest figure, use a
    test set, or `nested_cross_validate` with `select`.

    Attributes:
        keep_x: The count that was chosen for each component. Pass it to `fit` or `calibrate`.
        model: The sparse model of all samples.
        feature_mask: `(p,)`: true for the variables that it keeps in any component.
        candidates: The counts that were tried.
        rmse: `(A, candidates)`: the cross-validated error, with the earlier components as chosen.
        stability: `(p,)`: the share of folds whose own sparse model keeps each variable.
        n_components: How many of the components the held-out samples support. For `"mse"`, it is
            the choice of the rule `"one_se"`. For classes, it is the fewest with the best score.
        scores: `(A, candidates)`: as `rmse`, for a `scoring` of classes. Otherwise None.
    """

    keep_x: list[int]
    model: Model = field(repr=False)
    feature_mask: Array
    candidates: list[int]
    rmse: Array
    stability: Array = field(repr=False)
    n_components: int | None = None
    scores: Array = field(default=None, repr=False)
    _by_component: Array = field(default=None, repr=False)
    """(A, p): the share of folds whose weight vector keeps each variable."""
    _scoring: str = field(default="mse", repr=False)

    def __repr__(self) -> str:
        return f"{brief(self)}\n  These errors are optimistic: see nested_cross_validate."

    def to_frame(self) -> Any:
        """A pandas table with a row for each variable of X: its weight and stability by
        component."""
        header, weights = parts_of(self.model).header, self.model.x_weights
        columns = {}
        for k in range(len(self.keep_x)):
            columns[f"weight_{k + 1}"] = weights[:, k : k + 1]
            if self._by_component is not None:
                columns[f"stability_{k + 1}"] = self._by_component[k, :][:, None]
        labels = as_labels(header.x_names, header.numeric_names)
        return table(columns, None, labels, "variable", {"stability": self.stability})


@takes_fit_options
def select_sparse(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    candidates: Any,
    cv: Any = TEN_FOLDS,
    repeats: int = 1,
    groups: Any = None,
    rng: Rng = 0,
    scoring: Scoring = "mse",
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> SparseSelection:
    """Choose `keep_x` for sparse PLS, one component at a time, by the best held-out score.

    All candidates, folds and repeats of a component are one batch. A tie goes to the fewest
    variables. The error is that of `select_intervals`.

    It takes one data set, not a batch. The arguments that are not described here are those of
    `cross_validate`.

    Args:
        X: `(n, p)`.
        Y: `(n, m)` or `(n,)`, or class labels as in `cross_validate`.
        n_components: The number to settle.
        candidates: The counts of variables to try for each component, such as `[5, 10, 20, 50]`.
        scoring: `"mse"` takes the lowest error. With `"accuracy"`, `"balanced_accuracy"` or
            `"roc_auc"`, Y is class labels, which may be integers.
    """
    if options.get("keep_x") is not None:
        raise ValueError(
            "select_sparse chooses keep_x itself. Pass the counts to try as candidates."
        )
    Y, classes = as_indicators(Y, are_labels=read_scoring(scoring) != "mse")
    inputs, settings = read_problem(X, Y, n_components, options | {"keep_x": 1})
    inputs.require_one("select_sparse")
    backend, xp = inputs.backend, inputs.backend.xp
    counts = _read_candidates(candidates, inputs.X.shape[-1])
    splits = read_splits(cv, inputs, rng, repeats=repeats, groups=groups, strata=classes)
    require_rows(splits, settings)

    fits, by_size = (settings.n_components * len(counts) + 2) * len(splits.tests), counts.argsort()
    with backend.active(), each_once(), progress_bar(progress, fits, "Sparse PLS") as advance:
        chosen, curves = list[int](), []
        for size in range(1, settings.n_components + 1):
            keep_x = backend.from_host(np.array([[[*chosen, count]] for count in counts]))
            batch = inputs._replace(keep_x=keep_x, batch=(len(counts),))
            refitter = Refitter(batch, settings._replace(n_components=size), advance)
            curves.append(_judged(refitter, splits, scoring))
            merits = backend.to_host(curves[-1][1])
            chosen.append(int(counts[by_size[first_best(backend, merits[by_size])]]))
        inputs = inputs._replace(keep_x=backend.from_host(np.array([chosen])))
        model, refitter = fit_inputs(inputs, settings), Refitter(inputs, settings, advance)
        (is_kept,) = refitter._replace(needs_loadings=True).refit_splits(splits, _kept_columns)
        rmse, merits = (backend.frozen(xp.stack(part)) for part in zip(*curves, strict=True))
        result = validate(refitter, splits, keeps_rows=True)
        count = int(result._choice("one_se"))
        if scoring != "mse":
            count = 1 + first_best(backend, backend.to_host(merits).max(axis=1))
        elif settings.check:
            result._warn_of_dominant(backend.full((), float(count)))
        return SparseSelection(
            keep_x=chosen,
            model=model,
            feature_mask=backend.frozen(xp.any(parts_of(model).state.weights != 0, axis=-2)),
            candidates=counts.tolist(),
            rmse=rmse,
            stability=backend.frozen(xp.mean(xp.max(is_kept, axis=1), axis=0)),
            n_components=count,
            scores=None if scoring == "mse" else merits,
            _by_component=backend.frozen(xp.mean(is_kept, axis=0)),
            _scoring=scoring,
        )


def _judged(refitter: Refitter, splits: Splits, scoring: str) -> tuple[Array, Array]:
    """Each candidate's error with all of its components, and its score, where higher is better."""
    inputs, xp = refitter.inputs, refitter.inputs.backend.xp
    values = refitter.held_out_values(splits)
    errors, weights = values.errors(inputs)
    mse = mean_error(xp, *[xp.sum(part, axis=-2) for part in (weights * errors**2, weights)])
    rmse = pooled_rmse(refitter, splits, mse)[:, 0]
    if scoring == "mse":
        return rmse, -rmse
    return rmse, Classified.held_out(inputs, values).score(scoring)[:, 0]


def _kept_columns(refits: Refits) -> list[Array]:
    return [refits.backend.cast(refits.batch.restored(refits.state().weights) != 0)]


def _read_candidates(candidates: Any, width: int) -> HostArray:
    reason = ", which is the number of variables"
    if isinstance(candidates, range) and candidates:
        whole_number(max(candidates[0], candidates[-1]), "candidates", 1, width, reason)
    counts = to_host(list(candidates) if isinstance(candidates, set) else candidates)
    if counts.ndim != 1 or not len(counts):
        raise ValueError(
            f"candidates={candidates!r:.80} is no list of counts. Pass the numbers of variables to "
            f"try, each from 1 to {width}."
        )
    distinct = dict.fromkeys(counts.tolist())
    return np.array([whole_number(k, "candidates", 1, width, reason) for k in distinct])
