"""The p-values of the pairs. A draw needs only n × n products of X, however wide that is.

By default, the stepwise test flips signs, and leaves out each sample's product with itself. A
shuffle would test that samples are exchangeable, which they are not if their spreads differ.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import at_least, ratio, root
from .._array.batches import rows_at, spans
from .._array.kernels import along
from .._model_selection.choice_rules import TIE
from .._model_selection.groups import rows_by_label
from .._model_selection.shuffles import shuffled
from .._model_selection.splits import Splits
from .._validation.inputs import Inputs
from .design import Design
from .pairs import Pairs, singular_pairs
from .self_products import Subjects
from .tables import Responses, stacked


class Stepwise:
    """X₀ is split into its scores and the rest, so removing a pair subtracts nothing."""

    def __init__(self, backend: Backend, X0: Array, pairs: Pairs) -> None:
        self.backend, self.count = backend, pairs.values.shape[0]
        self.scores = backend.inner(pairs.x_weights, X0)
        rest = backend.less_product(X0, self.scores.mT, pairs.x_weights).mT
        self.rest = _with_fewest_rows(backend, rest)
        """Rows whose `rest.mT @ rest` is that of what the pairs leave of X₀."""

    def strongest(
        self, contrasts: Array, less: Callable[[Array, int], Array] | None = None
    ) -> Array:
        """(..., k): the largest eigenvalue of R*R*′, without the pairs before each.

        The first k contrasts are along Y's weights. `less` gives what to subtract at each pair.
        """
        backend, largest = self.backend, []
        on_scores, on_rest = (backend.inner(contrasts, rows) for rows in (self.scores, self.rest))
        products = backend.inner(on_rest, on_rest)
        for k in reversed(range(self.count)):
            # This adds X's k-th direction. Dropping the first k rows removes Y's earlier ones.
            column = on_scores[..., k : k + 1]
            products = products + column * column.mT
            own = products[..., k:, k:]
            own = own if less is None else own - less(contrasts[..., k:, :], k)
            largest.append(_largest_eigenvalue(backend, own))
        return backend.xp.concat(largest[::-1], axis=-1)[..., 0, :]


def flipped_p_values(
    design: Design,
    X0: Array,
    contrasts: Array,
    pairs: Pairs,
    groups: HostArray,
    count: int,
    rng: np.random.Generator,
    advance: Callable[[int], None] | None,
) -> Array:
    """(k,): stepwise, from `count` draws of a sign for each group."""
    backend, xp, subjects = design.backend, design.backend.xp, Subjects(design.backend, groups)
    order, test = backend.indices(subjects.order), Stepwise(backend, X0, pairs)
    V = pairs.y_weights
    rest = _with_fewest_rows(backend, backend.less_product(contrasts, V.mT, V @ contrasts), V)
    contrasts, nuisance, test.scores, test.rest = (
        backend.take(rows, order, 1)
        for rows in (xp.concat([V @ contrasts, rest]), design.nuisance(), test.scores, test.rest)
    )
    blocks = subjects.blocks(test.scores[:, None, :], test.scores[:, None, :])
    later = xp.flip(xp.cumulative_sum(xp.flip(blocks, axis=0), axis=0), axis=0)
    corrections = subjects.correction(nuisance, later + subjects.blocks(test.rest, test.rest))

    def self_products(rows: Array, k: int) -> Array:
        return backend.inner(subjects.times(rows, corrections[k, ...]), rows)

    lengths = backend.row_products(contrasts, contrasts)
    is_left = xp.triu(backend.full((test.count, contrasts.shape[0]), 1.0))

    def statistics(signs: Array) -> Array:
        rows = contrasts * signs
        rows = backend.less_product(rows, backend.inner(rows, nuisance), nuisance)
        # Removing the means and confounds again shortens the rows, so their lengths are restored.
        left = [
            backend.inner(a.mT, is_left)[..., 0, :]
            for a in (lengths, backend.row_products(rows, rows))
        ]
        # No value below 0 is better evidence than another.
        return at_least(xp, test.strongest(rows, self_products), 0.0) * ratio(xp, *left)

    margin = pairs.values[:, 0] ** 2 * backend.eps**TIE
    observed, as_large = statistics(backend.full((1, 1, len(groups)), 1.0)) - margin, 1.0
    for cut in spans(count, backend.capacity(4 * contrasts.shape[0] * sum(contrasts.shape))):
        signs = np.where(rng.random((cut.stop - cut.start, 1, groups.max() + 1)) < 0.5, -1, 1)
        drawn = statistics(backend.from_host(signs[..., groups[subjects.order]]))
        as_large = as_large + xp.sum(backend.cast(drawn >= observed), axis=0)
        if advance is not None:
            advance(len(signs))
    return _never_falling(xp, as_large / (count + 1))


def shuffled_p_values(
    responses: Responses,
    X0: Array,
    pairs: Pairs,
    groups: HostArray | None,
    orders: HostArray | int,
    rng: np.random.Generator,
    advance: Callable[[int], None] | None,
) -> tuple[Array | None, Array]:
    """(k,): stepwise for the caller's own `orders`, and rotated. A number draws so many
    shuffles."""
    design, V = responses.table.design, pairs.y_weights
    backend, xp, whole, n = design.backend, design.backend.xp, design.weighting(), X0.shape[0]
    test, along_weights = Stepwise(backend, X0, pairs), design.own(responses.along(V, whole))
    is_plain = isinstance(orders, int) and groups is None
    count = orders if isinstance(orders, int) else len(orders)
    height = V.shape[0] if is_plain else 2 * V.shape[1]
    size = height * n + (0 if isinstance(orders, int) else min(height, 2 * n) ** 2)
    observed, stepwise, rotated = pairs.values[:, 0] ** 2 * (1 - backend.eps**TIE), 1.0, 1.0
    for cut in spans(count, backend.capacity(4 * size)):
        if isinstance(orders, int):
            some = np.array([rng.permutation(n) for _ in range(cut.stop - cut.start)])
        else:
            some = orders[cut]
        if is_plain:  # Such a shuffle leaves Y's scaling as it is, so it can move the k scores.
            places = backend.indices(_within_keys(some, design.keys)[:, None, :])
            rows = design.own(whole.residuals(along(xp, along_weights, places)[:, None, ...]))
        else:
            Y = _moved(responses, some, groups if isinstance(orders, int) else None)
            contrasts = stacked(xp, Y.contrasts(whole))
            rows = V @ contrasts
        on_x = [backend.inner(rows, part) for part in (test.scores, test.rest)]
        squares = sum(backend.row_products(part, part)[..., 0] for part in on_x)
        rotated = rotated + xp.sum(backend.cast(squares >= observed), axis=0)
        if not isinstance(orders, int):
            rest = _with_fewest_rows(backend, backend.less_product(contrasts, V.mT, rows), V)
            largest = test.strongest(xp.concat([rows, rest], axis=-2))
            stepwise = stepwise + xp.sum(backend.cast(largest >= observed), axis=0)
            if advance is not None:
                advance(len(some))
    given = None if isinstance(orders, int) else _never_falling(xp, stepwise / (count + 1))
    return given, rotated / (count + 1)


def _within_keys(orders: HostArray, keys: HostArray) -> HostArray:
    """The orders, with each key's samples kept among themselves."""
    sources = np.take_along_axis(orders, np.argsort(keys[orders], axis=1, kind="stable"), 1)
    return np.asarray(sources[:, np.argsort(np.argsort(keys, kind="stable"))])


def _moved(responses: Responses, orders: HostArray, groups: HostArray | None) -> Responses:
    """Y with a leading axis of draws, to be scaled anew. Groups are shuffled within each key."""
    table, design = responses.table, responses.table.design
    backend, xp = design.backend, design.backend.xp
    Y = table.rows if responses.classes is None else responses.classes.mT
    if groups is None:
        if responses.classes is None and table.fit is None:  # A sample may move to another key.
            Y = Y + design.by_sample(table.shift - table.shift[:1, ...])
        Y = rows_at(backend, Y[None, ...], backend.indices(orders[:, None, :]))
    else:
        pieces = []
        for members in rows_by_label(design.keys):
            own = backend.take(Y, backend.indices(members), 0)
            units = np.unique(groups[members], return_inverse=True)[1]
            ranks = np.argsort(np.argsort(orders[:, members], axis=1), axis=1)
            splits = Splits(len(members), [], [], units, units)
            pieces.append(
                shuffled(Inputs(backend, own, own, None, (), False), ranks, "auto", splits)[0].Y
            )
        places = backend.indices(np.argsort(np.argsort(design.keys, kind="stable")))
        Y = backend.take(xp.concat(pieces, axis=1), places, 1)
    Y = Y[:, None, :, :]
    return Responses(table._replace(rows=Y), None if responses.classes is None else Y.mT)


def _with_fewest_rows(backend: Backend, rows: Array, outside: Array | None = None) -> Array:
    """As few rows as give the same `rows.mT @ rows`.

    No combination of the rows by a row of the orthonormal `outside` may be more than rounding.
    """
    height, n_samples = rows.shape[-2:]
    if height > n_samples:
        symmetric = backend.gram(rows, None)
        _, squares, directions = singular_pairs(backend, symmetric, n_samples)
        return root(backend.xp, squares) * directions
    if outside is None:
        return rows
    if height == outside.shape[0]:
        return rows[..., :0, :]
    others = backend.less_product(backend.identity(height), outside.mT, outside)
    return singular_pairs(backend, others, height - outside.shape[0]).y_weights @ rows


def _largest_eigenvalue(backend: Backend, symmetric: Array) -> Array:
    """(..., 1, 1)."""
    if backend.on_host and backend.can_factor(symmetric):
        return backend.xp.linalg.eigvalsh(symmetric)[..., -1:, None]
    # Adding the identity to a matrix of norm 1 leaves no eigenvalue below 0.
    size = backend.length(backend.total_square(symmetric), 0.0, 1.0)
    vector = backend.top_eigenvector(symmetric / size + backend.identity(symmetric.shape[-1]))
    vector = vector / backend.norm(vector, 0.0)
    return backend.row_products(backend.times(vector, symmetric), vector)


def _never_falling(xp: Any, p_values: Array) -> Array:
    """A pair is only as significant as all those before it."""
    return xp.max(xp.tril(xp.broadcast_to(p_values, p_values.shape * 2)), axis=1)
