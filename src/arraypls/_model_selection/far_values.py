"""Samples that stand out in a cross-validation: finding them, and naming them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import at_least, ratio
from .._array.kernels import along
from .._support.summaries import counted
from .._support.warnings import DataWarning, warn
from .row_sums import sum_by_label

FEWEST_ROWS = 10
"""Fewer samples do not show what is usual."""
FENCE = 20
"""A far value is this many interquartile ranges above the upper quartile. For normal data the
longest tail is that of a χ² with one degree of freedom, which passes it in 4 samples of 10
million."""
DOMINANT = 0.7
"""A sample with more than this share of the squared error has made the choice by itself."""
MOST_NAMED = 10


def excess(backend: Backend, values: Array, is_present: Array, bound: float, floor: Array) -> Array:
    """(..., n): each value over the most that is not far, which is `bound` upper quartiles."""
    xp = backend.xp
    values = xp.where(xp.isnan(values), math.inf, values)
    count = xp.sum(backend.cast(is_present), axis=-1, keepdims=True)
    ordered = xp.sort(xp.where(is_present, values, math.inf), axis=-1, stable=False)
    last = at_least(xp, count - 1, 0.0)
    places = xp.concat([xp.floor(last / 4), xp.ceil(last * 0.75)], axis=-1)
    quartiles = along(xp, ordered, backend.integers(places))
    low, high = quartiles[..., :1], quartiles[..., 1:]
    most = at_least(xp, at_least(xp, high + FENCE * (high - low), bound * high), floor)
    return xp.where(is_present & (count >= FEWEST_ROWS), ratio(xp, values, most), 0.0)


def warn_of_dominant(
    backend: Backend,
    errors: Array,
    groups: Any,
    index: Any,
    alternative: str = ", or use calibrate, which chooses without it",
) -> str:
    """From the (..., 1, n) squared errors at the choice. It gives the samples in words, or
    nothing."""
    xp, rows = backend.xp, errors[..., 0, :]
    samples, labels = rows, None
    if groups is not None and len(set(groups)) >= FEWEST_ROWS:
        labels = np.unique(groups, return_inverse=True)[1]
        samples = sum_by_label(backend, rows, labels, int(labels.max()) + 1)
    is_judged = backend.row_sums(backend.cast(samples > 0)) >= FEWEST_ROWS
    is_dominant = is_judged & (samples > DOMINANT * backend.row_sums(samples))
    if not bool(xp.any(is_dominant)):
        return ""
    flags = backend.to_host(is_dominant)
    words = suspects_in_words(flags if labels is None else flags[..., labels], index)
    warn(
        f"{words}. That sample has over {DOMINANT:.0%} of the held-out squared error, and so "
        f"decides the choice. Correct or drop it if it is wrong{alternative}.",
        DataWarning,
    )
    return words


def row_names(rows: Any, index: Any) -> list[str]:
    return [str(row if index is None else index[row]) for row in rows]


def suspects_in_words(flags: HostArray, index: Any) -> str:
    """Such as "2 suspect training samples: 4, 17", or nothing, from (..., n) flags."""
    if not flags.any():
        return ""
    rows, models = np.unique(np.nonzero(flags)[-1]).tolist(), flags.any(axis=-1)
    which = f" in {models.sum():,} of {models.size:,} models" if models.ndim else ""
    more = f" and {len(rows) - MOST_NAMED:,} more" * (len(rows) > MOST_NAMED)
    names = row_names(rows[:MOST_NAMED], index)
    listed = ", ".join(name if name.isprintable() else repr(name) for name in names)
    return f"{counted(len(rows), 'suspect training sample')}{which}: {listed}{more}"
