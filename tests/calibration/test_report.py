"""A number of components of one's own, and the figures of a test set."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import assert_close, assert_same_model, host, simulate

X, Y = simulate(60, 8, 2)
FOLDS = np.arange(40) % 4


@pytest.mark.parametrize("count", [0, 2])
def test_a_count_of_ones_own(lib, count, tmp_path):
    calibration = pls.calibrate(lib(X[:40]), lib(Y[:40]), 6, cv=FOLDS, n_components=count)
    result = pls.cross_validate(X[:40], Y[:40], 6, cv=FOLDS)
    assert calibration.n_components == count
    assert_close(calibration.rmse, result.rmse)
    assert_close(calibration.held_out.prediction, result.predictions[count])
    assert_close(calibration.model.intercept, pls.fit(X[:40], Y[:40], count).intercept)
    calibration.save(tmp_path / "own.npz")
    assert f"{count} components as asked" in pls.load(tmp_path / "own.npz").summary()
    with pytest.raises(ValueError, match="from 0 to 6, or raise max_components"):
        pls.calibrate(lib(X), lib(Y), 6, n_components=7)


@pytest.mark.many_shapes
def test_each_model_of_a_small_batch_has_its_count_and_its_line(lib):
    batch = pls.calibrate(lib(X), lib(Y.T[..., None]), 6, n_components=[1, 4])
    assert_same_model(batch[1].model, pls.fit(X, Y[:, 1:], 4))
    lines = [line.split() for line in batch.summary().splitlines() if line.startswith("y [")]
    assert [line[-1] for line in lines] == ["1", "4"]
    assert "y [1]" in repr(batch.evaluate(lib(X), lib(Y.T[..., None])))


@pytest.mark.parametrize("weighted", [False, True])
def test_a_test_set(lib, weighted):
    calibration, known = pls.calibrate(lib(X[:40]), lib(Y[:40]), 6, cv=FOLDS), Y[40:].copy()
    known[3, 1], weights = np.nan, 1 + np.arange(20) % 3 * weighted
    data, options = (lib(X[40:]), lib(known)), {"sample_weight": lib(weights) if weighted else None}
    found, rows = calibration.evaluate(*data, **options), calibration.to(np).assess(X[40:])
    for name in ("rmse", "bias", "sep", "r2", "rpd"):
        expected = getattr(diagnostics, name)(calibration, *data, nan_policy="omit", **options)
        assert_close(getattr(found, name.replace("rmse", "rmsep")), expected)
    slope = np.polyfit(Y[40:, 0], rows.prediction[:, 0], 1, w=weights**0.5)[0]
    inside = (rows.low <= known) & (known <= rows.high)
    assert host(found.slope)[0] == pytest.approx(slope)
    assert host(found.coverage)[1] == pytest.approx(
        np.average(inside[:, 1], 0, weights * (np.arange(20) != 3))
    )
    assert host(found.flagged) == pytest.approx(np.average(rows.is_outlier, 0, weights))
    assert [line.split()[0] for line in repr(found).splitlines()[:3]] == ["Response", "y0", "y1"]


def test_a_test_set_without_its_incomplete_rows(lib):
    calibration, new = pls.calibrate(lib(X[:40]), lib(Y[:40]), 6, cv=FOLDS), X[40:].copy()
    new[:4, 2] = np.nan
    found = calibration.evaluate(lib(new), lib(Y[40:]), nan_policy="omit")
    expected = calibration.evaluate(lib(X[44:]), lib(Y[44:]))
    for name in ("rmsep", "sep", "coverage", "flagged"):
        assert host(getattr(found, name)) == pytest.approx(host(getattr(expected, name)))


@pytest.mark.many_shapes
def test_results_print_a_few_lines(lib):
    x, y = map(lib, simulate(30, 200, 2))
    results = [
        pls.jackknife(x, y, 2),
        pls.bootstrap(x, y, 2, n_resamples=5),
        pls.cross_validate(x, y, 20),
        pls.plsregress(x, y, 2),
        pls.calibrate(x, y, 3).assess(x),
    ]
    assert all(len(repr(result)) < 800 for result in results)
    assert "coef: shape (200, 2), from " in repr(results[0])
