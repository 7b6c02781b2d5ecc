"""The one PLS loop: NIPALS (Wold; Abdi 2003) and SIMPLS (de Jong 1993), for every route and batch.

The letters are Abdi's: E and F are what is left of X₀ and Y₀. As in Dayal and MacGregor (1997), E
is never formed. Every vector is a row, so each matrix here is the transpose of the papers'.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._arrays.arithmetic import orthogonalised
from .._backends import Array
from .operator import Components, Operator
from .sparse import sparse_direction
from .standardise import SMALLEST


class State(NamedTuple):
    """What one component hands to the next. No shape changes, and what is not needed is None."""

    F: Array
    """The residual of Y₀."""
    S: Array
    """E′F, or a multiple of it."""
    W: Array
    """The weight vectors. This and the next seven are stacks, with a row for each component."""
    T: Array
    """The scores."""
    M: Array
    """The mixing of the weight vectors: the rotations are R = MW, so that T = RX₀′."""
    Q: Array
    """The y-loadings."""
    V: Array
    """SIMPLS's basis: the x-loadings, made orthonormal."""
    P: Array
    """The x-loadings, if S is updated from them."""
    N: Array
    """`Operator.noise` of each weight vector, if it is found in the loop and cheaper to keep."""
    U: Array
    """How far each sparse weight vector was from settling."""
    latest: tuple[Array, Array] | None
    """The latest rows of T and M, for the three-term recurrence."""
    floor: Array
    """An updated S is formed anew once its sum of squares is below this."""


def extract(
    X: Operator, response: Array, n_components: int, method: str, keep_x: Array | None
) -> Components:
    """Find the components. `response` is Y₀′, scaled so that X₀′Y₀ is at most 1.

    `keep_x` is (..., 1, A) or (..., 1, 1): the nonzero entries of each weight vector, if not all.
    """
    backend, plan = X.backend, X.plan
    S = X.as_weights(X.covariance(response))
    if keep_x is not None:  # It may have batch axes of its own.
        S = S + backend.xp.zeros_like(keep_x[..., :1])
    stacks = backend.stacks(n_components, S)
    # S is near 1 or less, so a direction shorter than eps² is the rounding of rounding.
    negligible = backend.eps**4
    # A score of mere rounding is found afterwards, unless it could overflow before: in a gradient,
    # or in entries that its length does not count.
    can_wait = X.is_euclidean and backend.may_overwrite(S)

    def step(state: State, k: Any) -> State:
        F, S, W, T, M, Q, V, P, N, U, latest, floor = state

        # 1. The weight vector w ∝ E′u. A method that changes it does so here.
        if keep_x is None:
            w = leading_direction(X, S)
        else:
            count = backend.xp.sum(keep_x * stacks.unit_row(k), axis=-1, keepdims=True)
            w, change = sparse_direction(X, S, count)
            U, _ = stacks.put(U, k, change, 1.0)
        W, w = stacks.put(W, k, w, backend.length(X.weight_inner(w, w), negligible))

        # 2. The score t ∝ Ew, which is X₀w less its parts along the earlier scores.
        t, mixing = X.scores(w), stacks.unit_row(k)
        earlier = latest if plan.three_term else (stacks.before(T, k), stacks.before(M, k))
        if earlier is not None and earlier[0] is not None:
            t, overlaps = X.orthogonalise(t, w, earlier[0])
            mixing = backend.less_product(mixing, overlaps, earlier[1])
        dual = X.dual(t, w)
        noise = SMALLEST[backend.itemsize] if can_wait else X.noise(w)
        length = backend.length(X.squared_length(dual, t), noise)
        M, mixing = stacks.put(M, k, mixing, length)
        if N is not None:
            N, _ = stacks.put(N, k, noise, 1.0)

        # 3. The y-loading q = F′t, for t of unit length, and the deflation F ← F − tq′.
        Q, q = stacks.put(Q, k, backend.inner(dual, F), length)
        T, t = (None, t / length) if T is None else stacks.put(T, k, t, length)
        latest = (t, mixing) if plan.three_term else None
        is_last = stacks.is_last(k)
        if not is_last:
            F = backend.less_outer(F, q, t)

        # 4. The x-loading p = X₀′t costs a pass over X, so it is found only if needed.
        needs_p = P is not None or (not is_last and (V is not None or X.follows_from_loading))
        p = X.covariance(t) if needs_p else None
        if P is not None:
            P, _ = stacks.put(P, k, p, 1.0)
        if is_last:
            return State(F, S, W, T, M, Q, V, P, N, U, latest, floor)

        # 5. The only difference between the methods: what the next E′F is orthogonal to.
        if V is not None:
            v = orthogonalised(X.as_weights, p / length, stacks.before(V, k))
            V, _ = stacks.put(V, k, v, backend.length(X.weight_inner(v, v), negligible))
        basis = stacks.before(W if V is None else V, k + 1)

        # 6. The next E′F. Forming it from F loses no digits; the other two ways save a pass.
        if X.follows_from_loading and plan.three_term:  # It is a multiple of w − p / ‖Ew‖.
            S = X.as_weights(w - p / length, basis)
        elif X.follows_from_loading:
            S = X.as_weights(backend.less_outer(S, q, p), basis)
        if not X.follows_from_loading or (floor is not None and (_squares(X, S) < floor).any()):
            S = X.as_weights(X.covariance(F), basis)
            floor = _floor(X, S)
        return State(F, S, W, T, M, Q, V, P, N, U, latest, floor)

    batch, (responses, rows), columns = tuple(S.shape[:-2]), response.shape[-2:], S.shape[-1]
    F = (
        response
        if response.shape[:-2] == batch
        else backend.xp.broadcast_to(response, (*batch, responses, rows))
    )
    keeps_scores = plan.needs_loadings or not plan.three_term
    keeps_loadings = plan.needs_loadings and plan.largest_fall > 0
    first = State(
        F=F,
        S=S,
        W=stacks.new(batch, columns),
        T=stacks.new(batch, rows) if keeps_scores else None,
        M=stacks.new(batch, n_components),
        Q=stacks.new(batch, responses),
        V=stacks.new(batch, columns) if method == "simpls" else None,
        P=stacks.new(batch, columns) if keeps_loadings else None,
        N=stacks.new(batch, 1) if plan.inspects and not can_wait else None,
        U=None if keep_x is None else stacks.new(batch, 1),
        latest=None,
        floor=_floor(X, S),
    )
    last = stacks.repeat(step, first)
    noise = X.noise(last.W) if last.N is None else last.N
    return Components(last.W, last.M, last.T, last.Q, noise, last.P, last.U)


def leading_direction(X: Operator, S: Array) -> Array:
    """S's leading singular vector, of any length, on which NIPALS's inner iteration converges."""
    return S if S.shape[-2] == 1 else X.backend.times(X.response_weights(S), S)


def _squares(X: Operator, S: Array) -> Array:
    squares = X.backend.row_products(S, S)
    return squares if squares.shape[-2] == 1 else squares.sum(axis=-2)


def _floor(X: Operator, S: Array) -> Array | None:
    """An update keeps the absolute error of the larger S that it came from."""
    return _squares(X, S) / X.plan.largest_fall**2 if X.plan.largest_fall else None
