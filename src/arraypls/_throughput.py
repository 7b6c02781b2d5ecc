"""`python -m arraypls --benchmark`: how many small models each device fits in a second."""

from __future__ import annotations

import platform
import sys
import time
from collections.abc import Iterator, Sequence

import numpy as np

from ._array import Backend, HostArray, backend_named
from ._fit.in_memory import fit

ROWS, COLUMNS, COMPONENTS = 100, 40, 8
BATCHES = (10, 100, 1_000, 10_000)
TOLERANCE = 2e-3
"""The accuracy promise for float32 on an accelerator."""
SECONDS = 40
"""Shared among the devices. One whose calls would exceed its share gets no larger batch."""


def _timed(backend: Backend, X: HostArray, y: HostArray) -> tuple[float, HostArray]:
    """The best of up to three calls after a first, which may compile. Each ends with a read."""
    arrays, times = (backend.from_host(X), backend.from_host(y)), list[float]()
    while len(times) < 2 or (len(times) < 4 and times[-1] < 0.2):
        start = time.perf_counter()
        coef = fit(arrays[0], arrays[1], COMPONENTS).coef
        backend.to_host(coef[0, ...])
        times.append(time.perf_counter() - start)
    return min(times[1:]), backend.to_host(coef)


def report(backends: Sequence[Backend]) -> Iterator[tuple[bool, str]]:
    """Lines to print, each with whether all is well."""
    names = dict.fromkeys(["arraypls", "numpy", *(backend.name for backend in backends)])
    versions = ", ".join(f"{name} {sys.modules[name].__version__}" for name in names)
    yield True, f"Python {platform.python_version()}, {versions}, on {platform.platform()}"
    yield True, f"Models of {ROWS} x {COLUMNS} with {COMPONENTS} components, in float32\n"
    yield True, f"{'Library':<8}{'Device':<18}{'Batch':>7}{'Models/s':>11}{'NumPy':>11}  Difference"
    rng, host = np.random.default_rng(0), backend_named("numpy")
    X = rng.standard_normal((BATCHES[-1], ROWS, COLUMNS), np.float32)
    y = X[..., :5].sum(axis=-1) + rng.standard_normal(X.shape[:2], np.float32)
    in_float32 = type(host)(np, "cpu", np.float32)
    on_numpy = {size: _timed(in_float32, X[:size], y[:size]) for size in BATCHES}
    exact = fit(X[: BATCHES[0]].astype(float), y[: BATCHES[0]], COMPONENTS).coef
    for backend in backends:
        backend = type(backend)(backend.xp, backend.device, backend.xp.float32)
        place = f"{backend.name:<8}{backend.device!s:<18}"
        for size in BATCHES:
            numpy_seconds, expected = on_numpy[size]
            try:
                seconds, coef = (
                    on_numpy[size] if backend.is_numpy else _timed(backend, X[:size], y[:size])
                )
            except Exception as error:  # One device must not hide the others.
                yield False, f"{place}{size:>7,}  FAILED: {' '.join(str(error).split())}"
                break
            if backend.is_numpy:  # It is compared with float64.
                coef, expected = coef[: BATCHES[0]], exact
            difference = float(np.abs(coef - expected).max() / np.abs(expected).max())
            verdict = f"{difference:.0e}" + " TOO LARGE" * (not difference < TOLERANCE)
            rates = f"{size / seconds:>11,.0f}{size / numpy_seconds:>11,.0f}"
            yield difference < TOLERANCE, f"{place}{size:>7,}{rates}  {verdict}"
            # The next batch is called at least twice, and may take ten times as long. Compiling
            # does not count, since it takes no longer for a larger batch.
            if 20 * seconds > SECONDS / len(backends):
                break
