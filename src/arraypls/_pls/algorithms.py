"""The one PLS loop: NIPALS (Wold; Abdi 2003), SIMPLS (de Jong 1993) and sparse weights.

The letters are Abdi's: E and F are what is left of X₀ and Y₀, and S is E′F. As in Dayal and
MacGregor (1997), E is never formed. Every vector is a row, so each matrix here is the transpose of
the papers', and leading axes are a batch of models.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .._array import Array, Backend
from .forms import Form
from .sparse_weights import Shrink

LARGEST_FALL = {4: 8.0, 8: 1e3}
"""By item size. An updated S keeps the rounding of the S that was last formed, so it is formed
again once it is this many times smaller."""


class Recipe(NamedTuple):
    n_components: int
    simpls: bool = False
    sweeps: int = 2
    """How often a score is orthogonalised. A second sweep removes the rounding of the first.

    A third starts from X₀r, which removes that of weight vectors that cancel in a huge column.
    Such a column's rounding can also swamp S, which is then orthogonalised twice.
    """
    short: bool = False
    """With one response, X₀w overlaps no score but the last (Golub and Kahan 1965)."""
    updates: bool = False
    """Whether S may become S − qp′, which takes one row through X, not all of F. It reads S."""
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
    """V: each weight vector is orthogonal to its earlier rows. It may lack the last."""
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
    """Find the components. F is Y₀ as the form takes it, in units that keep S below 1.

    `shrink` makes weight vectors sparse. A score whose square is below `floor(w)` becomes zero.
    """
    backend, S = X.backend, X.covariance(F)
    inner, less = backend.inner, backend.less_product
    negligible = backend.eps**2  # A shorter direction is the rounding of rounding.

    (m, n), p = F.shape[-2:], S.shape[-1]
    steps = backend.steps(recipe.n_components, S)
    W, R, Q, L = steps.stack(p), steps.stack(p), steps.record(m), steps.record(1)
    T = R if X.score_is_rotation else steps.stack(n)
    D = T if X.dual_is_score else steps.stack(n)
    P = steps.stack(p) if recipe.simpls or recipe.updates else None
    V = steps.stack(p) if recipe.simpls else W
    formed = _size(backend, S) if recipe.updates else None

    def step(k: Any, F: Array, S: Array) -> tuple[Array, Array]:
        nonlocal formed
        # 1. The weight vector w covaries most with what is left of Y.
        w = shrink(S, k) if shrink else S if m == 1 else leading(backend, S, recipe.may_read)
        w = W.add(w, backend.norm(w, negligible))

        # 2. The score t = Ew is X₀w less its parts along the earlier scores. It equals X₀r.
        t, r = X.scores(w), w
        for sweep in range(0 if steps.is_first else recipe.sweeps):
            t = X.scores(r) if sweep == 2 else t
            overlaps = inner(t, D.last if recipe.short else D.rows)
            t = less(t, overlaps, T.last if recipe.short else T.rows)
            if T is R:
                r = t
            elif sweep != 1:  # The second sweep would move r by no more than its rounding.
                r = less(r, overlaps, R.last if recipe.short else R.rows)
        d = t if D is T else X.dual(t)
        square = L.add(inner(t, d))
        length = backend.sqrt(square) if floor is None else backend.length(square, floor(w))
        r = R.add(r, length)
        t = r if T is R else T.add(t, length)
        d = t if D is T else D.add(d, length)

        # 3. The loadings are q = F′t and p = X₀′t, and Y is deflated: F ← F − tq′.
        q = Q.add(inner(t, F))
        loading = None if P is None else P.add(X.covariance(d))
        if steps.is_last:
            return F, S
        F = backend.less_outer(F, q, d)

        # 4. The next S is orthogonal to the weight vectors, or in SIMPLS to the x-loadings.
        if recipe.simpls:
            v = loading / length
            for _ in range(0 if steps.is_first else 2):
                v = less(v, inner(v, V.rows), V.rows)
            V.add(v, backend.norm(v, negligible))
        if recipe.updates:
            S = backend.less_outer(S, q, loading)
            if backend.any(_size(backend, S) * LARGEST_FALL[backend.itemsize] < formed):
                formed = _size(backend, S := X.covariance(F))
        else:
            S = X.covariance(F)
        if recipe.sweeps == 3:
            S = less(S, inner(S, V.rows), V.rows)
        return F, less(S, inner(S, V.rows), V.rows)

    steps.repeat(step, F, S)
    basis = V.rows if recipe.n_components > 1 else W.rows
    return Components(W.rows, R.rows, T.rows, D.rows, Q.rows, L.rows, basis, P and P.rows)


def leading(backend: Backend, S: Array, may_read: bool) -> Array:
    """S's leading singular vector, of any length, on which NIPALS's inner iteration converges."""
    return backend.times(backend.left_singular_vector(S, may_read), S)


def _size(backend: Backend, S: Array) -> Array:
    return backend.xp.sqrt(backend.column_sums(backend.row_products(S, S)))
