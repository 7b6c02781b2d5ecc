"""The options of a fit, and the accuracy that it promises."""

from __future__ import annotations

from typing import NamedTuple

PROMISE = {4: 2e-4, 8: 1e-8}
"""By item size, the relative error of the coefficients that `solver="auto"` stays within."""


class Settings(NamedTuple):
    """The options of a fit, validated."""

    n_components: int
    method: str
    center: bool
    scale_x: float
    """The power of its standard deviation that divides each column: 0, ½ or 1."""
    scale_y: bool
    solver: str
    check: bool
    fills: bool = False
    """Whether gaps are to be filled, in the training rows and in new ones."""
    sparse: bool = False
    """Whether `keep_x` was given."""
