"""Which variables of X matter."""

from __future__ import annotations

from typing import Any

from .._array import Array
from .._array.arithmetic import at_least, ratio, root, scaled
from .._model import Model, model_in, parts_of, statistics
from .._model.sample_weights import weighted_rows
from .._pls import standardise
from ._arguments import of_a_model
from ._orthogonal import OrthogonalModel


def vip(model: Any) -> Array:
    """`(..., p)`: variable importance in projection (Wold, Johansson and Cocchi 1993).

    VIPⱼ² = p Σₐ wⱼₐ² yₐ / Σₐ yₐ, for unit weights w and explained fractions y of Y. Its mean
    square is 1, so values above 1 are above average. A constant variable gets 0, as do all
    variables of a model without components. A masked variable gets 0, and does not count in p.

    Of an `OrthogonalModel`, it is the predictive VIP of R's `ropls`: √p |pⱼ| / ‖p‖, for the
    predictive component's loadings.
    """
    parts = parts_of(model_in(model))
    backend, state = parts.backend, parts.state
    with backend.active():
        if isinstance(model, OrthogonalModel):  # As of one component with this weight vector.
            loadings = ratio(
                backend.xp,
                model.x_loadings[..., :1].mT,
                backend.xp.max(abs(model.x_loadings[..., :1]), axis=-2, keepdims=True),
            )
            unit = ratio(
                backend.xp, loadings, root(backend.xp, backend.row_products(loadings, loadings))
            )
            state = state.first(backend, 1)._replace(weights=unit)
        return statistics.vip(backend, state)[..., 0, :]


@of_a_model
def selectivity_ratio(model: Model, X: Any, *, sample_weight: Any = None) -> Array:
    """`(..., p, m)`: each variable's explained over residual variance (Rajalahti et al. 2009).

    X₀ is regressed on its projection onto a response's coefficients, the target projection. Pass
    the training samples and their weights. A residual of rounding size gives a large, finite ratio.
    Only measured cells count.
    """
    parts = parts_of(model)
    backend, xp = parts.backend, parts.backend.xp
    rows, weights = weighted_rows(model, X, sample_weight)
    X0 = parts.map_standardised(rows, lambda X0, _: X0)
    if parts.header.imputes:  # A sample without any value has nothing to add.
        X0 = xp.where(xp.isnan(X0), 0.0, X0)
    targets = backend.inner(parts.coef * parts.state.x_scale, X0)
    targets = ratio(xp, targets, xp.max(xp.abs(targets), axis=-1, keepdims=True))
    weighted = scaled(targets, weights)
    lengths = backend.row_products(weighted, targets)
    if parts.header.imputes:  # A filled cell lies on the model, and would seem fully explained.
        is_measured = backend.cast(~xp.isnan(backend.cast(rows)))
        X0, lengths = X0 * is_measured, backend.times(weighted * targets, is_measured)
    explained = ratio(xp, backend.times(weighted, X0) ** 2, lengths)
    total = standardise.sum_squares(backend, X0, weights) * statistics.has_loading(
        backend, parts.state
    )
    result = ratio(xp, explained, at_least(xp, total - explained, total * backend.eps))
    return parts.per_response(result.mT)
