"""What the loop needs of X. Each route has its own way to supply it.

Every vector is a row, `(..., 1, length)`, and a set of vectors is a stack of rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from .._backends import Array, Backend
from .plan import Plan
from .standardise import RowCount, Scaling

PRODUCT_ROUNDING = 3
"""X₀w errs by at most this many times eps Σ|wⱼ|‖xⱼ‖. Up to 1 is typical."""
SQUARED_SHARE = 0.4
"""On X′X, the coefficients' error as a share of a score's. On spectra it is about 0.1 to 0.3."""


class Components(NamedTuple):
    """What the loop finds: a row per component, in the operator's coordinates."""

    weights: Array
    mixing: Array
    """M, lower triangular: the rotations are `mixing @ weights`."""
    scores: Array | None
    """None if neither the loop nor its caller needs them."""
    y_loadings: Array
    noise: Array
    """A column: `Operator.noise` of each weight vector."""
    x_loadings: Array | None = None
    """None unless the loop had them anyway."""
    unsettled: Array | None = None
    """For sparse weights, a column: the squared length of the inner iteration's last step."""


class Operator(ABC):
    """Something that multiplies by X₀, the centred and scaled X.

    A route may write weight vectors and scores in any coordinates that suit it, as long as it
    supplies their inner products.
    """

    rounding: Array
    """For each coordinate of a weight vector, the length of the error that it puts in a score.

    On cross-products, the square of that.
    """
    is_squared = False
    """Whether it works on cross-products, which square the condition number."""
    is_euclidean = False
    """Whether scores have the plain inner product, so that a unit score has no entry above 1."""

    def __init__(self, backend: Backend, plan: Plan, x: Scaling, n_rows: int) -> None:
        self.backend, self.plan, self.x, self.n_rows = backend, plan, x, n_rows
        # Cross-products give E′F without a pass over X, and so gain nothing from the x-loading.
        self.follows_from_loading = not self.is_squared and (
            plan.three_term or plan.largest_fall > 0
        )
        # Errors in the p columns of a wide X can line up with w, and then grow by √(p / n).
        width = x.squares.shape[-1]
        self.aspect, self.alignment = width / n_rows, (max(width, n_rows) / n_rows) ** 0.5

    @abstractmethod
    def scores(self, weight: Array) -> Array:
        """X₀w."""

    @abstractmethod
    def covariance(self, scores: Array) -> Array:
        """X₀′t, for each row t."""

    @abstractmethod
    def dual(self, score: Array, weight: Array) -> Array:
        """The row d for which d′s is the inner product of this score with another score s.

        With weights on the rows, it is the weighted score. On X′X it is the weight vector, which
        is right for any s from which the same earlier scores were removed.
        """

    @abstractmethod
    def held_out_scores(self, components: Components) -> Array:
        """(..., A, h): the scores of the rows that each fold holds out."""

    def orthogonalise(self, score: Array, weight: Array, earlier: Array) -> tuple[Array, Array]:
        """The score less its parts along the earlier ones, and the sizes of those parts."""
        backend, total = self.backend, None
        # A second pass removes the rounding of the first, but not what cross-products have lost.
        for _ in range(1 if self.is_squared or self.plan.three_term else 2):
            overlaps = backend.inner(self.dual(score, weight), earlier)
            score = backend.less_product(score, overlaps, earlier, scratch=not self.is_squared)
            total = overlaps if total is None else total + overlaps
        return score, total

    def squared_length(self, dual: Array, score: Array) -> Array:
        return self.backend.inner(dual, score)

    def as_weights(self, rows: Array, basis: Array | None = None) -> Array:
        """Rows from `covariance` as weight vectors, less their parts along an orthonormal basis."""
        if basis is None:
            return rows
        backend = self.backend  # On X′X these rows are F itself, which must not be overwritten.
        return backend.less_product(
            rows, backend.inner(rows, basis), basis, scratch=not self.is_squared
        )

    def weight_inner(self, rows: Array, others: Array) -> Array:
        return self.backend.inner(rows, others)

    def response_weights(self, covariance: Array) -> Array:
        """The mixture of responses that covaries most with X: where NIPALS's c converges."""
        backend, (responses, length) = self.backend, covariance.shape[-2:]
        if responses <= length:
            return backend.top_eigenvector(backend.inner(covariance, covariance))
        # c = Sw for the leading w, which is 0 if S is.
        return backend.inner(backend.top_eigenvector(backend.gram(covariance, None)), covariance)

    def noise(self, weights: Array) -> Array:
        """The squared length at which the score of each unit weight vector is only rounding."""
        if self.is_squared:
            return self.backend.inner(weights * weights, self.rounding)
        error = self.backend.inner(abs(weights), self.rounding)
        return error * error

    def rotations(self, components: Components) -> Array:
        return self.backend.times(components.mixing, components.weights)

    def combine_rotations(self, shares: Array, components: Components) -> Array:
        """`shares @ rotations`, without forming those."""
        times = self.backend.times
        return times(times(shares, components.mixing), components.weights)

    def to_columns(self, weights: Array) -> Array:
        """Weight vectors with one entry per column of X."""
        return weights

    def score_noise(self, components: Components) -> Array:
        """The squared relative error of each score, if those of the weights add up at random."""
        return self.backend.times(components.mixing * components.mixing, components.noise)

    def avoidable_error(self, components: Components, noise: Array) -> Array | None:
        """Each component's relative error, if a more accurate route would have less.

        `noise` is `score_noise`.
        """
        if not self.is_squared:
            return None
        error = noise * SQUARED_SHARE
        return error + self.overall_error(components) if self.plan.three_term else error

    def overall_error(self, components: Components) -> Array:
        """Each component's relative error if the rounding of X's largest direction reaches it.

        That is eps ‖X₀‖ ‖r‖, and holds for an SVD and for the three-term recurrence. From √eps / 10
        on, w keeps more of the earlier weight vectors than one projection removes: the error is 1.
        """
        backend = self.backend
        squares = backend.row_products(components.mixing, components.mixing)
        error = backend.xp.sqrt(squares * backend.cast(self.x.total)) * backend.eps
        return backend.xp.where(error > backend.eps**0.5 / 10, 1.0, error)


class Regression(NamedTuple):
    """A chunk of models, ready for the loop."""

    operator: Operator
    response: Array
    """Y₀′, in the operator's coordinates for scores."""
    x: Scaling
    y: Scaling
    row_count: RowCount
    cancellation: Array | None = None
    """(..., 1, 1): the relative error from finding a sum of squares as a difference."""
