"""The rules that choose a number of components from an `ErrorTable`."""

from __future__ import annotations

import math
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import ratio, root
from .._array.batches import spans
from .._pls.standardise import ROUNDING
from .._support.warnings import DataWarning, warn
from .._validation.options import one_of
from .error_table import ErrorTable
from .row_sums import sum_by_label

Rule: TypeAlias = Literal["min", "one_se", "randomization", "first_minimum"]

TIE = 2 / 3
"""Scores tie if they differ by under eps to this power: far above rounding, far below chance."""
SIGN_CHANGES = 1999
"""Enough to tell a p-value of 0.01 from its neighbours."""


def read_rule(rule: Any) -> Any:
    return one_of(rule, "rule", get_args(Rule))


def choose(
    backend: Backend, table: ErrorTable, rule: Rule, alpha: float = 0.01, rng: Any = 0
) -> Array:
    """(..., 1, 1): the rule's number of components."""
    if rule == "randomization":
        return randomization(backend, table, alpha, np.random.default_rng(rng))
    rules = {"min": minimum, "first_minimum": first_minimum, "one_se": one_standard_error}
    return rules[rule](backend, table)


def first_best(backend: Backend, scores: HostArray, size: float | None = None) -> int:
    """The place of the highest score. A tie, relative to `size` or to it, goes to the first."""
    best = np.fmax.reduce(scores)
    return int(np.argmax(scores >= best - abs(best if size is None else size) * backend.eps**TIE))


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


def minimum(backend: Backend, table: ErrorTable) -> Array:
    xp = backend.xp
    total = xp.sum(table.by_fold, axis=-1, keepdims=True)
    return fewest(
        backend, total <= xp.min(total, axis=-2, keepdims=True) * (1 + ROUNDING * backend.eps)
    )


def first_minimum(backend: Backend, table: ErrorTable) -> Array:
    xp = backend.xp
    total = xp.sum(table.by_fold, axis=-1, keepdims=True)
    following = xp.concat([total[..., 1:, :], total[..., -1:, :]], axis=-2)
    is_counted = backend.positions(total.shape[-2])[:, None] > 0
    return fewest(backend, is_counted & (total <= following * (1 + ROUNDING * backend.eps)))


def _at_minimum(backend: Backend, table: ErrorTable, errors: Array) -> Array:
    xp, numbers = backend.xp, backend.positions(errors.shape[-2])[:, None]
    best = numbers == minimum(backend, table)
    return xp.sum(xp.where(best, errors, 0.0), axis=-2, keepdims=True)


def one_standard_error(backend: Backend, table: ErrorTable) -> Array:
    mse, limit = with_standard_error(backend, table)
    return fewest(backend, mse <= limit)


def with_standard_error(backend: Backend, table: ErrorTable) -> tuple[Array, Array]:
    """The (..., A + 1, 1) mean error, and its lowest value plus one standard error of that."""
    xp, weights = backend.xp, table.fold_weights
    total = xp.sum(weights, axis=-1, keepdims=True)
    mse = xp.sum(table.by_fold, axis=-1, keepdims=True) / total
    at_minimum = _at_minimum(backend, table, xp.concat([mse, table.by_fold], axis=-1))
    lowest = at_minimum[..., :1]
    relative = ratio(xp, ratio(xp, at_minimum[..., 1:], weights), lowest)
    variance = xp.sum(weights * (relative - 1) ** 2, axis=-1, keepdims=True) / total
    # Repeats reuse the samples, so they do not count as further folds.
    folds = xp.sum(xp.astype(weights > 0, backend.dtype), axis=-1, keepdims=True) / table.repeats
    return mse, lowest * (1 + root(xp, ratio(xp, variance, folds - 1)))


def randomization(
    backend: Backend, table: ErrorTable, alpha: float, rng: np.random.Generator
) -> Array:
    """If two models predict equally well, each sample's difference in error has a random sign."""
    xp = backend.xp
    if table.by_row is None:
        raise ValueError(
            'rule="randomization" compares the errors of single rows, which predictions=False did '
            'not keep. Cross-validate with predictions=True, or use "one_se".'
        )
    differences = table.by_row - _at_minimum(backend, table, table.by_row)
    if table.groups is not None:
        present, labels = np.unique(table.groups, return_inverse=True)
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
        # A change of signs raises the sum exactly if the changed samples sum to 0 or less.
        changed = backend.from_host(rng.random((cut.stop - cut.start, n_rows)) < 0.5)
        raised = xp.astype(backend.inner(differences, changed) <= 0, backend.dtype)
        at_least_as_large = at_least_as_large + xp.sum(raised, axis=-1, keepdims=True)
    return fewest(backend, at_least_as_large / (SIGN_CHANGES + 1) > alpha)
