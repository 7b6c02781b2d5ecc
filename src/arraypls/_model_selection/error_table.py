"""The held-out predictions and errors, from which every choice is made and every score is found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import ratio
from .._validation.folds import Folds
from .._validation.inputs import Inputs
from .held_out import HeldOut
from .row_sums import LabelSums


class HeldOutValues(NamedTuple):
    """An entry for each of the H times that a sample is held out."""

    rows: HostArray
    """(H,): their numbers."""
    predicted: Array
    """(..., C, H, m), for C numbers of components."""
    weights: Array
    """(..., 1, H): 0 for an entry that does not count."""

    @staticmethod
    def of(inputs: Inputs, folds: Folds, paths: Array) -> HeldOutValues:
        """From the folds' (..., folds, h, C, m) predictions."""
        backend, xp, places = inputs.backend, inputs.backend.xp, np.flatnonzero(folds.real)
        paths = xp.reshape(paths, (*paths.shape[:-4], -1, *paths.shape[-2:]))
        paths = backend.take(paths, backend.indices(places), paths.ndim - 3)
        order = (*range(paths.ndim - 3), paths.ndim - 2, paths.ndim - 3, paths.ndim - 1)
        return HeldOutValues.at(inputs, folds.held_out[folds.real], xp.permute_dims(paths, order))

    @staticmethod
    def at(inputs: Inputs, rows: HostArray, predicted: Array) -> HeldOutValues:
        backend, weights = inputs.backend, inputs.weight_row()
        if weights is None:
            return HeldOutValues(rows, predicted, backend.full((1, len(rows)), 1.0))
        weights = backend.take(weights, backend.indices(rows), weights.ndim - 1)
        return HeldOutValues(rows, predicted, weights)

    @staticmethod
    def joined(inputs: Inputs, pieces: list[HeldOutValues]) -> HeldOutValues:
        xp, (rows, predicted, weights) = inputs.backend.xp, zip(*pieces, strict=True)

        def whole(arrays: tuple[Array, ...], axes: int, axis: int) -> Array:
            shaped = [xp.broadcast_to(a, (*inputs.batch, *a.shape[-axes:])) for a in arrays]
            return xp.concat(shaped, axis=axis)

        return HeldOutValues(np.concatenate(rows), whole(predicted, 3, -2), whole(weights, 2, -1))

    def measured(self, inputs: Inputs) -> Array:
        """(..., H, m)."""
        return inputs.backend.take(inputs.Y, inputs.backend.indices(self.rows), inputs.Y.ndim - 2)

    def errors(self, inputs: Inputs) -> tuple[Array, Array]:
        """Predicted − measured, and its weight, as (..., C, H, m). Both are 0 for a missing value
        in Y."""
        xp, weights = inputs.backend.xp, self.weights[..., None]
        errors = self.predicted - self.measured(inputs)[..., None, :, :]
        counts = (weights > 0) & ~xp.isnan(errors) if inputs.has_missing else weights > 0
        return xp.where(counts, errors, 0.0), xp.where(counts, weights, xp.zeros_like(errors))

    def by_row(self, inputs: Inputs, values: Array) -> Array:
        """(..., n): the sums of (..., H) values."""
        return LabelSums(inputs.backend, self.rows, inputs.Y.shape[-2])(values)


class ErrorTable(NamedTuple):
    """Weighted squared errors for 0 to A components, pooled over the responses."""

    by_row: Array | None
    """(..., A + 1, n). None if it follows from the predictions, or if no sample was kept."""
    by_fold: Array
    """(..., A + 1, folds)."""
    fold_weights: Array
    """(..., 1, folds)."""
    repeats: float | Array
    """How often a held-out sample is held out, on average."""
    measured: Array | None = None
    """(..., n, m): Y, if `by_row` is to be found from the predictions."""
    pooling: Array | None = None
    """(..., 1, m): the factor of each response's error."""
    row_weights: Array | None = None
    """(..., 1, n)."""
    groups: list[int] | None = None
    """The group of each row in `by_row`, if rows are replicates."""
    possible: int = 0
    """How many components the folds and variables allow, or 0 if a choice is not to warn."""

    @staticmethod
    def of(backend: Backend, folds: HeldOut, pooling: Array, repeats: float | Array) -> ErrorTable:
        """From errors that have the folds as their last batch axis."""
        errors, weight = folds.errors, folds.weight
        if errors.shape[-1] > 1:
            errors = backend.row_products(errors, pooling[..., None, :, :])
            weight = backend.xp.mean(weight, axis=-1, keepdims=True)
        return ErrorTable(None, errors[..., 0].mT, weight[..., 0].mT, repeats)

    def with_rows(self, backend: Backend, predictions: Array) -> ErrorTable:
        """With `by_row`, given (..., C, n, m) predictions."""
        if self.measured is None:
            return self
        squares = (predictions - self.measured[..., None, :, :]) ** 2
        return self._replace(by_row=pool(backend, squares, self.pooling, self.row_weights))


def pool(backend: Backend, squares: Array, pooling: Array, row_weights: Array) -> Array:
    """(..., C, n, m) squared errors as `ErrorTable.by_row`."""
    squares = backend.xp.where(backend.xp.isnan(squares), 0.0, squares)  # Missing values in Y.
    pooled = backend.inner(squares, pooling[..., None, :, :])[..., 0]
    return backend.xp.where(row_weights == 0, 0.0, pooled * row_weights)


def pooling_of(backend: Backend, variance: Array, *, is_scaled: bool) -> Array:
    """Scaled responses count over their variances. A single one keeps its units."""
    ones = backend.xp.ones_like(variance)
    return ratio(backend.xp, ones, variance) if is_scaled and variance.shape[-1] > 1 else ones
