"""The classifiers' probabilities hold on new rows, and labels and gaps are read as meant."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.metrics import log_loss, r2_score, recall_score

import arraypls as pls
from arraypls.sklearn import LocalPLSRegressor, PLSClassifier, PLSClassifierCV, PLSRegressor
from support import assert_close, factors, with_gaps

X, Y = factors(100, 8, 0.5)
LABELS = np.where(np.quantile(Y, 0.9) < Y, "case", "control")


@pytest.mark.filterwarnings("ignore:The held-out samples show no separation")
@pytest.mark.parametrize("case", ["plain", "chosen", "replicates", "weights", "gaps"])
def test_noise_gets_even_odds(case):
    losses, y = [], np.arange(60) % 2
    for seed in range(5):
        x, new = np.random.default_rng(seed).normal(size=(2, 60, 200))
        classifier = PLSClassifierCV(4) if case == "chosen" else PLSClassifier(nan_policy="impute")
        if case == "replicates":
            groups = np.arange(180) // 3
            classifier.fit(x[groups], y[groups], groups=groups)
        else:
            weights = 1 + np.arange(60) % 3 if case == "weights" else None
            classifier.fit(with_gaps(x, 0.1 * (case == "gaps")), y, weights)
        losses.append(log_loss(y, classifier.predict_proba(new)))
    assert np.mean(losses) < 0.78  # Even odds give 0.69.


def test_confidence_agrees_with_accuracy_on_sacurine(reference):
    x, y, found = reference("sacurine")["X"], reference("sacurine")["Y"][:, 0], []
    for seed in range(20):
        train = np.random.default_rng(seed).permutation(len(x)) < 60
        classifier = PLSClassifier(3).fit(x[train], y[train])
        confidence = classifier.predict_proba(x[~train]).max(axis=1).mean()
        found.append(confidence - classifier.score(x[~train], y[~train]))
    assert abs(np.mean(found)) < 0.03


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("share", [0.5, 0.8])
def test_a_filled_cell_is_no_evidence(share, classes):
    rng, y = np.random.default_rng(0), np.arange(2100) % classes
    x = rng.normal(size=(2100, 3)) @ rng.normal(size=(3, 40)) + rng.normal(size=(2100, 40))
    x += rng.normal(size=(classes, 40))[y]
    classifier = PLSClassifier(5, nan_policy="impute").fit(x[:100], y[:100])
    new = np.c_[x[100:, :1], with_gaps(x[100:, 1:], share)]
    confidence = classifier.predict_proba(new).max(axis=1).mean()
    assert confidence == pytest.approx(classifier.score(new, y[100:]), abs=0.05)
    # A complete row is judged alike, whatever its neighbours lack.
    among = classifier.predict_proba(np.r_[x[:5], new])[:5]
    assert_close(among, PLSClassifier(5).fit(x[:100], y[:100]).predict_proba(x[:5]))


@pytest.mark.parametrize("kind", [PLSClassifier, PLSClassifierCV])
def test_one_bad_cell_is_named_and_flattens_no_probability(kind):
    x, y = factors(1080, 20, 0.5)
    frame, y = pd.DataFrame(x, index=range(100, 1180), copy=True), y > 0
    clean = kind(20 if kind is PLSClassifierCV else 3).fit(frame[:80], y[:80])
    frame.iloc[7, 3] = 1e4
    with pytest.warns(pls.DataWarning, match="1 suspect training sample: 107"):
        faulty = clone(clean).fit(frame[:80], y[:80])
    losses = [log_loss(y[80:], model.predict_proba(frame[80:])) for model in (clean, faulty)]
    assert losses[1] < losses[0] + 0.05 < 0.3


def test_a_class_keeps_its_rows_if_all_are_far():
    x, labels = np.r_[X, 1e4 * np.eye(8)[:2]], [*LABELS, "odd", "odd"]
    classifier = PLSClassifier(3).fit(x, labels)
    assert classifier.priors_ == pytest.approx(np.array([10, 90, 2]) / 102)


def test_even_priors_find_a_rare_class():
    rng, y, recalls = np.random.default_rng(0), np.arange(92) >= 80, []
    shift = 0.8 * y[:, None] * (np.arange(500) < 30)
    for x, new in rng.normal(size=(20, 2, 92, 500)) + shift:
        found = PLSClassifier(priors=[1, 1]).fit(x, y).predict(new)
        recalls.append(recall_score(y, found, average=None))
    assert np.mean(recalls, axis=0) == pytest.approx([0.84, 0.84], abs=0.08)


def test_priors_are_read_by_label():
    shares = pd.Series(LABELS).value_counts(normalize=True)
    for priors in (shares, shares.to_dict(), pd.Series([0.1, 0.9])):
        assert_close(PLSClassifier(priors=priors).fit(X, LABELS).priors_, np.array([0.1, 0.9]))
    with pytest.raises(ValueError, match="no entry for the class 'control'"):
        PLSClassifier(priors={"case": 1, "other": 1}).fit(X, LABELS)


@pytest.mark.parametrize("kind", [PLSClassifier, PLSClassifierCV])
def test_a_class_of_one_row_is_kept_and_named(kind):
    x, labels = np.r_[X, X[:1] + 9], [*LABELS, "odd"]
    with pytest.warns(pls.DataWarning, match="Class 'odd': too few"):
        assert kind(3).fit(x, labels).predict(x[-1:]) == "odd"


def test_a_class_that_gaps_remove_is_an_error():
    gappy = np.where((LABELS == "case")[:, None] & (np.arange(8) == 2), np.nan, X)
    with pytest.raises(ValueError, match="No sample of the class 'case'"):
        PLSClassifier(nan_policy="omit").fit(gappy, LABELS)


def test_nan_among_text_is_no_class():
    labels = [np.nan, *LABELS[1:].tolist()]
    with pytest.raises(ValueError, match=r"no label .* at position 0"):
        PLSClassifier().fit(X, labels)
    classifier = PLSClassifier(nan_policy="omit").fit(X, labels)
    assert classifier.classes_.tolist() == ["case", "control"]
    assert classifier.score(X, labels) == classifier.score(X[1:], LABELS[1:])


@pytest.mark.parametrize("kind", [PLSRegressor, LocalPLSRegressor, PLSClassifier])
def test_score_skips_the_rows_that_fit_omits(kind):
    y = 1.0 * (LABELS == "case") if kind is PLSClassifier else Y
    x, known, weights = with_gaps(X, 0.03), with_gaps(y, 0.1, seed=1), 1 + np.arange(100) % 3
    rows, estimator = np.isfinite(np.c_[x, known]).all(1), kind(nan_policy="omit").fit(x, known)
    predicted = estimator.predict(X[rows])
    expected = r2_score(y[rows], predicted, sample_weight=weights[rows])
    if kind is PLSClassifier:
        expected = np.average(predicted == y[rows], weights=weights[rows])
    assert estimator.score(x, known, weights) == pytest.approx(expected)


def test_many_classes_warn_of_too_few_components():
    rng, y = np.random.default_rng(0), np.arange(250) % 25
    x = 0.7 * rng.normal(size=(25, 60))[y] + rng.normal(size=(250, 60))
    with pytest.warns(pls.DataWarning, match="The choice is 10.* Raise max_components"):
        PLSClassifierCV().fit(x, y)


@pytest.mark.parametrize("rule", ["lda", "fitted_lda", "max"])
def test_a_gap_is_reported_at_its_position(rule):
    frame = pd.DataFrame(X, columns=list("abcdefgh"), copy=True)
    frame.iloc[3, 5] = np.nan
    with pytest.raises(ValueError, match=r"position \(3, 5\), in column 'f'"):
        PLSClassifierCV(rule=rule).fit(frame, LABELS)


def test_intervals_of_pandas_are_classes():
    labels = pd.qcut(pd.Series(Y), 3)
    classifier = PLSClassifier(3).fit(X, labels)
    assert classifier.classes_.tolist() == labels.cat.categories.tolist()
    assert classifier.score(X, labels) > 0.7
