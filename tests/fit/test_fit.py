"""What must hold for any data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
from arraypls._array import backend as backends
from strategies import methods, options, seeds, shapes
from support import assert_close, assert_same_model, host, least_squares, simulate

A = 3


def assert_batch_equals_loop(lib, seed, shape, options, batches):
    (n, p, m), (x_batch, y_batch, weight_batch) = shape, batches
    X, Y = simulate(n, p, m, x_batch, seed)[0], simulate(n, p, m, y_batch, seed + 1)[1]
    weights = None
    if weight_batch is not None:
        weights = np.random.default_rng(seed).uniform(0.5, 3, (*weight_batch, n))
    model = lib.fit(X, Y, A, sample_weight=weights, **options)
    batch = np.broadcast_shapes(x_batch, y_batch, weight_batch or ())
    assert model.batch_shape == batch
    predictions = host(model.predict(lib(X)))
    for index in np.ndindex(batch):
        x, y = (np.broadcast_to(a, batch + a.shape[-2:])[index] for a in (X, Y))
        w = None if weights is None else np.broadcast_to(weights, (*batch, n))[index]
        alone = lib.fit(x, y, A, sample_weight=w, **options)
        assert_same_model(model[index], alone, 1e-8)
        assert_close(predictions[index], alone.predict(lib(x)), 1e-8)


BATCHES = {
    "independent": ((3,), (3,), None),
    "shared Y": ((3,), (1,), ()),
    "many responses": ((), (3,), None),
    "many weights": ((), (), (3,)),
    "all three": ((1, 2, 1), (3, 1, 1), (2,)),
    "responses within": ((2, 1), (2, 3), (2, 1)),
}


@pytest.mark.parametrize("kind", BATCHES)
@given(seeds, shapes, options)
@pytest.mark.many_shapes
def test_a_batch_equals_a_loop(lib, kind, seed, shape, options):
    assert_batch_equals_loop(lib, seed, shape, options, BATCHES[kind])


@pytest.mark.parametrize("budget", [1, 12000])
@given(seeds, shapes, options)
@pytest.mark.many_shapes
def test_chunks_change_nothing(lib, monkeypatch, budget, seed, shape, options):
    monkeypatch.setattr(backends.Backend, "budget", lambda _: budget)
    assert_batch_equals_loop(lib, seed, shape, options, BATCHES["all three"])


@given(seeds, shapes, options)
def test_all_routes_agree(lib, seed, shape, options):
    X, Y = simulate(*shape, seed=seed)
    direct, gram = (lib.fit(X, Y, A, **options | {"solver": s}) for s in ("direct", "gram"))
    assert_same_model(gram, direct, 1e-8)


@given(seeds, shapes, methods, st.booleans())
def test_equals_explicit_deflation(lib, seed, shape, method, scale):
    X, Y = simulate(*shape, seed=seed)
    model = lib.fit(X, Y, A, method=method, scale=scale)
    assert_close(model.coef, oracle.coefficients(X, Y, A, method, scale))


@given(seeds, shapes, options)
@pytest.mark.many_shapes
def test_integer_weights_equal_repeated_rows(lib, seed, shape, options):
    X, Y = simulate(*shape, seed=seed)
    counts = np.random.default_rng(seed).permutation(np.resize([2, 0, 1, 3, 1], len(X)))
    repeated = lib.fit(X.repeat(counts, axis=0), Y.repeat(counts, axis=0), A, **options)
    assert_same_model(lib.fit(X, Y, A, sample_weight=counts, **options), repeated, 1e-8)


@given(seeds, shapes, options)
def test_members_mean_what_they_say(lib, seed, shape, options):
    X, Y = simulate(*shape, seed=seed)
    weights = np.random.default_rng(seed).uniform(0.5, 3, len(X))
    fitted = lib.fit(X, Y, A, sample_weight=weights, **options)
    model, T = fitted.to(np), host(fitted.transform(lib(X)))
    X0, Y0 = (X - model.x_mean) / model.x_scale, (Y - model.y_mean) / model.y_scale
    assert_close(T, X0 @ model.x_rotations)
    assert_close(T.T * weights @ T, np.eye(A))
    assert_close(model.x_loadings, X0.T * weights @ T)
    assert_close(model.y_loadings, Y0.T * weights @ T)
    assert_close(np.linalg.norm(model.x_weights, axis=0), np.ones(A))
    assert_close(model.x_explained, (model.x_loadings**2).sum(0) / (weights @ X0**2).sum())
    assert_close(model.y_explained, (model.y_loadings**2).sum(0) / (weights @ Y0**2).sum())
    assert_close(fitted.predict(lib(X)), X @ model.coef + model.intercept)
    assert_close(model.x_mean, np.average(X, 0, weights) * options["center"])
    deviations = np.sqrt(weights @ (X - np.average(X, 0, weights)) ** 2 / (weights.sum() - 1))
    assert_close(model.x_scale, deviations if options["scale"] in (True, "x") else deviations**0)


@given(seeds, options)
def test_full_rank_is_least_squares(lib, seed, options):
    X, Y = simulate(12, 6, 2, seed=seed)
    expected = least_squares(X, Y) if options["center"] else np.linalg.lstsq(X, Y)[0]
    assert_close(lib.fit(X, Y, 6, **options).coef, expected, 1e-8)


@given(seeds, shapes, options)
def test_methods_agree_for_one_response(lib, seed, shape, options):
    X, Y = simulate(*shape, seed=seed)
    nipals = lib.fit(X, Y[:, 0], A, **options | {"method": "nipals"})
    # One response takes NIPALS's steps under either name. Two copies of it take SIMPLS's own.
    for copies in ([0], [0, 0]):
        simpls = lib.fit(X, Y[:, copies], A, **options | {"method": "simpls"})
        assert_close(host(simpls.coef)[:, 0], nipals.coef, 1e-8)
        assert_close(simpls.x_rotations, nipals.x_rotations, 1e-8)
