"""Interval selection takes the steps that R's mdatools takes."""

import numpy as np
import pytest

import arraypls as pls
from support import assert_close, host

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 12))
Y = X[:, [3, 10]] @ [[2, 1], [1, -1]] + 0.1 * RNG.normal(size=(40, 2))
FOLDS = np.arange(40) % 4


@pytest.mark.many_shapes
@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_equals_mdatools(lib, reference, direction):
    data, expected = reference("gasoline"), reference("ipls_gasoline")
    options = {"direction": direction, "rule": "first_minimum", "cv": expected["folds"]}
    chosen = pls.select_intervals(lib(data["X"]), lib(data["Y"]), 8, **options)
    assert_close(chosen.intervals, expected["intervals"], 0)
    assert chosen.steps == expected[direction]["interval"].tolist()
    assert chosen.selected == expected[direction]["selected"].tolist()
    assert chosen.n_components == expected[direction]["n_components"][-1]
    assert_close(chosen.rmse, expected[direction]["rmsecv"], 1e-8)
    assert_close(chosen.interval_rmse, expected["single"]["rmsecv"], 1e-8)
    assert chosen.full_rmse == pytest.approx(expected["full"]["rmsecv"], rel=1e-8)


@pytest.mark.many_shapes
@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("policy", ["raise", "omit", "impute"])
def test_finds_the_columns_that_matter(lib, direction, policy):
    x = X.copy()
    x[:3, 3] = X[:3, 3] if policy == "raise" else np.nan
    options = {"cv": FOLDS, "scale": True, "nan_policy": policy}
    chosen = pls.select_intervals(lib(x), lib(Y), 6, intervals=4, direction=direction, **options)
    assert sorted(chosen.selected) == [1, 3]
    assert np.flatnonzero(host(chosen.feature_mask)).tolist() == [3, 4, 5, 9, 10, 11]
    result = pls.cross_validate(x[:, host(chosen.feature_mask)], Y, 6, **options)
    assert_close(host(chosen.rmse)[-1], np.mean(1 - result.q2[chosen.n_components]) ** 0.5, 1e-6)


@pytest.mark.many_shapes
def test_pairs_may_overlap_and_leave_columns_out(lib, capsys):
    pairs = [(2, 4), (3, 5), (10, 11)]
    chosen = pls.select_intervals(lib(X), lib(Y), 3, intervals=pairs, cv=FOLDS, progress=True)
    assert host(chosen.feature_mask)[[0, 3, 10, 11]].tolist() == [False, True, True, False]
    assert "Intervals" in capsys.readouterr().err


@pytest.mark.many_shapes
def test_a_column_in_no_interval_is_not_looked_at(lib):
    bad, options = (
        np.where(np.arange(12) == 6, np.nan, X),
        {"intervals": [(0, 6), (7, 12)], "cv": FOLDS},
    )
    expected = pls.select_intervals(X, Y, 3, **options)
    for policy in ("raise", "omit", "impute"):
        assert_close(
            pls.select_intervals(lib(bad), lib(Y), 3, nan_policy=policy, **options).rmse,
            expected.rmse,
        )


@pytest.mark.many_shapes
@pytest.mark.filterwarnings("ignore:X's column 0 has no value")
def test_an_interval_of_two_rows_is_not_chosen(lib):
    thin, options = X.copy(), {"intervals": 4, "cv": FOLDS}
    thin[2:, :3] = np.nan
    chosen = pls.select_intervals(lib(thin), lib(Y), 3, nan_policy="impute", **options)
    assert sorted(chosen.selected) == [1, 3]
    with pytest.raises(ValueError, match="Only 2 of 40 samples"):
        pls.select_intervals(lib(thin), lib(Y), 3, nan_policy="omit", **options)


@pytest.mark.many_shapes
def test_one_scaled_response_keeps_its_units(lib):
    y, options = 100 * Y[:, 0], {"cv": FOLDS, "scale": True}
    chosen = pls.select_intervals(lib(X), lib(y), 3, intervals=4, **options)
    assert chosen.full_rmse == pytest.approx(pls.cross_validate(X, y, 3, **options).rmse.min())


@pytest.mark.many_shapes
def test_no_step_backwards_raises_the_error(lib):
    chosen = pls.select_intervals(lib(X), lib(X.sum(axis=1)), 12, intervals=4, direction="backward")
    assert (chosen.selected, chosen.steps) == ([0, 1, 2, 3], [])
    assert chosen.n_components > 5


def test_the_first_minimum_need_not_be_the_lowest(lib):
    ys = X[:, :1] + np.random.default_rng(0).normal(size=(30, 40, 1))
    result = pls.cross_validate(lib(X * np.geomspace(1, 50, 12)), lib(ys), 6, cv=FOLDS)
    curves = host(result.mse)[..., 0]
    expected = [next((k for k in range(1, 6) if c[k + 1] >= c[k]), 6) for c in curves]
    assert host(result.best_n_components("first_minimum")).tolist() == expected
    assert (curves[:, 1:].argmin(1) + 1 != expected).any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"intervals": 13}, "intervals=13 .* from 1 to 12"),
        ({"intervals": [(0, 4), (4, 13)]}, r"Interval 1 is \(4, 13\)"),
        ({"intervals": [(900.0, 950.0)]}, "pairs of column numbers"),
        ({"direction": "both"}, "'forward', 'backward'"),
        ({"feature_mask": np.ones(12, bool)}, "its own masks"),
        ({"sample_weight": [[1] * 40] * 2}, "one data set"),
    ],
)
def test_bad_arguments(lib, change, message):
    with pytest.raises(ValueError, match=message):
        pls.select_intervals(lib(X), lib(Y), 2, **{"intervals": 4} | change)
