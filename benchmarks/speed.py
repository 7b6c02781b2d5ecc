"""Speed beside ikpls and scikit-learn, and the cost of our own options."""

import importlib.util
from functools import partial

import numpy as np

import fresh
import measure
from measure import heading, mebibytes, milliseconds, ratio, row
from sources import MissingDataError

PROMISE = {"float64": 1e-8, "float32": 2e-4}


def available(workloads):
    """Each workload with its data. One whose data is not at hand gets a row that says so."""
    for workload in workloads:
        try:
            yield workload, workload.data()
        except MissingDataError as error:
            row(workload.title, f"skipped: {error}")


def race(run, ours, peers, rounds):
    """The fastest peer's name and first run, and the times of both sides in each round."""
    first, times = _in_turns(run, ours, [peers], rounds)
    fastest = min(times.keys() - {"ours"}, key=lambda name: np.median(times[name]))
    return fastest, first[fastest], times["ours"], times[fastest]


def _in_turns(run, ours, kinds, rounds):
    """Every peer's first run, and the times of ours and of the fastest peers of each kind."""
    first, close = {}, {}
    for peers in kinds:
        first |= {name: run(make) for name, make in peers.items()}
        # One slow moment must not rule out the fastest, so the next gets its turns if it is near.
        best = sorted(peers, key=lambda name: first[name].seconds)[:2]
        close |= {k: peers[k] for k in best if first[k].seconds < 1.2 * first[best[0]].seconds}
    return first, fresh.in_turns(run, {"ours": ours} | close, rounds)


def with_range(ratios):
    return f"**{np.median(ratios):.2f}** ({ratios.min():.2f}–{ratios.max():.2f})"


def against_peers(workloads, rounds, chart=None):
    heading(
        "Speed and memory",
        *("Workload", "ms", "× ikpls on NumPy (range)", "× its fastest", "First calls"),
        *("× scikit-learn", "Peak MiB"),
    )
    speedups, errors = {}, []
    for workload, arrays in available(workloads):
        ours = workload.on_numpy
        result, exact = ours(*arrays)(), workload.exact(*arrays)
        errors.append(measure.difference(result, exact) / PROMISE[result.dtype.name])
        if not errors[-1] <= 1:
            raise SystemExit(f"{workload.title}: our error breaks the promise")
        peers = workload.peers()
        eager = {name: make for name, make in peers.items() if not name.startswith("JAX")}
        compiled = {name: make for name, make in peers.items() if name not in eager}
        with fresh.processes(arrays) as run:
            first, times = _in_turns(run, ours, [eager, compiled], rounds)
            own_first, scikit_learn = run(ours).first_seconds, run(workload.scikit_learn).result
        own = times.pop("ours")
        by_speed = sorted(times, key=lambda name: np.median(times[name]))
        fastest, on_numpy = by_speed[0], next((name for name in by_speed if name in eager), None)
        if measure.difference(first[fastest].result, exact) > 1e-2:
            raise SystemExit(f"{workload.title}: {fastest} does another job")
        speedups[workload] = [ratio(times[k], own) if k else np.nan for k in (on_numpy, fastest)]
        row(
            workload.title,
            milliseconds(own),
            with_range(times[on_numpy] / own) if on_numpy else "",
            f"{speedups[workload][1]:.2f}{'' if fastest in eager else ' (JAX)'}",
            f"{first[fastest].first_seconds / own_first:.1f}",
            f"{scikit_learn / np.median(own):,.0f}",
            mebibytes(measure.traced_peak(ours(*arrays))),
        )
    print(f"\nOur largest error is {max(errors, default=0):.0e} of the promise.")
    if chart:
        _draw(speedups, chart)


def against_checkout(folder, workloads, rounds):
    heading(f"Beside the checkout in {folder}", "Workload", "ms", "Its ms", "Times as fast (range)")
    for workload, arrays in available(workloads):
        with fresh.processes(arrays) as run:
            pairs = [
                [run(workload.on_numpy, source=s).seconds for s in (None, f"{folder}/src")]
                for _ in range(rounds)
            ]
        own, theirs = np.transpose(pairs)
        row(workload.title, milliseconds(own), milliseconds(theirs), with_range(theirs / own))


def _draw(speedups, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 6.4), layout="constrained")
    ax, places, values = figure.subplots(), range(len(speedups)), np.array([*speedups.values()])
    ax.plot(values[:, 0], places, "o", label="ikpls on NumPy")
    ax.plot(values[:, 1], places, "s", fillstyle="none", markersize=9, label="Its fastest variant")
    ax.set_yticks(places, [workload.title for workload in speedups], size="small")
    ax.axvline(1, color="0.4", linewidth=0.8)
    ax.grid(axis="y", color="0.92")
    ax.legend(title="Times as fast as", loc="center right")
    ax.set(xscale="log", xlim=(0.2, 40), xlabel="arraypls's speed over ikpls's")
    ax.set_xticks([0.2, 0.5, 1, 2, 5, 10, 20], ["0.2", "0.5", "1", "2", "5", "10", "20"])
    ax.minorticks_off()
    ax.invert_yaxis()
    ax.margins(y=0.03)
    figure.savefig(path, dpi=110)


def _in_float32(workload, *arrays):
    return workload.on_numpy(*[None if a is None else a.astype("float32") for a in arrays])


def options(workloads, rounds):
    names = ["float32", "SIMPLS", "Scaled", "check=False", "PyTorch CPU"]
    heading("Time relative to the NumPy default", "Workload", *names)
    for workload, arrays in available(workloads):
        variants = {
            "default": workload.on_numpy,
            "float32": partial(_in_float32, workload),
            "SIMPLS": partial(workload.on_numpy, method="simpls"),
            "Scaled": partial(workload.on_numpy, scale=True),
            "check=False": partial(workload.on_numpy, check=False),
        }
        if importlib.util.find_spec("torch") is not None:
            variants["PyTorch CPU"] = workload.on_torch
        with fresh.processes(arrays) as run:
            times = fresh.in_turns(run, variants, rounds)
        cells = [
            f"{ratio(times[k], times['default']):.1f}" if k in times else "skipped" for k in names
        ]
        row(workload.title, *cells)
