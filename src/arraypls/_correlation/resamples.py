"""The bootstrap and the cross-validation. A resample or a fold is a count for each sample."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._array import Array, HostArray
from .._array.arithmetic import ratio, root
from .._array.batches import Index, by_chunks, chunks, spans
from .._array.threads import useful_threads
from .._model_selection.row_sums import sum_by_label
from .._model_selection.splits import Splits
from .design import Weighting
from .pairs import Pairs, pairs_of_product
from .tables import Responses, Table, as_contrasts, stacked

RESAMPLES_AT_ONCE = 128
"""With these, a block of variables makes a product that is large, and still fits the cache."""
LARGEST_CORRELATION = 1 - 1e-6
"""Fisher's z is infinite at 1, which a resample of few distinct samples can reach."""


class HeldOutScores(NamedTuple):
    correlation: Array
    """(k,): of the two scores, over the held-out samples of all folds. NaN if no fold has the
    pair."""
    of_x: Array
    """(k, n): X's score, averaged over the times that a sample is held out."""
    is_tested: Array
    """(1, n): 1 for the samples that are held out."""


def held_out_scores(
    X: Table,
    responses: Responses,
    pairs: Pairs,
    splits: Splits,
    advance: Callable[[int], None] | None,
) -> HeldOutScores:
    design, (count, m), n = X.design, pairs.y_weights.shape, splits.n_rows
    backend, xp, n_keys, pieces = design.backend, design.backend.xp, design.members.shape[0], []
    each = 4 * (n_keys * min(m, n) * sum(X.rows.shape) + m * n)
    for cut in spans(len(splits.tests), backend.capacity(each)):
        some = splits.some(range(cut.start, cut.stop))
        trains = [some.training_rows(number) for number in range(len(some.tests))]
        counts = backend.from_host(np.array([[np.bincount(t, minlength=n)] for t in trains]))
        weighting = design.weighting(counts)
        V, _, U = pairs_under(X, responses, weighting, count)
        # A pair's sign is arbitrary, so each fold's is turned to agree with that of all samples.
        signs = 1 - 2 * backend.cast(backend.row_products(V, pairs.y_weights) < 0)
        of_x = design.own(X.scores((U * signs)[..., None, :, :], weighting))
        of_y = responses.scores(V * signs, weighting)
        if responses.classes is not None:
            of_y = design.own(weighting.residuals(of_y[..., None, :, :]))
        places = np.concatenate([k * n + rows for k, rows in enumerate(some.tests)])
        flat = xp.reshape(
            xp.permute_dims(xp.concat([of_x, of_y], axis=-2), (1, 0, 2)), (2 * count, -1)
        )
        pieces.append(backend.take(flat, backend.indices(places), 1))
        if advance is not None:
            advance(len(trains))
    scores, times = xp.concat(pieces, axis=1), backend.from_host(splits.times_held_out()[None, :])
    of_x = ratio(
        xp, sum_by_label(backend, scores[:count, :], np.concatenate(splits.tests), n), times
    )
    scores = scores - xp.mean(scores, axis=1, keepdims=True)
    x, y = scores[:count, :], scores[count:, :]
    sizes = root(xp, backend.row_products(x, x)) * root(xp, backend.row_products(y, y))
    correlation = xp.where(sizes > 0, ratio(xp, backend.row_products(x, y), sizes), math.nan)
    return HeldOutScores(correlation[:, 0], of_x, backend.cast(times > 0))


def pairs_under(
    X: Table, responses: Responses, weighting: Weighting, count: int, noise: Array | float = 0.0
) -> Pairs:
    backend, members = weighting.backend, X.design.members

    def times_x(contrasts: Array) -> Array:
        by_keys = X.products(contrasts[..., None, :, :] * members, weighting)
        return by_keys[..., 0, :, :] if members.shape[0] == 1 else backend.xp.sum(by_keys, axis=-3)

    contrasts = stacked(backend.xp, responses.contrasts(weighting))
    return pairs_of_product(backend, contrasts, times_x, count, noise)


def correlations(Y: Table, scores: Array, weighting: Weighting) -> Array:
    """(..., G, k, m): of the (k, n) scores with Y's columns. It is 0 where either is constant."""
    return Y._replace(power=1.0).products(as_contrasts(scores, weighting), weighting)


def fisher_z(xp: Any, correlation: Array) -> Array:
    return xp.atanh(correlation * LARGEST_CORRELATION)


def bootstrapped(
    X: Table,
    responses: Responses,
    pairs: Pairs,
    held_out: HeldOutScores | None,
    draws: Iterable[HostArray],
    advance: Callable[[int], None] | None,
) -> tuple[Array, Array | None]:
    """The (k, p) ratios, and the (G, k, m) standard errors of the held-out correlations' z."""
    design, Y, (k, m) = X.design, responses.table._replace(power=1.0), pairs.y_weights.shape
    backend, xp, (n_keys, _, n) = design.backend, design.backend.xp, design.members.shape
    observed = pairs.x_weights * pairs.values
    of_x, of_y = _Spread(X, observed[None, ...], lambda a: xp.sum(a, axis=1, keepdims=True)), None
    if held_out is not None:
        z = fisher_z(xp, correlations(Y, held_out.of_x, design.weighting(held_out.is_tested)))
        of_y = _Spread(Y, z, lambda products: fisher_z(xp, products))
    q = 0 if design.confounds is None else design.confounds.shape[0]
    for counts in draws:
        most = min(RESAMPLES_AT_ONCE, backend.capacity(4 * n_keys * n * (k + q + 1)))
        for cut in spans(len(counts), most):
            weights = backend.from_host(counts[cut, None, :])
            contrasts = [
                responses.along(pairs.y_weights, design.weighting(weights[some, ...]))
                for some in spans(
                    weights.shape[0],
                    backend.capacity(4 * m * max(k, n * (responses.classes is not None))),
                )
            ]
            of_x.add(xp.concat(contrasts), design.weighting(weights))
            if held_out is not None and of_y is not None:
                weighting = design.weighting(weights * held_out.is_tested)
                of_y.add(as_contrasts(held_out.of_x, weighting), weighting)
            if advance is not None:
                advance(weights.shape[0])
    return ratio(xp, observed, of_x.deviation()[0, ...]), of_y and of_y.deviation()


class _Spread:
    """The spread over the resamples of a (G, k, columns) function of a table's products.

    It keeps only sums. The original counts as one more resample, as in the MATLAB toolbox.
    """

    def __init__(self, table: Table, original: Array, function: Callable[[Array], Array]) -> None:
        self.table, self.original, self.function = table, original, function
        self.count, self.sums, self.squares = 1, 0.0 * original, 0.0 * original

    def add(self, contrasts: Array, weighting: Weighting) -> None:
        backend, xp, (*leading, width) = (
            weighting.backend,
            weighting.backend.xp,
            self.original.shape,
        )
        size, n_keys, k, n = contrasts.shape

        def of_columns(index: Index) -> list[Array]:
            block = self.table.columns(cut := index[0] if index else slice(None))
            values = self.function(block.products(contrasts, weighting)) - self.original[..., cut]
            flat = xp.reshape(values, (size, -1))
            sums = backend.column_sums(flat), backend.column_squares(flat)
            return [xp.reshape(part, (math.prod(leading), -1)).mT for part in sums]

        q = 0 if weighting.basis is None else weighting.basis.shape[-2]
        cuts = chunks((width,), [0], backend.capacity(8 * size * n_keys * (k + q)))
        threads = useful_threads(backend, len(cuts), n)
        pieces = by_chunks(backend, of_columns, (width,), cuts, threads=threads)
        sums, squares = (xp.reshape(part.mT, self.original.shape) for part in pieces)
        self.count, self.sums, self.squares = (
            self.count + size,
            self.sums + sums,
            self.squares + squares,
        )

    def deviation(self) -> Array:
        xp = self.table.design.backend.xp
        return root(xp, (self.squares - self.sums * self.sums / self.count) / (self.count - 1))
