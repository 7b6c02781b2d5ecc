"""`Model`: a fitted PLS regression, or a batch of them."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from ._arrays.backends import Backend, backend_named, backend_of, is_array, is_chunked, to_host
from ._arrays.batches import Shape, require_memory, spans
from ._arrays.convert import as_arrays, check_names, require_finite
from ._arrays.linalg import Array, ratio
from ._inputs import broadcast_batches, whole_number
from ._state import AXES, About, State
from ._storage import read_model, write_model


class Model:
    """A fitted PLS regression, or a batch of them. It comes from `fit` or `load`.

    A model is immutable and keeps no training data. In the shapes, `...` is the batch, `p` counts
    the columns of X, `m` the responses and `A` the components. X₀ is `(X - x_mean) / x_scale`,
    and likewise Y₀. If Y was one response without its last axis, `coef`, `intercept` and
    predictions have no `m` axis.
    """

    __slots__ = ("_about", "_coef", "_intercept", "_state")
    _about: About
    _coef: Array
    _intercept: Array
    _state: State

    def __init__(self, backend: Backend, state: State, about: About) -> None:
        with backend.active():
            coef = _coefficients(backend, state)
            intercept = state.y_mean - backend.inner(state.x_mean, coef)
        object.__setattr__(self, "_state", State(*[backend.frozen(array) for array in state]))
        object.__setattr__(self, "_about", about)
        object.__setattr__(self, "_coef", backend.frozen(coef))
        object.__setattr__(self, "_intercept", backend.frozen(intercept))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A Model is immutable: {name} cannot be set. Fit a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A Model is immutable: {name} cannot be deleted.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._state._asdict(), self._about._asdict())

    @property
    def coef(self) -> Array:
        """`(..., p, m)`, in original units: `X @ coef + intercept` is the prediction."""
        return self._per_response(self._coef.mT)

    @property
    def intercept(self) -> Array:
        """`(..., m)`, in original units."""
        return self._per_response(self._intercept[..., 0, :])

    @property
    def x_mean(self) -> Array:
        """`(..., p)`. Zero without centring."""
        return self._state.x_mean[..., 0, :]

    @property
    def x_scale(self) -> Array:
        """`(..., p)`. One without scaling, and for a constant column."""
        return self._state.x_scale[..., 0, :]

    @property
    def y_mean(self) -> Array:
        """`(..., m)`. Zero without centring."""
        return self._state.y_mean[..., 0, :]

    @property
    def y_scale(self) -> Array:
        """`(..., m)`. One without scaling, and for a constant response."""
        return self._state.y_scale[..., 0, :]

    @property
    def x_rotations(self) -> Array:
        """`(..., p, A)`. The scores T = X₀ @ x_rotations are orthonormal on the weighted rows."""
        return self._state.rotations.mT

    @property
    def x_weights(self) -> Array:
        """`(..., p, A)`, of unit length: NIPALS's W, or SIMPLS's normalised rotations."""
        return self._state.weights.mT

    @property
    def x_loadings(self) -> Array:
        """`(..., p, A)`: X₀′T."""
        return self._state.x_loadings.mT

    @property
    def y_loadings(self) -> Array:
        """`(..., m, A)`: Y₀′T. A component's first loading that is not rounding is positive."""
        return self._state.y_loadings.mT

    @property
    def x_explained(self) -> Array:
        """`(..., A)`: each component's fraction of X₀'s sum of squares."""
        return self._state.x_explained[..., 0]

    @property
    def y_explained(self) -> Array:
        """`(..., A)`: each component's fraction of Y₀'s sum of squares."""
        backend, state = self._backend, self._state
        xp = backend.xp
        with backend.active():
            largest = xp.max(state.y_norms, axis=-1, keepdims=True)
            total = xp.sum(ratio(xp, state.y_norms, largest) ** 2, axis=-1)
            return ratio(xp, xp.sum(ratio(xp, state.y_loadings, largest) ** 2, axis=-1), total)

    @property
    def n_components(self) -> int:
        """The number of components asked for."""
        return int(self._state.rotations.shape[-2])

    @property
    def n_effective(self) -> Array:
        """`(...)`: the number of components found. Later ones are zero."""
        backend = self._backend
        with backend.active():
            return backend.integers(self._state.found)[..., 0, 0]

    @property
    def method(self) -> str:
        """`"nipals"` or `"simpls"`."""
        return self._about.method

    @property
    def batch_shape(self) -> Shape:
        """The leading axes: `()` for one model."""
        return tuple(self._state.found.shape[:-2])

    @property
    def x_names(self) -> tuple[str, ...] | None:
        """X's column names as strings, if it was a data frame."""
        return self._about.x_names

    @property
    def y_names(self) -> tuple[str, ...] | None:
        """Y's column names as strings, if it was a data frame or a named series."""
        return self._about.y_names

    def predict(self, X: Any, n_components: int | None = None) -> Array:
        """Predict `(..., n, m)` from `(..., n, p)`, with all components or the first few.

        A Dask array gives a lazy result.
        """
        backend, state, coef = self._backend, self._state, self._coef
        if n_components is not None:
            count = whole_number(n_components, "n_components", 0, self.n_components)
            with backend.active():
                coef = _coefficients(backend, _first(backend, state, count)) if count else coef * 0
        if is_chunked(X):
            columns = None if self._about.single else coef.shape[-2]
            return self._lazily(X, lambda block: self.predict(block, n_components), columns)
        with backend.active():
            return self._per_response(self._project(X, coef) + state.y_mean)

    def predict_path(self, X: Any) -> Array:
        """Predict `(..., A + 1, n, m)`: index k has k components, and 0 gives the mean."""
        backend, state = self._backend, self._state
        with backend.active():
            scores = self._project(X, state.rotations / state.x_scale)
            require_memory(
                backend,
                2 * math.prod(scores.shape) * state.y_mean.shape[-1],
                "The predictions for every number of components",
                "Pass fewer rows at a time, or use predict(X, n_components).",
            )
            path = prediction_path(
                backend, scores.mT, state.y_loadings * state.y_scale, state.y_mean
            )
            return self._per_response(path)

    def transform(self, X: Any) -> Array:
        """The scores `(..., n, A)` of the rows `(..., n, p)`. A Dask array gives a lazy result."""
        if is_chunked(X):
            return self._lazily(X, self.transform, self.n_components)
        with self._backend.active():
            return self._project(X, self._state.rotations / self._state.x_scale)

    def inverse_transform(self, T: Any) -> Array:
        """The rows `(..., n, p)`, in original units, that the scores `(..., n, A)` stand for."""
        backend, state = self._backend, self._state
        with backend.active():
            scores = self._rows(T, "T", self.n_components)
            return backend.inner((state.x_loadings * state.x_scale).mT, scores).mT + state.x_mean

    def truncate(self, n_components: int) -> Model:
        """The model of the first `n_components` components, as if it had been fitted so."""
        count = whole_number(n_components, "n_components", 1, self.n_components)
        backend = self._backend
        with backend.active():
            return Model(backend, _first(backend, self._state, count), self._about)

    def __getitem__(self, index: Any) -> Model:
        """Part of a batch: integers, slices, integer arrays and masks index the batch axes."""
        backend, batch = self._backend, self.batch_shape
        if not batch:
            raise IndexError("This is one model, not a batch. Use truncate(k) for components.")
        parts = index if isinstance(index, tuple) else (index,)
        parts = tuple(to_host(part) if is_array(part) else part for part in parts)
        try:  # Indexing on the host checks bounds, which CuPy and JAX do not.
            chosen = np.asarray(np.arange(math.prod(batch)).reshape(batch)[parts])
        except IndexError as error:
            raise IndexError(f"The batch of models has shape {batch}: {error}.") from None
        xp = backend.xp
        with backend.active():
            rows = backend.indices(chosen.ravel())
            state = [
                xp.reshape(
                    xp.take(xp.reshape(array, (-1, *array.shape[-2:])), rows, axis=0),
                    (*chosen.shape, *array.shape[-2:]),
                )
                for array in self._state
            ]
        return Model(backend, State(*state), self._about)

    def __iter__(self) -> Iterator[Model]:
        if not self.batch_shape:
            raise TypeError("This is one model, not a batch: there is nothing to iterate over.")
        return (self[index] for index in range(self.batch_shape[0]))

    def to(self, xp: Any = None, device: Any = None, dtype: Any = None) -> Model:
        """This model in another library, on another device or in another precision.

        Args:
            xp: A module such as `numpy` or `torch`, or its name. Changing library copies through
                the host and detaches gradients.
            device: A device of that library. By default the present one, or a new library's own.
            dtype: float32 or float64, as any library's dtype or as a string. By default the
                present one, or float32 on a device without float64.
        """
        source = self._backend
        target = backend_named(source.xp if xp is None else xp, device)
        if target.xp is source.xp and device is None:
            target = source
        target = _in_precision(target, dtype, source)
        with target.active():
            if target.xp is source.xp:
                arrays = [target.moved(array) for array in self._state]
            else:
                arrays = [target.from_host(source.to_host(array)) for array in self._state]
        return Model(target, State(*arrays), self._about)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly this path, atomically, as an `.npz` file without pickles."""
        backend = self._backend
        write_model(path, State(*[backend.to_host(array) for array in self._state]), self._about)

    def __repr__(self) -> str:
        backend, (m, p) = self._backend, self._coef.shape[-2:]
        batch = f", batch={self.batch_shape}" if self.batch_shape else ""
        return (
            f"Model({self.method}, predictors={p}, responses={m}, components={self.n_components}"
            f"{batch}, {backend.name} float{8 * backend.itemsize} on {backend.device})"
        )

    @property
    def _backend(self) -> Backend:
        return backend_of(self._coef)

    def _per_response(self, array: Array) -> Array:
        return array[..., 0] if self._about.single else array

    def _rows(self, value: Any, label: str = "X", width: int | None = None) -> Array:
        """New rows as an array that suits the model."""
        if label == "X":
            check_names(value, self.x_names, label)
        backend, (rows,) = as_arrays({label: value}, self._backend)
        self._check_shape(tuple(rows.shape), label, width or self._coef.shape[-1])
        if self._about.check and backend.is_readable(rows):
            # A sum is finite if every term is, and needs no temporary.
            total = backend.xp.sum(rows)
            if backend.is_readable(total) and not bool(backend.xp.isfinite(total)):
                require_finite(backend, rows, label, self.x_names if label == "X" else None)
        return rows

    def _check_shape(self, shape: Shape, label: str, width: int) -> None:
        if len(shape) < 2 or shape[-1] != width:
            hint = f"Pass the {width} columns that the model has, in order."
            if shape == (width,):
                hint = f"For a single row, pass {label}[None, :]."
            elif len(shape) == 1 and width == 1:
                hint = f"For a single column, pass {label}[:, None]."
            elif len(shape) > 1 and shape[-2] == width:
                hint = f"It looks transposed: samples go in rows, so pass {label}.T."
            raise ValueError(f"{label} has shape {shape}, but must be (..., rows, {width}). {hint}")
        broadcast_batches({"the model": self.batch_shape, label: shape[:-2]})

    def _project(self, X: Any, directions: Array) -> Array:
        """`(X - x_mean) @ directions.mT`."""
        backend, rows, mean = self._backend, self._rows(X), self._state.x_mean
        xp, batch = backend.xp, tuple(rows.shape[:-2])
        if broadcast_batches({"X": batch, "the model": self.batch_shape}) != batch:
            # Models that share these rows share one product, and centre its result.
            return backend.inner(directions, rows).mT - backend.inner(mean, directions)
        most = backend.budget() // (backend.itemsize * max(math.prod(batch), 1) * rows.shape[-1])
        if rows.shape[-2] <= max(most, 16):
            return backend.inner(rows - mean, directions)
        cuts = spans(rows.shape[-2], max(most, 16))
        return xp.concat(
            [backend.inner(rows[..., cut, :] - mean, directions) for cut in cuts], axis=-2
        )

    def _lazily(self, X: Any, compute: Callable[[Array], Array], columns: int | None) -> Any:
        """Map a function of rows over the row blocks of a Dask array."""
        if self.batch_shape or X.ndim > 2:
            raise ValueError(
                "A Dask array works with one model and two axes only. "
                "Pick model[i], or pass X.compute()."
            )
        self._check_shape(tuple(X.shape), "X", self._coef.shape[-1])
        X, meta = X.rechunk({1: -1}), compute(X._meta.reshape(0, X.shape[1]))
        if columns is None:
            return X.map_blocks(compute, drop_axis=1, meta=meta)
        return X.map_blocks(compute, chunks=(X.chunks[0], (columns,)), meta=meta)


def load(path: str | os.PathLike[str], *, xp: Any = None, device: Any = None) -> Model:
    """Read a model that `Model.save` wrote, onto NumPy or the library and device asked for.

    Raises:
        ValueError: If the file is truncated, inconsistent, not a model, or of a newer format.
    """
    state, about = read_model(path)
    model = Model(backend_of(state.x_mean), state, about)
    return model if xp is None and device is None else model.to(xp, device)


def prediction_path(backend: Backend, scores: Array, y_loadings: Array, mean: Array) -> Array:
    """(..., A + 1, n, m) from (..., A, n) scores and (..., A, m) loadings in original units."""
    xp, count = backend.xp, scores.shape[-2]
    included = xp.astype(
        backend.positions(count + 1)[:, None] > backend.positions(count), mean.dtype
    )
    # (..., A + 1, m, A): the loadings of the first k components, for each k. One product serves.
    loadings = included[:, None, :] * y_loadings.mT[..., None, :, :]
    return backend.times(loadings, scores[..., None, :, :]).mT + mean[..., None, :, :]


def _coefficients(backend: Backend, state: State) -> Array:
    """(..., m, p)."""
    return backend.times((state.y_loadings * state.y_scale).mT, state.rotations) / state.x_scale


def _first(backend: Backend, state: State, count: int) -> State:
    kept = [
        array[..., :count, :] if axes[0] == "A" else array
        for array, axes in zip(state, AXES, strict=True)
    ]
    found = backend.xp.where(state.found > count, float(count), state.found)
    return State(*kept)._replace(found=found)


def _in_precision(target: Backend, dtype: Any, source: Backend) -> Backend:
    if dtype is None:
        double = source.itemsize == 8 and target.has_float64()
    else:
        name = getattr(dtype, "__name__", str(dtype)).rpartition(".")[2]
        if name not in ("float32", "float64", "float"):
            raise ValueError(f"dtype={dtype!r} cannot hold a model. Pass float32 or float64.")
        double = name != "float32"
        if double and not target.has_float64():
            raise ValueError(f"{target.name} has no float64 on {target.device}. Pass float32.")
    xp = target.xp
    return type(target)(xp, target.device, xp.float64 if double else xp.float32)


def _unpickle(arrays: dict[str, Array], about: dict[str, Any]) -> Model:
    state = State(**arrays)
    return Model(backend_of(state.x_mean), state, About(**about))
