"""A sparse X gives what its dense copy gives, in memory that follows its entries."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import arraypls as pls
from arraypls.sklearn import PLSClassifier, PLSClassifierCV, PLSRegressorCV
from support import assert_close, assert_same_model, host


@pytest.fixture
def sparse(lib):
    """Makes the library's sparse matrix."""
    if lib.name not in ("numpy", "torch") or not lib.on_host:
        pytest.skip("sparse matrices are tested with SciPy, and with PyTorch on a CPU")

    def make(values, dtype="float64", layout=sp.csr_array):
        if lib.name == "numpy":
            return layout(values.astype(dtype))
        with warnings.catch_warnings(action="ignore"):  # PyTorch calls its support beta.
            return lib(values, dtype).to_sparse_csr()

    return make


def problem(seed, n=60, p=90, m=2):
    """With an empty sample and variable, a constant one, a large offset, and one sample's own."""
    rng = np.random.default_rng(seed)
    X = rng.exponential(size=(n, p)) * (rng.random((n, p)) < 0.15)
    X[3], X[:, 1], X[:, 4] = 0, 0, np.arange(n) == 7
    if seed % 2:
        X[:, 2], X[:, 5], X[:, 6] = 0.1, 1e5 + rng.normal(size=n), np.arange(n) != 9
    return X, (X - X.mean(axis=0))[:, :20] @ rng.normal(size=(20, m)) + rng.normal(size=(n, m))


@pytest.mark.parametrize("seed", range(24))
def test_equals_the_dense_result(lib, sparse, method, seed):
    X, Y = problem(seed, *[(60, 90), (200, 25)][seed // 12], 1 + seed % 3)
    options = {"method": method, "scale": [False, True, "pareto"][seed // 2 % 3]}
    options["center"] = seed % 8 != 4
    weights = np.random.default_rng(seed).integers(3, size=len(X)) if seed % 4 > 1 else None
    Y = Y.T[..., None] if seed % 5 == 0 else Y
    given = sparse(X, layout=[sp.csr_array, sp.csc_matrix][seed % 2]), lib(Y), 5
    model, expected = (
        pls.fit(*given, sample_weight=lib(weights), **options),
        pls.fit(X, Y, 5, sample_weight=weights, **options),
    )
    assert_same_model(model, expected, 1e-8)
    assert_close(model.predict(given[0]), expected.predict(X), 1e-8)
    assert_close(model.transform(given[0]), expected.transform(X), 1e-8)
    coefficients = pls.fit_coefficients(*given, sample_weight=lib(weights), **options)
    assert_close(coefficients.predict(given[0]), expected.predict(X), 1e-8)
    options |= {"cv": ["loo", 5][seed % 3 > 0], "rng": 0}
    found = pls.cross_validate(*given, sample_weight=lib(weights), **options)
    assert_close(
        found.rmse, pls.cross_validate(X, Y, 5, sample_weight=weights, **options).rmse, 1e-8
    )


def test_float32_keeps_its_promise(lib, sparse):
    X, Y = (a.astype("float32") for a in problem(1))
    model = pls.fit(sparse(X, "float32"), lib(Y, "float32"), 6, scale=True)
    assert host(model.coef).dtype == "float32"
    assert_close(model.coef, pls.fit(X.astype(float), Y, 6, scale=True).coef, 2e-4)


def test_duplicates_and_explicit_zeros():
    X, Y = problem(0)
    once = sp.csr_array(X)
    once.data[::5] = 0
    twice = sp.csr_array((once.data.repeat(2), once.indices.repeat(2), 2 * once.indptr), X.shape)
    before = twice.data.copy()
    assert_same_model(pls.fit(twice, Y, 3, scale=True), pls.fit(twice.toarray(), Y, 3, scale=True))
    assert_close(twice.data, before, 0)


@pytest.mark.filterwarnings("ignore::arraypls.DataWarning")
def test_estimators():
    X, Y = problem(1)
    labels = np.where(Y[:, 0] > 0, "high", "low")
    for estimator, y in [
        (PLSRegressorCV(4), Y),
        (PLSClassifier(3), labels),
        (PLSClassifierCV(3, rule="max"), labels),
        (PLSClassifierCV(3, rule="fitted_lda"), labels),
    ]:
        expected = estimator.fit(X, y).transform(X), estimator.score(X, y)
        assert_close(
            estimator.fit(sp.csr_array(X), y).transform(sp.csr_array(X)), expected[0], 1e-8
        )
        assert estimator.score(sp.csr_array(X), y) == pytest.approx(expected[1])


def test_mistakes(lib, sparse):
    X, Y = problem(0)
    x, y, bad = sparse(X), lib(Y), sparse(np.where(np.eye(60, 90, 70), np.nan, X))
    level = X.copy()
    level[:20, 0] = 1e6 + X[:20, 9]
    for call, message in [
        (lambda: pls.fit(bad, y, 2), r"X has nan at position \(0, 70\)"),
        (lambda: pls.fit(x, y, 2).predict(bad), r"X has nan at position \(0, 70\)"),
        (lambda: pls.fit(x, y, 2, nan_policy="impute"), "does not work with a sparse X"),
        (
            lambda: pls.fit(sparse(level), y, 2, sample_weight=lib(np.arange(60) < 20)),
            "column 0 .* lose digits",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    for function in (pls.calibrate, pls.bootstrap, pls.jackknife, pls.correlate, pls.fit_windows):
        with pytest.raises(TypeError, match="would have to fill in"):
            function(x, y, 2)


def test_memory_follows_the_entries():
    rng = np.random.default_rng(0)
    X = sp.random_array((20_000, 100_000), density=1e-3, format="csr", random_state=rng)
    tracemalloc.start()
    pls.fit(X, rng.normal(size=20_000), 10).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
