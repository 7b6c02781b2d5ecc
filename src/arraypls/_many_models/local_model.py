"""`LocalModel`: training data, and a way to fit the neighbours of each new sample."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._array import Array
from .._array.batches import by_chunks, map_arrays, move_axis, rows_at, spans
from .._array.transfers import Device, moved
from .._io import migrations
from .._io.stored_names import as_stored
from .._model import Model, parts_of
from .._support.progress import progress_bar
from .._validation.options import RowPolicy, whole_number
from .local_fits import Training, elements_per_row, neighborhoods, predict_own_rows
from .neighbors import nearest, weights_by_distance


class Neighborhood(NamedTuple):
    size: int
    distance_components: int
    bandwidth: float


def complete_rows(model: Model, rows: Array, nan_policy: Any) -> Array:
    """The samples with any missing values imputed and masked variables zeroed."""
    parts = parts_of(model)
    backend, xp = parts.backend, parts.backend.xp
    rows = model.impute(rows) if parts.policy(nan_policy) == "impute" else backend.cast(rows)
    return rows if parts.state.mask is None else xp.where(parts.state.mask > 0, rows, 0.0)


def points_of(model: Model, rows: Array, count: int, nan_policy: Any) -> Array:
    """Whitened scores, or for a count of 0 the standardised samples. NaN for a sample that has
    none."""
    parts = parts_of(model)
    if count:
        points = (
            model.transform(rows, nan_policy=nan_policy)[:, :count] * parts.state.row_count**0.5
        )
    else:
        points = parts.map_standardised(rows, lambda X0, _: X0, nan_policy)
    return parts.backend.double().cast(points)


class LocalModel:
    """The result of `fit_local`: it fits a model to the neighbours of each sample that it predicts.

    Unlike a `Model`, it keeps a copy of its training data, and so does its pickle. Later changes to
    your arrays do not affect it. `nan_policy` and the shapes are as in `Model`. `progress=True`
    shows a bar, and needs the `progress` extra.

    Attributes:
        device: Where it predicts, as `fit_local` was told. Set it to None to predict where X is.
    """

    def __init__(
        self,
        model: Model,
        training: Training,
        neighborhood: Neighborhood,
        n_components: int,
        solver: str,
    ) -> None:
        self._model, self._training, self._neighborhood = model, training, neighborhood
        self._n_components, self._solver = n_components, solver
        self.device: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {name.lstrip("_"): as_stored(value) for name, value in vars(self).items()}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        records = Training(**pickled["training"]), Neighborhood(**pickled["neighborhood"])
        own = migrations.local_model(pickled)
        LocalModel.__init__(self, pickled["model"], *records, own["n_components"], own["solver"])
        self.device = own["device"]

    @property
    def n_components(self) -> int:
        """The most components that a local model has."""
        return self._n_components

    @property
    def n_neighbors(self) -> int:
        """The number of samples in each local model."""
        return self._neighborhood.size

    def predict(
        self,
        X: Any,
        n_components: int | None = None,
        *,
        nan_policy: RowPolicy = None,
        progress: bool = False,
    ) -> Array:
        """Predict `(..., n, m)` from `(..., n, p)`, with all components or the first few."""
        count = self.n_components if n_components is None else n_components
        count = whole_number(count, "n_components", 0, self.n_components)

        def predictions(local: LocalModel, rows: Array, points: Array) -> Array:
            return local._paths(rows, points, max(count, 1), nan_policy)[:, count, :]

        result = self._by_chunks(X, predictions, math.nan, nan_policy, progress)
        return parts_of(self._model).per_response(result)

    def predict_path(
        self, X: Any, *, nan_policy: RowPolicy = None, progress: bool = False
    ) -> Array:
        """Predict `(..., A + 1, n, m)`: index k has k components, and 0 gives the local mean."""
        parts = parts_of(self._model)

        def paths(local: LocalModel, rows: Array, points: Array) -> Array:
            return local._paths(rows, points, self.n_components, nan_policy)

        result = self._by_chunks(X, paths, math.nan, nan_policy, progress)
        return parts.per_response(move_axis(parts.backend.xp, result, -2, -3))

    def neighbors(self, X: Any, *, nan_policy: RowPolicy = None) -> Array:
        """`(..., n, n_neighbors)`: the numbers of the nearest training samples, the nearest first.

        A sample that cannot be predicted gets −1.
        """

        def numbers(local: LocalModel, _: Array, points: Array) -> Array:
            backend, (places, _) = parts_of(local._model).backend, local._nearest(points)
            return rows_at(backend, local._training.numbers[:, None], places[:, None, :])[..., 0]

        return self._by_chunks(X, numbers, -1, nan_policy, False)

    def _by_chunks(
        self,
        X: Any,
        compute: Callable[[LocalModel, Array, Array], Array],
        unknown: float,
        nan_policy: RowPolicy,
        progress: bool,
    ) -> Array:
        """`compute(local, rows, points)`, on as many samples at a time as fit the memory budget."""
        parts, training = parts_of(self._model), self._training
        per_row = elements_per_row(training, self.n_neighbors, self.n_components)
        backend, xp, rows = parts.backend, parts.backend.xp, parts.rows(X, nan_policy)
        leading, width = tuple(rows.shape[:-1]), rows.shape[-1]
        with (
            backend.active(),
            progress_bar(progress, math.prod(leading), "Local models") as advance,
        ):
            if parts.header.check:  # Finds a bad value before the work starts, and by its position.
                self._model.predict(rows, nan_policy=nan_policy)
            rows = xp.reshape(rows, (math.prod(leading), width))
            if not (total := rows.shape[0]):  # A training sample shows the shape of a result.
                rows = training.X[:1, :]

            device = Device.of(self.device, backend)
            local = self if device is None else self._on(device)

            def of_chunk(index: tuple[slice, ...]) -> list[Array]:
                chunk = rows[index[0], :]
                if device is None:
                    result = self._of_rows(chunk, compute, unknown, nan_policy)
                else:
                    chunk = device.upload(backend.cast(chunk))
                    result = device.download(local._of_rows(chunk, compute, unknown, nan_policy))
                if advance is not None:
                    advance(chunk.shape[0])
                return [result]

            most = parts_of(local._model).backend.capacity(per_row)
            indices: list[Any] = [(cut,) for cut in spans(rows.shape[0], most)]
            (result,) = by_chunks(backend, of_chunk, rows.shape[:1], indices)
            return xp.reshape(result[:total, ...], (*leading, *result.shape[1:]))

    def _on(self, device: Device) -> LocalModel:
        """A copy on the device. Its points keep the float64 in which distances are measured."""
        (state, header), backend = parts_of(self._model)[:2], device.backend
        training = map_arrays(device.upload, self._training._replace(points=None))
        points = moved(self._training.points, device.home.double(), backend.double())
        model = Model(backend, state.mapped(device.upload), header)
        settings = self._neighborhood, self._n_components, self._solver
        return LocalModel(model, training._replace(points=points), *settings)

    def _of_rows(
        self,
        rows: Array,
        compute: Callable[[LocalModel, Array, Array], Array],
        unknown: float,
        nan_policy: RowPolicy,
    ) -> Array:
        backend = parts_of(self._model).backend
        with backend.active():
            xp, count = backend.xp, self._neighborhood.distance_components
            points = points_of(self._model, rows, count, nan_policy)
            is_lost = xp.any(xp.isnan(points), axis=-1, keepdims=True)
            rows = xp.where(is_lost, self._training.X[:1, :], backend.cast(rows))
            result = compute(self, rows, xp.where(is_lost, 0.0, points))
            return xp.where(is_lost[..., None] if result.ndim > 2 else is_lost, unknown, result)

    def _nearest(self, points: Array) -> tuple[Array, Array]:
        backend = parts_of(self._model).backend
        return nearest(
            backend.double(), self._training.points, points, self.n_neighbors, backend.eps
        )

    def _paths(self, rows: Array, points: Array, count: int, nan_policy: RowPolicy) -> Array:
        """(q, count + 1, m)."""
        backend, (numbers, distances) = parts_of(self._model).backend, self._nearest(points)
        weights = weights_by_distance(backend.double(), distances, self._neighborhood.bandwidth)
        inputs = neighborhoods(backend, self._training, numbers, backend.cast(weights))
        settings = parts_of(self._model).header.settings(count, self._solver)
        paths = predict_own_rows(inputs, settings, complete_rows(self._model, rows, nan_policy))
        return backend.xp.where(backend.xp.isnan(self._model.y_mean), math.nan, paths)

    def __repr__(self) -> str:
        (n_rows, width), m = self._training.X.shape, self._training.Y.shape[-1]
        return (
            f"LocalModel(samples={n_rows}, predictors={width}, responses={m}, "
            f"components={self.n_components}, neighbors={self.n_neighbors})"
        )
