"""Seeing which plans a call follows, and making it follow one."""

import contextlib
import logging
from unittest import mock

from arraypls._pls import plan, run


@contextlib.contextmanager
def routes_taken():
    """Gives a list that gains each route, as a batch or its refit is sent down it."""
    names, logger, handler = [], logging.getLogger("arraypls"), logging.Handler()
    handler.emit = lambda record: names.append(name_of(record.args[0]))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield names
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def name_of(chosen):
    return (
        "scores twice"
        if chosen.accuracy == 2
        else "decomposed " * chosen.may_decompose + chosen.route
    )


@contextlib.contextmanager
def forced(name, *, folds_only=False):
    """Start every batch on this route, whatever the rules say. A refit steps down as usual."""

    def choose(inputs, settings, reads, sizes):
        chosen = plan.choose(inputs, settings, reads, sizes)
        if folds_only and inputs.folds is None:
            return chosen
        route, stored = name.removeprefix("decomposed "), chosen.stored
        is_plain = name.endswith("rows") and name == route
        backend = stored.double() if stored.on_host or name.endswith("gram") else stored
        if is_plain and chosen.route.endswith("rows") and not chosen.may_decompose:
            return chosen._replace(route=route)
        if name == "scores twice":
            return chosen._replace(
                route="own rows",
                may_decompose=False,
                accuracy=plan.Accuracy.SCORES_TWICE,
                backend=backend,
            )
        n_accurate = 3 * settings.n_components
        return chosen._replace(
            route=route, may_decompose=name != route, n_accurate=n_accurate, backend=backend
        )

    with mock.patch.object(run, "choose", choose):
        yield
