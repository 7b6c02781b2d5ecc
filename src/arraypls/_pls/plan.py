"""`Plan`: how a batch of fits is computed, and the few rules that choose it."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._array import Array, Backend
from .._validation.folds import Folds
from .._validation.inputs import Inputs
from .._validation.settings import Reads, Settings
from . import standardise
from .standardise import RowCount, Scaling, Spread

Route: TypeAlias = Literal["own rows", "shared rows", "own sums", "fold sums", "shared sums"]

SMALL = {True: 2**20, False: 2**26}
"""On a CPU and on a device, the models × n × p × A below which calls cost more than arithmetic."""
LARGE = 2**20
"""The elements of an X that is not copied, if that can be helped."""
PASSES = 15
"""A product of two matrices does this many times the arithmetic of one with a row, in its time."""
MOST_FOLDS = 100
"""With more, a few calls for each fold cost more than they save."""


class Plan(NamedTuple):
    stored: Backend
    """Of the data and the results."""
    backend: Backend
    """To compute in: the same, or that in float64."""
    settings: Settings
    reads: Reads
    route: Route = "own rows"
    rotates: bool = False
    """Whether X may first be decomposed, once for all the models that share it."""
    depth: int = 0
    """How many of its directions that must keep accurate, even if it takes an SVD."""
    rung: int = 1
    """On the ladder: 0 takes short cuts, 1 takes none, and 2 also computes each score twice."""
    needs_loadings: bool = True
    """Whether whole models are kept, and not only their coefficients or predictions."""

    @property
    def is_quick(self) -> bool:
        return self.rung == 0

    def __str__(self) -> str:
        care = ("quick", "careful", "scores twice")[self.rung]
        return f"{self.route}{', decomposed' * self.rotates}, {care}, {self.backend.dtype}"

    def standardised(
        self, matrix: Array, weights: Array | None, count: RowCount, scale: float
    ) -> tuple[Array, Scaling]:
        backend, center, stored = self.backend, self.settings.center, self.stored
        return standardise.standardised(
            backend, backend.cast(matrix), weights, count, center, scale, self.reads, stored
        )

    def described(self, spread: Spread, count: RowCount, scale: float) -> Scaling:
        center = self.settings.center
        return standardise.describe(
            self.backend, spread, count, center, scale, self.reads, self.stored
        )


class Sizes(NamedTuple):
    n: int
    p: int
    matrices: int
    """Different X's."""
    resamples: int
    """Weight vectors and folds for each X."""
    models: int
    """For each X."""

    @staticmethod
    def of(inputs: Inputs, width: int) -> Sizes:
        if not inputs.batch:
            return Sizes(inputs.n_rows(), width, 1, 1, 1)
        sizes = [math.prod([inputs.batch[a] for a in axes]) for axes in inputs.axes()]
        resamples = sizes[1] * sizes[2]
        return Sizes(inputs.n_rows(), width, sizes[0], resamples, resamples * sizes[3])


def choose(inputs: Inputs, settings: Settings, reads: Reads, sizes: Sizes) -> Plan:
    """The first rule that fits, for an n × p X that M models of A components share.

    | Case                                                        | X is taken as                |
    |-------------------------------------------------------------|------------------------------|
    | `"direct"`, sparse, small, or no way to catch lost digits   | Rows                         |
    | Tall, in a few folds of at least p rows                     | The others' sums, on a CPU   |
    | Folds or many Y's, and MA > 2p, or n / 2 if wide            | Shared sums, decomposed      |
    | n > 2p, and p < 30A, or p < 2A for each of several weights  | Its own sums                 |
    | p > 20n and n < 30A, or many weights and p > 2n             | Decomposed, on a CPU         |
    | Otherwise                                                   | Rows                         |

    `"gram"` takes dense sums if X is tall. Sums are in float64 where the device has it, so
    beside float32 rows on a device they need n > 4p. There, folds share them only if over 100.
    """
    stored, count, folds = inputs.backend, settings.n_components, inputs.folds
    n, p, matrices, resamples, models = sizes
    careful = _on_rows(inputs, settings, reads, sizes)
    is_gram = settings.solver == "gram"
    # Comparing sizes would tie a compiled graph to the number of rows.
    if stored.is_compiling and folds is None and not is_gram:
        return careful
    is_free, columns = reads == Reads.FREELY, p + inputs.Y.shape[-1]
    is_small = matrices * models * n * columns * count < SMALL[stored.on_host]
    # Shrinking sparse weights magnifies rounding in a way that the verdict does not count.
    rows = careful
    if is_free and not settings.sparse:
        rows = careful._replace(rung=0, backend=careful.backend if is_small else stored)
    if not is_gram and (is_small or settings.sparse or settings.solver == "direct"):
        return rows
    double = stored.double()
    if not (is_gram or double.itemsize > stored.itemsize or (reads and double.itemsize == 8)):
        return rows

    sums = careful._replace(backend=double, rung=0 if is_free and not is_gram else 1)
    may_factor = bool(reads) and not is_gram and stored.can_factor(*inputs.arrays())
    may_factor = may_factor and (is_free or matrices == 1)  # A device factors one at a time.
    is_shared = models * count > (2 * p if n >= p else n / 2)
    turned = sums._replace(rotates=may_factor, depth=3 * count * is_shared)
    removes_rows = folds is not None and folds.counts is None and len(folds.held_out) > 1
    if n >= p:
        if folds is not None and removes_rows:
            is_cheap = is_gram or p < 2 * count * (PASSES + models)
            if stored.on_host and is_cheap and _are_few_and_large(folds, p):
                return sums._replace(route="fold sums")
            # Removing rows takes launches in every step, which only many folds repay.
            is_shared = is_shared and (stored.on_host or len(folds.held_out) > MOST_FOLDS)
            # Without a verdict, each column's largest rows must stay out of the shared sums.
            columns = p + inputs.Y.shape[-1] * models // resamples + 1
            if (is_gram or is_shared) and (reads or 2 * folds.held_out.shape[1] * columns <= n):
                return turned._replace(route="shared sums")
        elif may_factor and is_shared and resamples == 1 and models > 2 * PASSES:
            return turned._replace(route="shared sums")
        passes = count * (PASSES if resamples == 1 else 1) * (models // resamples)
        is_half = n * careful.backend.itemsize > 2 * p * double.itemsize  # X′X, in bytes, of X.
        return sums._replace(route="own sums") if is_gram or (is_half and p < 2 * passes) else rows

    if not (is_free and may_factor) or (resamples > 1 and settings.scale_x):
        return rows
    if not (is_shared or (p > 20 * n and n < 2 * PASSES * count)):
        return rows
    if inputs.weights is None and (removes_rows or folds is None):
        return turned._replace(route="shared sums")
    return turned._replace(route="shared rows") if p > 2 * n and not settings.scale_x else rows


def step_down(inputs: Inputs, plan: Plan, sizes: Sizes) -> Plan | None:
    """For models that lost digits: the rows without short cuts, and then a copy for each model."""
    careful = _on_rows(inputs, plan.settings, plan.reads, sizes)
    careful = careful._replace(needs_loadings=plan.needs_loadings)
    if plan.rung == 2:
        return None
    if plan.is_quick or plan.route not in ("own rows", "shared rows"):
        return careful
    return careful._replace(route="own rows", rung=2)


def _on_rows(inputs: Inputs, settings: Settings, reads: Reads, sizes: Sizes) -> Plan:
    """A CPU multiplies float32 in float64."""
    stored = inputs.backend
    shares = sizes.resamples > 1 or (reads == Reads.FREELY and sizes.n * sizes.p > LARGE)
    backend = stored.double() if stored.on_host else stored
    return Plan(stored, backend, settings, reads, "shared rows" if shares else "own rows")


def _are_few_and_large(folds: Folds, width: int) -> bool:
    count, size = folds.held_out.shape
    if count > MOST_FOLDS or size < width:
        return False
    return bool(np.bincount(folds.held_out[folds.real]).max() == 1)
