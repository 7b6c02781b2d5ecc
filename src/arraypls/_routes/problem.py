"""What a route is given, and what it hands to the loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays.backends import Backend, HostArray
from .._arrays.batches import Index, take
from .._arrays.linalg import Array
from .._loop import Components, Operator
from .columns import Columns, Count


class Settings(NamedTuple):
    """The options of a fit, validated."""

    n_components: int
    method: str
    center: bool
    scale_x: bool
    scale_y: bool
    solver: str
    check: bool
    is_refit: bool = False
    """Whether only predictions and coefficients matter, and not the components themselves."""


class Folds(NamedTuple):
    """Resamples of the rows, along one batch axis. They stay on the host until a chunk is due."""

    held_out: HostArray
    """(folds, h) row numbers, padded to one length."""
    real: HostArray
    """(folds, h), false for the padding."""
    counts: HostArray | None
    """(folds, n): how often each row is trained on. None means once, unless it is held out."""
    axis: int = 0
    rank: int = 1
    """The number of batch axes."""

    def select(self, which: slice | HostArray) -> Folds:
        counts = None if self.counts is None else self.counts[which]
        return self._replace(held_out=self.held_out[which], real=self.real[which], counts=counts)

    def as_rows(self, values: HostArray) -> HostArray:
        """(folds, k) values as one row per model."""
        batch = [-1 if axis == self.axis else 1 for axis in range(self.rank)]
        return values.reshape(*batch, 1, values.shape[-1])

    def training_counts(self, n_rows: int) -> HostArray:
        if self.counts is not None:
            return self.counts
        counts = np.ones((len(self.held_out), n_rows), np.int8)
        counts[np.nonzero(self.real)[0], self.held_out[self.real]] = 0
        return counts


class Data(NamedTuple):
    """A batch of fits. Each array has every batch axis, with size 1 where it is shared."""

    X: Array
    Y: Array
    weights: Array | None
    """(..., 1, n)."""
    folds: Folds | None

    @staticmethod
    def of(X: Array, Y: Array, weights: Array | None) -> Data:
        """From a caller's (..., n) weights, before the batch axes are aligned."""
        return Data(X, Y, None if weights is None else weights[..., None, :], None)

    def mapped(self, change: Callable[[Array], Array], folds: Folds | None) -> Data:
        weights = None if self.weights is None else change(self.weights)
        return Data(change(self.X), change(self.Y), weights, folds)

    def arrays(self) -> list[Array]:
        return [self.X, self.Y] if self.weights is None else [self.X, self.Y, self.weights]

    def chunk(self, index: Index) -> Data:
        if not index:
            return self
        folds = self.folds and self.folds.select(index[self.folds.axis])
        return self.mapped(lambda array: take(array, index), folds)

    def training_weights(self, backend: Backend) -> Array | None:
        if self.folds is None:
            return self.weights
        counts = self.folds.training_counts(self.X.shape[-2])
        counts = backend.from_host(self.folds.as_rows(counts))
        return counts if self.weights is None else counts * self.weights

    def held_out(self, backend: Backend, matrix: Array) -> Array:
        """Each fold's held-out rows of an (..., n, k) array that the folds share."""
        assert self.folds is not None
        xp, folds = backend.xp, self.folds
        rows = xp.take(matrix, backend.indices(folds.held_out.ravel()), axis=matrix.ndim - 2)
        shape = [size for axis, size in enumerate(matrix.shape[:-2]) if axis != folds.axis]
        rows = xp.reshape(rows, (*shape, *folds.held_out.shape, matrix.shape[-1]))
        return xp.moveaxis(rows, folds.rank - 1, folds.axis)

    def held_out_weights(self, backend: Backend) -> Array:
        """(..., 1, h): the weights of the held-out rows, and 0 for the padding."""
        assert self.folds is not None
        real = backend.from_host(self.folds.as_rows(self.folds.real))
        return real if self.weights is None else real * self.held_out(backend, self.weights.mT).mT


class Problem(NamedTuple):
    """A chunk of models, ready for the loop."""

    operator: Operator
    response: Array
    """Y₀′, in the operator's coordinates for scores."""
    x: Columns
    y: Columns
    row_count: Count
    cancellation: Array | None = None
    """(..., 1, 1): the relative error from finding a sum of squares as a difference."""
    held_out_scores: Callable[[Components], Array] | None = None
    """Gives the (..., A, h) scores of the held-out rows."""


class Route(ABC):
    """Does once the work that a chunk of X needs, then poses the problems that share it."""

    @abstractmethod
    def __init__(self, backend: Backend, data: Data, settings: Settings) -> None: ...

    @abstractmethod
    def problem(self, index: Index) -> Problem: ...
