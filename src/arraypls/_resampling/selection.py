"""Rules that choose a number of components from cross-validated errors."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from .._arrays.arithmetic import ratio, root
from .._arrays.batches import spans
from .._backends import Array, Backend, HostArray
from .._core.standardise import ROUNDING
from .._inputs.options import one_of
from .._support.warnings import DataWarning, warn
from .rows import sum_by_label

Rule: TypeAlias = Literal["min", "one_se", "randomization", "first_minimum"]

TIE = 2 / 3
"""Errors within eps to this power tie: far more than routes differ by, far less than chance."""
SIGN_CHANGES = 1999
"""Enough to tell a p-value of 0.01 from its neighbours."""


def read_rule(rule: Any) -> Any:
    return one_of(rule, "rule", get_args(Rule))


class PooledErrors(NamedTuple):
    """Weighted squared errors, pooled over responses."""

    by_row: Array | None
    """(..., A + 1, n). None if it follows from the predictions, or if no row was kept."""
    by_fold: Array
    """(..., A + 1, folds)."""
    fold_weights: Array
    """(..., 1, folds)."""
    repeats: float | Array
    """How often a held-out row is held out, on average."""
    measured: Array | None = None
    """(..., n, m): Y, if `by_row` is to be found from the predictions."""
    pooling: Array | None = None
    """(..., 1, m): the factor of each response's error."""
    row_weights: Array | None = None
    """(..., 1, n)."""
    groups: list[int] | None = None
    """The group of each row in `by_row`, if rows are replicates."""
    possible: int = 0
    """How many components the folds and columns allow, or 0 if a choice is not to warn."""

    def with_rows(self, backend: Backend, predictions: Array) -> PooledErrors:
        """With `by_row`, given (..., A + 1, n, m) predictions."""
        if self.measured is None:
            return self
        squares = (predictions - self.measured[..., None, :, :]) ** 2
        return self._replace(by_row=pool(backend, squares, self.pooling, self.row_weights))


def pool(backend: Backend, squares: Array, pooling: Array, row_weights: Array) -> Array:
    """(..., A + 1, n, m) squared errors as `PooledErrors.by_row`."""
    squares = backend.xp.where(backend.xp.isnan(squares), 0.0, squares)  # Gaps in Y.
    pooled = backend.inner(squares, pooling[..., None, :, :])[..., 0]
    return backend.xp.where(row_weights == 0, 0.0, pooled * row_weights)


def choose(
    backend: Backend, evidence: PooledErrors, rule: Rule, alpha: float = 0.01, rng: Any = 0
) -> Array:
    """(..., 1, 1): the rule's number of components."""
    if rule == "randomization":
        return randomization(backend, evidence, alpha, np.random.default_rng(rng))
    rules = {"min": minimum, "first_minimum": first_minimum, "one_se": one_standard_error}
    return rules[rule](backend, evidence)


def warn_of_last(chosen: HostArray | int, tried: int, possible: int, label: str) -> None:
    """Warn where the choice is the largest count tried, and the data would allow more."""
    is_last = np.asarray(chosen) == tried
    if tried < possible and is_last.any():
        which = f" for {is_last.sum():,} of {is_last.size:,} models" if is_last.ndim else ""
        warn(
            f"The choice{which} is {tried}, the most components that were tried, so more may "
            f"predict better. Raise {label}: the data allow up to {possible}.",
            DataWarning,
        )


def fewest(backend: Backend, acceptable: Array) -> Array:
    """The first true position of (..., A + 1, 1) flags, or 0 if errors of NaN left none."""
    xp, count = backend.xp, acceptable.shape[-2]
    numbers = backend.positions(count)[:, None]
    return xp.min(xp.where(acceptable, numbers, float(count)), axis=-2, keepdims=True) % count


def minimum(backend: Backend, evidence: PooledErrors) -> Array:
    xp = backend.xp
    total = xp.sum(evidence.by_fold, axis=-1, keepdims=True)
    return fewest(
        backend, total <= xp.min(total, axis=-2, keepdims=True) * (1 + ROUNDING * backend.eps)
    )


def first_minimum(backend: Backend, evidence: PooledErrors) -> Array:
    xp = backend.xp
    total = xp.sum(evidence.by_fold, axis=-1, keepdims=True)
    following = xp.concat([total[..., 1:, :], total[..., -1:, :]], axis=-2)
    is_counted = backend.positions(total.shape[-2])[:, None] > 0
    return fewest(backend, is_counted & (total <= following * (1 + ROUNDING * backend.eps)))


def _at_minimum(backend: Backend, evidence: PooledErrors, errors: Array) -> Array:
    xp, numbers = backend.xp, backend.positions(errors.shape[-2])[:, None]
    best = numbers == minimum(backend, evidence)
    return xp.sum(xp.where(best, errors, 0.0), axis=-2, keepdims=True)


def one_standard_error(backend: Backend, evidence: PooledErrors) -> Array:
    mse, limit = with_standard_error(backend, evidence)
    return fewest(backend, mse <= limit)


def with_standard_error(backend: Backend, evidence: PooledErrors) -> tuple[Array, Array]:
    """The (..., A + 1, 1) mean error, and its lowest value plus one standard error of that."""
    xp, weights = backend.xp, evidence.fold_weights
    total = xp.sum(weights, axis=-1, keepdims=True)
    mse = xp.sum(evidence.by_fold, axis=-1, keepdims=True) / total
    at_minimum = _at_minimum(backend, evidence, xp.concat([mse, evidence.by_fold], axis=-1))
    lowest = at_minimum[..., :1]
    relative = ratio(xp, ratio(xp, at_minimum[..., 1:], weights), lowest)
    variance = xp.sum(weights * (relative - 1) ** 2, axis=-1, keepdims=True) / total
    # Repeats reuse the rows, so they do not count as further folds.
    folds = xp.sum(xp.astype(weights > 0, backend.dtype), axis=-1, keepdims=True) / evidence.repeats
    return mse, lowest * (1 + root(xp, ratio(xp, variance, folds - 1)))


def randomization(
    backend: Backend, evidence: PooledErrors, alpha: float, rng: np.random.Generator
) -> Array:
    """If two models predict equally well, each sample's difference in error has a random sign."""
    xp = backend.xp
    if evidence.by_row is None:
        raise ValueError(
            'rule="randomization" compares the errors of single rows, which predictions=False did '
            'not keep. Cross-validate with predictions=True, or use "one_se".'
        )
    differences = evidence.by_row - _at_minimum(backend, evidence, evidence.by_row)
    if evidence.groups is not None:
        present, labels = np.unique(evidence.groups, return_inverse=True)
        differences = sum_by_label(backend, differences, labels, len(present))
        if 0.5 ** len(present) > alpha:
            warn(
                f"With {len(present)} groups, the randomisation test cannot reach alpha={alpha:g}, "
                'and so keeps no component. Use the rule "one_se", or a larger alpha.',
                DataWarning,
            )
    n_rows = differences.shape[-1]
    at_least_as_large = 1.0
    for cut in spans(SIGN_CHANGES, 2**22 // max(n_rows, math.prod(differences.shape[:-1]))):
        # A change of signs raises the sum exactly if the changed rows sum to 0 or less.
        changed = backend.from_host(rng.random((cut.stop - cut.start, n_rows)) < 0.5)
        raised = xp.astype(backend.inner(differences, changed) <= 0, backend.dtype)
        at_least_as_large = at_least_as_large + xp.sum(raised, axis=-1, keepdims=True)
    return fewest(backend, at_least_as_large / (SIGN_CHANGES + 1) > alpha)
