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

    def dual(self, score: Array, weight: Array) -> Array:
        """The row whose plain product with another score is this score's inner product with it.

        This score is that of the weight vector, or else both scores are orthogonal to all that
        was swept out of it.
        """
        return score

    def as_weights(self, rows: Array, basis: Array | None = None) -> Array:
        """What `correlate` gave, as weight vectors, less their parts along an orthonormal basis."""
        if basis is None:
            return rows
        return rows - self.backend.times(self.backend.inner(rows, basis), basis)

    def weight_inner(self, rows: Array, others: Array) -> Array:
        return self.backend.inner(rows, others)

    def noise(self, weight: Array) -> Array:
        """The squared length at which the score of a unit weight vector is only rounding."""
        error = weight * self.floor
        return self.backend.inner(error, error)

    def to_columns(self, weights: Array) -> Array:
        """Weight vectors with one entry per column of X."""
        return weights

    def squaring_error(self, components: Components) -> Array | None:
        """Each component's relative error from working on cross-products, if the route does."""
        return None


class Components(NamedTuple):
    """One row per component, in the operator's coordinates. A dead component's score is zero."""

    weights: Array
    mixing: Array
    """Lower triangular: the rotations are `mixing @ weights`."""
    scores: Array
    y_loadings: Array
    noise: Array
    """A column: `Operator.noise` of each weight vector."""

    def rotation_noise(self, backend: Backend) -> Array:
        """The squared relative error of each score, if those of the weights add up at random."""
        return backend.times(self.mixing * self.mixing, self.noise)


def extract(
    operator: Operator, residual: Array, n_components: int, method: str, *, brief: bool = False
) -> Components:
    """Find the components. `residual` starts as Y₀′, scaled so that X₀′Y₀ is at most 1.

    X is never deflated, yet the covariance is recomputed from the residual for each component.
    Deflating the covariance instead would save nothing and lose up to half the digits.

    With one response, NIPALS's score overlaps only the one before it, but for rounding. `brief`
    sweeps out that one alone, which keeps predictions accurate but not late scores orthogonal.
    """
    backend = operator.backend
    times, inner, push, divisor = backend.times, backend.inner, backend.push, backend.divisor()
    correlate, as_weights, dual = operator.correlate, operator.as_weights, operator.dual
    identity, negligible = backend.identity(n_components), backend.full((), backend.eps**4)
    basis = weights = mixing = scores = swept = swept_mixing = None
    y_loadings, noises = [], []

    def unit(row: Array) -> Array:
        return row / divisor(operator.weight_inner(row, row), negligible)

    for index in range(n_components):
        covariance = as_weights(correlate(residual), basis)
        weight = unit(_dominant_direction(operator, covariance))

        score, mixture = operator.scores(weight), identity[index : index + 1, :]
        if swept is not None:
            overlaps = inner(dual(score, weight), swept)
            score = score - times(overlaps, swept)
            if operator.sweeps == 2:
                rounding = inner(dual(score, weight), swept)
                score, overlaps = score - times(rounding, swept), overlaps + rounding
            mixture = mixture - times(overlaps, swept_mixing)
        probe, noise = dual(score, weight), operator.noise(weight)
        length = divisor(inner(probe, score), noise)
        score, mixture = score / length, mixture / length
        y_loading = inner(probe, residual) / length
        residual = residual - y_loading.mT * score

        weights = push(weights, weight, index, n_components)
        mixing = push(mixing, mixture, index, n_components)
        scores = push(scores, score, index, n_components)
        swept, swept_mixing = (score, mixture) if brief else (scores, mixing)
        y_loadings.append(y_loading)
        noises.append(noise)

        # The only difference between the methods: what the next covariance must be orthogonal to.
        if method == "nipals":
            basis = weights
        else:
            loading = unit(as_weights(as_weights(correlate(score), basis), basis))
            basis = push(basis, loading, index, n_components)
    concat = backend.xp.concat
    return Components(weights, mixing, scores, concat(y_loadings, axis=-2), concat(noises, axis=-2))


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
