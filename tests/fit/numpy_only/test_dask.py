"""Dask arrays are fitted in one pass, on real workers too."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import arraypls as pls
from support import assert_close, assert_same_model, simulate, spectra

X, Y = simulate(100, 6, 2)
LAZY = da.from_array(X, chunks=(30, 4))


@pytest.mark.parametrize("chunks", [(7, 2), (100, 6), ((0, 1, 99), (6,))])
@pytest.mark.parametrize("y", [Y, da.from_array(Y, (13, 1)), Y[:, 0].tolist()])
def test_any_chunks(chunks, y, method):
    weights, options = np.arange(100) // 10 % 3, {"method": method, "scale": True}
    lazy = da.from_array(X, chunks)
    model = pls.fit(lazy, y, 3, sample_weight=da.from_array(weights, 40), **options)
    assert type(model.coef) is np.ndarray
    assert_same_model(model, pls.fit(X, np.asarray(y), 3, sample_weight=weights, **options))
    assert_close(model.predict(lazy, 2).compute(), model.predict(X, 2))
    assert_close(model.transform(lazy).compute(), model.transform(X))


def test_a_batch_of_one_model():
    assert_same_model(pls.fit(LAZY[None], Y[None], 2), pls.fit(X[None], Y[None], 2))


def test_reads_once_and_predicts_lazily():
    reads = []

    def read(start):
        reads.append(start)
        return np.c_[X, Y][start : start + 10]

    starts = range(0, 100, 10)
    table = da.concatenate([da.from_delayed(dask.delayed(read)(k), (10, 8), float) for k in starts])
    model = pls.fit(table[:, :6], table[:, 6:], 3)
    prediction = model.predict(table[:, :6])
    assert sorted(reads) == list(starts)
    assert prediction.shape == (100, 2)
    assert_close(prediction.compute(), pls.fit(X, Y, 3).predict(X))


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: pls.fit(LAZY, Y, 2, solver="direct"), ValueError, "twice for every component"),
        (lambda: pls.fit(LAZY[LAZY[:, 0] > 0], Y, 2), ValueError, "compute_chunk_sizes"),
        (lambda: pls.fit(LAZY, Y[:99], 2), ValueError, "100 samples but Y has 99"),
        (lambda: pls.fit(LAZY, Y, 7), ValueError, "from 1 to 6"),
        (
            lambda: pls.fit(LAZY, np.r_[Y[:95, 0], [np.nan] * 5], 2),
            ValueError,
            r"NaN.*\(95,\)",
        ),
        (lambda: pls.fit(da.zeros((9, 10**6)), np.arange(9), 2), MemoryError, "GiB"),
        (lambda: pls.fit(X, da.from_array(Y), 2), TypeError, r"Y.*gather.*\.compute"),
        (lambda: pls.calibrate(LAZY, Y), TypeError, r"X.*gather.*\.compute"),
        (lambda: pls.fit(X, Y, 2).predict_path(LAZY), TypeError, r"X.*gather.*\.compute"),
        (lambda: pls.fit(X, Y, 2).predict(LAZY[:, :5]), ValueError, "6 variables"),
    ],
)
def test_what_dask_input_cannot_do(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("source", ["gasoline", "simulated"])
def test_a_worker_killed_during_the_fit_changes_nothing(request, tmp_path, source):
    X, y, A = spectra(request, source)
    X, marker, test_process = X + 1e4, tmp_path / "killed", os.getpid()

    def kill_once(block, block_id):
        if block_id[0] == 7 and not marker.exists() and os.getpid() != test_process:
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(X, chunks=(5, -1)).map_blocks(kill_once, meta=X[:0])
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path),
            silence_logs=50,
        ) as cluster,
        Client(cluster),
    ):
        model = pls.fit(lazy, y, A)
    assert marker.exists()
    assert_same_model(model, pls.fit(X, y, A, solver="direct"), 1e-7)


def test_gaps():
    x, y = simulate(24, 6, 2)
    x[[3, 4, 5, 17], 2] = np.nan
    model = pls.fit(da.from_array(x, chunks=3), y, 2, nan_policy="omit")
    assert_same_model(model, pls.fit(x, y, 2, nan_policy="omit"))
    cube = da.from_array(x.reshape(4, 6, 6), chunks=(2, 4, 3))
    for policy in ("propagate", "impute"):
        expected = model.predict(x, nan_policy=policy).reshape(4, 6, 2)
        np.testing.assert_allclose(model.predict(cube, nan_policy=policy).compute(), expected)
    with pytest.raises(ValueError, match="read once"):
        pls.fit(da.from_array(x), y, 2, nan_policy="impute")


def test_keep_x_is_refused():
    X, Y = simulate(30, 5, 1)
    with pytest.raises(ValueError, match="keep_x needs X in memory"):
        pls.fit(da.from_array(X), Y, 2, keep_x=2)
