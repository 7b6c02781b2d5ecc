"""A mask gives the model of its columns alone."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import any_rank, assert_close, host, simulate, spectra

X, Y = simulate(12, 6, 2)
MASKS = np.array([[1, 1, 0, 1, 0, 0], [0, 1, 1, 1, 1, 0], [1, 0, 1, 0, 1, 0]], bool)
JUNK = np.c_[X[:, :5], np.resize([np.nan, np.inf, 1e300], 12)]


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize(
    "options",
    [{}, {"scale": True, "sample_weight": np.arange(12.0)}, {"scale": "pareto"}, {"center": False}],
    ids=str,
)
def test_equals_the_columns_alone(lib, method, solver, check, options):
    options = options | {"method": method, "solver": solver, "check": check}
    models = lib.fit(JUNK, Y, 2, feature_mask=lib(MASKS, "bool"), **options)
    assert (host(models.feature_mask) == MASKS).all()
    by_row = (pls.Model.predict, pls.Model.transform, diagnostics.q_residuals, diagnostics.leverage)
    by_row = {function: host(function(models, lib(JUNK))) for function in by_row}
    by_column = (lambda model: model.coef, lambda model: model.x_loadings, diagnostics.vip)
    for k, mask in enumerate(MASKS):
        alone = pls.fit(X[:, mask], Y, 2, **options)
        for function, values in by_row.items():
            assert_close(values[k], function(alone, X[:, mask]))
        for function in by_column:
            assert_close(host(function(models))[k, mask], function(alone))
            assert not host(function(models))[k, ~mask].any()
        weights = options.get("sample_weight")
        limit = host(diagnostics.outlier_limits(models, lib(JUNK), sample_weight=lib(weights)).q)[k]
        assert_close(limit, diagnostics.outlier_limits(alone, X[:, mask], sample_weight=weights).q)


@pytest.mark.many_shapes
def test_resampling(lib):
    calls = {
        "mse": lambda *a, **k: pls.cross_validate(*a, cv=4, rng=0, **k),
        "null_distribution": lambda *a, **k: pls.permutation_test(
            *a, cv=4, rng=0, n_permutations=3, **k
        ),
        "standard_error": pls.jackknife,
        "coef": lambda *a, **k: pls.bootstrap(*a, n_resamples=5, rng=0, **k),
        "rmse": lambda *a, **k: pls.calibrate(*a, cv=4, **k),
    }
    for name, call in calls.items():
        found = host(getattr(call(lib(JUNK), lib(Y), 2, feature_mask=MASKS, scale=True), name))
        for k, mask in enumerate(MASKS):
            own = found[k, mask] if name in ("coef", "standard_error") else found[k]
            assert_close(own, getattr(call(X[:, mask], Y, 2, scale=True), name))


@pytest.mark.many_shapes
def test_masks_broadcast_against_other_batches(lib):
    x, y = simulate(12, 6, 2, (2, 1))
    weights = np.random.default_rng(0).integers(1, 3, (4, 1, 1, 12))
    models = lib.fit(x, y, 2, feature_mask=MASKS, sample_weight=weights)
    assert models.batch_shape == (4, 2, 3)
    alone = pls.fit(x[1, 0][:, MASKS[2]], y[1, 0], 2, sample_weight=weights[3, 0, 0])
    assert_close(host(models.coef)[3, 1, 2, MASKS[2]], alone.coef)


@pytest.mark.many_shapes
@pytest.mark.parametrize("source", ["simulated", "gasoline"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_masks_of_every_size_on_spectra(lib, request, source, dtype):
    x, y, A = spectra(request, source)
    x, folds = x.astype(dtype), np.arange(60) % 5
    masks = np.random.default_rng(0).random((40, 401)) < np.geomspace(0.01, 1, 40)[:, None]
    masks[:, 200] = True
    result = pls.cross_validate(lib(x, dtype), lib(y, dtype), A, cv=folds, feature_mask=masks)
    for mse, mask in zip(host(result.mse), masks, strict=True):
        most = min(A, mask.sum())
        alone = pls.cross_validate(x[:, mask].astype(float), y, most, cv=folds, solver="direct")
        assert_close(
            mse, np.pad(alone.mse, (0, A - most), "edge"), {"float32": 2e-4}.get(dtype, 1e-8)
        )


def test_fewer_columns_than_components(lib, solver):
    mask = np.arange(6) == 3
    with pytest.warns(pls.RankWarning, match="Only 1 of the 3"):
        model = lib.fit(X, Y, 3, feature_mask=mask, solver=solver)
    assert_close(host(model.coef)[mask], pls.fit(X[:, mask], Y, 1).coef)


def test_extreme_units(lib):
    with any_rank():
        model = lib.fit(np.where(MASKS[0], X * 1e-200, 1.0), Y, 2, feature_mask=MASKS[0])
    assert_close(host(model.coef)[MASKS[0]] * 1e-200, pls.fit(X[:, MASKS[0]], Y, 2).coef)


def test_the_mask_is_saved(lib, tmp_path):
    lib.fit(X, Y, 2, feature_mask=MASKS).save(tmp_path / "masked.npz")
    loaded = pls.load(tmp_path / "masked.npz")[1]
    assert (loaded.feature_mask == MASKS[1]).all()
    assert_close(loaded.predict(JUNK), pls.fit(X[:, MASKS[1]], Y, 2).predict(X[:, MASKS[1]]))


def test_a_bad_value_in_a_column_that_is_used(lib):
    bad = np.where((np.arange(12) == 7)[:, None] & (np.arange(6) == 2), np.nan, JUNK)
    with pytest.raises(ValueError, match=r"NaN.* at position \(7, 2\)"):
        lib.fit(bad, Y, 2, feature_mask=MASKS)
    with pytest.raises(ValueError, match=r"NaN.* at position \(7, 2\)"):
        lib.fit(X, Y, 2, feature_mask=MASKS).predict(lib(bad))


@pytest.mark.parametrize(
    ("mask", "error", "message"),
    [
        (MASKS.astype(int), TypeError, "must be booleans"),
        ([0, 2, 3], TypeError, "From column numbers"),
        (MASKS[:, :5], ValueError, r"\(3, 5\), but X has 6 variables"),
        (MASKS & [[True], [False], [True]], ValueError, r"keeps no variable for model \(1,\)"),
    ],
)
def test_bad_masks(lib, mask, error, message):
    with pytest.raises(error, match=message):
        lib.fit(X, Y, 2, feature_mask=mask)
