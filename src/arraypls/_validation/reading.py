"""Reading the arguments of a fit, and new samples for a model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from .._array import Array, Backend, is_sparse
from .._array.batches import padded, require_memory
from .._array.transfers import Device
from .component_counts import read_counts, read_keep_x, require_one_each
from .containers import as_arrays, narrows
from .feature_mask import read_mask, without_unused
from .frames import Table, opened, require_same_order, row_index
from .inputs import Inputs
from .missing import drop_incomplete, screen_missing
from .names import Names, check_names, column_names, has_numeric_names, require_variables_last
from .options import most_components, one_of, read_settings, why_no_more, with_defaults
from .settings import Settings
from .shapes import broadcast_batches, check_shapes, check_width
from .sparse import read_sparse, require_sparse_options
from .values import check_weights, require_finite, sums_to_finite, warn_of_rounding


def read_problem(
    X: Any,
    Y: Any,
    n_components: Any,
    options: Mapping[str, Any],
    *,
    per_model: bool = False,
    takes_sparse: bool = False,
    allows_empty: bool = False,
) -> tuple[Inputs, Settings]:
    """Everything that a fit checks before it starts. `per_model` allows counts, and 0."""
    if is_sparse(X) and (takes_sparse or per_model):
        inputs = read_sparse_inputs(X, Y, options, allows_empty=allows_empty or per_model)
    else:
        inputs = read_inputs(
            X, Y, options, by_chunks=per_model, allows_empty=allows_empty or per_model
        )
    shape = tuple(inputs.X.shape)
    if per_model and not (type(n_components) is int and n_components > 0):
        center = read_settings(1, shape, options).center
        most, reason = most_components(shape, center), why_no_more(shape, center)
        counts = read_counts(n_components, inputs.batch, most, reason)
        inputs, n_components = inputs._replace(counts=counts), int(counts.max(initial=1))
    settings = read_settings(n_components, shape, options)
    require_one_each(inputs.keep_x, settings.n_components)
    return inputs, settings


def read_inputs(
    X: Any,
    Y: Any,
    options: Mapping[str, Any],
    *,
    is_piece: bool = False,
    by_chunks: bool = False,
    allows_empty: bool = False,
) -> Inputs:
    """Convert the data, check its shapes and weights, and clear the samples that are dropped.

    With `check=False`, no value is read. A piece of a stream may be empty, or have no weight.
    With `by_chunks`, a batch of X is not copied: the engine clears each chunk when it is due.
    A caller that `allows_empty` models in a batch must blank their results.
    """
    options = with_defaults(options)
    check = one_of(options["check"], "check", (True, False))
    policy = one_of(options["nan_policy"], "nan_policy", ("raise", "omit", "impute"))
    given = _converted(X, Y, options, check=check, is_piece=is_piece)
    backend, weights = given.backend, given.weights
    if weights is None and policy == "raise" and given.X.dtype == given.Y.dtype == backend.dtype:
        return given

    if policy != "raise" and given.batch and not backend.is_compiling:
        require_memory(
            backend,
            math.prod(given.X.shape) + math.prod(given.Y.shape),
            f"Looking for missing values in a batch of shape {given.batch}",
            "Pass the batch in parts, and leave what models share without a batch axis.",
        )
    with backend.active():
        weights = None if weights is None else backend.cast(weights)
        inputs = given._replace(X=backend.cast(given.X), Y=backend.cast(given.Y), weights=weights)
        if inputs.X.shape[-2] == 0:
            return inputs
        drops = weights is not None
        if check and drops:
            drops = check_weights(backend, weights, allow_zero=is_piece)
        waits = by_chunks and given.X.ndim > 2 and given.mask is None and policy != "impute"
        if policy == "omit" and waits:
            inputs = drop_incomplete(inputs, check=check, allows_empty=allows_empty)
        elif policy != "raise":
            inputs = screen_missing(
                inputs, policy, check=check, is_piece=is_piece, allows_empty=allows_empty
            )
        drops = drops or inputs.weights is not weights
        if check:
            _warn_of_narrowing(given, inputs.weights if drops else None, inputs.has_missing)
        if drops and waits:
            return inputs._replace(has_junk=True)
        return inputs.without_junk(check=check) if drops else inputs


def read_sparse_inputs(
    X: Any, Y: Any, options: Mapping[str, Any], *, allows_empty: bool = False
) -> Inputs:
    """The other arguments are read beside one dense column of X's library and precision."""
    options = with_defaults(options)
    matrix = read_sparse(X, check=options["check"] is not False)
    with matrix.backend.active():
        require_sparse_options(matrix, options)
        stand_in = matrix.backend.full((matrix.shape[0], min(matrix.shape[1], 1)), 0.0)
    inputs = read_inputs(stand_in, Y, options, allows_empty=allows_empty)
    return inputs._replace(X=matrix, junk=None).with_labels(given_x=X)


def _converted(
    X: Any, Y: Any, options: Mapping[str, Any], *, check: bool, is_piece: bool
) -> Inputs:
    """Arrays of one library whose shapes agree, still in their own dtypes."""
    values, mask = {"X": opened(X), "Y": opened(Y)}, options["feature_mask"]
    if options["sample_weight"] is not None:
        values["sample_weight"] = opened(options["sample_weight"])
    may_skip = "sample_weight" in values or mask is not None or options["nan_policy"] != "raise"
    backend, (X, Y, *rest) = as_arrays(values, cast=False, masked_as_nan=may_skip)
    weights, has_labels = rest[0] if rest else None, Table in map(type, values.values())
    if has_labels:
        X, Y = _oriented(backend, X, Y, values["X"], values["Y"])
    batch, y_is_1d = check_shapes(X, Y, weights, allow_empty=is_piece, given=values["X"])
    if check and not all(map(backend.is_readable, (X, Y, *rest))):
        raise ValueError(
            "check=True reads values, which a traced, vectorised or meta array does not have. "
            "Pass check=False."
        )
    if mask is not None:
        with backend.active():
            mask = read_mask(mask, backend, X.shape[-1], column_names(values["X"]), check=check)
        batch = broadcast_batches({"the data": batch, "feature_mask": tuple(mask.shape[:-2])})
    if (keep_x := options["keep_x"]) is not None:
        with backend.active():
            keep_x = read_keep_x(keep_x, backend, X.shape[-1], check=check)
        batch = broadcast_batches({"the data": batch, "keep_x": tuple(keep_x.shape[:-2])})
    Y = Y[..., None] if y_is_1d else Y
    inputs = Inputs(backend, X, Y, weights, batch, y_is_1d, mask=mask, keep_x=keep_x)
    if options["device"] is not None:
        inputs = inputs._replace(device=Device.of(options["device"], backend))
    return _labelled(inputs, values) if has_labels else inputs.with_labels(given_x=values["X"])


def _oriented(backend: Backend, X: Array, Y: Array, x: Any, y: Any) -> tuple[Array, Array]:
    """With the axes that the labels of the opened `x` and `y` call for."""
    require_variables_last(x)
    if isinstance(y, Table) and y.is_matrix:
        Y = padded(backend.xp, Y, X.ndim)
    return X[None, ...] if _has_rows_as_columns(x, y) else X, Y


def _labelled(inputs: Inputs, values: Mapping[str, Any]) -> Inputs:
    """With the labels of the opened values."""
    x, y, batch_names = values["X"], values["Y"], row_index(values["Y"])
    if _has_rows_as_columns(x, y):
        values = {**values, "Y": None}
    require_same_order({label: row_index(value) for label, value in values.items()})
    # The last axis of a batch of single responses holds samples, whose labels are no names.
    is_stack = inputs.y_is_1d and inputs.Y.ndim > 2
    names_models = batch_names is not None and inputs.batch == (len(batch_names),)
    return inputs.with_labels(
        given_x=x,
        x_names=column_names(x),
        y_names=None if is_stack else column_names(values["Y"]),
        sample_index=row_index(x),
        numeric_names=has_numeric_names(x),
        batch_names=tuple(map(str, batch_names)) if is_stack and names_models else None,
    )


def _has_rows_as_columns(X: Any, Y: Any) -> bool:
    """Whether Y is a frame whose columns are X's samples: each of its own rows is then a
    model's."""
    if not (isinstance(X, Table) and isinstance(Y, Table) and X.values.ndim == Y.values.ndim == 2):
        return False
    return X.index is not None and len(Y.values) != len(X.values) and list(X.index) == Y.columns


def _warn_of_narrowing(given: Inputs, weights: Array | None, has_missing: bool) -> None:
    backend = given.backend
    for label, matrix, names in (
        ("X", given.X, given.labels.x_names),
        ("Y", given.Y, given.labels.y_names),
    ):
        if not narrows(backend, matrix):
            continue
        kept = None if weights is None else weights[..., None] > 0
        if has_missing:
            kept = (matrix == matrix) if kept is None else kept & (matrix == matrix)
        matrix = without_unused(backend, matrix, given.mask if label == "X" else None)
        warn_of_rounding(backend, matrix, kept, label, names)


def read_rows(
    value: Any, label: str, backend: Backend, width: int, *, names: Names = None, check: bool = True
) -> Array:
    """A matrix for a fitted model, as an array of its backend with so many columns."""
    check_names(value := opened(value), names, label)
    _, (rows,) = as_arrays({label: value}, backend)
    check_width(tuple(rows.shape), label, width, value)
    with backend.active():
        if check and not sums_to_finite(backend, rows):
            require_finite(backend, rows, label, names)
    return rows
