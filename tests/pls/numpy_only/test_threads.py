"""Long batches share their chunks among threads, and leave BLAS's own limit as they found it."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import arraypls as pls
from arraypls._array import backend, blas
from arraypls._pls import run
from support import assert_close, simulate

X, Y = simulate(600, 12, 40)
RESPONSES = np.ascontiguousarray(Y.T[..., None])
JOBS = {
    "models": lambda: pls.fit(X.reshape(20, 30, 12), Y.reshape(20, 30, 40), 4).coef,
    "leave-one-out": lambda: pls.cross_validate(X, Y[:, 0], 4, cv="loo").predictions,
    "responses": lambda: pls.cross_validate(X, RESPONSES, 4, cv=3, rng=0, solver="gram").mse,
}


@pytest.fixture(autouse=True)
def solved_in(monkeypatch):
    """Gains the thread of each chunk. Chunks are small, and BLAS is allowed three threads."""
    threads, solve = set(), run.solve

    def watched(*arguments, **options):
        threads.add(threading.current_thread())
        return solve(*arguments, **options)

    monkeypatch.setattr(run, "solve", watched)
    monkeypatch.setattr(backend.Backend, "budget", lambda _: 2**18)
    with threadpoolctl.threadpool_limits(3, "blas"):
        if blas.thread_count() != 3:
            pytest.skip("this BLAS's threads cannot be set")
        yield threads


@pytest.mark.parametrize("job", JOBS)
def test_threads_give_the_results_of_one(job, solved_in):
    with threadpoolctl.threadpool_limits(1, "blas"):
        expected = JOBS[job]()
    assert solved_in == {threading.main_thread()}
    assert_close(JOBS[job](), expected, 1e-13)
    assert len(solved_in) > 1
    assert blas.thread_count() == 3


def test_a_caller_in_a_thread_gets_no_more(solved_in):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(JOBS["models"]).result()
    assert len(solved_in) == 1


@pytest.mark.parametrize("job", JOBS)
def test_a_failure_restores_the_limit(job, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(run, "solve", fail)
    with pytest.raises(MemoryError) as _kept:  # Its traceback keeps the frames alive.
        JOBS[job]()
    assert blas.thread_count() == 3


def test_a_batch_is_fitted_at_exit():
    code = (
        "import atexit, numpy, threadpoolctl, arraypls\n"
        "threadpoolctl.threadpool_limits(2, 'blas')\n"
        "X = numpy.random.default_rng(0).normal(size=(2000, 100, 40))\n"
        "atexit.register(lambda: print(arraypls.fit(X, X[..., 0], 3).batch_shape))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("(2000,)", "")
