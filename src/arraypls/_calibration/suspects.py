"""Suspect training rows: those whose held-out T², Q or error is far beyond the other rows'."""

from __future__ import annotations

import math

from .._arrays.arithmetic import at_least, ratio
from .._arrays.batches import along
from .._backends import Array, Backend

DISTANCE_BOUND, ERROR_BOUND = 10, 25
"""In upper quartiles, for T² and Q, and for a squared error. Clean real sets reach 7 and 14."""
FENCE = 20
"""A suspect is also this many interquartile ranges above that quartile. For normal data the longest
tail is that of a χ² with one degree of freedom, which passes it in 4 rows of 10 million."""
LATER_COUNTS = 4
"""A gross row can lower the choice and hide behind it. With more components than were chosen, a
row is still suspect at this many times the bound."""
DOMINANT_SHARE = 0.25
"""A sample with this share of the squared error is judged again, by folds that do not train on it.
Half would find one wrong value among 20 samples, but not two."""
FEWEST_ROWS = 10
"""Fewer rows do not show what is usual."""


def excess(backend: Backend, values: Array, is_present: Array, bound: float, floor: Array) -> Array:
    """(..., n): each value over the most that is not suspect, which is at least `floor`."""
    xp = backend.xp
    values = xp.where(xp.isnan(values), math.inf, values)
    count = xp.sum(backend.cast(is_present), axis=-1, keepdims=True)
    ordered = xp.sort(xp.where(is_present, values, math.inf), axis=-1, stable=False)
    last = at_least(xp, count - 1, 0.0)
    places = xp.concat([xp.floor(last / 4), xp.ceil(last * 0.75)], axis=-1)
    quartiles = along(xp, ordered, backend.integers(places))
    low, high = quartiles[..., :1], quartiles[..., 1:]
    most = at_least(xp, high + FENCE * (high - low), bound * high)
    return xp.where(is_present & (count >= FEWEST_ROWS), ratio(xp, values, most + floor), 0.0)


def suspects_at(backend: Backend, excesses: Array, chosen: Array) -> Array:
    """(..., 1, n) flags, from the (..., C, n) excesses and the (..., 1, 1) number of components.

    Fewer components than were chosen are not looked at: they leave real structure unexplained.
    """
    xp, counts = backend.xp, backend.positions(excesses.shape[-2])[:, None]
    is_far = ((counts == chosen) & (excesses > 1)) | ((counts > chosen) & (excesses > LATER_COUNTS))
    return xp.any(is_far, axis=-2, keepdims=True)
