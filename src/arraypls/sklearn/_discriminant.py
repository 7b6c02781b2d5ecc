"""Linear discriminant analysis of PLS scores, for one model or a batch."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._array import Array, Backend
from .._array.arithmetic import at_least, ratio, scaled
from .._model import Model, State, parts_of
from .._model.imputation import Imputation
from .._pls.standardise import count_rows

LEAST_SCATTER = 3 / 4
"""A unit score keeps eps to this power of scatter within classes, even if they are fully apart."""
LEAST_CORRELATION = 0.01
"""Of predicted and true indicators: enough to keep the model's order, and to move no odds."""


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
        backend: Backend,
        scores: Array,
        members: Array,
        weights: Array | None,
        priors: Array | None,
        means: Array | None = None,
    ) -> Discriminant:
        """`members` is (n, K) indicators, `weights` (..., 1, n) and `priors` (1, K).

        `means` stand in for the classes' own.
        """
        xp, count = backend.xp, count_rows(backend, weights, members.shape[0])
        if weights is not None:
            scores = xp.where(weights.mT > 0, scores, 0.0)
        weighted = scaled(members.mT, weights)
        sizes = xp.sum(weighted, axis=-1, keepdims=True)
        if means is None:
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


def aligned_means(
    backend: Backend, features: Array, members: Array, weights: Array, basis: Array
) -> tuple[Array, bool]:
    """(..., K, d) class means that cannot reverse the model, and whether the classes separate.

    The features are held-out indicators in the (d, K) basis. Their covariance C with the true ones
    fixes the means: class k, of share π, lies C bₖ / π from the centre. In a fit C is symmetric and
    positive. Held out it need not be, by chance, so it is made so. This d × d step is the host's.
    """
    xp = backend.xp
    shares = ratio(xp, weights, xp.sum(weights, axis=-1, keepdims=True))
    centre = backend.times(shares, features)
    weighted = (features - centre).mT * shares
    moments = (weighted @ members, weighted @ (features - centre), shares @ members, basis)
    by_class, variance, sizes, axes = (backend.to_host(a).astype(float) for a in moments)

    # In these coordinates the true indicators have unit covariance.
    steps = np.divide(axes, sizes, np.zeros(by_class.shape), where=sizes > 0)
    whiten = np.linalg.cholesky(steps @ axes.T + backend.eps * np.eye(len(axes)))
    covariance = whiten.mT @ by_class @ axes.T @ whiten
    slopes, directions = np.linalg.eigh(covariance + covariance.mT)
    into = whiten @ directions
    floor = LEAST_CORRELATION * np.sqrt(np.abs(np.sum(into * (variance @ into), axis=-2)))
    back = np.linalg.inv(into)
    covariance = back.mT @ (np.maximum(slopes / 2, floor)[..., None] * back)
    return centre + backend.from_host(steps.mT @ covariance), bool(slopes.sum() / 2 > floor.sum())


def log_odds_with_missing(
    discriminant: Discriminant, model: Model, to_features: Array, X: Any
) -> Array:
    """(n, K), for features that are the model's scores times `to_features`.

    A filled cell is no evidence. Let C be the covariance that a sample's fill leaves in its
    features, and T that of a sample with no value. The fill shrinks the features by G = I − CT⁻¹
    and adds noise of covariance GC. So that sample has its own class means Gμ, and covariance GΣG′
    + GC.
    """
    parts = parts_of(model)
    backend, xp, blank = parts.backend, parts.backend.xp, parts.state.x_mean * 0
    identity = backend.identity(to_features.shape[1])
    ridge = identity * backend.eps**LEAST_SCATTER
    total = Imputation(backend, parts.state, blank, blank == 0, may_read=False).covariance(
        to_features
    )
    inverse = backend.solve(total[0, ...] + ridge, identity)

    def of_block(X0: Array, state: State, fill: Imputation | None) -> Array:
        features = backend.inner(X0, state.rotations) @ to_features
        if fill is None:
            return discriminant.log_odds(backend, features)
        left = fill.covariance(to_features)
        kept = identity - left @ inverse
        covariance = kept @ (discriminant.covariance @ kept.mT + left)
        covariance = xp.where(left == 0, covariance, covariance + ridge)
        own = discriminant._replace(means=discriminant.means @ kept.mT, covariance=covariance)
        return own.log_odds(backend, features[:, None, :])[:, 0, :]

    return parts.map_imputed(X, of_block, "impute")


def log_softmax(xp: Any, log_odds: Array, doubt: float = 0.0) -> Array:
    """The logarithms of the probabilities, which stay finite where those underflow.

    A share `doubt` of each sample's probability is spread evenly, which keeps the classes' order.
    """
    shifted = log_odds - xp.max(log_odds, axis=-1, keepdims=True)
    logs = shifted - xp.log(xp.sum(xp.exp(shifted), axis=-1, keepdims=True))
    return xp.log((1 - doubt) * xp.exp(logs) + doubt / logs.shape[-1]) if doubt else logs


def softmax(xp: Any, log_odds: Array, doubt: float = 0.0) -> Array:
    return xp.exp(log_softmax(xp, log_odds, doubt))
