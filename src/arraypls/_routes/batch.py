"""A batch of fits, as the routes are given it."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._arrays.arithmetic import ratio, scaled
from .._arrays.batches import Index, Shape, move_axis, padded, permuted, subset, take
from .._backends import Array, Backend, HostArray
from .._core.operator import Regression
from .._core.plan import Accuracy, Plan
from .._core.settings import Settings
from .._core.standardise import SMALL_OFFSET
from .._inputs.data import Inputs
from .columns import Columns, gather, most_kept


class Varying(enum.IntEnum):
    """What differs first between the models along a batch axis. Later ones share more work."""

    X = enum.auto()
    WEIGHTS = enum.auto()
    FOLDS = enum.auto()
    Y = enum.auto()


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


class Batch(NamedTuple):
    """Each array has every batch axis, with size 1 where it is shared."""

    stored: Backend
    """Of the arrays and the results."""
    backend: Backend
    """To compute in: the same, or that in float64."""
    settings: Settings
    X: Array
    Y: Array
    weights: Array | None
    """(..., 1, n)."""
    folds: Folds | None = None
    places: tuple[int, ...] = ()
    """Where each of the caller's batch axes went."""
    counts: Array | None = None
    """(..., 1, 1): each model's own number of components."""
    mask: Array | None = None
    """(..., 1, p): each model's columns, until `gathered` has applied it."""
    keep_x: Array | None = None
    """As in `Inputs`."""
    most_kept: int | None = None
    """The most columns that a mask keeps, if masks may be read."""
    columns: Columns | None = None
    plan: Plan = Plan("Direct", Accuracy.ROWS, verifies=False, inspects=False)
    """Until a route is chosen, it holds only what the caller decides."""

    def arrays(self) -> list[Array]:
        given = (self.X, self.Y, self.weights, self.mask, self.counts, self.keep_x)
        return [array for array in given if array is not None]

    def width(self) -> int:
        """The number of columns that a route will see."""
        return self.most_kept or self.X.shape[-1]

    def gathered(self) -> Batch:
        """With an X of its own for each mask. This copies, so it is for one chunk at a time."""
        if self.mask is None:
            return self
        X, columns = gather(self.stored, self.X, self.mask, may_read=self.most_kept is not None)
        return self._replace(X=X, mask=None, most_kept=None, columns=columns)

    def restored(self, rows: Array, otherwise: float = 0.0) -> Array:
        """A result per gathered column, as one per column of the caller's X."""
        return rows if self.columns is None else self.columns.restored(self.stored, rows, otherwise)

    def shape(self) -> Shape:
        arrays = self.arrays()
        sizes = [max([array.shape[axis] for array in arrays]) for axis in range(self.X.ndim - 2)]
        if self.folds is not None:
            sizes[self.folds.axis] = len(self.folds.held_out)
        return tuple(sizes)

    def varying(self) -> list[Varying]:
        """For each batch axis."""
        return [self._varying(axis) for axis in range(self.X.ndim - 2)]

    def _varying(self, axis: int) -> Varying:
        if self.X.shape[axis] > 1 or (self.mask is not None and self.mask.shape[axis] > 1):
            return Varying.X
        if self.weights is not None and self.weights.shape[axis] > 1:
            return Varying.WEIGHTS
        return Varying.FOLDS if self.folds is not None and axis == self.folds.axis else Varying.Y

    def mapped(self, change: Callable[[Array], Array], folds: Folds | None) -> Batch:
        X, Y, weights, mask, counts, keep_x = [
            None if array is None else change(array)
            for array in (self.X, self.Y, self.weights, self.mask, self.counts, self.keep_x)
        ]
        return self._replace(
            X=X, Y=Y, weights=weights, mask=mask, counts=counts, keep_x=keep_x, folds=folds
        )

    def chunk(self, index: Index) -> Batch:
        if not index:
            return self
        folds = self.folds and self.folds.select(index[self.folds.axis])
        return self.mapped(lambda array: take(array, index), folds)

    def subset(self, chosen: list[HostArray]) -> Batch:
        """The grid of models at these positions along each axis."""
        folds = self.folds and self.folds.select(chosen[self.folds.axis])
        return self.mapped(lambda array: subset(self.backend, array, chosen), folds)

    def may_go_uncentred(self, level: Array, squares: Array) -> bool:
        """`level` is each column's n × mean², and `squares` its sum of squares about that mean."""
        xp = self.stored.xp
        if not bool(xp.all(level <= SMALL_OFFSET * squares)):
            return False
        most = self.plan.largest_offset
        return most >= SMALL_OFFSET or bool(xp.mean(ratio(xp, level, squares)) <= most)

    def x_options(self) -> dict[str, Any]:
        """The arguments for standardising X."""
        settings = self.settings
        options = {"center": settings.center, "inspects": self.plan.inspects, "stored": self.stored}
        return options | {"scale": settings.scale_x}

    def y_options(self) -> dict[str, Any]:
        return self.x_options() | {"scale": self.settings.scale_y}

    def training_weights(self) -> Array | None:
        if self.folds is None:
            return None if self.weights is None else self.backend.cast(self.weights)
        counts = self.folds.training_counts(self.X.shape[-2])
        return scaled(self.backend.from_host(self.folds.as_rows(counts)), self.weights)

    def held_out(self, matrix: Array) -> Array:
        """Each fold's held-out rows of an (..., n, k) array that the folds share."""
        assert self.folds is not None
        xp, folds = self.backend.xp, self.folds
        rows = self.backend.take(
            matrix, self.backend.indices(folds.held_out.ravel()), matrix.ndim - 2
        )
        shape = [size for axis, size in enumerate(matrix.shape[:-2]) if axis != folds.axis]
        rows = xp.reshape(rows, (*shape, *folds.held_out.shape, matrix.shape[-1]))
        return move_axis(xp, rows, folds.rank - 1, folds.axis)

    def held_out_weights(self) -> Array:
        """(..., 1, h): the weights of the held-out rows, and 0 for the padding."""
        assert self.folds is not None
        real = self.backend.from_host(self.folds.as_rows(self.folds.real))
        return real if self.weights is None else real * self.held_out(self.weights.mT).mT


def arrange(
    inputs: Inputs, settings: Settings, folds: Folds | None, *, needs_loadings: bool = True
) -> Batch:
    """Put the axes that share less work first, so that a chunk holds models that share much.

    Folds are the caller's last axis.
    """
    backend, xp, mask = inputs.backend, inputs.backend.xp, inputs.mask
    # Nothing traces NumPy or waits for it, so its values can be read even without checks.
    verifies = settings.check or backend.is_numpy
    plan = Plan(
        "Direct",
        Accuracy.ROWS,
        verifies,
        verifies and backend.on_host,
        needs_loadings,
        # XX′ has no entry for each column, which a sparse weight vector needs.
        settings.solver == "gram"
        and not (settings.sparse and inputs.X.shape[-2] < inputs.X.shape[-1]),
    )
    batch = Batch(
        backend,
        backend,
        settings,
        inputs.X,
        inputs.Y,
        inputs.weight_row(),
        mask=mask,
        keep_x=inputs.keep_x,
        plan=plan,
    )
    if inputs.counts is not None:
        batch = batch._replace(counts=backend.from_host(inputs.counts[..., None, None]))
    if mask is not None and (verifies or (backend.on_host and backend.is_readable(mask))):
        batch = batch._replace(most_kept=most_kept(backend, mask))
    rank = max([array.ndim for array in batch.arrays()]) - 2
    if folds is None and rank == 0:
        backend = backend.unbatched()
        return batch._replace(stored=backend, backend=backend)
    batch = batch.mapped(lambda array: padded(xp, array, rank + 2), None)
    if folds is not None:
        folds = folds._replace(axis=rank, rank=rank + 1)
        batch, rank = batch.mapped(lambda array: array[..., None, :, :], folds), rank + 1
    varying = batch.varying()
    order = [axis for kind in Varying for axis in range(rank) if varying[axis] == kind]
    folds = folds and folds._replace(axis=order.index(rank - 1))
    batch = batch.mapped(lambda array: permuted(xp, array, order), folds)
    return batch._replace(places=tuple(order.index(axis) for axis in range(rank)))


class Route(ABC):
    """Does once the work that a chunk of X needs, then poses the regressions that share it."""

    set_up_for: ClassVar[Varying]
    """The last kind of axis along which models need a set-up of their own."""
    is_complete = True
    """Whether `regression` does no more of the set-up, so that threads may call it at once."""

    @abstractmethod
    def __init__(self, batch: Batch) -> None: ...

    @abstractmethod
    def regression(self, index: Index) -> Regression: ...
