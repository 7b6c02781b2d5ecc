"""`Inputs`: the data of a fit, once it is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray, backend_of
from .._array.arithmetic import scaled
from .._array.batches import (
    Index,
    Shape,
    by_chunks,
    chunk_shape,
    chunks,
    map_arrays,
    padded,
    require_memory,
    rows_at,
    subset,
    take,
)
from .._array.sparse import SparseMatrix
from .._array.transfers import Device
from .feature_mask import without_unused
from .folds import Folds
from .masked_columns import Columns, gather, most_kept
from .names import Names, as_labels
from .settings import LEAST_SCALE, SAFE_SQUARES, Reads, Settings
from .values import require_finite
from .zero_weights import clear_junk

SPREAD_TO_SIZE = 100
"""A column's spread may be this much smaller than its largest value, and must be in range too."""
_MATRICES = ("X", "Y", "junk", "mask", "keep_x", "rows", "columns", "points", "x_unit")


class OutOfRangeError(ValueError):
    """The data is finite, but its squares are not representable."""


class Labels(NamedTuple):
    """What data frames tell beside their numbers."""

    x_names: Names = None
    y_names: Names = None
    numeric_names: bool = False
    """Whether X's variables were labelled by numbers."""
    sample_index: Any = None
    """The labels of X's samples."""
    batch_names: Names = None
    """For one axis of models that each have a response, the names of those."""
    given_x: Any = None
    """The caller's X, opened, for a splitter to look at."""

    def of_variables(self) -> Any:
        """X's labels as the frame had them: text or numbers."""
        return as_labels(self.x_names, self.numeric_names)


NO_LABELS = Labels()


class Inputs(NamedTuple):
    """X, Y and the weights as floating arrays of one backend, with shapes that agree."""

    backend: Backend
    X: Array
    Y: Array
    """Always with its axis of responses."""
    weights: Array | None
    batch: Shape
    y_is_1d: bool
    """Whether Y came without its axis of responses, which results then lack too."""
    labels: Labels = NO_LABELS
    junk: Array | None = None
    """(..., 1, n): true for the dropped samples of X that had to be set to zero."""
    mask: Array | None = None
    """(..., 1, p): true for the columns that each model uses."""
    has_missing: bool = False
    """Whether X and Y hold NaN that is to be filled."""
    counts: HostArray | None = None
    """Each model's own number of components. It broadcasts to the batch."""
    keep_x: Array | None = None
    """(..., 1, A), or (..., 1, 1) for all alike: the nonzero entries of each weight vector."""
    folds: Folds | None = None
    rows: Array | None = None
    """(..., 1, h): each model's samples of X and Y. Weights and folds count those."""
    columns: Columns | None = None
    """Where X's columns came from, once `gathered` has applied the mask."""
    has_junk: bool = False
    """Whether dropped samples may still hold NaN, which `gathered` then clears."""
    points: Array | None = None
    """(..., k, p): samples that each model is to predict, in the columns of the caller's X."""
    x_unit: Array | None = None
    """(..., 1, p): what the caller's X was divided by, if its squares were out of range."""
    is_empty: HostArray | None = None
    """(...): the models that `"omit"` leaves no sample. They fit stand-ins, and are then
    blanked."""
    device: Device | None = None
    """Where to compute, if that is not on `backend`."""

    def with_labels(self, **labels: Any) -> Inputs:
        return self._replace(labels=self.labels._replace(**labels))

    def is_sparse(self) -> bool:
        return isinstance(self.X, SparseMatrix)

    def weight_row(self) -> Array | None:
        """(..., 1, n)."""
        return None if self.weights is None else self.weights[..., None, :]

    def n_rows(self) -> int:
        count: int = self.X.shape[-2] if self.rows is None else self.rows.shape[-1]
        return count

    def result_size(self, n_components: int, *, whole_model: bool = True) -> int:
        """Roughly how many numbers a model's results hold, with its held-out predictions."""
        p, m = self.X.shape[-1], self.Y.shape[-1]
        held_out = 0 if self.folds is None else self.folds.held_out.shape[1]
        return int(
            p * (m + 3 * n_components * whole_model) + held_out * (n_components + 1) * (m + 3)
        )

    def arrays(self) -> list[Array]:
        return [array for array in (self.X, self.Y, self.weights) if array is not None]

    # Cutting a batch

    def mapped(self, change: Callable[[Array], Array], batch: Shape) -> Inputs:
        """With each array changed. `change` gets it with the batch axes, and then two more."""
        present = [name for name in _MATRICES if getattr(self, name) is not None]
        if self.is_sparse():  # All models share it.
            present.remove("X")
        arrays = {name: map_arrays(change, getattr(self, name)) for name in present}
        arrays.setdefault("X", self.X.with_rank(len(batch) + 2) if self.is_sparse() else None)
        weights = None if self.weights is None else change(self.weight_row())[..., 0, :]
        return self._replace(batch=batch, weights=weights, **arrays)

    def aligned(self) -> Inputs:
        """With every batch axis on every array, of size 1 where the models share it."""
        xp, rank = self.backend.xp, len(self.batch)
        if not rank:
            return self
        counts = None if self.counts is None else padded(np, self.counts, rank)
        whole = self.mapped(lambda array: padded(xp, array, rank + 2), self.batch)
        return whole._replace(counts=counts)

    def axes(self) -> tuple[list[int], ...]:
        """The batch axes in four lists, by what varies along them: X, weights, folds, or only Y."""
        kinds: tuple[list[int], ...] = ([], [], [], [])
        own = [array for array in (self.X, self.mask, self.rows) if array is not None]
        for axis, size in enumerate(self.batch):
            if size == 1:
                continue
            if any(array.shape[axis] > 1 for array in own):
                kinds[0].append(axis)
            elif self.weights is not None and self.weights.shape[axis] > 1:
                kinds[1].append(axis)
            else:
                kinds[2 if self.folds and axis == len(self.batch) - 1 else 3].append(axis)
        return kinds

    def chunk(self, index: Index) -> Inputs:
        """Part of an aligned batch."""
        if not index:
            return self
        part = self.mapped(lambda array: take(array, index), chunk_shape(self.batch, index))
        folds = self.folds and self.folds.select(index[-1])
        return part._replace(counts=take(self.counts, index), folds=folds)

    def subset(self, chosen: Sequence[HostArray]) -> Inputs:
        """The grid of an aligned batch's models at these positions along each axis."""
        part = self.mapped(partial(subset, self.backend, chosen=chosen), tuple(map(len, chosen)))
        counts = (
            None if self.counts is None else subset(backend_of(self.counts), self.counts, chosen)
        )
        return part._replace(counts=counts, folds=self.folds and self.folds.select(chosen[-1]))

    def most_columns(self, reads: Reads) -> int:
        """X's, or the most that a mask keeps, if that can be known."""
        if self.mask is None or not self._may_read_mask(reads):
            return int(self.X.shape[-1])
        return most_kept(self.backend, self.mask)

    def _may_read_mask(self, reads: Reads) -> bool:
        return bool(reads) or (self.backend.on_host and self.backend.is_readable(self.mask))

    def gathered(self, reads: Reads) -> Inputs:
        """With a copy of each model's own rows and columns. It is for one chunk at a time."""
        backend, part = self.backend, self
        if self.rows is not None:
            X, Y = (rows_at(backend, matrix, self.rows) for matrix in (self.X, self.Y))
            part = part._replace(X=X, Y=Y, rows=None)
        if self.has_junk:
            part = part.without_junk(check=bool(reads))
        if self.mask is not None:
            X, columns = gather(backend, part.X, self.mask, may_read=self._may_read_mask(reads))
            part = part._replace(X=X, mask=None, columns=columns)
            if self.x_unit is not None:
                unit, _ = gather(
                    backend, self.x_unit, self.mask, may_read=self._may_read_mask(reads)
                )
                part = part._replace(x_unit=backend.xp.where(unit > 0, unit, 1.0))
        return part

    def restored(self, rows: Array, otherwise: float = 0.0) -> Array:
        """A result per gathered column, as one per column of the caller's X."""
        return (
            rows if self.columns is None else self.columns.restored(self.backend, rows, otherwise)
        )

    def of_rows(self, rows: HostArray) -> Inputs:
        """A copy of these samples, without their labels."""
        backend, places = self.backend, self.backend.indices(rows)
        X, Y = (backend.take(a, places, a.ndim - 2) for a in (self.X, self.Y))
        weights, junk = (
            None if a is None else backend.take(a, places, a.ndim - 1)
            for a in (self.weights, self.junk)
        )
        some = self._replace(X=X, Y=Y, weights=weights, junk=junk)
        return some.with_labels(sample_index=None, given_x=None)

    def of_span(self, rows: slice) -> Inputs:
        """A view of these samples, for inputs whose `points` are their own rows."""
        X, Y = self.X[..., rows, :], self.Y[..., rows, :]
        assert self.points is not None
        points = X if self.points is self.X else self.points[..., rows, :]
        weights = None if self.weights is None else self.weights[..., rows]
        return self._replace(X=X, Y=Y, weights=weights, points=points)

    def with_axis(self, size: int) -> Inputs:
        """With a new last batch axis, along which all is shared until the caller replaces it."""
        wider = self.mapped(lambda array: array[..., None, :, :], (*self.batch, size))
        return wider if self.counts is None else wider._replace(counts=self.counts[..., None])

    # Computing on another device

    def computing_backend(self) -> Backend:
        return self.backend if self.device is None else self.device.backend

    def on_device(self) -> Inputs:
        """A copy on the device that is to compute, or these inputs if they are there."""
        if (device := self.device) is None:
            return self
        require_memory(
            device.backend,
            math.prod(self.X.shape) + math.prod(self.Y.shape),
            "X and Y",
            "Leave out device, or pass one model's samples in pieces, as a Dask array.",
        )
        predicts_x = self.points is self.X
        rest = self._replace(X=None, points=None if predicts_x else self.points)
        rest = rest.mapped(device.upload, self.batch)
        folds = self.folds and Folds(self.folds.held_out, self.folds.real, self.folds.counts)
        X = device.upload_x(self.X)
        points = X if predicts_x else rest.points
        return rest._replace(backend=device.backend, X=X, points=points, folds=folds, device=None)

    def device_parts(self, results: int) -> list[Index]:
        """Cut an aligned batch for the device, given how many numbers each model's results hold."""
        assert self.device is not None
        # An array that all models share is uploaded whole, and so does not limit a part.
        own = [
            math.prod(a.shape) for a in self.arrays() if math.prod(a.shape[: len(self.batch)]) > 1
        ]
        each = results + sum(own) // math.prod(self.batch)
        # The axes along which X is shared are cut last, so that each X is uploaded once.
        return chunks(
            self.batch, [axis for kind in self.axes() for axis in kind], self.device.room() // each
        )

    def computed_on_device(
        self, compute: Callable[[Inputs, Index], Sequence[Array]], results: int
    ) -> list[Array]:
        """`compute` of each of the `device_parts` on the device, as whole arrays back here."""
        device = self.device
        assert device is not None

        def of_part(index: Index) -> list[Array]:
            with device.backend.active():
                arrays = compute(self.chunk(index).on_device(), index)
                return [device.download(array) for array in arrays]

        return by_chunks(self.backend, of_part, self.batch, self.device_parts(results))

    # Folds

    def with_folds(self, folds: Folds | None) -> Inputs:
        return self if folds is None else self.with_axis(len(folds.held_out))._replace(folds=folds)

    def training_weights(self, backend: Backend) -> Array | None:
        """(..., 1, n), in that backend's dtype."""
        weights = None if self.weights is None else backend.cast(self.weight_row())
        if self.folds is None:
            return weights
        counts = self.folds.training_counts(self.n_rows())
        return scaled(backend.from_host(counts.reshape(self._by_fold())), weights)

    def held_out(self, matrix: Array) -> Array:
        """Each fold's held-out samples of an (..., 1, n, k) array that the folds share."""
        assert self.folds is not None
        backend, numbers = self.backend, self.folds.places(self.backend)
        rows = backend.take(matrix, backend.xp.reshape(numbers, (-1,)), matrix.ndim - 2)
        return backend.xp.reshape(rows, (*matrix.shape[:-3], *numbers.shape, matrix.shape[-1]))

    def held_out_weights(self) -> Array:
        """(..., 1, h): the weights of the held-out samples, and 0 for the padding."""
        assert self.folds is not None
        real = self.backend.xp.reshape(self.folds.ones(self.backend), self._by_fold())
        return real if self.weights is None else real * self.held_out(self.weights[..., None]).mT

    def _by_fold(self) -> Shape:
        """The shape of a row for each fold."""
        assert self.folds is not None
        return (1,) * (len(self.batch) - 1) + (len(self.folds.held_out), 1, -1)

    # Values

    def most_components(self) -> int:
        """What the columns allow, and `keep_x` if it has a count for each component."""
        width, length = self.X.shape[-1], 1 if self.keep_x is None else self.keep_x.shape[-1]
        return int(min(width, length) if length > 1 else width)

    def used_x(self) -> Array:
        """X without whatever its masked columns hold."""
        return without_unused(self.backend, self.X, self.mask)

    def without_junk(self, *, check: bool) -> Inputs:
        if self.weights is None or self.has_missing:
            return self
        if self.is_sparse():
            y = clear_junk(self.backend, self.Y, self.weights, check=check)
            return self._replace(Y=y.matrix, weights=y.weights)
        x = clear_junk(self.backend, self.used_x(), self.weights, check=check)
        y = clear_junk(self.backend, self.Y, x.weights, check=check)
        junk = self.junk if x.junk is None else x.junk if self.junk is None else x.junk | self.junk
        return self._replace(X=x.matrix, Y=y.matrix, weights=y.weights, junk=junk, has_junk=False)

    def blanked(self, array: Array, value: float = math.nan) -> Array:
        """A result that starts with the batch axes, with this value for each empty model."""
        if self.is_empty is None:
            return array
        flags = self.is_empty.reshape(self.batch + (1,) * (array.ndim - len(self.batch)))
        return self.backend.xp.where(self.backend.from_host(flags) > 0, value, array)

    def asked_components(self, most: int) -> Any:
        """What each model should find, for the warning of a lower rank."""
        asked = most if self.counts is None else self.counts
        return asked if self.is_empty is None else np.where(self.is_empty, 0, asked)

    def as_result(self, array: Array) -> Array:
        """A result whose last axis is the responses: read-only, and without that axis if Y was."""
        return self.backend.frozen(array[..., 0] if self.y_is_1d else array)

    def require_one(self, function: str) -> None:
        if self.batch:
            raise ValueError(
                f"{function} takes one data set, but the arguments have leading axes {self.batch}. "
                "Pass X as (n, p), Y as (n,) or (n, m), and any weights as (n,)."
            )

    def require_finite(self) -> None:
        clean = self.without_junk(check=True) if self.has_junk else self
        if not self.is_sparse():  # That was checked as it was read, as was its range.
            require_finite(self.backend, clean.used_x(), "X", self.labels.x_names)
        require_finite(
            self.backend, clean.Y[..., 0] if self.y_is_1d else clean.Y, "Y", self.labels.y_names
        )

    def unit_of(self, label: str, settings: Settings) -> Array | None:
        """What to divide a finite "X" or "Y" by, or None if its squares are in range as it is.

        It is the largest size in each matrix, or in each column if those are scaled.
        """
        if label == "X" and self.is_sparse():
            return None
        xp, (lowest, highest) = self.backend.xp, SAFE_SQUARES[self.backend.itemsize]
        clean = self.without_junk(check=True) if self.has_junk else self
        array = clean.used_x() if label == "X" else clean.Y
        by_column = settings.scale_x == 1 if label == "X" else settings.scale_y
        axes = -2 if by_column else (-2, -1)
        high, low = (xp.abs(end(array, axis=axes, keepdims=True)) for end in (xp.max, xp.min))
        sizes = xp.where((high > 0) | (low > 0), xp.maximum(high, low), 1.0)
        is_small = sizes < math.sqrt(lowest) * SPREAD_TO_SIZE
        is_large = sizes > math.sqrt(highest / math.prod(self.X.shape[-2:]))
        return sizes if bool(xp.any(is_small | is_large)) else None

    def require_in_range(self, label: str, settings: Settings) -> None:
        """For results that hold squares of "X" or "Y", such as Q or a mean squared error."""
        if (unit := self.unit_of(label, settings)) is None:
            return
        sizes, names = (
            self.backend.to_host(unit),
            self.labels.x_names if label == "X" else self.labels.y_names,
        )
        place = np.unravel_index(np.abs(np.log(sizes)).argmax(), sizes.shape)
        if sizes.shape[-1] > 1:
            label += f"'s column {repr(names[place[-1]]) if names else place[-1]}"
        raise OutOfRangeError(
            f"{label} has values of size {sizes[place]:.1e}, and the result would need their "
            f"squares, which {self.backend.dtype} cannot hold. Change its units so that they are "
            "nearer to 1."
        )

    def with_x_over(self, unit: Array) -> Inputs:
        """X divided by its `unit_of`. A variable too small to have a coefficient becomes 0."""
        xp, clean = self.backend.xp, self.without_junk(check=True)
        is_lost = unit < LEAST_SCALE[self.backend.itemsize]
        unit = xp.where(is_lost, 1.0, unit) + xp.zeros_like(clean.X[..., :1, :])
        moderate = clean._replace(X=xp.where(is_lost, 0.0, clean.X / unit), x_unit=unit)
        return moderate.without_junk(check=True)
