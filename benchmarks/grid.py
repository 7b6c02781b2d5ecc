"""A seeded random grid of mostly small jobs, beside ikpls."""

import numpy as np

import fresh
from measure import heading, milliseconds, row
from sources import simulate, smooth_spectra
from speed import PROMISE, available
from workloads import Workload

KINDS = {
    "one fit": ("single", 1),
    "10-fold": ("folds", 10),
    "leave-one-out": ("folds", None),
    "30 weightings": ("weights", 30),
    "100 Ys on one X": ("responses", 100),
    "100 models": ("independent", 100),
}
LARGEST = {"one fit": 6e6, "10-fold": 3e6, "leave-one-out": 1e5, "100 models": 3e4}
"""Elements of X, so that every contender finishes in seconds."""


def jobs(count):
    rng = np.random.default_rng(0)
    while count:
        name = rng.choice(["one fit", "one fit", "10-fold", *KINDS])
        n, p = (int(np.exp(rng.uniform(*np.log(ends)))) for ends in ((30, 50_000), (10, 10_000)))
        m, A = int(rng.choice([1, 1, 1, 3, 10, 40])), int(rng.choice([3, 8, 15, 30]))
        dtype, scale = str(rng.choice(list(PROMISE))), bool(rng.integers(2))
        source = (simulate, smooth_spectra)[rng.integers(2)]
        kind, models = KINDS[name]
        if (
            n * p > LARGEST.get(name, 3e5)
            or min(n // 2, p) < A
            or (models or n) * (n + p) * m > 4e6
        ):
            continue
        m = 1 if kind == "responses" else m
        conditioning = "well conditioned" if source is simulate else "spectra"
        title = f"{name}, {n:,} × {p:,}, m={m}, A={A}, {dtype}, {conditioning}" + ", scaled" * scale
        yield Workload("", title, kind, n, p, m, A, models or n, scale, source, dtype)
        count -= 1


def against_ikpls(count):
    heading(
        f"{count} random jobs",
        "Beside",
        "Median",
        "Worst",
        "Jobs below 0.9",
        "Slowest of those, ms",
    )
    found = []
    for job, arrays in available(jobs(count)):
        with fresh.processes(arrays) as run:
            theirs = {name: run(make).seconds for name, make in job.peers().items()}
            own = run(job.on_numpy).seconds
        eager = [seconds for name, seconds in theirs.items() if not name.startswith("JAX")]
        found.append([own, min(eager) / own, min(theirs.values()) / own])
    own, *ratios = np.transpose(found)
    for title, speedups in zip(("ikpls on NumPy", "Its fastest variant"), ratios, strict=True):
        is_slow = speedups < 0.9
        figures = f"{np.median(speedups):.2f}", f"{speedups.min():.2f}", is_slow.sum()
        row(title, *figures, milliseconds(own[is_slow].max(initial=0)))
