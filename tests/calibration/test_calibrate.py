"""A calibration equals its steps taken one by one, and its limits cover what they claim."""

import json
import math
import pickle

import numpy as np
import pytest

import arraypls as pls
import released
from arraypls import diagnostics
from support import assert_close, assert_same_model, host, simulate, soil

X, Y = simulate(24, 6, 2)
FOLDS = np.arange(24) % 4


def held_out(X, Y, count, folds, **options):
    """Each row's T², Q, scaled errors and errors, from a fit without its fold."""
    found = np.empty((len(X), 2 + 2 * Y.shape[1]))
    for test in np.unique(folds)[:, None] == folds:
        model, rows = pls.fit(X[~test], Y[~test], count, **options), X[test]
        errors = model.predict(rows) - Y[test]
        scaled = abs(errors) / np.sqrt(1 + diagnostics.leverage(model, rows))[:, None]
        t2, q = diagnostics.hotelling_t2(model, rows), diagnostics.q_residuals(model, rows)
        found[test] = np.c_[t2, q, scaled, errors]
    return found


@pytest.mark.parametrize("scale", [False, True])
def test_equals_its_steps(lib, method, solver, scale):
    options = {"method": method, "scale": scale, "solver": solver}
    calibration = pls.calibrate(lib(X), lib(Y), 4, cv=FOLDS, **options)
    result = pls.cross_validate(X, Y, 4, cv=FOLDS, **options)
    count = int(result.best_n_components("one_se"))
    model = pls.fit(X, Y, count, **options)
    assert calibration.n_components == count
    assert_close(calibration.rmse, result.rmse)
    assert_close(calibration.rmsecv, result.rmse[count])
    assert_same_model(calibration.model, model)

    found, rows = calibration.assess(lib(X), 0.9), held_out(X, Y, count, FOLDS, **options)
    t2, q, *widths = np.sort(rows[:, :4], axis=0)[math.ceil(0.9 * 25) - 1]
    assert_close(found.t2_limit, t2)
    assert_close(found.q_limit, q)
    half = np.sqrt(1 + diagnostics.leverage(model, X))[:, None] * widths
    assert_close(found.high, model.predict(X) + half)
    assert_close(found.low, model.predict(X) - half)
    flags = (diagnostics.hotelling_t2(model, X) > t2) | (diagnostics.q_residuals(model, X) > q)
    assert (host(found.is_outlier) == flags).all()
    assert_close(calibration.held_out.prediction, result.predictions[count])
    assert_close(calibration.held_out.residual, -rows[:, 4:])
    assert_close(np.c_[host(calibration.held_out.t2), host(calibration.held_out.q)], rows[:, :2])

    figures = [
        diagnostics.rmse(model, X, Y),
        result.rmse[count],
        diagnostics.r2(model, X, Y),
        result.q2[count],
        rows[:, 4:].mean(axis=0),
        Y.std(axis=0) / rows[:, 4:].std(axis=0),
    ]
    line = next(line for line in calibration.summary().splitlines() if line.startswith("y1"))
    assert list(map(float, line.split()[1:])) == pytest.approx(np.array(figures)[:, 1], rel=0.05)


@pytest.mark.many_shapes
def test_each_model_of_a_batch_is_calibrated_alone(lib, monkeypatch):
    monkeypatch.setattr("arraypls._array.backend.Backend.budget", lambda _: 2**10)
    ys = np.c_[Y, np.random.default_rng(0).normal(size=24)].T[:, :, None]
    weights = np.arange(24) % np.array([[2], [3], [5]])
    batch = pls.calibrate(lib(X), lib(ys), 4, cv=3, repeats=2, sample_weight=lib(weights))
    found = batch.assess(lib(X), 0.8)
    assert host(batch.n_components)[2] == 0
    for k, y in enumerate(ys):
        alone = pls.calibrate(X, y, 4, cv=3, repeats=2, sample_weight=weights[k])
        assert batch[k].summary() == alone.summary()
        for name in ("low", "t2_limit", "q_limit", "is_outlier"):
            assert_close(host(getattr(found, name))[k], getattr(alone.assess(X, 0.8), name))
    assert len(batch.summary().splitlines()) < 20


def test_weights_are_copies_of_one_sample_and_dropped_rows_are_not_there(lib):
    counts = np.arange(24) % 3
    junk = np.where(counts[:, None] > 0, X, np.nan)
    weighted = pls.calibrate(lib(junk), lib(Y), 4, cv=FOLDS, sample_weight=lib(counts))
    x, y, folds, rows = (np.repeat(a, counts, axis=0) for a in (X, Y, FOLDS, np.arange(24)))
    for confidence in (0.9, 0.99):
        expected = pls.calibrate(x, y, 4, cv=folds, groups=rows).assess(X, confidence)
        assert_close(weighted.assess(lib(X), confidence).high, expected.high)
    assert (np.isnan(host(weighted.held_out.q)) == (counts == 0)).all()


def test_limits_keep_rising_beyond_the_rows(lib):
    calibration = pls.calibrate(lib(X), lib(Y), 4, cv=FOLDS)
    limits = [float(host(calibration.assess(lib(X), c).q_limit)) for c in (0.9, 0.96, 0.97, 0.9999)]
    assert limits == sorted(limits)
    assert limits[1] < limits[3] < math.inf
    assert "up to 96% confidence" in calibration.summary()


@pytest.mark.many_shapes
def test_limits_of_many_rows_are_thinned_upwards(lib):
    x, y = simulate(5000, 6, 1)
    folds = np.arange(5000) % 4
    calibration = pls.calibrate(lib(x), lib(y), 2, cv=folds)
    q = held_out(x, y, calibration.n_components, folds)[:, 1]
    for confidence in (0.5, 0.95, 0.999):
        limit = host(calibration.assess(lib(x[:1]), confidence).q_limit) * (1 + 1e-9)
        assert 0.75 * (1 - confidence) < np.mean(q > limit) <= 1 - confidence
    assert len(pickle.dumps(calibration.to(np))) < 20_000


@pytest.mark.many_shapes
def test_max_components_is_lowered(lib):
    assert pls.calibrate(lib(X), lib(Y), cv=FOLDS).rmse.shape == (7, 2)
    assert pls.calibrate(lib(X[:6]), lib(Y[:6, 0]), cv=2).rmse.shape == (3,)


@pytest.mark.many_shapes
@pytest.mark.filterwarnings("ignore:.*suspect training sample")
@pytest.mark.parametrize("name", ["gasoline", "soil", "sacurine"])
def test_coverage_on_real_data(lib, request, reference, name):
    if name == "soil":
        x, y = soil(request)
        x = x[:, ::7].astype(float)
    else:
        x, y = reference(name)["X"], reference(name)["Y"][:, 0]
    rng, test = np.random.default_rng(0), len(x) // 4
    orders = np.array([rng.permutation(len(x)) for _ in range(12_000 // len(x))])
    new, train = orders[:, :test], orders[:, test:]
    found = pls.calibrate(lib(x[train]), lib(y[train])).assess(lib(x[new]))
    low, high, t2, q = map(host, (found.low, found.high, found.t2, found.q))
    inside = [(low <= y[new]) & (y[new] <= high), t2 <= host(found.t2_limit)[:, None]]
    inside.append(q <= host(found.q_limit)[:, None])
    assert np.mean(inside, axis=(1, 2)) == pytest.approx([0.95] * 3, abs=0.02)


@pytest.fixture
def path(tmp_path):
    pls.calibrate(X, Y, 4, cv=FOLDS, metadata={"steps": ["SNV"]}).save(tmp_path / "saved.npz")
    return tmp_path / "saved.npz"


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.many_shapes
def test_saved_whole(lib, path, dtype):
    metadata = {"steps": ("SNV", 1.5), "é": None}
    calibration = pls.calibrate(lib(X, dtype), lib(Y, dtype), 4, cv=FOLDS, metadata=metadata)
    calibration.save(path)
    loaded = pls.load(path, xp=lib.xp, device=lib.device)
    assert loaded.metadata == calibration.metadata == {"steps": ["SNV", 1.5], "é": None}
    assert loaded.summary() == calibration.summary()
    assert loaded.held_out is None
    assert_close(*(c.assess(lib(X, dtype)).low for c in (loaded, calibration)), 1e-6)
    assert released.private_names(on_host := pls.load(path)) == []
    assert pickle.loads(pickle.dumps(on_host)).summary() == calibration.summary()


def test_format_2_still_opens(tmp_path):
    """With gaps, a mask and Pareto scaling. Never write this file again."""
    loaded = pls.load(released.FOLDER / "format-2-calibration.npz")
    assert loaded.metadata == {"instrument": "none"}
    loaded.save(tmp_path / "again.npz")
    expected = released.load("3222c56", "jobs")["answers"]["assessments"][1]
    for calibration in (loaded, pls.load(tmp_path / "again.npz")):
        a = calibration.assess(released.with_gaps())
        assert_close(np.c_[a.low, a.high, a.t2, a.q, a.is_outlier], expected, 1e-6)


def test_format_3_still_opens():
    """The same calibration, with counts of measured cells. Never write this file again."""
    loaded = pls.load(released.FOLDER / "format-3-calibration.npz")
    fresh, rows = released.calibration(), released.with_gaps()
    assert loaded.summary() == fresh.summary()
    for name in ("low", "high", "q", "q_limit", "t2_limit"):
        assert_close(getattr(loaded.assess(rows), name), getattr(fresh.assess(rows), name), 1e-6)


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"range": np.arange(2)}, r"metadata\['range'\] is of type ndarray"),
        ({1: "a"}, "key 1"),
        ([math.nan], r"metadata\[0\] is nan"),
    ],
)
def test_metadata_that_is_not_json(path, metadata, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pls.calibrate(X, Y, metadata=metadata)
    calibration, before = pls.load(path), path.read_bytes()
    calibration.metadata = metadata
    with pytest.raises((TypeError, ValueError), match=message):
        calibration.save(path)
    assert path.read_bytes() == before


def with_rule(header):
    return np.frombuffer(json.dumps(json.loads(header.tobytes()) | {"rule": 3}).encode(), "u1")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("calibration_values", None, "is missing"),
        ("calibration_values", lambda old: old[..., ::-1], "not sorted"),
        ("calibration_levels", lambda old: old[:, 1:], "has shape"),
        ("calibration_rmse", lambda old: old * np.nan, "holds NaN"),
        ("calibration_chosen", lambda old: old - 1, "not the model's"),
        ("header", with_rule, "no valid 'rule'"),
    ],
)
def test_damaged_files(path, name, change, cause):
    with np.load(path) as file:
        arrays = dict(file)
    old = arrays.pop(name)
    np.savez(path, **arrays, **({} if change is None else {name: change(old)}))
    with pytest.raises(ValueError, match=rf"saved\.npz.*{cause}"):
        pls.load(path)
