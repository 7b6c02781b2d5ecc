"""`fit_coefficients`."""

from __future__ import annotations

import math
from typing import Any, Unpack

from .._array import Array
from .._array.batches import padded, require_memory
from .._model import Model, parts_of
from .._pls.shift import typical_row
from .._support.progress import progress_bar
from .._support.warnings import warn_of_rank
from .._validation.inputs import Inputs, OutOfRangeError
from .._validation.lazy import is_cut_by_models, is_lazy
from .._validation.options import FitOptions, takes_fit_options
from .._validation.reading import read_problem
from .coefficients import Coefficients
from .coefficients_only import fit_linear
from .in_memory import fit, fit_inputs, header_of


@takes_fit_options
def fit_coefficients(
    X: Any, Y: Any, n_components: Any, *, progress: bool = False, **options: Unpack[FitOptions]
) -> Coefficients:
    """The coefficients and predictions of `fit`, without its weights, loadings and rotations.

    Those take 3 × `n_components` times the memory of one response's coefficients, so this suits
    thousands of models, such as one for each voxel. The arguments are those of `fit`, and
    `progress=True` shows a bar.
    """
    if is_cut_by_models(X, Y):
        from .._many_models.on_dask import by_models  # It joins results of every kind.

        arguments = {"n_components": n_components, **options}
        result: Coefficients = by_models(fit_coefficients, X, Y, arguments)
        return result
    if is_lazy(X):
        return _of_model(fit(X, Y, n_components, **options))
    inputs, settings = read_problem(X, Y, n_components, options, per_model=True)
    backend, models = inputs.backend, math.prod(inputs.batch)
    if inputs.batch and not backend.is_compiling:
        require_memory(
            backend,
            models * (inputs.X.shape[-1] + 3) * inputs.Y.shape[-1],
            f"The coefficients of {models:,} models",
            "Fit the batch in parts.",
        )
    with backend.active(), progress_bar(progress, models, "Coefficients") as advance:
        origin = _origin(inputs.aligned())
        try:
            linear, n_effective = fit_linear(
                inputs._replace(points=origin), settings, advance, all_counts=False
            )
        except OutOfRangeError:  # Only a whole model can be taken back to such units.
            return _of_model(fit_inputs(inputs, settings))
        warn_of_rank(n_effective, inputs.asked_components(settings.n_components))
        coef, intercept, level = map(inputs.blanked, (*linear[:2], linear.values[..., 0, :, :]))
        arrays = (coef, intercept, inputs.blanked(linear.n_effective, 0.0), origin, level)
        mask = None if inputs.mask is None else backend.cast(inputs.aligned().mask)
        return Coefficients._of(backend, arrays, mask, header_of(inputs, settings))


def _origin(inputs: Inputs) -> Array:
    """A point among the samples of each X. Predicting from there loses no digits to an offset."""
    backend = inputs.backend
    if inputs.is_sparse():
        return padded(backend.xp, backend.cast(inputs.X.shifted()[1]), inputs.X.ndim)
    origin = typical_row(backend, inputs.X, inputs.weight_row())
    return backend.xp.where(backend.xp.isfinite(origin), origin, 0.0)


def _of_model(model: Model) -> Coefficients:
    parts = parts_of(model)
    backend, state = parts.backend, parts.state
    with backend.active():
        level = state.y_mean - backend.inner(state.x_mean_rest, parts.coef)
        arrays = (parts.coef, parts.intercept, state.n_effective, state.x_mean, level)
        return Coefficients._of(backend, arrays, state.mask, parts.header)
