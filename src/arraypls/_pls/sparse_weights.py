"""Sparse PLS (Lê Cao et al. 2008): a weight vector with only a few nonzero entries."""

from __future__ import annotations

from typing import Any

from .._array import Array, Backend
from .._array.arithmetic import at_least, ratio, root
from .._array.batches import covering, replaced, subset
from .._array.kernels import along

MOST_PASSES = 200
"""The most passes of the inner iteration. Where values cannot be read, it makes them all."""
TIE = 3 / 4
"""Sizes that differ by less than eps to this power of the largest are equal."""


class Shrink:
    """Finds the sparse weight vector of a component.

    From S's leading singular pair, it repeats w ∝ soft(Sc) and c ∝ S′w. One response needs no c.
    """

    def __init__(self, backend: Backend, keep_x: Array, *, may_stop: bool) -> None:
        """`keep_x` is (..., 1, A) or (..., 1, 1). `may_stop` allows a look at each pass."""
        self.backend, self.keep_x, self.may_stop = backend, keep_x, may_stop
        self.changes: list[Array] = []
        """If it may stop: for each component, the squared length of c's last step."""

    def __call__(self, S: Array, k: Any) -> Array:
        backend, xp = self.backend.batched(), self.backend.xp
        count = self.keep_x
        if count.shape[-1] > 1:
            count = backend.row_sums(xp.where(backend.positions(count.shape[-1]) == k, count, 0.0))
        if S.shape[-2] == 1:
            return soft(backend, S, count)
        S = ratio(xp, S, xp.max(abs(S), axis=(-2, -1), keepdims=True))  # Its squares stay in range.
        settled = backend.eps ** (2 * TIE)

        def unit(c: Array) -> Array:
            return ratio(xp, c, root(xp, backend.row_products(c, c)))

        def one_pass(S: Array, count: Array, old: Array) -> tuple[Array, Array]:
            c = unit(backend.inner(soft(backend, backend.times(old, S), count, self.may_stop), S))
            change = backend.row_products(c - old, c - old)
            # A model that has settled stays where it is, so it does not depend on its batch.
            return xp.where(change > settled, c, old), change

        def settle(S: Array, count: Array, c: Array, passes: int) -> tuple[Array, Array]:
            """For one axis of models. Once half have settled, only the others go on."""
            for done in range(1, passes + 1):
                c, change = one_pass(S, count, c)
                is_moving = backend.to_host(change > settled)[:, 0, 0]
                if done == passes or 2 * is_moving.sum() <= len(is_moving):
                    break
            if done == passes or not is_moving.any():
                return c, change
            grid = covering(is_moving)
            S, count, moving = (subset(backend, a, grid) for a in (S, count, c))
            rest = settle(S, count, moving, passes - done)
            return replaced(backend, c, rest[0], is_moving, grid), replaced(
                backend, change, rest[1], is_moving, grid
            )

        c, batch = unit(backend.left_singular_vector(S)), tuple(S.shape[:-2])
        if self.may_stop:
            flat = [xp.broadcast_to(a, (*batch, *a.shape[-2:])) for a in (S, count, c)]
            models, counts, starts = (xp.reshape(a, (-1, *a.shape[-2:])) for a in flat)
            c, change = settle(models, counts, starts, MOST_PASSES)
            c = xp.reshape(c, (*batch, 1, -1))
            self.changes.append(xp.reshape(change, (*batch, 1, 1)))
        else:
            steps, change = backend.steps(MOST_PASSES, S), xp.ones_like(S[..., :1, :1])
            c, _ = steps.repeat(lambda _, old, __: one_pass(S, count, old), c, change)
        return soft(backend, backend.times(c, S), count)


def soft(backend: Backend, rows: Array, count: Array, may_read: bool = False) -> Array:
    """Keep the `count` largest entries of each row by size, shrunk by the largest size dropped.

    An entry that ties with a dropped one shrinks to 0. If all do, the first `count` are kept whole.
    """
    xp, sizes, width = backend.xp, abs(rows), rows.shape[-1]
    ordered, dropped = xp.sort(sizes, axis=-1, stable=False), width - count
    place = backend.integers(at_least(xp, dropped - 1, 0.0))
    threshold = xp.where(dropped > 0, along(xp, ordered, place), 0.0)
    largest = ordered[..., -1:]
    # Rounding differs between libraries, and must not decide a tie.
    margin = xp.where(threshold > 0, largest * backend.eps**TIE, 0.0)
    shrunk = xp.where(sizes <= threshold + margin, 0.0, xp.copysign(sizes - threshold, rows))
    if may_read and not bool(xp.any(largest <= threshold + margin)):
        return shrunk
    columns = backend.positions(width)
    is_tied = (largest <= threshold + margin) & (sizes >= largest - margin)
    tied = xp.sort(xp.where(is_tied, columns, float(width)), axis=-1, stable=False)
    last = xp.max(xp.where(columns < count, tied, 0.0), axis=-1, keepdims=True)
    return xp.where(is_tied & (columns <= last), rows, shrunk)
