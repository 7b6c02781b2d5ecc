"""A splitter sees X, default folds suit few samples, and bad splits or shuffles are named."""

import numpy as np
import pytest
from sklearn.model_selection import KFold

import arraypls as pls
from support import assert_close, host, simulate

X, Y = simulate(24, 5, 1)
y = Y[:, 0]
pytestmark = pytest.mark.filterwarnings("ignore::arraypls.DataWarning")


class Thirds:
    """Holds out thirds of the first column."""

    def __init__(self):
        self.seen = []

    def split(self, X, y=None, groups=None):
        self.seen.append(X)
        order = np.argsort(X[:, 0])
        return [(np.setdiff1d(order, test), test) for test in np.array_split(order, 3)]


CALLS = {
    "cross_validate": lambda x, y, cv: pls.cross_validate(x, y, 2, cv=cv).rmse,
    "calibrate": lambda x, y, cv: pls.calibrate(x, y, 2, cv=cv).rmse,
    "jackknife": lambda x, y, cv: pls.jackknife(x, y, 2, cv=cv).standard_error,
    "plsregress": lambda x, y, cv: pls.plsregress(x, y, 2, cv=cv).MSE,
    "nested": lambda x, y, cv: pls.nested_cross_validate(x, y, 2, cv=cv).rmse,
    "intervals": lambda x, y, cv: pls.select_intervals(x, y, 2, intervals=2, cv=cv).rmse,
    "sparse": lambda x, y, cv: pls.select_sparse(x, y, 2, candidates=[2, 3], cv=cv).rmse,
    "permutation": lambda x, y, cv: (
        pls.permutation_test(x, y, 2, cv=cv, n_permutations=2).statistic
    ),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_splitter_is_given_x(lib, call):
    assert_close(CALLS[call](lib(X), lib(y), Thirds()), CALLS[call](X, y, Thirds().split(X)))


def test_an_inner_splitter_is_given_the_training_rows(lib):
    inner, labels = Thirds(), np.arange(24) % 2
    pls.nested_cross_validate(lib(X), lib(y), 2, cv=labels, inner_cv=inner)
    assert_close(np.array(inner.seen), np.array([X[1::2], X[::2]]), 0)


def test_a_batch_is_shown_to_no_splitter(lib):
    batch = lib(np.stack([X, -X]))
    with pytest.raises(ValueError, match="cv looks at the values of X, but X is a batch"):
        pls.cross_validate(batch, lib(y), 2, cv=Thirds())
    assert pls.cross_validate(batch, lib(y), 2, cv=KFold(3)).fold_mse.shape == (2, 3, 3)


def test_default_folds_shrink_to_the_samples(lib):
    wine, groups = pls.datasets.wine(), np.arange(24) % 5
    for x, responses, options in ((wine.X, wine.Y, {}), (X, y, {"groups": groups})):
        arguments = lib(x), lib(responses), 2
        for function in (pls.calibrate, pls.cross_validate):
            expected = function(*arguments, cv="loo", **options).rmse
            assert_close(function(*arguments, **options).rmse, expected)
            with pytest.raises(ValueError, match="cv=10 is out of range"):
                function(*arguments, cv=10, **options)
        expected = pls.nested_cross_validate(*arguments, cv="loo", inner_cv="loo", **options).rmse
        assert_close(pls.nested_cross_validate(*arguments, **options).rmse, expected)
        with pytest.raises(ValueError, match="cv=10 is out of range"):
            pls.nested_cross_validate(*arguments, inner_cv=10, **options)


def test_a_batch_of_x_shares_its_labels(lib):
    labels, batch = np.array(["a", "b", "c"])[np.arange(24) % 3], np.stack([X, X**2])
    result = pls.cross_validate(lib(batch), labels, 2, cv=4, rng=0)
    assert_close(result[1].mse, pls.cross_validate(batch[1], labels, 2, cv=4, rng=0).mse)


def test_the_model_with_one_row_is_named(lib):
    weights = np.ones((3, 24))
    weights[2, 1:] = 0
    with pytest.raises(ValueError, match=r"A refit of model \(2,\) has no training sample"):
        pls.cross_validate(lib(X), lib(y), 2, sample_weight=lib(weights))


@pytest.mark.parametrize(
    ("shuffle", "other", "values"),
    [
        ("groups", "within_groups", np.arange(24) % 2),
        ("within_groups", "groups", np.arange(24) // 12),
    ],
)
def test_a_shuffle_that_moves_nothing(lib, shuffle, other, values):
    options = {"groups": np.arange(24) // 2, "n_permutations": 9, "cv": 3, "rng": 0}
    with pytest.raises(ValueError, match=f'moves no value of Y.* shuffle="{other}"'):
        pls.permutation_test(lib(X), lib(values), 2, shuffle=shuffle, **options)
    moved = pls.permutation_test(lib(X), lib(values), 2, shuffle=other, **options)
    assert np.ptp(host(moved.null_distribution)) > 0.01


def test_long_ranges_are_refused_at_once(lib):
    x, responses = lib(X), lib(y)
    with pytest.raises(ValueError, match="candidates=999999999999 is out of range"):
        pls.select_sparse(x, responses, 2, candidates=range(1, 10**12))
    with pytest.raises(ValueError, match="keep_x=0 is out of range"):
        pls.fit(x, responses, 2, keep_x=range(10**9))
    for name in ("cv", "groups", "sample_weight", "feature_mask"):
        with pytest.raises(ValueError, match="too long"):
            pls.cross_validate(x, responses, 2, **{name: range(10**12)})
    assert pls.select_sparse(x, responses, 1, candidates=[2] * 10**6, cv=3).candidates == [2]
