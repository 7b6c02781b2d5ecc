"""A row of weight 0 is not there, whatever it holds."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import assert_close, assert_same_model, host, simulate

pytestmark = pytest.mark.many_shapes

JUNK = [-3.4e38, 9.97e36, 1e20, np.nan, np.inf]
KEPT = np.arange(14) % 7 > 0


def spoiled(junk, p=6):
    X, Y = simulate(14, p, 2)
    bad_x, bad_y = X.copy(), Y.copy()
    bad_x[0], bad_x[7, 2], bad_y[0, 1], bad_y[7] = junk, junk, junk, junk
    return X, Y, bad_x, bad_y


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("p", [6, 40])
@pytest.mark.parametrize("junk", JUNK)
def test_fit(any_lib, junk, p, scale, check, solver):
    X, Y, bad_x, bad_y = spoiled(junk, p)
    options = {"scale": scale, "solver": solver, "check": check, "dtype": "float32"}
    expected = pls.fit(X[KEPT], Y[KEPT], 3, scale=scale)
    assert_same_model(any_lib.fit(bad_x, bad_y, 3, sample_weight=KEPT, **options), expected, 1e-3)
    batch = any_lib.fit(bad_x, bad_y, 3, sample_weight=[KEPT, KEPT], **options)
    assert_same_model(batch[1], expected, 1e-3)


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("junk", [-1e300, np.nan])
@pytest.mark.parametrize(
    ("function", "options", "members"),
    [
        (pls.cross_validate, {"cv": 4}, ["mse", "q2"]),
        (pls.cross_validate, {"cv": 4, "repeats": 2}, ["mse", "q2"]),
        (pls.jackknife, {}, ["coef", "standard_error"]),
        (pls.bootstrap, {"n_resamples": 5}, ["samples", "oob_mse"]),
        (pls.permutation_test, {"n_permutations": 5, "cv": 4}, ["null_distribution"]),
    ],
)
def test_resampling(lib, function, options, members, junk, check, solver):
    X, Y, bad_x, bad_y = spoiled(junk)
    options = options | {"sample_weight": lib(KEPT), "rng": 0, "solver": solver, "check": check}
    result, expected = (function(lib(x), lib(y), 2, **options) for x, y in [(bad_x, bad_y), (X, Y)])
    for name in members:
        assert_close(getattr(result, name), getattr(expected, name))
    if function is pls.cross_validate:
        assert_close(host(result.predictions)[:, KEPT], host(expected.predictions)[:, KEPT])
        assert np.isnan(host(result.predictions)[:, ~KEPT]).all()
        assert np.isfinite(host(expected.predictions)).all()
        rule = "randomization"
        assert int(result.best_n_components(rule)) == int(expected.best_n_components(rule))


@pytest.mark.parametrize("junk", [1e300, np.nan])
def test_streams_and_diagnostics(lib, junk):
    X, Y, bad_x, bad_y = spoiled(junk)
    moments = pls.Moments()
    for rows in (slice(0, 1), slice(1, 14)):
        moments.update(lib(bad_x[rows]), lib(bad_y[rows]), lib(KEPT[rows]))
    model = moments.fit(3)
    assert_same_model(model, pls.fit(X[KEPT], Y[KEPT], 3), 1e-8)
    for function, count in [
        (diagnostics.rmse, 2),
        (diagnostics.r2, 2),
        (diagnostics.selectivity_ratio, 1),
        (lambda *args, **kwargs: diagnostics.outlier_limits(*args, **kwargs).q, 1),
    ]:
        result = function(model, *map(lib, (bad_x, bad_y)[:count]), sample_weight=lib(KEPT))
        assert_close(result, function(model, *map(lib, (X[KEPT], Y[KEPT])[:count])))


@pytest.mark.parametrize("check", [True, False])
def test_a_ragged_batch_padded_with_nan(lib, solver, check):
    X, Y = simulate(12, 6, 2, (3,))
    kept = np.arange(12) < np.array([[12], [9], [5]])
    X[~kept], Y[~kept] = np.nan, np.nan
    batch = lib.fit(X, Y, 3, sample_weight=kept, solver=solver, check=check)
    for number, rows in enumerate(kept):
        assert_same_model(batch[number], pls.fit(X[number, rows], Y[number, rows], 3), 1e-8)


def test_a_row_that_only_some_models_drop(lib, solver):
    X, Y = simulate(12, 6, 2)
    weights, expected = np.arange(12) != [[0], [1]], pls.fit(X[1:], Y[1:], 1)
    X[0] = 1e20
    batch = lib.fit(X, Y, 1, sample_weight=weights, solver=solver, dtype="float32")
    assert_close(batch[0].coef, expected.coef, 1e-4)
    X[0] = np.nan
    batch = lib.fit(X, Y, 1, sample_weight=weights, solver=solver, check=False)
    assert_close(batch[0].coef, expected.coef)
    assert np.isnan(host(batch[1].predict(lib(X[1:])))).all()


def test_padding_does_not_set_the_centre_of_a_shared_x(lib):
    X, Y = simulate(40, 6, 1)
    X, kept = (X + 1e5).astype("float32"), np.arange(40) < 12
    X[~kept] = 0
    batch = lib.fit(X, Y, 3, sample_weight=[kept] * 8, check=False, dtype="float32")
    assert_close(batch[0].coef, pls.fit(X[kept].astype(float), Y[kept], 3).coef, 1e-4)
