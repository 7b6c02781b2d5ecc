"""Under the null, tests find an effect as often as their level says."""

import numpy as np
import pytest
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

import arraypls as pls
from arraypls._array import backend_of
from arraypls._model_selection.row_sums import sum_by_label
from support import assert_close, factors, host, with_gaps

pytestmark = pytest.mark.many_shapes
CLASSES = np.arange(30) % 2


def assert_level(p_values, level):
    share = np.mean(host(p_values) <= level)
    assert abs(share - level) < 2.6 * np.sqrt(level * (1 - level) / p_values.shape[0])


@pytest.mark.parametrize("given", ["splitter", "pairs"])
def test_stratified_folds(lib, given):
    X, cv = np.random.default_rng(0).normal(size=(600, 30, 60)), StratifiedKFold(5)
    cv = cv if given == "splitter" else list(cv.split(CLASSES, CLASSES))
    # Twenty shuffles are too few to share among all models.
    tests = [
        pls.permutation_test(lib(x), lib(CLASSES), 1, cv=cv, n_permutations=19, rng=seed)
        for seed, x in enumerate(np.split(X, 20))
    ]
    p_values = np.concatenate([host(test.p_value) for test in tests])
    assert_level(p_values, 0.05)
    assert p_values.mean() == pytest.approx(0.525, abs=0.035)


@pytest.mark.parametrize("share", [0, 0.05])
def test_stratified_folds_move_with_y(lib, share):
    X, cv = with_gaps(factors(30, 8, 0.5)[0], share), StratifiedKFold(3)
    order, options = (
        np.random.default_rng(0).permutation(30),
        {"scale": True, "nan_policy": "impute"},
    )
    test = pls.permutation_test(lib(X), lib(CLASSES), 2, cv=cv, permutations=[order], **options)
    expected = pls.cross_validate(X[np.argsort(order)], CLASSES, 2, cv=cv, **options).q2[2]
    assert_close(test.null_distribution, expected[None])


@pytest.mark.parametrize(("given", "samples"), [("splitter", 15), ("pairs", 29)])
def test_replicates_do_not_hide_that_folds_are_stratified(lib, given, samples):
    groups, cv = np.arange(samples * 8) // 8, StratifiedGroupKFold(3 if samples < 20 else 5)
    X, y = factors(samples, 8, 0.5)[0], CLASSES[groups]
    pairs, order = list(cv.split(y, y, groups)), np.random.default_rng(0).permutation(samples)
    rows = (8 * order[:, None] + np.arange(8)).ravel()
    options = {"cv": cv if given == "splitter" else pairs, "groups": groups}
    test = pls.permutation_test(lib(X[groups]), lib(y), 2, permutations=[rows], **options)
    expected = pls.cross_validate(X[np.argsort(order)][groups], y, 2, cv=pairs).q2[2]
    assert_close(test.null_distribution, expected[None])


@pytest.mark.parametrize("within", [1e-9, 0.5])
@pytest.mark.parametrize("given", ["groups", "cv"])
def test_replicates_with_their_own_assays(lib, given, within):
    rng, groups = np.random.default_rng(0), np.arange(60) // 5
    X = rng.normal(size=(400, 12, 20))[:, groups] + 0.1 * rng.normal(size=(400, 60, 20))
    y = rng.normal(size=(400, 12))[:, groups] + within * rng.normal(size=(400, 60))
    options = {"cv": 4, "groups": groups} if given == "groups" else {"cv": groups}
    test = pls.permutation_test(lib(X), lib(y), 2, n_permutations=19, rng=0, **options)
    assert_level(test.p_value, 0.05)
    assert host(test.p_value).mean() == pytest.approx(0.525, abs=0.05)


def test_an_effect_within_groups_is_still_found(lib):
    X, y = factors(40, 8, 0.3)
    test = pls.permutation_test(
        lib(X), lib(y), 3, cv=4, groups=np.arange(40) // 2, n_permutations=19
    )
    assert host(test.p_value) == 0.05


def test_the_randomisation_rule_flips_whole_groups(lib):
    rng, groups = np.random.default_rng(0), np.arange(200) // 10
    X, y = rng.normal(size=(200, 20, 10))[:, groups], rng.normal(size=(200, 20))[:, groups]
    result = pls.cross_validate(lib(X), lib(y), 3, cv=5, groups=groups, rng=0)
    assert np.mean(host(result.best_n_components("randomization")) > 0) < 0.04
    with pytest.warns(pls.DataWarning, match="With 5 groups"):
        pls.calibrate(lib(X[0]), lib(y[0]), 2, cv=5, groups=groups // 4, rule="randomization")


@pytest.mark.parametrize("sizes", [[1] * 4, [3] * 4, [0, 1, 9, 2, 8, 0, 3]])
def test_sums_by_label(lib, sizes):
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    values = rng.normal(size=(2, len(labels)))
    with backend_of(lib(values)).active():
        found = sum_by_label(backend_of(lib(values)), lib(values), labels, len(sizes))
    assert_close(found, values @ (labels[:, None] == np.arange(len(sizes))))
