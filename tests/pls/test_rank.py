"""A model goes on wherever plain deflation of the stored numbers does, and stops at the rank."""

import numpy as np
import pytest

import arraypls as pls
import oracle
from support import any_rank, assert_close, conditioned, host, least_squares, soil, spectra

pytestmark = pytest.mark.many_shapes

T, FOLDS = np.arange(60.0), np.arange(60) % 10
TOLERANCE = {"float32": 2e-4, "float64": 1e-7}
TIMESTAMPS = {
    "count": (1e6 + T, "float32"),
    "seconds": (1.7e9 + 3600 * T, "float32"),
    "a few units in the last place": (1.7e9 + 128 * (T * 7 % 17), "float32"),
    "nanoseconds": (1.7e18 + 3.6e12 * T, "float64"),
}


def with_timestamp(request, source, kind):
    """The stored numbers, and in float64 the same less the first timestamp, which is exact."""
    X, y, _ = spectra(request, source)
    column, dtype = TIMESTAMPS[kind]
    X, y = np.c_[X, column].astype(dtype), y.astype(dtype)
    plain = X.astype(float)
    plain[:, -1] -= plain[0, -1]
    return X, y, plain, dtype


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("kind", TIMESTAMPS)
@pytest.mark.parametrize("source", ["gasoline", "simulated"])
def test_a_timestamp_does_not_end_the_model(lib, request, source, kind, check):
    X, y, plain, dtype = with_timestamp(request, source, kind)
    model, expected = lib.fit(X, y, 6, dtype=dtype, check=check), pls.fit(plain, y.astype(float), 6)
    assert int(model.n_effective) == 6
    assert_close(model.coef, oracle.coefficients(X, y, 6)[:, 0], 10 * TOLERANCE[dtype])
    centred = host(model.predict(lib(X, dtype))) - expected.y_mean
    assert_close(centred, expected.predict(plain) - expected.y_mean, TOLERANCE[dtype])


@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.parametrize("kind", TIMESTAMPS)
@pytest.mark.parametrize("source", ["gasoline", "simulated"])
def test_nor_a_refit(lib, request, source, kind, solver):
    X, y, plain, dtype = with_timestamp(request, source, kind)
    arguments, options = (lib(X, dtype), lib(y, dtype), 6), {"cv": FOLDS, "solver": solver}
    refits = [oracle.coefficients(plain[k != FOLDS], y[k != FOLDS], 6)[:, 0] for k in range(10)]
    centred = [
        (plain - plain[k != FOLDS].mean(0)) @ b + y[k != FOLDS].mean() for k, b in enumerate(refits)
    ]
    result = pls.cross_validate(*arguments, **options)
    assert (host(result.n_effective) == 6).all()
    assert_close(host(result.rmse)[6], np.sqrt(np.mean((np.choose(FOLDS, centred) - y) ** 2)), 1e-3)
    assert_close(pls.jackknife(*arguments, **options).standard_error, 3 * np.std(refits, 0), 1e-3)
    if source == "gasoline" and kind in ("seconds", "nanoseconds"):
        assert round(float(result.rmse[6]), 3) == 0.235


@pytest.mark.parametrize(
    ("dtype", "unit"), [("float32", 1e-13), ("float32", 1e-9), ("float64", 1e-40)]
)
def test_no_threshold_is_absolute(lib, method, dtype, unit):
    X, Y = (array.astype(dtype) for array in conditioned(200, 20, 3, 1e4))
    small = (X * unit).astype(dtype)
    model = lib.fit(small, Y, 15, method=method, dtype=dtype)
    assert_close(model.coef, oracle.coefficients(small, Y, 15, method), 10 * TOLERANCE[dtype])


def test_a_response_with_a_large_offset(lib, request):
    X, y, _ = spectra(request, "gasoline")
    X, y = X.astype("float32"), (1e6 + 10 * y).astype("float32")
    model = lib.fit(X, y, 12, dtype="float32")
    assert_close(model.coef, oracle.coefficients(X, y, 12)[:, 0], 2e-4)


@pytest.mark.parametrize(("dtype", "offset"), [("float32", 1e3), ("float64", 1e9)])
@pytest.mark.parametrize("p", [6, 30])
def test_an_offset_does_not_hide_the_rank(lib, solver, dtype, offset, p):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(100, p)), rng.normal(size=100)
        X[:, -1] = X[:, 0] + X[:, 1]
        with pytest.warns(pls.RankWarning):
            model = lib.fit(X + offset, y, p, dtype=dtype, solver=solver)
        assert_close(model.coef, least_squares(X, y), 1e-2 if dtype == "float32" else 1e-4)


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
@pytest.mark.parametrize(("dtype", "offset"), [("float32", 1e3), ("float64", 1e9)])
def test_the_rank_of_many_weightings_ignores_their_unit(lib, dtype, offset, unit):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 4)) @ rng.normal(size=(4, 300)) + offset, rng.normal(size=40)
    weights = rng.uniform(0.5, 2, (50, 40)) * unit
    with pytest.warns(pls.RankWarning):
        model = lib.fit(X, y, 8, dtype=dtype, sample_weight=weights)
    assert (host(model.n_effective) == 4).all()


@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_every_fold_of_the_soil_spectra_in_float32(lib, request, solver):
    if not lib.on_host:
        pytest.skip("float32 is widened only on a CPU of NumPy or PyTorch")
    X, y = soil(request)
    X, y = X[:, ::4], y.astype("float32")
    result = pls.cross_validate(lib(X, "float32"), lib(y, "float32"), 30, cv="loo", solver=solver)
    expected = pls.cross_validate(X.astype(float), y, 30, cv="loo")
    assert_close(result.predictions, expected.predictions, 2e-4)
    assert_close(lib.fit(X, y, 30, dtype="float32").coef, oracle.coefficients(X, y, 30)[:, 0], 2e-4)


def test_refits_say_how_many_components_they_found(lib):
    rng = np.random.default_rng(0)
    X, y = np.c_[rng.normal(size=(12, 2)), np.arange(12) == 4], rng.normal(size=12)
    expected = np.where(np.arange(12) == 4, 2, 3)
    for function in (pls.cross_validate, pls.jackknife):
        assert (host(function(lib(X), lib(y), 3, cv="loo").n_effective) == expected).all()
    with any_rank():
        found = host(pls.bootstrap(lib(X), lib(y), 3, n_resamples=9, rng=0).n_effective)
    drawn = np.random.default_rng(0).integers(12, size=(9, 12))
    assert (found == 2 + (drawn == 4).any(axis=1)).all()


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("m", [1, 2])
def test_many_dead_components_do_not_overflow_in_dropped_rows(lib, solver, method, m, dtype, check):
    rng = np.random.default_rng(0)
    X, Y, kept = rng.normal(size=(70, 60)), rng.normal(size=(70, m)), np.arange(70) < 5
    options = {"method": method, "solver": solver, "check": check, "dtype": dtype}
    with any_rank():
        model = lib.fit(X, Y, 55, sample_weight=kept, **options)
    assert int(model.n_effective) == 4
    assert_close(model.coef, least_squares(X[kept], Y[kept]), TOLERANCE[dtype])


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(("n", "p", "rank"), [(12, 400, 2), (30, 600, 5)])
def test_copies_of_columns_end_the_model_without_checks(lib, method, n, p, rank, scale):
    """The rounding of equal columns adds up, and so exceeds the usual bound on a score's error."""
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(n, rank)) + 1
    X, Y = columns[:, np.arange(p) % rank], columns[:, :2] + 0.3 * rng.normal(size=(n, 2))
    options = {"cv": "loo", "method": method, "scale": scale, "check": False}
    path = host(pls.cross_validate(lib(X), lib(Y), rank + 1, **options).predictions)
    assert_close(path[rank + 1], path[rank])


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(("p", "keep_x"), [(6000, 4500), (20_000, None)])
def test_thousands_of_copies_end_an_unchecked_model_too(lib, p, keep_x, scale):
    rng = np.random.default_rng(1)
    columns = rng.normal(size=(12, 2)) + 1
    X, y = columns[:, np.arange(p) % 2], columns[:, 0] + 0.3 * rng.normal(size=12)
    options = {"cv": "loo", "keep_x": keep_x, "scale": scale, "check": False}
    assert (host(pls.cross_validate(lib(X), lib(y), 4, **options).n_effective) == 2).all()
