"""A calibration's figures describe its model: a fault leaves it, and other suspects count."""

import numpy as np
import pytest

import arraypls as pls
from support import assert_close, assert_same_model, factors, host

pytestmark = [pytest.mark.many_shapes, pytest.mark.filterwarnings("ignore:.*suspect training")]


@pytest.mark.all_cases
@pytest.mark.parametrize("kind", ["plain", "12 samples", "responses", "groups", "weights"])
def test_a_fault_leaves_the_calibration_of_the_other_samples(lib, kind):
    n = 12 if kind == "12 samples" else 48
    X, y = factors(n, 30, 0.05)
    Y = np.c_[y, X[:, 0]] if kind == "responses" else y[:, None].copy()
    labels = {"groups": np.arange(n) // 2} if kind == "groups" else {}
    labels |= {"sample_weight": 1.0 + np.arange(n) % 3} if kind == "weights" else {}
    is_wrong = np.isin(np.arange(n), (6, 7) if kind == "groups" else 7)
    Y[is_wrong, -1] += 200
    options = {k: a if k == "groups" else lib(a) for k, a in labels.items()}
    with pytest.warns(pls.DataWarning, match=r"Dropped \d suspect.* 7\."):
        found = pls.calibrate(lib(X), lib(Y), 5, **options)
    assert host(found.held_out.is_dropped).tolist() == is_wrong.tolist()
    others = {k: a[~is_wrong] for k, a in labels.items()}
    expected = pls.calibrate(X[~is_wrong], Y[~is_wrong], 5, **others)
    assert_same_model(found.model, expected.model, 1e-7)
    assert_close(found.rmse, expected.rmse, 1e-7)
    assert_close(found.assess(lib(X)).high, expected.assess(X).high, 1e-6)


def test_suspects_that_stay_count_in_the_figures(lib):
    X, y = factors(60, 30, 0.05)
    y[7] += 2
    found = pls.calibrate(lib(X), lib(y), 5)
    assert np.flatnonzero(host(found.held_out.is_suspect)).tolist() == [7]
    assert not host(found.held_out.is_dropped).any()
    assert_close(found.rmse, pls.cross_validate(X, y, 5, rng=0).rmse, 1e-7)
    assert_same_model(found.model, pls.fit(X, y, found.n_components), 1e-7)
    assert "Without suspects" in found.summary()
    assert "error  kept" in found.summary()
    by_hand = pls.calibrate(lib(X), lib(y), 5, suspects="drop")
    assert_close(by_hand.rmse, pls.calibrate(np.delete(X, 7, 0), np.delete(y, 7), 5).rmse, 1e-7)


@pytest.mark.parametrize("rule", ["one_se", "randomization"])
def test_each_key_drops_its_own_faults(lib, rule):
    X, y = factors(150, 20, 0.1)
    by = np.repeat([0, 1, 2, 3], [36, 37, 38, 39])
    y[40] += 200
    found = pls.calibrate_by(lib(X), lib(y), 5, by=by, rule=rule)
    assert np.flatnonzero(host(found.held_out.is_dropped)).tolist() == [40]
    for key in found:
        alone = pls.calibrate(X[by == key], y[by == key], 5, rule=rule)
        assert found[key].summary() == alone.summary()
