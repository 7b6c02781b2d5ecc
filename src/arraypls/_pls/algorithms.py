"""NIPALS (Wold; Abdi 2003) and SIMPLS (de Jong 1993). Each function finds one component.

The letters are Abdi's. X₀ and Y₀ are the centred and scaled data, E and F what the earlier
components leave of them, and S = E′F. As in Dayal and MacGregor (1997), E itself is never formed.
`pls` holds the components so far, and does each line's arithmetic for a whole batch of models.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._array import Array

if TYPE_CHECKING:
    from .components import Extraction


def nipals(pls: Extraction, k: Any, F: Array, S: Array) -> tuple[Array, Array]:
    """Component k, whose weight vector is orthogonal to the earlier weight vectors."""
    w = pls.weight_vector(S, k)  # w = S's leading singular vector, on which the iteration converges
    t = pls.score(w)  # t = Ew / ‖Ew‖
    q = pls.y_loading(t, F)  # q = F′t
    if pls.is_complete:
        return F, S
    F = pls.deflate(F, q)  # F ← F − tq′
    S = pls.covariance(F, S, q)  # S = X₀′F
    return F, pls.orthogonalise(S, pls.W)  # S ← S − WW′S


def simpls(pls: Extraction, k: Any, F: Array, S: Array) -> tuple[Array, Array]:
    """Component k, whose weight vector is orthogonal to the earlier x-loadings."""
    w = pls.weight_vector(S, k)  # w = S's leading singular vector
    t = pls.score(w)  # t = X₀w / ‖X₀w‖
    q = pls.y_loading(t, F)  # q = F′t
    if pls.is_complete:
        return F, S
    F = pls.deflate(F, q)  # F ← F − tq′
    pls.extend_basis(pls.x_loading)  # V ← [V, v], for v ∝ p − VV′p and p = X₀′t
    S = pls.covariance(F, S, q)  # S = X₀′F
    return F, pls.orthogonalise(S, pls.V)  # S ← S − VV′S
