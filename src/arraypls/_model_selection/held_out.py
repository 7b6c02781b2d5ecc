"""A chunk of refitted folds, and what they make of their held-out samples."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from .._array import Array, Backend
from .._array.batches import move_axis, spans, spread
from .._fit.model_state import state_of
from .._model import Header, Model, State, parts_of
from .._model.prediction import prediction_path
from .._pls.solve import Fits
from .._validation.inputs import Inputs
from .._validation.settings import Settings


class HeldOut(NamedTuple):
    errors: Array
    """(..., A + 1, m): squared, weighted, and summed over the samples."""
    weight: Array
    """(..., 1, 1): of those samples. (..., 1, m) where responses have missing values."""
    n_effective: Array
    """(..., 1, 1): the number of components."""


class Refits(ABC):
    """A chunk of refitted folds. A resampling method asks for what it needs, and no more is
    computed."""

    has_missing = False

    def __init__(
        self, batch: Inputs, settings: Settings, n_effective: Array, row_count: Array
    ) -> None:
        self.batch, self.settings, self.backend = batch, settings, batch.backend
        self.n_effective, self.row_count = self.backend.cast(n_effective), row_count

    def weights(self) -> Array:
        """(..., 1, h): of the held-out samples."""
        return self.backend.cast(self.batch.held_out_weights())

    def model(self) -> Model:
        """The folds' models, for the variables of `batch.X`."""
        # Bad values are reported after the fits, by their position in the caller's arrays.
        settings = self.settings._replace(check=self.settings.check and self.has_missing)
        shape, header = self.batch.batch, Header.of(settings, False, None, None, weighted=True)
        state = self.state().mapped(lambda array: spread(self.backend.xp, array, shape))
        return Model(self.backend, state, header)

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def coef(self) -> Array:
        """(..., p, m)."""

    @abstractmethod
    def assess(self, *, all_counts: bool = True, paths: list[Array] | None = None) -> HeldOut:
        """For every number of components, or else for the largest alone.

        `paths` gains the (..., h, A + 1, k) predictions of a few responses at a time.
        """

    def predictions(self, *, all_counts: bool = True) -> list[Array]:
        """The (..., h, A + 1, m) predictions, and then the fields of `HeldOut`."""
        paths: list[Array] = []
        held_out = self.assess(all_counts=all_counts, paths=paths)
        return [paths[0] if len(paths) == 1 else self.backend.xp.concat(paths, axis=-1), *held_out]


class PlainRefits(Refits):
    """The loop gives the held-out scores, so no model need be built."""

    def __init__(self, fits: Fits, batch: Inputs) -> None:
        super().__init__(batch, fits.plan.settings, fits.n_effective, fits.problem.row_count.total)
        self.fits = fits

    def state(self) -> State:
        return state_of(self.fits)

    def coef(self) -> Array:
        return self.batch.restored(self.fits.coef()).mT

    def assess(self, *, all_counts: bool = True, paths: list[Array] | None = None) -> HeldOut:
        fits, batch, backend, weights = self.fits, self.batch, self.backend, self.weights()
        assert batch.folds is not None
        xp, cast, mean = backend.xp, backend.cast, fits.problem.y.mean
        is_even = batch.weights is None and batch.folds.real.all()
        scores, loadings = cast(fits.held_out_scores()), cast(fits.response_loadings())
        measured = cast(mean.subtracted_from(batch.held_out(batch.Y)))
        level, errors = cast(mean.rounded()), []
        # Thousands of responses go a few at a time, since their paths are larger than Y.
        for cut in spans(loadings.shape[-1], backend.capacity(math.prod(scores.shape))):
            if all_counts:
                path = prediction_path(backend, scores, loadings[..., cut])
            else:
                path = backend.times(loadings[..., cut].mT, scores)[..., None, :, :]
            residuals = path - measured[..., cut].mT[..., None, :, :]
            weighted = residuals if is_even else residuals * weights[..., None, :, :]
            errors.append(backend.row_products(weighted, residuals)[..., 0])
            if paths is not None:
                paths.append(move_axis(xp, path + level[..., cut, None], -1, -3))
        return HeldOut(xp.concat(errors, axis=-1), backend.row_sums(weights), self.n_effective)


class ImputedRefits(Refits):
    """Each fold's model fills the missing values in its held-out samples, as it would those in new
    ones."""

    has_missing = True

    def __init__(self, state: State, batch: Inputs, settings: Settings) -> None:
        super().__init__(batch, settings, state.n_effective, state.row_count)
        self._state = state

    def state(self) -> State:
        return self._state

    def coef(self) -> Array:
        return self.batch.restored(parts_of(self.model()).coef).mT

    def assess(self, *, all_counts: bool = True, paths: list[Array] | None = None) -> HeldOut:
        xp, measured = self.backend.xp, self.batch.held_out(self.batch.Y)
        path = self.path(all_counts=all_counts)
        if paths is not None:
            paths.append(move_axis(xp, path, -3, -2))
        is_known = ~xp.isnan(measured) & (self._state.y_counts > 0)
        weights = xp.where(is_known, self.weights().mT, 0.0)
        residuals = xp.where(weights[..., None, :, :] > 0, path - measured[..., None, :, :], 0.0)
        errors = xp.sum(residuals * residuals * weights[..., None, :, :], axis=-2)
        return HeldOut(errors, xp.sum(weights, axis=-2, keepdims=True), self.n_effective)

    def path(self, *, all_counts: bool = True) -> Array:
        """(..., A + 1, h, m) predictions. NaN for a response that the fold has no value of."""
        xp, model, rows = self.backend.xp, self.model(), self.batch.held_out(self.batch.X)
        path = model.predict_path(rows) if all_counts else model.predict(rows)[..., None, :, :]
        # A sample with no value in the model's columns gets the mean. If it were skipped, a model
        # of variables that few samples have would seem to predict well.
        return xp.where(xp.isnan(path), self._state.y_mean[..., None, :, :], path)


def counts_found(backend: Backend, n_effective: Array) -> Array:
    """`HeldOut.n_effective` of all refits, as a result."""
    return backend.frozen(backend.integers(n_effective)[..., 0, 0])
