"""The p-values of the pairs. A shuffle needs only n × n products of X, however wide that is."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from .._array import Array, Backend, HostArray, diagonal
from .._model_selection.choice_rules import TIE
from .._model_selection.shuffles import shuffled
from .._model_selection.splits import Splits
from .._validation.inputs import Inputs
from .pairs import Pairs, singular_pairs
from .tables import Responses, Table


class Shuffles:
    """Each table is split into its scores and the rest, so removing a pair subtracts nothing."""

    def __init__(self, X0: Array, responses: Responses, pairs: Pairs, splits: Splits) -> None:
        self.backend = backend = responses.table.backend
        self.values, self.splits, n_rows = pairs.values, splits, X0.shape[0]
        self.scores = backend.inner(pairs.x_weights, X0)
        rest = backend.less_product(X0, self.scores.mT, pairs.x_weights)
        self.is_wide = X0.shape[1] > n_rows
        self.rest = backend.inner(rest, rest) if self.is_wide else rest
        self.ones, V = backend.full((1, n_rows), 1.0), pairs.y_weights
        if V.shape[1] > n_rows:
            responses, V = _narrowed(responses, V, self.ones)
        self.responses, (count, m) = responses, V.shape
        others = backend.less_product(backend.identity(m), V.mT, V)
        self.basis = V if count == m else backend.xp.concat([V, others], axis=0)

    def elements_each(self) -> int:
        size = self.basis.shape[0]
        return int(4 * size * (size + self.ones.shape[1]))

    def p_values(
        self, orders: Iterable[HostArray], advance: Callable[[int], None] | None
    ) -> tuple[Array, Array]:
        """Stepwise and rotated, each (k,)."""
        backend, xp = self.backend, self.backend.xp
        observed, as_large, count = self.values[:, 0] ** 2 * (1 - backend.eps**TIE), 1.0, 1
        for some in orders:
            as_large = as_large + xp.sum(backend.cast(self._squares(some) >= observed), axis=0)
            count += len(some)
            if advance is not None:
                advance(len(some))
        shares: Array = as_large / count
        # A pair is only as significant as all those before it.
        return xp.max(xp.tril(xp.broadcast_to(shares[0, :], observed.shape * 2)), axis=1), shares[
            1, :
        ]

    def _squares(self, orders: HostArray) -> Array:
        """(shuffles, 2, k): the squared singular values that the two tests compare with."""
        backend, xp, table = self.backend, self.backend.xp, self.responses.table
        inputs = Inputs(backend, self.rest, table.rows, None, (), False)
        moved = table._replace(rows=shuffled(inputs, orders, "auto", self.splits)[0].Y)
        contrasts = self.basis @ self.responses._replace(table=moved).contrasts(self.ones)
        on_scores, on_rest = (
            backend.inner(contrasts, self.scores),
            backend.times(contrasts, self.rest),
        )
        products, largest = backend.inner(on_rest, contrasts if self.is_wide else on_rest), []
        for k in reversed(range(count := self.values.shape[0])):
            # R*R*′, without X's directions before the k-th. Dropping rows removes Y's.
            column = on_scores[..., k : k + 1]
            products = products + column * column.mT
            largest.append(_largest_eigenvalue(backend, products[..., k:, k:]))
        stepwise = xp.concat(largest[::-1], axis=-1)
        return xp.concat([stepwise, diagonal(xp, products)[..., :count]], axis=-2)


def _largest_eigenvalue(backend: Backend, symmetric: Array) -> Array:
    size = backend.length(backend.row_sums(diagonal(backend.xp, symmetric)) ** 2, 0.0, 1.0)
    vector = backend.top_eigenvector(symmetric / size)
    vector = vector / backend.norm(vector, 0.0)
    return backend.row_products(backend.times(vector, symmetric), vector)


def _narrowed(responses: Responses, V: Array, ones: Array) -> tuple[Responses, Array]:
    """A Y with more columns than rows as its principal components, and V in those."""
    backend, Y0 = responses.table.backend, responses.standardised(ones)
    axes = singular_pairs(backend, Y0, Y0.shape[1] - 1).y_weights
    zeros = backend.full((1, axes.shape[0]), 0.0)
    table = Table(backend, backend.times(axes, Y0).mT, zeros, zeros, 0.0)
    return Responses(table, False), backend.inner(V, axes)
