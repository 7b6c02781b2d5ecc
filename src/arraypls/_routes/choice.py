"""Choosing the plan: the fastest route that is likely to keep the accuracy promise.

1. `candidates` lists the routes that the solver and the shapes allow, each with its time.
2. If the fastest may lose digits and X can be inspected, `probe` tells whether it would.
3. A model that lost digits all the same is fitted again, on the fastest more accurate route.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import Any

from .._arrays.threads import blas_asleep
from .._core.plan import Accuracy, Plan
from .._core.settings import PROMISE
from .._core.standardise import SMALL_OFFSET
from . import costs
from .batch import Batch
from .costs import Sizes, Work
from .direct import LARGE
from .partition import disjoint_runs
from .probe import COLUMNS, Conditioning, probe

PROBE_CALLS = 200
"""What probing X or weighing other routes costs, in calls. Neither is done to gain less."""
SHORT_SUM = 2**12
"""A float32 sum over more rows than this has no digit to spare for updating E′F."""
# The largest `Conditioning` at which fits of spectra pass their verification.
SQUARED_LIMIT = 0.04
"""For cross-products, in units of √(promise / eps)."""
SINGLE_LIMIT = 14
"""For rows in float32."""
EVEN_LIMIT = 6e5
"""For an SVD or the three-term recurrence, which are always in float64."""
ROW_LENGTH = 20
"""XX′ has the rounding of whole rows. That of this many columns counts as one column's in X′X."""
LARGEST_GAIN = 4
"""No gain in speed makes cross-products worth a try beyond twice their limit."""

_seconds = attrgetter("seconds")


def choose(batch: Batch, failed: Plan | None = None) -> Plan | None:
    """The plan for a batch, or for those of its models that lost digits, if one could do better."""
    if batch.stored.is_compiling and batch.folds is None:
        return _for_any_size(batch)
    plans = candidates(batch)
    if failed is not None:
        # Under "auto", whatever spoilt one kind of cross-product would spoil the others.
        least = (
            failed.accuracy if failed.accepts_squares else max(failed.accuracy, Accuracy.SQUARES)
        )
        if least == Accuracy.ROWS:
            return plans[0]._replace(route="Refined", accuracy=Accuracy.REFINED)
        plans = [plan for plan in plans if plan.accuracy > least]
    best = min(plans, key=_seconds, default=None)
    if best is None or best.accuracy > Accuracy.SVD or not best.inspects or best.accepts_squares:
        return best
    safe = min((plan for plan in plans if plan.accuracy > Accuracy.SVD), key=_seconds)
    if safe.seconds - best.seconds < PROBE_CALLS * batch.stored.machine().call:
        return safe
    return min(likely(batch, plans), key=_seconds)


def _for_any_size(batch: Batch) -> Plan:
    """Comparing costs would tie a compiled graph to the number of rows."""
    sizes = Sizes.of(batch)
    if batch.plan.accepts_squares:
        return batch.plan._replace(route="Tall" if sizes.n >= sizes.p else "Wide")
    return batch.plan._replace(route="Shared" if sizes.resamples > 1 else "Direct")


def candidates(batch: Batch) -> list[Plan]:
    """Unless the solver is "gram", the first is the direct route at its most accurate."""
    options = _Options(batch)
    if batch.plan.accepts_squares:
        return list(options.on_cross_products())
    plans = list(options.on_rows())
    is_small = min(map(_seconds, plans)) < PROBE_CALLS * batch.stored.machine().call
    # Shrinking sparse weights magnifies rounding in a way that no route's estimate counts.
    if batch.settings.solver == "direct" or batch.settings.sparse or is_small:
        return plans
    return [*plans, *options.on_cross_products(), *options.on_factors()]


class _Options:
    """The plans for one batch, by the form that X takes."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.backend, self.sizes = batch, batch.stored, Sizes.of(batch)
        self.is_single = self.backend.itemsize == 4
        self.given = batch.plan._replace(largest_offset=SMALL_OFFSET * batch.plan.inspects)
        # Only folds that each leave out some rows, once, can subtract those from a shared whole.
        self.removes_rows = (
            batch.folds is not None and batch.folds.counts is None and self.sizes.folds > 1
        )

    def plan(
        self,
        route: str,
        accuracy: Accuracy,
        count: Callable[[Sizes, Plan], Work],
        itemsize: int,
        **fields: Any,
    ) -> Plan:
        plan = self.given._replace(route=route, accuracy=accuracy, **fields)
        work = count(self.sizes, plan)
        return plan._replace(
            seconds=work.seconds(self.backend.machine(), self.sizes.matrices, itemsize),
            shared_size=work.shared_size,
            model_size=work.model_size,
            result_size=work.result_size,
        )

    def on_rows(self) -> Iterator[Plan]:
        """A CPU multiplies float32 rows in float64, unless the fit can be verified."""
        routes = [("Direct", Accuracy.ROWS), ("Shared", Accuracy.SHARED_ROWS)]
        for route, accuracy in routes[: 1 + (self.sizes.resamples > 1)]:
            count = partial(costs.on_rows, shared=route == "Shared")
            in_float64 = self.is_single and self.backend.on_host
            itemsize = 8 if in_float64 else self.backend.itemsize
            yield self.plan(
                route,
                accuracy,
                count,
                itemsize,
                in_float64=in_float64,
                largest_fall=self._fall(itemsize),
            )
            if in_float64 and self.given.verifies and not self.batch.settings.sparse:
                yield self.plan(route, Accuracy.SQUARES, count, 4, largest_fall=self._fall(4))

    def _fall(self, itemsize: int) -> float:
        """Each factor of 10 costs a digit. One response gains only its loadings from an update."""
        (n, p, m), given = self.sizes[:3], self.given
        if not given.inspects or n * p * m <= LARGE or not (m > 1 or given.needs_loadings):
            return 0.0
        if self.batch.settings.sparse:
            return 0.0
        if itemsize == 4:
            return 10.0 if n <= SHORT_SUM and m > 1 else 0.0
        return 100.0 if self.batch.settings.solver == "auto" else 10.0

    def on_cross_products(self) -> Iterator[Plan]:
        sizes, given, backend = self.sizes, self.given, self.backend
        itemsize = backend.double().itemsize
        # Unverified, they are safe only in twice the data's digits, and column by column.
        is_safe = itemsize == 8 and (given.verifies or (self.is_single and sizes.n >= sizes.p))
        if not (given.accepts_squares or is_safe):
            return
        three_term = sizes.m == 1 and given.verifies and not given.accepts_squares
        plan = partial(self.plan, itemsize=itemsize, three_term=three_term)
        if sizes.n < sizes.p:
            routes = [("Wide", Accuracy.SQUARES), ("SharedWide", Accuracy.SHARED_SQUARES)]
            can_share = sizes.resamples > 1 and not self.batch.settings.scale_x
            for route, accuracy in routes[: 1 + can_share]:
                count = partial(costs.on_kernel, shared=route == "SharedWide")
                in_float64 = self.is_single and (backend.on_host or not given.accepts_squares)
                if in_float64 and given.inspects and not given.accepts_squares:
                    yield plan(route, accuracy, count)  # The first of two equal times is taken.
                yield plan(route, accuracy, count, in_float64=in_float64)
            return
        if given.accepts_squares:  # Nothing would catch the digits that a mean takes.
            plan = partial(plan, largest_offset=0.0)
        yield plan("Tall", Accuracy.SQUARES, costs.tall)
        if self.removes_rows:
            assert self.batch.folds is not None
            runs = len(disjoint_runs(self.batch.folds, sizes.n))
            # It holds a few p × p matrices for each fold of a run.
            if sizes.folds / runs * sizes.p**2 <= max(2 * sizes.n * sizes.p, backend.budget() / 16):
                yield plan("Partition", Accuracy.SQUARES, partial(costs.partition, runs=runs))
            dominant = (
                0 if given.verifies else sizes.held_out * (sizes.p + sizes.responses * sizes.m + 1)
            )
            if 2 * dominant <= sizes.n:
                yield plan(
                    "Downdate", Accuracy.SHARED_SQUARES, partial(costs.downdate, dominant=dominant)
                )

    def on_factors(self) -> Iterator[Plan]:
        sizes, backend = self.sizes, self.backend
        if not self.given.verifies or not backend.can_factor(*self.batch.arrays()):
            return
        # An SVD in float32 would blur the weak directions of spectra. QR keeps them.
        has_double, is_scaled = (
            backend.on_host or not self.is_single,
            self.batch.settings.scale_x > 0,
        )
        routes = {
            "Factored": has_double and sizes.responses > 1,
            "SharedSvd": has_double and self.removes_rows and not is_scaled,
            "SharedQr": self.removes_rows and sizes.n > sizes.p,
        }
        for route, applies in routes.items():
            shared, diagonal = route != "Factored", route != "SharedQr"
            # A device factors one matrix at a time, and makes the host wait for each.
            factorings = sizes.matrices * (sizes.weightings if shared else sizes.resamples)
            if applies and (backend.on_host or factorings == 1):
                yield self.plan(
                    route,
                    Accuracy.SVD if diagonal else Accuracy.QR,
                    partial(
                        costs.factored,
                        shared=shared,
                        diagonal=diagonal,
                        by_products=backend.is_numpy,
                    ),
                    8 if has_double else 4,
                    in_float64=has_double and self.is_single,
                    three_term=diagonal and sizes.m == 1,
                )


def likely(batch: Batch, plans: list[Plan]) -> Iterator[Plan]:
    """The plans that X's conditioning allows, each with only the short cuts that it allows."""
    # The probe's products would wake BLAS's threads, which then spin on the cores of ours.
    with blas_asleep(batch.stored) if batch.X.ndim > 2 else contextlib.nullcontext():
        conditioning = probe(batch)
    overall = conditioning.overall * math.sqrt(batch.width())
    is_even = max(overall, conditioning.unevenness) < EVEN_LIMIT
    plans = [plan for plan in plans if plan.accuracy != Accuracy.SVD or is_even]
    safe = [plan for plan in plans if plan.accuracy >= Accuracy.SVD]
    yield from safe
    for plan in plans:
        if plan.accuracy < Accuracy.SVD:
            # Cross-products that are g times as fast are worth a try at √g times their limit.
            gain = min(map(_seconds, safe), default=0) / plan.seconds
            squared, single = _headroom(plan, batch, conditioning)
            if squared * math.sqrt(min(max(gain, 1), LARGEST_GAIN)) >= 1 and single >= 1:
                # A mean that is left in X adds to its rounding: mean² / variance ≤ headroom² − 1.
                offset = min(squared, single) ** 2 - 1
                yield plan._replace(three_term=plan.three_term and is_even, largest_offset=offset)


def _headroom(plan: Plan, batch: Batch, conditioning: Conditioning) -> tuple[float, float]:
    """How many times worse X's conditioning could be, for cross-products and for float32 rows."""
    backend, on_kernel = batch.stored, plan.route in ("Wide", "SharedWide")
    limit = SQUARED_LIMIT * math.sqrt(PROMISE[backend.itemsize] / backend.double().eps)
    headroom = limit / conditioning.by_column
    if on_kernel:  # More columns than were probed lengthen the rows and the weak directions alike.
        headroom = limit / (
            conditioning.overall * math.sqrt(max(min(batch.width(), COLUMNS) / ROW_LENGTH, 1))
        )
    if (
        backend.itemsize == 4
        and not plan.in_float64
        and (on_kernel or plan.route in ("Direct", "Shared"))
    ):
        return headroom, SINGLE_LIMIT / conditioning.by_column
    return headroom, math.inf
