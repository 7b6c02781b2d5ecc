"""Speed beside ikpls and scikit-learn, and the cost of our own options."""

import importlib.util
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fresh
import measure
from measure import heading, mebibytes, milliseconds, ratio, row
from routes import routes_taken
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
    first = {name: run(make) for name, make in peers.items()}
    # One slow moment must not rule out the fastest peer, so the next gets its turns if it is near.
    least = min(found.seconds for found in first.values())
    close = sorted(
        (k for k in first if first[k].seconds < 1.2 * least), key=lambda k: first[k].seconds
    )[:2]
    times = fresh.in_turns(run, {"ours": ours} | {name: peers[name] for name in close}, rounds)
    fastest = min(close, key=lambda name: np.median(times[name]))
    return fastest, first[fastest], times["ours"], times[fastest]


def with_range(ratios):
    return f"**{np.median(ratios):.2f}** ({ratios.min():.2f}–{ratios.max():.2f})"


def against_peers(library, device, workloads, rounds, chart=None):
    heading(
        "Speed and memory",
        *("Workload", "ms", "× ikpls (range)", "Fastest ikpls", "Our error", "Its error"),
        *("× scikit-learn", "Route", "Peak MiB", "X MiB"),
    )
    speedups, place = {}, measure.Place(library, device)
    for workload, arrays in available(workloads):
        ours = workload.on_numpy if library == "numpy" else partial(workload.on, library, device)
        with routes_taken() as routes:
            result = ours(*arrays)()
        exact = workload.exact(*arrays)
        if not (error := measure.difference(result, exact)) <= PROMISE[result.dtype.name]:
            raise SystemExit(f"{workload.title}: our error of {error:.0e} breaks the promise")
        with fresh.processes(arrays) as run:
            fastest, first, own, theirs = race(run, ours, workload.peers(), rounds)
            scikit_learn = run(workload.scikit_learn).result
        speedups[workload] = np.median(theirs / own)
        row(
            workload.title,
            milliseconds(own),
            with_range(theirs / own),
            fastest,
            f"{error:.0e}",
            f"{measure.difference(first.result, exact):.0e}",
            f"{scikit_learn / np.median(own):,.0f}",
            routes[-1] if workload.kind == "bootstrap" else ", ".join(routes),
            mebibytes(place.peak_bytes(ours(*arrays))),
            mebibytes(arrays[0].nbytes),
        )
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
    figure = Figure(figsize=(7.5, 6.4), layout="constrained")
    ax, places, values = figure.subplots(), range(len(speedups)), np.array([*speedups.values()])
    ax.barh(places, values - 1, left=1, color=np.where(values < 1, "#de9a8f", "#8fb8de"))
    ax.set_yticks(places, [workload.title for workload in speedups], size="small")
    for place, value in zip(places, values, strict=True):
        ax.text(1.05 * max(value, 1), place, f"{value:.2f}", va="center", size="small")
    ax.axvline(1, color="0.4", linewidth=0.8)
    ax.set(xscale="log", xlim=(0.15, 30), xlabel="Times as fast as the fastest variant of ikpls")
    ax.set_xticks([0.2, 0.5, 1, 2, 5, 10, 20], ["0.2", "0.5", "1", "2", "5", "10", "20"])
    ax.minorticks_off()
    ax.invert_yaxis()
    ax.margins(y=0.01)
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
            variants["PyTorch CPU"] = partial(workload.on, "torch", "cpu")
        with fresh.processes(arrays) as run:
            times = fresh.in_turns(run, variants, rounds)
        cells = [
            f"{ratio(times[k], times['default']):.1f}" if k in times else "skipped" for k in names
        ]
        row(workload.title, *cells)
