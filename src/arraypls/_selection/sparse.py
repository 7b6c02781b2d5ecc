"""`select_sparse`: how many columns each component of a sparse model should keep."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from .._backends import Array, HostArray, to_host
from .._fitting.fit import fit_inputs
from .._inputs.options import FitOptions, takes_fit_options, whole_number
from .._inputs.reading import read_problem
from .._model import Model, parts_of
from .._resampling.classes import as_indicators
from .._resampling.cross_validation import mean_error
from .._resampling.held_out import Refits
from .._resampling.refits import Refitter, progress_bar, require_rows
from .._resampling.selection import TIE
from .._resampling.splits import TEN_FOLDS, Rng, Splits, read_splits
from .._support.reprs import brief
from .errors import pooled_rmse


@dataclass(frozen=True, eq=False)
class SparseSelection:
    """The result of `select_sparse`. `plot.validation_curve` draws it.

    Its errors are optimistic, since the same folds chose the counts. For an honest figure, use a
    test set, or `nested_cross_validate` with `select`.

    Attributes:
        keep_x: The count that was chosen for each component. Pass it to `fit` or `calibrate`.
        model: The sparse model of all rows.
        feature_mask: `(p,)`: true for the columns that it keeps in any component.
        candidates: The counts that were tried.
        rmse: `(A, candidates)`: the cross-validated error, with the earlier components as chosen.
        stability: `(p,)`: the share of folds whose own sparse model keeps each column.
    """

    keep_x: list[int]
    model: Model = field(repr=False)
    feature_mask: Array
    candidates: list[int]
    rmse: Array
    stability: Array = field(repr=False)

    def __repr__(self) -> str:
        return f"{brief(self)}\n  These errors are optimistic: see nested_cross_validate."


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
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> SparseSelection:
    """Choose `keep_x` for sparse PLS, one component at a time, by the lowest held-out error.

    All candidates, folds and repeats of a component are one batch. A tie goes to the fewest
    columns. The error is that of `select_intervals`.

    It takes one data set, not a batch. The arguments that are not described here are those of
    `cross_validate`.

    Args:
        X: `(n, p)`.
        Y: `(n, m)` or `(n,)`, or class labels as in `cross_validate`.
        n_components: The number to settle.
        candidates: The counts of columns to try for each component, such as `[5, 10, 20, 50]`.
    """
    if options.get("keep_x") is not None:
        raise ValueError(
            "select_sparse chooses keep_x itself. Pass the counts to try as candidates."
        )
    Y, classes = as_indicators(Y)
    inputs, settings = read_problem(X, Y, n_components, options | {"keep_x": 1})
    inputs.require_one("select_sparse")
    backend, xp, counts = (
        inputs.backend,
        inputs.backend.xp,
        _read_candidates(candidates, inputs.X.shape[-1]),
    )
    splits = read_splits(cv, inputs, rng, repeats=repeats, groups=groups, strata=classes)
    require_rows(splits, settings)

    fits = (settings.n_components * len(counts) + 1) * len(splits.tests)
    with backend.active(), progress_bar(progress, fits, "Sparse PLS") as advance:
        chosen, curves = list[int](), []
        for size in range(1, settings.n_components + 1):
            keep_x = backend.from_host(np.array([[[*chosen, count]] for count in counts]))
            batch = inputs._replace(keep_x=keep_x, batch=(len(counts),))
            curves.append(
                _errors(Refitter(batch, settings._replace(n_components=size), advance), splits)
            )
            errors = backend.to_host(curves[-1])
            chosen.append(int(counts[~(errors > errors.min() * (1 + backend.eps**TIE))].min()))
        inputs = inputs._replace(keep_x=backend.from_host(np.array([chosen])))
        model = fit_inputs(inputs, settings)
        (is_kept,) = Refitter(inputs, settings, advance).refit_splits(splits, _kept_columns)
        return SparseSelection(
            keep_x=chosen,
            model=model,
            feature_mask=backend.frozen(xp.any(parts_of(model).state.weights != 0, axis=-2)),
            candidates=counts.tolist(),
            rmse=backend.frozen(xp.stack(curves)),
            stability=backend.frozen(xp.mean(backend.cast(is_kept[:, 0, :]), axis=0)),
        )


def _errors(refitter: Refitter, splits: Splits) -> Array:
    """Of each candidate, with all of its components."""
    xp = refitter.inputs.backend.xp
    held_out = refitter.refit_splits(splits, lambda refits: refits.assess(all_counts=False)[:2])
    mse = mean_error(xp, *[xp.sum(part, axis=1) for part in held_out])
    return pooled_rmse(refitter, splits, mse)[:, 0]


def _kept_columns(refits: Refits) -> list[Array]:
    return [refits.backend.xp.any(refits.coef().mT != 0, axis=-2, keepdims=True)]


def _read_candidates(candidates: Any, width: int) -> HostArray:
    reason = ", which is the number of columns"
    if isinstance(candidates, range) and candidates:
        whole_number(max(candidates[0], candidates[-1]), "candidates", 1, width, reason)
    counts = to_host(list(candidates) if isinstance(candidates, set) else candidates)
    if counts.ndim != 1 or not len(counts):
        raise ValueError(
            f"candidates={candidates!r:.80} is no list of counts. Pass the numbers of columns to "
            f"try, each from 1 to {width}."
        )
    distinct = dict.fromkeys(counts.tolist())
    return np.array([whole_number(k, "candidates", 1, width, reason) for k in distinct])
