"""Checking that shapes agree."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._array import Array, is_array
from .._array.batches import Shape
from .frames import Table


def check_shapes(
    X: Array, Y: Array, weights: Array | None, *, allow_empty: bool = False, given: Any = None
) -> tuple[Shape, bool]:
    """The batch shape, and whether Y is one response without its last axis.

    `given` is X as it came, for advice that suits it.
    """
    x_shape, y_shape = tuple(X.shape), tuple(Y.shape)
    if len(x_shape) < 2:
        raise ValueError(
            f"X has shape {x_shape}, but must be (..., rows, columns). "
            f"Pass {_as_column('X', given)} for one column, or {_as_row('X', given)} for one row."
        )
    if not y_shape:
        raise ValueError("Y is a single number. Pass one value, or one row, per row of X.")
    y_is_1d = len(y_shape) in (1, len(x_shape) - 1)
    n_rows = x_shape[-2]
    y_batch, y_rows = (y_shape[:-1], y_shape[-1]) if y_is_1d else (y_shape[:-2], y_shape[-2])
    for label, shape in (("X", x_shape), ("Y", y_shape)):
        if 0 in shape and not (allow_empty and n_rows == 0 and shape.count(0) == 1):
            raise ValueError(
                f"{label} is empty: its shape is {shape}. Pass at least one sample and one column."
            )
    shared = f" To share one (n, m) Y among a batch of X, pass Y{'[None]' * (len(x_shape) - 2)}."
    may_be_shared = y_is_1d and len(y_shape) > 1 and y_shape[-2] == n_rows
    if y_rows != n_rows:
        hint = " Pass one row of Y per row of X."
        if may_be_shared:
            hint = shared
        elif y_rows == x_shape[-1]:
            hint = " X looks transposed: samples go in rows, so pass X.T (X.mT for a batch)."
        elif y_shape[-1] == n_rows:
            hint = " Pass Y.T for one model of several responses, or Y[..., None] for one each."
        raise ValueError(
            f"X has {n_rows} samples but Y has {y_rows} (shapes {x_shape} and {y_shape}).{hint}"
        )
    batches = {"X": x_shape[:-2], "Y": y_batch}
    if weights is not None:
        check_weight_shape(weights, n_rows)
        batches["sample_weight"] = tuple(weights.shape[:-1])
    return broadcast_batches(batches, shared if may_be_shared else ""), y_is_1d


def check_weight_shape(weights: Array, n_rows: int) -> None:
    if tuple(weights.shape[-1:]) != (n_rows,) or 0 in weights.shape[:-1]:
        raise ValueError(
            f"sample_weight has shape {tuple(weights.shape)}, but X has {n_rows} samples. "
            f"Pass one weight per sample, (..., {n_rows})."
        )


def check_width(shape: Shape, label: str, width: int, given: Any = None) -> None:
    if len(shape) >= 2 and shape[-1] == width:
        return
    hint = f"Pass the {width} variables that the model has, in order."
    if len(shape) == 1 and width == 1:
        hint = f"For a single column, pass {_as_column(label, given)}."
    elif shape == (width,):
        hint = f"For a single row, pass {_as_row(label, given)}."
    elif len(shape) > 1 and shape[-2] == width:
        hint = f"It looks transposed: samples go in rows, so pass {label}.T."
    raise ValueError(f"{label} has shape {shape}, but must be (..., samples, {width}). {hint}")


def _as_column(label: str, given: Any) -> str:
    if given is None or is_array(given):
        return f"{label}[:, None]"
    return f"numpy.asarray({label})[:, None]"


def _as_row(label: str, given: Any) -> str:
    if given is None or is_array(given):
        return f"{label}[None, :]"
    if isinstance(given, Table) and given.is_pandas:
        return f"{label}.to_frame().T"
    return f"numpy.asarray({label})[None, :]"


def broadcast_batches(batches: dict[str, Shape], hint: str = "") -> Shape:
    """The batch shape of all arguments together, or an error that names each one's."""
    shapes = [shape for shape in batches.values() if shape]
    if all(shape == shapes[0] for shape in shapes[1:]):  # NumPy would fix a compiler's symbols.
        return shapes[0] if shapes else ()
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(f"{label} {shape}" for label, shape in batches.items())
        raise ValueError(
            f"The batch shapes do not broadcast: {listed}. "
            f"Give each leading axis the same size, or size 1.{hint}"
        ) from None
