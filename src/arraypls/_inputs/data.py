"""`Inputs`: the data of a fit, once it is read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays.batches import Index, Shape, chunk_shape, map_arrays, padded, subset, take
from .._backends import Array, Backend, HostArray
from .._core.settings import Settings
from .._core.standardise import SAFE_SQUARES
from .dropped import clear_junk
from .masks import without_unused
from .names import Names, as_labels
from .values import first_position, require_finite

SPREAD_TO_SIZE = 100
"""A column's spread may be this much smaller than its largest value, and must be in range too."""


class OutOfRangeError(ValueError):
    """The data is finite, but its squares are not representable."""


class Inputs(NamedTuple):
    """X, Y and the weights as floating arrays of one backend, with shapes that agree."""

    backend: Backend
    X: Array
    Y: Array
    """Always with its axis of responses."""
    weights: Array | None
    batch: Shape
    single: bool
    """Whether Y came without that axis."""
    x_names: Names
    y_names: Names
    index: Any = None
    """The labels of X's rows, if it had any."""
    junk: Array | None = None
    """(..., 1, n): true for the dropped rows of X that had to be set to zero."""
    mask: Array | None = None
    """(..., 1, p): true for the columns that each model uses."""
    has_gaps: bool = False
    """Whether X and Y hold NaN that is to be filled."""
    counts: HostArray | None = None
    """Each model's own number of components. It broadcasts to the batch."""
    numeric_names: bool = False
    """Whether X's columns were labelled by numbers."""
    batch_names: Names = None
    """For one axis of models that each have a response, the names of those."""
    keep_x: Array | None = None
    """(..., 1, A), or (..., 1, 1) for all alike: the nonzero entries of each weight vector."""
    given_x: Any = None
    """The caller's X, opened, for a splitter to look at."""

    def x_labels(self) -> Any:
        return as_labels(self.x_names, self.numeric_names)

    def weight_row(self) -> Array | None:
        """(..., 1, n)."""
        return None if self.weights is None else self.weights[..., None, :]

    def chunk(self, index: Index) -> Inputs:
        """Part of the batch."""
        xp, rank = self.backend.xp, len(self.batch)

        def cut(array: Array | None, axes: int, library: Any = xp) -> Array:
            return None if array is None else take(padded(library, array, rank + axes), index)

        return self._replace(
            X=cut(self.X, 2),
            Y=cut(self.Y, 2),
            weights=cut(self.weights, 1),
            junk=cut(self.junk, 2),
            mask=cut(self.mask, 2),
            keep_x=cut(self.keep_x, 2),
            counts=cut(self.counts, 0, np),
            batch=chunk_shape(self.batch, index),
        )

    def subset(self, chosen: Sequence[HostArray]) -> Inputs:
        """The grid of models at these positions along each batch axis."""
        whole, cut = self.chunk(()), partial(subset, self.backend, chosen=chosen)
        names = ("X", "Y", "weights", "junk", "mask", "keep_x")
        arrays = {name: map_arrays(cut, getattr(whole, name)) for name in names}
        return self._replace(batch=tuple(map(len, chosen)), **arrays)

    def of_rows(self, rows: HostArray) -> Inputs:
        """A copy of these rows, without their labels."""
        backend, places = self.backend, self.backend.indices(rows)
        X, Y = (backend.take(a, places, a.ndim - 2) for a in (self.X, self.Y))
        weights, junk = (
            None if a is None else backend.take(a, places, a.ndim - 1)
            for a in (self.weights, self.junk)
        )
        return self._replace(X=X, Y=Y, weights=weights, junk=junk, index=None, given_x=None)

    def with_axis(self, size: int) -> Inputs:
        """With a new last batch axis, along which all is shared until the caller replaces it."""
        names = ("X", "Y", "junk", "mask", "keep_x")
        arrays = {k: map_arrays(lambda a: a[..., None, :, :], getattr(self, k)) for k in names}
        return self._replace(batch=(*self.batch, size), weights=self.weight_row(), **arrays)

    def most_components(self) -> int:
        """What the columns allow, and `keep_x` if it has a count for each component."""
        width, length = self.X.shape[-1], 1 if self.keep_x is None else self.keep_x.shape[-1]
        return int(min(width, length) if length > 1 else width)

    def used_x(self) -> Array:
        """X without whatever its masked columns hold."""
        return without_unused(self.backend, self.X, self.mask)

    def without_junk(self, *, check: bool) -> Inputs:
        if self.weights is None or self.has_gaps:
            return self
        x = clear_junk(self.backend, self.used_x(), self.weights, check=check)
        y = clear_junk(self.backend, self.Y, x.weights, check=check)
        junk = self.junk if x.junk is None else x.junk if self.junk is None else x.junk | self.junk
        return self._replace(X=x.matrix, Y=y.matrix, weights=y.weights, junk=junk)

    def as_result(self, array: Array) -> Array:
        """A result whose last axis is the responses: read-only, and without that axis if Y was."""
        return self.backend.frozen(array[..., 0] if self.single else array)

    def require_one(self, function: str) -> None:
        if self.batch:
            raise ValueError(
                f"{function} takes one data set, but the arguments have leading axes {self.batch}. "
                "Pass X as (n, p), Y as (n,) or (n, m), and any weights as (n,)."
            )

    def require_finite(self) -> None:
        require_finite(self.backend, self.used_x(), "X", self.x_names)
        require_finite(self.backend, self.Y[..., 0] if self.single else self.Y, "Y", self.y_names)

    def inspect(self, settings: Settings) -> None:
        """Raise for values that a fit cannot take."""
        self.require_finite()
        xp, (lowest, highest) = self.backend.xp, SAFE_SQUARES[self.backend.itemsize]
        highest /= math.prod(self.X.shape[-2:])
        for label, sizes in zip("XY", self.magnitudes(settings), strict=True):
            extreme = (sizes < math.sqrt(lowest) * SPREAD_TO_SIZE) | (sizes > math.sqrt(highest))
            position = first_position(self.backend, extreme & xp.isfinite(sizes))
            if position is not None:
                size = float(self.backend.to_host(sizes[position]))
                raise OutOfRangeError(
                    f"{label} has values of size {size:.1e}, whose squares {self.backend.dtype} "
                    f"cannot hold. Change {label}'s units so that they are nearer to 1."
                )

    def magnitudes(self, settings: Settings) -> list[Array]:
        """For X and Y, the largest size in each matrix, or column if scaled; 1 in place of 0."""
        xp, found = self.backend.xp, []
        for array, by_column in (
            (self.used_x(), settings.scale_x == 1),
            (self.Y, settings.scale_y),
        ):
            axes = -2 if by_column else (-2, -1)
            high = xp.abs(xp.max(array, axis=axes, keepdims=True))
            low = xp.abs(xp.min(array, axis=axes, keepdims=True))
            size = xp.where(high > low, high, low)
            found.append(xp.where(size > 0, size, 1.0))
        return found
