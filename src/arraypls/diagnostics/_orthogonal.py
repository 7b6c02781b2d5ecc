"""Orthogonal PLS, as a rotation of a fitted model's components."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._array import Array, Backend, to_host
from .._array.arithmetic import orthogonalised, ratio, root
from .._model import Model, ModelParts, parts_of
from .._model.summary import heading, percent, require_models
from .._support.reprs import brief
from .._support.summaries import Grid, Summary, median_over_batch, summary_of
from .._validation.options import RowPolicy
from ._arguments import of_a_model


@dataclass(frozen=True, eq=False)
class OrthogonalModel:
    """The result of `orthogonalize`. The predictive component comes first.

    Scores have the length that a unit weight vector gives them, as in `ropls`.

    Attributes:
        model: The model that was rotated. Its predictions are this one's too.
        x_loadings: `(..., p, A)`, for the centred and scaled X.
        x_explained: `(..., A)`: each component's fraction of that X's sum of squares.
    """

    model: Model
    x_loadings: Array = field(repr=False)
    x_explained: Array
    _rotation: Array = field(repr=False)

    def __repr__(self) -> str:
        return brief(self)

    def summary(self) -> Summary:
        """The percentage of X's variance in each component, and of Y's in the predictive one."""
        parts = parts_of(self.model)
        require_models(parts)
        x_shares = median_over_batch(to_host(self.x_explained)[..., None])[:, 0]
        y_share = np.median(to_host(self.model.y_explained).sum(axis=-1))
        names = ["Predictive", *(f"Orthogonal {k}" for k in range(1, len(x_shares)))]
        rows = [
            [name, percent(x), percent(y_share * (k == 0))]
            for k, (name, x) in enumerate(zip(names, x_shares, strict=True))
        ]
        rows.append(["All", percent(x_shares.sum()), percent(y_share)])
        median = "Median " * bool(parts.batch)
        title = heading(parts, "model").replace("PLS", "OPLS", 1)
        return summary_of(
            [f"{title}.", Grid(["Component", f"{median}R2X %", f"{median}R2Y %"], rows)]
        )

    def transform(self, X: Any, *, nan_policy: RowPolicy = None) -> Array:
        """The scores `(..., n, A)` of the samples `(..., n, p)`."""
        backend = parts_of(self.model).backend
        with backend.active():
            return backend.inner(self.model.transform(X, nan_policy=nan_policy), self._rotation)


def orthogonalize(model: Any) -> OrthogonalModel:
    """Orthogonal PLS: rotate the components into one that predicts and others that do not.

    The first score then holds all that the model knows of Y, and the others are uncorrelated with
    Y on the training samples. This changes the picture and not the predictions.

    The model must have one response, or the indicator columns of two classes. The first score
    rises with the response, or towards the second class.
    """
    if getattr(model, "_preprocessing", None) is not None:
        raise ValueError(
            "An orthogonal model does not preprocess its samples. Pass calibration.model, and then "
            "samples from calibration.preprocess.transform."
        )
    return _rotated(model)


@of_a_model
def _rotated(model: Model) -> OrthogonalModel:
    parts = parts_of(model)
    backend, xp, state = parts.backend, parts.backend.xp, parts.state
    if parts.header.sparse:
        raise ValueError(
            "orthogonalize needs orthogonal weights, which a sparse model lacks. Fit a dense "
            "model of its columns: in place of keep_x, pass feature_mask=model.x_weights.any(-1)."
        )
    _require_one_direction(parts)
    weights, _ = orthonormal(backend, state.weights)  # NIPALS's, whichever method was used.
    # Sample a is X₀wₐ, written in the scores. All but the first are uncorrelated with Y.
    images = backend.inner(weights, state.x_loadings) * (1 if state.y_mean.shape[-1] == 1 else -1)
    ordered = xp.concat([-images[..., 1:, :], images[..., :1, :]], axis=-2)
    basis, lengths = orthonormal(backend, ordered)
    basis, lengths = (xp.roll(array, 1, axis=-2) for array in (basis, lengths))
    loadings = backend.times(basis, state.x_loadings)
    explained = xp.sum(ratio(xp, loadings, state.x_norm) ** 2, axis=-1)
    arrays = (ratio(xp, loadings, lengths).mT, explained, basis * lengths)
    return OrthogonalModel(model, *map(backend.frozen, arrays))


def orthonormal(backend: Backend, rows: Array) -> tuple[Array, Array]:
    """Gram and Schmidt's basis, and the length that each row added. Rows of zeros stay
    zero."""
    xp, basis, lengths = backend.xp, rows[..., :0, :], rows[..., :0, :1]
    for number in range(rows.shape[-2]):
        row = rows[..., number : number + 1, :]
        if number:
            row = orthogonalised(lambda r, b: r - backend.times(backend.inner(r, b), b), row, basis)
        length = root(xp, backend.row_products(row, row))
        basis = xp.concat([basis, ratio(xp, row, length)], axis=-2)
        lengths = xp.concat([lengths, length], axis=-2)
    return basis, lengths


def has_two_classes(parts: ModelParts) -> bool:
    """Whether Y is two columns of a constant sum, like indicators. A traced model is trusted."""
    backend, xp = parts.backend, parts.backend.xp
    loadings = parts.state.y_loadings * parts.state.y_scale
    if loadings.shape[-1] != 2 or not loadings.shape[-2]:
        return False
    if not backend.is_readable(parts.coef):
        return True
    allowed = xp.max(xp.abs(loadings), axis=(-2, -1), keepdims=True) * backend.eps**0.5
    return bool(xp.all(xp.abs(xp.sum(loadings, axis=-1, keepdims=True)) <= allowed))


def _require_one_direction(parts: ModelParts) -> None:
    count, responses = parts.state.y_loadings.shape[-2:]
    if count == 0:
        raise ValueError("The model has no components to rotate. Fit at least one.")
    if responses > 1 and not has_two_classes(parts):
        raise ValueError(
            f"orthogonalize needs one response or two classes, but the model has {responses} "
            "responses that vary apart. Fit one response, or two classes, at a time."
        )
