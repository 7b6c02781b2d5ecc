"""Running chunks side by side. NumPy spreads only its large products over the cores."""

from __future__ import annotations

import collections
import contextvars
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from . import Backend, blas

Task = TypeVar("Task")
Output = TypeVar("Output")

MOST_THREADS = 4
"""More threads would each hold a chunk in memory, and mostly wait for their turn to run Python."""
NARROW = 512
"""For matrices with longer sides than this, the products dominate, and BLAS should have the
cores."""


def _cores(backend: Backend) -> int:
    """How many cores we may take over from BLAS, or 1."""
    if not backend.is_numpy:
        return 1
    # BLAS's limit holds for the whole process, and a caller's own threads already fill the cores.
    main = threading.main_thread()  # It is no longer alive in `atexit`, where no thread can start.
    return blas.thread_count() if threading.current_thread() is main and main.is_alive() else 1


def useful_threads(backend: Backend, tasks: int, side: int) -> int:
    """How many threads to share the tasks among. `side` is the shorter one of the matrices in
    them."""
    # With fewer than two tasks each, threads would wait for the last, and BLAS's own do better.
    if tasks < 4:
        return 1
    cores = _cores(backend)
    threads = min(cores, tasks // 2, MOST_THREADS)
    return threads if side <= NARROW or threads == cores else 1


def in_threads(
    compute: Callable[[Task], Output], tasks: Sequence[Task], threads: int
) -> Generator[Output, None, None]:
    """The results in order, with no more of them waiting than there are threads.

    BLAS has one thread until the generator ends, so a caller that may fail must close it.
    """
    if min(threads, len(tasks)) <= 1:
        yield from map(compute, tasks)
        return
    context, running = contextvars.copy_context(), collections.deque[Future[Output]]()
    # Some builds of BLAS keep one limit for the process, and others one for each thread.
    with blas.one_thread(), ThreadPoolExecutor(threads, initializer=blas.one_thread) as pool:
        for task in tasks:
            running.append(pool.submit(context.copy().run, compute, task))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
