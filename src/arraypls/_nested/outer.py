"""The outer folds: each predicts its held-out rows with the components that it chose."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._backends import Array, HostArray
from .._inputs.data import Inputs
from .._inputs.frames import Table, opened
from .._inputs.masks import read_mask
from .._resampling.held_out import Refits
from .._resampling.refits import Refitter
from .._resampling.rows import sum_by_row
from .._resampling.splits import Splits


def with_selected(
    inputs: Inputs,
    select: Callable[[Any, Any], Any],
    given: tuple[Any, Any],
    rows: HostArray,
    *,
    has_labels: bool,
) -> Inputs:
    """The inputs with only the columns that `select` picks from these training rows."""
    backend, xp = inputs.backend, inputs.backend.xp
    if inputs.weights is not None:  # A dropped row may hold anything.
        has_weight = backend.to_host(inputs.weights).reshape(-1, inputs.X.shape[-2]) > 0
        rows = rows[has_weight[:, rows].any(axis=0)]
    some, (X, Y) = inputs.of_rows(rows), given
    # Data frames and class labels reach `select` as they came.
    X = X.iloc[rows] if hasattr(X, "iloc") and len(X) == inputs.X.shape[-2] else some.X
    if hasattr(Y, "iloc") and inputs.Y.ndim == 2:
        Y = Y.iloc[rows]
    elif has_labels:
        Y = np.asarray(Y.values if isinstance(Y := opened(Y), Table) else Y, object)[rows]
    else:
        Y = some.Y[..., 0] if inputs.single else some.Y
    found = select(X, Y)
    if found is None:
        raise TypeError(
            "select gave None. It must return a feature_mask: a boolean for each column."
        )
    mask = read_mask(
        getattr(found, "feature_mask", found),
        backend,
        inputs.X.shape[-1],
        inputs.x_names,
        check=True,
    )
    pairs = zip(reversed(mask.shape[:-2]), reversed(inputs.batch), strict=False)
    if mask.ndim - 2 > len(inputs.batch) or any(size not in (1, own) for size, own in pairs):
        raise ValueError(
            f"select gave masks with leading axes {tuple(mask.shape[:-2])}, but the data has "
            f"{inputs.batch}. It must return one mask for each model, or one for all."
        )
    return inputs._replace(mask=mask if inputs.mask is None else xp.logical_and(mask, inputs.mask))


def sums_by_row(refitter: Refitter, splits: Splits, chosen: HostArray) -> Array:
    """(..., n, 4, m), over the times that each row is held out, for (..., folds) choices.

    The four are the prediction, the weight, and the weighted error and squared error.
    """
    inputs, backend, xp = refitter.inputs, refitter.inputs.backend, refitter.inputs.backend.xp
    # One fit holds every smaller one, unless there are gaps, whose fill depends on the size.
    sizes, total = (
        np.maximum(chosen if inputs.has_gaps else np.full_like(chosen, chosen.max()), 1),
        0.0,
    )
    for size in np.unique(sizes).tolist():
        numbers = np.flatnonzero((sizes == size).reshape(-1, len(splits.tests)).any(axis=0))
        smaller = Refitter(inputs, refitter.settings._replace(n_components=size))
        for members, folds in splits.some(numbers).in_batches(size * inputs.Y.shape[-1]):
            paths, measured, weights = smaller.refit(folds, _held_out_rows)
            counts = np.where(sizes == size, chosen, -1)[..., numbers[members], None, None, None]
            is_chosen = backend.positions(size + 1)[:, None] == backend.from_host(counts)
            predicted = xp.sum(xp.where(is_chosen, paths, 0.0), axis=-2, keepdims=True)
            errors = predicted - measured
            is_known = xp.any(is_chosen, axis=-2, keepdims=True) & (weights > 0)
            if inputs.has_gaps:
                is_known = is_known & ~xp.isnan(errors)
            weights, errors = (
                xp.where(is_known, a + xp.zeros_like(predicted), 0.0) for a in (weights, errors)
            )
            values = xp.concat([predicted, weights, weights * errors, weights * errors**2], axis=-2)
            total = total + sum_by_row(backend, folds, values, splits.n_rows)
    if refitter.advance is not None:
        refitter.advance(chosen.size)
    return total


def _held_out_rows(refits: Refits) -> list[Array]:
    """(..., h, A + 1, m) predictions, (..., h, 1, m) responses and (..., h, 1, 1) weights."""
    measured = refits.batch.held_out(refits.batch.Y)
    return [refits.predictions()[0], measured[..., None, :], refits.weights().mT[..., None]]
