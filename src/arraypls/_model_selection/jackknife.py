"""`jackknife`: standard errors of the coefficients from leaving samples out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

from .._array import Array, backend_of
from .._array.arithmetic import length_along, root
from .._model.result import Result
from .._support.progress import progress_bar
from .._support.quantiles import student_p_value
from .._support.tables import table
from .._validation.names import Names
from .._validation.options import FitOptions, takes_fit_options
from .._validation.reading import read_problem
from .classes import as_indicators
from .held_out import Refits, counts_found
from .refits import Refitter, require_rows
from .splits import Rng, read_splits


@dataclass(frozen=True, eq=False, repr=False)
class Jackknife(Result):
    """The result of `jackknife`. The statistics have the shape of `coef`.

    The t statistics and p-values are approximate: PLS coefficients are biased, and their
    distribution is not known.

    Attributes:
        coef: `(..., p, m)`: of the fit to all samples.
        standard_error: From the refits' deviations from their own mean, as R's `var.jack`.
        t_statistic: `coef / standard_error`, and 0 where both are 0.
        n_effective: `(..., folds)`: the components that each refit found, which may be fewer than
            asked.
    """

    coef: Array
    standard_error: Array
    t_statistic: Array = field(repr=False)
    _freedom: Array = field(repr=False)
    n_effective: Array = field(default=None, repr=False)
    _x_names: Names = field(default=None, repr=False)
    _y_names: Names = field(default=None, repr=False)

    @property
    def p_value(self) -> Array:
        """Two-sided, by Student's t on folds − 1 degrees of freedom. Needs the `stats` extra.

        Only the folds in which a response was measured count for it.
        """
        backend = backend_of(self.coef)
        p_value = student_p_value(backend.to_host(self.t_statistic), backend.to_host(self._freedom))
        return backend.frozen(backend.from_host(p_value))

    def to_frame(self) -> Any:
        """A pandas table of all four, with a row for each variable of X. Needs the `stats`
        extra."""
        names = ("coef", "standard_error", "t_statistic", "p_value")
        if self.n_effective is not None:
            rank = self.n_effective.ndim - 1
        else:  # An old pickle. `_freedom` has the batch's shape, and then 1 for each other axis.
            rank = self.coef.ndim - (2 if tuple(self._freedom.shape[-2:]) == (1, 1) else 1)
        columns = {name: getattr(self, name) for name in names}
        return table(columns, self._y_names, self._x_names, "variable", batch_rank=rank)


@takes_fit_options
def jackknife(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    cv: Any = "loo",
    rng: Rng = None,
    groups: Any = None,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Jackknife:
    """Estimate the coefficients' standard errors by refitting without each fold in turn.

    The arguments are those of `cross_validate`. `cv` must hold out every sample exactly once.
    """
    Y, classes = as_indicators(Y)
    inputs, settings = read_problem(X, Y, n_components, options)
    splits = read_splits(cv, inputs, rng, groups=groups, strata=classes)
    if (splits.times_held_out() != 1).any() or any(rows is not None for rows in splits.trains):
        raise ValueError(
            "The jackknife needs splits that hold out every sample once and train on all the "
            'others. Pass "loo", a number of folds or one label per sample as cv.'
        )
    require_rows(splits, settings)
    backend, xp, rank = inputs.backend, inputs.backend.xp, len(inputs.batch)
    bar = progress_bar(progress, math.prod(inputs.batch) * len(splits.tests), "Jackknife")
    with backend.active(), bar as advance:
        refitter = Refitter(inputs, settings, advance)
        coef = refitter.whole_coefficients(len(splits.tests))
        refits, weights, n_effective = refitter.refit_splits(splits, _keep)
        # A fold whose samples have no weight leaves nothing out, and is no refit.
        real = backend.cast(xp.any(weights > 0, axis=-1, keepdims=True))
        count = xp.sum(real, axis=rank)
        mean = xp.sum(refits * real, axis=rank, keepdims=True) / count[..., None, :, :]
        error = length_along(xp, (refits - mean) * real, rank) * root(xp, (count - 1) / count)
        t_statistic = coef / xp.where(coef == 0, 1.0, error)
        freedom = xp.sum(backend.cast(weights > 0), axis=rank) - 1
        coef, error, t_statistic, freedom = map(
            inputs.as_result, (coef, error, t_statistic, freedom)
        )
        n_effective, names = (
            counts_found(backend, n_effective),
            (inputs.labels.of_variables(), inputs.labels.y_names),
        )
        return Jackknife(coef, error, t_statistic, freedom, n_effective, *names)


def _keep(refits: Refits) -> list[Array]:
    """With missing values, each response has the weight of the held-out samples in which it was
    measured."""
    xp, weights = refits.backend.xp, refits.weights().mT
    if refits.has_missing:
        weights = xp.where(xp.isnan(refits.batch.held_out(refits.batch.Y)), 0.0, weights)
    return [refits.coef(), xp.sum(weights, axis=-2, keepdims=True), refits.n_effective]
