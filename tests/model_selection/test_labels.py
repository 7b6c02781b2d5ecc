"""Class labels as Y: their scores equal scikit-learn's, in every function that takes them."""

import numpy as np
import pytest
from sklearn.metrics import accuracy_score, balanced_accuracy_score, roc_auc_score

import arraypls as pls
from support import assert_close, host

pytestmark = pytest.mark.many_shapes


def classes(count, seed=0, n=45, signal=1.0):
    rng = np.random.default_rng(seed)
    codes = np.r_[np.arange(count).repeat(6), rng.integers(2, size=n - 6 * count)]
    X = rng.normal(size=(n, 12)) + signal * rng.normal(size=(count, 12))[codes] / 2
    return X, codes, np.array(list("abcd"))[codes]


def by_scikit_learn(codes, evidence, weights=None):
    decided, truth = evidence.argmax(axis=1), np.eye(evidence.shape[1])[codes]
    by_excess = (evidence - np.average(truth, axis=0, weights=weights)).argmax(axis=1)
    return [
        accuracy_score(codes, decided, sample_weight=weights),
        balanced_accuracy_score(codes, by_excess, sample_weight=weights),
        roc_auc_score(truth, evidence, sample_weight=weights),
    ]


def scores_of(result):
    return np.array([host(a) for a in (result.accuracy, result.balanced_accuracy, result.roc_auc)])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("count", [2, 3, 4])
def test_scores(lib, count, weighted):
    X, codes, labels = classes(count)
    weights = 1.0 + np.arange(45) % 3 if weighted else None
    result = pls.cross_validate(lib(X), labels, 3, cv=5, rng=0, sample_weight=lib(weights))
    expected = [by_scikit_learn(codes, path, weights) for path in host(result.predictions)[1:]]
    assert_close(scores_of(result)[:, 1:], np.transpose(expected))
    nested = pls.nested_cross_validate(lib(X), labels, 3, inner_cv=3, sample_weight=lib(weights))
    assert_close(scores_of(nested), by_scikit_learn(codes, host(nested.predictions), weights))
    assert "Balanced accuracy" in nested.summary()
    assert pls.cross_validate(lib(X), lib(codes), 2).accuracy is None


@pytest.mark.parametrize("scoring", ["accuracy", "balanced_accuracy", "roc_auc"])
def test_the_permutation_test_holds_its_level(lib, scoring):
    draws = [classes(2, seed, n=24, signal=0) for seed in range(120)]
    X, codes = np.array([draw[0] for draw in draws]), np.arange(24) % 2
    test = pls.permutation_test(lib(X), codes, 2, n_permutations=39, cv=4, rng=0, scoring=scoring)
    assert np.mean(host(test.p_value) <= 0.05) <= 0.1
    assert 0.4 < np.mean(host(test.p_value)) < 0.7
    expected = getattr(pls.cross_validate(lib(X), codes.astype(str), 2, cv=4, rng=0), scoring)
    assert_close(test.statistic, host(expected)[:, 2])


def test_one_huge_row_does_not_hide_classes_from_their_score(lib):
    rng, codes = np.random.default_rng(0), np.arange(45) % 3
    X = rng.poisson(np.exp(rng.normal(1, 1, size=(3, 200)))[codes]).astype(float)
    X[4, :3] = 2000
    options = {"n_permutations": 99, "rng": 0, "scale": True}
    assert host(pls.permutation_test(lib(X), codes, 2, **options, scoring="roc_auc").p_value) < 0.02
    test = pls.permutation_test(lib(X), codes, 2, **options, scoring="balanced_accuracy")
    assert host(test.p_value) < 0.02


def test_sparse_tuning_by_a_score(lib):
    X, codes, labels = classes(3, signal=2)
    folds = np.arange(45) % 5
    found = pls.select_sparse(lib(X), codes, 3, candidates=[2, 6], cv=folds, scoring="accuracy")
    result = pls.cross_validate(X, labels, 3, cv=folds, keep_x=found.keep_x)
    assert_close(host(found.scores).max(axis=1), result.accuracy[1:])
    assert found.n_components == 1 + result.accuracy[1:].argmax()


def test_error_bars_of_labels(lib):
    X, codes, labels = classes(3)
    expected = pls.jackknife(X, np.eye(3)[codes], 2).standard_error
    assert_close(pls.jackknife(lib(X), labels, 2).standard_error, expected)
    drawn = pls.bootstrap(lib(X), labels, 2, n_resamples=50, rng=0)
    assert_close(drawn.coef, pls.fit(X, np.eye(3)[codes], 2).coef)
    assert (host(drawn.samples) != 0).all()  # No resample lacks a class.


def test_results_move(lib):
    X, _, labels = classes(2)
    result = pls.cross_validate(lib(X), labels, 2, rng=0)
    moved = result.to(np, dtype="float32")
    assert (type(moved.rmse), moved.roc_auc.dtype) == (np.ndarray, np.float32)
    assert moved.best_n_components() == host(result.best_n_components())
