"""On several CPU threads, a large X is multiplied in blocks."""

import subprocess
import sys

import numpy as np
import pytest
import torch

import arraypls as pls
from support import assert_close


@pytest.fixture(autouse=True)
def three_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(before)


def problem(n_rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 1000)) + 1
    return X, X[:, :2] + rng.normal(size=(n_rows, 2))


@pytest.mark.parametrize("n_rows", [1050, 1052])
@pytest.mark.parametrize("order", ["C", "F"])
def test_equals_numpy(n_rows, order):
    X, Y = problem(n_rows)
    model = pls.fit(torch.asarray(X.copy(order)), torch.asarray(Y), 4, solver="direct")
    assert_close(model.coef, pls.fit(X, Y, 4).coef, 1e-11)


def test_transforms_equal_those_on_one_thread():
    X, Y = map(torch.asarray, problem(1052))

    def size(X, y):
        return pls.fit(X, y, 3, check=False).coef.square().sum()

    gradients = torch.func.vmap(torch.func.grad(size), (None, 1))
    in_blocks = gradients(X, Y)
    torch.set_num_threads(1)
    assert_close(in_blocks, gradients(X, Y), 1e-11)


IMPORTING = """
import threading, numpy as np, arraypls as pls

X, imported = np.random.default_rng(0).normal(size=(20, 4)), []
thread = threading.Thread(target=lambda: imported.append(__import__("torch")))
thread.start()
while thread.is_alive():
    pls.cross_validate(X, X[:, 0].tolist(), 2, cv=2)
    pls.fit(X, X[:, 0], 2).predict(X)
    thread.join(0.002)
x = imported[0].tensor(X)
assert imported[0].func.vmap(lambda x: pls.fit(x, x[:, 0], 2, check=False))(x[None]).batch_shape
"""


def test_numpy_fits_while_another_thread_imports_torch():
    subprocess.run([sys.executable, "-c", IMPORTING], check=True)
