"""Setting models up on one X′X for all, from which each fold subtracts its held-out samples."""

from __future__ import annotations

from typing import NamedTuple

from .._array import Array, Backend
from .._array.arithmetic import ratio, scaled
from .._array.batches import Index, spread, take
from .._validation.inputs import Inputs
from .._validation.settings import Reads
from . import standardise
from .decomposition import keeps_digits, rotated, with_zeros
from .dominant_samples import DominantRows
from .forms import Gram, Removed
from .plan import Plan
from .problem import Problem
from .standardise import Mean, RowCount, Spread
from .verdict import is_uneven


class SharedGram:
    """X′X is diagonal after a change of coordinates, or else given by a root, or else dense.

    A change of coordinates would mix the columns, so it cannot serve folds that scale them, nor
    folds of columns of very different sizes. QR's root serves those.
    Dense products need no `linalg`.
    """

    def __init__(self, inputs: Inputs, plan: Plan) -> None:
        self.plan, self.backend = plan, plan.backend
        backend, settings, has_folds = plan.backend, plan.settings, inputs.folds is not None
        weights = None if inputs.weights is None else backend.cast(inputs.weight_row())
        self.dominant = None
        if has_folds and plan.reads == Reads.NEVER:
            self.dominant = DominantRows.of(inputs, backend)
            weights = scaled(self.dominant.others(backend, inputs.X.shape[-2]), weights)
        self.weights = weights
        self.sums = standardise.weight_sums(backend, weights, inputs.X.shape[-2])
        self.count = count = standardise.count_from_sums(backend, *self.sums)
        if has_folds:  # Each fold has scales of its own.
            self.X, self.x_whole = self._centred(inputs.X)
            self.Y, self.y_whole = self._centred(inputs.Y)
        else:
            self.X, self.x = plan.standardised(inputs.X, weights, count, settings.scale_x)

        is_tall, self.coordinates = inputs.X.shape[-2] >= inputs.X.shape[-1], None
        self.is_root = (
            plan.may_decompose
            and is_tall
            and has_folds
            and (
                plan.reads < Reads.FREELY
                or settings.scale_x > 0
                or backend.any(is_uneven(backend, self.x_whole.squares))
            )
        )
        if self.is_root:
            rows = scaled(self.X, None if weights is None else weights.mT**0.5)
            self.gram = backend.triangular_factor(rows)
        else:
            # Whole models would turn W, R and P back, which costs more than the diagonal saves.
            is_dense = not plan.may_decompose or (plan.needs_loadings and is_tall and not has_folds)
            if is_dense:
                self.gram = backend.gram(self.X, weights)
            if plan.may_decompose and not (
                is_dense and keeps_digits(backend, self.gram, plan.n_accurate)
            ):
                self.coordinates = rotated(backend, self.X, weights, plan.n_accurate)
                self.gram = self.coordinates.squares
        self.Z = self.X if self.coordinates is None else self.coordinates.Z
        if has_folds:
            self.yz = backend.times(scaled(self.Y.mT, weights), self.Z)

    def _centred(self, matrix: Array) -> tuple[Array, Spread]:
        matrix = self.backend.cast(matrix)
        result, whole = standardise.centred(
            self.backend, matrix, self.weights, self.count, self.plan.reads
        )
        return result if self.plan.settings.center else matrix, whole

    def problem(self, chunk: Inputs, index: Index) -> Problem:
        if chunk.folds is None:
            Y0, y = self.plan.standardised(
                chunk.Y, self.weights, self.count, self.plan.settings.scale_y
            )
            F = self.backend.times(scaled(Y0.mT, self.weights), self.Z)
            form = Gram(self.backend, self.gram, is_root=self.is_root)
            problem = Problem(form, F, self.x, y, self.count)
        else:
            problem = self._of_folds(chunk, index)
        if (turned := self.coordinates) is None:
            return problem._replace(is_squared=not self.is_root)
        return problem._replace(
            to_columns=with_zeros(self.backend, turned, problem.x.factor),
            largest=turned.largest,
            is_squared=turned.is_squared,
        )

    def _of_folds(self, chunk: Inputs, index: Index) -> Problem:
        plan, backend, settings = self.plan, self.backend, self.plan.settings
        fold = _Fold.of(backend, chunk, self.sums, self.dominant)
        Z, Y = fold.rows_of(self.Z), fold.rows_of(take(self.Y, index))
        y_left = fold.spread(Y, take(self.y_whole, index), settings.center)
        y = plan.described(y_left, fold.row_count, settings.scale_y)
        X = Z if self.coordinates is None else fold.rows_of(self.X)
        x_left = fold.spread(X, self.x_whole, settings.center)
        x = plan.described(x_left, fold.row_count, settings.scale_x)
        held_out_rows, z_mean = Z[0].rows, None
        if settings.center:  # Centring on the fold's own mean is the removal of one more row.
            z_mean = fold.mean(Z)
            Z, Y = fold.with_row(Z, z_mean), fold.with_row(Y, fold.mean(Y))
        yz = take(self.yz, index)
        for (z_rows, weights), (y_rows, _) in zip(Z, Y, strict=True):
            yz = backend.less_product(yz, y_rows.mT * weights, z_rows)
        factor = x.factor if self.coordinates is None else None

        def held_out(rotations: Array, _: Array) -> Array:
            rows = held_out_rows if z_mean is None else held_out_rows - z_mean
            return backend.inner(scaled(rotations, factor), rows)

        form = Gram(backend, self.gram, factor, Z, is_root=self.is_root)
        return Problem(
            form, scaled(scaled(yz, factor).mT, y.factor).mT, x, y, fold.row_count, held_out
        )


class _Fold(NamedTuple):
    """How a chunk of folds differs from the shared sums."""

    backend: Backend
    chunk: Inputs
    row_count: RowCount
    weights: Array
    """Of the held-out rows."""
    step: Array
    """−1 over the training rows' weight."""
    dominant: DominantRows | None
    """With negative weights, since each fold adds those that it does not hold out."""

    @staticmethod
    def of(
        backend: Backend, chunk: Inputs, whole: tuple[Array, Array], dominant: DominantRows | None
    ) -> _Fold:
        assert chunk.folds is not None
        xp, weights, (total, squares) = backend.xp, backend.cast(chunk.held_out_weights()), whole
        if dominant is not None:
            same = chunk.folds.places(backend)[..., None] == dominant.rows
            weights = xp.where(xp.any(same, axis=-1, keepdims=True).mT, 0.0, weights)
            added = xp.where(xp.any(same, axis=-2, keepdims=True), 0.0, dominant.weights)
            more, more_squares = standardise.weight_sums(backend, added, 0)
            total, squares = total + more, squares + more_squares
            dominant = dominant._replace(weights=-added)
        held, held_squares = standardise.weight_sums(backend, weights, 0)
        count = standardise.count_from_sums(backend, total - held, squares - held_squares)
        step = ratio(xp, -1.0, count.total)
        return _Fold(backend, chunk, count._replace(summed=total), weights, step, dominant)

    def rows_of(self, matrix: Array) -> list[Removed]:
        removed = [Removed(self.chunk.held_out(matrix), self.weights)]
        if self.dominant is not None:
            removed.append(
                Removed(self.dominant.gathered(self.backend, matrix), self.dominant.weights)
            )
        return removed

    def mean(self, removed: list[Removed]) -> Array:
        """Of the training rows, for a matrix whose shared rows have the mean 0."""
        pieces = (self.backend.times(weights * self.step, rows) for rows, weights in removed)
        return sum(pieces, start=next(pieces))

    def spread(self, removed: list[Removed], whole: Spread, is_centred: bool) -> Spread:
        """Of the training rows."""
        backend, (shift, rest) = self.backend, whole.mean
        if not is_centred:
            removed = [Removed((rows - shift) - rest, weights) for rows, weights in removed]
        summed, offset, (rows, weights) = whole.squares, self.mean(removed), removed[0]
        for added, negative in removed[1:]:
            summed = summed - backend.times(negative, added * added)
        squares = (
            summed - backend.times(weights, rows * rows) - self.row_count.total * offset * offset
        )
        return Spread(Mean(shift, rest + offset), squares, summed)

    def with_row(self, removed: list[Removed], mean: Array) -> list[Removed]:
        concat, (rows, weights) = self.backend.xp.concat, removed[0]
        rows = spread(self.backend.xp, rows, tuple(mean.shape[:-2]))
        first = Removed(
            concat([rows, mean], axis=-2), concat([weights, self.row_count.total], axis=-1)
        )
        return [first, *removed[1:]]
