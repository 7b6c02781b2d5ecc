"""Each window's model equals a separate fit of its rows, and predicts only later ones."""

import pickle

import numpy as np
import pytest

import arraypls as pls
import released
from routes import routes_taken
from support import any_rank, assert_close, assert_same_model, host, simulate, soil

pytestmark = pytest.mark.many_shapes


def drifting(n, p, m, seed=0):
    X, Y = simulate(n, p, m, seed=seed)
    time = np.linspace(0, 1, n)[:, None]
    return X + 5 * time + 1e3, Y + 3 * time * X[:, :1]


def alone(X, Y, count, stop, window=None, forgetting=1.0, sample_weight=None, **options):
    rows = np.arange(stop)[-(window or stop) :]
    weights = forgetting ** (stop - 1.0 - rows)
    weights *= 1 if sample_weight is None else sample_weight[rows]
    count = min(count, len(rows) - options.get("center", True))
    with any_rank():
        return pls.fit(X[rows], Y[rows], count, sample_weight=weights, solver="direct", **options)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    n, p, m = int(rng.integers(130, 260)), int(rng.choice([5, 12, 60])), int(rng.integers(1, 4))
    X, Y = drifting(n, p, m, seed)
    options = {
        "window": [None, 20, 70, 97][rng.integers(4)],
        "forgetting": [1.0, 1.0, 0.97, 0.6][rng.integers(4)],
        "scale": [False, True, "pareto"][rng.integers(3)],
        "method": ["nipals", "simpls"][rng.integers(2)],
    }
    timing = {"step": int(rng.choice([1, 1, 3, 40])), "gap": int(rng.choice([0, 4]))}
    timing["min_rows"] = [None, 9][rng.integers(2)]
    if seed % 6 == 1:
        options["sample_weight"] = rng.uniform(0.5, 2, n) * (np.arange(n) % 13 != 12)
    elif seed % 6 == 2:
        X[15::17, 1], Y[11::23, 0], options["nan_policy"] = np.nan, np.nan, "omit"
    elif seed % 6 == 3:
        X[:, 2], options["feature_mask"] = np.nan, np.arange(p) != 2
    elif seed % 6 == 4:
        X, options["center"] = X - 1e3, False
    elif seed % 12 == 5:
        options |= {"keep_x": 3, "method": "nipals"}
        Y = Y[:, :1]
    return X, Y, options, timing


@pytest.mark.parametrize("seed", range(60))
def test_equal_separate_fits(lib, seed):
    X, Y, options, timing = random_problem(seed)
    given = options | {"sample_weight": lib(options.get("sample_weight"))}
    found = pls.fit_windows(lib(X), lib(Y), 3, min_samples=1, **given, **timing)
    stops, predictions, gap = found.stops, host(found.predictions), timing["gap"]
    first = timing["min_rows"] or options["window"] or 3 + options.get("center", True)
    assert stops.tolist() == [*range(first, len(X), timing["step"]), len(X)]
    assert np.isnan(predictions[:, : first + gap]).all()
    for j in {0, len(stops) - 1, *np.random.default_rng(0).integers(len(stops), size=8).tolist()}:
        model = alone(X, Y, 3, stops[j], **options)
        assert_close(host(found.coef)[j], model.coef, 1e-8)
        assert_close(host(found.intercept)[j], model.intercept, 1e-7)
        if len(rows := np.arange(len(X))[stops[j] + gap :][: timing["step"]]):
            expected = model.predict_path(X[rows], nan_policy="propagate")
            np.testing.assert_allclose(predictions[:, rows], expected, atol=1e-7)
    assert_same_model(found.model, alone(X, Y, 3, len(X), **options), 1e-7)
    weights = options.get("sample_weight", np.ones(len(X)))
    counts = np.isfinite(predictions[0] - Y).all(axis=1)
    mse = np.average((predictions - Y)[:, counts] ** 2, axis=1, weights=weights[counts])
    assert_close(found.rmse, mse**0.5)


@pytest.mark.parametrize("options", [{"window": 60}, {"window": 12}, {"forgetting": 0.7}, {}])
@pytest.mark.parametrize("side", ["X", "Y"])
def test_a_spike_reaches_only_its_own_windows(lib, options, side):
    X, Y = drifting(420, 8, 1)
    clean = pls.fit_windows(X, Y, 3, **options)
    (X if side == "X" else Y)[100, 0] += 1e9
    with any_rank():
        found = pls.fit_windows(lib(X), lib(Y), 3, **options)
    left = 100 + options.get("window", 250 if options else 1000)
    is_free = ((found.stops <= 100) | (found.stops > left)) & (found.stops >= 5)
    assert_close(host(found.coef)[is_free], clean.coef[is_free], 1e-8)
    np.testing.assert_allclose(host(found.predictions)[:, :100], clean.predictions[:, :100], 1e-8)
    for stop in (101, 110, 150, 170, 200):
        expected = alone(X, Y, 3, stop, **options).coef
        assert_close(host(found.coef)[found.stops == stop][0], expected, 1e-6)


@pytest.mark.parametrize("gap", [0, 3])
def test_no_prediction_sees_its_own_row(lib, gap):
    X, Y = drifting(150, 6, 1)
    other = np.where(np.arange(150)[:, None] >= 90, -Y, Y)
    before, after = (
        host(pls.fit_windows(lib(X), lib(y), 2, window=40, gap=gap).predictions) for y in (Y, other)
    )
    np.testing.assert_allclose(after[:, : 91 + gap], before[:, : 91 + gap], 1e-9)
    assert not np.allclose(after[:, 91 + gap], before[:, 91 + gap])


@pytest.mark.parametrize("options", [{"window": 200}, {"forgetting": 0.99, "min_rows": 100}])
@pytest.mark.parametrize("step", [2, 20])
def test_real_spectra(lib, request, options, step):
    X, y = soil(request)
    X, y = X[:330, ::step].astype(float), y[:330]
    found = pls.fit_windows(lib(X), lib(y), 20, **options, step=3)
    same = {name: value for name, value in options.items() if name != "min_rows"}
    for j in range(0, len(found.stops), 11):
        assert_close(host(found.coef)[j], alone(X, y, 20, found.stops[j], **same).coef, 1e-8)


def test_tall_windows_stay_on_their_sums(lib):
    with routes_taken() as routes:
        pls.fit_windows(*map(lib, drifting(400, 6, 1)), 3, window=100)
    assert len(routes) == 1  # The last model alone.


def test_float32(any_lib):
    X, Y = (array.astype("float32") for array in simulate(200, 8, 2))
    for window in (12, 80):
        found = pls.fit_windows(any_lib(X, "float32"), any_lib(Y, "float32"), 3, window=window)
        expected = pls.fit_windows(X.astype(float), Y, 3, window=window)
        assert host(found.coef).dtype == host(found.predictions).dtype == np.float32
        assert_close(found.coef, expected.coef, 2e-3)


def test_gaps_are_filled_from_each_window(lib):
    X, Y = drifting(60, 6, 2)
    X[::7, 1], Y[5::9, 0] = np.nan, np.nan
    found = pls.fit_windows(lib(X), lib(Y), 2, window=30, step=5, nan_policy="impute")
    for j, stop in enumerate(found.stops[:-1]):
        model = alone(X, Y, 2, stop, 30, nan_policy="impute")
        assert_close(host(found.coef)[j], model.coef, 1e-6)
        assert_close(host(found.predictions)[2, stop:][:5], model.predict(X[stop:][:5]), 1e-6)


@pytest.mark.parametrize("window", [10, 40])
@pytest.mark.parametrize("check", [True, False])
def test_bad_windows_do_not_spoil_the_rest(lib, window, check):
    X, Y = drifting(220, 5, 1)
    clean = pls.fit_windows(X, Y, 2, window=window)
    X[100:150] = np.nan
    if check:
        with pytest.warns(pls.DataWarning, match=f"{57 - window} windows of .* fewer than 4"):
            found = pls.fit_windows(lib(X), lib(Y), 2, window=window, nan_policy="omit")
    else:
        found = pls.fit_windows(lib(X), lib(Y), 2, window=window, check=False)
    stops, coef = found.stops, host(found.coef)
    is_free = (stops <= 100) | (stops >= 150 + window)
    assert_close(coef[is_free], clean.coef[is_free], 1e-8)
    is_void = (stops >= 97 + window) & (stops <= 153) if check else ~is_free
    assert (np.isnan(coef).any(axis=(1, 2)) == is_void).all()
    assert np.isfinite(host(found.rmse)).all()


def test_the_choice_follows_the_predictions(lib):
    rng = np.random.default_rng(0)
    T = rng.normal(size=(400, 2))
    X = T @ rng.normal(size=(2, 20)) * np.linspace(0.2, 2, 20) + 0.05 * rng.normal(size=(400, 20))
    found = pls.fit_windows(lib(X), lib(T[:, 0] + 0.3 * rng.normal(size=400)), 6, window=50)
    assert found.best_n_components() == host(found.rmse).argmin() == 2
    assert all(1 <= found.best_n_components(rule) <= 2 for rule in ("one_se", "randomization"))
    twin = pickle.loads(pickle.dumps(found.to(np)))
    assert (twin.best_n_components(), released.private_names(twin)) == (2, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 51}, "window=51 is out of range.*X has 50 samples"),
        ({"window": 3}, "n_components=3 is out of range"),
        ({"forgetting": 0}, "forgetting=0 is out of range"),
        ({"forgetting": 1.1}, "above 0 and up to 1"),
        ({"min_rows": 60}, "min_rows=60"),
        ({"step": 0}, "step=0"),
        ({"gap": -1}, "gap=-1"),
        ({"window": 50}, "no error to choose by"),
    ],
)
def test_mistakes(lib, options, message):
    with pytest.raises(ValueError, match=message):
        pls.fit_windows(*map(lib, simulate(50, 5, 1)), 3, **options).best_n_components()


@pytest.mark.parametrize("cuts", [[], [1, 2, 50, 50, 299], range(1, 300, 7)], ids=len)
def test_moments_forget_by_the_row(lib, cuts):
    (X, Y), weights = drifting(300, 6, 2), 1.0 + np.arange(300) % 3
    X[0] += 1e9
    stream, pieces = pls.Moments(forgetting=0.75), []
    for rows in np.split(np.arange(300), list(cuts)):
        chunk = lib(X[rows]), lib(Y[rows]), lib(weights[rows])
        stream.update(*chunk)
        pieces.append(pls.Moments(0.75).update(*chunk))
    expected = alone(X, Y, 3, 300, forgetting=0.75, sample_weight=weights, scale=True)
    for moments in (stream, sum(pieces)):
        assert_same_model(moments.fit(3, scale=True), expected, 1e-8)


def test_streams_keep_their_forgetting():
    stream = pls.Moments(0.9).update(*simulate(20, 4, 1))
    assert pickle.loads(pickle.dumps(stream)).forgetting == 0.9
    with pytest.raises(ValueError, match="different rates"):
        stream + pls.Moments().update(*simulate(20, 4, 1))
    with pytest.raises(ValueError, match="Folds that forget"):
        pls.cross_validate_moments([stream, stream], 2)
    with pytest.raises(ValueError, match="out of range"):
        pls.Moments(forgetting=2)
