"""The options of a fit, and the accuracy that it promises."""

from __future__ import annotations

import enum
from typing import NamedTuple

from .._array import Backend

PROMISE = {4: 2e-4, 8: 1e-8}
"""By bytes in a float: the relative error of the coefficients that `solver="auto"` stays within."""

LEAST_SCALE = {4: 1e-34, 8: 1e-297}
"""By bytes in a float. The coefficient of a variable whose values are all smaller would
overflow."""

SAFE_SQUARES = {4: (1e-24, 1e30), 8: (1e-250, 1e280)}
"""By bytes in a float: the sums of squares for which nothing in a fit underflows or overflows."""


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
    imputes: bool = False
    """Whether missing values are to be filled, in the training samples and in new ones."""
    sparse: bool = False
    """Whether `keep_x` was given."""


class Reads(enum.IntEnum):
    """How much of its values a computation may look at."""

    NEVER = 0
    """None: it may be traced, or must not wait for a device."""
    ONCE = 1
    """At the end, since each look waits for the device."""
    FREELY = 2
    """Along the way too, to skip work that the values make needless."""


def reads_allowed(backend: Backend, check: bool) -> Reads:
    # Nothing traces NumPy or waits for it, so its values can be read even without checks.
    if not (check or backend.is_numpy):
        return Reads.NEVER
    return Reads.FREELY if backend.on_host else Reads.ONCE
