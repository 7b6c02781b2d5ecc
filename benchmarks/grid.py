"""A seeded random grid of jobs: `auto` beside the best solver, and beside ikpls."""

import itertools
import warnings
from functools import partial

import numpy as np

import arraypls as pls
import measure
from measure import heading, milliseconds, ratio, row
from routes import routes_taken
from sources import simulate, smooth_spectra, soil
from speed import PROMISE, contenders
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
"""Elements of X, so that the peers finish in seconds."""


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
        yield Workload("", title, kind, n, p, m, A, 0.9, models or n, scale, source, dtype)
        count -= 1


def real_jobs():
    """Soil spectra on all or some of their columns, as they are and scaled."""
    kinds = {name: KINDS[name] for name in ("one fit", "10-fold", "leave-one-out", "30 weightings")}
    for (name, (kind, models)), p, scale in itertools.product(
        kinds.items(), (700, 175, 50), (False, True)
    ):
        title = f"{name}, soil on {p} columns, A=20" + ", scaled" * scale
        yield Workload("", title, kind, 732, p, 1, 20, 0.9, models or 732, scale, soil)


def survey(count):
    heading(
        "Jobs below 0.9 of ikpls's speed, or where auto takes over 1.3 times the best solver",
        *("Job", "ms", "× ikpls", "auto ÷ best", "Our error", "ikpls's error", "Route"),
    )
    found, inaccurate = [], 0
    for job in jobs(count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pls.RankWarning)
            warnings.filterwarnings("ignore", module="ikpls")
            found.append(cells := _measure(job))
        seconds, speedup, regret, error, peer_error, routes = cells
        inaccurate += seconds >= 1e-3 and speedup < 0.9 and not peer_error <= PROMISE[job.dtype]
        if speedup < 0.9 or regret > 1.3 or error > PROMISE[job.dtype]:
            numbers = f"{speedup:.2f}", f"{regret:.2f}", f"{error:.0e}", f"{peer_error:.0e}"
            row(job.title, milliseconds(seconds), *numbers, ", ".join(routes))
    seconds, speedups, regrets = np.transpose([cells[:3] for cells in found])
    slow = speedups[seconds >= 1e-3]
    print(
        f"\n{count} jobs, × ikpls: median {np.median(speedups):.2f}, worst {speedups.min():.2f}. "
        f"Of the {len(slow)} that take 1 ms or more: worst {slow.min():.2f}, "
        f"{np.sum(slow < 0.9)} below 0.9. In {inaccurate} of those, ikpls's error is above our "
        f"promise.\nauto ÷ best solver: median {np.median(regrets):.2f}, "
        f"worst {regrets.max():.2f}, {np.sum(regrets > 1.3)} above 1.3. "
        f"Refitted: {sum(len(cells[-1]) > 1 for cells in found)}."
    )


def _measure(job):
    arrays = job.data()
    exact, peers = job.exact(*arrays), job.peers(*arrays)
    solvers = {name: partial(job.ours, *arrays, solver=name) for name in ("auto", "direct", "gram")}
    with routes_taken() as routes:
        error = measure.difference(solvers["auto"](), exact)
    if not measure.difference(solvers["gram"](), exact) <= PROMISE[job.dtype]:
        del solvers["gram"]
    results, (fastest, *_) = contenders(peers)
    times = measure.interleaved(solvers | {"peer": peers[fastest]}, 3, seconds=0.03)
    regret = max(ratio(times["auto"], times[name]) for name in solvers if name != "auto")
    speedup, peer_error = (
        ratio(times["peer"], times["auto"]),
        measure.difference(results[fastest], job.in_peer_units(exact, *arrays)),
    )
    return np.median(times["auto"]), speedup, regret, error, peer_error, routes
