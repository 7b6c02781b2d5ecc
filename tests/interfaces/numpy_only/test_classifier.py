"""The classifier equals R's pls with MASS's lda, and takes what users give it."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import arraypls as pls
from arraypls._validation.reading import read_inputs
from arraypls.sklearn import PLSClassifier, PLSClassifierCV
from arraypls.sklearn._cross_validation import stratified_splits
from support import any_rank, assert_close

RNG = np.random.default_rng(0)
CODES = np.arange(60) % 3
X = RNG.normal(size=(3, 8))[CODES] * 0.7 + RNG.normal(size=(60, 8))


@pytest.mark.parametrize("A", [1, 2, 3, 4])
def test_equals_r_on_iris(reference, A):
    data, expected = reference("iris"), reference("plsda_iris")
    train, new = expected["train"], data["X"][expected["test"]]

    def fitted(**options):
        return PLSClassifier(A, **options).fit(data["X"][train], data["labels"][train])

    for key, options in (("lda_prop", {}), ("lda_unif", {"priors": [1, 1, 1]})):
        classifier = fitted(scale=False, rule="fitted_lda", **options)
        assert_close(classifier.predict_proba(new), expected[key]["posterior"][A - 1], 1e-8)
        assert_close(classifier.priors_, expected[key]["prior"])
        assert (classifier.predict(new) == expected[key]["classes"][A - 1]).all()
    plain = fitted(scale=False, rule="max")
    assert_close(plain.decision_function(new), expected["indicator"]["values"][A - 1])
    assert (plain.predict(new) == expected["indicator"]["classes"][A - 1]).all()
    assert not hasattr(plain, "predict_proba")
    scaled = fitted(rule="max").decision_function(new)
    assert_close(scaled, expected["mixomics_scaled"]["values"][A - 1])


def test_all_components_give_plain_lda():
    expected = LinearDiscriminantAnalysis().fit(X, CODES).predict(X)
    assert (PLSClassifier(8, rule="fitted_lda").fit(X, CODES).predict(X) == expected).all()


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["a", "b", "c"])[CODES].tolist(),
        pd.Series(np.array([10, 20, 30])[CODES], dtype="category"),
        pd.Series(np.array(["a", "b", "c"])[CODES], dtype="string"),
        np.array([1, 2, 3], object)[CODES],
        np.array(["2020", "2021", "2022"], "datetime64[Y]")[CODES],
    ],
    ids=["list", "category", "string", "object", "dates"],
)
def test_labels_of_any_type(labels):
    classifier, expected = PLSClassifier().fit(X, labels), PLSClassifier().fit(X, CODES).predict(X)
    assert (classifier.predict(X) == np.asarray(labels)[:3][expected]).all()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("case", ["separated", "class of one", "past the rank", "one row each"])
@pytest.mark.filterwarnings("ignore:Class .* too few samples")
def test_probabilities_stay_finite(case, dtype):
    x, labels = {
        "separated": (np.eye(3)[CODES], CODES),
        "class of one": (
            np.r_[X[:2] * 0.1 + 9, X[CODES == 0] * 0.1 - 9, X[:1]],
            [0] * 2 + [1] * 20 + [2],
        ),
        "past the rank": (np.outer(CODES + 0.01 * X[:, 0], [1, 2, 3]), CODES),
        "one row each": (X[:3], CODES[:3]),
    }[case]
    with any_rank():
        classifier = PLSClassifier(3).fit(x.astype(dtype), labels)
    doubt = 2 / ({"class of one": 22, "one row each": 1}.get(case, 60) + 2)
    expected = (1 - doubt) * np.eye(3)[labels] + doubt / 3
    assert_close(classifier.predict_proba(x.astype(dtype)), expected, 1e-3)


@pytest.mark.parametrize(
    "options",
    [{"rule": "fitted_lda"}, {"rule": "max"}, {"rule": "fitted_lda", "priors": [1, 2, 5]}],
    ids=str,
)
def test_the_choice_equals_a_fit_for_each_count(options):
    folds = StratifiedKFold(4)
    chosen = PLSClassifierCV(5, cv=folds, **options).fit(X, CODES)
    shares = np.array(options.get("priors", [1, 1, 1]))[CODES]
    expected = [
        np.average(
            cross_val_predict(PLSClassifier(A, **options), X, CODES, cv=folds) == CODES, 0, shares
        )
        for A in range(1, 6)
    ]
    assert_close(chosen.cv_accuracy_, np.array(expected))
    assert chosen.n_components_ == np.argmax(np.round(expected, 9)) + 1


@pytest.mark.skipif(
    sklearn.__version__.startswith(("1.6.", "1.7.")),
    reason="its shuffled StratifiedGroupKFold loses the strata",
)
def test_folds_are_stratified_and_keep_groups_whole():
    groups = np.arange(60) % 30
    splits = stratified_splits(5, read_inputs(X, CODES, {}), CODES, groups, 0)
    for test in splits.tests:
        assert set(np.bincount(groups[test])) == {0, 2}
        assert np.bincount(CODES[test]).tolist() == [4, 4, 4]


def test_gaps_and_rows_without_a_label():
    gappy, labels = np.where(RNG.random(X.shape) < 0.05, np.nan, X), CODES.astype(object)
    labels[:6] = None
    with pytest.raises(ValueError, match=r"no label .* at position 0"):
        PLSClassifier().fit(X, labels)
    for policy in ("omit", "impute"):
        expected = PLSClassifier(nan_policy=policy).fit(gappy[6:], CODES[6:]).predict_proba(gappy)
        assert_close(
            PLSClassifier(nan_policy=policy).fit(gappy, labels).predict_proba(gappy), expected
        )
    chosen = PLSClassifierCV(3, nan_policy="impute").fit(gappy, labels)
    assert chosen.cv_accuracy_.max() > 0.7
    with pytest.raises(ValueError, match="Sample 0 of X has no value"):
        chosen.predict(X * np.nan)


def test_two_classes_can_be_rotated():
    classifier = PLSClassifier(3).fit(X, CODES > 0)
    score = pls.diagnostics.orthogonalize(classifier.model_).transform(X)[:, 0]
    assert np.corrcoef(score, classifier.decision_function(X))[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": [1, 1]}, "each of the 3 classes"),
        ({"priors": [1, 1, 1], "rule": "max"}, "no effect"),
        ({"rule": "qda"}, "'lda', 'fitted_lda', 'max'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        PLSClassifier(**options).fit(X, CODES)
