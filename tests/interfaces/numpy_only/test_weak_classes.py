"""Calibrating the probabilities never reverses a classifier, nor claims more than is shown."""

import warnings

import numpy as np
import pytest
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import arraypls as pls
from arraypls.sklearn import PLSClassifier, PLSClassifierCV

pytestmark = pytest.mark.filterwarnings("ignore::arraypls.DataWarning")


def mean_auc(y, evidence):
    return np.mean([roc_auc_score(y == k, evidence[:, k]) for k in range(evidence.shape[1])])


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("shift", [0, 0.25])
@pytest.mark.parametrize(
    "sizes", [(5, 5), (50, 3), (4, 4, 4), (30, 4, 3), (4, 4, 4, 4), (25, 8, 3, 3)], ids=str
)
def test_small_weak_and_unbalanced_draws(sizes, shift, count):
    y, new_y = (np.repeat(np.arange(len(sizes)), np.array(sizes) * k) for k in (1, 10))
    priors, losses = np.array(sizes) / len(y), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        means = shift * rng.normal(size=(len(sizes), 60))
        x, new = (means[k] + rng.normal(size=(len(k), 60)) for k in (y, new_y))
        classifier = PLSClassifier(count).fit(x, y)
        # The fitted rows are separated, so a reversed class would have an area below a half.
        assert mean_auc(y, classifier.predict_proba(x)) > 0.6, seed
        if len(sizes) == 2:
            order = np.argsort(classifier.model_.predict(new)[:, 1])
            assert (np.diff(classifier.decision_function(new)[order]) > 0).all()
        found = classifier.predict_proba(new)
        assert found.max() <= (len(y) + 1) / (len(y) + 2) + 1e-12
        assert (found.argmax(axis=1) == classifier.predict(new)).all()
        losses.append(log_loss(new_y, found))
    # Learning from four samples of each class has a price, even where there is nothing to learn.
    assert np.mean(losses) < -priors @ np.log(priors) + (0.2 if max(sizes) < 5 else 0.1)


@pytest.mark.parametrize("sizes", [(5, 5), (50, 3)], ids=str)
def test_small_draws_of_sacurine_are_never_swapped(reference, sizes):
    x, y = reference("sacurine")["X"], reference("sacurine")["Y"][:, 0]
    for seed in range(50):
        rng = np.random.default_rng(seed)
        draws = zip(np.unique(y), sizes, strict=True)
        rows = np.concatenate([rng.permutation(np.flatnonzero(y == k))[:n] for k, n in draws])
        decision = PLSClassifier().fit(x[rows], y[rows]).decision_function(x[rows])
        assert roc_auc_score(y[rows], decision) > 0.9


@pytest.mark.parametrize("n_rows", [30, 20_000])
def test_no_separation_is_said_and_gives_the_priors(n_rows):
    y, warned = np.arange(n_rows) % 3 == 0, 0
    for seed in range(10):
        x, new = np.random.default_rng(seed).normal(size=(2, n_rows, 5))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", pls.DataWarning)
            found = PLSClassifier().fit(x, y).predict_proba(new)[:, 1]
        if any("no separation" in str(warning.message) for warning in caught):
            warned += 1
            assert np.abs(found - 1 / 3).max() < 0.05
    assert warned >= 3


def test_the_held_out_area_is_that_of_refits():
    x, y = np.random.default_rng(43).normal(size=(30, 200)), np.arange(30) % 2
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    chosen = PLSClassifierCV(cv=folds).fit(x, y)
    refit = PLSClassifier(chosen.n_components_, rule="max")
    expected = roc_auc_score(
        y, cross_val_predict(refit, x, y, cv=folds, method="decision_function")
    )
    assert expected < 0.2
    assert roc_auc_score(y, chosen.cv_proba_[:, 1]) == pytest.approx(expected, abs=0.05)


def test_replicates_add_no_certainty():
    groups = np.arange(100) // 10
    x = 9.0 * (groups % 2)[:, None] + np.random.default_rng(0).normal(size=(100, 5))
    found = PLSClassifier().fit(x, groups % 2, groups=groups).predict_proba(x)
    assert found.max() == pytest.approx(11 / 12)
