"""`Plan`: how a batch of fits is computed, and the few rules that choose it."""

from __future__ import annotations

import enum
import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._array import Array, Backend
from .._validation.inputs import Inputs
from .._validation.settings import Reads, Settings
from . import standardise
from .standardise import RowCount, Scaling, Spread

Route: TypeAlias = Literal[
    "own rows", "shared rows", "sparse rows", "own gram", "fold gram", "shared gram"
]
"""How the loop gets X: as rows or as X′X, and for each model or for several at once."""

SMALL = {True: 2**20, False: 2**26}
"""On a CPU and on a device: below this product of models, n, p and A, calls cost more than sums."""
LARGE = 2**20
"""An X with more elements than this is not copied, if that can be helped."""
PRODUCT_SPEEDUP = 15
"""Matrix–matrix products run about this many times faster per operation than matrix–vector ones."""
MOST_FOLDS = 100
"""With more folds than this, a few calls for each fold cost more than they save."""


class Accuracy(enum.IntEnum):
    """How much a fit does against rounding. A model that loses digits is refitted with more."""

    QUICK = 0
    """It takes short cuts, whose errors are estimated afterwards."""
    CAREFUL = 1
    SCORES_TWICE = 2
    """It also computes each score a second time, from the rotation."""


class Plan(NamedTuple):
    stored: Backend
    """Of the data and the results."""
    backend: Backend
    """To compute in: the same, or that in float64."""
    settings: Settings
    reads: Reads
    route: Route = "own rows"
    may_decompose: bool = False
    """Whether X may first be decomposed, once for all the models that share it."""
    n_accurate: int = 0
    """The number of leading singular values that must stay accurate, even if that takes an SVD."""
    accuracy: Accuracy = Accuracy.CAREFUL
    needs_loadings: bool = True
    """Whether whole models are kept, and not only their coefficients or predictions."""

    @property
    def is_quick(self) -> bool:
        return self.accuracy == Accuracy.QUICK

    def __str__(self) -> str:
        care = ("quick", "careful", "scores twice")[self.accuracy]
        return f"{self.route}{', decomposed' * self.may_decompose}, {care}, {self.backend.dtype}"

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
    """The first rule that fits. docs/method.md has the rules as a table."""
    case = _Case(inputs, settings, reads, sizes)
    if inputs.is_sparse():
        return case.careful
    if case.needs_rows():
        return case.on_rows()
    if case.has_few_large_folds():
        return case.on_gram("fold gram")
    if case.shares_one_gram():
        return case.decomposed("shared gram")
    if case.repays_its_own_gram():
        return case.on_gram("own gram")
    if case.repays_decomposing_wide_rows():
        return case.decomposed("shared rows")
    return case.on_rows()


class _Case:
    """An n × p X that M models of A components share."""

    def __init__(self, inputs: Inputs, settings: Settings, reads: Reads, sizes: Sizes) -> None:
        self.inputs, self.settings, self.reads, self.sizes = inputs, settings, reads, sizes
        self.stored, self.A = inputs.backend, settings.n_components
        self.careful = _on_rows(inputs, settings, reads, sizes)
        self.wants_gram, self.reads_freely = settings.solver == "gram", reads == Reads.FREELY
        folds = inputs.folds
        only_removes = folds is not None and folds.counts is None and len(folds.held_out) > 1
        self.folds = folds if only_removes else None
        """Set if there are several folds, and each trains once on all that it does not hold out."""

    # The rules, in the order in which `choose` asks them

    def needs_rows(self) -> bool:
        """The solver "direct", sparse weights, a small job, or no way to catch lost digits."""
        if self.wants_gram:
            return False
        # Comparing sizes would tie a compiled graph to the number of samples.
        if self.stored.is_compiling and self.inputs.folds is None:
            return True
        if self._is_small() or self.settings.sparse or self.settings.solver == "direct":
            return True
        double = self.stored.double().itemsize
        return not (double > self.stored.itemsize or (self.reads and double == 8))

    def has_few_large_folds(self) -> bool:
        """On a CPU, a tall X in at most 100 folds of at least p samples, which do not overlap."""
        (n, p, _, _, M), folds = self.sizes, self.folds
        if folds is None or n < p or not self.stored.on_host:
            return False
        is_cheap = self.wants_gram or p < 2 * self.A * (PRODUCT_SPEEDUP + M)
        n_folds, fold_size = folds.held_out.shape
        if not is_cheap or n_folds > MOST_FOLDS or fold_size < p:
            return False
        return bool(np.bincount(folds.held_out[folds.real]).max() == 1)

    def shares_one_gram(self) -> bool:
        """Folds or many responses, with MA > 2p. Also a wide X without weights, if decomposed."""
        (n, p, _, resamples, M), inputs = self.sizes, self.inputs
        if n < p:
            has_plain_folds = self.folds is not None or inputs.folds is None
            return self._repays_decomposing() and inputs.weights is None and has_plain_folds
        if self.folds is None:
            has_many_responses = resamples == 1 and M > 2 * PRODUCT_SPEEDUP
            return self._may_factor() and self._has_many_models() and has_many_responses
        # Removing samples takes launches in every step, which on a device only many folds repay.
        n_folds, fold_size = self.folds.held_out.shape
        is_repaid = self._has_many_models() and (self.stored.on_host or n_folds > MOST_FOLDS)
        # If no refit is possible, each column's largest samples must stay out of the shared sums.
        n_columns = p + inputs.Y.shape[-1] * M // resamples + 1
        is_safe = bool(self.reads) or 2 * fold_size * n_columns <= n
        return (self.wants_gram or is_repaid) and is_safe

    def repays_its_own_gram(self) -> bool:
        """X′X has under half of X's bytes, and p < 30A, or p < 2A for each of several weights."""
        n, p, _, resamples, M = self.sizes
        passes = self.A * (PRODUCT_SPEEDUP if resamples == 1 else 1) * (M // resamples)
        is_smaller = n * self.careful.backend.itemsize > 2 * p * self.stored.double().itemsize
        return n >= p and (self.wants_gram or (is_smaller and p < 2 * passes))

    def repays_decomposing_wide_rows(self) -> bool:
        """An unscaled X with p > 2n, whose models differ by their weights."""
        n, p = self.sizes[:2]
        return p > 2 * n and not self.settings.scale_x and self._repays_decomposing()

    # What the rules have in common

    def _is_small(self) -> bool:
        n, p, matrices, _, M = self.sizes
        work = matrices * M * n * (p + self.inputs.Y.shape[-1]) * self.A
        return bool(work < SMALL[self.stored.on_host])

    def _has_many_models(self) -> bool:
        n, p, _, _, M = self.sizes
        return (2 * p if n >= p else n / 2) < M * self.A

    def _may_factor(self) -> bool:
        """A device factors the matrices of a stack one at a time, which would be slow."""
        if not self.reads or self.wants_gram or not self.stored.can_factor(*self.inputs.arrays()):
            return False
        return self.reads_freely or self.sizes.matrices == 1

    def _repays_decomposing(self) -> bool:
        """For a wide X on a CPU: MA > n / 2, or p > 20n and n < 30A."""
        n, p, _, resamples, _ = self.sizes
        has_several_scales = resamples > 1 and self.settings.scale_x > 0
        if has_several_scales or not (self.reads_freely and self._may_factor()):
            return False
        return self._has_many_models() or (p > 20 * n and n < 2 * PRODUCT_SPEEDUP * self.A)

    # The plans

    def on_rows(self) -> Plan:
        # Shrinking sparse weights magnifies rounding in a way that the verdict does not count.
        if not self.reads_freely or self.settings.sparse:
            return self.careful
        backend = self.careful.backend if self._is_small() else self.stored
        return self.careful._replace(accuracy=Accuracy.QUICK, backend=backend)

    def on_gram(self, route: Route) -> Plan:
        is_quick = self.reads_freely and not self.wants_gram
        accuracy = Accuracy.QUICK if is_quick else Accuracy.CAREFUL
        return self.careful._replace(route=route, backend=self.stored.double(), accuracy=accuracy)

    def decomposed(self, route: Route) -> Plan:
        n_accurate = 3 * self.A * self._has_many_models()
        return self.on_gram(route)._replace(may_decompose=self._may_factor(), n_accurate=n_accurate)


def more_accurate(inputs: Inputs, plan: Plan, sizes: Sizes) -> Plan | None:
    """For models that lost digits: the rows without short cuts, and then a copy for each model."""
    careful = _on_rows(inputs, plan.settings, plan.reads, sizes)
    careful = careful._replace(needs_loadings=plan.needs_loadings)
    if plan.accuracy == Accuracy.SCORES_TWICE:
        return None
    if inputs.is_sparse():
        return careful._replace(accuracy=Accuracy.SCORES_TWICE)
    if plan.is_quick or plan.route not in ("own rows", "shared rows"):
        return careful
    return careful._replace(route="own rows", accuracy=Accuracy.SCORES_TWICE)


def _on_rows(inputs: Inputs, settings: Settings, reads: Reads, sizes: Sizes) -> Plan:
    """A CPU multiplies float32 in float64."""
    stored = inputs.backend
    if inputs.is_sparse():
        return Plan(stored, stored.double(), settings, reads, "sparse rows")
    shares = sizes.resamples > 1 or (reads == Reads.FREELY and sizes.n * sizes.p > LARGE)
    backend = stored.double() if stored.on_host else stored
    return Plan(stored, backend, settings, reads, "shared rows" if shares else "own rows")
