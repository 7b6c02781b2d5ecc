"""What the loop needs of X. Each route has its own way to supply it.

Every vector is a row, `(..., 1, length)`, and a set of vectors is a stack of rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from .._backends import Array, Backend
from .settings import Settings
from .standardise import RowCount, Scaling

PRODUCT_ROUNDING = 3
"""In units of eps Σ|wⱼ|‖xⱼ‖, a bound on the error of X₀w: thrice the most that is typical."""
SQUARED_SHARE = 0.4
"""The coefficients' error as a share of a score's on X′X. On spectra it is about 0.1 to 0.3."""


class Components(NamedTuple):
    """What the loop finds: a row per component, in the operator's coordinates."""

    weights: Array
    mixing: Array
    """Lower triangular: the rotations are `mixing @ weights`."""
    scores: Array | None
    """Zero for a dead component. None if neither the loop nor its caller needs them."""
    y_loadings: Array
    noise: Array
    """A column: `Operator.noise` of each weight vector."""
    x_loadings: Array | None = None
    """None unless the loop had them anyway."""


class Operator(ABC):
    """Something that multiplies by X₀, the centred and scaled X.

    A route may write weight vectors and scores in any coordinates that suit it, as long as it
    supplies their inner products.
    """

    floor: Array
    """Per coordinate of a weight vector, the length of the rounding error it puts in a score.

    On cross-products, the square of that.
    """
    is_squared = False
    """Whether it works on cross-products, which square the condition number."""
    is_euclidean = False
    """Whether scores have the plain inner product, so that a unit score has no entry above 1."""
    largest_fall: float | None = None
    """If E′F is to be updated, by what factor it may shrink before it is computed anew."""

    def __init__(
        self, backend: Backend, settings: Settings, x: Scaling, n_rows: int, responses: int
    ) -> None:
        self.backend, self.x, self.n_rows = backend, x, n_rows
        # With one response, a score overlaps only the one before it, but for rounding.
        self.is_brief = settings.is_brief and responses == 1
        self.is_refit = settings.is_refit
        # A weight vector can line up with the errors of a wide matrix, which then add up.
        width = x.squares.shape[-1]
        self.aspect, self.alignment = width / n_rows, (max(width, n_rows) / n_rows) ** 0.5

    @abstractmethod
    def scores(self, weight: Array) -> Array:
        """X₀w."""

    @abstractmethod
    def correlate(self, scores: Array) -> Array:
        """X₀′t, for each row t."""

    @abstractmethod
    def dual(self, score: Array, weight: Array) -> Array:
        """The row whose plain product with another score is this score's inner product with it.

        This score is that of the weight vector, or else both scores are orthogonal to all that
        was swept out of it.
        """

    @abstractmethod
    def held_out_scores(self, components: Components) -> Array:
        """(..., A, h): the scores of the rows that each fold holds out."""

    def sweep(self, score: Array, weight: Array, earlier: Array) -> tuple[Array, Array]:
        """The score less its parts along the earlier ones, and the sizes of those parts."""
        backend = self.backend
        overlaps = backend.inner(self.dual(score, weight), earlier)
        score = backend.less_product(score, overlaps, earlier, scratch=not self.is_squared)
        if self.is_squared or self.is_brief:  # No sweep restores what cross-products have lost.
            return score, overlaps
        # The second sweep removes the rounding of the first.
        rounding = backend.inner(self.dual(score, weight), earlier)
        return backend.less_product(score, rounding, earlier, scratch=True), overlaps + rounding

    def squared_length(self, dual: Array, score: Array) -> Array:
        return self.backend.inner(dual, score)

    def as_weights(self, rows: Array, basis: Array | None = None) -> Array:
        """What `correlate` gave, as weight vectors, less their parts along an orthonormal basis."""
        if basis is None:
            return rows
        backend = self.backend  # On cross-products, the rows are the loop's own residual.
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
        # One more step of the iteration keeps the length, so that no covariance gives no direction.
        return backend.inner(backend.top_eigenvector(backend.gram(covariance, None)), covariance)

    def noise(self, weights: Array) -> Array:
        """The squared length at which the score of each unit weight vector is only rounding."""
        if self.is_squared:
            return self.backend.inner(weights * weights, self.floor)
        error = self.backend.inner(abs(weights), self.floor)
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
        """Each component's relative error, where a more careful route would have less.

        `noise` is `score_noise`.
        """
        if not self.is_squared:
            return None
        error = noise * SQUARED_SHARE
        return error + self.overall_error(components) if self.is_brief else error

    def overall_error(self, components: Components) -> Array:
        """Each component's relative error if the rounding of X's largest direction reaches it.

        It does through an SVD, and through scores that were swept briefly. Near the root of eps,
        those leave more along the earlier weight vectors than one projection removes, and no digit
        is safe.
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
