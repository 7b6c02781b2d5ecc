"""Windows by key and by duration equal separate fits, and never see the present or the future."""

import pickle

import numpy as np
import pytest

import arraypls as pls
from routes import routes_taken
from support import any_rank, assert_close, host, simulate

pytestmark = [pytest.mark.many_shapes, pytest.mark.filterwarnings("ignore::arraypls.DataWarning")]
DAY = np.timedelta64(1, "D")


def panel(seed):
    """Interleaved keys of unequal length, with several samples on some days and none on others."""
    rng = np.random.default_rng(seed)
    keys = rng.permutation(np.repeat(["a", "b", "c", "short"], [150, 90, 41, 2]))
    times = np.datetime64("2024-01-01") + np.cumsum(rng.choice([0, 0, 0, 1, 1, 5], len(keys))) * DAY
    X, Y = simulate(len(keys), int(rng.choice([4, 9, 30])), 1 + seed % 2, seed=seed)
    X = X + 100 * (keys == "b")[:, None]
    options = {
        "window": [None, 40, 120 * DAY, 30 * DAY][seed % 4],
        "gap": [0, 3, 2 * DAY][seed % 3],
        "step": int(rng.choice([1, 1, 7])),
        "forgetting": rng.choice([1, 1, 0.95]),
        "scale": bool(rng.integers(2)),
    }
    if seed % 5 == 4:
        X[20::31, 1], options["nan_policy"] = np.nan, ["omit", "impute"][seed % 2]
    return X, Y, keys, times, options


def assert_same(found, expected):
    np.testing.assert_allclose(host(found), host(expected), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("seed", range(24))
def test_each_key_equals_that_key_alone(lib, seed):
    X, Y, keys, times, options = panel(seed)
    found = pls.fit_windows(lib(X), lib(Y), 2, by=keys, time=times, **options)
    assert (found.keys, list(found.skipped)) == (["a", "b", "c"], ["short"])
    assert np.isnan(host(found.predictions)[:, keys == "short"]).all()
    for key in found.keys:
        own, rows = pickle.loads(pickle.dumps(found.to(np)))[key], keys == key
        alone = pls.fit_windows(X[rows], Y[rows], 2, time=times[rows], **options)
        assert own.stops.tolist() == alone.stops.tolist()
        for name in ("predictions", "coef", "intercept", "rmse"):
            assert_same(getattr(own, name), getattr(alone, name))
        assert_same(host(found.predictions)[:, rows], alone.predictions)
        assert (key in found.model) == (alone.model is not None)
        if alone.model is not None:
            assert_same(found.model[key].coef, alone.model.coef)
    assert_same(found.rmse, np.sqrt(np.nanmean((host(found.predictions) - Y) ** 2, axis=1)))


@pytest.mark.parametrize("seed", [2, 3, 6, 7, 10, 14, 19])
def test_a_window_by_duration_equals_a_fit_of_those_samples(lib, seed):
    X, Y, _, times, options = panel(seed)
    found = pls.fit_windows(lib(X), lib(Y), 2, time=times, **options | {"gap": 0})
    fit_options = {name: options[name] for name in ("scale", "nan_policy") if name in options}
    for place in np.random.default_rng(0).integers(5, len(found.stops) - 1, size=8):
        stop, following = found.stops[place : place + 2]
        assert times[stop - 1] < times[stop]
        rows = np.flatnonzero(times[:stop] > times[stop - 1] - options["window"])
        weights = options["forgetting"] ** (stop - 1.0 - rows)
        model = pls.fit(X[rows], Y[rows], 2, sample_weight=weights, **fit_options)
        policy = "impute" if options.get("nan_policy") == "impute" else "propagate"
        assert_same(host(found.coef)[place], model.coef)
        expected = model.predict(X[stop:following], nan_policy=policy)
        assert_same(host(found.predictions)[-1, stop:following], expected)


@pytest.mark.parametrize("seed", range(12))
def test_no_sample_at_or_after_a_time_changes_a_prediction_at_it(lib, seed):
    X, Y, keys, times, options = panel(seed)
    before = pls.fit_windows(lib(X), lib(Y), 2, by=keys, time=times, **options)
    for sample in (90, 200):
        is_later = (times >= times[sample]) & (np.arange(len(X)) != sample)
        x, y = X + 50 * is_later[:, None], np.where((times >= times[sample])[:, None], -1e3, Y)
        with any_rank():
            after = pls.fit_windows(lib(x), lib(y), 2, by=keys, time=times, **options)
        assert_same(host(after.predictions)[:, sample], host(before.predictions)[:, sample])


def test_noise_drawn_once_a_day_has_no_skill(lib):
    rng, days = np.random.default_rng(0), np.arange(200).repeat(50)
    X, y = rng.normal(size=(200, 20))[days], rng.normal(size=200)[days]
    with any_rank():
        found = pls.fit_windows(lib(X), lib(y), 3, window=500, time=days)
    assert host(found.rmse)[-1] > 0.95 * y.std()


def test_no_model_before_min_samples(lib):
    X, Y = simulate(200, 5, 1)
    Y[:100] = np.nan
    found = pls.fit_windows(lib(X), lib(Y), 3, window=60, min_rows=24, nan_policy="omit")
    assert np.isfinite(host(found.predictions)[-1, :, 0]).argmax() == 105


@pytest.mark.parametrize("scale", [False, True])
def test_expanding_windows_past_a_huge_sample_keep_their_digits(lib, scale):
    X, Y = simulate(900, 6, 2)
    X[:, 2], X[50] = (
        np.where(np.arange(900) < 800, 0.1, X[:, 2]),
        X[50] * [1e6, 1e6, 0, 1e6, 1e6, 1e6],
    )
    X[50, 2] = 0.1
    with routes_taken() as routes:
        found = pls.fit_windows(lib(X), lib(Y), 4, scale=scale, min_rows=20)
    assert routes
    for stop in (300, 700, 899):
        expected = pls.fit(X[:stop], Y[:stop], 4, scale=scale, solver="direct")
        assert_close(host(found.coef)[stop - 20], expected.coef, 1e-8)


def test_mistakes(lib):
    X, Y, keys, times, _ = panel(0)
    swapped = np.where(keys == "b", times[::-1], times)
    missing = np.where(np.arange(len(X)) == 7, np.datetime64("NaT"), times)
    for options, message in [
        ({"time": missing}, "time of sample 7 is missing"),
        ({"time": swapped, "by": keys}, "not in order within the key 'b'"),
        ({"time": swapped}, "not in order.*pass their keys as by"),
        ({"window": 30 * DAY}, "is a duration, but the samples have no dates"),
        ({"window": 30 * DAY, "time": np.arange(len(X))}, "is a duration"),
        ({"window": -DAY, "time": times}, "is no duration"),
        ({"time": times[1:]}, "time has shape"),
        ({"window": 3}, "or a lower min_samples"),
    ]:
        with pytest.raises(ValueError, match=message):
            pls.fit_windows(lib(X), lib(Y), 2, **options)
    X, Y = simulate(3000, 4, 1)
    X[1000, 0] = np.nan
    with pytest.raises(ValueError, match="Pass step=4, a window"):
        pls.fit_windows(lib(X), lib(Y), 2, nan_policy="impute")
