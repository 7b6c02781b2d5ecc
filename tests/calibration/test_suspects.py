"""A bad training row is named, and decides neither the size of the model nor a limit."""

import copy
import warnings

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import assert_close, assert_same_model, factors, host

pytestmark = pytest.mark.many_shapes


@pytest.mark.parametrize("fault", ["noise", "offset"])
def test_a_bad_row_is_named_and_can_be_kept(lib, fault):
    (X, y), rng = factors(60, 80, 0.01), np.random.default_rng(1)
    X = X + 1
    bad = X.copy()
    bad[5] = X[5] + 3 * rng.normal(size=80) if fault == "noise" else -20
    with pytest.warns(pls.DataWarning, match="1 suspect training sample: 5\\.") as caught:
        calibration = pls.calibrate(lib(bad), lib(y), 8, suspects="keep")
    assert len(caught) == 1
    assert "1 suspect training sample: 5." in calibration.summary()
    assert np.flatnonzero(host(calibration.held_out.is_suspect)).tolist() == [5]
    assert calibration.n_components >= 2
    assert host(calibration.assess(lib(X)).q_limit) < host(calibration.held_out.q)[5] / 3
    assert_same_model(calibration.model, pls.fit(bad, y, calibration.n_components), 1e-7)
    for twin in (calibration.to(np), copy.deepcopy(calibration.to(np))):
        assert twin.held_out.is_suspect[5]


def test_a_mistyped_value_does_not_choose_the_components(lib):
    X, y = factors(60, 40, 0.1, (40,))
    y[1:, 7] += 15
    with pytest.warns(pls.DataWarning, match="in 39 of 40 models"):
        batch = pls.calibrate(lib(X), lib(y), 8)
    assert host(batch.held_out.is_suspect)[1:, 7].all()
    assert np.mean(np.isin(host(batch.n_components), (2, 3))) >= 0.9
    assert host(batch.n_components).min() >= 2
    assert "suspect" not in batch[0].summary()
    with pytest.warns(pls.DataWarning):
        assert batch[1].summary() == pls.calibrate(X[1], y[1], 8).summary()


@pytest.mark.parametrize("kind", ["plain", "replicates", "gap", "given", "two responses"])
def test_a_mistyped_value_cannot_hide_in_the_errors_that_it_causes(lib, kind):
    X, y = factors(14, 40, 0.1, (30,))
    Y, options = np.stack([y, -y][: 1 + (kind == "two responses")], axis=-1), {}
    Y[:, 7, 0] += 7
    if kind == "replicates":
        X, Y = np.repeat(X, 3, axis=1), np.repeat(Y, 3, axis=1)
        options = {"groups": np.arange(42) // 3}
    elif kind == "gap":
        X[:, 2, 5], options = np.nan, {"nan_policy": "impute"}
    elif kind == "given":
        options = {"n_components": 3}
    with pytest.warns(pls.DataWarning, match="suspect"):
        batch = pls.calibrate(lib(X), lib(Y), 8, **options)
    is_named = host(batch.held_out.is_suspect).reshape(30, 14, -1).all(axis=2)
    assert is_named[:, 7].mean() >= 0.9
    assert np.delete(is_named, 7, axis=1).mean() <= 0.01
    assert np.mean(host(batch.n_components) >= 2) >= 0.9


@pytest.mark.parametrize(("n", "p"), [(20, 40), (200, 10)])
def test_clean_data_is_rarely_suspect(lib, n, p):
    with warnings.catch_warnings(action="ignore", category=pls.DataWarning):
        batch = pls.calibrate(*map(lib, factors(n, p, 0.3, (200,))), 6)
    assert host(batch.held_out.is_suspect).any(axis=1).mean() <= 0.03


@pytest.mark.parametrize("name", ["gasoline", "sacurine", "oliveoil"])
def test_clean_real_data_does_not_warn(lib, reference, name):
    data = reference(name)
    assert not host(pls.calibrate(lib(data["X"]), lib(data["Y"])).held_out.is_suspect).any()


def test_an_exact_fit_has_no_suspects_and_rmsec_does_not_cancel(lib):
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(100, 5)), rng.normal(size=100)
    assert not host(pls.calibrate(lib(X), lib(X.sum(axis=1))).held_out.is_suspect).any()
    y = X.sum(axis=1) + 3e-4 * noise
    calibration = pls.calibrate(lib(X, "float32"), lib(y, "float32"))
    rmsec = float(calibration.summary().splitlines()[4].split()[1])
    expected = diagnostics.rmse(pls.fit(X, y, calibration.n_components), X, y)
    assert rmsec == pytest.approx(expected, rel=0.01)


def test_a_rare_class_that_can_be_predicted_keeps_its_component(lib):
    y = 1.0 * (np.arange(100) % 20 == 0)
    X = np.random.default_rng(0).normal(size=(100, 20)) + 8 * y[:, None]
    assert pls.calibrate(lib(X), lib(y), 5).n_components > 0


@pytest.mark.parametrize("kind", ["groups", "weights"])
def test_replicates_and_weights_add_no_samples(lib, kind):
    X, y = factors(20, 40, 0.3)
    if kind == "groups":
        x, assays = np.repeat(X, 5, axis=0), np.repeat(y, 5)
        calibration = pls.calibrate(lib(x), lib(assays), 6, groups=np.arange(100) // 5)
    else:
        calibration = pls.calibrate(lib(X), lib(y), 6, sample_weight=lib(np.full(20, 100)))
    assert "up to 95.2% confidence" in calibration.summary()
    found, expected = (c.assess(X.tolist(), 0.99) for c in (calibration, pls.calibrate(X, y, 6)))
    assert_close(found.q_limit, expected.q_limit)
    assert_close(host(found.high) - host(found.low), expected.high - expected.low)


def test_rows_that_cannot_be_judged_are_flagged(lib):
    X, y = factors(60, 10, 0.3)
    calibration = pls.calibrate(lib(X, "float32"), lib(y, "float32"))
    rows = np.array([np.full(10, -3.4e38), np.full(10, np.nan), X.mean(axis=0)])
    found = calibration.assess(lib(rows, "float32"), nan_policy="impute")
    assert host(found.is_outlier).tolist() == [True, True, False]


def test_classical_limits_ask_for_the_weights_that_matter(lib):
    X, y = factors(60, 40, 0.1)
    X[:6] += np.random.default_rng(1).normal(size=(6, 40))
    model = lib.fit(X, y, 3, sample_weight=np.arange(60) >= 6)
    with pytest.raises(ValueError, match="Pass them as sample_weight"):
        diagnostics.outlier_limits(model, lib(X))
    expected = diagnostics.outlier_limits(pls.fit(X[6:], y[6:], 3), X[6:]).q
    assert_close(diagnostics.outlier_limits(model, lib(X[6:])).q, expected)


def test_a_choice_at_the_end_of_its_range_warns(lib):
    X, y = map(lib, factors(60, 10, 0.1))
    calls = [
        lambda most: pls.calibrate(X, y, most),
        lambda most: pls.cross_validate(X, y, most, rng=0).best_n_components("one_se"),
        lambda most: pls.select_intervals(X, y, most, intervals=2, rule="one_se"),
    ]
    for call in calls:
        with pytest.warns(pls.DataWarning, match="The choice is 2, the most .* up to (5|10)"):
            call(2)
        with warnings.catch_warnings(action="error"):
            call(8)


def test_summaries_are_ascii_and_need_a_model(lib):
    batch = pls.calibrate(*map(lib, factors(30, 6, 0.3, (2,))))
    assert all(part.summary().isascii() for part in (batch, batch[0], batch.model))
    with pytest.raises(ValueError, match="no model to summarise"):
        batch[:0].summary()
