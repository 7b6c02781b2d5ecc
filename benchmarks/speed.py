"""Speed beside ikpls and scikit-learn, and the cost of our own options."""

import importlib.util
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import measure
from measure import Place, heading, mebibytes, milliseconds, ratio, row


def _ours(place, workload, arrays, **options):
    arrays = place.put(arrays) if place.backend.name != "numpy" else arrays
    return lambda: place.finished(workload.ours(*arrays, **options))


def against_peers(place, workloads, rounds, chart=None):
    heading(
        "Speed and memory",
        *("Workload", "ms", "× ikpls (range)", "Target", "Fastest ikpls", "× scikit-learn"),
        *("÷ floor", "Peak MiB", "X MiB", "Difference"),
    )
    speedups = {}
    for workload in workloads:
        arrays = workload.data()
        ours, peers = _ours(place, workload, arrays), workload.peers(*arrays)
        result = place.backend.to_host(ours())
        # This first call of each peer also compiles it.
        worst = max(measure.difference(result, peer()) for peer in peers.values())
        if not worst < (1e-6 if place.backend.itemsize == 8 else 1e-3):
            raise SystemExit(f"{workload.title}: the results differ from ikpls's by {worst:.0e}")
        trial = {name: measure.best_time(peer, calls=1) for name, peer in peers.items()}
        close = {name: peers[name] for name in peers if trial[name] < 1.8 * min(trial.values())}
        if workload.kind == "single":  # Few people compile for one fit, so show NumPy's too.
            plain = min((name for name in peers if name.startswith("NumPy")), key=trial.get)
            close[plain] = peers[plain]
        own = {"ours": ours}
        if workload.floor:
            X, Y = place.put(arrays[:2])
            own["floor"] = lambda w=workload, X=X, Y=Y: place.finished(w.unavoidable(X, Y))
        times = measure.interleaved(own | close, rounds)
        fastest = min(close, key=lambda name, times=times: np.median(times[name]))
        ratios = times[fastest] / times["ours"]
        speedups[workload] = np.median(ratios)
        scikit_learn = workload.scikit_learn(*arrays)
        if scikit_learn < 1:
            scikit_learn = min(workload.scikit_learn(*arrays) for _ in range(5))
        compiled = workload.kind == "single" and fastest.startswith("JAX")
        others = [name for name in close if compiled and name == plain]
        row(
            workload.title,
            milliseconds(times["ours"]),
            f"**{np.median(ratios):.2f}** ({ratios.min():.2f}–{ratios.max():.2f})",
            f"{workload.target:g}" + ("" if np.median(ratios) >= workload.target else ", missed"),
            fastest + "".join(f" ({ratio(times[k], times['ours']):.2f} × {k})" for k in others),
            f"{scikit_learn / np.median(times['ours']):,.0f}",
            f"{ratio(times['ours'], times['floor']):.2f}" if workload.floor else "",
            mebibytes(place.peak_bytes(ours)),
            mebibytes(arrays[0].nbytes),
            f"{worst:.0e}",
        )
    if chart:
        _draw(speedups, chart)


def _draw(speedups, path):
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    ax, titles = figure.subplots(), [workload.title for workload in speedups]
    ax.barh(
        titles, np.array(list(speedups.values())) - 1, left=1, color="#8fb8de", label="Measured"
    )
    ax.plot([w.target for w in speedups], titles, "k|", markersize=13, label="Target")
    for title, (workload, value) in zip(titles, speedups.items(), strict=True):
        ax.text(
            1.05 * max(value, workload.target), title, f"{value:.2f}", va="center", size="small"
        )
    ax.axvline(1, color="0.4", linewidth=0.8)
    ax.set(xscale="log", xlim=(0.15, 30), xlabel="Times faster than the fastest variant of ikpls")
    ax.set_xticks([0.2, 0.5, 1, 2, 5, 10, 20], ["0.2", "0.5", "1", "2", "5", "10", "20"])
    ax.minorticks_off()
    ax.invert_yaxis()
    ax.legend(loc="upper right")
    figure.savefig(path, dpi=110)


def options(workloads):
    has_torch = importlib.util.find_spec("torch") is not None
    names = ["float32", "SIMPLS", "Scaled", "check=False", "PyTorch CPU"]
    heading("Time relative to the NumPy default", "Workload", *names)
    for workload in workloads:
        arrays = workload.data()
        narrow = [None if array is None else array.astype("float32") for array in arrays]
        default = partial(_ours, Place(), workload)
        variants = {
            "default": default(arrays),
            "float32": default(narrow),
            "SIMPLS": default(arrays, method="simpls"),
            "Scaled": default(arrays, scale=True),
            "check=False": default(arrays, check=False),
        }
        if has_torch:
            variants["PyTorch CPU"] = _ours(Place("torch", "cpu"), workload, arrays)
        times = measure.interleaved(variants, 3, seconds=0.15)
        cells = [
            f"{ratio(times[k], times['default']):.1f}" if k in times else "skipped" for k in names
        ]
        row(workload.title, *cells)
