"""Seeing which routes a call takes, and making it take one."""

import contextlib
import logging
from unittest import mock

from arraypls._core.plan import Accuracy
from arraypls._fitting import batches
from arraypls._routes import choice


@contextlib.contextmanager
def routes_taken():
    """Gives a list that gains the name of each route, as a batch or its refit is sent down it."""
    names, logger, handler = [], logging.getLogger("arraypls"), logging.Handler()
    handler.emit = lambda record: names.append(record.args[0].route)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield names
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class NotApplicableError(Exception):
    pass


@contextlib.contextmanager
def forced(route, *, folds_only=False, in_float64=True):
    """Start every batch on this route, whatever it costs. A refit is still chosen freely.

    The plan has the short cuts that the probe allows, or none if the probe would not allow it.
    """

    def choose(batch):
        if folds_only and batch.folds is None:
            return choice.choose(batch)
        with mock.patch.object(choice, "PROBE_CALLS", 0):
            plans = choice.candidates(batch)
        if route == "Refined":
            return choice.choose(batch, failed=plans[0])
        plans = [plan for plan in plans if plan.route == route]
        if not plans:
            raise NotApplicableError(route)
        plan = max(plans, key=lambda plan: plan.in_float64 == in_float64)
        if plan.inspects and plan.accuracy < Accuracy.SVD and not plan.accepts_squares:
            return next(
                choice.likely(batch, [plan]), plan._replace(three_term=False, largest_offset=0)
            )
        return plan

    with mock.patch.object(batches, "choose", choose):
        yield
