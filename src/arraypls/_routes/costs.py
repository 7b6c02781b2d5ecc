"""What each route would cost, in time and memory, for a batch of given sizes.

Times are in that of one flop of a large matrix product. Only their ratios matter.
"""

from __future__ import annotations

from typing import NamedTuple

from .._backends.numpy_linalg import TALL
from .batch import Batch, Varying
from .direct import DEAR, LARGE, SHORT_SUM

READ, STREAM = 9, 20
"""Per element of a matrix that multiplies one vector, from the cache and from memory."""
CACHED = 2**21
"""The elements of a matrix that stays in the cache."""
PACK = 30
"""Per element of a matrix that multiplies several vectors, before any arithmetic."""
WRITE = 70
"""Per element of a new array."""
SMALL_PRODUCT = 15_000
"""The fixed cost of each model's share in a stack of products."""
PER_ROW = 24
"""In elements, what starting on a row costs. It dominates for a few columns."""
CALLS = 6_000_000
"""The fixed cost of the extra steps on any route but the direct one."""
SINGLE_SPEED = 0.55
"""The time of a route in float32, as a share of that in float64, on a CPU."""


class Sizes(NamedTuple):
    """The work for one matrix X."""

    n: int
    p: int
    m: int
    A: int
    weightings: int
    """Weight vectors that share X."""
    folds: int
    """Resamples of each weighting."""
    responses: int
    """Matrices Y for each of those."""
    matrices: int
    """How many such X there are."""
    held_out: int
    """Rows that each fold holds out."""
    is_refit: bool

    @staticmethod
    def of(batch: Batch) -> Sizes:
        extent = dict.fromkeys(Varying, 1)
        for size, kind in zip(batch.shape(), batch.varying(), strict=True):
            extent[kind] *= size
        return Sizes(
            n=batch.X.shape[-2],
            p=batch.width(),
            m=batch.Y.shape[-1],
            A=batch.settings.n_components,
            weightings=extent[Varying.WEIGHTS],
            folds=extent[Varying.FOLDS],
            responses=extent[Varying.Y],
            matrices=extent[Varying.X],
            held_out=0 if batch.folds is None else batch.folds.held_out.shape[1],
            is_refit=batch.settings.is_refit,
        )

    @property
    def resamples(self) -> int:
        return self.weightings * self.folds

    @property
    def models(self) -> int:
        return self.resamples * self.responses


class Cost(NamedTuple):
    time: float
    shared_size: int
    """Elements held by one set-up."""
    model_size: int
    """Elements held by each model while it is in the loop."""
    result_size: int = 0
    """Elements that each model gives, if they are far more than the loop holds."""


def _product(elements: int, vectors: int) -> float:
    if vectors == 1:
        return elements * (READ if elements <= CACHED else STREAM) + SMALL_PRODUCT
    return elements * (PACK + 2.3 * vectors) + SMALL_PRODUCT


def _gram(long: int, short: int) -> float:
    return long * short * (PACK + 1.3 * short)


def _preparation(n: int, p: int) -> float:
    """Means and sums of squares. Only a large X is spared a centred copy as well."""
    return WRITE * n * p * (1 if n * p > LARGE else 2)


def _loop(sizes: Sizes, score: int, weight: int, sweeps: int) -> float:
    """All models' orthogonalisation and updates, for the given lengths of their vectors."""
    A, m = sizes.A, sizes.m
    orthogonalise = 1.5 * READ * A * (sweeps * score + weight) + SMALL_PRODUCT * 2 * sweeps
    mix = 0 if m == 1 else weight * m * (min(m, weight, score) + 2 * A)
    return sizes.models * A * (orthogonalise + mix + WRITE * (2 + m) * (score + weight))


def _with_y(sizes: Sizes, *, is_updated: bool) -> float:
    """How often a matrix of rows multiplies all the responses, to form E′F."""
    if sizes.m == 1:
        return 1
    return 1 + sizes.A / 4 if is_updated else sizes.A


def _passes(sizes: Sizes, elements: int, together: int, with_y: float) -> float:
    """The loop's products with a matrix of rows."""
    A, m = sizes.A, sizes.m
    return 2 * A * _product(elements, together) + with_y * _product(elements, together * m)


def _held_out_size(sizes: Sizes) -> int:
    return sizes.held_out * (sizes.A + 1) * (1 + 2 * sizes.m)


def direct(sizes: Sizes, *, shared: bool, check: bool, single: bool) -> Cost:
    n, p, m, A = sizes[:4]
    set_ups, together = (1, sizes.models) if shared else (sizes.resamples, sizes.responses)
    time = set_ups * _preparation(n, p + PER_ROW) + _loop(sizes, n, p, 2)
    with_y = _with_y(sizes, is_updated=n * p > DEAR and not (single and n > SHORT_SUM))
    if sizes.resamples > 1:  # Each model centres and weights its own rows of scores.
        time += sizes.models * WRITE * n * (m * (with_y + 2) + 4 * A)
    share = SINGLE_SPEED if single else 1  # A matrix in float32 also fits the cache for longer.
    time = time * share + set_ups * _passes(sizes, int(n * (p + PER_ROW) * share), together, with_y)
    size = (A + 3 * m + 4) * n + ((A if sizes.is_refit else 4 * A) + 2 * m + 8) * p
    return Cost(time, n * p, size + (2 * n * p if shared and not check else 0))


def wide(sizes: Sizes, *, shared: bool) -> Cost:
    n, p, m, A = sizes[:4]
    set_ups, together = (1, sizes.models) if shared else (sizes.resamples, sizes.responses)
    results = together * (m if sizes.held_out else 2 * A)
    set_up = _preparation(n, p) + _gram(p, n) + A * _product(n * n, together * m)
    time = set_ups * (set_up + _product(n * p, results)) + _loop(sizes, n, 2 * n, m > 1)
    size = (3 * A + 3 * m + 6) * n + (m + 5) * p
    return Cost(
        time + CALLS / sizes.matrices, n * (p + n), size, 0 if sizes.held_out else 3 * A * p
    )


def _on_gram(sizes: Sizes, set_ups: int, products: float, shared: int, own: int) -> Cost:
    """What the routes on X′X have in common. `own` is the memory of each model's matrices."""
    n, p, m, A = sizes[:4]
    with_y = sizes.responses * m
    set_up = WRITE * n * (p / 2 + 3 * with_y) + _gram(n, p) + _product(n * p, with_y + 1)
    time = set_ups * (set_up + 3 * WRITE * p * p) + products + _loop(sizes, 0, p, m > 1)
    time += sizes.resamples * _product(sizes.held_out * p, sizes.responses * A)
    size = ((2 if sizes.held_out else 5) * A + 4 * m + 8) * p + _held_out_size(sizes)
    shared += 2 * p * p + with_y * (n + p)
    return Cost(time + CALLS / sizes.matrices, shared, size + own // sizes.responses)


def tall(sizes: Sizes) -> Cost:
    n, p, _, A = sizes[:4]
    products = sizes.resamples * A * _product(p * p, sizes.responses)
    if sizes.resamples > 1:  # Each holds a shifted and a weighted block of rows.
        products += sizes.resamples * 2 * WRITE * n * p
    return _on_gram(sizes, sizes.resamples, products, n * p * min(sizes.resamples, 2), 0)


def partition(sizes: Sizes, runs: int) -> Cost:
    n, p, m, A = sizes[:4]
    sums = p * (p + sizes.responses * m)
    per_fold = A * _product(p * p, sizes.responses) + 10 * WRITE * sums + 4 * CALLS
    products = sizes.resamples * per_fold + sizes.weightings * runs * 2 * WRITE * n * p
    own = p * p
    return _on_gram(sizes, sizes.weightings * runs, products, sizes.folds // runs * sums, own)


def downdate(sizes: Sizes, suspects: int) -> Cost:
    n, p, _, A = sizes[:4]
    h, together = sizes.held_out, sizes.folds * sizes.responses
    products = sizes.weightings * A * _product(p * (p + 2 * suspects), together)
    products += sizes.resamples * (
        2 * A * _product(h * p, sizes.responses) + 6 * WRITE * h * (p + PER_ROW)
    )
    return _on_gram(sizes, sizes.weightings, products, min(n, 8 * p) * p, 3 * h * (p + suspects))


def _factoring(n: int, p: int, *, diagonal: bool, by_products: bool) -> float:
    rank = min(n, p)
    if by_products and n >= TALL * p:
        return n * p * (10 * p + 800) + 60 * p**3 if diagonal else n * p * (7 * p + 600) + 20 * p**3
    return n * p * (20 * rank + 4000) + 12 * rank**3 if diagonal else n * p * (10 * rank + 3000)


def factored(sizes: Sizes, *, shared: bool, diagonal: bool, by_products: bool) -> Cost:
    n, p, m, A = sizes[:4]
    h, rank, with_y = sizes.held_out, min(n, p), _with_y(sizes, is_updated=False)
    set_ups = sizes.weightings if shared else sizes.resamples
    set_up = _factoring(n, p, diagonal=diagonal, by_products=by_products)
    set_up += _preparation(n, p + sizes.responses * m) + _product(n * rank, sizes.responses * m)
    time = set_ups * (set_up + 4 * CALLS / sizes.matrices)
    time += _loop(sizes, rank + h * shared, rank, 0 if diagonal and m == 1 else 2)
    time += sizes.resamples * _product((h or 3 * p) * rank, sizes.responses * A)
    if not diagonal:
        time += set_ups * _passes(sizes, p * p, sizes.folds * sizes.responses, with_y)
    own = 0
    if shared:
        per_fold = _passes(sizes, h * rank, sizes.responses, with_y) + 6 * WRITE * h * p
        time += sizes.resamples * per_fold
        # Each score is joined, weighted and split.
        time += sizes.models * A * 4 * WRITE * (rank + h)
        own = (4 * h + 8) * p // sizes.responses
    size = ((2 if m > 1 or not diagonal else 1) * A + 3 * m + 8) * rank + _held_out_size(sizes)
    return Cost(time, 3 * n * p, size + own + (not shared) * 2 * m * n, 0 if h else 3 * A * p)
