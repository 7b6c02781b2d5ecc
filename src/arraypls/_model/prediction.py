"""How a fitted model takes new samples: checking, standardising, imputing and projecting them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._array import Array, Backend, backend_of, is_sparse
from .._array.batches import Shape
from .._validation.containers import as_arrays
from .._validation.feature_mask import without_unused
from .._validation.frames import opened
from .._validation.names import check_names, check_response_names
from .._validation.options import one_of
from .._validation.reading import read_rows
from .._validation.shapes import broadcast_batches, check_width
from .._validation.sparse import sparse_projection
from .._validation.values import require_finite, sums_to_finite
from .imputation import Imputation
from .projection import by_blocks, centred, project
from .state import Header, State


class ModelParts(NamedTuple):
    """A model's state, header and coefficients, with the methods that take new samples through
    it."""

    state: State
    header: Header
    coef: Array
    """(..., m, p)."""
    intercept: Array
    """(..., 1, m)."""

    @staticmethod
    def of(backend: Backend, state: State, header: Header) -> ModelParts:
        backend = backend.unbatched() if state.rotations.ndim == 2 else backend
        with backend.active():
            coef = coefficients(backend, state)
            intercept = state.y_mean - backend.inner(state.x_mean, coef)
        frozen = backend.frozen
        return ModelParts(state.mapped(frozen), header, frozen(coef), frozen(intercept))

    @property
    def backend(self) -> Backend:
        # Not stored: under a compiler, the same arrays have another backend.
        return backend_of(self.coef)

    @property
    def batch(self) -> Shape:
        return tuple(self.coef.shape[:-2])

    def per_response(self, array: Array) -> Array:
        """A result whose last axis is the responses, without that axis if Y was."""
        return array[..., 0] if self.header.y_is_1d else array

    def policy(self, nan_policy: Any) -> str:
        """What to do about missing values in new samples."""
        if nan_policy is None:
            return "impute" if self.header.imputes else "raise"
        return str(one_of(nan_policy, "nan_policy", ("raise", "propagate", "impute")))

    def rows(self, X: Any, nan_policy: Any = None, *, masked_as_nan: bool = False) -> Array:
        """New samples of X on the model's device, in their own dtype. Their values are not
        checked."""
        masked_as_nan = masked_as_nan or self._skips_values(nan_policy)
        check_names(X := opened(X), self.header.x_names, "X")
        _, (rows,) = as_arrays({"X": X}, self.backend, cast=False, masked_as_nan=masked_as_nan)
        check_width(tuple(rows.shape), "X", self.coef.shape[-1], X)
        broadcast_batches({"the model": self.batch, "X": tuple(rows.shape[:-2])})
        return rows

    def centred(self, rows: Array) -> Array:
        return centred(self.backend, self.state, rows)

    def project(self, X: Any, directions: Array, nan_policy: Any = None) -> Array:
        """`(X - x_mean) @ directions.mT`."""
        backend, state = self.backend, self.state
        if is_sparse(X):
            mean = backend.double().cast(state.x_mean) + state.x_mean_rest
            return sparse_projection(X, backend, mean, directions, check=self.header.check)
        rows = self.rows(X, nan_policy)
        may_read = self.header.check and backend.is_readable(directions)
        if not self._skips_values(nan_policy):
            return self._checked(rows, project(backend, rows, state, directions, may_read=may_read))
        if may_read and backend.is_readable(
            rows
        ):  # Most samples have no missing value, and this is far faster.
            result = project(backend, rows, state, directions, may_read=True)
            if sums_to_finite(backend, result):
                return result
        # Put the directions in `weights`, so that chunking slices them too.
        with_directions = self._replace(state=state._replace(weights=directions * state.x_scale))
        return with_directions.map_standardised(
            rows, lambda X0, part: backend.inner(X0, part.weights), nan_policy
        )

    def map_standardised(
        self, X: Any, compute: Callable[[Array, State], Array], nan_policy: Any = None
    ) -> Array:
        """`compute(X₀, state)`, which gives (..., n, k), by blocks of samples and models."""
        return self.map_imputed(X, lambda X0, state, _: compute(X0, state), nan_policy)

    def map_imputed(
        self,
        X: Any,
        compute: Callable[[Array, State, Imputation | None], Array],
        nan_policy: Any = None,
    ) -> Array:
        """As `map_standardised`, but `compute` is also given the block's fill, if it has one."""
        backend, xp, rows = self.backend, self.backend.xp, self.rows(X, nan_policy)
        policy = self.policy(nan_policy)

        def on_block(block: Array, state: State) -> Array:
            block = centred(backend, state, block)
            if state.mask is not None:
                block = xp.where(state.mask > 0, block, 0.0)
            may_read = self.header.check and backend.is_readable(block)
            if policy == "raise" or (may_read and sums_to_finite(backend, block)):
                return compute(block / state.x_scale if self.header.scale_x else block, state, None)
            missing = xp.isnan(block)
            X0 = xp.where(missing, 0.0, block) / state.x_scale
            if may_read and not sums_to_finite(backend, X0):
                self._require_finite(xp.where(xp.isnan(rows), 0.0, rows))
            if policy == "propagate":
                unknown = xp.any(missing, axis=-1, keepdims=True)
                return xp.where(unknown, math.nan, compute(X0, state, None))
            imputation = Imputation(backend, state, X0, missing, may_read=may_read)
            absent = missing if state.mask is None else missing | (state.mask == 0)
            unknown = xp.all(absent, axis=-1, keepdims=True)
            return xp.where(unknown, math.nan, compute(imputation.rows, state, imputation))

        result = by_blocks(backend, rows, self.state, on_block)
        return self._checked(rows, result) if policy == "raise" else result

    def _skips_values(self, nan_policy: Any) -> bool:
        return self.policy(nan_policy) != "raise" or self.state.mask is not None

    def _checked(self, rows: Array, result: Array) -> Array:
        # A bad value spoils its sample's result, and the results are far quicker to check than X.
        if self.header.check and not sums_to_finite(self.backend, result):
            self._require_finite(rows)
        return result

    def _require_finite(self, rows: Array) -> None:
        mask = None if self.state.mask is None else self.state.mask > 0
        used = without_unused(self.backend, rows, mask)
        require_finite(self.backend, used, "X", self.header.x_names)

    def matrix(self, value: Any, label: str, width: int) -> Array:
        rows = read_rows(value, label, self.backend, width, check=self.header.check)
        broadcast_batches({"the model": self.batch, label: tuple(rows.shape[:-2])})
        return rows

    def responses(self, Y: Any, shape: Shape, *, masked_as_nan: bool = False) -> Array:
        """Measured responses as (..., n, m), for samples of this shape. Values are not checked."""
        check_response_names(Y := opened(Y), self.header.y_names, "Y")
        _, (values,) = as_arrays({"Y": Y}, self.backend, cast=False, masked_as_nan=masked_as_nan)
        n_rows, m = shape[-2], self.coef.shape[-2]
        has_axis = not self.header.y_is_1d or tuple(values.shape[-2:]) == (n_rows, 1)
        measured = values if has_axis and values.ndim > 1 else values[..., None]
        if tuple(measured.shape[-2:]) != (n_rows, m):
            raise ValueError(
                f"Y has shape {tuple(values.shape)}, but X has {n_rows} samples and the model {m} "
                "responses. Pass Y shaped like the prediction."
            )
        broadcast_batches(
            {"the model": self.batch, "X": shape[:-2], "Y": tuple(measured.shape[:-2])}
        )
        return measured


def coefficients(backend: Backend, state: State) -> Array:
    """(..., m, p)."""
    return backend.times((state.y_loadings * state.y_scale).mT, state.rotations) / state.x_scale


def prediction_path(backend: Backend, scores: Array, y_loadings: Array) -> Array:
    """(..., A + 1, m, n), less the mean, from (..., A, n) scores and (..., A, m) loadings."""
    xp, (count, n_rows) = backend.xp, scores.shape[-2:]
    if n_rows < count:
        terms = y_loadings[..., None] * scores[..., None, :]
        return xp.cumulative_sum(terms, axis=terms.ndim - 3, include_initial=True)
    # One product with the loadings of the first k components, for each k, is a single pass.
    included = xp.tril(backend.full((count + 1, count), 1.0), k=-1)
    loadings = included[:, None, :] * y_loadings.mT[..., None, :, :]
    return backend.times(loadings, scores[..., None, :, :])
