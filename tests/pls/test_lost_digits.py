"""Inputs on which a route once lost digits without a warning."""

import numpy as np
import pytest

import arraypls as pls
from support import any_rank, assert_close, conditioned, host, simulate, soil, spectra

pytestmark = pytest.mark.many_shapes


@pytest.mark.all_cases
@pytest.mark.parametrize("kind", ["plain", "tiny column", "unit weights", "weights"])
def test_a_batch_of_responses_is_as_accurate_as_one_fit(lib, kind):
    X, rng = conditioned(400, 20, 1, 1e7 if kind == "plain" else 1e6)[0], np.random.default_rng(0)
    X = np.c_[X, 1e-7 * rng.normal(size=400)] if kind == "tiny column" else X
    slopes = rng.normal(size=X.shape[1])
    weights = {"unit weights": np.ones(400), "weights": rng.uniform(0.2, 3, 400)}.get(kind)
    batch = lib.fit(X, np.tile(X @ slopes, (1500, 1))[..., None], 20, sample_weight=weights)
    alone = pls.fit(X, X @ slopes, 20, sample_weight=weights, solver="direct")
    assert_close(host(batch.coef)[-1, :, 0], alone.coef, 1e-8)


@pytest.mark.parametrize("size", [100, 1e4])
def test_leaving_out_the_one_sample_of_a_dummy(request, lib, size):
    X, y = soil(request)
    X = np.c_[X[:, ::4].astype(float), size * (np.arange(len(X)) == 5)]
    result = pls.cross_validate(lib(X), lib(y), 30, cv="loo")
    refit = pls.fit(np.delete(X, 5, 0), np.delete(y, 5), 30, solver="direct")
    assert abs(host(result.predictions)[-1, 5] - refit.predict(X[5:6])[0]) < 1e-8 * y.std()


@pytest.mark.parametrize("silence", ["a sensor at 0", "no weight"])
def test_a_stream_that_forgets_in_float32(lib, silence, tmp_path):
    X, Y = simulate(3000, 4, 1)
    weights = np.ones(3000)
    if silence == "no weight":
        weights[-700:] = 0
    else:
        X[100:, 0] = 0
    found, expected = (
        pls.Moments(0.9).update(*[lib(a, dtype) for a in (X, Y, weights)]).fit(2, scale=True)
        for dtype in ("float32", "float64")
    )
    found.save(tmp_path / "stream.npz")
    predicted = pls.load(tmp_path / "stream.npz").predict(X[-50:])
    assert_close(predicted, expected.predict(lib(X[-50:])), 2e-4)


def test_no_call_needs_other_units_than_fit(any_lib):
    X, Y = simulate(60, 6, 2)
    tiny = [any_lib(a, "float32") for a in (X * [1e-32, 1, 1, 1, 1, 1], Y)]
    calls = [
        lambda x, y: pls.cross_validate(x, y, 3, scale=True, rng=0).rmse,
        lambda x, y: pls.calibrate(x, y, 3, scale=True).rmse,
        lambda x, y: pls.jackknife(x, y, 3, cv=5, rng=0, scale=True).t_statistic,
        lambda x, y: pls.fit_windows(x, y, 3, window=30, scale=True).rmse,
    ]
    for call in calls:
        assert_close(call(*tiny), call(X, Y), 2e-3)


def test_one_very_heavy_sample_in_float32(request, lib):
    X, y, _ = spectra(request, "gasoline")
    X, weights = (X + 1).astype("float32"), np.r_[1e11, np.ones(59)]
    with any_rank():
        found = lib.fit(X, y, 3, sample_weight=weights, dtype="float32")
    assert_close(found.coef, pls.fit(X.astype(float), y, 3, sample_weight=weights).coef, 2e-3)
