"""How unusual each sample is."""

from __future__ import annotations

from typing import Any

from .._array import Array
from .._model import Model, State, parts_of, statistics
from .._model.imputation import Imputation
from .._validation.options import RowPolicy
from ._arguments import of_a_model


@of_a_model
def hotelling_t2(model: Model, X: Any, *, nan_policy: RowPolicy = None) -> Array:
    """`(..., n)`: the squared distance from the centre, within the model.

    T² = (n − 1) Σ t² for a sample's scores t and n training samples (Tracy, Young and Mason 1992).
    On the training samples it equals `plsregress`'s `T2`.
    """
    return statistics.t2(parts_of(model).state, _score_squares(model, X, nan_policy))[..., 0]


@of_a_model
def t2_contributions(model: Model, X: Any, *, nan_policy: RowPolicy = None) -> Array:
    """`(..., n, p)`: each variable's part of T² (Westerhuis, Gurden and Smilde 2000).

    Variable j adds (n − 1) x₀ⱼ Σₐ rⱼₐtₐ, for rotations r and scores t. The parts sum to T², and
    some may be negative.
    """
    parts = parts_of(model)
    backend = parts.backend

    def contributions(X0: Array, state: State) -> Array:
        scores = backend.inner(X0, state.rotations) * (state.row_count - state.row_unit)
        return X0 * backend.times(scores, state.rotations)

    return parts.map_standardised(X, contributions, nan_policy)


@of_a_model
def q_residuals(model: Model, X: Any, *, nan_policy: RowPolicy = None) -> Array:
    """`(..., n)`: the squared distance from the model (Jackson and Mudholkar 1979).

    Q = ‖x₀ − tP′‖², for the centred and scaled sample x₀, its scores t, and the loadings P. For a
    sample with missing values, it is summed over the measured cells and enlarged to the scale of a
    whole sample.
    """
    parts = parts_of(model)

    def squared_distance(X0: Array, state: State, imputation: Imputation | None) -> Array:
        residuals = statistics.x_residuals(parts.backend, X0, state, imputation)
        return parts.backend.row_products(residuals, residuals)

    return parts.map_imputed(X, squared_distance, nan_policy)[..., 0]


@of_a_model
def q_contributions(model: Model, X: Any, *, nan_policy: RowPolicy = None) -> Array:
    """`(..., n, p)`: each variable's squared residual. They sum to Q, and a missing value adds
    nothing."""
    parts = parts_of(model)
    return parts.map_imputed(
        X, lambda *block: statistics.x_residuals(parts.backend, *block) ** 2, nan_policy
    )


@of_a_model
def leverage(model: Model, X: Any, *, nan_policy: RowPolicy = None) -> Array:
    """`(..., n)`: the pull of a sample on its own fit, 1/n + Σ t² for its scores t (ASTM E1655).

    Without centring there is no 1/n. Over unweighted training samples it sums to the number of
    components plus 1.
    """
    parts, squares = parts_of(model), _score_squares(model, X, nan_policy)
    return statistics.leverage(parts.state, squares, parts.header.center)[..., 0]


def _score_squares(model: Model, X: Any, nan_policy: RowPolicy) -> Array:
    """(..., n, 1): Σ t²."""
    parts = parts_of(model)

    def squares(X0: Array, state: State) -> Array:
        scores = parts.backend.inner(X0, state.rotations)
        return parts.backend.row_products(scores, scores)

    if parts.batch and model.n_components:  # Models may share the samples, and so one product.
        scores = model.transform(X, nan_policy=nan_policy)
        return parts.backend.row_products(scores, scores)
    return parts.map_standardised(X, squares, nan_policy)
