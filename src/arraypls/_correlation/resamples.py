"""The bootstrap and the cross-validation. A resample or a fold is a count for each sample."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from .._array import Array, HostArray
from .._array.arithmetic import ratio, root
from .._array.batches import Index, by_chunks, chunks, spans
from .._array.threads import useful_threads
from .._model_selection.splits import Splits
from .pairs import Pairs, singular_pairs
from .tables import Responses, Table, correlations

RESAMPLES_AT_ONCE = 128
"""With these, a block of variables makes a product that is large, and still fits the cache."""


def bootstrapped(
    X: Table,
    responses: Responses,
    pairs: Pairs,
    scores: Array,
    draws: Iterable[HostArray],
    advance: Callable[[int], None] | None,
) -> tuple[Array, Array]:
    """The (k, p) ratios, and each resample's (m, k) correlations of Y with the (k, n) scores."""
    backend, xp, observed = X.backend, X.backend.xp, pairs.x_weights * pairs.values
    sums, squares, count, by_resample = 0.0, 0.0, 1, []
    for counts in draws:
        each = math.prod(responses.table.rows.shape)
        for cut in spans(len(counts), min(RESAMPLES_AT_ONCE, backend.capacity(4 * each))):
            weights = backend.from_host(counts[cut, None, :])
            contrasts = pairs.y_weights @ responses.contrasts(weights)
            more, more_squares = _deviations(X, weights, contrasts, observed)
            sums, squares, count = sums + more, squares + more_squares, count + weights.shape[0]
            by_resample.append(correlations(responses.table, scores, weights))
            if advance is not None:
                advance(weights.shape[0])
    # The original counts as one more resample, as in the MATLAB toolbox.
    deviation = root(xp, (squares - sums * sums / count) / (count - 1))
    return ratio(xp, observed, deviation), xp.concat(by_resample, axis=0)


def _deviations(X: Table, weights: Array, contrasts: Array, observed: Array) -> list[Array]:
    """(k, p): the sums over resamples of V′R* less the original, and of its squares."""
    backend, xp, (size, k), width = X.backend, X.backend.xp, contrasts.shape[:2], X.rows.shape[1]

    def of_columns(index: Index) -> list[Array]:
        block = X.columns(cut := index[0] if index else slice(None))
        products = backend.times(contrasts, block.rows) * block.standardising(weights).factor
        flat = xp.reshape(products - observed[:, cut], (size, -1))
        sums = backend.column_sums(flat), backend.column_squares(flat)
        return [xp.reshape(part, (k, -1)).mT for part in sums]

    cuts = chunks((width,), [0], backend.capacity(8 * size * k))
    threads = useful_threads(backend, len(cuts), contrasts.shape[-1])
    return [part.mT for part in by_chunks(backend, of_columns, (width,), cuts, threads=threads)]


def held_out_correlation(
    X: Table,
    responses: Responses,
    pairs: Pairs,
    splits: Splits,
    advance: Callable[[int], None] | None,
) -> Array:
    """(k,): of the two scores, over the held-out samples of all folds. NaN if no fold has the
    pair."""
    backend, xp, (count, m), n_rows = X.backend, X.backend.xp, pairs.y_weights.shape, splits.n_rows
    each, pieces = 4 * m * sum(X.rows.shape), []
    for cut in spans(len(splits.tests), backend.capacity(each)):
        some = splits.some(range(cut.start, cut.stop))
        trains = [some.training_rows(number) for number in range(len(some.tests))]
        weights = backend.from_host(np.array([[np.bincount(t, minlength=n_rows)] for t in trains]))
        _, offset, factor = X.standardising(weights)
        R = backend.times(responses.contrasts(weights), X.rows) * factor
        V, _, U = singular_pairs(backend, R, count)
        # A pair's sign is arbitrary, so each fold's is turned to agree with that of all samples.
        signs = 1 - 2 * backend.cast(backend.row_products(V, pairs.y_weights) < 0)
        x_scores = backend.inner(U * factor, X.rows) - backend.inner(U * factor, offset)
        both = xp.concat([x_scores, V @ responses.standardised(weights)], axis=-2)
        both = both * xp.concat([signs, signs], axis=-2)
        places = np.concatenate([k * n_rows + rows for k, rows in enumerate(some.tests)])
        flat = xp.reshape(xp.permute_dims(both, (1, 0, 2)), (2 * count, -1))
        pieces.append(backend.take(flat, backend.indices(places), 1))
        if advance is not None:
            advance(len(trains))
    scores = xp.concat(pieces, axis=1)
    scores = scores - xp.mean(scores, axis=1, keepdims=True)
    x, y = scores[:count, :], scores[count:, :]
    sizes = root(xp, backend.row_products(x, x)) * root(xp, backend.row_products(y, y))
    return xp.where(sizes > 0, ratio(xp, backend.row_products(x, y), sizes), math.nan)[:, 0]
