"""Keeping only the coefficients of a batch of fits, and their predictions for given samples."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._array import Array, HostArray
from .._array.arithmetic import scaled
from .._array.batches import spread
from .._model import Header, Model, State, parts_of
from .._model.prediction import prediction_path
from .._pls.solve import Fits
from .._validation.inputs import Inputs
from .._validation.settings import Settings
from .batch import fit_batch
from .imputation import fit_with_missing
from .model_state import restored


class Linear(NamedTuple):
    coef: Array
    """(..., m, p)."""
    intercept: Array
    """(..., 1, m)."""
    n_effective: Array
    """(..., 1, 1)."""
    values: Array
    """(..., C, k, m): the predictions of k points, for 0 to A components or for A alone."""


def fit_linear(
    inputs: Inputs,
    settings: Settings,
    advance: Callable[[int], None] | None = None,
    *,
    all_counts: bool,
) -> tuple[Linear, HostArray | None]:
    """For `inputs.points`. With checks, it also gives how many components each model found."""
    if not inputs.has_missing:
        arrays, n_effective = fit_batch(
            inputs,
            settings,
            lambda fits, chunk: linear_of_fits(fits, chunk, all_counts=all_counts),
            advance=advance,
            needs_loadings=False,
        )
        return Linear(*arrays), n_effective

    def keep(state: State, chunk: Inputs) -> Linear:
        xp, header = chunk.backend.xp, Header.of(settings, False, None, None, weighted=True)
        state = restored(state, chunk).mapped(lambda array: spread(xp, array, chunk.batch))
        model = Model(chunk.backend, state, header)
        return linear_of_model(model, chunk.points, all_counts=all_counts)

    linear = Linear(*fit_with_missing(inputs, settings, keep, advance=advance))
    return linear, inputs.backend.to_host(linear.n_effective)[..., 0, 0] if settings.check else None


def linear_of_fits(fits: Fits, chunk: Inputs, *, all_counts: bool) -> Linear:
    backend, cast, problem = fits.plan.backend, fits.plan.stored.cast, fits.problem
    coef, y_mean = chunk.restored(fits.coef()), problem.y.mean.rounded()
    shift, offset = (chunk.restored(part) for part in problem.x.mean)
    points, wide = backend.cast(chunk.points) - shift, backend.cast(coef)
    from_offset = backend.row_products(wide, offset).mT
    intercept = (y_mean - from_offset) - backend.inner(wide, shift).mT
    if all_counts:
        directions = backend.cast(chunk.restored(scaled(fits.rotations(), problem.x.factor)))
        scores = backend.inner(directions, points - offset)
        values = prediction_path(backend, scores, fits.response_loadings()).mT
    else:
        values = (backend.inner(wide, points).mT - from_offset)[..., None, :, :]
    return Linear(
        coef, cast(intercept), cast(fits.n_effective), cast(values + y_mean[..., None, :, :])
    )


def linear_of_model(model: Model, points: Array, *, all_counts: bool) -> Linear:
    """The model must have an axis of responses. One of which it saw no value gets NaN."""
    parts = parts_of(model)
    values = model.predict_path(points) if all_counts else model.predict(points)[..., None, :, :]
    return Linear(parts.coef, parts.intercept, parts.state.n_effective, values)
