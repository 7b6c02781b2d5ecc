"""The point about which sums over X's rows are taken, before any model has its own mean."""

from __future__ import annotations

from .._array import Array, Backend
from .._validation.inputs import Inputs
from .._validation.settings import Reads
from .plan import Plan

SAMPLE = 32
"""How many samples are looked at. If the others differ, the verdict on the fit catches it."""
NEAR = 9
"""Up to this mean² / variance, leaving the mean in X costs at most one digit."""


def is_near_origin(inputs: Inputs, plan: Plan) -> bool:
    """Whether a large X can go into products as it is, which spares a copy."""
    backend, X = plan.stored, inputs.X
    if plan.reads < Reads.FREELY or not plan.is_quick or inputs.weights is not None:
        return False
    if not backend.is_dense(X):
        return False
    sample = X[(0,) * (X.ndim - 2)][:: max(X.shape[-2] // SAMPLE, 1), :]
    level = sample.sum(0) ** 2 / len(sample)
    return bool((level * (1 + 1 / NEAR) <= backend.column_squares(sample)).all())


def typical_row(backend: Backend, X: Array, weights: Array | None) -> Array:
    """Each column's median over nine rows that have weight.

    Unlike a mean, a median ignores a wild row that some models drop, and it turns a column that is
    constant for most rows into exact zeros.
    """
    xp, n_rows = backend.xp, X.shape[-2]
    if weights is None:
        sample = X[..., :: max(n_rows // 9, 1), :]
    else:
        shared = tuple(axis for axis in range(X.ndim - 2) if X.shape[axis] == 1)
        used = backend.cast(xp.any(weights > 0, axis=shared, keepdims=True))
        ranks = xp.cumulative_sum(used, axis=used.ndim - 1)
        wanted = ranks[..., -1:] * ((backend.positions(9)[:, None] + 0.5) / 9)
        rows = xp.argmax(backend.cast(ranks > wanted), axis=-1, keepdims=True)
        rows = xp.broadcast_to(rows, (*X.shape[:-2], 9, X.shape[-1]))
        sample = xp.take_along_axis(X, rows, axis=-2)
    middle = sample.shape[-2] // 2
    return backend.cast(xp.sort(sample, axis=-2, stable=False)[..., middle : middle + 1, :])
