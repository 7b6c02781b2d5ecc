"""`Coefficients`: what predicts, without the rest of a model."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

from .._array import Array, Backend, backend_of, is_sparse
from .._array.batches import Shape, pick, spread
from .._io.archive import Path
from .._model import Header, Model, State
from .._model.conversion import destination
from .._model.result import Result
from .._model.state import AXES
from .._support.tables import table
from .._validation.blocks import lazily
from .._validation.containers import as_arrays
from .._validation.feature_mask import without_unused
from .._validation.frames import opened
from .._validation.lazy import is_lazy
from .._validation.names import Names, as_labels, check_names
from .._validation.options import one_of
from .._validation.shapes import broadcast_batches, check_width
from .._validation.sparse import sparse_projection
from .._validation.values import require_finite, sums_to_finite


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients(Result):
    """The result of `fit_coefficients`. Shapes are as in `Model`, and a batch is indexed alike.

    Attributes:
        coef: `(..., p, m)`, in original units: `X @ coef + intercept` is the prediction.
        intercept: `(..., m)`.
        n_effective: `(...)`: each model's number of components.
    """

    coef: Array
    intercept: Array
    n_effective: Array
    _origin: Array = field(repr=False)
    """(..., 1, p): a point near the training samples. Models that shared their X share it."""
    _level: Array = field(repr=False)
    """(..., 1, m): the prediction there."""
    _mask: Array = field(repr=False)
    _header: Header = field(repr=False)

    _RECORDS: ClassVar[dict[str, Any]] = {"_header": Header}

    @staticmethod
    def _of(backend: Backend, arrays: Sequence[Array], mask: Array, header: Header) -> Coefficients:
        """From the `_arrays`."""
        coef, intercept, n_effective, origin, level = arrays
        response = 0 if header.y_is_1d else slice(None)
        coef, intercept = coef.mT[..., response], intercept[..., 0, response]
        coef, intercept, n_effective = map(
            backend.frozen, (coef, intercept, backend.integers(n_effective)[..., 0, 0])
        )
        return Coefficients(coef, intercept, n_effective, origin, level, mask, header)

    def _arrays(self) -> list[Array]:
        """The (m, p) coefficients, then as rows the intercept, components, origin and level."""
        coef, intercept = (
            a[..., None] if self._header.y_is_1d else a for a in (self.coef, self.intercept)
        )
        n_effective = backend_of(coef).cast(self.n_effective)[..., None, None]
        return [coef.mT, intercept[..., None, :], n_effective, self._origin, self._level]

    def _reader(self) -> Model:
        """A model without components, which checks new samples as these coefficients would."""
        with (backend := backend_of(self.coef)).active():
            sizes = {"1": 1, "A": 0, "p": self._origin.shape[-1], "m": self._level.shape[-1]}
            arrays = {
                name: backend.full(tuple(sizes[axis] for axis in axes), float("scale" in name))
                for name, axes in AXES.items()
            }
            mask = self._mask
            if mask is not None:
                mask = backend.xp.max(backend.xp.reshape(mask, (-1, 1, sizes["p"])), axis=0)
        state = State(**arrays)._replace(mask=mask, y_counts=None)
        return Model(backend, state, self._header._replace(imputes=False))

    @property
    def batch_shape(self) -> Shape:
        """The leading axes: `()` for one model."""
        return tuple(self.n_effective.shape)

    @property
    def x_names(self) -> Names:
        """As in `Model`."""
        return self._header.x_names

    @property
    def y_names(self) -> Names:
        """As in `Model`."""
        return self._header.y_names

    def predict(self, X: Any, *, nan_policy: Literal["raise", "propagate"] = "raise") -> Array:
        """Predict `(..., n, m)` from `(..., n, p)`.

        With `nan_policy="propagate"`, a sample with a missing value gives NaN. Filling it in would
        need the loadings, which `fit` keeps.
        """
        policy = one_of(nan_policy, "nan_policy", ("raise", "propagate"))
        backend, header = backend_of(self.coef), self._header
        if is_lazy(X):
            return lazily(
                self, X, None if header.y_is_1d else self._level.shape[-1], nan_policy=nan_policy
            )
        if is_sparse(X):
            with backend.active():
                coef = self._arrays()[0]
                result = (
                    sparse_projection(X, backend, self._origin, coef, check=header.check)
                    + self._level
                )
                return result[..., 0] if header.y_is_1d else result
        check_names(X := opened(X), header.x_names, "X")
        _, (rows,) = as_arrays({"X": X}, backend, cast=False, masked_as_nan=True)
        check_width(tuple(rows.shape), "X", self._origin.shape[-1], X)
        broadcast_batches({"the model": self.batch_shape, "X": tuple(rows.shape[:-2])})
        with backend.active():
            xp, coef = backend.xp, self._arrays()[0]
            wide = backend if rows.dtype == backend.dtype else backend.double()
            moved = backend.cast(wide.cast(rows) - self._origin)
            if header.check and backend.is_readable(moved) and sums_to_finite(backend, moved):
                result = backend.inner(coef, moved).mT + self._level
                return result[..., 0] if header.y_is_1d else result
            used = xp.ones_like(self._origin) if self._mask is None else self._mask
            if header.check and backend.is_readable(moved):
                known = rows if policy == "raise" else xp.where(xp.isnan(rows), 0.0, rows)
                require_finite(backend, without_unused(backend, known, used > 0), "X", self.x_names)
            is_finite = xp.isfinite(moved)
            result = backend.inner(coef, xp.where(is_finite, moved, 0.0)).mT + self._level
            result = xp.where(
                backend.inner(used, backend.cast(~is_finite)).mT > 0, math.nan, result
            )
            return result[..., 0] if header.y_is_1d else result

    def __getitem__(self, index: Any) -> Coefficients:
        """Part of a batch, indexed like a `Model`."""
        backend, batch = backend_of(self.coef), self.batch_shape
        if not batch:
            raise IndexError("This is one model, not a batch.")

        def picked(array: Array) -> Array:
            return pick(backend, [spread(backend.xp, array, batch)], batch, index)[0]

        with backend.active():
            arrays = [picked(array) for array in self._arrays()[:3]]
            rank = arrays[0].ndim

            def shared(array: Array) -> Array:
                if math.prod(array.shape[:-2]) > 1:
                    return picked(array)
                return backend.xp.reshape(array, (1,) * (rank - 1) + (array.shape[-1],))

            mask = None if self._mask is None else shared(self._mask)
            arrays += [shared(self._origin), picked(self._level)]
            return Coefficients._of(backend, arrays, mask, self._header)

    def to(self, xp: Any = None, device: Any = None, dtype: Any = None) -> Self:
        """In another library, on another device or in another precision, as `Model.to`."""
        source, rounded = backend_of(self.coef), self
        if destination(source, xp, device, dtype).itemsize < source.itemsize:
            with source.active():  # Rounding moves the origin, and so the prediction there.
                origin = source.cast(source.xp.astype(self._origin, source.xp.float32))
                level = self._level + source.inner(self._arrays()[0], origin - self._origin).mT
            rounded = dataclasses.replace(self, _origin=origin, _level=level)
        return Result.to(rounded, xp, device, dtype)

    def to_frame(self) -> Any:
        """A pandas table of the coefficients, with a row for each model and variable of X."""
        labels, rank = as_labels(self.x_names, self._header.numeric_names), len(self.batch_shape)
        return table({"coef": self.coef}, self.y_names, labels, "variable", batch_rank=rank)

    def save(self, path: Path) -> None:
        """Write to exactly this path, as `Model.save` does. `load` opens it."""
        from .._io.files import save

        save(self, path)
