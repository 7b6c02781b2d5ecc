"""Running a batch through the loop in chunks, and again for the models that lost digits."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import NamedTuple, TypeAlias

import numpy as np

from .._array import Array, HostArray, blas
from .._array.batches import Index, by_chunks, chunks, covering, replaced, spread
from .._array.threads import useful_threads
from .._validation.inputs import Inputs
from .._validation.settings import SAFE_SQUARES, Reads, Settings, reads_allowed
from .on_gram import FoldGram, OwnGram
from .on_rows import OwnRows, shared_rows
from .on_shared_gram import SharedGram
from .on_sparse_rows import SparseRows
from .plan import LARGE, Plan, Route, Sizes, choose, more_accurate
from .problem import SetUp
from .solve import Fits, solve

LOG = logging.getLogger("arraypls")
SET_UPS: dict[Route, tuple[Callable[[Inputs, Plan], SetUp], int]] = {
    "own rows": (OwnRows, 3),
    "shared rows": (shared_rows, 1),
    "sparse rows": (SparseRows, 1),
    "own gram": (OwnGram, 3),
    "fold gram": (FoldGram, 2),
    "shared gram": (SharedGram, 2),
}
"""For each route, its set-up, and what the models that share one must have in common: X (1), also
the weights (2), or also the folds (3)."""

Keep: TypeAlias = Callable[[Fits, Inputs], Sequence[Array]]
"""Picks from a chunk of fits the arrays to keep. Each starts with the batch axes."""


class Outcome(NamedTuple):
    arrays: list[Array]
    """What was kept."""
    n_effective: HostArray | None = None
    """The number of components of each model. None if values cannot be read."""
    in_range: bool = True
    """False if the data may not be finite, or its squares may not be."""


class Status(NamedTuple):
    """What became of each model. Where values can be read, these follow the arrays to keep."""

    n_effective: Array
    in_range: Array
    """Whether the data and its squares were finite, and not too small."""
    doubtful: Array
    """Whether the model may have lost digits."""

    @staticmethod
    def of(fits: Fits) -> Status:
        xp, x, y = fits.plan.backend.xp, fits.problem.x, fits.problem.y
        lowest, highest = SAFE_SQUARES[fits.plan.stored.itemsize]
        largest = xp.maximum(x.most, y.most)
        in_range = (xp.minimum(x.least, y.least) > lowest) & (largest < highest)
        # No other route would do better on data that is not finite.
        return Status(fits.n_effective, in_range, (largest < math.inf) & fits.verdict.doubtful)

    @staticmethod
    def split(arrays: list[Array]) -> tuple[list[Array], Status]:
        count = len(Status._fields)
        return arrays[:-count], Status(*arrays[-count:])

    def read(self, inputs: Inputs) -> Status:
        """As NumPy arrays of the batch's shape, for one wait on the device."""
        backend, xp = inputs.backend, inputs.backend.xp
        columns = [spread(xp, backend.cast(array), inputs.batch) for array in self]
        values = backend.to_host(xp.concat(columns, axis=-1))[..., 0, :]
        return Status(values[..., 0].copy(), values[..., 1] > 0, values[..., 2] > 0)


def run(
    inputs: Inputs,
    settings: Settings,
    keep: Keep,
    advance: Callable[[int], None] | None = None,
    *,
    needs_loadings: bool = True,
) -> Outcome:
    """Fit every model. `advance` is told of each number of models done."""
    if inputs.device is not None:
        return _run_on_device(inputs.aligned(), settings, keep, advance, needs_loadings)
    reads = reads_allowed(inputs.backend, settings.check)
    inputs = (
        inputs.aligned() if inputs.batch else inputs._replace(backend=inputs.backend.unbatched())
    )
    job = _Job(keep, inputs.most_columns(reads))
    plan = choose(inputs, settings, reads, Sizes.of(inputs, job.width))
    plan = plan if needs_loadings else plan._replace(needs_loadings=False)
    arrays = job.fitted(inputs, plan, advance)
    if reads == Reads.NEVER:
        return Outcome(arrays)
    if reads == Reads.ONCE:
        arrays, on_host = job.settled(inputs, plan, arrays)
        return Outcome(Status.split(arrays)[0], on_host.n_effective, bool(on_host.in_range.all()))
    arrays, status = Status.split(arrays)
    n_effective = inputs.backend.to_host(status.n_effective)[..., 0, 0]
    return Outcome(arrays, n_effective, inputs.backend.all(status.in_range))


def _run_on_device(
    inputs: Inputs,
    settings: Settings,
    keep: Keep,
    advance: Callable[[int], None] | None,
    needs_loadings: bool,
) -> Outcome:
    n_effective, in_range = np.zeros(inputs.batch), list[bool]()

    def of_part(part: Inputs, index: Index) -> list[Array]:
        outcome = run(part, settings, keep, advance, needs_loadings=needs_loadings)
        in_range.append(outcome.in_range)
        if settings.check:
            n_effective[index] = outcome.n_effective
        return outcome.arrays

    size = inputs.result_size(settings.n_components, whole_model=needs_loadings)
    arrays = inputs.computed_on_device(of_part, size)
    return Outcome(arrays, n_effective if settings.check else None, all(in_range))


class _Job(NamedTuple):
    """Fits a batch chunk by chunk, and fits its doubtful models again."""

    keep: Keep
    width: int
    """The columns of X, or the most that a mask keeps."""

    def fitted(
        self, inputs: Inputs, plan: Plan, advance: Callable[[int], None] | None = None
    ) -> list[Array]:
        backend, (set_up, depends) = plan.backend, SET_UPS[plan.route]
        if not backend.is_compiling:  # torch.compile cannot trace logging.
            LOG.debug("%s", plan)
        if not inputs.batch:
            inputs = inputs.gathered(plan.reads)
            return self._of_chunk(inputs, plan, set_up(inputs, plan), (), advance)

        # Models along the outer axes need their own set-ups. Those along the inner share one.
        axes, budget = inputs.axes(), backend.capacity()
        outer = [axis for kind in axes[:depends] for axis in kind]
        inner = [axis for kind in axes[depends:] for axis in kind]
        shared, each = self._elements(inputs, plan)
        set_ups = budget // (shared + each * math.prod([inputs.batch[axis] for axis in inner]))
        side = min(inputs.n_rows(), self.width)

        def of_part(index: Index) -> list[Array]:
            part = inputs.chunk(index).gathered(plan.reads)
            count = math.prod([part.batch[axis] for axis in outer])
            # A shared matrix is read once for each chunk, so chunks may as well be as large.
            room = max(budget - shared, shared // 2) // (each * count)
            cuts = chunks(part.batch, inner, room)
            threads = useful_threads(backend, len(cuts), side) if room else 1
            # BLAS's threads spin on after their work, and would take the cores from the chunks'.
            with blas.one_thread() if threads > 1 and shared < LARGE else nullcontext():
                posed = set_up(part, plan)

            def of_chunk(cut: Index) -> list[Array]:
                return self._of_chunk(part.chunk(cut), plan, posed, cut, advance)

            return by_chunks(backend, of_chunk, part.batch, cuts, threads=threads)

        # If one set-up fills the memory budget, the threads go to its chunks, and not to set-ups.
        pieces = chunks(inputs.batch, outer, set_ups)
        threads = useful_threads(backend, len(pieces), side) if set_ups or not inner else 1
        return by_chunks(backend, of_part, inputs.batch, pieces, threads=threads)

    def _elements(self, inputs: Inputs, plan: Plan) -> tuple[int, int]:
        """Roughly the memory of one set-up, and that of each model in the loop."""
        n, p, m, count = inputs.n_rows(), self.width, inputs.Y.shape[-1], plan.settings.n_components
        h = 0 if inputs.folds is None else inputs.folds.held_out.shape[1]
        width = min(n, p) if plan.may_decompose else p
        is_weighted = inputs.weights is not None or inputs.folds is not None
        # Besides W and R, a model holds a step's rows, and later its results in their place.
        each = 2 * count * width + max(2 * m * width + 6 * p, 3 * count * p * plan.needs_loadings)
        each += 3 * (count + 1) * h * m
        if plan.route == "sparse rows":
            return inputs.X.values().shape[0], each + (2 * count + 3 * m + 2) * n + 12 * p
        if plan.route in ("own rows", "shared rows"):
            # Every step reads each model's own X, so a CPU must keep them well within its cache.
            copies = 6 if plan.route == "own rows" and plan.backend.on_host else 1
            return copies * n * p, each + ((1 + is_weighted) * count + 3 * m + 2) * n
        per_fold, sizes = h * p + p * p * (plan.route == "fold gram"), Sizes.of(inputs, p)
        each += count * width + per_fold * sizes.resamples // sizes.models
        # Besides the shifted X, there may be a gathered and a weighted copy.
        copies = 3 if plan.route == "own gram" and (is_weighted or inputs.rows is not None) else 1
        return copies * n * p + p * width, each

    def _of_chunk(
        self,
        chunk: Inputs,
        plan: Plan,
        posed: SetUp,
        index: Index,
        advance: Callable[[int], None] | None,
    ) -> list[Array]:
        problem = posed.problem(chunk, index)
        fits = solve(plan, problem, chunk.keep_x)
        if chunk.counts is not None:
            fits = fits.first(plan.backend.from_host(chunk.counts[..., None, None]))
        status, better = None if plan.reads == Reads.NEVER else Status.of(fits), None
        # A CPU redoes each chunk at once, and so never holds two results for the whole batch.
        doubtful: Array = status and status.doubtful
        is_redone = plan.reads == Reads.FREELY and plan.backend.any(doubtful)
        if is_redone and plan.backend.all(doubtful):
            better = more_accurate(chunk, plan, Sizes.of(chunk, chunk.X.shape[-1]))
        if better is not None:
            del fits, problem
            arrays = self.fitted(chunk, better)
        else:
            arrays = [*self.keep(fits, chunk), *(status or ())]
            arrays = self.settled(chunk, plan, arrays)[0] if is_redone else arrays
        if advance is not None:
            advance(math.prod(chunk.batch))
        return arrays

    def settled(
        self, inputs: Inputs, plan: Plan, arrays: list[Array]
    ) -> tuple[list[Array], Status]:
        """The arrays with the doubtful models refitted more accurately, and their status, read."""
        status = Status.split(arrays)[1].read(inputs)
        if not (doubtful := status.doubtful).any():
            return arrays, status
        grid = covering(doubtful)
        part = inputs.subset(grid)
        if (better := more_accurate(part, plan, Sizes.of(part, self.width))) is None:
            return arrays, status
        redone, new_status = self.settled(part, better, self.fitted(part, better))
        if doubtful.all():
            return redone, status._replace(n_effective=new_status.n_effective)
        status.n_effective[doubtful] = new_status.n_effective[doubtful[np.ix_(*grid)]]
        pairs = zip(arrays, redone, strict=True)
        return [replaced(inputs.backend, *pair, doubtful, grid) for pair in pairs], status
