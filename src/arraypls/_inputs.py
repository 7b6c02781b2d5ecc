"""Checking data: its shapes, its weights and its values."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ._arrays.backends import Backend
from ._arrays.batches import Shape
from ._arrays.convert import (
    Names,
    as_arrays,
    check_names,
    column_names,
    first_position,
    require_finite,
)
from ._arrays.linalg import Array
from ._options import read_settings
from ._routes.columns import SAFE_SQUARES
from ._routes.problem import Settings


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

    def as_result(self, array: Array) -> Array:
        """A result whose last axis is the responses: read-only, and without that axis if Y was."""
        return self.backend.frozen(array[..., 0] if self.single else array)

    def require_finite(self) -> None:
        require_finite(self.backend, self.X, "X", self.x_names)
        require_finite(self.backend, self.Y[..., 0] if self.single else self.Y, "Y", self.y_names)

    def inspect(self, settings: Settings) -> None:
        """Raise for values that a fit cannot take."""
        self.require_finite()
        xp, (lowest, highest) = self.backend.xp, SAFE_SQUARES[self.backend.itemsize]
        highest /= math.prod(self.X.shape[-2:])
        for label, sizes in zip("XY", self.magnitudes(settings), strict=True):
            extreme = (sizes < math.sqrt(lowest) * 100) | (sizes > math.sqrt(highest))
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
        for array, by_column in ((self.X, settings.scale_x), (self.Y, settings.scale_y)):
            axes = -2 if by_column else (-2, -1)
            high = xp.abs(xp.max(array, axis=axes, keepdims=True))
            low = xp.abs(xp.min(array, axis=axes, keepdims=True))
            size = xp.where(high > low, high, low)
            found.append(xp.where(size > 0, size, 1.0))
        return found


def read_inputs(X: Any, Y: Any, sample_weight: Any, *, allow_empty: bool = False) -> Inputs:
    """Convert the data and check its shapes. No value is read."""
    values = {"X": X, "Y": Y}
    if sample_weight is not None:
        values["sample_weight"] = sample_weight
    backend, arrays = as_arrays(values)
    weights = None if sample_weight is None else arrays[2]
    batch, single = check_shapes(arrays[0], arrays[1], weights, allow_empty=allow_empty)
    response = arrays[1][..., None] if single else arrays[1]
    return Inputs(
        backend, arrays[0], response, weights, batch, single, column_names(X), column_names(Y)
    )


def check_shapes(
    X: Array, Y: Array, weights: Array | None, *, allow_empty: bool = False
) -> tuple[Shape, bool]:
    """The batch shape, and whether Y is one response without its last axis."""
    x_shape, y_shape = tuple(X.shape), tuple(Y.shape)
    if len(x_shape) < 2:
        raise ValueError(
            f"X has shape {x_shape}, but must be (..., rows, columns). "
            "Pass X[:, None] for one column, or X[None, :] for one row."
        )
    if not y_shape:
        raise ValueError("Y is a single number. Pass one value, or one row, per row of X.")
    single = len(y_shape) in (1, len(x_shape) - 1)
    n_rows = x_shape[-2]
    y_batch, y_rows = (y_shape[:-1], y_shape[-1]) if single else (y_shape[:-2], y_shape[-2])
    for label, shape in (("X", x_shape), ("Y", y_shape)):
        if 0 in shape and not (allow_empty and n_rows == 0 and shape.count(0) == 1):
            raise ValueError(
                f"{label} is empty: its shape is {shape}. Pass at least one row and one column."
            )
    shared = f" To share one (n, m) Y among a batch of X, pass Y{'[None]' * (len(x_shape) - 2)}."
    may_be_shared = single and len(y_shape) > 1 and y_shape[-2] == n_rows
    if y_rows != n_rows:
        hint = " Pass one row of Y per row of X."
        if may_be_shared:
            hint = shared
        elif y_rows == x_shape[-1]:
            hint = " X looks transposed: samples go in rows, so pass X.T (X.mT for a batch)."
        elif y_shape[-1] == n_rows:
            hint = " Pass Y.T for one model of several responses, or Y[..., None] for one each."
        raise ValueError(
            f"X has {n_rows} rows but Y has {y_rows} (shapes {x_shape} and {y_shape}).{hint}"
        )
    batches = {"X": x_shape[:-2], "Y": y_batch}
    if weights is not None:
        check_weight_shape(weights, n_rows)
        batches["sample_weight"] = tuple(weights.shape[:-1])
    return broadcast_batches(batches, shared if may_be_shared else ""), single


def check_weight_shape(weights: Array, n_rows: int) -> None:
    if tuple(weights.shape[-1:]) != (n_rows,) or 0 in weights.shape[:-1]:
        raise ValueError(
            f"sample_weight has shape {tuple(weights.shape)}, but X has {n_rows} rows. "
            f"Pass one weight per row, (..., {n_rows})."
        )


def read_rows(
    value: Any, label: str, backend: Backend, width: int, *, names: Names = None, check: bool = True
) -> Array:
    """New rows for a fitted model, as an array of its backend with its columns."""
    check_names(value, names, label)
    _, (rows,) = as_arrays({label: value}, backend)
    check_width(tuple(rows.shape), label, width)
    if check and backend.is_readable(rows):
        with backend.active():
            total = backend.xp.sum(rows)  # Finite only if every term is, and needs no temporary.
            if backend.is_readable(total) and not bool(backend.xp.isfinite(total)):
                require_finite(backend, rows, label, names)
    return rows


def check_width(shape: Shape, label: str, width: int) -> None:
    if len(shape) >= 2 and shape[-1] == width:
        return
    hint = f"Pass the {width} columns that the model has, in order."
    if len(shape) == 1 and width == 1:
        hint = f"For a single column, pass {label}[:, None]."
    elif shape == (width,):
        hint = f"For a single row, pass {label}[None, :]."
    elif len(shape) > 1 and shape[-2] == width:
        hint = f"It looks transposed: samples go in rows, so pass {label}.T."
    raise ValueError(f"{label} has shape {shape}, but must be (..., rows, {width}). {hint}")


def broadcast_batches(batches: dict[str, Shape], hint: str = "") -> Shape:
    result: Shape = ()
    for batch in batches.values():
        if batch == result or not batch:
            continue
        rank = max(len(result), len(batch))
        pairs = list(
            zip(
                (1,) * (rank - len(result)) + result,
                (1,) * (rank - len(batch)) + batch,
                strict=True,
            )
        )
        if any(a != b and a != 1 and b != 1 for a, b in pairs):
            listed = ", ".join(f"{label} {shape}" for label, shape in batches.items())
            raise ValueError(
                f"The batch shapes do not broadcast: {listed}. "
                f"Give each leading axis the same size, or size 1.{hint}"
            )
        result = tuple(b if a == 1 else a for a, b in pairs)
    return result


def check_weights(backend: Backend, weights: Array | None, *, allow_zero: bool = False) -> None:
    """Refuse weights that are negative, not finite or all zero, with one read if they are fine."""
    if weights is None:
        return
    xp = backend.xp
    positive = xp.any(weights > 0, axis=-1)
    fine = xp.all((weights >= 0) & (weights < math.inf))
    if bool(fine if allow_zero else fine & xp.all(positive)):
        return
    require_finite(backend, weights, "sample_weight")
    position = first_position(backend, weights < 0)
    if position is not None:
        raise ValueError(
            f"sample_weight is negative, {float(backend.to_host(weights[position])):g}, at "
            f"position {position}. Weights must be at least 0; use 0 to drop a row."
        )
    model = first_position(backend, ~positive)
    raise ValueError(
        f"sample_weight is all zero{f' for model {model}' if model else ''}. "
        "At least one weight must be above 0."
    )


def read_problem(
    X: Any, Y: Any, n_components: Any, sample_weight: Any, **options: Any
) -> tuple[Inputs, Settings]:
    """Everything that `fit` and the resampling functions check before they start."""
    inputs = read_inputs(X, Y, sample_weight)
    settings = read_settings(n_components, tuple(inputs.X.shape), **options)
    if settings.check:
        backend = inputs.backend
        arrays = (inputs.X, inputs.Y, inputs.weights)
        if not all(array is None or backend.is_readable(array) for array in arrays):
            raise ValueError(
                "check=True reads values, which a traced, vectorised or meta array does not "
                "have. Pass check=False."
            )
        if inputs.weights is not None:
            with backend.active():
                check_weights(backend, inputs.weights)
    return inputs, settings
