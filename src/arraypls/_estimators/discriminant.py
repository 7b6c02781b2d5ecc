"""Linear discriminant analysis of PLS scores, for one model or a batch."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._arrays.arithmetic import at_least, ratio, scaled
from .._backends import Array, Backend
from .._core.standardise import count_rows
from .._model import Model, State, parts_of
from .._model.gaps import Fill

LEAST_SCATTER = 3 / 4
"""A unit score keeps eps to this power of scatter within classes, even if they are fully apart."""


class Discriminant(NamedTuple):
    """Normal classes that share one covariance. Fewer components need only its leading part."""

    means: Array
    """(..., K, A)."""
    covariance: Array
    """(..., A, A)."""
    log_priors: Array
    """(..., 1, K)."""

    @staticmethod
    def of(
        backend: Backend, scores: Array, members: Array, weights: Array | None, priors: Array | None
    ) -> Discriminant:
        """`members` is (n, K) indicators, `weights` (..., 1, n) and `priors` (1, K)."""
        xp, count = backend.xp, count_rows(backend, weights, members.shape[0])
        if weights is not None:
            scores = xp.where(weights.mT > 0, scores, 0.0)
        weighted = scaled(members.mT, weights)
        sizes = xp.sum(weighted, axis=-1, keepdims=True)
        means = ratio(xp, backend.times(weighted, scores), sizes)
        within = (scores - members @ means).mT
        scatter = backend.inner(scaled(within, weights), within)
        scatter = scatter + backend.identity(scores.shape[-1]) * backend.eps**LEAST_SCATTER
        classes = xp.sum(backend.cast(sizes > 0), axis=-2, keepdims=True)
        freedom = at_least(xp, count.total - classes * count.unit, count.unit)
        priors = sizes.mT / count.total if priors is None else priors * backend.cast(sizes.mT > 0)
        logs = xp.where(priors > 0, xp.log(xp.where(priors > 0, priors, 1.0)), -math.inf)
        return Discriminant(means, scatter / freedom, logs)

    def log_odds(self, backend: Backend, scores: Array) -> Array:
        """(..., n, K): each class's log probability but for a constant, from so many scores."""
        count = scores.shape[-1]
        means = self.means[..., :count]
        slopes = backend.solve(self.covariance[..., :count, :count], means.mT).mT
        return backend.inner(scores, slopes) + (
            self.log_priors - backend.row_products(means, slopes).mT / 2
        )


def log_odds_with_gaps(found: Discriminant, model: Model, to_features: Array, X: Any) -> Array:
    """(n, K), for features that are the model's scores times `to_features`.

    A filled cell is no evidence. Let C be the covariance that a row's fill leaves in its features,
    and T that of a row with no value. The fill shrinks the features by G = I − CT⁻¹ and adds noise
    of covariance GC. So that row has its own class means Gμ, and covariance GΣG′ + GC.
    """
    parts = parts_of(model)
    backend, xp, blank = parts.backend, parts.backend.xp, parts.state.x_mean * 0
    identity = backend.identity(to_features.shape[1])
    ridge = identity * backend.eps**LEAST_SCATTER
    total = Fill(backend, parts.state, blank, blank == 0, may_read=False).covariance(to_features)
    inverse = backend.solve(total[0, ...] + ridge, identity)

    def of_block(X0: Array, state: State, fill: Fill | None) -> Array:
        features = backend.inner(X0, state.rotations) @ to_features
        if fill is None:
            return found.log_odds(backend, features)
        left = fill.covariance(to_features)
        kept = identity - left @ inverse
        covariance = kept @ (found.covariance @ kept.mT + left)
        covariance = xp.where(left == 0, covariance, covariance + ridge)
        own = found._replace(means=found.means @ kept.mT, covariance=covariance)
        return own.log_odds(backend, features[:, None, :])[:, 0, :]

    return parts.map_filled(X, of_block, "impute")


def log_softmax(xp: Any, log_odds: Array) -> Array:
    """The logarithms of the probabilities, which stay finite where those underflow."""
    shifted = log_odds - xp.max(log_odds, axis=-1, keepdims=True)
    return shifted - xp.log(xp.sum(xp.exp(shifted), axis=-1, keepdims=True))


def softmax(xp: Any, log_odds: Array) -> Array:
    return xp.exp(log_softmax(xp, log_odds))
