"""Nested cross-validation of a caller's own procedure equals a loop over the outer folds."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import accuracy_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import arraypls as pls
from arraypls.sklearn import PLSClassifier, PLSClassifierCV, PLSRegressorCV
from support import assert_close, factors

X, Y = factors(48, 20, 0.3)
FRAME, FOLDS = pd.DataFrame(X).add_prefix("x"), np.arange(48) // 2 % 4


def in_a_loop(predict):
    found = np.empty(48)
    for test in np.arange(4)[:, None] == FOLDS:
        found[test] = predict(~test, test)
    return found


@pytest.mark.filterwarnings("ignore::arraypls.DataWarning")
def test_calibrate_with_a_mistyped_value(reference):
    x, y = reference("gasoline")["X"][:48], reference("gasoline")["Y"][:48, 0]
    y[7] /= 10
    found = pls.nested_cross_validate(x, y, cv=FOLDS, procedure=pls.calibrate)
    expected = in_a_loop(lambda train, test: pls.calibrate(x[train], y[train]).predict(x[test]))
    assert_close(found.predictions, expected)
    assert found.n_components.min() >= 3
    with pytest.warns(pls.DataWarning, match="sample: 7"):
        PLSRegressorCV().fit(x, y)


def test_groups_and_weights_reach_the_procedure():
    given = {"groups": np.arange(48) // 2, "sample_weight": np.arange(48) % 5}

    def procedure(x, y, **rest):
        return pls.calibrate(x, y, 5, preprocess=StandardScaler(), **rest)

    def predict(train, test):
        rest = {name: values[train] for name, values in given.items()}
        return procedure(FRAME[train], Y[train], **rest).predict(FRAME[test])

    found = pls.nested_cross_validate(FRAME, Y, cv=FOLDS, procedure=procedure, **given)
    counts = given["sample_weight"] > 0
    assert_close(found.predictions[counts], in_a_loop(predict)[counts])
    errors = (in_a_loop(predict) - Y) ** 2
    assert_close(found.rmse, np.average(errors, weights=given["sample_weight"]) ** 0.5)


@pytest.mark.parametrize("argument", ["select", "procedure"])
def test_a_sparse_selection_is_judged_by_its_sparse_model(argument):
    def select(x, y):
        return pls.select_sparse(x, y, 2, candidates=[2, 5])

    found = pls.nested_cross_validate(X, Y, cv=FOLDS, **{argument: select})
    expected = in_a_loop(lambda train, test: select(X[train], Y[train]).model.predict(X[test]))
    assert_close(found.predictions, expected)


@pytest.mark.parametrize("labels", [np.where(Y > 0, "high", "low"), 3 * (Y > 0)], ids=["text", "3"])
def test_a_classifier(labels):
    def procedure(x, y):
        return make_pipeline(StandardScaler(), PLSClassifier(2)).fit(x, y)

    found = pls.nested_cross_validate(X, labels, cv=FOLDS, procedure=procedure)
    pipeline, folds = procedure(X, labels), PredefinedSplit(FOLDS)
    expected = cross_val_predict(pipeline, X, labels, cv=folds, method="predict_proba")
    assert_close(found.predictions, expected)
    decided = cross_val_predict(pipeline, X, labels, cv=folds)
    assert found.accuracy == pytest.approx(accuracy_score(labels, decided))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"procedure": pls.calibrate, "scale": True}, "scale has no effect"),
        ({"procedure": lambda x, y: 3}, "cannot predict"),
        ({"procedure": PLSClassifier()}, "no function"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pls.nested_cross_validate(X, Y, **options)


def test_stability_by_component_has_names():
    found = pls.select_sparse(FRAME, Y, 2, candidates=[2, 5], cv=FOLDS)
    table = found.to_frame()
    assert table.index.tolist() == FRAME.columns.tolist()
    kept = [pls.fit(X[k != FOLDS], Y[k != FOLDS], 2, keep_x=found.keep_x) for k in range(4)]
    expected = np.mean([model.x_weights != 0 for model in kept], axis=0)
    assert_close(table[["stability_1", "stability_2"]].to_numpy(), expected)
    assert_close(table[["weight_1", "weight_2"]].to_numpy(), found.model.x_weights)


def test_a_classifiers_summary_and_curve():
    labels = np.where(Y > 0, "high", "low")
    assert "2 classes" in PLSClassifier(2).fit(X, labels).summary()
    chosen = PLSClassifierCV(4).fit(X, labels)
    ax = pls.plot.validation_curve(chosen, ax=Figure().subplots())
    assert_close(ax.lines[0].get_ydata()[1:], chosen.cv_accuracy_)
