"""Sparse PLS (Lê Cao et al. 2008): a weight vector with only a few nonzero entries."""

from __future__ import annotations

from typing import Any

from .._arrays.arithmetic import ratio, root
from .._backends import Array, Backend

MOST_PASSES = 200
"""Of the inner iteration. Where values cannot be read, it makes them all."""
ROUNDING = 3 / 4
"""Sizes that differ by less than eps to this power of the largest are equal."""


class Shrink:
    """The loop's first step for sparse PLS.

    From S's leading singular pair, it repeats w ∝ soft(Sc) and c ∝ S′w. One response needs no c.
    """

    def __init__(self, backend: Backend, keep_x: Array, *, may_stop: bool) -> None:
        """`keep_x` is (..., 1, A) or (..., 1, 1). `may_stop` allows a look at each pass."""
        self.backend, self.keep_x, self.may_stop = backend, keep_x, may_stop
        self.changes: list[Array] = []
        """If it may stop: for each component, the squared length of c's last step."""

    def __call__(self, S: Array, k: Any) -> Array:
        backend, xp = self.backend, self.backend.xp
        is_due = backend.positions(self.keep_x.shape[-1]) == k % self.keep_x.shape[-1]
        count = backend.row_sums(xp.where(is_due, self.keep_x, 0.0))
        if S.shape[-2] == 1:
            return soft(backend, S, count)
        S = ratio(xp, S, xp.max(abs(S), axis=(-2, -1), keepdims=True))  # Its squares stay in range.
        settled = backend.eps ** (2 * ROUNDING)

        def unit(c: Array) -> Array:
            return ratio(xp, c, root(xp, backend.row_products(c, c)))

        def one_pass(_: Any, old: Array, __: Array) -> tuple[Array, Array]:
            c = unit(backend.inner(soft(backend, backend.times(old, S), count), S))
            change = backend.row_products(c - old, c - old)
            # A model that has settled stays where it is, so it does not depend on its batch.
            return xp.where(change > settled, c, old), change

        c, change = unit(backend.left_singular_vector(S)), xp.ones_like(S[..., :1, :1])
        if self.may_stop:
            for _ in range(MOST_PASSES):
                c, change = one_pass(None, c, change)
                if not bool(xp.any(change > settled)):
                    break
            self.changes.append(change)
        else:
            c, _ = backend.steps(MOST_PASSES, S).repeat(one_pass, c, change)
        return soft(backend, backend.times(c, S), count)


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
