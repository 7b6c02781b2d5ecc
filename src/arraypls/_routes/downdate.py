"""The downdate route: one X′X serves every fold, less the terms of its held-out rows."""

from __future__ import annotations

from typing import NamedTuple

from .._arrays.arithmetic import at_least, ratio, scaled
from .._arrays.batches import Index, take
from .._backends import Array, Backend
from .._core import standardise
from .._core.operator import Regression
from .._core.standardise import ROUNDING, Mean, Spread
from .batch import Batch, Route, Varying
from .dominant import DominantRows
from .sums import accumulate
from .tall import GramOperator, Removed, needs_shift, pose


class Removal(NamedTuple):
    """What holding out rows does to X or Y. Rows are less the mean of the shared sums."""

    rows: Array
    """The held-out rows."""
    move: Array
    """The fold's mean."""
    spread: Spread
    """Of the rows that are left."""
    added: Array | None
    """The dominant rows."""


class Downdate:
    """Each fold's statistics, as those of all rows less those of the held-out ones."""

    def __init__(
        self,
        batch: Batch,
        backend: Backend,
        total: Array,
        weight_squares: Array,
        dominant: DominantRows | None = None,
    ) -> None:
        assert batch.folds is not None
        self.batch, self.backend, self.total = batch, backend, total
        xp, self.dominant = backend.xp, dominant
        self.weights = backend.cast(batch.held_out_weights())
        is_even = batch.weights is None and batch.folds.real.all() and dominant is None
        left, self.added = total, None
        if dominant is not None:
            same = backend.indices(batch.folds.as_rows(batch.folds.held_out)).mT == dominant.rows
            self.weights = xp.where(xp.any(same, axis=-1, keepdims=True).mT, 0.0, self.weights)
            self.added = xp.where(xp.any(same, axis=-2, keepdims=True), 0.0, dominant.weights)
            more, more_squares = standardise.weight_sums(backend, self.added, 0)
            left, weight_squares = left + more, weight_squares + more_squares
        self.uneven = None if is_even else self.weights
        held, held_squares = standardise.weight_sums(backend, self.weights, 0)
        left = left - held
        self.count = standardise.count_from_sums(backend, left, weight_squares - held_squares)
        self.cancellation = (backend.eps * total) / (abs(left) + backend.eps * total)
        """The worst relative error so far: a held-out row may dominate the weights, or a column."""

    def remove(self, matrix: Array, whole: Spread, *, shifted: bool = True) -> Removal:
        backend, xp, left = self.backend, self.backend.xp, self.count.total
        (mean, rest), added = whole.mean.stored_in(backend), None
        rows = self.batch.held_out(matrix) - mean
        # About the mean as it was rounded, the rows do not quite sum to zero.
        excess = self.total * rest
        if self.dominant is not None:
            added = self.dominant.gathered(backend, matrix) - mean
            excess = excess + backend.times(self.added, added)
            more = backend.times(self.added, added * added)
            whole = whole._replace(squares=whole.squares + more, summed=whole.summed + more)
        move = ratio(xp, excess - backend.times(self.weights, rows), left)
        lost = standardise.sum_squares(backend, rows, self.uneven) + left * move * move
        spread = Spread(Mean(mean, move), whole.squares - lost, whole.summed)
        # Only shifted sums can tell a constant column from one that cancelled.
        constant = whole.squares <= (ROUNDING * backend.eps * shifted) * whole.summed
        error = standardise.cancellation(backend, spread, constant)
        self.cancellation = at_least(xp, self.cancellation, error)
        return Removal(rows, move, spread, added)


class DowndateRoute(Route):
    set_up_for = Varying.WEIGHTS

    def __init__(self, batch: Batch) -> None:
        backend, xp, weights = batch.stored, batch.stored.xp, batch.weights
        self.batch, self.shifted = batch, needs_shift(batch, weights)
        self.dominant = None if batch.plan.verifies else DominantRows.of(batch)
        if self.dominant is not None:
            rows = xp.arange(batch.X.shape[-2], device=backend.device)
            is_shared = xp.all(self.dominant.rows.mT != rows, axis=-2, keepdims=True)
            weights = scaled(backend.cast(is_shared), weights)
        self.sums = accumulate(backend, batch.X, batch.Y, weights, shift=self.shifted)

    def regression(self, index: Index) -> Regression:
        batch, sums = self.batch.chunk(index), take(self.sums, index)
        backend = batch.stored.double()
        fold = Downdate(batch, backend, sums.total, sums.weight_squares, self.dominant)
        total, (x_whole, y_whole) = fold.count.total, sums.spreads(backend)
        x, y = fold.remove(batch.X, x_whole, shifted=self.shifted), fold.remove(batch.Y, y_whole)
        yx = backend.less_product(sums.yx, y.rows.mT * fold.weights, x.rows)
        yx = backend.less_outer(yx, total * y.move, x.move)
        removed = [Removed(x.rows, fold.weights).with_row(backend, x.move, total)]
        if fold.added is not None and y.added is not None:
            yx = yx + backend.times(y.added.mT * fold.added, x.added)
            removed.append(Removed(x.added, -fold.added))
        spreads = x.spread, y.spread
        regression = pose(
            batch.stored, batch.settings, batch.plan, fold.count, spreads, sums.xx, yx, removed
        )

        operator = regression.operator
        assert isinstance(operator, GramOperator)
        centre = x.move if batch.settings.center else -x.spread.mean.shift
        operator.held_out = lambda rows: backend.inner(rows, x.rows) - backend.inner(rows, centre)
        return regression._replace(cancellation=fold.cancellation)
