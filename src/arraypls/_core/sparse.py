"""Sparse PLS (Lê Cao et al. 2008): a weight vector with only a few nonzero entries."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._arrays.arithmetic import ratio, root
from .._backends import Array, Backend
from .operator import Operator

MOST_PASSES = 200
"""Of the inner iteration. Where values cannot be read, it makes them all."""
ROUNDING = 3 / 4
"""Sizes that differ by less than eps to this power of the largest are equal."""


class _Pass(NamedTuple):
    c: Array
    """The unit mixture of responses."""
    change: Array
    """The squared length of its latest step."""


def sparse_direction(X: Operator, S: Array, count: Array) -> tuple[Array, Array]:
    """A weight vector of `count` nonzero entries, and how far it was from settling.

    From S's leading singular pair, it repeats w ∝ soft(Sc) and c ∝ S′w. One response needs no c.
    """
    backend, xp = X.backend, X.backend.xp
    if S.shape[-2] == 1:
        return soft(backend, S, count), xp.zeros_like(S[..., :1])
    S = ratio(xp, S, xp.max(abs(S), axis=(-2, -1), keepdims=True))  # Its squares stay in range.
    settled = backend.eps ** (2 * ROUNDING)

    def unit(c: Array) -> Array:
        return ratio(xp, c, root(xp, backend.row_products(c, c)))

    def one_pass(state: _Pass, _: Any = None) -> _Pass:
        c = unit(backend.inner(soft(backend, backend.times(state.c, S), count), S))
        change = backend.row_products(c - state.c, c - state.c)
        # A model that has settled stays where it is, so it does not depend on its batch.
        return _Pass(xp.where(change > settled, c, state.c), change)

    state = _Pass(unit(X.response_weights(S)), xp.ones_like(S[..., :1, :1]))
    if X.plan.verifies or (backend.on_host and backend.is_readable(S)):
        for _ in range(MOST_PASSES):
            state = one_pass(state)
            if not bool(xp.any(state.change > settled)):
                break
    else:
        state = backend.stacks(MOST_PASSES, S).repeat(one_pass, state)
    return soft(backend, backend.times(state.c, S), count), state.change


def soft(backend: Backend, rows: Array, count: Array) -> Array:
    """Keep the `count` largest entries of each row by size, shrunk by the largest size dropped.

    An entry that ties with a dropped one shrinks to 0. If all do, the first `count` are kept whole.
    """
    xp, sizes, width = backend.xp, abs(rows), rows.shape[-1]
    ordered, columns = xp.sort(sizes, axis=-1, stable=False), backend.positions(width)
    threshold = xp.max(xp.where(columns < width - count, ordered, 0.0), axis=-1, keepdims=True)
    largest = ordered[..., -1:]
    # Rounding differs between libraries, and must not decide a tie.
    margin = xp.where(threshold > 0, largest * backend.eps**ROUNDING, 0.0)
    shrunk = xp.where(rows < 0, rows + threshold, rows - threshold)
    shrunk = xp.where(sizes <= threshold + margin, 0.0, shrunk)
    is_tied = (largest <= threshold + margin) & (sizes >= largest - margin)
    tied = xp.sort(xp.where(is_tied, columns, float(width)), axis=-1, stable=False)
    last = xp.max(xp.where(columns < count, tied, 0.0), axis=-1, keepdims=True)
    return xp.where(is_tied & (columns <= last), rows, shrunk)
