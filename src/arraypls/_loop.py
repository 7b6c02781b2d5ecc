"""The one PLS loop: NIPALS and SIMPLS, for every route, library and batch.

Every vector is a row, `(..., 1, length)`, and a set of vectors is a stack of rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from ._arrays.backends import Backend
from ._arrays.linalg import Array


class Operator(ABC):
    """Something that multiplies by X₀, the centred and scaled X.

    A route may write weight vectors and scores in any coordinates that suit it, as long as it
    supplies their inner products.
    """

    backend: Backend
    floor: Array
    """Per coordinate of a weight vector, the length of the rounding error it puts in a score."""
    sweeps = 2
    """How often a score is orthogonalised. The second sweep removes the rounding of the first."""
    plain_weights = True
    """Whether `weight_inner` is the ordinary inner product."""

    @abstractmethod
    def scores(self, weight: Array) -> Array:
        """X₀w."""

    @abstractmethod
    def correlate(self, scores: Array) -> Array:
        """X₀′t, for each row t."""

    def dual(self, score: Array, rotation: Array) -> Array:
        """The row whose ordinary inner product with any score is that score's with this one."""
        return score

    def weight_inner(self, rows: Array, others: Array) -> Array:
        return self.backend.inner(rows, others)

    def squared_lengths(self, weights: Array) -> Array:
        return self.backend.row_products(weights, weights)

    def noise(self, weight: Array) -> Array:
        """The squared length at which the score of a unit weight vector is only rounding."""
        error = weight * self.floor
        return self.backend.inner(error, error)

    def to_columns(self, weights: Array) -> Array:
        """Weight vectors with one entry per column of X."""
        return weights

    def squaring_error(self, rotations: Array) -> Array | None:
        """Each component's relative error from working on cross-products, if the route does."""
        return None


class Components(NamedTuple):
    """One row per component, in the operator's coordinates. A dead component's rows are zero."""

    basis: Array
    """Orthonormal: NIPALS's weights, or SIMPLS's loadings."""
    rotations: Array
    scores: Array
    y_loadings: Array


def extract(operator: Operator, residual: Array, n_components: int, method: str) -> Components:
    """Find the components. `residual` starts as Y₀′, scaled so that X₀′Y₀ is at most 1.

    X is never deflated, yet the covariance is recomputed from the residual for each component.
    Deflating the covariance instead would save nothing and lose up to half the digits.
    """
    backend = operator.backend
    times, inner, push, divisor = backend.times, backend.inner, backend.push, backend.divisor()
    weight_inner, dual = operator.weight_inner, operator.dual
    negligible = backend.full((), backend.eps**4)
    basis = rotations = scores = y_loadings = None

    def beyond_basis(rows: Array) -> Array:
        return rows if basis is None else rows - times(weight_inner(rows, basis), basis)

    def unit(row: Array) -> Array:
        return row / divisor(weight_inner(row, row), negligible)

    for index in range(n_components):
        covariance = beyond_basis(operator.correlate(residual))
        weight = unit(_dominant_direction(operator, covariance))

        score, rotation = operator.scores(weight), weight
        if scores is not None:
            overlaps = None
            for _ in range(operator.sweeps):
                overlap = inner(dual(score, rotation), scores)
                score = score - times(overlap, scores)
                overlaps = overlap if overlaps is None else overlaps + overlap
            rotation = weight - times(overlaps, rotations)
        length = divisor(inner(dual(score, rotation), score), operator.noise(weight))
        score, rotation = score / length, rotation / length

        y_loading = inner(dual(score, rotation), residual)
        residual = residual - y_loading.mT * score

        # The only difference between the methods.
        if method == "nipals":
            direction = weight
        else:
            direction = unit(beyond_basis(beyond_basis(operator.correlate(score))))

        basis = push(basis, direction, index, n_components)
        rotations = push(rotations, rotation, index, n_components)
        scores = push(scores, score, index, n_components)
        y_loadings = push(y_loadings, y_loading, index, n_components)
    return Components(basis, rotations, scores, y_loadings)


def _dominant_direction(operator: Operator, covariance: Array) -> Array:
    """The leading singular direction: where NIPALS's inner iteration ends, from any start."""
    responses, length = covariance.shape[-2:]
    if responses == 1:
        return covariance
    backend = operator.backend
    if responses > length and operator.plain_weights:
        # One more step of the iteration keeps the length, so that no covariance gives no direction.
        mixture = backend.inner(backend.top_eigenvector(backend.gram(covariance, None)), covariance)
    else:
        mixture = backend.top_eigenvector(operator.weight_inner(covariance, covariance))
    return backend.times(mixture, covariance)
