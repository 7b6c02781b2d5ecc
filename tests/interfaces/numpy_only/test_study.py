"""A study of classes, from labels to scores and plots."""

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from sklearn import metrics
from sklearn.feature_selection import RFE
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import arraypls as pls
from arraypls import diagnostics, plot
from arraypls._model_selection.classes import stratified
from arraypls.sklearn import IntervalSelector, PLSClassifier, PLSClassifierCV, PLSRegressor
from support import assert_close, factors, simulate

X, Y = factors(60, 30, 1.0)
FRAME = pd.DataFrame(X, columns=[f"metabolite {k}" for k in range(30)])
TWO, THREE = (
    np.where(Y > 0.5, "case", "control"),
    np.array(["a", "b", "c"])[Y.argsort().argsort() // 20],
)


@pytest.fixture(autouse=True)
def figures():
    mpl.use("Agg")
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "labels", [THREE, THREE.tolist(), pd.Series(THREE, dtype="category")], ids=type
)
def test_labels_are_their_indicators(labels):
    folds = StratifiedKFold(4)
    expected = pls.cross_validate(X, pd.get_dummies(THREE), 3, cv=list(folds.split(X, THREE)))
    found = pls.cross_validate(X, labels, 3, cv=folds).to_frame()
    scores = ["accuracy", "balanced_accuracy", "roc_auc"]
    pd.testing.assert_frame_equal(found.drop(columns=scores), expected.to_frame())
    # With the same mix of classes in each fold, the training mean is always a third.
    assert_close(pls.cross_validate(X, labels, 3, cv=5).predictions[0], np.full((60, 3), 1 / 3))
    assert pls.permutation_test(X, labels, 2, n_permutations=19).p_value == 0.05
    assert IntervalSelector(3, intervals=3).fit(X, labels).get_support().any()


def test_groups_are_dealt_by_class():
    groups = np.arange(60) // 2
    folds = stratified(np.random.default_rng(0).permutation(30), groups % 3, groups, 5)
    assert (np.bincount(3 * folds + np.arange(30) % 3) == 2).all()


@pytest.mark.parametrize("scoring", ["accuracy", "balanced_accuracy", "roc_auc", "neg_log_loss"])
@pytest.mark.parametrize("labels", [TWO, THREE], ids=["two", "three"])
def test_scores_equal_scikit_learns(scoring, labels):
    folds = StratifiedKFold(4)
    chosen = PLSClassifierCV(4, cv=folds, scoring=scoring, rule="fitted_lda").fit(X, labels)
    alone = PLSClassifier(chosen.n_components_, rule="fitted_lda")
    proba = cross_val_predict(alone, X, labels, cv=folds, method="predict_proba")
    predicted = chosen.classes_[proba.argmax(axis=1)]
    expected = {
        "accuracy": metrics.accuracy_score(labels, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(labels, predicted),
        "roc_auc": metrics.roc_auc_score(
            labels, proba[:, 1] if labels is TWO else proba, multi_class="ovr"
        ),
        "neg_log_loss": -metrics.log_loss(labels, proba),
    }
    assert_close(chosen.cv_proba_, proba)
    assert (
        chosen.cv_scores_.max()
        == chosen.cv_scores_[chosen.n_components_ - 1]
        == pytest.approx(expected[scoring])
    )
    lines = chosen.summary().splitlines()
    assert lines[4].split()[2:] == [f"{value:.3f}" for value in list(expected.values())[:3]]
    assert lines[-1].split()[1:] == list(map(str, metrics.confusion_matrix(labels, predicted)[-1]))


@pytest.mark.parametrize("rule", ["lda", "fitted_lda", "max"])
@pytest.mark.parametrize("labels", [TWO, THREE], ids=["two", "three"])
def test_the_decision_is_linear(rule, labels):
    classifier = PLSClassifierCV(3, rule=rule).fit(X, labels)
    assert_close(
        np.squeeze(X @ classifier.coef_.T + classifier.intercept_), classifier.decision_function(X)
    )
    assert (
        RFE(PLSClassifier(rule=rule), n_features_to_select=10, step=10).fit(X, labels).n_features_
        == 10
    )
    if rule != "max":
        assert_close(np.exp(classifier.predict_log_proba(X)), classifier.predict_proba(X))
        assert np.isfinite(classifier.predict_log_proba(1e4 * X)).all()


@pytest.mark.parametrize(
    ("key", "scale"), [("center", False), ("pareto", "pareto"), ("standard", True)]
)
def test_opls_equals_ropls(reference, key, scale):
    data, peer = reference("sacurine"), reference("opls_sacurine")
    x, y = data["X"][peer["train"]], data["Y"][peer["train"], 0]
    rotated = diagnostics.orthogonalize(pls.fit(x, y, 1 + peer["n_ortho"], scale=scale))
    assert_close(diagnostics.vip(rotated), peer[key]["vip"], 1e-6)
    assert f"{100 * peer[key]['r2x']:.2f}" in rotated.summary().splitlines()[4]
    points = plot.s_plot(rotated, x).collections[0].get_offsets().data
    assert_close(points[:, 1], np.corrcoef(np.ravel(peer[key]["scores"]), x.T)[0, 1:], 1e-6)
    assert_close(
        points[:, 0] / np.var(peer[key]["scores"], ddof=1), np.ravel(peer[key]["loadings"]), 1e-6
    )


def test_diagnostics_and_plots_take_what_holds_a_model():
    estimator, local = PLSRegressor(3).fit(X, Y), pls.fit_local(X, Y, 2, n_neighbors=30)
    for holder in (estimator, diagnostics.orthogonalize(estimator)):
        assert_close(
            diagnostics.q_residuals(holder, X), diagnostics.q_residuals(estimator.model_, X)
        )
        for draw in (plot.outliers, plot.scores, plot.biplot):
            assert len(draw(holder, X, classes=THREE).collections) == 3
        assert plot.loadings(holder).get_legend() is not None
    assert diagnostics.rmse(local, X, Y) == pytest.approx(
        np.mean((local.predict(X) - Y) ** 2) ** 0.5
    )
    ax = plot.predicted(local, X, Y)
    assert_close(ax.collections[0].get_offsets().data[:, 1], local.predict(X))
    assert ax.get_xlim() == ax.get_ylim()


def test_a_class_keeps_its_colour_and_gets_its_ellipse():
    model, colours = PLSClassifier().fit(X, THREE), []
    for order in (np.s_[:], THREE.argsort()[::-1]):
        ax = plot.scores(model, X[order], classes=THREE[order], ellipses="classes")
        colours.append(
            {part.get_label(): tuple(part.get_facecolor()[0]) for part in ax.collections}
        )
    assert colours[0] == colours[1]
    for line, label in zip(ax.lines[-3:], "abc", strict=True):
        assert_close(
            line.get_xydata()[:-1].mean(axis=0), model.transform(X[label == THREE]).mean(axis=0)
        )
    assert plot.scores(pls.fit(X, Y, 1), X, classes=TWO).get_ylabel() == "Row"


def test_named_variables_are_sorted_bars():
    model = pls.fit(FRAME, Y, 2)
    expected = model.to_frame().vip.sort_values(ascending=False)
    for top, count in ((None, 24), (5, 5)):
        ax = plot.vip(model, top=top)
        assert [text.get_text() for text in ax.get_xticklabels()] == expected.index[:count].tolist()
        assert_close(
            np.array([bar.get_height() for bar in ax.patches]), expected.to_numpy()[:count]
        )


def test_the_band_of_the_curve_makes_the_choice():
    for result in (pls.calibrate(X, Y, scale=True), pls.cross_validate(X, Y, 8, rng=0, scale=True)):
        ax = plot.validation_curve(result, rule="one_se")
        band, curve = ax.patches[0], ax.lines[0].get_ydata()
        assert band.get_y() == pytest.approx(curve.min())
        assert np.argmax(curve <= band.get_y() + band.get_height()) == ax.lines[-1].get_xdata()[0]
    many = plot.validation_curve(pls.cross_validate(*simulate(30, 8, 50), 4))
    assert len(many.get_legend().get_texts()) == 3


def test_the_shuffles_are_drawn():
    test = pls.permutation_test(X, TWO, 2, n_permutations=49, rng=0)
    ax = plot.permutations(test)
    assert sum(bar.get_height() for bar in ax.patches) == 49
    assert ax.lines[0].get_xdata()[0] == test.statistic
