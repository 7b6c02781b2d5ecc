"""The last resort: each score is computed again from its own rotation.

Where one column is nearly 1 / eps times the others and two weight vectors both lean on it, their
mixture cancels in that column and leaves its rounding in the score. A third pass over X removes it.
"""

from __future__ import annotations

from typing import Any

from .._backends import Array
from .._core.operator import Components
from .direct import DirectRoute, RowOperator


class RefinedOperator(RowOperator):
    """A score is written as [t, r], so that orthogonalising it also gives its rotation r."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.is_euclidean = False

    def scores(self, weight: Array) -> Array:
        return self.backend.xp.concat([super().scores(weight), weight], axis=-1)

    def covariance(self, scores: Array) -> Array:
        return super().covariance(scores[..., : self.n_rows])

    def dual(self, score: Array, weight: Array) -> Array:
        xp, n = self.backend.xp, self.n_rows
        return xp.concat(
            [super().dual(score[..., :n], weight), xp.zeros_like(score[..., n:])], axis=-1
        )

    def orthogonalise(self, score: Array, weight: Array, earlier: Array) -> tuple[Array, Array]:
        score, overlaps = super().orthogonalise(score, weight, earlier)
        return super().orthogonalise(self.scores(score[..., self.n_rows :]), weight, earlier)[
            0
        ], overlaps

    def written(self, response: Array) -> Array:
        zeros = self.backend.full((*response.shape[:-1], self.matrix.shape[-1]), 0.0)
        return self.backend.xp.concat([response, zeros], axis=-1)

    def rotations(self, components: Components) -> Array:
        assert components.scores is not None
        return components.scores[..., self.n_rows :]

    def combine_rotations(self, shares: Array, components: Components) -> Array:
        return self.backend.times(shares, self.rotations(components))


class RefinedRoute(DirectRoute):
    operator = RefinedOperator
