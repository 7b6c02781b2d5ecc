"""The arithmetic behind each line of `algorithms.py`, and the loop over the components.

Every vector is a row, so each matrix here is the transpose of the papers'. Leading axes are a batch
of models.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .._array import Array, Backend
from .._array.steps import Stack
from .algorithms import nipals, simpls
from .forms import Form
from .sparse_weights import Shrink

LARGEST_FALL = {4: 8.0, 8: 1e3}
"""By bytes in a float. An S that is updated keeps the rounding of the last S that was computed from
X, so it is computed from X again once it has become this many times smaller."""


class Recipe(NamedTuple):
    """Which algorithm to run, and how much care to take over rounding."""

    n_components: int
    simpls: bool = False
    sweeps: int = 2
    """How often a score is orthogonalised. A second sweep removes the rounding of the first.

    A third starts again from X₀r, which helps where weight vectors cancel in a huge variable. The
    rounding of such a variable can also swamp S, so S is then orthogonalised twice.
    """
    short_recurrence: bool = False
    """Whether to orthogonalise against the last score alone. With one response, X₀w is already
    orthogonal to the others (Golub and Kahan 1965)."""
    updates_covariance: bool = False
    """Whether S may be updated as S − pq′, which multiplies X by one vector and not by all of F.
    This branches on S's values, so it cannot be traced."""
    may_read: bool = False
    """Whether the search for S's leading singular vector may stop once it has converged."""


class Components(NamedTuple):
    """A row for each component, in the coordinates of the form of X."""

    weights: Array
    rotations: Array
    scores: Array
    duals: Array
    """`Form.dual` of the scores."""
    y_loadings: Array
    squares: Array
    """A column: ‖Ew‖²."""
    basis: Array
    """W or V. Each weight vector is orthogonal to its earlier rows. The last row may be missing."""
    x_loadings: Array | None
    """None until they are needed."""

    def loadings(self, X: Form) -> Array:
        return X.covariance(self.duals) if self.x_loadings is None else self.x_loadings


def extract(
    X: Form,
    F: Array,
    recipe: Recipe,
    shrink: Shrink | None = None,
    floor: Callable[[Array], Array] | None = None,
) -> Components:
    """Find the components. F is Y₀ as the form of X takes it, in units that keep S below 1.

    `shrink` makes weight vectors sparse. A score whose square is below `floor(w)` becomes zero.
    """
    S = X.covariance(F)
    pls, algorithm = Extraction(X, F, S, recipe, shrink, floor), simpls if recipe.simpls else nipals
    pls.steps.repeat(lambda k, F, S: algorithm(pls, k, F, S), F, S)
    stacks = (pls.W, pls.R, pls.T, pls.duals, pls.Q, pls.squares)
    basis = pls.V if recipe.n_components > 1 else pls.W
    W, R, T, duals, Q, squares = (stack.rows for stack in stacks)
    return Components(W, R, T, duals, Q, squares, basis.rows, None if pls.P is None else pls.P.rows)


class Extraction:
    """The components so far: weight vectors W, rotations R, scores T, and loadings P and Q."""

    def __init__(
        self,
        X: Form,
        F: Array,
        S: Array,
        recipe: Recipe,
        shrink: Shrink | None,
        floor: Callable[[Array], Array] | None,
    ) -> None:
        self.X, self.recipe, self.shrink, self.floor = X, recipe, shrink, floor
        self.backend = backend = X.backend
        self.negligible = backend.eps**2
        """A direction that is shorter than this is mere rounding, and becomes zero."""
        (m, n), p = F.shape[-2:], S.shape[-1]
        self.steps = steps = backend.steps(recipe.n_components, S)
        self.W, self.R = steps.stack(p), steps.stack(p)
        self.Q, self.squares = steps.record(m), steps.record(1)
        self.T = self.R if X.score_is_rotation else steps.stack(n)
        self.duals = self.T if X.dual_is_score else steps.stack(n)
        self.P = steps.stack(p) if recipe.simpls or recipe.updates_covariance else None
        self.V = steps.stack(p) if recipe.simpls else self.W
        self.computed_size = _size(backend, S) if recipe.updates_covariance else None
        """The size of the last S that was computed from X."""

    @property
    def is_complete(self) -> bool:
        return self.steps.is_last

    def weight_vector(self, S: Array, k: Any) -> Array:
        backend = self.backend
        if self.shrink is not None:
            w = self.shrink(S, k)
        elif S.shape[-2] == 1:
            w = S
        else:
            w = backend.times(backend.left_singular_vector(S, self.recipe.may_read), S)
        return self.W.add(w, backend.norm(w, self.negligible))

    def score(self, w: Array) -> Array:
        """Ew is X₀w less its parts along the earlier scores. It equals X₀r, for the rotation r."""
        X, backend, is_short = self.X, self.backend, self.recipe.short_recurrence
        R, T, duals = self.R, self.T, self.duals
        t, r = X.scores(w), w
        for sweep in range(0 if self.steps.is_first else self.recipe.sweeps):
            t = X.scores(r) if sweep == 2 else t
            overlaps = backend.inner(t, duals.last if is_short else duals.rows)
            t = backend.less_product(t, overlaps, T.last if is_short else T.rows)
            if T is R:
                r = t
            elif sweep != 1:  # The second sweep would move r by no more than its rounding.
                r = backend.less_product(r, overlaps, R.last if is_short else R.rows)
        dual = t if duals is T else X.dual(t)
        square = self.squares.add(backend.inner(t, dual))
        self.length = length = (
            backend.sqrt(square) if self.floor is None else backend.length(square, self.floor(w))
        )
        r = R.add(r, length)
        t = r if T is R else T.add(t, length)
        self.dual = t if duals is T else duals.add(dual, length)
        self.x_loading = None if self.P is None else self.P.add(X.covariance(self.dual))
        return t

    def y_loading(self, t: Array, F: Array) -> Array:
        return self.Q.add(self.backend.inner(t, F))

    def deflate(self, F: Array, q: Array) -> Array:
        return self.backend.less_outer(F, q, self.dual)

    def extend_basis(self, p: Array) -> None:
        v = p / self.length  # This keeps v's squares in range.
        for _ in range(0 if self.steps.is_first else 2):
            v = self._less_projection(v, self.V)
        self.V.add(v, self.backend.norm(v, self.negligible))

    def covariance(self, F: Array, S: Array, q: Array) -> Array:
        backend = self.backend
        if not self.recipe.updates_covariance:
            return self.X.covariance(F)
        S = backend.less_outer(S, q, self.x_loading)
        if backend.any(_size(backend, S) * LARGEST_FALL[backend.itemsize] < self.computed_size):
            S = self.X.covariance(F)
            self.computed_size = _size(backend, S)
        return S

    def orthogonalise(self, S: Array, basis: Stack) -> Array:
        S = self._less_projection(S, basis)
        return self._less_projection(S, basis) if self.recipe.sweeps == 3 else S

    def _less_projection(self, rows: Array, basis: Stack) -> Array:
        return self.backend.less_product(rows, self.backend.inner(rows, basis.rows), basis.rows)


def _size(backend: Backend, S: Array) -> Array:
    return backend.xp.sqrt(backend.column_sums(backend.row_products(S, S)))
