"""`nan_policy`: which samples a fit can still use when values are missing."""

from __future__ import annotations

import math

import numpy as np

from .._array import Array, Backend
from .._array.arithmetic import scaled
from .._array.batches import Index, by_chunks, chunks, take
from .._support.summaries import counted
from .._support.warnings import DataWarning, warn
from .inputs import Inputs
from .names import Names
from .values import first_position, sums_to_finite

FEWEST_VALUES = 8
"""A column of X is used if it has this many values, or has one in half of the samples.

With fewer, its scale and loadings are mostly chance, and predictions are better without it.
"""


def has_enough_values(
    backend: Backend, missing: Array, weights: Array | None, fewest: int
) -> Array:
    """(..., 1, columns): whether a column has so many values in samples with weight, or half."""
    xp = backend.xp
    rows = (
        backend.full((1, missing.shape[-2]), 1.0) if weights is None else backend.cast(weights > 0)
    )
    values = backend.times(rows, backend.cast(~missing))
    return (values >= fewest) | (2 * values >= xp.sum(rows, axis=-1, keepdims=True))


def screen_missing(
    inputs: Inputs, policy: str, *, check: bool, is_piece: bool, allows_empty: bool = False
) -> Inputs:
    """Give the samples that cannot be used a weight of 0. Only missing values that are to be filled
    stay NaN."""
    backend, xp, mask = inputs.backend, inputs.backend.xp, inputs.mask
    if check and sums_to_finite(backend, inputs.X) and sums_to_finite(backend, inputs.Y):
        return inputs
    x_is_missing, y_is_missing = xp.isnan(inputs.X), xp.isnan(inputs.Y)
    inputs = inputs._replace(
        X=xp.where(x_is_missing, 0.0, inputs.X), Y=xp.where(y_is_missing, 0.0, inputs.Y)
    )
    if check:
        inputs.without_junk(check=True).require_finite()

    # Counts for each model and sample, as (..., 1, n).
    used = backend.full((1, inputs.X.shape[-1]), 1.0) if mask is None else backend.cast(mask)
    x_missing = backend.inner(used, backend.cast(x_is_missing))
    y_missing = xp.sum(backend.cast(y_is_missing), axis=-1)[..., None, :]
    x_allowed, y_allowed = 0.0, 0.0
    if policy == "impute":
        x_allowed, y_allowed = xp.sum(used, axis=-1, keepdims=True) - 1, inputs.Y.shape[-1] - 1.0
    can_predict, given = x_missing <= x_allowed, inputs.weight_row()
    weights = scaled(backend.cast(can_predict & (y_missing <= y_allowed)), given)
    if check and allows_empty and policy == "omit" and inputs.batch:
        inputs, weights = _with_stand_ins(inputs, weights)
    if check and not is_piece:
        _require_rows(inputs, weights, policy)
    if not (check and given is None and bool(xp.all(weights > 0))):
        inputs = inputs._replace(weights=weights[..., 0, :], junk=~can_predict)
    if policy == "omit":
        return inputs

    to_fill = (can_predict & (x_missing > 0)) | ((y_missing > 0) & (y_missing <= y_allowed))
    if check and not bool(xp.any(to_fill if given is None else to_fill & (given > 0))):
        return inputs._replace(junk=x_missing > 0)
    if check:
        _warn_of_empty(inputs, "X", x_is_missing, weights, inputs.labels.x_names, mask)
        _warn_of_empty(inputs, "Y", y_is_missing, weights, inputs.labels.y_names, None)
    inputs = inputs.without_junk(check=check)
    X, Y = xp.where(x_is_missing, math.nan, inputs.X), xp.where(y_is_missing, math.nan, inputs.Y)
    return inputs._replace(X=X, Y=Y, has_missing=True)


def drop_incomplete(inputs: Inputs, *, check: bool, allows_empty: bool) -> Inputs:
    """As `screen_missing` does for "omit", but a chunk at a time, and leaving the missing values in
    place."""
    backend, xp, whole = inputs.backend, inputs.backend.xp, inputs.aligned()

    def complete(index: Index) -> list[Array]:
        X, Y = take(whole.X, index), take(whole.Y, index)
        return [~(xp.any(xp.isnan(X), axis=-1) | xp.any(xp.isnan(Y), axis=-1))]

    cuts = chunks(whole.batch, whole.axes()[0], backend.budget() // math.prod(whole.X.shape[-2:]))
    (is_complete,) = by_chunks(backend, complete, whole.batch, cuts)
    if check and bool(xp.all(is_complete)):
        return inputs
    weights = scaled(backend.cast(is_complete), inputs.weights)
    if check and not backend.all(xp.any(weights > 0, axis=-1)):
        return screen_missing(inputs, "omit", check=True, is_piece=False, allows_empty=allows_empty)
    return inputs._replace(weights=weights)


def _with_stand_ins(inputs: Inputs, weights: Array) -> tuple[Inputs, Array]:
    """A model that has no sample keeps them all, with zeros for their missing values."""
    xp, is_empty = inputs.backend.xp, ~inputs.backend.xp.any(weights > 0, axis=-1, keepdims=True)
    flags = np.broadcast_to(inputs.backend.to_host(is_empty)[..., 0, 0], inputs.batch)
    if not flags.any():
        return inputs, weights
    warn(
        f"{counted(int(flags.sum()), 'model')} of {flags.size:,} had no complete sample, and so "
        f"gave NaN. The first is {tuple(np.argwhere(flags)[0].tolist())}.",
        DataWarning,
    )
    return inputs._replace(is_empty=flags), xp.where(is_empty, 1.0, weights)


def _require_rows(inputs: Inputs, weights: Array, policy: str) -> None:
    backend = inputs.backend
    model = first_position(backend, ~backend.xp.any(weights > 0, axis=(-2, -1)))
    if model is None:
        return
    cause = (
        'every sample has a missing value. Pass nan_policy="impute", or leave out the variables '
        "with most missing values"
        if policy == "omit"
        else "every sample lacks all of X or all of Y. Pass samples that have values of both"
    )
    raise ValueError(f"No sample is left{f' for model {model}' if model else ''}, since {cause}.")


def _warn_of_empty(
    inputs: Inputs, label: str, missing: Array, weights: Array, names: Names, mask: Array | None
) -> None:
    backend = inputs.backend
    is_empty = ~has_enough_values(backend, missing, weights, FEWEST_VALUES if label == "X" else 1)
    position = first_position(backend, is_empty if mask is None else is_empty & mask)
    if position is not None:
        model = f" for model {position[:-2]}" if position[:-2] else ""
        warn_of_empty_column(label, position[-1], names, model)


def warn_of_empty_column(label: str, number: int, names: Names, where: str) -> None:
    fault = f"has no value{where}, and is predicted as NaN"
    if label == "X":
        fault = f"has no value{where}, or fewer than {FEWEST_VALUES}, and is not used"
    column = repr(names[number]) if names else number
    warn(
        f"{label}'s column {column} {fault}. Leave out such columns to avoid this warning.",
        DataWarning,
    )
