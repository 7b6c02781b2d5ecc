"""`select_sparse` equals a plain loop of refits."""

import pickle

import numpy as np
import pytest

import arraypls as pls
from support import assert_close, host, simulate, with_gaps

X, Y = simulate(36, 12, 2)
FOLDS, CANDIDATES = np.arange(36) % 3, [6, 2, 12]


def by_loop(X, Y, weights, **options):
    chosen, curves = [], []
    for count in (1, 2):
        curves.append([])
        for keep in CANDIDATES:
            predicted = np.zeros_like(Y)
            for test in np.arange(3)[:, None] == FOLDS:
                model = pls.fit(
                    X[~test],
                    Y[~test],
                    count,
                    keep_x=[*chosen, keep],
                    sample_weight=weights[~test],
                    **options,
                )
                predicted[test] = model.predict(X[test])
            mse = np.average((predicted - Y) ** 2, axis=0, weights=weights)
            variance = np.cov(Y.T, aweights=weights, ddof=0).diagonal()
            curves[-1].append(np.mean(mse / variance if options.get("scale") else mse) ** 0.5)
        chosen.append(CANDIDATES[np.argmin(curves[-1])])
    used = [
        pls.fit(
            X[rows], Y[rows], 2, keep_x=chosen, sample_weight=weights[rows], **options
        ).x_weights.any(axis=1)
        for rows in np.arange(3)[:, None] != FOLDS
    ]
    return chosen, np.array(curves), np.mean(used, axis=0)


@pytest.mark.parametrize(
    "options", [{}, {"scale": True}, {"nan_policy": "impute"}, {"feature_mask": np.arange(12) > 2}]
)
@pytest.mark.many_shapes
def test_equals_a_loop(lib, options):
    x, weights = with_gaps(X, 0.05 * ("nan_policy" in options)), np.arange(36) % 4 * 1.0
    found = pls.select_sparse(
        lib(x),
        lib(Y),
        2,
        candidates=CANDIDATES,
        cv="loo",
        groups=FOLDS,
        sample_weight=lib(weights),
        **options,
    )
    chosen, curves, stability = by_loop(x, Y, weights, **options)
    assert found.keep_x == chosen
    assert_close(found.rmse, curves, 1e-7)
    assert_close(found.stability, stability)
    model = pls.fit(x, Y, 2, keep_x=chosen, sample_weight=weights, **options)
    assert_close(found.model.coef, model.coef, 1e-7)
    assert host(found.feature_mask).tolist() == model.x_weights.any(axis=1).tolist()


def test_class_labels_find_the_columns_that_differ(lib):
    x, labels = np.random.default_rng(0).normal(size=(60, 40)), np.repeat(["a", "b"], 30)
    x[:30, [3, 17]] += 3
    found = pls.select_sparse(lib(x), labels, 1, candidates=[1, 2, 40], cv=5, repeats=2)
    assert np.flatnonzero(host(found.stability) == 1).tolist() == [3, 17]
    assert found.model.y_names == ("a", "b")
    assert "optimistic" in repr(found)


def test_a_tie_goes_to_the_fewest_and_the_result_plots_and_pickles():
    found = pls.select_sparse(X, Y, 2, candidates=[12, 5], feature_mask=np.arange(12) < 4, cv=3)
    assert pickle.loads(pickle.dumps(found)).keep_x == [5, 5]
    ax = pls.plot.validation_curve(found)
    assert_close(ax.lines[2].get_xydata(), np.c_[[5, 12], found.rmse[1, ::-1]])
    assert "optimistic" in ax.get_ylabel()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": [3, 13]}, "candidates=13 is out of range"),
        ({"candidates": [2.5]}, "not an integer"),
        ({"candidates": []}, "no list of counts"),
        ({"candidates": 3}, "no list of counts"),
        ({"keep_x": 3}, "chooses keep_x itself"),
        ({"method": "simpls"}, "nipals"),
        ({"sample_weight": np.ones((2, 36))}, "one data set"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        pls.select_sparse(X, Y, 2, **{"candidates": [2]} | options)
