"""A number of components for each model, and 0."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import assert_close, assert_same_model, host, simulate

X, Y = simulate(12, 6, 2, (3,))
COUNTS = np.array([2, 0, 3])


def test_each_model_is_its_own_fit(lib, method, solver):
    options = {"method": method, "solver": solver, "scale": True}
    counts = lib(COUNTS, "int64")
    models, whole = lib.fit(X, Y, counts, **options), lib.fit(X, Y, 3, **options)
    assert (models.n_components, host(models.n_effective).tolist()) == (3, [2, 0, 3])
    assert_same_model(whole.truncate(counts), models)
    assert_close(whole.predict(lib(X), counts), models.predict(lib(X)))
    for k, count in enumerate(COUNTS):
        alone = pls.fit(X[k], Y[k], count, **options)
        assert_close(host(models.coef)[k], alone.coef)
        assert_close(host(diagnostics.vip(models))[k], diagnostics.vip(alone))
        for function in (diagnostics.q_residuals, diagnostics.hotelling_t2):
            assert_close(host(function(models, lib(X)))[k], function(alone, X[k]))
        limits = host(diagnostics.outlier_limits(models, lib(X)).t2)[k]
        assert_close(limits, diagnostics.outlier_limits(alone, X[k]).t2)


@pytest.mark.many_shapes
def test_no_components_is_the_mean(lib, tmp_path):
    model, x = lib.fit(X[0], Y[0], 0), lib(X[0])
    model.save(tmp_path / "mean.npz")
    assert (model.n_components, int(host(model.n_effective))) == (0, 0)
    assert_close(pls.load(tmp_path / "mean.npz").predict(X[0]), np.tile(Y[0].mean(0), (12, 1)))
    assert_close(model.predict_path(x), host(lib.fit(X[0], Y[0], 2).predict_path(x))[:1])
    assert_close(model.inverse_transform(model.transform(x)), np.tile(X[0].mean(0), (12, 1)))
    assert_close(diagnostics.q_residuals(model, x), ((X[0] - X[0].mean(0)) ** 2).sum(1))
    assert_close(diagnostics.leverage(model, x), np.full(12, 1 / 12))
    for zeros in (diagnostics.vip(model), diagnostics.selectivity_ratio(model, x), model.coef):
        assert not host(zeros).any()
    low, high = map(host, diagnostics.prediction_interval(model, x))
    assert (low < high).all()
    assert "predicts the mean" in model.summary()


@pytest.mark.many_shapes
def test_a_choice_of_cross_validation_can_be_fitted(lib):
    y = np.random.default_rng(0).normal(size=(3, 12)) + [[9], [0], [0]] * X[..., 0]
    best = pls.cross_validate(lib(X), lib(y), 3, cv=4, rng=0).best_n_components("one_se")
    assert host(best).min() == 0 < host(best).max()
    assert_close(lib.fit(X, y, best).n_effective, best)


def test_only_components_that_were_asked_for_are_missed(lib):
    flat = X.copy()
    flat[0] = X[0, :, :1] * np.arange(1, 7)
    lib.fit(flat, Y, [1, 3, 3])
    with pytest.warns(pls.RankWarning, match="Only 1 of the 2 .* 1 of 3 models"):
        lib.fit(flat, Y, [2, 3, 3])


@pytest.mark.parametrize(
    ("counts", "error", "message"),
    [
        ([1, 2], ValueError, r"shape \(2,\), but the batch .* \(3,\)"),
        ([[1], [2], [3]], ValueError, r"shape \(3, 1\)"),
        ([1, -1, 2], ValueError, "=-1 is out of range"),
        ([1, 7, 2], ValueError, "=7 is out of range"),
        ([1.0, 2.0, 1.0], TypeError, "Pass integers"),
        ([True, True, False], TypeError, "Pass integers"),
    ],
)
def test_bad_counts(lib, counts, error, message):
    model = lib.fit(X, Y, 3)
    for call in (lambda c: lib.fit(X, Y, c), model.truncate, lambda c: model.predict(lib(X), c)):
        with pytest.raises(error, match=message):
            call(counts)
