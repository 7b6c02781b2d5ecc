"""A seeded random grid of jobs: `auto` beside ikpls, the best route, and itself without checks."""

import itertools
import warnings
from functools import partial
from unittest import mock

import numpy as np
from arraypls._routes import choice

import arraypls as pls
import fresh
import measure
from measure import heading, milliseconds, row
from routes import forced, routes_taken
from sources import simulate, smooth_spectra, soil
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
"""Elements of X, so that every route finishes in seconds."""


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


def real_jobs():
    """Soil spectra on all or some of their columns, as they are and scaled."""
    kinds = {name: KINDS[name] for name in ("one fit", "10-fold", "leave-one-out", "30 weightings")}
    for (name, (kind, models)), p, scale in itertools.product(
        kinds.items(), (700, 175, 50), (False, True)
    ):
        title = f"{name}, soil on {p} columns, A=20" + ", scaled" * scale
        yield Workload("", title, kind, 732, p, 1, 20, models or 732, scale, soil)


def against_ikpls(count):
    heading("Jobs below 0.9 of ikpls's speed", "Job", "ms", "× ikpls", "Fastest ikpls")
    speedups = []
    for job, arrays in available(jobs(count)):
        with fresh.processes(arrays) as run:
            theirs = {name: run(make).seconds for name, make in job.peers().items()}
            own, fastest = run(job.on_numpy).seconds, min(theirs, key=theirs.get)
        speedups.append(theirs[fastest] / own)
        if speedups[-1] < 0.9:
            row(job.title, milliseconds(own), f"{speedups[-1]:.2f}", fastest)
    print(
        f"\n{len(speedups)} jobs. × ikpls: median {np.median(speedups):.2f}, "
        f"worst {min(speedups):.2f}, best {max(speedups):.1f}."
    )


def survey(count):
    heading(
        "Jobs where auto, or check=False, takes over 1.3 times as long as it need",
        *("Job", "ms", "auto ÷ best", "Unchecked ÷ checked", "Route", "Best route"),
    )
    found = []
    for job, arrays in available([*jobs(count), *real_jobs()]):
        with fresh.processes(arrays) as run:
            seconds, routes, best, *figures = run(partial(_once, job)).result
        found.append([*figures, len(routes) > 1])
        if max(figures[:2]) > 1.3:
            row(
                job.title,
                milliseconds(seconds),
                *(f"{x:.2f}" for x in figures[:2]),
                ", ".join(routes),
                best,
            )
    regrets, unchecked, errors, refitted = np.transpose(found)
    print(
        f"\n{len(found)} jobs. auto ÷ best route: geometric mean "
        f"{np.exp(np.log(regrets).mean()):.2f}, worst {regrets.max():.2f}. "
        f"Unchecked ÷ checked: worst {unchecked.max():.2f}. "
        f"Refitted: {refitted.sum():.0f}. Largest error: {errors.max():.2f} of the promise."
    )


def _once(job, *arrays):
    """The routes of one job take turns in its process, since the same library runs them all."""
    warnings.simplefilter("ignore", pls.RankWarning)
    figures = _measure(job, arrays)
    return lambda: figures


def _measure(job, arrays):
    auto, plans, candidates = job.on_numpy(*arrays), [], choice.candidates
    with routes_taken() as routes:
        result = auto()
    error = measure.difference(result, job.exact(*arrays)) / PROMISE[job.dtype]

    def listed(batch):
        plans.append(candidates(batch))
        return plans[-1]

    with mock.patch.multiple(choice, candidates=listed, PROBE_CALLS=0):
        auto()

    def on(plan):
        with forced(plan.route, in_float64=plan.in_float64):
            return auto()

    # The estimates are never 8 times off, and the slowest routes would take minutes.
    most = 8 * max(plan.seconds for plan in plans[0] if plan.route == routes[-1]) + 0.002
    functions = {"auto": auto, "unchecked": job.on_numpy(*arrays, check=False)}
    for plan in (plan for plan in plans[0] if plan.seconds < most):
        with routes_taken() as taken:
            on(plan)
        if len(taken) == 1:  # It kept the promise.
            functions[plan.route + " in float64" * plan.in_float64] = partial(on, plan)
    times = {k: t.min() for k, t in measure.interleaved(functions, 2, seconds=0.02).items()}
    best = min(times.keys() - {"unchecked"}, key=times.get)
    return (
        times["auto"],
        routes,
        best,
        times["auto"] / times[best],
        times["unchecked"] / times["auto"],
        error,
    )
