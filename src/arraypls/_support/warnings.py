"""The warnings of the package."""

from __future__ import annotations

import contextlib
import contextvars
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._array import HostArray


class RankWarning(UserWarning):
    """Fewer components were found than asked for. The rest are zero."""


class AccuracyWarning(UserWarning):
    """A result has fewer correct digits than usual, and could not be redone."""


class DataWarning(UserWarning):
    """The data make a result doubtful, as suspect rows do, or a choice at the end of its range."""


_SAID = contextvars.ContextVar[set[str] | None]("said", default=None)


@contextlib.contextmanager
def each_once() -> Iterator[None]:
    """For a job of several passes over the same data, which would repeat its warnings."""
    token = _SAID.set(set() if (said := _SAID.get()) is None else said)
    try:
        yield
    finally:
        _SAID.reset(token)


_COLLECTED = contextvars.ContextVar[list[tuple[str, type[Warning]]] | None](
    "collected", default=None
)


@contextlib.contextmanager
def collected() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Keep our warnings in a list, for a worker to send to the caller."""
    kept: list[tuple[str, type[Warning]]] = []
    token = _COLLECTED.set(kept)
    try:
        yield kept
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside the package, however deep we are."""
    if (kept := _COLLECTED.get()) is not None:
        kept.append((message, category))
        return
    if (said := _SAID.get()) is not None:
        if message in said:
            return
        said.add(message)
    package, frame, level = os.path.dirname(os.path.dirname(__file__)) + os.sep, sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_rank(n_effective: HostArray | None, asked: int | HostArray) -> None:
    if n_effective is None:
        return
    short: Any = (
        asked > n_effective[()]
    )  # For one model this is a scalar, which is quicker to test.
    if not (short.any() if short.ndim else short):
        return
    which, first = "", tuple(int(i) for i in np.argwhere(short)[0])
    if n_effective.ndim:
        which = f" in {short.sum()} of {n_effective.size} models (the first is {first})"
    if np.ndim(asked):
        fewest, asked = (
            int(n_effective[first]),
            int(np.broadcast_to(asked, n_effective.shape)[first]),
        )
    else:
        fewest = int(n_effective.min())
    warn(
        f"Only {fewest} of the {asked} components were found{which}: what is left of X, or of its "
        "covariance with Y, is rounding error. The others are zero; see n_effective, "
        "or ask for fewer.",
        RankWarning,
    )
