"""Arithmetic that stays finite, with finite gradients, at zero."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import Array, above


def ratio(xp: Any, numerator: Array, denominator: Array) -> Array:
    """The quotient where the denominator is positive and 0 elsewhere, with finite gradients."""
    if isinstance(denominator, float):
        return numerator / (denominator if denominator > 0 else math.inf)
    return numerator / above(xp, denominator, 0.0, math.inf)


def at_least(xp: Any, array: Array, floor: Array) -> Array:
    """The larger of the two, keeping NaN. `clip` synchronises on CuPy."""
    return xp.where(array < floor, floor, array)


def root(xp: Any, square: Array) -> Array:
    """The square root, with 0 and a finite gradient at or below 0."""
    if xp is np:
        return np.sqrt(np.maximum(square, 0.0))
    return abs(square) / xp.sqrt(above(xp, square, 0.0, math.inf))


def scaled(rows: Array, factor: Array | None) -> Array:
    """The product, where None stands for all ones."""
    return rows if factor is None else rows * factor


def orthogonalised(project_off: Callable[[Array, Any], Array], rows: Array, basis: Any) -> Array:
    """Gram and Schmidt's step, twice: the second removes the rounding of the first (Kahan)."""
    return project_off(project_off(rows, basis), basis)


def length_along(xp: Any, values: Array, axis: int) -> Array:
    """The root of the sum of squares, even where the squares themselves are out of range."""
    size = xp.max(abs(values), axis=axis, keepdims=True)
    return root(xp, xp.sum(ratio(xp, values, size) ** 2, axis=axis)) * xp.sum(size, axis=axis)
