"""The estimators behave as scikit-learn's do."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import model_selection
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import arraypls as pls
from arraypls.sklearn import (
    IntervalSelector,
    LocalPLSRegressor,
    PLSClassifier,
    PLSClassifierCV,
    PLSRegressor,
    PLSRegressorCV,
)
from refitting import assert_equals_refits, refit
from support import any_rank, assert_close, simulate

X, Y = simulate(40, 8, 3)


@parametrize_with_checks(
    [
        PLSRegressor(),
        PLSRegressor(method="simpls", scale=False, nan_policy="omit"),
        PLSRegressor(scale="pareto", nan_policy="impute"),
        PLSRegressor(keep_x=1),
        PLSRegressorCV(),
        PLSClassifier(),
        PLSClassifier(rule="fitted_lda"),
        PLSClassifier(rule="max", nan_policy="omit"),
        PLSClassifierCV(),
        LocalPLSRegressor(),
        IntervalSelector(intervals=3),
    ]
)
@pytest.mark.filterwarnings("ignore:Class .* too few samples")
@pytest.mark.filterwarnings("ignore:The held-out samples show no separation")
def test_estimator_checks(estimator, check):
    with any_rank():
        check(estimator)


@pytest.mark.parametrize("scale", [True, False])
@pytest.mark.parametrize("y", [Y, Y[:, 0], Y[:, :1]], ids=["several", "vector", "column"])
@pytest.mark.parametrize("A", [2, 5])
def test_equals_plsregression(y, scale, A):
    ours = PLSRegressor(A, scale=scale).fit(X, y)
    theirs = PLSRegression(A, scale=scale, tol=1e-28, max_iter=10**5).fit(X, y)
    for side in "xy":
        for kind in ("weights", "loadings", "scores", "rotations"):
            assert_close(getattr(ours, f"{side}_{kind}_"), getattr(theirs, f"{side}_{kind}_"), 1e-6)
    assert_close(ours.coef_, theirs.coef_, 1e-6)
    assert_close(ours.predict(X), theirs.predict(X), 1e-6)
    assert_close(X @ ours.coef_.T + ours.intercept_, ours.predict(X).reshape(40, -1))
    scores = theirs.transform(X, y)
    for mine, expected in zip(
        ours.transform(X, y) + ours.inverse_transform(*scores),
        scores + theirs.inverse_transform(*scores),
        strict=True,
    ):
        assert_close(mine, expected, 1e-6)


def test_works_with_the_rest_of_scikit_learn():
    y, grid = Y[:, 0], {"n_components": [1, 3, 6]}
    ours, theirs = (
        model_selection.GridSearchCV(e, grid).fit(X, y) for e in (PLSRegressor(), PLSRegression())
    )
    assert_close(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])
    assert_close(pickle.loads(pickle.dumps(ours)).predict(X), theirs.predict(X))
    alone, linear = PLSRegressor(3).fit(X, y).predict(X), LinearRegression().fit(X, y).predict(X)
    assert_close(make_pipeline(PLSRegressor(3), LinearRegression()).fit(X, y).predict(X), alone)
    vote = VotingRegressor([("pls", PLSRegressor(3)), ("linear", LinearRegression())]).fit(X, y)
    assert_close(vote.predict(X), (alone + linear) / 2)


def test_frames():
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    estimator = PLSRegressor().set_output(transform="pandas")
    assert list(estimator.fit_transform(frame, Y).columns) == ["plsregressor0", "plsregressor1"]
    assert estimator.model_.x_names == tuple(estimator.feature_names_in_)
    assert_close(estimator.y_explained_variance_ratio_, pls.fit(X, Y, 2, scale=True).y_explained)


def test_chooses_the_number_of_components():
    estimator = PLSRegressorCV(50, rule="one_se").fit(X, Y)
    expected = pls.cross_validate(X, Y, 8, cv=5, rng=0, scale=True)
    assert_close(estimator.cv_result_.mse, expected.mse)
    assert estimator.n_components_ == expected.best_n_components("one_se")
    assert_close(estimator.coef_, PLSRegressor(estimator.n_components_).fit(X, Y).coef_)


@pytest.mark.parametrize(
    ("splitter", "groups"),
    [
        (model_selection.TimeSeriesSplit(3), None),
        (model_selection.ShuffleSplit(4, train_size=0.5, test_size=0.3, random_state=0), None),
        (model_selection.RepeatedKFold(n_splits=3, n_repeats=2, random_state=0), None),
        (model_selection.GroupKFold(3), np.arange(40) // 7),
        (model_selection.StratifiedKFold(3), None),
    ],
)
def test_cross_validate_takes_splitters(splitter, groups, solver):
    y = 1.0 * (Y[:, :1] > 1)
    result = pls.cross_validate(X, y, 3, cv=splitter, groups=groups, solver=solver)
    assert_equals_refits(result, refit(X, y, 3, splitter.split(X, y[:, 0], groups)))


def test_cv_of_none_is_five_folds_in_order():
    expected = pls.cross_validate(X, Y, 4, cv=np.arange(40) // 8, scale=True)
    assert_close(PLSRegressorCV(4, cv=None).fit(X, Y).cv_result_.mse, expected.mse)


@pytest.mark.parametrize("cv", [model_selection.GroupKFold(3), 3])
def test_groups_arrive_under_metadata_routing(cv):
    groups = np.arange(40) // 7
    expected = pls.cross_validate(X, Y, 4, cv=cv, groups=groups, scale=True, rng=0)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(PLSRegressorCV(4, cv=cv)).fit(X, Y, groups=groups)
    assert_close(pipeline[-1].cv_result_.mse, expected.mse)


def test_a_splitter_that_ignores_groups():
    with pytest.warns(UserWarning, match="groups"), pytest.raises(ValueError, match="too small"):
        pls.cross_validate(X, Y, 3, cv=model_selection.KFold(3), groups=np.arange(40) % 7)


def test_the_selector_and_the_local_regressor_equal_their_functions():
    selector = IntervalSelector(3, intervals=4).fit(X, Y)
    mask = pls.select_intervals(X, Y, 3, intervals=4).feature_mask
    assert_close(selector.transform(X), X[:, mask], 0)
    grid = {"n_neighbors": [10, 30], "n_components": [1, 3]}
    search = model_selection.GridSearchCV(LocalPLSRegressor(), grid, cv=3).fit(X, Y)
    assert_close(search.predict(X), pls.fit_local(X, Y, **search.best_params_).predict(X))


def test_sparse_estimators():
    sparse, labels = PLSRegressor(3, keep_x=[4, 2, 3]).fit(X, Y), Y[:, 0] > 1
    assert_close(sparse.coef_.T, pls.fit(X, Y, 3, keep_x=[4, 2, 3], scale=True).coef)
    # As in scikit-learn, a score is what is left of X times a unit weight vector.
    left = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    for t, w, p in zip(sparse.x_scores_.T, sparse.x_weights_.T, sparse.x_loadings_.T, strict=True):
        assert_close(t, left @ w)
        left = left - np.outer(t, p)
    assert PLSRegressorCV(keep_x=[4, 2]).fit(X, Y).cv_result_.rmse.shape == (3, 3)
    for classifier in (PLSClassifier(1, keep_x=2), PLSClassifierCV(1, keep_x=2)):
        assert np.count_nonzero(classifier.fit(X, labels).coef_) == 2
    with pytest.raises(ValueError, match="2 counts"):
        PLSRegressor(3, keep_x=[4, 2]).fit(X, Y)
