"""`Plan`: how a batch of fits is to be computed. It is decided once, and only read afterwards."""

from __future__ import annotations

import enum
from typing import NamedTuple


class Accuracy(enum.IntEnum):
    """What limits a route's accuracy, from the worst. A model that lost digits moves down."""

    SHARED_SQUARES = enum.auto()
    """Cross-products, which square the condition number, and from which each model subtracts."""
    SQUARES = enum.auto()
    """Cross-products of its own, or float32 arithmetic on a CPU."""
    SVD = enum.auto()
    """It spreads the rounding of X's largest direction over all columns."""
    QR = enum.auto()
    """Held-out rows are subtracted, which cancels if they dominate."""
    SHARED_ROWS = enum.auto()
    """Each model's sums of squares are differences."""
    ROWS = enum.auto()
    REFINED = enum.auto()


class Plan(NamedTuple):
    """It is logged at the level DEBUG on the `arraypls` logger."""

    route: str
    accuracy: Accuracy
    verifies: bool
    """Whether each model's error is estimated, and read, so that it can be fitted again."""
    inspects: bool
    """Whether values may be read along the way, to skip work that they make needless."""
    needs_loadings: bool = True
    """False if only coefficients and predictions are wanted."""
    accepts_squares: bool = False
    """Whether the caller asked for cross-products, and accepts the digits that they lose."""
    in_float64: bool = False
    """Whether rows of float32 are multiplied in float64."""
    three_term: bool = False
    """Whether a score is orthogonalised only against the one before it, and once.

    With one response it overlaps no other in exact arithmetic (Golub and Kahan 1965).
    """
    largest_offset: float = 0.0
    """X is not centred before its products if mean² / variance is typically below this."""
    largest_fall: float = 0.0
    """E′F is updated until it has shrunk by this factor, and then formed anew. 0 is never."""
    seconds: float = 0.0
    """The estimated time."""
    shared_size: int = 0
    """Elements held by one set-up."""
    model_size: int = 1
    """Elements held by each model while it is in the loop."""
    result_size: int = 0
    """Elements that each model gives, if they are far more than the loop holds."""
