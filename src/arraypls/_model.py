"""`Model`: a fitted PLS regression, or a batch of them."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from ._arrays.backends import Backend, backend_named, backend_of, is_chunked, map_row_blocks
from ._arrays.batches import Shape, pick, require_memory, spans
from ._arrays.convert import as_arrays, check_names
from ._arrays.linalg import Array, ratio
from ._inputs import broadcast_batches, check_width, read_rows
from ._options import whole_number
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
            path = prediction_path(backend, scores.mT, state.y_loadings * state.y_scale)
            return self._per_response(path.mT + state.y_mean[..., None, :, :])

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
            scores = self._rows(T, "T")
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
        state = pick(backend, self._state, batch, index)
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

    def _rows(self, value: Any, label: str = "X") -> Array:
        """New rows of X, or scores T, as an array that suits the model."""
        width, names = (
            (self._coef.shape[-1], self.x_names) if label == "X" else (self.n_components, None)
        )
        rows = read_rows(value, label, self._backend, width, names=names, check=self._about.check)
        broadcast_batches({"the model": self.batch_shape, label: tuple(rows.shape[:-2])})
        return rows

    def _responses(self, Y: Any, predicted: Array) -> Array:
        """Measured responses as (..., n, m), to be set against predictions of that shape."""
        check_names(Y, self.y_names, "Y")
        backend, (values,) = as_arrays({"Y": Y}, self._backend)
        n_rows, m = predicted.shape[-2:]
        has_axis = not self._about.single or tuple(values.shape[-2:]) == (n_rows, 1)
        measured = values if has_axis and values.ndim > 1 else values[..., None]
        if tuple(measured.shape[-2:]) != (n_rows, m):
            raise ValueError(
                f"Y has shape {tuple(values.shape)}, but X has {n_rows} rows and the model {m} "
                "responses. Pass Y shaped like the prediction."
            )
        broadcast_batches({"X": tuple(predicted.shape[:-2]), "Y": tuple(measured.shape[:-2])})
        return read_rows(measured, "Y", backend, m, check=self._about.check)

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
        check_width(tuple(X.shape), "X", self._coef.shape[-1])
        return map_row_blocks(X, compute, columns)


def load(path: str | os.PathLike[str], *, xp: Any = None, device: Any = None) -> Model:
    """Read a model that `Model.save` wrote, onto NumPy or the library and device asked for.

    Raises:
        ValueError: If the file is truncated, inconsistent, not a model, or of a newer format.
    """
    state, about = read_model(path)
    model = Model(backend_of(state.x_mean), state, about)
    return model if xp is None and device is None else model.to(xp, device)


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(
            f"Expected a Model but got a {type(model).__name__}. "
            "Pass what fit returned, or an estimator's model_."
        )
    return model


def prediction_path(backend: Backend, scores: Array, y_loadings: Array) -> Array:
    """(..., A + 1, m, n), less the mean, from (..., A, n) scores and (..., A, m) loadings."""
    xp, (count, n_rows) = backend.xp, scores.shape[-2:]
    if n_rows < count:
        terms = y_loadings[..., None] * scores[..., None, :]
        return xp.cumulative_sum(terms, axis=terms.ndim - 3, include_initial=True)
    # One product with the loadings of the first k components, for each k, is a single pass.
    included = backend.cast(backend.positions(count + 1)[:, None] > backend.positions(count))
    loadings = included[:, None, :] * y_loadings.mT[..., None, :, :]
    return backend.times(loadings, scores[..., None, :, :])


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
