"""The neighbourhoods of some new samples as one batch of fits, each of which predicts its own
sample."""

from __future__ import annotations

from typing import NamedTuple

from .._array import Array, Backend
from .._array.arithmetic import scaled
from .._array.batches import rows_at
from .._fit.batch import fit_batch
from .._model.prediction import prediction_path
from .._pls.solve import Fits
from .._validation.inputs import Inputs
from .._validation.settings import Settings
from .neighbors import SPARE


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


def elements_per_row(training: Training, size: int, n_components: int) -> int:
    """The memory that each new sample of a chunk needs."""
    (n_rows, width), m = training.X.shape, training.Y.shape[-1]
    copies = size * (width + m)
    search = 4 * n_rows + 2 * (size + SPARE) * training.points.shape[-1]
    return int(search + copies + (n_components + 4) * (width + m))


def neighborhoods(backend: Backend, training: Training, numbers: Array, weights: Array) -> Inputs:
    """From the (q, k) row numbers and weights of the neighbours."""
    if training.weights is not None:
        weights = weights * rows_at(backend, training.weights, numbers[:, None, :])[..., 0]
    X, Y = (rows_at(backend, matrix, numbers[:, None, :]) for matrix in (training.X, training.Y))
    return Inputs(backend, X, Y, weights, (numbers.shape[0],), False)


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
