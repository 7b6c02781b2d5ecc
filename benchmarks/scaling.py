"""How time and memory grow, and what a fit asks of a device."""

import importlib.util
from functools import partial

import numpy as np

import arraypls as pls
import fresh
from measure import heading, mebibytes, milliseconds, row
from sources import simulate


def _stream(X, Y, chunks):
    moments = pls.Moments()
    for _ in range(chunks):
        moments.update(X, Y)
    return moments.fit(10)


def _one_hot():
    rng = np.random.default_rng(0)
    X = np.tile(np.eye(3)[rng.integers(3, size=6000)], 11)
    return X, X[:, 0] + rng.normal(size=6000)


def _with_categories(n):
    X, Y = simulate(n, 12, 1)
    return np.c_[X, np.eye(3)[np.arange(n) % 3]], Y


def _encoding(X, Y):
    return pls.cross_validate(X, Y.T[..., None], 10, cv=5, predictions=False)


def _growing():
    """On NumPy. Each case maps a factor of 1 or 10 to a function."""
    return {
        "Rows: 20,000 × 200": lambda k: partial(pls.fit, *simulate(20_000 * k, 200, 1), 20),
        "Columns: 200 × 20,000": lambda k: partial(pls.fit, *simulate(200, 20_000 * k, 1), 20),
        "Models: 1,000 of 100 × 40": lambda k: partial(
            pls.fit, *simulate(100, 40, 1, (1000 * k,)), 8
        ),
        "Folds: 20 of 4,000 × 200": lambda k: partial(
            pls.cross_validate, *simulate(4000, 200, 1), 20, cv=20 * k
        ),
        "Leave-one-out: 2,000 × 200": lambda k: partial(
            pls.cross_validate, *simulate(2000 * k, 200, 1), 20, cv="loo"
        ),
        "Stream: 100,000 × 200": lambda k: partial(_stream, *simulate(2000, 200, 1), 50 * k),
        "Components past the rank: leave-one-out, 6,000 × 33 of rank 2, 3 components": lambda k: (
            partial(pls.cross_validate, *_one_hot(), 3 * k, cv="loo")
        ),
        "Rows past the rank: leave-one-out, 600 × 15 with one-hot columns": lambda k: partial(
            pls.cross_validate, *_with_categories(600 * k), 15, cv="loo"
        ),
        "Responses: 200 on 50 × 3,000": lambda k: partial(pls.fit, *simulate(50, 3000, 200 * k), 4),
        "Responses: 2,000 models on 1,000 × 300, 5-fold, no predictions": lambda k: partial(
            _encoding, *simulate(1000, 300, 2000 * k)
        ),
        "Repeats: 100 of 5 folds on 200 × 20": lambda k: partial(
            pls.cross_validate, *simulate(200, 20, 1), 5, cv=5, repeats=100 * k
        ),
    }


def _grown(title, factor):
    function = _growing()[title](factor)
    return lambda: function() and None  # Results of this size are not worth sending back.


def growth():
    heading(
        "At ten times the size", "What grows, from", "ms", "Time ×", "Peak MiB", "Peak MiB at 10×"
    )
    with fresh.processes([]) as run:
        for title in _growing():
            small, large = (run(partial(_grown, title, k), peak=True) for k in (1, 10))
            times = milliseconds(small.seconds), f"{large.seconds / small.seconds:.1f}"
            row(title, *times, mebibytes(small.peak), mebibytes(large.peak))


def _device_jobs(k):
    """At k times the size: the models, responses or rows, whichever the title counts first."""

    def single(*shape):
        return [array.astype("float32") for array in simulate(*shape)]

    X, Y = single(300, 60, 200 * k)
    many, tall = (X, Y.T[..., None]), single(1000 * k, 40, 1)
    keys = np.repeat(np.arange(200 * k), np.resize([30, 33, 60, 66], 200 * k))
    loo, unchecked = {"function": pls.cross_validate, "cv": "loo"}, {"check": False}
    return {
        "500 models of 100 × 40": (single(100, 40, 1, (500 * k,)), {}),
        "The same, `check=False`": (single(100, 40, 1, (500 * k,)), unchecked),
        "The same, 3 responses each": (single(100, 40, 3, (500 * k,)), {}),
        "200 responses on one 300 × 60": (many, {}),
        "The same, 5-fold": (many, {"function": pls.cross_validate, "cv": 5}),
        "1,000 × 40, 10-fold": (tall, {"function": pls.cross_validate}),
        "1,000 × 40, leave-one-out": (tall, loo),
        "The same, `check=False`, leave-one-out": (tall, loo | unchecked),
        "1,000 × 40, `calibrate`": (tall, {"function": pls.calibrate}),
        "200 keys of 30 to 66 rows × 40": (
            single(len(keys), 40, 1),
            {"function": pls.fit_by, "by": keys},
        ),
        "1,000 × 40, windows of 250": (tall, {"function": pls.fit_windows, "window": 250}),
        "1,000 × 40, 100 bootstrap resamples": (
            tall,
            {"function": pls.bootstrap, "n_resamples": 100},
        ),
    }


def devices():
    if importlib.util.find_spec("torch") is None:
        print("\nDevices: skipped, since PyTorch is not installed.")
        return
    from watch import count_as_on_an_accelerator

    title = "What a device would be asked, at the size given and at ten times its first number"
    heading(title, "Job", "Launches", "MiB moved", "Waits: reads", "Waits: uploads")
    sizes = _device_jobs(1), _device_jobs(10)
    for name in sizes[0]:
        watches = [
            count_as_on_an_accelerator(*jobs[name][0], 10, **jobs[name][1]) for jobs in sizes
        ]
        counts = [(w.kernels, w.bytes // 2**20, w.reads, w.uploads) for w in watches]
        row(name, *(f"{small:,} → {large:,}" for small, large in zip(*counts, strict=True)))
