"""A filled value is no measurement: limits, intervals and errors hold on new rows with gaps."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import assert_close, factors, host, with_gaps

pytestmark = pytest.mark.many_shapes
FILL = {"nan_policy": "impute"}


def cover(low, high, y):
    return np.mean((host(low) <= y) & (y <= host(high)))


def test_limits_from_rows_with_gaps_suit_complete_rows(lib):
    X, y = factors(700, 60, 0.1, (3,))
    calibration = pls.calibrate(lib(with_gaps(X[:, :100], 0.3)), lib(y[:, :100]), 4, cv=5, **FILL)
    for rows in (X[:, 100:], with_gaps(X[:, 100:], 0.3, seed=1)):
        found = calibration.assess(lib(rows))
        assert np.mean(host(found.q) > host(found.q_limit)[:, None]) < 0.08
        assert 0.92 < cover(found.low, found.high, y[:, 100:]) < 0.99


def test_gaps_do_not_hide_a_fault(lib):
    X, y = factors(400, 200, 0.1)
    calibration = pls.calibrate(lib(X[:100]), lib(y[:100]), 3, rule="min")
    faulty = X[100:] + 0.09 * np.random.default_rng(1).normal(size=(300, 200))
    assert host(calibration.assess(lib(faulty)).is_outlier).mean() > 0.98
    assert host(calibration.assess(lib(with_gaps(faulty, 0.4)), **FILL).is_outlier).mean() > 0.95


@pytest.mark.filterwarnings("ignore:1 suspect")
@pytest.mark.parametrize("share", [0.5, 0.8])
def test_intervals_and_limits_hold_for_new_rows_with_gaps(lib, share):
    X, y = factors(300, 40, 0.3, (20,))
    calibration = pls.calibrate(lib(X[:, :100]), lib(y[:, :100]), 6)
    new, y = lib(with_gaps(X[:, 100:], share)), y[:, 100:]
    found = calibration.assess(new, **FILL)
    assert cover(found.low, found.high, y) == pytest.approx(0.95, abs=0.02)
    assert np.mean(host(found.q) > host(found.q_limit)[:, None]) == pytest.approx(0.05, abs=0.025)
    classical = diagnostics.prediction_interval(calibration, new, **FILL)
    assert cover(*classical, y) == pytest.approx(0.95, abs=0.025)


def test_columns_with_two_values_do_no_harm(lib):
    X, y = factors(60, 40, 0.5)
    thin = np.where((np.arange(60)[:, None] >= 2) & (np.arange(40) < 5), np.nan, X)
    with pytest.warns(pls.DataWarning, match="X's column 0 has no value, or fewer than 8"):
        model = lib.fit(thin, y, 3, scale=True, **FILL)
    assert_close(model.predict(lib(X)), pls.fit(X[:, 5:], y, 3, scale=True).predict(X[:, 5:]))


def test_a_response_counts_only_where_it_was_measured(lib):
    X, y = factors(3300, 20, 0.1)
    Y = np.c_[y, y + 0.3 * np.random.default_rng(1).normal(size=3300)]
    x, known = lib(X[:300]), Y[:300].copy()
    known[60:, 1] = np.nan
    calibration = pls.calibrate(x, lib(known), 5, cv=5, **FILL)
    low, high = map(host, diagnostics.prediction_interval(calibration.model, lib(X[300:])))
    assert cover(low[:, 1], high[:, 1], Y[300:, 1]) == pytest.approx(0.95, abs=0.04)
    line = next(line for line in calibration.summary().splitlines() if line.startswith("y1"))
    errors = host(calibration.predict(x))[:60, 1] - Y[:60, 1]
    assert float(line.split()[1]) == pytest.approx(np.mean(errors**2) ** 0.5, rel=1e-3)
    assert host(calibration._stats.fitted_r2)[0] == pytest.approx([0, 0], abs=0.05)
    assert host(
        pls.jackknife(x, lib(known), 3, cv=np.arange(300) // 20, **FILL)._freedom
    ).tolist() == [[14, 2]]


def test_a_response_of_one_group_has_no_held_out_error(lib, tmp_path):
    (X, y), groups = factors(50, 10, 0.1), np.arange(50) // 10
    Y, options = np.c_[y, np.where(groups == 0, 100 + y, np.nan)], {"cv": "loo", "groups": groups}
    with pytest.warns(pls.DataWarning, match="Y's column 1 has no held-out error"):
        calibration = pls.calibrate(lib(X), lib(Y), 5, **options, **FILL)
    with pytest.warns(pls.DataWarning, match="Y's column 1 has no held-out error"):
        result = pls.cross_validate(lib(X), lib(Y), 5, **options, **FILL)
    assert min(calibration.n_components, int(host(result.best_n_components()))) >= 2
    calibration.save(tmp_path / "saved.npz")
    loaded = pls.load(tmp_path / "saved.npz")
    for values in (host(result.q2)[3], loaded.rmsecv, loaded.assess(X).high[0]):
        assert np.isnan(values).tolist() == [False, True]
    test = pls.permutation_test(lib(X), lib(Y), 3, n_permutations=2, rng=0, **options, **FILL)
    assert host(test.statistic) == pytest.approx(host(result.q2)[3, 0], abs=0.01)


def test_the_selectivity_of_noise_does_not_grow_with_its_gaps(lib):
    X, y = factors(200, 10, 1.0)
    gappy = np.c_[X[:, :9], with_gaps(X[:, 9], 0.7)]
    ratios = [
        host(diagnostics.selectivity_ratio(lib.fit(x, y, 3, **FILL), lib(x)))[9] for x in (X, gappy)
    ]
    assert ratios[1] < 2 * ratios[0] + 0.05


def test_errors_may_omit_rows(lib):
    X, y = factors(40, 6, 0.3)
    model, gappy = lib.fit(X, y, 2), with_gaps(X, 0.05)
    rows = np.isfinite(gappy).all(axis=1)
    expected = diagnostics.rmse(model, lib(X[rows]), lib(y[rows]))
    assert_close(diagnostics.rmse(model, lib(gappy), lib(y), nan_policy="omit"), expected)
