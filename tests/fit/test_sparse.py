"""Sparse PLS: `keep_x`."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from arraypls._pls import sparse_weights
from oracle import sparse_pls
from refitting import assert_equals_refits, complement, refit
from routes import forced
from support import any_rank, assert_close, assert_same_model, host, simulate, with_gaps

X, Y = simulate(30, 12, 3)
KEEP = [5, 2, 7]


@pytest.mark.parametrize("name", ["gasoline", "oliveoil", "iris"])
def test_equals_mixomics(lib, reference, name, solver):
    data, case = reference(name), reference("sparse")[name]
    x, train, keep = data["X"], case["train"], case["keep"]
    y = (
        1.0 * (data["labels"][:, None] == np.unique(data["labels"]))
        if name == "iris"
        else data["Y"]
    )
    model = lib.fit(x[train], y[train], len(keep), keep_x=keep, scale=case["scale"], solver=solver)
    weights = host(model.x_weights)
    assert np.count_nonzero(weights, axis=0).tolist() == keep.tolist()
    assert_close(weights * np.sign((weights * case["x_weights"]).sum(axis=0)), case["x_weights"])
    path = host(model.predict_path(lib(x[case["test"]])))[1:]
    assert_close(path, case["predicted"].reshape(path.shape))


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("check", [True, False])
def test_equals_explicit_deflation(lib, m, check):
    model = lib.fit(X, Y[:, :m], 3, keep_x=KEEP, check=check)
    assert_close(model.coef, sparse_pls(X, Y[:, :m], KEEP))
    scores = host(model.transform(lib(X)))
    assert_close(scores.T @ scores, np.eye(3))


def test_float32(any_lib):
    model = any_lib.fit(X, Y, 3, keep_x=KEEP, dtype="float32")
    assert_close(model.coef, sparse_pls(X, Y, KEEP), 2e-4)


@pytest.mark.parametrize("m", [1, 3])
def test_all_columns_give_the_dense_fit(lib, m):
    assert_same_model(lib.fit(X, Y[:, :m], 10, keep_x=12), pls.fit(X, Y[:, :m], 10))


@pytest.mark.many_shapes
def test_more_responses_than_rows(lib):
    x, y = simulate(20, 12, 70)
    assert_close(lib.fit(x, y, 3, keep_x=KEEP).coef, sparse_pls(x, y, KEEP))


@pytest.mark.many_shapes
def test_leading_axes_are_a_batch(lib):
    keep, ys = np.array([KEEP, [1, 1, 1], [12, 3, 3]]), np.array([Y, Y[::-1]])
    models = lib.fit(X, ys[:, None], 3, keep_x=lib(keep, "int64"))
    assert_close(models.coef, np.array([[sparse_pls(X, y, k) for k in keep] for y in ys]))
    alike = lib.fit(X, Y, 3, keep_x=np.array([[2], [4]]))
    assert_close(alike.coef, np.array([sparse_pls(X, Y, [k] * 3) for k in (2, 4)]))


def test_a_mask_may_leave_fewer_columns_than_are_kept(lib):
    mask = np.arange(12) % 3 == 0
    coef = host(lib.fit(X, Y, 3, keep_x=KEEP, feature_mask=mask).coef)
    assert_close(coef[mask], sparse_pls(X[:, mask], Y, [4, 2, 4]))
    assert not coef[~mask].any()


@pytest.mark.parametrize(
    ("keep", "kept"), [(1, [0]), (2, [0, 1]), (4, [0, 1, 2]), (5, [0, 1, 2, 3, 4])]
)
def test_rounding_decides_no_tie(lib, keep, kept):
    first, second, third = np.linalg.qr(X - X.mean(axis=0))[0].T[:3]
    # Three columns tie for the lead and two behind them, but only up to rounding.
    x = np.c_[first, -first + 1e3, first / 3 * 3 + 0.1, second - 7, -second, third]
    model = lib.fit(x, 3 * first + 2 * second + third, 1, keep_x=keep)
    assert np.flatnonzero(host(model.x_weights)).tolist() == kept


@pytest.mark.many_shapes
def test_components_past_the_rank_are_zero(lib):
    with pytest.warns(pls.RankWarning, match="Only 2 of the 4"):
        model = lib.fit(X[:, :2] @ Y[:2, :] @ Y[:4].T, Y, 4, keep_x=2)
    assert not host(model.x_weights)[:, 2:].any()
    with any_rank():
        assert not host(lib.fit(X, 0 * Y, 2, keep_x=3).coef).any()


@pytest.mark.many_shapes
def test_an_iteration_that_does_not_settle_warns(lib, monkeypatch):
    monkeypatch.setattr(sparse_weights, "MOST_PASSES", 2)
    with pytest.warns(pls.AccuracyWarning, match="did not settle"):
        lib.fit(X, Y, 3, keep_x=KEEP)
    with pytest.warns(pls.AccuracyWarning, match="did not settle"):
        pls.cross_validate(lib(X), lib(Y), 3, keep_x=KEEP, cv=3)


@pytest.mark.parametrize(
    "route", ["own rows", "shared rows", "own gram", "fold gram", "shared gram"]
)
@pytest.mark.many_shapes
def test_cross_validation_equals_refits(lib, route):
    weights, tests = np.arange(30) % 3 + 1.0, np.arange(30).reshape(5, 6)
    options = {
        "keep_x": KEEP,
        "scale": True,
        "solver": "direct" if route.endswith("rows") else "gram",
    }
    with forced(route):
        found = pls.cross_validate(
            lib(X), lib(Y), 3, cv=np.arange(30) // 6, sample_weight=lib(weights), **options
        )
    assert_equals_refits(found, refit(X, Y, 3, complement(tests, 30), weights, **options))


@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.many_shapes
def test_every_resampling_takes_a_batch_of_counts(lib, share):
    x, y, keep = with_gaps(X, share), Y[:, 0], np.array([KEEP, [3, 3, 3]])
    for function, name, options in (
        (pls.cross_validate, "rmse", {"cv": 3, "rng": 0}),
        (pls.jackknife, "standard_error", {"cv": 3, "rng": 0}),
        (pls.bootstrap, "samples", {"n_resamples": 4, "rng": 0}),
        (pls.permutation_test, "null_distribution", {"n_permutations": 3, "cv": 3, "rng": 0}),
        (pls.calibrate, "rmse", {"cv": 3, "n_components": 2}),
    ):
        options |= {"nan_policy": "impute"}
        found = getattr(function(lib(x), lib(y), 3, keep_x=keep, **options), name)
        each = [getattr(function(x, y, 3, keep_x=k, **options), name) for k in (*keep, None)]
        assert_close(found, np.array(each[:2]), 1e-7)
        assert not np.allclose(each[0], each[2])


@pytest.mark.many_shapes
def test_calibrate_tries_as_many_components_as_have_a_count(lib):
    calibration = pls.calibrate(lib(X), lib(Y), keep_x=KEEP, rule="min", cv=3)
    count = int(calibration.n_components)
    assert calibration.rmse.shape[0] == 4
    assert_close(calibration.model.coef, sparse_pls(X, Y, KEEP[:count]))


def test_it_is_saved_as_sparse_and_diagnostics_are_right_or_refuse(lib, tmp_path):
    lib.fit(X, Y[:, 0], 3, keep_x=KEEP).save(tmp_path / "sparse")
    model = pls.load(tmp_path / "sparse")
    is_kept = model.x_weights.any(axis=1)
    assert f"12 variables ({is_kept.sum()} kept)" in model.summary()
    assert_close(np.mean(diagnostics.vip(model) ** 2), np.array(1.0))
    assert (diagnostics.vip(model) > 0).tolist() == is_kept.tolist()
    X0 = X - X.mean(axis=0)
    hat = (span := X0 @ model.x_weights) @ np.linalg.pinv(span)
    assert_close(diagnostics.leverage(model, X), hat.diagonal() + 1 / 30)
    assert_close(diagnostics.q_residuals(model, X), ((X0 - hat @ X0) ** 2).sum(axis=1))
    with pytest.raises(ValueError, match="a sparse model lacks"):
        diagnostics.orthogonalize(model.truncate(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep_x": 0}, "keep_x=0 is out of range.* 1 to 12"),
        ({"keep_x": [3, 13, 3]}, "keep_x=13 is out of range"),
        ({"keep_x": 2.5}, "no count of variables"),
        ({"keep_x": True}, "no count of variables"),
        ({"keep_x": []}, "no count of variables"),
        ({"keep_x": [[1, 2, 3], [1]]}, "unequal length"),
        ({"keep_x": [3, 3]}, "2 counts .* n_components is 3"),
        ({"keep_x": 3, "method": "simpls"}, 'Pass method="nipals"'),
    ],
)
def test_bad_counts(lib, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lib.fit(X, Y, 3, **options)


def test_local_models_refuse():
    with pytest.raises(ValueError, match="not sparse"):
        pls.fit_local(X, Y, 2, keep_x=3)
