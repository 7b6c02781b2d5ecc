"""Finding the nearest training samples, and weighting them by their distance."""

from __future__ import annotations

from .._array import Array, Backend
from .._array.arithmetic import at_least, ratio, root
from .._array.batches import rows_at
from .._array.kernels import along
from .._pls.standardise import ROUNDING

SPARE = 8
"""Distances from one product can be off by rounding, so this many more are measured exactly."""
NORMAL_DEVIATION = 1.4826
"""The standard deviation of the normal law, over its median absolute deviation."""
CUT_OFF = 4
"""A neighbour this many deviations beyond the median distance is as good as left out."""
LEAST_WEIGHT = 1e-5
"""What such a neighbour keeps, so that a fit always has all its samples."""


def nearest(
    backend: Backend, points: Array, new: Array, count: int, eps: float
) -> tuple[Array, Array]:
    """The (q, count) numbers and distances of the nearest points. Ties go to the earlier sample.

    Distances tie if they differ only by the rounding of the points, whose precision is `eps`.
    """
    xp, n_rows, size = backend.xp, points.shape[0], backend.row_products(new, new)
    # A new point's own length is the same for all its distances, and can be left out.
    rough = backend.less_product(backend.row_products(points, points).mT, 2 * new, points.mT)
    most = min(count + SPARE, n_rows)
    edge = xp.max(along(xp, rough, backend.smallest(rough, most)), axis=-1, keepdims=True)
    margin = (2 * size + edge) * (ROUNDING * eps)
    places = xp.where(rough > edge + margin, float(n_rows), backend.positions(n_rows))
    numbers = backend.smallest(xp.where(rough < edge - margin, -1.0, places), most)

    differences = rows_at(backend, points, numbers[:, None, :]) - new[:, None, :]
    distances = root(xp, backend.row_products(differences, differences)[..., 0])
    order = xp.argsort(distances, axis=-1)
    numbers, distances = along(xp, numbers, order), along(xp, distances, order)
    steps = distances - xp.concat([distances[:, :1], distances[:, :-1]], axis=-1)
    is_further = steps > (root(xp, size) + distances) * (ROUNDING * eps)
    ranks = xp.cumulative_sum(backend.integers(is_further), axis=1)
    order = xp.argsort(ranks * n_rows + numbers, axis=-1)[:, :count]
    levels = distances[:, :1] + xp.cumulative_sum(xp.where(is_further, steps, 0.0), axis=1)
    return along(xp, numbers, order), levels[:, :count]


def weights_by_distance(backend: Backend, distances: Array, bandwidth: float) -> Array:
    """exp(−d / (bandwidth × s)) relative to the nearest, for sorted distances that deviate by s."""
    xp, middle = backend.xp, _median(distances)
    deviation = NORMAL_DEVIATION * _median(xp.sort(xp.abs(distances - middle), axis=-1))
    weights = xp.exp(-ratio(xp, distances - distances[:, :1], deviation) / bandwidth)
    # If most distances are equal, s is 0: all samples up to the median then count alike.
    is_near = (distances < middle + CUT_OFF * deviation) | (distances <= middle)
    return at_least(xp, xp.where(is_near, weights, 0.0), LEAST_WEIGHT)


def _median(ordered: Array) -> Array:
    below, above = (ordered.shape[-1] - 1) // 2, ordered.shape[-1] // 2
    return (ordered[:, below : below + 1] + ordered[:, above : above + 1]) / 2
