"""Models by key, by window and by voxel, beside loops of ikpls."""

import os
import tempfile
import warnings
from functools import partial

import numpy as np

import arraypls as pls
import fresh
from measure import difference, heading, mebibytes, milliseconds, row
from peers import numpy_pls
from sources import simulate
from speed import race, with_range

UNSCALED = {"scale_X": False, "scale_Y": False}
LOOPS = ("NumPy 1", "NumPy 2")


def long_table(count):
    """Keys of 12 to 800 rows, evenly spread on a log scale, in a shuffled table."""
    rng = np.random.default_rng(0)
    sizes = np.exp(rng.uniform(np.log(12), np.log(800), count)).round().astype(int)
    return *simulate(sizes.sum(), 50, 1), rng.permutation(np.arange(count).repeat(sizes))


def series(n_rows):
    return simulate(n_rows, 40, 1)


def voxels(count):
    return simulate(1000, 500, count)


def _rows_by_key(keys):
    return np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1])


def _peer(name):
    return partial(type(numpy_pls(1)), int(name[-1]), **UNSCALED)


def by_key(name, X, Y, keys):
    if name == "ours":
        return lambda: pls.fit_by(X, Y, 5, by=keys).model.coef
    peer = _peer(name)
    return lambda: np.array([peer().fit(X[r], Y[r], 5).B[-1] for r in _rows_by_key(keys)])


def chosen_by_key(name, X, Y, keys):
    """The loop finds no limits and no suspects, so only keys without a suspect choose alike."""
    folds = np.empty(len(keys), int)
    for rows in _rows_by_key(keys):
        folds[rows] = np.arange(len(rows)) % 5
    if name == "ours":
        warnings.simplefilter("ignore", pls.DataWarning)
        return lambda: pls.calibrate_by(X, Y, 5, by=keys, cv=folds, rule="min").model.coef
    peer = _peer(name)

    def one(x, y, labels):
        squares = np.zeros(6)
        for test in np.arange(5)[:, None] == labels:
            path = peer().fit(x[~test], y[~test], 5).predict(x[test])
            squares[0] += ((y[test] - y[~test].mean()) ** 2).sum()
            squares[1:] += ((path - y[test]) ** 2).sum(axis=(1, 2))
        count = int(squares.argmin())
        return peer().fit(x, y, count).B[-1] if count else np.zeros((50, 1))

    return lambda: np.array([one(X[r], Y[r], folds[r]) for r in _rows_by_key(keys)])


def new_rows(method, name, X, Y, keys):
    """24 rows for each key."""
    warnings.simplefilter("ignore", pls.DataWarning)
    count = keys.max() + 1
    new, new_keys = X[: 24 * count], np.arange(24 * count) % count
    if method == "assess":
        found = pls.calibrate_by(X, Y, 5, by=keys, cv=5)
        return lambda: found.assess(new, new_keys).prediction
    if name == "ours":
        return partial(pls.fit_by(X, Y, 5, by=keys).predict, new, new_keys)
    models = [_peer(name)().fit(X[r], Y[r], 5) for r in _rows_by_key(keys)]

    def loop():
        predictions = np.empty((len(new), 1))
        for model, rows in zip(models, _rows_by_key(new_keys), strict=True):
            predictions[rows] = model.predict(new[rows], 5)
        return predictions

    return loop


def windows(options, name, X, Y):
    """Each row's prediction from the 250 before it."""
    if name == "ours":
        return lambda: pls.fit_windows(X, Y, 8, min_rows=250, **options).predictions[-1, 250:]
    peer, stops = _peer(name), range(250, len(X))
    return lambda: np.array(
        [peer().fit(X[s - 250 : s], Y[s - 250 : s], 8).predict(X[s : s + 1], 8)[0] for s in stops]
    )


def panel(count, length=120):
    """Interleaved keys, with a sample of each on every day."""
    days = np.datetime64("2020-01-01") + np.arange(count * length) // count
    return *simulate(count * length, 10, 1), np.arange(count * length) % count, days


def panel_windows(window, name, X, Y, keys, days):
    """Each key's predictions from its 60 samples before. ikpls is timed on a tenth of the keys."""
    options, by_key = {"window": window, "min_rows": 60}, _rows_by_key(keys)
    some = by_key[: len(by_key) // 10]
    if name == "ours":
        fit = partial(pls.fit_windows, X, Y, 3, by=keys, time=days, **options)
        return lambda: fit().predictions[-1][np.array(some)[:, 60:]]
    if name == "each key":
        fit = partial(pls.fit_windows, n_components=3, **options)
        return lambda: np.array([fit(X[r], Y[r]).predictions[-1, 60:] for r in some])
    peer = _peer(name)
    return lambda: np.array(
        [
            [
                peer().fit(X[r[s - 60 : s]], Y[r[s - 60 : s]], 3).predict(X[r[s : s + 1]], 3)[0]
                for s in range(60, len(r))
            ]
            for r in some
        ]
    )


def by_voxel(name, X, Y):
    """The loop's time is scaled up from the first 200 responses."""
    if name == "ours":
        return lambda: pls.fit_coefficients(X, Y.T[..., None], 10).coef[:200]
    peer = _peer(name)
    return lambda: np.array([peer().fit(X, y, 10).B[-1] for y in Y.T[:200, :, None]])


JOBS = {
    "2,000 keys of 12 to 800 rows × 50": (by_key, long_table, 2000, LOOPS),
    "The same by `calibrate_by`, 5 folds": (chosen_by_key, long_table, 2000, LOOPS),
    "`predict` of 48,000 keyed rows": (partial(new_rows, "predict"), long_table, 2000, LOOPS[:1]),
    "`assess` of those rows": (partial(new_rows, "assess"), long_table, 2000, ()),
    "9,750 windows of 250 × 40": (partial(windows, {"window": 250}), series, 10_000, LOOPS),
    "The same series, forgetting 0.99": (
        partial(windows, {"forgetting": 0.99}),
        series,
        10_000,
        (),
    ),
    "500 keys of 120 × 10, windows of 60": (partial(panel_windows, 60), panel, 500, LOOPS),
    "The same, beside a loop of `fit_windows`": (
        partial(panel_windows, 60),
        panel,
        500,
        ("each key",),
    ),
    "The same, windows of 60 days": (
        partial(panel_windows, np.timedelta64(60, "D")),
        panel,
        500,
        (),
    ),
    "The same, as the series grow": (partial(panel_windows, 60), partial(panel, 500), 120, ()),
    "20,000 responses on 1,000 × 500": (by_voxel, voxels, 20_000, LOOPS[:1]),
}


def against_loops(rounds):
    heading(
        "Keys, windows and voxels",
        *("Job", "ms", "× a loop of ikpls (range)", "Peak MiB", "Time × at 10×", "Peak MiB at 10×"),
    )
    for title, (job, source, size, loops) in JOBS.items():
        ours, speedup = partial(job, "ours"), ""
        with fresh.processes(source(size)) as run:
            small = run(ours, peak=True)
            own = fresh.in_turns(run, {"ours": ours}, rounds)["ours"] if not loops else None
            if loops:
                _, first, own, theirs = race(run, ours, {k: partial(job, k) for k in loops}, rounds)
                _require_same(title, small.result, first.result)
                share = 200 / size if job is by_voxel else 0.1 if source is panel else 1
                speedup = with_range(theirs / share / own)
        with fresh.processes(source(10 * size)) as run:
            large = run(ours, peak=True)
        growth = f"{large.seconds / np.median(own):.1f}", mebibytes(large.peak)
        row(title, milliseconds(own), speedup, mebibytes(small.peak), *growth)
    X, Y = voxels(20_000)
    with tempfile.TemporaryDirectory() as folder:
        pls.fit_coefficients(X, Y.T[..., None], 10).save(path := os.path.join(folder, "voxels.npz"))
        print(f"\nThe 20,000 responses' file: {mebibytes(os.path.getsize(path))} MiB")


def _require_same(title, ours, theirs):
    agree = np.mean([difference(a, b) < 1e-6 for a, b in zip(ours, theirs, strict=True) if b.any()])
    if agree < (0.9 if "calibrate_by" in title else 1):
        raise SystemExit(f"{title}: the loop does another job, and agrees in {agree:.0%}")
