"""Timing a job in a process of its own.

Larger jobs leave an allocator with memory to hand out, and a library's threads spin after a call.
Someone who starts Python and runs one job has neither, so no contender may inherit them.
"""

import contextlib
import math
import os
import pickle
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

import numpy as np

deadline = math.inf
"""The `time.monotonic()` after which no process runs."""


class Run(NamedTuple):
    seconds: float
    """Of the fastest call after the first."""
    first_seconds: float
    """Of the first call, which compiles a compiled job."""
    result: object
    peak: int | None
    """Bytes that NumPy took during a call, if asked for."""


@contextlib.contextmanager
def processes(arrays):
    """Gives `run(make)`, which times `make(*arrays)()` in a new process. `make` is pickled.

    The arrays are read from files there, since making them would also warm the allocator.
    """
    with tempfile.TemporaryDirectory() as folder:
        files = [None if a is None else Path(folder, f"{k}.npy") for k, a in enumerate(arrays)]
        for file, array in zip(files, arrays, strict=True):
            if array is not None:
                np.save(file, array)

        def run(make, *, peak=False, source=None, environment=None):
            """`source` is the src folder of another checkout of arraypls."""
            task = Path(folder, "task")
            task.write_bytes(pickle.dumps((make, files, peak)))
            paths = os.pathsep.join([str(source)] * bool(source) + sys.path)
            # Compiling modules anew in each process would take seconds, and warm the allocator.
            variables = os.environ | {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": ""}
            variables |= environment or {}
            left = None if deadline == math.inf else deadline - time.monotonic()
            subprocess.run(
                [sys.executable, __file__, task], check=True, env=variables, timeout=left
            )
            return Run(*pickle.loads(task.read_bytes()))

        yield run


def in_turns(run, makers, rounds):
    """Each contender's time in each round. Taking turns gives all the same share of any noise."""
    times = [[run(make).seconds for make in makers.values()] for _ in range(rounds)]
    return dict(zip(makers, np.transpose(times), strict=True))


def _work(task):
    make, files, wants_peak = pickle.loads(task.read_bytes())
    function, times, peak = make(*[file and np.load(file) for file in files]), [], None
    # Up to 500 calls fill 0.4 s. The first may compile, so it never counts as a job's time.
    while len(times) < 2 or (len(times) < 500 and sum(times[1:]) < 0.4):
        result, start = None, time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    if wants_peak:
        tracemalloc.start()
        function()
        peak = tracemalloc.get_traced_memory()[1]
    task.write_bytes(pickle.dumps((min(times[1:]), times[0], result, peak)))


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
