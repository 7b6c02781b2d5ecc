"""Nested cross-validation and the tuning of a sparse model, beside plain loops."""

from functools import partial

import numpy as np

import arraypls as pls
import fresh
import sources
from measure import heading, mebibytes, milliseconds, row
from peers import fast_cross_validation, fast_pls
from speed import race, with_range

CANDIDATES = [2, 5, 10, 15, 20, 40, 60, 100]


def _folds(n_rows, count, repeats):
    rng, rows = np.random.default_rng(0), np.arange(n_rows)
    labels = [rng.permutation(n_rows) % count for _ in range(repeats)]
    return [(rows[own != k], rows[own == k]) for own in labels for k in range(count)]


def nested(name, repeats, X, Y):
    """Each outer fold's choice of up to 20 components, by the lowest error. Then the RMSE."""
    outer, inner = _folds(len(X), 4, repeats), np.arange(len(X)) % 10

    def ours():
        found = pls.nested_cross_validate(X, Y, cv=outer, inner_cv=inner, rule="min")
        return np.r_[found.n_components[0], found.rmse]

    if name == "ours":
        return ours
    from ikpls.numpy import PLS

    options = {"algorithm": int(name[-1]), "scale_X": False, "scale_Y": False}
    model = fast_pls(**options)

    def loop():
        chosen, errors = [], []
        for train, test in outer:
            path = fast_cross_validation(model, X[train], Y[train], 20, inner[train], 1)
            chosen.append(1 + int(((path - Y[train]) ** 2).sum(axis=(1, 2)).argmin()))
            whole = PLS(**options).fit(X[train], Y[train], chosen[-1])
            errors.append(whole.predict(X[test], chosen[-1]) - Y[test])
        return np.r_[chosen, np.mean(np.concatenate(errors) ** 2) ** 0.5]

    return loop


def sparse(name, repeats, X, Y):
    """The counts of 3 components, and then all the errors."""
    folds = _folds(len(X), 5, repeats)

    def ours():
        found = pls.select_sparse(X, Y, 3, candidates=CANDIDATES, cv=folds, scale=True)
        return np.r_[found.keep_x, found.rmse.ravel()]

    def error(keep_x):
        errors = [
            pls.fit(X[train], Y[train], len(keep_x), keep_x=keep_x, scale=True).predict(X[test])
            - Y[test]
            for train, test in folds
        ]
        return np.mean(np.concatenate(errors) ** 2) ** 0.5

    def loop():
        chosen, curves = [], []
        for _ in range(3):
            curves.append([error([*chosen, count]) for count in CANDIDATES])
            chosen.append(CANDIDATES[np.argmin(curves[-1])])
        return np.r_[chosen, np.ravel(curves)]

    return ours if name == "ours" else loop


JOBS = {
    "Nested, gasoline": (nested, 25, sources.gasoline, ["ikpls's fast CV 1", "ikpls's fast CV 2"]),
    "Nested, soil": (nested, 25, sources.soil, ["ikpls's fast CV 1", "ikpls's fast CV 2"]),
    "Sparse, sacurine": (sparse, 10, sources.sacurine, ["our single fits"]),
}


def against_loops(rounds):
    heading(
        "Nested cross-validation and sparse PLS",
        *("Job", "ms", "Times as fast (range)", "As a loop of", "Peak MiB", "At 10 × the repeats"),
    )
    for title, (job, repeats, source, loops) in JOBS.items():
        try:
            arrays = source()
        except sources.MissingDataError as error:
            row(title, f"skipped: {error}")
            continue
        ours = partial(job, "ours", repeats)
        with fresh.processes(arrays) as run:
            peers = {name: partial(job, name, repeats) for name in loops}
            fastest, first, own, theirs = race(run, ours, peers, rounds)
            small, large = (run(partial(job, "ours", k * repeats), peak=True) for k in (1, 10))
        np.testing.assert_allclose(first.result, small.result, rtol=1e-6)
        peaks = mebibytes(small.peak), mebibytes(large.peak)
        row(title, milliseconds(own), with_range(theirs / own), fastest, *peaks)
