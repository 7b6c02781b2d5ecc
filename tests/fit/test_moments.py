"""A stream of chunks gives the model of all its rows."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arraypls as pls
from strategies import options, seeds
from support import (
    assert_close,
    assert_same_model,
    conditioned,
    host,
    simulate,
    simulate_spectra,
    spectra,
)

X, Y = simulate(12, 6, 2)


def stream(lib, X, Y, cuts, weights=None, dtype=None):
    moments = pls.Moments()
    for rows in np.split(np.arange(len(X)), cuts):
        part = None if weights is None else lib(weights[rows], dtype)
        moments.update(lib(X[rows], dtype), lib(Y[rows], dtype), part)
    return moments


@given(seeds, options, st.booleans())
def test_equals_the_fit_in_memory(lib, seed, options, weighted):
    X, Y = simulate(12, 6, 2, seed=seed)
    weights = np.array([0, 0, 1, 2, 0, 0, 0, 3, 1, 0.5, 1, 1]) if weighted else None
    options = {key: options[key] for key in ("method", "center", "scale")}
    model = stream(lib, X, Y, [0, 1, 2, 2, 7], weights).fit(3, **options)
    assert lib.owns(model.coef)
    assert_same_model(model, pls.fit(X, Y, 3, sample_weight=weights, **options), 1e-8)


@pytest.mark.parametrize("source", ["gasoline", "simulated"])
@pytest.mark.many_shapes
def test_spectra_with_an_offset(lib, request, source, method):
    X, y, A = spectra(request, source)
    X = X + 1e4
    expected = pls.fit(X, y, A, method=method, solver="direct")
    halves = [stream(lib, X[rows], y[rows], [10, 20]) for rows in (slice(30), slice(30, 60))]
    merged = sum(pickle.loads(pickle.dumps(half)) for half in [*halves, pls.Moments()])
    for moments in (stream(lib, X, y, np.arange(60)), merged):
        assert moments.n_rows == 60
        assert_same_model(moments.fit(A, method=method), expected, 1e-7)
    assert halves[0].n_rows == 30


def test_huge_offset_and_constant_column(lib):
    shifted = np.c_[X[:, :5] + 1e8, np.full(12, 0.1)]
    model = stream(lib, shifted, Y, np.arange(12)).fit(3, scale=True)
    assert_close(model.coef, pls.fit(shifted, Y, 3, scale=True).coef, 1e-10)


def test_float32_is_summed_in_float64(lib):
    X, y = (array.astype("float32") for array in simulate_spectra())
    coef = host(stream(lib, X, y, [20, 40], dtype="float32").fit(8).coef)
    assert coef.dtype == np.float32
    assert_close(coef, pls.fit(X.astype(float), y, 8).coef, 1e-6)


@pytest.mark.many_shapes
def test_batches(lib):
    X, Y = simulate(12, 6, 2, (3,))
    moments = pls.Moments()
    for rows in (slice(6), slice(6, 12)):
        moments.update(lib(X[0, rows]), lib(Y[:, rows]))
    assert_same_model(moments.fit(3), pls.fit(X[0], Y, 3))


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        ((np.where(X > 2, np.nan, X), Y), "X has NaN"),
        ((X, Y * np.inf), "Y has infinity"),
        ((X * 1e200, Y), "overflow"),
        ((X[:, :5], Y), "5 variables.* 6 variables"),
        ((X, Y[:, 0]), "one response"),
        ((X, Y[:5]), "12 samples but Y has 5"),
        ((X, Y, -np.ones(12)), "negative"),
    ],
)
def test_a_bad_chunk_changes_nothing(lib, chunk, message):
    moments = stream(lib, X, Y, [6])
    with pytest.raises(ValueError, match=message):
        moments.update(*map(lib, chunk))
    assert moments.n_rows == 12
    assert_same_model(moments.fit(3), pls.fit(X, Y, 3))


def test_float32_beyond_its_range(lib):
    moments = stream(lib, X * 1e20, Y, [6], dtype="float32")
    assert_close(moments.fit(3).coef, pls.fit(X * 1e20, Y, 3).coef, 1e-5)
    assert_close(moments.fit(3, scale=True).coef, pls.fit(X * 1e20, Y, 3, scale=True).coef, 1e-5)


def test_nothing_to_fit(lib):
    with pytest.raises(ValueError, match="no samples"):
        pls.Moments().fit(1)
    with pytest.raises(ValueError, match="is zero"):
        stream(lib, X, Y, [6], np.zeros(12)).fit(1)


@pytest.mark.many_shapes
def test_warns_of_lost_digits_and_of_rank(lib):
    moments = stream(lib, *conditioned(2000, 24, 1, 1e6), [1000])
    moments.fit(5)
    with pytest.warns(pls.AccuracyWarning, match="lost digits from component"):
        moments.fit(24)
    with pytest.warns(pls.RankWarning):
        stream(lib, X[:, [0, 1] * 3], Y, [6]).fit(3)


def test_size_is_independent_of_rows():
    few, many = (len(pickle.dumps(pls.Moments().update(*simulate(n, 6, 2)))) for n in (300, 30000))
    assert few == many


def test_refuses_a_matrix_that_cannot_fit():
    with pytest.raises(MemoryError, match=r"2,000,000 × 2,000,000 matrix of 29,802\.3 GiB"):
        pls.Moments().update(np.zeros((2, 2_000_000)), [1, 2])


def test_threads_lose_no_rows():
    X, Y = simulate(4000, 60, 1)
    moments = pls.Moments()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(moments.update, np.split(X, 400), np.split(Y, 400)))
    assert moments.n_rows == 4000
    assert_close(moments.fit(3).coef, pls.fit(X, Y, 3).coef)
