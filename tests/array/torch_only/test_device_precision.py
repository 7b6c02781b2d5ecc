"""Our products have full precision whatever the program has set, and its setting comes back."""

import contextlib
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest
import torch

import arraypls as pls
from arraypls._array import backend_of, precision
from arraypls._fit import loaders
from support import assert_close, simulate
from watch import Watch

HAS_NEW_SETTINGS = hasattr(torch.backends, "fp32_precision")


@contextlib.contextmanager
def tf32():
    torch.set_float32_matmul_precision("high")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("highest")


def test_no_product_sees_tf32(any_lib):
    class Gram(Watch):
        def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
            if "mm" in str(operator):
                self.kernels += 1
                assert torch.get_float32_matmul_precision() == "highest"
            return operator(*args, **kwargs or {})

    X, Y = (any_lib(array, "float32") for array in simulate(30, 10, 2))
    with tf32(), Gram() as products:
        pls.calibrate(X, Y, 3).assess(X)
        assert torch.get_float32_matmul_precision() == "high"
    assert products.kernels > 50


def test_the_last_thread_to_leave_restores_it():
    backend, entered, may_leave = backend_of(torch.ones(1)), threading.Event(), threading.Event()

    def compute():
        with backend.active():
            entered.set()
            may_leave.wait()

    with tf32():
        with backend.active():
            (thread := threading.Thread(target=compute)).start()
            entered.wait()
        reduced = precision.is_reduced_in_torch()
        may_leave.set()
        thread.join()
        assert (reduced, torch.get_float32_matmul_precision()) == (False, "high")


NEW_SETTINGS = """
import torch
from arraypls._array import backend_of

matmul = torch.backends.cuda.matmul
for owner in (torch.backends, matmul):
    owner.fp32_precision = "tf32"
    with backend_of(torch.ones(1)).active():
        assert matmul.fp32_precision == "ieee"
    assert matmul.fp32_precision == "tf32"
    owner.fp32_precision = "none"
    assert matmul.fp32_precision == "none"
"""


@pytest.mark.skipif(not HAS_NEW_SETTINGS, reason="this PyTorch has only the older setting")
def test_the_newer_settings():
    subprocess.run([sys.executable, "-c", NEW_SETTINGS], check=True)


@pytest.mark.skipif(torch.__version__ < "2.12", reason="this PyTorch cannot compile a whole fit")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("m", "method"), [(1, "nipals"), (3, "simpls")])
def test_a_compiled_fit_multiplies_in_float64_instead(lib, real_device, m, method):
    X, Y = (lib(array, "float32") for array in simulate(30, 10, m))
    dtypes = set()

    def record_products(graph, _):
        for node in graph.graph.nodes:
            if "matmul" in str(node.target):
                dtypes.add(node.meta["example_value"].dtype)
        return graph.forward

    def predictions(x, y):
        return pls.fit(x, y, 3, method=method, check=False).predict(x)

    torch.compiler.reset()
    with tf32():
        found = torch.compile(predictions, fullgraph=True, backend=record_products)(X, Y)
    assert dtypes == {torch.float64}
    assert_close(found, predictions(X, Y), 1e-5)


def test_a_loader_casts_before_it_moves(monkeypatch):
    monkeypatch.setattr(torch.Tensor, "to", lambda tensor, _: tensor)
    batch = [torch.ones(2, dtype=torch.float64), {"y": torch.ones(2, dtype=torch.float64)}]
    assert loaders._to(batch, "mps")[1]["y"].dtype == torch.float32
    assert loaders._to(batch, "cpu")[0].dtype == torch.float64


MIXED_SETTINGS = """
import torch
from arraypls._array import backend_of

torch.set_float32_matmul_precision("medium")
torch.backends.cuda.matmul.allow_tf32 = True
with backend_of(torch.ones(1)).active():
    assert not torch.backends.cuda.matmul.allow_tf32
assert torch.backends.cuda.matmul.allow_tf32
"""


def test_the_older_flag_can_be_read_after_mixed_settings():
    subprocess.run([sys.executable, "-c", MIXED_SETTINGS], check=True)


def test_the_flag_of_intel_gpus_is_switched_off(monkeypatch):
    flags = SimpleNamespace(allow_tf32=True, matmul=getattr(torch.backends.mkldnn, "matmul", None))
    monkeypatch.setattr(torch.backends, "mkldnn", flags)
    with precision.in_torch():
        assert not flags.allow_tf32
    assert flags.allow_tf32
