"""The downdate route: one X′X serves every fold, less the terms of its held-out rows."""

from __future__ import annotations

from typing import NamedTuple

from .._arrays.backends import Backend
from .._arrays.batches import Index, take
from .._arrays.linalg import Array, at_least, diagonal, ratio
from .._loop import Components
from . import columns
from .columns import Spread, scaled
from .problem import Data, Problem, Route, Settings
from .sums import Centre, accumulate
from .tall import needs_shift, pose, with_row


def forms_matrix(n_held_out: int, width: int) -> bool:
    """Whether a fold's own p × p matrix is less to read than its held-out rows, twice."""
    return 2 * n_held_out > width


class _Removal(NamedTuple):
    """What holding out rows does to X or Y."""

    rows: Array
    """The held-out rows, less the mean of all rows."""
    move: Array
    """The fold's mean, less the mean of all rows."""


class DowndateRoute(Route):
    def __init__(self, backend: Backend, data: Data, settings: Settings) -> None:
        self.stored, self.data, self.settings = backend, data, settings
        self.shifted = needs_shift(backend, data.X, settings, data.weights)
        self.sums = accumulate(backend, data.X, data.Y, data.weights, shift=self.shifted)

    def problem(self, index: Index) -> Problem:
        backend, xp = self.stored.widest(), self.stored.xp
        data, sums = self.data.chunk(index), take(self.sums, index)
        assert data.folds is not None
        weights = backend.cast(data.held_out_weights(self.stored))
        uneven = None if data.weights is None and data.folds.real.all() else weights
        held_out, held_squares = columns.weight_sums(backend, weights, 0)
        total = sums.total - held_out
        count = columns.count_from_sums(backend, total, sums.weight_squares - held_squares)

        def remove(matrix: Array, centre: Centre) -> _Removal:
            rows, mean = backend.cast(data.held_out(backend, matrix)), centre.shift + centre.offset
            if data.weights is None and backend.may_overwrite(rows, mean):
                rows -= mean
            else:
                rows = rows - mean
            # About the mean as it was rounded, the rows do not quite sum to zero.
            excess = sums.total * ((centre.shift - mean) + centre.offset)
            return _Removal(rows, ratio(xp, excess - backend.times(weights, rows), total))

        def left(whole: Spread, removal: _Removal, squares: Array) -> Spread:
            lost = squares + total * removal.move * removal.move
            return Spread(whole.mean + removal.move, whole.squares - lost, whole.summed)

        x, y = remove(data.X, sums.x), remove(data.Y, sums.y)
        yx = sums.yx - backend.times(y.rows.mT * weights, x.rows) - (total * y.move).mT * x.move
        if forms_matrix(*x.rows.shape[-2:]):
            gram = backend.gram(x.rows, uneven)
            xx, removed = backend.less_outer(sums.xx - gram, total * x.move, x.move), None
            x_squares = diagonal(xp, gram)
        else:
            xx, removed = sums.xx, with_row(backend, (x.rows, weights), x.move, total)
            x_squares = columns.sum_squares(backend, x.rows, uneven)
        x_whole, y_whole = wholes = sums.spreads(backend)
        y_squares = columns.sum_squares(backend, y.rows, uneven)
        spreads = left(x_whole, x, x_squares), left(y_whole, y, y_squares)
        problem = pose(self.stored, self.settings, count, spreads, xx, yx, removed)

        # A held-out row may dominate the weights, or a column.
        error = (backend.eps * sums.total) / (xp.abs(total) + backend.eps * sums.total)
        for whole, spread, shifted in zip(wholes, spreads, (self.shifted, True), strict=True):
            # Only shifted sums can tell a constant column from one that cancelled.
            constant = whole.squares <= (16 * backend.eps * shifted) * whole.summed
            error = at_least(xp, error, columns.cancellation(backend, spread, constant))

        def held_out_scores(components: Components) -> Array:
            directions = scaled(components.weights, problem.x.factor)
            centre = x.move if self.settings.center else -x_whole.mean
            raw = backend.inner(directions, x.rows) - backend.inner(directions, centre)
            return backend.times(components.mixing, raw)

        return problem._replace(cancellation=error, held_out_scores=held_out_scores)
