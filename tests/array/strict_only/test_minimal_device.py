"""A device with no float64 and no `linalg` extension, like Apple's MPS."""

import array_api_strict as xp
import numpy as np
import pytest

import arraypls as pls
from support import assert_close, simulate

DEVICE = xp.Device("no_float64")


@pytest.fixture(autouse=True)
def no_extensions():
    with xp.ArrayAPIStrictFlags(
        enabled_extensions=(), data_dependent_shapes=False, boolean_indexing=False
    ):
        yield


def on_device(array):
    return xp.asarray(array.astype("float32"), device=DEVICE)


@pytest.mark.parametrize("p", [6, 40])
@pytest.mark.parametrize("size", [1, 1e9, 1e-9])
def test_float32_fit(method, solver, p, size):
    X, Y = simulate(12, p, 3, (2,))
    model = pls.fit(on_device(X * size), on_device(Y * size), 3, method=method, solver=solver)
    assert (model.coef.device, model.coef.dtype) == (DEVICE, xp.float32)
    assert_close(model.coef, pls.fit(X, Y, 3, method=method).coef, 2e-4)


def test_everything_else(solver):
    X, Y = simulate(12, 6, 2)
    x, y, options = on_device(X), on_device(Y), {"cv": 4, "rng": 0}
    result = pls.cross_validate(x, y, 2, solver=solver, **options)
    assert_close(result.mse, pls.cross_validate(X, Y, 2, **options).mse, 2e-4)
    assert_close(pls.Moments().update(x, y).fit(2).coef, pls.fit(X, Y, 2).coef, 2e-4)
    assert_close(pls.plsregress(x, y, 2).MSE, pls.plsregress(X, Y, 2).MSE, 2e-4)
    assert pls.fit(X, Y, 2).to(xp, DEVICE).coef.dtype == xp.float32
    assert pls.fit(xp.asarray(np.int32(9 * X), device=DEVICE), y, 2).coef.dtype == xp.float32


def test_two_devices():
    X, Y = simulate(12, 6, 2)
    with pytest.raises(ValueError, match=r"Y is on device .*no_float64.* X is on .*CPU_DEVICE"):
        pls.fit(xp.asarray(X), on_device(Y), 2)
