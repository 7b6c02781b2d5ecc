"""Suspect training samples: those whose held-out T², Q or error is far beyond the other samples'.

Every sample is judged by a cross-validation in which the worst tenth does not train, since a faulty
sample spoils the folds that train on it, and hides in their errors.
"""

from __future__ import annotations

import numpy as np

from .._array import Array, HostArray, backend_of
from .._array.batches import at_count, covering, subset
from .._model_selection import choice_rules
from .._model_selection.far_values import FEWEST_ROWS, excess
from .._model_selection.replicates import Samples, numbered
from .._validation.settings import PROMISE
from .cv_run import CalibrationCV, CVRun
from .suspect_flags import FAULT_FACTOR, Flag

DISTANCE_BOUND, ERROR_BOUND = 10, 25
"""A far T² or Q is above 10 times the upper quartile, and a far squared error above 25 times. Clean
real data reach 7 and 14."""
LARGE_SHARE = 0.2
"""A sample with this share of the squared error gets a closer look. A half would reveal one wrong
value among 20 samples, but not two."""


def find_suspects(
    validator: CalibrationCV, first: CVRun, q_rounding: Array
) -> tuple[HostArray, HostArray]:
    """(..., n): each sample's `Flag`s, and its squared error over the bound if it is a suspect.

    A model has no suspect unless a sample stands out in the `first` run.
    """
    inputs, backend = validator.refitter.inputs, validator.refitter.inputs.backend
    xp, labels, is_present = backend.xp, validator.fold_plan.groups, validator.is_present
    units = numbered(labels, is_present)
    if labels is not None:  # A few groups do not show what is usual, but their samples may.
        has_enough = units.max(axis=-1, keepdims=True) >= FEWEST_ROWS - 1
        labels = units = np.where(has_enough, units, numbered(None, is_present))
    samples, (far, errors) = Samples(backend, labels), _how_far(first, q_rounding)
    far = xp.max(far, axis=-2, keepdims=True)
    is_large = samples.totals(errors) > LARGE_SHARE * backend.row_sums(errors)
    stands_out = xp.any((far > 1) | (is_large & (far > 0)), axis=(-2, -1))

    flags, counts = np.zeros((*inputs.batch, units.shape[-1]), int), units.max(axis=-1) + 1
    sizes = np.zeros(flags.shape)
    if not (is_due := np.asarray(backend.to_host(backend.cast(stands_out)) > 0)).any():
        return flags, sizes
    units = np.broadcast_to(units, flags.shape)
    worst = _worst_tenth(backend.to_host(far)[..., 0, :], units, -(-counts // 10))
    is_due &= worst.sum(axis=-1) < first.draw.fewest - 1
    if not is_due.any():
        return flags, sizes
    grid = covering(is_due)
    untrained = subset(backend_of(worst), worst & is_due[..., None], grid)
    far, _ = _how_far(validator.subset(grid).run(untrained), subset(backend, q_rounding, grid))
    on_host = backend.to_host(far)
    flags[np.ix_(*grid)] = np.array([Flag.T2, Flag.Q, Flag.ERROR]) @ (on_host > 1)
    sizes[np.ix_(*grid)] = on_host[..., 2, :]
    flags *= is_due[..., None]
    return flags, np.where(flags > 0, sizes, 0)


def _how_far(run: CVRun, q_rounding: Array) -> tuple[Array, Array]:
    """Each sample's (..., 3, n) T², Q and error over their bounds, and its weighted squared error.

    Both are for the number of components with the lowest error.
    """
    paths, backend = run.paths, run.paths.inputs.backend
    xp, count = backend.xp, choice_rules.minimum(backend, run.errors)
    is_present = paths.by_row(paths.weights) > 0
    distances = xp.concat([at_count(backend, a, count) for a in (paths.t2, paths.q)], axis=-2)
    # Up to a T² of n / 2, which is a leverage of ½, other samples lie in the same direction.
    half = backend.row_sums(backend.cast(is_present)) / 2
    floors = xp.concat(list(xp.broadcast_arrays(half, q_rounding)), axis=-2)
    far = excess(backend, paths.by_row(distances), is_present, DISTANCE_BOUND, floors)
    of_errors, total = xp.zeros_like(far[..., :1, :]), 0.0
    for part in paths.responses():
        squares = at_count(backend, part.errors, count, axis=-3)[..., 0, :, :] ** 2
        squares, weights = paths.by_row(squares), paths.by_row(part.weights[..., 0, :, :])
        # Rounding and filled missing values explain this much.
        floor = run.variance[..., part.cut].mT * PROMISE[backend.itemsize] ** 2
        if part.imputation_variance is not None:
            floor = floor + paths.by_row(
                at_count(backend, part.imputation_variance, count, axis=-3)[..., 0, :, :]
            )
        own = excess(backend, squares, weights > 0, ERROR_BOUND, ERROR_BOUND * floor)
        of_errors = xp.maximum(of_errors, xp.max(own, axis=-2, keepdims=True))
        total = total + backend.column_sums(squares * weights * run.pooling[..., part.cut].mT)
    return xp.concat([far, of_errors], axis=-2), total


def _worst_tenth(far: HostArray, units: HostArray, tenth: HostArray) -> HostArray:
    """(..., n): all replicates of the samples whose farthest replicate is among the `tenth`
    farthest."""
    by_sample = np.full((*units.shape[:-1], units.max() + 2), -1.0)
    np.maximum.at(
        by_sample, (*np.indices(units.shape, sparse=True)[:-1], units), np.where(units < 0, -1, far)
    )
    ranks = np.argsort(np.argsort(-by_sample, axis=-1, kind="stable"), axis=-1)
    return (np.take_along_axis(ranks, units, -1) < np.asarray(tenth)[..., None]) & (units >= 0)


def faults_among(is_suspect: HostArray, errors: HostArray) -> HostArray:
    """(..., n): the suspects whose error is within `FAULT_FACTOR` of the worst one's.

    Most large real sets have suspects that are only unusual. They must not leave with a fault,
    or the error of the rest would flatter the model. `errors` are squares.
    """
    return np.asarray(is_suspect & (errors * FAULT_FACTOR**2 >= errors.max(-1, keepdims=True)))
