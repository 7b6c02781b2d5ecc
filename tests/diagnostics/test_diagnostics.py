"""Importance, distances, limits and intervals."""

import numpy as np
import pytest
from scipy import stats

import arraypls as pls
from arraypls import diagnostics
from support import any_rank, assert_close, host, simulate

X, Y = simulate(12, 6, 2)


def everything(model, X, Y, weights=None):
    limits = diagnostics.outlier_limits(model, X, sample_weight=weights, classical=True)
    low, high = diagnostics.prediction_interval(model, X, rmse=0.3)
    of_rows = ("hotelling_t2", "q_residuals", "leverage", "t2_contributions", "q_contributions")
    return {name: getattr(diagnostics, name)(model, X) for name in of_rows} | {
        "vip": diagnostics.vip(model),
        "selectivity": diagnostics.selectivity_ratio(model, X, sample_weight=weights),
        "r2": diagnostics.r2(model, X, Y, sample_weight=weights),
        "rmse": diagnostics.rmse(model, X, Y, sample_weight=weights),
        "t2 limit": limits.t2,
        "q limit": limits.q,
        "low": low,
        "high": high,
    }


def test_vip_of_mdatools(lib, reference):
    data = reference("people")
    model = lib.fit(data["X"], data["Y"], 4, method="simpls")
    np.testing.assert_allclose(host(diagnostics.vip(model)), data["plsregress"]["VIP"], atol=1e-4)


def test_vip_has_mean_square_one(lib, method):
    vip = host(diagnostics.vip(lib.fit(np.c_[np.full(12, 3), X[:, 1:]], Y, 3, method=method)))
    assert vip[0] == 0
    assert_close(np.mean(vip**2), 1)


def test_formulas(lib, method):
    model = lib.fit(X, Y, 3, method=method, scale=True)
    found = {name: host(value) for name, value in everything(model, lib(X), lib(Y)).items()}
    model = model.to(np)
    X0, T, errors = stats.zscore(X, ddof=1), model.transform(X), model.predict(X) - Y
    assert_close(found["q_contributions"], (X0 - T @ np.linalg.lstsq(T, X0)[0]) ** 2)
    assert_close(found["q_contributions"].sum(axis=1), found["q_residuals"])
    assert_close(found["t2_contributions"].sum(axis=1), found["hotelling_t2"])
    design = np.c_[np.ones(12), T]
    assert_close(found["leverage"], np.diag(design @ np.linalg.pinv(design)))
    assert_close(found["rmse"], np.sqrt(np.mean(errors**2, axis=0)))
    assert_close(found["r2"], 1 - np.mean(errors**2, axis=0) / Y.var(axis=0))
    correlations = np.corrcoef(X.T, model.predict(X).T)[:6, 6:]
    assert_close(found["selectivity"], correlations**2 / (1 - correlations**2))


def test_t2_equals_plsregress(lib):
    model = lib.fit(X, Y, 3, method="simpls")
    assert_close(diagnostics.hotelling_t2(model, lib(X)), pls.plsregress(X, Y, 3).stats.T2)


def test_interval_at_full_rank_is_that_of_least_squares(lib):
    X, Y = simulate(60, 6, 1)
    model, design = lib.fit(X, Y[:, 0], 6), np.c_[np.ones(60), X]
    squares = np.linalg.lstsq(design, Y[:, 0])[1]
    factor = stats.t.ppf(0.95, 53) * np.sqrt(1 + np.diag(design @ np.linalg.pinv(design)))
    for rmse, deviation in ((None, np.sqrt(squares / 53)), (0.3, 0.3)):
        low, high = diagnostics.prediction_interval(model, lib(X), 0.9, rmse=rmse)
        assert_close(host(high) - host(low), 2 * deviation * factor)
        assert_close((host(high) + host(low)) / 2, model.predict(lib(X)))


@pytest.mark.parametrize("single", [False, True])
def test_a_batch_equals_a_loop(lib, single):
    X, Y = simulate(12, 6, 2, (3,))
    Y = Y[..., 0] if single else Y
    batch = everything(lib.fit(X, Y, 3), lib(X), lib(Y))
    assert all(lib.owns(value) for value in batch.values())
    for name, value in everything(pls.fit(X[1], Y[1], 3), X[1], Y[1]).items():
        assert_close(host(batch[name])[1], value)


def test_integer_weights_equal_repeated_rows(lib):
    counts = np.resize([2, 0, 1, 3], 12)
    rows = np.repeat(np.arange(12), counts)
    weighted = everything(lib.fit(X, Y, 3, sample_weight=counts), lib(X), lib(Y), lib(counts))
    for name, value in everything(pls.fit(X[rows], Y[rows], 3), X[rows], Y[rows]).items():
        assert_close(
            host(weighted[name])[rows] if value.shape[:1] == (18,) else weighted[name], value
        )


def test_equal_small_weights_change_no_limit(lib):
    weights = np.full(12, 1 / 12)
    weighted = everything(lib.fit(X, Y, 3, sample_weight=weights), lib(X), lib(Y), lib(weights))
    for name, value in everything(pls.fit(X, Y, 3), X, Y).items():
        assert_close(weighted[name], value)


@pytest.mark.parametrize(
    "fault", ["dead components", "perfect fit", "constant response", "saturated"]
)
def test_never_nan(lib, fault):
    x, y, A = {
        "dead components": (np.c_[X[:, [0, 1, 0, 1, 0]], np.ones(12)], Y, 3),
        "perfect fit": (X, X[:, :2], 6),
        "constant response": (X, np.ones((12, 2)), 3),
        "saturated": (X[:4], Y[:4], 3),
    }[fault]
    with any_rank():
        found = everything(lib.fit(x, y, A, scale=True), lib(x), lib(y))
    assert all(np.isfinite(host(value)).all() for value in found.values())
    if fault != "constant response":
        assert (host(found["q_residuals"]) <= host(found["q limit"])).all()


def test_limits_and_intervals_cover_fresh_rows(lib, method):
    X, Y = simulate(22000, 24, 2)
    model, fresh = lib.fit(X[:2000], Y[:2000], 6, method=method), lib(X[2000:])
    limits = diagnostics.outlier_limits(model, lib(X[:2000]))
    low, high = (host(bound) for bound in diagnostics.prediction_interval(model, fresh))
    covered = [
        np.mean(host(diagnostics.hotelling_t2(model, fresh)) <= host(limits.t2)),
        np.mean(host(diagnostics.q_residuals(model, fresh)) <= host(limits.q)),
        *np.mean((low <= Y[2000:]) & (Y[2000:] <= high), axis=0),
    ]
    assert all(0.93 <= share <= 0.97 for share in covered), covered


def test_bad_arguments():
    model = pls.fit(X, Y, 3)
    with pytest.raises(TypeError, match="Expected a Model"):
        diagnostics.vip(X)
    with pytest.raises(ValueError, match="confidence=95"):
        diagnostics.outlier_limits(model, X, 95)
    with pytest.raises(ValueError, match=r"rmse has shape \(4, 2\)"):
        diagnostics.prediction_interval(model, X, rmse=np.ones((4, 2)))
    with pytest.raises(ValueError, match="shaped like the prediction"):
        diagnostics.r2(model, X, Y[:, 0])


def test_bias_sep_and_rpd(lib):
    x, y = simulate(12, 6, 2)
    model, counts = lib.fit(x[:8], y[:8], 2), np.arange(12) % 3
    measured = np.repeat(y, counts, axis=0)
    errors = np.repeat(host(model.predict(lib(x))), counts, axis=0) - measured
    for function, expected in (
        (diagnostics.bias, errors.mean(axis=0)),
        (diagnostics.sep, errors.std(axis=0, ddof=1)),
        (diagnostics.rpd, measured.std(axis=0) / errors.std(axis=0)),
    ):
        assert_close(function(model, lib(x), lib(y), sample_weight=lib(counts)), expected)


def test_few_samples_need_a_cross_validated_error(lib):
    with pytest.raises(ValueError, match=r"12 samples of 6 variables.*rmse=.*calibrate"):
        diagnostics.prediction_interval(lib.fit(X, Y, 3), lib(X))


@pytest.mark.many_shapes
def test_held_out_limits_of_a_batch_equal_a_loop(lib):
    X, Y = simulate(30, 8, 2, (3,))
    batch = diagnostics.outlier_limits(lib.fit(X, Y, 3), lib(X))
    alone = [diagnostics.outlier_limits(pls.fit(x, y, 3), x) for x, y in zip(X, Y, strict=True)]
    assert_close(batch.t2, np.array([limits.t2 for limits in alone]), 1e-7)
    assert_close(batch.q, np.array([limits.q for limits in alone]), 1e-7)
