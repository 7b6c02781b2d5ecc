"""Fitting groups of windows on their samples: each window is a weight vector on its group's
samples."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._array import HostArray
from .._array.batches import joined, spans
from .._fit.coefficients_only import Linear, fit_linear
from .._validation.settings import Settings
from .series import Series


def fit_on_rows(
    series: Series, starts: HostArray, settings: Settings, advance: Callable[[int], None] | None
) -> Linear:
    """(G, g, ...), for the groups with these first stops."""
    inputs, backend, pieces = series.inputs, series.inputs.backend, []
    longest = min(series.length, int(starts[-1])) + series.block
    for cut in spans(len(starts), backend.capacity(2 * series.size * longest)):
        some = starts[cut]
        offsets = np.arange(-min(series.length, some[-1]), series.block - series.step)
        ages, is_in = series.ages(offsets)
        table = is_in * series.forgetting ** np.maximum(ages, 0)
        batch = inputs._replace(
            weights=series.weights(backend, some, offsets, table)[..., 0, :],
            rows=series.rows(some, offsets),
            points=series.points(some),
            batch=(len(some), series.size),
        )
        pieces.append(fit_linear(batch, settings, advance, all_counts=True)[0])
    return joined(backend, pieces, 0, 4)
