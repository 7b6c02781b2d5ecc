"""What each route asks of a machine: counts of flops, bytes and calls, and the memory it holds.

`Machine` turns the counts into time. They are rough, since they only have to order the routes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .._backends.machines import Machine
from .._backends.numpy_linalg import TALL
from .._core.plan import Plan
from .batch import Batch, Varying


class Sizes(NamedTuple):
    """Of a batch."""

    n: int
    p: int
    m: int
    A: int
    matrices: int
    """Distinct X."""
    weightings: int
    """Weight vectors for each X."""
    folds: int
    """Resamples of each weighting."""
    responses: int
    """Matrices Y for each of those."""
    held_out: int
    """Rows that each fold holds out."""

    @staticmethod
    def of(batch: Batch) -> Sizes:
        extent = dict.fromkeys(Varying, 1)
        for size, kind in zip(batch.shape(), batch.varying(), strict=True):
            extent[kind] *= size
        n, m, A = batch.X.shape[-2], batch.Y.shape[-1], batch.settings.n_components
        held_out = 0 if batch.folds is None else batch.folds.held_out.shape[1]
        matrices, weightings, folds, responses = extent.values()
        return Sizes(n, batch.width(), m, A, matrices, weightings, folds, responses, held_out)

    @property
    def resamples(self) -> int:
        return self.weightings * self.folds

    @property
    def models(self) -> int:
        """For each X."""
        return self.resamples * self.responses


@dataclass
class Work:
    """For one X. The last three are as in `Plan`."""

    flops: float = 0
    factoring_flops: float = 0
    elements: float = 0
    """Read or written."""
    products: float = 0
    calls: float = 0
    """For the whole batch, beyond those that every route makes."""
    shared_size: int = 0
    model_size: int = 1
    result_size: int = 0

    def multiply(self, times: float, elements: float, vectors: float) -> None:
        """A matrix by some vectors. For more than one, BLAS first copies it into blocks."""
        self.flops += times * 2 * elements * vectors
        self.elements += times * elements * (1 if vectors == 1 else 4)
        self.products += times

    def cross_products(self, times: float, long: int, short: int) -> None:
        self.multiply(times, long * short, short / 2)

    def compute(self, operations: float, elements: float) -> None:
        """Element by element: two arrays are read, and a new one is made. That runs on one core,
        and takes about as long as BLAS takes to read eight."""
        self.elements += operations * 8 * elements

    def seconds(self, machine: Machine, matrices: int, itemsize: int) -> float:
        flop = machine.flop if itemsize == 8 else machine.single_flop
        each = self.flops * flop + self.factoring_flops * machine.factoring_flop
        each += self.elements * itemsize * machine.byte + self.products * machine.matrix
        return matrices * each + self.calls * machine.call


def on_rows(sizes: Sizes, plan: Plan, *, shared: bool) -> Work:
    n, p, m, A = sizes[:4]
    set_ups, together = (1, sizes.models) if shared else (sizes.resamples, sizes.responses)
    work = _loop(sizes, n, p, passes=2)
    work.compute(set_ups * 2, n * p)
    with_y = _passes(work, sizes, plan, set_ups, n * p, together)
    if sizes.resamples > 1:  # Each model centres and weights its own scores and residuals.
        work.compute(sizes.models * (m * (with_y + 2) + 4 * A), n)
    if shared and sizes.resamples > 1:  # And scales its own weight vectors and covariances.
        work.compute(sizes.models * (2 * m * with_y + 2 * A), p)
    work.shared_size = n * p
    work.model_size = (A + 3 * m + 4) * n + ((4 if plan.needs_loadings else 1) * A + 2 * m + 8) * p
    if shared and not plan.verifies:  # Each centres X, since its sums of squares may not cancel.
        work.model_size += 2 * n * p
    return work


def on_kernel(sizes: Sizes, plan: Plan, *, shared: bool) -> Work:
    """XX′."""
    n, p, m, A = sizes[:4]
    set_ups, together = (1, sizes.models) if shared else (sizes.resamples, sizes.responses)
    work = _loop(sizes, n, 2 * n, passes=0 if plan.three_term else 1)
    work.compute(set_ups * 2, n * p)
    work.cross_products(set_ups, p, n)
    work.multiply(set_ups * A, n * n, together * m)
    work.multiply(set_ups, n * p, together * (3 * A if plan.needs_loadings else m))
    work.calls += 50 + 10 * A
    work.shared_size, work.model_size = n * (p + n), (3 * A + 3 * m + 6) * n + (m + 5) * p
    work.result_size = 0 if sizes.held_out else 3 * A * p
    return work


def _on_gram(sizes: Sizes, plan: Plan, set_ups: int) -> Work:
    """What the routes on X′X have in common."""
    n, p, m, A = sizes[:4]
    work, columns = _loop(sizes, 0, p, passes=0 if plan.three_term else 1), sizes.responses * m
    work.compute(set_ups, n * (p / 2 + 3 * columns) + 3 * p * p)
    work.cross_products(set_ups, n, p)
    work.multiply(set_ups, n * p, columns + 1)
    work.multiply(sizes.resamples, sizes.held_out * p, sizes.responses * A)
    work.calls += 50
    work.shared_size = 2 * p * p + columns * (n + p)
    work.model_size = ((2 if sizes.held_out else 5) * A + 4 * m + 8) * p + _held_out_size(sizes)
    return work


def tall(sizes: Sizes, plan: Plan) -> Work:
    n, p, _, A = sizes[:4]
    work = _on_gram(sizes, plan, sizes.resamples)
    work.multiply(sizes.resamples * A, p * p, sizes.responses)
    if sizes.resamples > 1:  # Each shifts and weights its rows.
        work.compute(sizes.resamples * 2, n * p)
    work.shared_size += n * p * min(sizes.resamples, 2)
    return work


def partition(sizes: Sizes, plan: Plan, runs: int) -> Work:
    n, p, m, A = sizes[:4]
    work, sums = _on_gram(sizes, plan, sizes.weightings * runs), p * (p + sizes.responses * m)
    work.compute(sizes.weightings * runs * 2, n * p)
    work.compute(sizes.resamples * 10, sums)
    work.multiply(sizes.resamples * A, p * p, sizes.responses)
    work.calls += sizes.folds * 200
    work.shared_size += sizes.folds // runs * sums
    work.model_size += p * p // sizes.responses
    return work


def downdate(sizes: Sizes, plan: Plan, dominant: int) -> Work:
    n, p, _, A = sizes[:4]
    work, h = _on_gram(sizes, plan, sizes.weightings), sizes.held_out
    work.multiply(sizes.weightings * A, p * (p + 2 * dominant), sizes.folds * sizes.responses)
    work.compute(sizes.resamples * 6, h * p)
    work.multiply(sizes.resamples * 2 * A, h * p, sizes.responses)
    work.calls += 100 + 5 * A
    work.shared_size += min(n, 8 * p) * p
    work.model_size += 3 * h * (p + dominant) // sizes.responses
    return work


def factored(sizes: Sizes, plan: Plan, *, shared: bool, diagonal: bool, by_products: bool) -> Work:
    """On an SVD, which is `diagonal`, or on a QR decomposition."""
    n, p, m, A = sizes[:4]
    h, rank = sizes.held_out * shared, min(n, p)
    set_ups = sizes.weightings if shared else sizes.resamples
    work = _loop(sizes, rank + h, rank, passes=0 if plan.three_term else 2)
    work.compute(set_ups * 2, n * (p + sizes.responses * m))
    if by_products and n >= TALL * p:  # Two cross-products, two or three products, and an eigh.
        work.multiply(set_ups * (3 + diagonal), n * p, p)
        work.factoring_flops += set_ups * (4 + 12 * diagonal) * p**3
    else:  # Golub and Van Loan's counts.
        work.factoring_flops += set_ups * (4 * n * p * rank + 8 * diagonal * rank**3)
    work.multiply(set_ups, n * rank, sizes.responses * m)
    work.multiply(sizes.resamples, (sizes.held_out or 3 * p) * rank, sizes.responses * A)
    work.calls += 200 + 15 * A * shared
    if not diagonal:
        _passes(work, sizes, plan, set_ups, p * p, sizes.folds * sizes.responses)
    work.shared_size, work.result_size = 3 * n * p, 0 if sizes.held_out else 3 * A * p
    work.model_size = ((1 if plan.three_term else 2) * A + 3 * m + 8) * rank + _held_out_size(sizes)
    if shared:  # Each fold removes its rows, and each score is joined, weighted and split.
        _passes(work, sizes, plan, sizes.resamples, h * rank, sizes.responses)
        work.compute(sizes.resamples * 6, h * p)
        work.compute(sizes.models * A * 4, rank + h)
        work.model_size += (4 * h + 8) * p // sizes.responses
    else:
        work.model_size += 2 * m * n
    return work


def _loop(sizes: Sizes, score: int, weight: int, passes: int) -> Work:
    """The step without its products with X, for scores and weight vectors of these lengths.

    `passes` is how often a score is orthogonalised against all earlier ones.
    """
    work, m, A, steps = Work(), sizes.m, sizes.A, sizes.models * sizes.A
    work.multiply(steps * 2 * passes, A / 2 * score, 1)
    work.multiply(steps * 2, A / 2 * weight, m)
    if m > 1:
        work.cross_products(steps * 2, weight, min(m, weight))
    work.compute(steps * (2 + m), score + weight)
    return work


def _passes(
    work: Work, sizes: Sizes, plan: Plan, times: int, elements: int, together: int
) -> float:
    """The step's products with a matrix of rows. Gives how often that multiplies all of F."""
    m, A = sizes.m, sizes.A
    with_y = 1 if m == 1 else 1 + A / 4 if plan.largest_fall else A
    work.multiply(times * 2 * A, elements, together)
    work.multiply(times * with_y, elements, together * m)
    return with_y


def _held_out_size(sizes: Sizes) -> int:
    return sizes.held_out * (sizes.A + 1) * (1 + 2 * sizes.m)
