"""The two forms of X₀ that the loop can work on: its rows, and its cross-products.

Each gives `scores(w)`, which stands for X₀w; `dual(t)`, the row d for which d·s is the inner
product of the scores t and s; and `covariance(F)`, which is X₀′F for rows that are duals.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from .._array import Array, Backend


class Rows:
    """X itself. F is Y₀′ times the weights, and errors grow as X's condition number.

    Weights are never rooted, so a row of weight 0 keeps its score and a finite gradient. Models
    that share the matrix centre it by their own `average` row, and scale it by their own `factor`.
    Unless `is_scaled`, that only clears constant columns in S, and so w has no need of it.
    """

    score_is_rotation = False

    def __init__(
        self,
        backend: Backend,
        matrix: Array,
        weights: Array | None = None,
        average: Array | None = None,
        factor: Array | None = None,
        *,
        is_scaled: bool = False,
    ) -> None:
        self.backend, self.matrix, self.weights = backend, matrix, weights
        self.average, self.factor, self.is_scaled = average, factor, is_scaled
        self.dual_is_score = weights is None

    def scores(self, w: Array) -> Array:
        t = self._inner(w * self.factor if self.is_scaled else w)
        return t if self.average is None else t - self.backend.inner(t, self.average)

    def dual(self, t: Array) -> Array:
        return t if self.weights is None else t * self.weights

    def covariance(self, F: Array) -> Array:
        if self.average is not None:
            F = self.backend.less_product(F, self.backend.row_sums(F), self.average)
        S = self._times(F)
        return S if self.factor is None else S * self.factor

    def _inner(self, w: Array) -> Array:
        return self.backend.inner(w, self.matrix)

    def _times(self, F: Array) -> Array:
        return self.backend.times(F, self.matrix)


class Removed(NamedTuple):
    """Rows whose weighted outer products are subtracted from X′X. A negative weight adds one."""

    rows: Array
    weights: Array


class Gram:
    """X′X less some rows. F is Y₀′X₀, and a score is held as its rotation r, with dual X₀′X₀r.

    The difference is never formed, so models that differ by a few rows share one product. X′X is
    a row if it is diagonal, or else dense. A dense one squares the condition number, unless it is
    given by a `root` C, as C′C.
    """

    score_is_rotation, dual_is_score = True, False

    def __init__(
        self,
        backend: Backend,
        gram: Array,
        factor: Array | None = None,
        removed: Sequence[Removed] = (),
        *,
        is_root: bool = False,
    ) -> None:
        self.backend, self.gram, self.factor = backend, gram, factor
        self.removed, self.is_root = removed, is_root

    def scores(self, w: Array) -> Array:
        return w

    def dual(self, t: Array) -> Array:
        backend, t = self.backend, t if self.factor is None else t * self.factor
        if self.is_root:
            d = backend.times(backend.inner(t, self.gram), self.gram)
        else:
            d = t * self.gram if self.gram.shape[-2] == 1 else backend.times(t, self.gram)
        for rows, weights in self.removed:
            d = backend.less_product(d, backend.inner(t, rows) * weights, rows)
        return d if self.factor is None else d * self.factor

    def covariance(self, F: Array) -> Array:
        return F


Form: TypeAlias = Rows | Gram
