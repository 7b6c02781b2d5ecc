"""`bootstrap`: the distribution of the coefficients over resamples of the data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

from .._array import Array, backend_of
from .._array.arithmetic import length_along
from .._array.batches import move_axis
from .._model.result import Result
from .._support.progress import progress_bar
from .._support.tables import table
from .._validation.names import Names
from .._validation.options import FitOptions, probability, takes_fit_options, whole_number
from .._validation.reading import read_problem
from .classes import as_indicators
from .groups import read_groups_to_draw
from .held_out import Refits, counts_found
from .refits import Refitter
from .splits import Rng, generator, resamples


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """The result of `bootstrap`. If Y was one response without its last axis, there is no `m`.

    Attributes:
        coef: `(..., p, m)`: of the fit to all samples.
        standard_error: `(..., p, m)`: the sample standard deviation over the resamples.
        samples: `(..., resamples, p, m)`: the coefficients of each resample.
        oob_mse: `(..., A + 1, m)`: the mean squared error on the samples that each resample left
            out.
        n_effective: `(..., resamples)`: the components that each one found, which may be fewer than
            asked.
    """

    coef: Array
    standard_error: Array
    samples: Array = field(repr=False)
    oob_mse: Array = field(repr=False)
    _axis: int = field(repr=False)
    n_effective: Array = field(default=None, repr=False)
    _x_names: Names = field(default=None, repr=False)
    _y_names: Names = field(default=None, repr=False)

    def interval(self, confidence: float = 0.95) -> tuple[Array, Array]:
        """The percentile interval `(low, high)` of each coefficient."""
        return percentile_interval(self.samples, self._axis, confidence)

    def to_frame(self, confidence: float = 0.95) -> Any:
        """A pandas table of `coef`, `standard_error` and the interval, for each variable of X."""
        low, high = self.interval(confidence)
        columns = {"coef": self.coef, "standard_error": self.standard_error}
        columns |= {"low": low, "high": high}
        return table(columns, self._y_names, self._x_names, "variable", batch_rank=self._axis)


def percentile_interval(samples: Array, axis: int, confidence: float) -> tuple[Array, Array]:
    tail = (1 - probability(confidence, "confidence")) / 2
    backend, last = backend_of(samples), samples.shape[axis] - 1
    with backend.active():
        ordered = backend.xp.sort(move_axis(backend.xp, samples, axis, -1), axis=-1)

        def quantile(fraction: float) -> Array:
            below = min(int(fraction * last), last - 1)
            lower, upper = ordered[..., below], ordered[..., below + 1]
            return lower + (upper - lower) * (fraction * last - below)

        return quantile(tail), quantile(1 - tail)


@takes_fit_options
def bootstrap(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    n_resamples: int = 1000,
    rng: Rng = None,
    groups: Any = None,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Bootstrap:
    """Refit on `n_resamples` sets of n samples drawn with replacement.

    Every sample is equally likely to be drawn, and keeps its `sample_weight`. With `groups`, whole
    groups are drawn instead, as many as there are, which must be at least 8. With class labels as
    Y, each class is drawn from its own members. The other arguments are those of
    `cross_validate`.
    """
    Y, classes = as_indicators(Y)
    inputs, settings = read_problem(X, Y, n_components, options)
    count = whole_number(n_resamples, "n_resamples", 2, math.inf)
    drawn = resamples(
        inputs.X.shape[-2], count, generator(rng), read_groups_to_draw(groups, inputs), classes
    )
    backend, xp, rank = inputs.backend, inputs.backend.xp, len(inputs.batch)
    with (
        backend.active(),
        progress_bar(progress, math.prod(inputs.batch) * count, "Bootstrap") as advance,
    ):
        refitter = Refitter(inputs, settings, advance)
        coef = refitter.whole_coefficients(count)
        parts = [refitter.refit(folds, _keep) for folds in drawn]
        samples, errors, weight, n_effective = (
            pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=rank)
            for pieces in zip(*parts, strict=True)
        )
        deviations = samples - xp.mean(samples, axis=rank, keepdims=True)
        error = length_along(xp, deviations, rank) / (count - 1) ** 0.5
        oob_mse = xp.sum(errors, axis=rank) / xp.sum(weight, axis=rank)
        n_effective = counts_found(backend, n_effective)
    coef, error, samples, oob_mse = map(inputs.as_result, (coef, error, samples, oob_mse))
    return Bootstrap(
        coef,
        error,
        samples,
        oob_mse,
        rank,
        n_effective,
        inputs.labels.of_variables(),
        inputs.labels.y_names,
    )


def _keep(refits: Refits) -> list[Array]:
    return [refits.coef(), *refits.assess()]
