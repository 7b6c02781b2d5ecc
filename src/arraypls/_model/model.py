"""`Model`: a fitted PLS regression, or a batch of them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from .._array import Array, Backend, backend_of, is_array
from .._array.batches import Shape, pick, require_memory
from .._io import migrations
from .._io.archive import Path
from .._io.stored_names import as_stored, from_stored
from .._support.summaries import Summary
from .._support.tables import table
from .._support.warnings import warn
from .._validation.blocks import lazily
from .._validation.component_counts import check_counts, read_counts
from .._validation.lazy import is_lazy
from .._validation.names import as_labels
from .._validation.options import RowPolicy
from .._validation.values import sums_to_finite
from . import pytrees, statistics
from .conversion import destination, moved_state
from .prediction import ModelParts, prediction_path
from .state import Header, State
from .summary import summarise


class Model:
    """A fitted PLS regression, or a batch of them. It comes from `fit` or `load`.

    A model is immutable and keeps no training data. In the shapes, `...` is the batch, `p` counts
    the variables of X, `m` the responses and `A` the components. X₀ is `(X - x_mean) / x_scale`,
    and likewise Y₀. If Y was one response without its last axis, `coef`, `intercept` and
    predictions have no `m` axis.

    Methods that take new samples have a `nan_policy`, which says what to do about missing values in
    them. `"raise"` refuses them, `"propagate"` gives NaN for just those samples, and `"impute"`
    fills them from the sample's other values. The default is `"impute"` for a model that was fitted
    so, and `"raise"` otherwise.
    """

    __slots__ = ("_parts",)
    _parts: ModelParts

    def __init__(self, backend: Backend, state: State, header: Header) -> None:
        object.__setattr__(self, "_parts", ModelParts.of(backend, state, header))
        if not backend.is_compiling and pytrees.is_due():
            pytrees.register(Model)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A Model is immutable: {name} cannot be set. Fit a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A Model is immutable: {name} cannot be deleted.")

    def __getstate__(self) -> dict[str, Any]:
        arrays = {k: a for k, a in as_stored(self._parts.state).items() if a is not None}
        return {"arrays": arrays, "header": as_stored(self._parts.header)}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        arrays, header = migrations.model(pickled["arrays"], pickled["header"])
        records = from_stored(State, arrays), from_stored(Header, header)
        Model.__init__(self, backend_of(arrays["x_mean"]), *records)

    @property
    def coef(self) -> Array:
        """`(..., p, m)`, in original units: `X @ coef + intercept` is the prediction."""
        return self._parts.per_response(self._parts.coef.mT)

    @property
    def intercept(self) -> Array:
        """`(..., m)`, in original units."""
        return self._parts.per_response(self._parts.intercept[..., 0, :])

    @property
    def x_mean(self) -> Array:
        """`(..., p)`. Zero without centring."""
        return self._parts.state.x_mean[..., 0, :]

    @property
    def x_scale(self) -> Array:
        """`(..., p)`. One without scaling, and for a constant variable."""
        return self._parts.state.x_scale[..., 0, :]

    @property
    def y_mean(self) -> Array:
        """`(..., m)`. Zero without centring."""
        return self._parts.state.y_mean[..., 0, :]

    @property
    def y_scale(self) -> Array:
        """`(..., m)`. One without scaling, and for a constant response."""
        return self._parts.state.y_scale[..., 0, :]

    @property
    def feature_mask(self) -> Array:
        """`(..., p)`: true for the variables that the model uses."""
        backend, state = self._parts.backend, self._parts.state
        with backend.active():
            return (state.x_scale if state.mask is None else state.mask)[..., 0, :] > 0

    @property
    def x_rotations(self) -> Array:
        """`(..., p, A)`. The scores T = X₀ @ x_rotations are orthonormal on the weighted
        samples."""
        return self._parts.state.rotations.mT

    @property
    def x_weights(self) -> Array:
        """`(..., p, A)`, of unit length: NIPALS's W, or SIMPLS's normalised rotations.

        NIPALS's are orthogonal, unless `keep_x` made them sparse.
        """
        return self._parts.state.weights.mT

    @property
    def x_loadings(self) -> Array:
        """`(..., p, A)`: X₀′T."""
        return self._parts.state.x_loadings.mT

    @property
    def y_loadings(self) -> Array:
        """`(..., m, A)`: Y₀′T. A component's first loading that is not rounding is positive."""
        return self._parts.state.y_loadings.mT

    @property
    def x_explained(self) -> Array:
        """`(..., A)`: each component's fraction of X₀'s sum of squares."""
        return self._parts.state.x_explained[..., 0]

    @property
    def y_explained(self) -> Array:
        """`(..., A)`: each component's fraction of Y₀'s sum of squares."""
        backend = self._parts.backend
        with backend.active():
            return statistics.y_explained(backend, self._parts.state)[..., 0]

    @property
    def n_components(self) -> int:
        """The number of components asked for, or the largest if each model has its own."""
        return int(self._parts.state.rotations.shape[-2])

    @property
    def n_effective(self) -> Array:
        """`(...)`: each model's number of components. Later ones are zero."""
        backend = self._parts.backend
        with backend.active():
            return backend.integers(self._parts.state.n_effective)[..., 0, 0]

    @property
    def method(self) -> str:
        """`"nipals"` or `"simpls"`."""
        return self._parts.header.method

    @property
    def batch_shape(self) -> Shape:
        """The leading axes: `()` for one model."""
        return tuple(self._parts.state.n_effective.shape[:-2])

    @property
    def x_names(self) -> tuple[str, ...] | None:
        """X's column names as strings, if it was a data frame."""
        return self._parts.header.x_names

    @property
    def y_names(self) -> tuple[str, ...] | None:
        """Y's column names as strings, if it was a data frame or a named series."""
        return self._parts.header.y_names

    def predict(self, X: Any, n_components: Any = None, *, nan_policy: RowPolicy = None) -> Array:
        """Predict `(..., n, m)` from `(..., n, p)`. A Dask array gives a lazy result.

        `n_components` uses only the first few components, as `truncate` does.
        """
        parts = self._parts
        if n_components is not None:
            first = self._first(n_components, may_read=parts.header.check)
            return first.predict(X, nan_policy=nan_policy)
        if is_lazy(X):
            columns = None if parts.header.y_is_1d else parts.coef.shape[-2]
            return lazily(self, X, columns, nan_policy=nan_policy)
        with parts.backend.active():
            return parts.per_response(parts.project(X, parts.coef, nan_policy) + parts.state.y_mean)

    def predict_path(self, X: Any, *, nan_policy: RowPolicy = None) -> Array:
        """Predict `(..., A + 1, n, m)`: index k has k components, and 0 gives the mean."""
        parts, backend, state = self._parts, self._parts.backend, self._parts.state
        with backend.active():
            rows = parts.rows(X, nan_policy)
            leading = np.broadcast_shapes(parts.batch, tuple(rows.shape[:-2]))
            require_memory(
                backend,
                2 * math.prod(leading) * rows.shape[-2] * math.prod(state.y_loadings.shape[-2:]),
                "The predictions for every number of components",
                "Pass fewer samples at a time, or use predict(X, n_components).",
            )
            may_read = parts.header.check and backend.is_readable(rows)
            if parts.policy(nan_policy) != "raise" and not (
                may_read and sums_to_finite(backend, rows)
            ):  # Each number of components has its own way to fill a missing value.
                counts = range(self.n_components + 1)
                path = [self.predict(rows, count, nan_policy=nan_policy) for count in counts]
                return backend.xp.stack(path, axis=len(leading))
            scores = parts.project(rows, state.rotations / state.x_scale, nan_policy)
            steps = prediction_path(backend, scores.mT, state.y_loadings * state.y_scale)
            return parts.per_response(steps.mT + state.y_mean[..., None, :, :])

    def transform(self, X: Any, *, nan_policy: RowPolicy = None) -> Array:
        """The scores `(..., n, A)` of the samples `(..., n, p)`. A Dask array gives a lazy
        result."""
        parts, state = self._parts, self._parts.state
        if is_lazy(X):
            return lazily(self, X, self.n_components, "transform", nan_policy=nan_policy)
        with parts.backend.active():
            return parts.project(X, state.rotations / state.x_scale, nan_policy)

    def impute(self, X: Any) -> Array:
        """A copy of X in which the missing values hold what the model expects from each sample's
        other values.

        A sample with no value at all stays NaN. Missing values in masked variables become 0.
        """
        parts, backend = self._parts, self._parts.backend
        with backend.active():
            rows = parts.rows(X, "impute")
            expected = parts.map_standardised(
                rows, lambda X0, state: X0 * state.x_scale + state.x_mean, "impute"
            )
            rows = backend.cast(rows)
            return backend.xp.where(backend.xp.isnan(rows), expected, rows)

    def inverse_transform(self, T: Any) -> Array:
        """The samples `(..., n, p)`, in original units, that the scores `(..., n, A)` stand for."""
        backend, state = self._parts.backend, self._parts.state
        with backend.active():
            scores = self._parts.matrix(T, "T", self.n_components)
            return backend.inner((state.x_loadings * state.x_scale).mT, scores).mT + state.x_mean

    def truncate(self, n_components: Any) -> Model:
        """The model of the first `n_components` components, as if it had been fitted so.

        An array of integers gives each model of a batch its own number. With 0, a model predicts
        the mean.
        """
        return self._first(n_components, may_read=True)

    def _first(self, n_components: Any, *, may_read: bool) -> Model:
        backend, state, header = self._parts.backend, self._parts.state, self._parts.header
        with backend.active():
            is_ours = is_array(n_components) and backend_of(n_components).xp is backend.xp
            if is_ours and not (
                backend.is_readable(n_components) and (may_read or backend.on_host)
            ):
                check_counts(n_components, self.batch_shape)
                counts = backend.cast(n_components)[..., None, None]
                return Model(backend, state.first_of_each(backend, counts), header)
            if type(n_components) is int and 0 <= n_components <= self.n_components:
                return Model(backend, state.first(backend, n_components), header)
            counts = read_counts(n_components, self.batch_shape, self.n_components)
            state = state.first(backend, int(counts.max(initial=0)))
            if counts.ndim:
                state = state.first_of_each(backend, backend.from_host(counts[..., None, None]))
            return Model(backend, state, header)

    def summary(self) -> Summary:
        """What was fitted, and the percentages of X's and Y's variance that components explain.

        Print it, or end a notebook's cell with it. A batch is described by its medians.
        """
        return summarise(self._parts)

    def to_frame(self) -> Any:
        """A pandas table of the coefficients and VIP, with a row for each variable of X."""
        parts, backend = self._parts, self._parts.backend
        with backend.active():
            vip = statistics.vip(backend, parts.state)[..., 0, :]
            labels = as_labels(self.x_names, parts.header.numeric_names)
            return table({"coef": parts.coef.mT}, self.y_names, labels, "variable", {"vip": vip})

    def __getitem__(self, index: Any) -> Model:
        """Part of a batch: integers, slices, integer arrays and masks index the batch axes."""
        backend, batch = self._parts.backend, self.batch_shape
        if not batch:
            raise IndexError("This is one model, not a batch. Use truncate(k) for components.")
        state = pick(backend, self._parts.state.arrays(), batch, index)
        return Model(backend, State(*state), self._parts.header)

    def __iter__(self) -> Iterator[Model]:
        if not self.batch_shape:
            raise TypeError("This is one model, not a batch: there is nothing to iterate over.")
        return (self[index] for index in range(self.batch_shape[0]))

    def to(self, xp: Any = None, device: Any = None, dtype: Any = None) -> Model:
        """This model in another library, on another device or in another precision.

        Args:
            xp: A module such as `numpy` or `torch`, or its name. Changing library copies through
                the host and detaches gradients. As in PyTorch, a device such as `"cuda:1"` or one
                of its dtypes may stand here too.
            device: A device of that library. By default the present one, or a new library's own.
            dtype: float32 or float64, as any library's dtype or as a string. By default the
                present one, or float32 on a device without float64.
        """
        source = self._parts.backend
        target = destination(source, xp, device, dtype)
        return Model(target, moved_state(self._parts.state, source, target), self._parts.header)

    def save(self, path: Path) -> None:
        """Write the model to exactly this path, atomically, as an `.npz` file without pickles."""
        if self._parts.header.preprocessed:
            warn(
                "This model takes preprocessed samples, and its file will not hold the "
                "preprocessing. From raw samples it would predict nonsense. Save the calibration "
                "instead.",
                UserWarning,
            )
        from .._io.files import save  # It knows every kind of result, and so comes after them.

        save(self, path)

    def __repr__(self) -> str:
        backend, (m, p) = self._parts.backend, self._parts.coef.shape[-2:]
        batch = f", batch={self.batch_shape}" if self.batch_shape else ""
        return (
            f"Model({self.method}, predictors={p}, responses={m}, components={self.n_components}"
            f"{batch}, {backend.name} float{8 * backend.itemsize} on {backend.device})"
        )


pytrees.register(Model)


def parts_of(model: object) -> ModelParts:
    """The inside of a model, for the package's own functions."""
    if not isinstance(model, Model):
        raise TypeError(
            f"Expected a Model but got a {type(model).__name__}. "
            "Pass what fit or calibrate returned, or a fitted estimator."
        )
    return model._parts


def model_in(holder: Any) -> Model:
    """A model, or that of a calibration, a fitted estimator or an orthogonal model."""
    model = getattr(holder, "model_", None) or getattr(holder, "model", holder)
    parts_of(model)
    checked: Model = model
    return checked


def rows_for(holder: Any, X: Any, nan_policy: Any = None) -> Any:
    """New samples as that model takes them: after a calibration's preprocessing, if it has any."""
    preprocessing = getattr(holder, "_preprocessing", None)
    return (
        X
        if preprocessing is None
        else preprocessing.applied(X, skips_missing=nan_policy in ("propagate", "omit"))
    )
