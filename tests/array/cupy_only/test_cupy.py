"""CuPy's devices, its transfers and its precision."""

import contextlib
import sys
from unittest import mock

import cupy
import pytest

import arraypls as pls
from arraypls._array.cupy import CuPyBackend
from arraypls._pls import solve
from support import assert_close, simulate


@contextlib.contextmanager
def no_transfers():
    """The emulator counts them. On a real device, the calls that would make one are refused."""
    if (emulator := sys.modules.get("cupy_on_cpu")) is None:
        refusal = mock.Mock(side_effect=AssertionError("a transfer"))
        with (
            mock.patch.multiple(CuPyBackend, to_host=refusal, from_host=refusal, indices=refusal),
            mock.patch.multiple(CuPyBackend, all=refusal, any=refusal),
        ):
            yield
        return
    transfers = emulator.counts[1:4]
    yield
    assert emulator.counts[1:4] == transfers


def test_tf32_is_off_during_a_fit(lib, monkeypatch):
    linalg, seen, extract = cupy._core._routines_linalg, [], solve.extract
    before = linalg.get_compute_type(cupy.float32)
    monkeypatch.setattr(
        solve,
        "extract",
        lambda *a: seen.append(linalg.get_compute_type(cupy.float32)) or extract(*a),
    )
    linalg.set_compute_type(cupy.float32, linalg.COMPUTE_TYPE_TF32)
    try:
        lib.fit(*simulate(12, 6, 2), 2, dtype="float32")
        assert linalg.get_compute_type(cupy.float32) == linalg.COMPUTE_TYPE_TF32
    finally:
        linalg.set_compute_type(cupy.float32, before)
    assert seen == [linalg.COMPUTE_TYPE_DEFAULT]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("p", "m"), [(14, 1), (14, 3), (40, 3)])
def test_an_unchecked_fit_transfers_nothing(lib, method, solver, p, m, weighted):
    X, Y = map(lib, simulate(30, p, m, (2,)))
    options = {"method": method, "solver": solver, "scale": True, "check": False}
    options["sample_weight"] = lib([[[1.0] * 30]] * 2) if weighted else None
    with no_transfers():
        assert pls.fit(X, Y, 12, **options).predict(X).shape[-2:] == (30, m)


def test_devices_by_name(lib):
    X, Y = simulate(12, 6, 2)
    model = lib.fit(X, Y, 2)
    for name in ("cuda:0", f"cuda:{lib.device.id}"):
        assert model.to(name).coef.device.id == int(name[5:])
        assert_close(model.to(name).coef, model.coef)
    for name in ("cpu", "cuda:99"):
        with pytest.raises(ValueError, match=r'numbered from 0.*model\.to\("numpy"\)'):
            model.to(name)


def test_a_batch_multiplies_by_contiguous_stacks(lib, monkeypatch, method):
    """CuPy would copy any other before each product."""
    operands = []
    for name in ("times", "inner"):

        def product(self, rows, matrix, multiply=getattr(CuPyBackend, name)):  # noqa: B008
            operands.append(matrix)
            return multiply(self, rows, matrix)

        monkeypatch.setattr(CuPyBackend, name, product)
    lib.fit(*simulate(60, 40, 2, (3,)), 30, method=method)
    copied = sum(matrix.nbytes for matrix in operands if not matrix.flags.c_contiguous)
    assert copied < 0.02 * sum(matrix.nbytes for matrix in operands)
