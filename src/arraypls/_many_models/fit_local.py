"""`fit_local`: from data to a `LocalModel`."""

from __future__ import annotations

import math
import numbers
from typing import Any, Unpack

import numpy as np

from .._array import Array
from .._fit.in_memory import fit_inputs
from .._validation.inputs import Inputs
from .._validation.options import (
    FitOptions,
    most_components,
    takes_fit_options,
    whole_number,
    why_no_more,
)
from .._validation.reading import read_problem
from .._validation.settings import Settings
from .local_fits import Training
from .local_model import LocalModel, Neighborhood, complete_rows, points_of


@takes_fit_options
def fit_local(
    X: Any,
    Y: Any,
    n_components: int,
    *,
    n_neighbors: int = 100,
    distance_components: int | None = None,
    bandwidth: float = 2.0,
    **options: Unpack[FitOptions],
) -> LocalModel:
    """Locally weighted PLS: each new sample is predicted by a fit to its nearest training samples.

    A neighbour at distance d gets the weight exp(−d / (bandwidth × s)), relative to the nearest's,
    where s is 1.4826 times the median absolute deviation of the neighbours' distances. A weight is
    at least 1e-5, and only that from 4s beyond the median distance.

    It takes one data set, not a batch. The arguments that are not described here are those of
    `fit`, but for `keep_x`. A sample's `sample_weight` multiplies its weight as a neighbour, and a
    sample of weight 0 is no neighbour. Under `nan_policy="impute"`, a model of all samples fills
    the missing values.

    Args:
        X: `(n, p)`. It is copied, as is Y.
        Y: `(n, m)` or `(n,)`.
        n_components: Of each local model.
        n_neighbors: The samples in each local model. It is lowered to the number that there are.
        distance_components: Distance is measured on so many scores of a model of all samples, each
            over its standard deviation. None takes `n_components` of them. 0 measures it on X
            itself, after any scaling.
        bandwidth: The larger it is, the more evenly the neighbours count.
    """
    inputs, settings = read_problem(X, Y, n_components, options)
    inputs.require_one("fit_local")
    if settings.sparse:
        raise ValueError(
            "Local models are not sparse. In place of keep_x, pass the feature_mask that "
            "select_sparse gives."
        )
    local = local_model(inputs, settings, n_neighbors, distance_components, bandwidth)
    local.device = options.get("device")
    return local


def local_model(
    inputs: Inputs, settings: Settings, n_neighbors: Any, distance_components: Any, bandwidth: Any
) -> LocalModel:
    """From checked inputs."""
    backend, xp, shape = inputs.backend, inputs.backend.xp, tuple(inputs.X.shape)
    fewest = settings.n_components + settings.center
    reason = f", which is what {settings.n_components} components need"
    size = whole_number(n_neighbors, "n_neighbors", fewest, math.inf, reason)
    count = settings.n_components if distance_components is None else distance_components
    most, reason = most_components(shape, settings.center), why_no_more(shape, settings.center)
    count = whole_number(count, "distance_components", 0, most, reason)
    if not isinstance(bandwidth, numbers.Real) or not float(bandwidth) > 0:
        raise ValueError(f"bandwidth={bandwidth!r} is out of range. Pass a number above 0.")
    model = fit_inputs(inputs, settings._replace(n_components=max(count, settings.n_components)))

    with backend.active():
        kept = np.arange(shape[0])
        if inputs.weights is not None:
            kept = kept[backend.to_host(inputs.weights) > 0]
        rows = backend.indices(kept)

        def copied(array: Array) -> Array:
            return xp.take(array, rows, axis=0)

        X, Y = copied(inputs.X), copied(inputs.Y)
        if inputs.has_missing:
            Y = xp.where(xp.isnan(Y), xp.reshape(model.predict(X), Y.shape), Y)
            Y = xp.where(xp.isnan(Y), 0.0, Y)  # A response without any value is not predicted.
        weights = None if inputs.weights is None else copied(inputs.weights)[:, None]
        points = points_of(model, X, count, None)
        training = Training(complete_rows(model, X, None), Y, weights, rows, points)
    neighborhood = Neighborhood(min(size, len(kept)), count, float(bandwidth))
    return LocalModel(model, training, neighborhood, settings.n_components, settings.solver)
