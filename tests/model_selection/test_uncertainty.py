"""The jackknife, the bootstrap and the permutation test."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import arraypls as pls
from arraypls._model_selection import splits
from strategies import options, seeds
from support import any_rank, assert_close, host, simulate

X, Y = simulate(12, 6, 2)


@pytest.mark.parametrize("name", ["gasoline", "oliveoil"])
@pytest.mark.many_shapes
def test_jackknife_of_r(lib, reference, name, method, solver):
    data = reference(name)
    arguments = lib(data["X"]), lib(data["Y"]), data["n_components"]
    result = pls.jackknife(*arguments, method=method, solver=solver)
    np.testing.assert_allclose(host(result.standard_error), data[method]["jackknife_se"], rtol=1e-5)


@given(seeds, st.sampled_from([6, 40]), options)
def test_jackknife_equals_refits(lib, seed, p, options):
    X, Y = simulate(12, p, 2, seed=seed)
    labels = np.array([0, 0, 0, 0, 0, 1, 1, 1, 2, 3, 3, 4])
    result = pls.jackknife(lib(X), lib(Y), 3, cv=labels, **options)
    refits = [pls.fit(X[labels != k], Y[labels != k], 3, **options).coef for k in range(5)]
    coef, error = pls.fit(X, Y, 3, **options).coef, np.sqrt(4 * np.var(refits, axis=0))
    assert_close(result.coef, coef, 1e-8)
    assert_close(result.standard_error, error, 1e-8)
    assert_close(result.t_statistic, coef / error, 1e-7)
    assert_close(result.p_value, 2 * stats.t.sf(np.abs(coef / error), 4), 1e-7)
    assert lib.owns(result.p_value)


@pytest.mark.many_shapes
def test_jackknife_of_a_ragged_batch_with_a_constant_column(lib):
    constant, weights = np.c_[X[:, :5], np.ones(12)], np.arange(12) < [[12], [9]]
    batch = pls.jackknife(lib(constant), lib(Y[:, 0]), 3, sample_weight=lib(weights))
    alone = pls.jackknife(constant[:9], Y[:9, 0], 3)
    assert_close(host(batch.standard_error)[1], alone.standard_error)
    assert_close(host(batch.p_value)[1], alone.p_value)
    assert alone.p_value[5] == 1


def test_jackknife_needs_a_partition():
    with pytest.raises(ValueError, match="every sample once"):
        pls.jackknife(X, Y, 2, cv=[(np.arange(9), [9, 10, 11])])


def test_only_p_values_need_scipy(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.stats", None)
    result = pls.jackknife(X, Y, 2)
    with pytest.raises(ImportError, match=r"arraypls\[stats\]"):
        _ = result.p_value


@given(seeds, st.sampled_from([6, 40]), options)
def test_bootstrap_equals_refits(lib, seed, p, options):
    X, Y = simulate(12, p, 2, seed=seed)
    result = pls.bootstrap(lib(X), lib(Y), 3, n_resamples=7, rng=1, **options)
    samples, squares = [], []
    for rows in np.random.default_rng(1).integers(12, size=(7, 12)):
        model, left = pls.fit(X[rows], Y[rows], 3, **options), np.setdiff1d(np.arange(12), rows)
        samples.append(model.coef)
        squares.append((model.predict_path(X[left]) - Y[left]) ** 2)
    assert_close(result.samples, samples, 1e-7)
    assert_close(result.standard_error, np.std(samples, axis=0, ddof=1), 1e-7)
    assert_close(result.oob_mse, np.concatenate(squares, axis=1).mean(axis=1), 1e-7)
    assert_close([host(a) for a in result.interval(0.8)], np.quantile(samples, [0.1, 0.9], 0), 1e-7)


@pytest.mark.many_shapes
def test_bootstrap_agrees_with_least_squares_theory(lib):
    rng = np.random.default_rng(0)
    X = simulate(2000, 4, 1)[0]
    y = X @ [1, 2, 0, -1] + 0.5 * rng.normal(size=2000)
    result = pls.bootstrap(lib(X), lib(y), 4, rng=0)
    theory = 0.5 * np.sqrt(np.diag(np.linalg.inv(np.cov(X.T) * 1999)))
    low, high = (host(bound) for bound in result.interval())
    np.testing.assert_allclose(host(result.standard_error), theory, rtol=0.1)
    np.testing.assert_allclose(high - low, 2 * 1.96 * theory, rtol=0.12)
    np.testing.assert_allclose(host(result.oob_mse)[4], 0.25, rtol=0.1)
    with pytest.raises(ValueError, match="confidence=95"):
        result.interval(95)


@pytest.mark.parametrize("p", [6, 40])
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.many_shapes
def test_permutation_test_equals_cross_validating_each_shuffle(lib, solver, p, scale):
    X, Y = simulate(12, p, 2)
    options = {"cv": np.arange(12) % 4, "solver": solver, "scale": scale}
    result = pls.permutation_test(lib(X), lib(Y), 3, n_permutations=5, rng=1, **options)
    rng, pooling = np.random.default_rng(1), 1 / Y.var(axis=0) if scale else np.ones(2)
    q2 = [
        1
        - pls.cross_validate(X, Y[rows], 3, **options).mse[3] @ pooling / (Y.var(axis=0) @ pooling)
        for rows in (np.arange(12), *(rng.permutation(12) for _ in range(5)))
    ]
    assert_close(result.statistic, q2[0])
    assert_close(result.null_distribution, q2[1:])
    assert_close(result.p_value, np.sum(np.array(q2) >= q2[0]) / 6)


def test_rows_without_weight_are_never_shuffled_in(lib):
    weights, wild = np.arange(12) % 5 > 0, Y.copy()
    wild[~weights] = 1e6
    first, second = (
        pls.permutation_test(
            lib(X), lib(y), 2, n_permutations=5, cv=4, rng=0, sample_weight=lib(weights)
        )
        for y in (Y, wild)
    )
    assert_close(second.null_distribution, first.null_distribution)
    assert len(set(host(first.null_distribution))) == 5


@pytest.mark.many_shapes
def test_p_values_are_uniform_on_noise_and_small_on_signal(lib):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 20, 4)), rng.normal(size=(300, 20))
    y[0] = X[0].sum(axis=1)
    p_values = host(pls.permutation_test(lib(X), lib(y), 2, n_permutations=49, cv=4, rng=0).p_value)
    assert p_values[0] == 1 / 50
    assert (
        stats.chisquare(np.bincount((np.round(p_values[1:] * 50).astype(int) - 1) // 5)).pvalue
        > 0.01
    )


@pytest.mark.parametrize(
    ("function", "options", "member"),
    [
        (pls.bootstrap, {"n_resamples": 7}, "samples"),
        (pls.permutation_test, {"n_permutations": 5, "cv": 4}, "null_distribution"),
        (pls.jackknife, {"cv": 4}, "standard_error"),
    ],
)
@pytest.mark.many_shapes
def test_one_seed_for_every_backend_model_and_chunk_size(
    lib, monkeypatch, function, options, member
):
    X, Y = simulate(12, 6, 2, (3,))
    with any_rank():
        alone = [
            getattr(function(x, y, 2, rng=3, **options), member) for x, y in zip(X, Y, strict=True)
        ]
    monkeypatch.setattr(splits, "GROUP_ELEMENTS", 40)
    assert_close(getattr(function(lib(X), lib(Y), 2, rng=3, **options), member), alone)


def test_too_many_refits_for_memory():
    with pytest.raises(MemoryError, match="GiB"):
        pls.bootstrap(X, Y, 2, n_resamples=10**12)
