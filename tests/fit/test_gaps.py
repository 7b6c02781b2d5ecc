"""Rows with gaps are dropped, filled, or marked, as `nan_policy` says."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from arraypls._model.imputation import Imputation
from support import assert_close, assert_same_model, host, simulate, spectra, with_gaps

X, Y = simulate(24, 6, 2)
FOLDS = np.arange(24) % 3


GAPPY_X, GAPPY_Y = with_gaps(X, 0.1), with_gaps(Y, 0.2, seed=1)


@pytest.mark.many_shapes
def test_omit_drops_each_models_own_rows(lib, solver):
    ys = GAPPY_Y.T[:, :, None]
    options = {"nan_policy": "omit", "scale": True, "solver": solver}
    models = lib.fit(GAPPY_X, ys, 2, **options)
    result = pls.cross_validate(lib(GAPPY_X), lib(ys), 2, cv=FOLDS, **options)
    for k, y in enumerate(ys):
        rows = np.isfinite(GAPPY_X).all(1) & np.isfinite(y[:, 0])
        assert_same_model(models[k], pls.fit(X[rows], y[rows], 2, scale=True))
        alone = pls.cross_validate(X[rows], y[rows], 2, cv=FOLDS[rows], scale=True)
        assert_close(host(result.q2)[k], alone.q2)
    assert (np.isnan(host(result.predictions)[0, 1, :, 0]) == np.isnan(GAPPY_X).any(1)).all()


def test_omit_ignores_gaps_in_masked_columns(lib):
    masks = np.arange(6) < np.array([[3], [6]])
    models = lib.fit(GAPPY_X, Y, 2, nan_policy="omit", feature_mask=masks, check=False)
    for coef, mask in zip(host(models.coef), masks, strict=True):
        rows = np.isfinite(GAPPY_X[:, mask]).all(1)
        assert_close(coef[mask], pls.fit(X[rows][:, mask], Y[rows], 2).coef)


@pytest.mark.parametrize("policy", ["omit", "impute"])
def test_without_gaps_it_is_the_plain_fit(lib, policy):
    assert_same_model(lib.fit(X, Y, 2, nan_policy=policy), lib.fit(X, Y, 2), 0)


def expected_fill(model, rows):
    """From the formula, one row at a time."""
    P, X0 = model.x_loadings, (rows - model.x_mean) / model.x_scale
    total = (P**2).sum() / model.x_explained.sum()
    noise = (total - (P**2).sum()) / (P.shape[0] - P.shape[1])
    for row in X0:
        seen = np.isfinite(row)
        t = np.linalg.solve(P[seen].T @ P[seen] + noise * np.eye(P.shape[1]), P[seen].T @ row[seen])
        row[~seen] = P[~seen] @ t
    return X0 * model.x_scale + model.x_mean


def test_new_rows_are_filled_by_the_formula(lib):
    model, x = lib.fit(X, Y, 3, scale=True, nan_policy="impute"), lib(GAPPY_X)
    filled = expected_fill(model.to(np), GAPPY_X)
    assert_close(model.impute(x), filled)
    assert (host(model.impute(x)) == GAPPY_X)[np.isfinite(GAPPY_X)].all()
    for function in (pls.Model.predict, pls.Model.transform, diagnostics.hotelling_t2):
        assert_close(function(model, x), function(model, lib(filled)))
    assert not host(diagnostics.q_contributions(model, x))[np.isnan(GAPPY_X)].any()
    assert_close(host(model.predict_path(x))[2], model.truncate(2).predict(x))


@pytest.mark.many_shapes
def test_the_fit_is_a_fixed_point(lib, method):
    options = {"method": method, "scale": True, "sample_weight": np.arange(24) % 4}
    model = lib.fit(GAPPY_X, GAPPY_Y, 2, nan_policy="impute", **options).to(np)
    y = np.where(np.isnan(GAPPY_Y), model.predict(GAPPY_X), GAPPY_Y)
    weights = options["sample_weight"] * np.isfinite(GAPPY_Y).any(1)
    # The scales are those of the measured cells.
    assert_close(model.x_scale, np.nanstd(np.repeat(GAPPY_X, weights, axis=0), axis=0, ddof=1))
    x, y = model.impute(GAPPY_X) / model.x_scale, y / model.y_scale
    refit = pls.fit(x, y, 2, method=method, sample_weight=weights)
    assert_close(model.coef, refit.coef / model.x_scale[:, None] * model.y_scale, 2e-3)


@pytest.mark.many_shapes
@pytest.mark.parametrize("check", [True, False])
def test_a_model_does_not_depend_on_its_batch_or_on_checks(lib, check):
    x = np.stack([GAPPY_X, X, with_gaps(X, 0.3, seed=2)])
    masks = np.arange(6) != np.arange(3)[:, None]
    models = lib.fit(
        x, GAPPY_Y[None], [2, 3, 1], nan_policy="impute", feature_mask=masks, check=check
    )
    for k, count in enumerate([2, 3, 1]):
        alone = pls.fit(x[k][:, masks[k]], GAPPY_Y, count, nan_policy="impute")
        assert_close(host(models.predict(lib(x)))[k], alone.predict(x[k][:, masks[k]]))


def test_integer_weights_are_copies(lib):
    counts = np.arange(24) % 3
    model = lib.fit(GAPPY_X, GAPPY_Y, 2, nan_policy="impute", sample_weight=counts)
    copies = [np.repeat(array, counts, axis=0) for array in (GAPPY_X, GAPPY_Y)]
    assert_same_model(model, pls.fit(*copies, 2, nan_policy="impute"))


@pytest.mark.many_shapes
def test_each_fold_learns_its_own_filling(lib):
    options = {"nan_policy": "impute", "scale": True}
    result = pls.cross_validate(lib(GAPPY_X), lib(GAPPY_Y), 2, cv=FOLDS, **options)
    jackknife = pls.jackknife(lib(GAPPY_X), lib(GAPPY_Y), 2, cv=FOLDS, **options)
    path, coefs = np.empty((3, 24, 2)), []
    for test in np.arange(3)[:, None] == FOLDS:
        model = pls.fit(GAPPY_X[~test], GAPPY_Y[~test], 2, **options)
        path[:, test] = model.predict_path(GAPPY_X[test])
        coefs.append(model.coef)
    mse = np.nanmean((path - GAPPY_Y) ** 2, axis=1)
    assert_close(result.predictions, path)
    assert_close(result.q2, 1 - mse / np.nanvar(GAPPY_Y, axis=0))
    assert_close(jackknife.standard_error, np.std(coefs, axis=0) * 2**0.5)
    assert int(host(result.best_n_components("randomization"))) > 0


@pytest.mark.many_shapes
def test_the_other_resampling_functions(lib):
    data, options = (lib(GAPPY_X), lib(GAPPY_Y), 2), {"nan_policy": "impute", "rng": 0}
    assert host(pls.permutation_test(*data, cv=3, n_permutations=9, **options).p_value) == 0.1
    errors = host(pls.bootstrap(*data, n_resamples=5, **options).oob_mse)
    assert (errors[2] < errors[0]).all()
    found = pls.calibrate(*data, cv=3, repeats=2, **options).assess(lib(GAPPY_X))
    assert np.nanmean((host(found.low) > GAPPY_Y) | (host(found.high) < GAPPY_Y)) < 0.1
    assert np.isfinite(host(found.high)).all()


@pytest.mark.many_shapes
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_real_spectra_with_a_fifth_missing(lib, request, dtype):
    x, y, _ = spectra(request, "gasoline")
    # The 15 test rows of one split say little, so a batch holds ten splits.
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(60), (10, 1)), axis=1)
    gappy, y, errors = with_gaps(x[orders], 0.2), y[orders], []
    means = np.where(np.isnan(gappy), np.nanmean(gappy[:, 15:], axis=1, keepdims=True), gappy)
    for rows in (gappy, means):
        model = lib.fit(rows[:, 15:], y[:, 15:], 5, nan_policy="impute", dtype=dtype)
        errors.append(
            host(diagnostics.rmse(model, lib(rows[:, :15], dtype), lib(y[:, :15], dtype)))
        )
    assert errors[0].mean() < 0.8 * errors[1].mean()


def test_at_full_rank_a_gap_is_filled_by_least_squares(lib):
    filled = host(lib.fit(X, Y, 6).impute(lib(np.where(np.arange(6) == 0, np.nan, X))))
    assert_close(filled[:, 0], pls.fit(X[:, 1:], X[:, 0], 5).predict(X[:, 1:]), 1e-8)


def test_a_column_without_a_value(lib):
    empty = np.c_[GAPPY_X[:, :5], np.full(24, np.nan)]
    with pytest.warns(UserWarning, match="X's column 5 has no value"):
        model = lib.fit(empty, Y, 2, nan_policy="impute", scale=True)
    alone = pls.fit(GAPPY_X[:, :5], Y, 2, nan_policy="impute", scale=True)
    for function in (pls.Model.predict, diagnostics.q_residuals):
        assert_close(function(model, lib(X)), function(alone, X[:, :5]))


@pytest.mark.parametrize("policy", ["propagate", "impute"])
@pytest.mark.parametrize("check", [True, False])
def test_rows_that_cannot_be_predicted_are_nan(lib, policy, check):
    model, cube = lib.fit(X, Y, 2, check=check), GAPPY_X.reshape(2, 12, 6).copy()
    cube[1, 3] = np.nan
    lost = np.isnan(cube).any(-1) if policy == "propagate" else np.isnan(cube).all(-1)
    whole = np.isfinite(cube).all(-1)
    functions = [pls.Model.predict, pls.Model.transform, diagnostics.hotelling_t2]
    functions += [diagnostics.q_residuals, diagnostics.q_contributions, diagnostics.leverage]
    for function in functions:
        found = host(function(model, lib(cube), nan_policy=policy))
        assert (np.isnan(found).reshape(2, 12, -1) == lost[..., None]).all()
        assert_close(found[whole], host(function(model, lib(X.reshape(2, 12, 6))))[whole])


def test_errors_count_only_what_was_measured(lib):
    model = lib.fit(X, Y, 2)
    errors = (
        np.where(np.isnan(GAPPY_X).any(1)[:, None], np.nan, host(model.predict(lib(X)))) - GAPPY_Y
    )
    data = (model, lib(GAPPY_X), lib(GAPPY_Y))
    assert_close(diagnostics.bias(*data, nan_policy="propagate"), np.nanmean(errors, axis=0))
    assert_close(diagnostics.sep(*data, nan_policy="propagate"), np.nanstd(errors, axis=0, ddof=1))


@pytest.mark.parametrize("policy", ["omit", "impute"])
def test_infinity_is_no_gap(lib, policy):
    bad = GAPPY_X.copy()
    bad[7, :2] = np.nan, np.inf
    with pytest.raises(ValueError, match=r"infinity.* at position \(7, 1\)"):
        lib.fit(bad, Y, 2, nan_policy=policy)
    with pytest.raises(ValueError, match=r"infinity.* at position \(7, 1\)"):
        lib.fit(X, Y, 2).predict(lib(bad), nan_policy=policy.replace("omit", "propagate"))


def test_the_default_refuses_and_names_the_options(lib):
    with pytest.raises(ValueError, match=r'nan_policy: "omit" or "impute"'):
        lib.fit(GAPPY_X, Y, 2)
    with pytest.raises(ValueError, match=r'"propagate" or "impute" to predict'):
        lib.fit(GAPPY_X, Y, 2, nan_policy="omit").predict(lib(GAPPY_X))
    with pytest.raises(ValueError, match=r"every sample has a missing value.*impute"):
        lib.fit(np.where(np.arange(6) == 0, np.nan, X), Y, 2, nan_policy="omit")


@pytest.mark.many_shapes
@pytest.mark.parametrize("where", ["X", "Y"])
def test_only_incomplete_rows_are_solved_for(lib, monkeypatch, where):
    x, y, sizes, solve = X.copy(), Y.copy(), set(), Imputation._solve
    (x if where == "X" else y)[3, 1] = np.nan
    monkeypatch.setattr(Imputation, "_solve", lambda *a: sizes.add(a[1].shape[-2]) or solve(*a))
    pls.calibrate(lib(x), lib(y), 3, cv=FOLDS, nan_policy="impute")
    assert sizes == ({1} if where == "X" else set())
