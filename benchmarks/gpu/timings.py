"""Each job alone on the GPU, beside ikpls's compiled JAX there and our own NumPy on the CPU."""

import os
import tempfile
import time
from functools import partial

import numpy as np

from measure import difference, heading, mebibytes, milliseconds, row

from .jobs import JOBS
from .stage import (
    CuPy,
    Jax,
    NumPy,
    SkippedError,
    Torch,
    attempt,
    failures,
    finish,
    seconds_left,
    timed,
)

TOLERANCE = 2e-3
"""The accuracy promise for float32 on a GPU."""


def ours(job, data, kind, *, from_host=False, dtype="float32"):
    library, arrays = kind(), [array.astype(dtype, copy=False) for array in data[:2]]
    if from_host:
        call = partial(job.ours, *arrays, *data[2:], device=library.device)
    else:
        call = partial(job.ours, *map(library.put, arrays), *data[2:])
    first, warm, result = timed(library, call)
    return first, warm, result if from_host else library.get(result), library.peak_bytes(call)


def theirs(make, data):
    library = Jax()
    first, warm, result = timed(library, make(*data))
    return first, warm, np.asarray(result), None


def contenders(job, data):
    """The most telling come first, in case the job's share of the time runs out."""
    peers = [(f"ikpls, {name}", partial(theirs, make, data)) for name, make in job.peers.items()]
    return [
        ("PyTorch", partial(ours, job, data, Torch)),
        *peers[:1],
        ("CuPy", partial(ours, job, data, CuPy)),
        ("NumPy on the CPU", partial(ours, job, data, NumPy)),
        ("PyTorch, from the host", partial(ours, job, data, Torch, from_host=True)),
        *peers[1:],
        ("CuPy, from the host", partial(ours, job, data, CuPy, from_host=True)),
        ("PyTorch in float64", partial(ours, job, data, Torch, dtype="float64")),
    ]


def report(job, seconds):
    end, data = time.monotonic() + seconds, job.data()
    exact = job.ours(*[array.astype(float) for array in data[:2]], *data[2:])

    def in_time(measure):
        if time.monotonic() > end:
            raise SkippedError("the job had used its share of the time")
        return measure()

    found = {name: attempt(in_time, measure) for name, measure in contenders(job, data)}
    peers = [v[1] for name, v in found.items() if "ikpls" in name and not isinstance(v, str)]
    for name, figures in found.items():
        if isinstance(figures, str):
            row(name, figures, *[""] * 4)
            continue
        first, warm, result, peak = figures
        error = difference(result.reshape(exact.shape), exact)
        if is_wrong := "ikpls" not in name and not error < TOLERANCE:
            failures.append(f"{job.title} on {name}")
        speed = f"{min(peers) / warm:.2f}" if peers else ""
        cells = milliseconds(warm), speed, milliseconds(first), mebibytes(peak)
        row(name, *cells, f"{error:.0e}{' TOO LARGE' * is_wrong}")


print(
    "Data is float32 and lies on the GPU, as do the results, unless a row says otherwise. ikpls "
    "runs compiled on the same GPU, at full precision. The error is against our NumPy in float64."
)
with tempfile.TemporaryDirectory() as cache:
    # ikpls's fast cross-validation compiles in every call, unless JAX finds the result on disk.
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    for number, job in enumerate(JOBS.values()):
        heading(job.title, "Who", "Warm ms", "× ikpls", "First call ms", "Peak MiB", "Error")
        if remark := attempt(report, job, seconds_left() / (len(JOBS) - number)):
            row("All", remark, *[""] * 4)
finish()
