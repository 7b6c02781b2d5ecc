"""Choosing a route: the cheapest that is likely to keep the promise."""

from __future__ import annotations

import contextlib
import enum
import math
from typing import NamedTuple

from .._arrays.threads import blas_asleep
from .._core.settings import PROMISE
from .._core.standardise import SMALL_OFFSET
from . import costs
from .batch import Batch, Route
from .costs import Cost, Sizes
from .direct import DirectRoute, SharedRoute
from .downdate import DowndateRoute
from .factored import FactoredRoute, SharedQrRoute, SharedSvdRoute
from .partition import PartitionRoute, disjoint_runs
from .probe import COLUMNS, Conditioning, probe
from .refined import RefinedRoute
from .tall import TallRoute
from .wide import SharedWideRoute, WideRoute

GAIN = 1.1
"""Cross-products cost digits, so they must be at least this much faster."""
DOUBLE_ON_DEVICE = 8
"""The time in float64 over that in float32 on an accelerator: 32 for arithmetic, 2 for memory."""
PROBE_TIME = 3 * costs.CALLS
"""A quick route must gain at least this, which is what probing X takes."""
LONG_BATCH = 100 * costs.CALLS
"""From this time on, a batch may have several chunks to share among threads."""
# The largest `Conditioning` at which fits pass their own check, found by measuring.
SQUARED_LIMIT = 0.04
"""In units of the root of promise / eps."""
SINGLE_LIMIT = 14
"""For rows in float32."""
EVEN_LIMIT = 6e5
"""For an SVD or brief sweeps, which are always in float64."""
ROW_LENGTH = 20
"""XX′ has the rounding of whole rows. That of this many columns counts as one column's in X′X."""
BOLDEST = 4
"""Cross-products that are this much faster are worth a try at twice their limit."""


class Care(enum.IntEnum):
    """A model that lost digits is fitted again on a route that takes more care."""

    QUICK = enum.auto()
    """Cross-products, or float32 where float64 is cheap."""
    SVD = enum.auto()
    """It blurs small columns. Up to here, X is probed first."""
    FACTORED = enum.auto()
    SHARED = enum.auto()
    """Each model's sums of squares are still differences."""
    OWN = enum.auto()
    REFINED = enum.auto()


class Plan(NamedTuple):
    route: type[Route]
    cost: Cost
    care: Care
    is_wide: bool = False
    """Whether rows of float32 are to be multiplied in float64."""
    is_brief: bool = False
    largest_offset: float = SMALL_OFFSET


def is_final(plan: Plan, batch: Batch) -> bool:
    """Whether no route takes more care."""
    return plan.care >= (Care.OWN if batch.settings.solver == "gram" else Care.REFINED)


def choose(batch: Batch, after: Plan | None = None) -> Plan:
    """The plan for a batch, or for those of its models that lost digits on an earlier one."""
    backend, settings, sizes = batch.stored, batch.settings, Sizes.of(batch)
    if backend.is_compiling and batch.folds is None:
        return _for_any_size(batch, sizes)
    if after is not None and after.care == Care.OWN:
        cost = costs.direct(sizes, shared=False, check=True, single=False)
        return Plan(RefinedRoute, cost, Care.REFINED, is_wide=backend.on_host)
    plans = _direct(batch, sizes)
    if settings.solver == "gram":
        plans = _on_cross_products(batch, sizes, is_wide=backend.on_host)
    elif settings.solver == "auto" and min(map(_time, plans)) * sizes.matrices > PROBE_TIME:
        plans += _shortcuts(batch, sizes)
    if after is not None:
        plans = [plan for plan in plans if plan.care > after.care]
    best = min(plans, key=_time)
    may_probe = settings.check and backend.on_host and settings.solver != "gram"
    if best.care > Care.SVD or not may_probe:
        return best
    careful = min((plan for plan in plans if plan.care > Care.SVD), key=_time)
    if (_time(careful) - _time(best)) * sizes.matrices < PROBE_TIME:
        return careful
    is_long = batch.X.ndim > 2 and _time(best) * sizes.matrices > LONG_BATCH
    with blas_asleep(backend) if is_long else contextlib.nullcontext():
        conditioning = probe(batch)
    plans = [plan for plan in plans if plan.care != Care.SVD or _is_even(batch, conditioning)]
    safe = min(_time(plan) for plan in plans if plan.care > Care.QUICK)
    likely = [_if_likely(plan, batch, conditioning, safe / _time(plan)) for plan in plans]
    return min((plan for plan in likely if plan is not None), key=_time)


def _for_any_size(batch: Batch, sizes: Sizes) -> Plan:
    """Comparing costs would tie a compiled graph to the number of rows."""
    route: type[Route] = SharedRoute if sizes.resamples > 1 else DirectRoute
    if batch.settings.solver == "gram":
        route = TallRoute if sizes.n >= sizes.p else WideRoute
    return Plan(route, Cost(0, 1, 1), Care.OWN)


def _time(plan: Plan) -> float:
    return plan.cost.time


def _scaled(plan: Plan, factor: float) -> Plan:
    return plan._replace(cost=plan.cost._replace(time=plan.cost.time * factor))


def _direct(batch: Batch, sizes: Sizes) -> list[Plan]:
    backend, check = batch.stored, batch.settings.check

    def plans(*, single: bool) -> list[Plan]:
        own = costs.direct(sizes, shared=False, check=check, single=single)
        if sizes.resamples == 1:
            return [Plan(DirectRoute, own, Care.OWN)]
        shared = costs.direct(sizes, shared=True, check=check, single=single)
        if not backend.on_host:  # A device gains more from one large product than any CPU does.
            shared = shared._replace(time=min(shared.time, own.time))
        return [Plan(SharedRoute, shared, Care.SHARED), Plan(DirectRoute, own, Care.OWN)]

    if backend.itemsize == 8 or not backend.on_host:
        return plans(single=False)
    quick = [plan._replace(care=Care.QUICK) for plan in plans(single=True)] if check else []
    return [plan._replace(is_wide=True) for plan in plans(single=False)] + quick


def _on_cross_products(batch: Batch, sizes: Sizes, *, is_wide: bool) -> list[Plan]:
    """Under `solver="gram"`, the plan of most care is the one that shares nothing."""
    settings, folds = batch.settings, batch.folds
    if sizes.n < sizes.p:
        plans = [Plan(WideRoute, costs.wide(sizes, shared=False), Care.OWN, is_wide)]
        if sizes.resamples > 1 and not settings.scale_x:
            plans.append(Plan(SharedWideRoute, costs.wide(sizes, shared=True), Care.QUICK, is_wide))
        return plans
    plans = [Plan(TallRoute, costs.tall(sizes), Care.OWN)]
    if folds is not None and folds.counts is None and sizes.folds > 1:
        runs = len(disjoint_runs(folds, sizes.n))
        # It holds a few p × p matrices for each fold of a run.
        if sizes.folds / runs * sizes.p <= max(2 * sizes.n, costs.CACHED / sizes.p):
            plans.append(Plan(PartitionRoute, costs.partition(sizes, runs), Care.OWN))
        columns = sizes.p + sizes.responses * sizes.m + 1
        suspects = 0 if settings.check else sizes.held_out * columns
        if 2 * suspects <= sizes.n:
            plans.append(Plan(DowndateRoute, costs.downdate(sizes, suspects), Care.QUICK))
    return plans


def _shortcuts(batch: Batch, sizes: Sizes) -> list[Plan]:
    """What `auto` may try besides the direct routes."""
    backend, settings, folds = batch.stored, batch.settings, batch.folds
    is_single, plans = backend.itemsize == 4, list[Plan]()
    # Unchecked, cross-products are safe only in twice the data's digits, and column by column.
    is_safe = settings.check or (is_single and sizes.n >= sizes.p)
    if is_safe and backend.widest().itemsize == 8:
        plans = _on_cross_products(batch, sizes, is_wide=False)
        if is_single and sizes.n < sizes.p:
            widened = [_scaled(plan, GAIN)._replace(is_wide=True) for plan in plans]
            plans = widened + (plans if backend.on_host else [])
    price = GAIN * (DOUBLE_ON_DEVICE if is_single and not backend.on_host else 1)
    plans = [_scaled(p, price)._replace(care=Care.QUICK, is_brief=settings.check) for p in plans]
    if not settings.check or not backend.can_factor(*batch.arrays()):
        return plans
    # An SVD in float32 would blur the weak directions of spectra. QR keeps them.
    has_double = backend.on_host or not is_single

    def factored(route: type[Route], *, shared: bool, diagonal: bool) -> Plan:
        cost = costs.factored(
            sizes, shared=shared, diagonal=diagonal, by_products=backend.factors_by_products
        )
        return Plan(route, cost, Care.SVD if diagonal else Care.FACTORED, has_double, diagonal)

    if sizes.responses > 1 and has_double:
        plans.append(factored(FactoredRoute, shared=False, diagonal=True))
    if folds is not None and folds.counts is None and sizes.folds > 1:
        if has_double and not settings.scale_x:
            plans.append(factored(SharedSvdRoute, shared=True, diagonal=True))
        if sizes.n > sizes.p:
            plans.append(factored(SharedQrRoute, shared=True, diagonal=False))
    return plans


def _is_even(batch: Batch, conditioning: Conditioning) -> bool:
    """Whether the rounding of X's largest direction may reach all the others."""
    overall = conditioning.overall * math.sqrt(batch.width())
    return max(overall, conditioning.unevenness) < EVEN_LIMIT


def _if_likely(plan: Plan, batch: Batch, conditioning: Conditioning, gain: float) -> Plan | None:
    """The plan, perhaps with more care, unless the risk of a refit outweighs its gain in speed."""
    if plan.care > Care.QUICK:
        return plan
    backend, width, promise = batch.stored, batch.width(), PROMISE[batch.stored.itemsize]
    # Headroom is how many times worse X's conditioning could be.
    single = SINGLE_LIMIT / conditioning.by_column
    squared = SQUARED_LIMIT * math.sqrt(promise / backend.widest().eps)
    headroom, least = squared / conditioning.by_column, 1 / math.sqrt(min(gain, BOLDEST))
    if issubclass(plan.route, WideRoute):
        # More columns than were probed lengthen the rows and the weak directions alike.
        row = math.sqrt(max(min(width, COLUMNS) / ROW_LENGTH, 1))
        headroom = squared / (conditioning.overall * row)
    has_single_rows = backend.itemsize == 4 and not plan.is_wide
    if has_single_rows and issubclass(plan.route, DirectRoute | SharedRoute | WideRoute):
        headroom, least = min(single, headroom), 1.0
    if headroom < least:
        return None
    # Means that are left in X add to its rounding, so they may take up only the digits to spare.
    return plan._replace(is_brief=_is_even(batch, conditioning), largest_offset=headroom**2 - 1)
