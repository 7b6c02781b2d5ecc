"""The accuracy promise of `solver="auto"`, against explicit deflation in extended precision."""

import numpy as np
import pytest

import oracle
from arraypls._model_selection.refits import Refitter
from arraypls._model_selection.splits import read_splits
from arraypls._validation.reading import read_problem
from support import assert_close, conditioned, error, host, simulate, soil, spectra

pytestmark = pytest.mark.skipif(
    not oracle.HAS_EXTENDED_PRECISION, reason="this platform's long double is only a double"
)

PROMISE = {"float64": 1e-8, "float32": 2e-4}


@pytest.mark.parametrize("dtype", PROMISE)
@pytest.mark.parametrize("source", ["gasoline", "simulated"])
def test_spectra_with_forty_components(any_lib, request, source, dtype, method):
    if dtype == "float64" and not any_lib.has_float64:
        pytest.skip("the device has no float64")
    X, y, _ = spectra(request, source)
    # The simulation's white noise is fitted to the last digit long before 40 components.
    Y, A = y[:, None], 40 if source == "gasoline" else 12
    X, Y = X.astype(dtype), Y.astype(dtype)
    model = any_lib.fit(X, Y, A, method=method, dtype=dtype)
    assert_close(model.coef, oracle.coefficients(X, Y, A, method), PROMISE[dtype])


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("condition", [1e2, 1e4, 1e7])
@pytest.mark.parametrize(("n", "p", "m"), [(12000, 24, 1), (12000, 24, 3), (25, 12000, 1)])
def test_ill_conditioned(lib, n, p, m, condition, check, method):
    X, Y = conditioned(n, p, m, condition)
    model = lib.fit(X, Y, 24, method=method, check=check)
    assert_close(model.coef, oracle.coefficients(X, Y, 24, method), 1e-8)


def test_cross_products_alone_would_break_the_promise(lib):
    X, Y = conditioned(12000, 24, 1, 1e6)
    model = lib.fit(X, Y, 24, solver="gram")
    assert error(model.coef, oracle.coefficients(X, Y, 24)) > 1e-8


@pytest.mark.many_shapes
def test_only_the_hard_models_of_a_batch_are_redone(lib):
    conditions = [1e1, 1e7, 1e1, 1e2, 1e7, 1e1]
    X, Y = zip(
        *(conditioned(2000, 24, 1, c, seed) for seed, c in enumerate(conditions)), strict=True
    )
    model = lib.fit(np.reshape(X, (2, 3, 2000, 24)), np.reshape(Y, (2, 3, 2000, 1)), 24)
    for number, (x, y) in enumerate(zip(X, Y, strict=True)):
        assert_close(model[divmod(number, 3)].coef, oracle.coefficients(x, y, 24), 1e-8)


@pytest.mark.parametrize("offset", [0, 5, 1e3])
@pytest.mark.parametrize(("n", "p"), [(40000, 30), (700, 600), (30, 40000)])
@pytest.mark.many_shapes
def test_large_matrices_with_and_without_a_copy(lib, n, p, offset, solver):
    X, Y = simulate(n, p, 2)
    X = X + offset
    model = lib.fit(X, Y, 5, scale=True, solver=solver)
    assert_close(model.coef, oracle.coefficients(X, Y, 5, scale=True), 1e-8)


def test_float32_with_many_rows(any_lib, solver):
    if solver == "gram" and not any_lib.has_float64:
        pytest.skip("the device has no float64")
    X, Y = (a.astype("float32") for a in simulate(400_000, 6, 1))
    X = X + np.float32(100)
    model = any_lib.fit(X, Y, 4, scale=True, dtype="float32", solver=solver)
    assert_close(model.coef, oracle.coefficients(X, Y, 4, scale=True), 2e-4)


@pytest.mark.many_shapes
@pytest.mark.parametrize("row", [0, 7])
def test_the_fold_without_a_dominant_row(lib, request, row):
    X, y = soil(request)
    X, y = X[:400, ::10].astype(float), y[:400].astype(float)
    X[row] *= 300
    others = np.arange(400) != row
    expected = oracle.coefficients(X[others], y[others, None], 25)
    inputs, settings = read_problem(lib(X), lib(y), 25, {})
    with inputs.backend.active():
        refitter, splits = Refitter(inputs, settings), read_splits("loo", inputs, None)
        (coef,) = refitter.refit_splits(splits, lambda refits: [refits.coef()])
    assert_close(host(coef)[row], expected, 1e-8)
