"""New samples with weights, for the statistics of a fitted model."""

from __future__ import annotations

from typing import Any

from .._array import Array
from .._validation.containers import as_arrays, narrows
from .._validation.feature_mask import without_unused
from .._validation.frames import opened, require_same_order, row_index
from .._validation.shapes import broadcast_batches, check_weight_shape
from .._validation.values import check_weights
from .._validation.zero_weights import clear_junk
from .model import Model, parts_of


def weighted_rows(
    model: Model, X: Any, sample_weight: Any, nan_policy: Any = None
) -> tuple[Array, Array | None]:
    """The samples without the junk in dropped ones, and their weights as (..., 1, n)."""
    parts, X, sample_weight = parts_of(model), opened(X), opened(sample_weight)
    rows = parts.rows(X, nan_policy, masked_as_nan=sample_weight is not None)
    if sample_weight is None:
        return rows, None
    backend, (weights,) = as_arrays({"sample_weight": sample_weight}, parts.backend)
    check_weight_shape(weights, rows.shape[-2])
    batches = {"the model": parts.batch, "the samples": tuple(rows.shape[:-2])}
    broadcast_batches(batches | {"sample_weight": tuple(weights.shape[:-1])})
    require_same_order({"X": row_index(X), "sample_weight": row_index(sample_weight)})
    if not parts.header.check or check_weights(backend, weights):
        mask = None if parts.state.mask is None else parts.state.mask > 0
        rows, weights = without_junk(model, without_unused(backend, rows, mask), weights)
    return rows, weights[..., None, :]


def without_junk(model: Model, matrix: Array, weights: Array) -> tuple[Array, Array]:
    parts = parts_of(model)
    backend = parts.backend.double() if narrows(parts.backend, matrix) else parts.backend
    cleared = clear_junk(backend, backend.cast(matrix), weights, check=parts.header.check)
    return cleared.matrix, cleared.weights
