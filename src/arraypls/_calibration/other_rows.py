"""A second cross-validation without some rows: a bad one spoils the folds that train on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays.arithmetic import scaled
from .._backends import Array
from .._resampling.cross_validation import validate
from .._resampling.refits import Refitter
from .._resampling.selection import Rule
from .._resampling.splits import Splits


class OtherRows(NamedTuple):
    """Both are 0 for a model that leaves out no row, or too many."""

    chosen: Array
    """(..., 1, 1): the rule's choice."""
    errors: Array | None
    """(..., m, n): the held-out errors at that choice, also of the rows that were left out."""


def validate_without(
    is_left_out: Array, refitter: Refitter, splits: Splits, rule: Rule, *, keeps_errors: bool
) -> OtherRows:
    """Only the models that leave out a row are refitted. `is_left_out` is (..., 1, n)."""
    inputs, backend, xp = refitter.inputs, refitter.inputs.backend, refitter.inputs.backend.xp
    is_left_out = xp.broadcast_to(is_left_out[..., 0, :], (*inputs.batch, splits.n_rows))
    counts = backend.to_host(xp.sum(backend.cast(is_left_out), axis=-1))
    is_due = np.asarray((counts > 0) & (counts < splits.fewest_training_rows() - 1))
    if not is_due.any():
        return OtherRows(backend.full((*inputs.batch, 1, 1), 0.0), None)
    grid = [np.unique(places) for places in np.argwhere(is_due).T]
    weights = scaled(backend.cast(~is_left_out), inputs.weights)
    others = inputs._replace(weights=weights, counts=None, single=False).aligned().subset(grid)
    keeps_rows = keeps_errors or rule == "randomization"
    result = validate(Refitter(others, refitter.settings), splits, keeps_rows=keeps_rows)

    # Each model's place in the grid. Those that are not due take any, and are set to 0.
    places = [
        np.searchsorted(g[:-1], np.arange(k)) for g, k in zip(grid, inputs.batch, strict=True)
    ]
    due = backend.from_host(is_due[..., None, None].astype(float)) > 0

    def in_batch(values: Array) -> Array:
        for axis, own in enumerate(places):
            values = backend.take(values, backend.indices(own), axis)
        return xp.where(due, values, 0.0)

    chosen = backend.cast(result._choice(rule))[..., None, None]
    if result.predictions is None or not keeps_errors:
        return OtherRows(in_batch(chosen), None)
    is_chosen = backend.positions(refitter.settings.n_components + 1)[:, None] == chosen
    predictions = xp.sum(xp.where(is_chosen[..., None], result.predictions, 0.0), axis=-3)
    return OtherRows(in_batch(chosen), in_batch((predictions - others.Y).mT))
