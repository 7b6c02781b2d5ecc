"""The neighbourhoods of some new samples as one batch of fits, each of which predicts its own
sample."""

from __future__ import annotations

from typing import NamedTuple

from .._array import Array, Backend
from .._array.arithmetic import scaled
from .._array.batches import along, rows_at
from .._fit.batch import fit_batch
from .._model.prediction import prediction_path
from .._pls.solve import Fits
from .._validation.inputs import Inputs
from .._validation.settings import Settings
from .neighbors import SPARE

SHARING = 10
"""The models share all of X, as weights, unless it has over this many times their samples."""


class Training(NamedTuple):
    """Copies of the samples that have weight, without missing values."""

    X: Array
    Y: Array
    weights: Array | None
    """(n, 1)."""
    numbers: Array
    """Each row's number in the caller's X."""
    points: Array
    """(n, d): where each sample lies in the space in which distance is measured."""


def _shares_x(training: Training, size: int) -> bool:
    return bool(training.X.shape[0] <= SHARING * size)


def elements_per_row(training: Training, size: int, n_components: int) -> int:
    """The memory that each new sample of a chunk needs."""
    (n_rows, width), m = training.X.shape, training.Y.shape[-1]
    copies = 0 if _shares_x(training, size) else size * (width + m)
    search = 4 * n_rows + 2 * (size + SPARE) * training.points.shape[-1]
    return int(search + copies + (n_components + 4) * (width + m))


def neighborhoods(backend: Backend, training: Training, numbers: Array, weights: Array) -> Inputs:
    """From the (q, k) row numbers and weights of the neighbours."""
    (count, size), X, Y = numbers.shape, training.X, training.Y
    if training.weights is not None:
        weights = weights * rows_at(backend, training.weights, numbers[:, None, :])[..., 0]
    if _shares_x(training, size):
        weights = _for_all_rows(backend, numbers, weights, X.shape[0])
    else:
        X, Y = rows_at(backend, X, numbers[:, None, :]), rows_at(backend, Y, numbers[:, None, :])
    return Inputs(backend, X, Y, weights, (count,), False)


def _for_all_rows(backend: Backend, numbers: Array, weights: Array, n_rows: int) -> Array:
    """(q, n) weights, 0 for the other samples. The Array API cannot scatter, so each sample
    searches."""
    xp, count = backend.xp, numbers.shape[0]
    order = xp.argsort(numbers, axis=-1)
    cells = xp.arange(count * n_rows, dtype=numbers.dtype, device=backend.device)
    listed = xp.reshape(along(xp, numbers, order) + cells[::n_rows, None], (-1,))
    places = xp.searchsorted(listed, cells) % listed.shape[0]
    weights = xp.take(xp.reshape(along(xp, weights, order), (-1,)), places)
    return xp.reshape(xp.where(xp.take(listed, places) == cells, weights, 0.0), (count, n_rows))


def predict_own_rows(inputs: Inputs, settings: Settings, rows: Array) -> Array:
    """(q, A + 1, m), from (q, p) samples. No model is built, since only a prediction is needed."""
    backend, cast = inputs.backend, inputs.backend.cast

    def keep(fits: Fits, _: Inputs) -> list[Array]:
        x, y = fits.problem.x, fits.problem.y
        directions = cast(scaled(fits.rotations(), x.factor))
        shift, offset = x.mean.stored_in(backend)
        return [directions, cast(fits.response_loadings()), shift, offset, cast(y.mean.rounded())]

    arrays, _ = fit_batch(inputs, settings, keep, needs_loadings=False)
    directions, loadings, shift, offset, y_mean = arrays
    scores = backend.inner(directions, (rows[:, None, :] - shift) - offset)
    return prediction_path(backend, scores, loadings)[..., 0] + y_mean
