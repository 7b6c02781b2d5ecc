"""Inputs on which PLS packages have failed their users: on every route, for both methods."""

import numpy as np
import pytest

import arraypls as pls
from support import (
    MEMBERS,
    any_rank,
    assert_close,
    assert_same_model,
    host,
    least_squares,
    simulate,
)

x, y = np.array([0.0, 1, 2, 3]), np.array([1.0, 3, 2, 5])
a, b = np.array([1.0, 1, -1, -1]), np.array([1.0, -1, 1, -1])

ROUTES = {
    "auto": ("auto", False, False),
    "direct": ("direct", False, False),
    "tall": ("gram", False, False),
    "wide": ("gram", True, False),
    "shared": ("direct", False, True),
    "shared-wide": ("gram", True, True),
}


@pytest.fixture(params=ROUTES)
def fit(request, lib, method):
    """Fits by one route, and gives the model on NumPy with the slopes of X's own columns."""
    solver, wide, shared = ROUTES[request.param]

    def run(X, Y, n_components, sample_weight=None, **options):
        n, p = X.shape
        if wide:  # Columns of zeros change the route and nothing else.
            X = np.hstack([X, np.zeros((n, n + 1))])
        if shared:
            sample_weight = np.tile(np.ones(n) if sample_weight is None else sample_weight, (2, 1))
        options |= {"sample_weight": sample_weight, "method": method, "solver": solver}
        model = lib.fit(X, Y, n_components, **options).to(np)
        model = model[0] if shared else model
        assert all(np.isfinite(getattr(model, name)).all() for name in MEMBERS)
        assert not model.coef[p:].any()
        return model, model.coef[:p]

    return run


def assert_components(model, found):
    assert model.n_effective == found
    for name in ("x_rotations", "x_weights", "x_loadings", "y_loadings", "x_explained"):
        assert not getattr(model, name)[..., found:].any(), name


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("constant", [1, 0.1, 1e9])
def test_constant_column(fit, constant, scale, dtype):
    with pytest.warns(pls.RankWarning) as caught:
        model, coef = fit(np.c_[x, np.full(4, constant)], y, 2, scale=scale, dtype=dtype)
    assert len(caught) == 1
    assert coef[1] == 0
    assert_close(coef, [1.1, 0], 1e-12 if dtype == "float64" else 1e-6)
    assert_close(model.intercept, 1.1, 1e-12 if dtype == "float64" else 1e-6)
    assert_components(model, 1)


@pytest.mark.many_shapes
def test_column_that_varies_only_by_rounding(fit):
    with pytest.warns(pls.RankWarning):
        _, coef = fit(np.c_[x, [0.3, 0.1 + 0.2, 0.3, 0.3]], y, 2, scale=True)
    assert_close(coef, [1.1, 0])


def test_repeated_column(fit):
    with pytest.warns(pls.RankWarning):
        model, coef = fit(np.c_[x, x], y, 2)
    assert_close(coef, [0.55, 0.55])
    assert_close(model.intercept, 1.1)


@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("fault", ["sum of columns", "repeated rows"])
def test_past_the_rank_is_minimum_norm_least_squares(fit, fault, m, offset):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X, Y = rng.normal(size=(12, 6)) + offset, rng.normal(size=(12, m))
        if fault == "sum of columns":
            X[:, 5], rank = X[:, 0] + X[:, 1], 5
        else:
            X, rank = np.tile(X[:4], (3, 1)), 3
        with pytest.warns(pls.RankWarning):
            model, coef = fit(X, Y, 6)
        assert_close(coef, least_squares(X, Y), 1e-8)
        assert_components(model, rank)


def test_wine_past_its_rank(fit):
    wine = pls.datasets.wine()
    with pytest.warns(pls.RankWarning, match="3 of the 4"):
        model, coef = fit(wine.X, wine.Y, 4)
    assert_close(coef, least_squares(wine.X, wine.Y))
    assert_components(model, 3)


def test_the_stronger_direction_wins(fit):
    assert_close(fit(np.c_[a, b], np.c_[a, 10 * b], 1)[1], [[0, 0], [0, 10]])


def test_first_response_unrelated_to_x(fit):
    model, coef = fit(np.c_[a, b], np.c_[a * b, a], 1)
    assert_close(coef, [[0, 1], [0, 0]])
    assert model.y_loadings[1, 0] > 0


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("constant", [0, 0.1, 1e9])
@pytest.mark.many_shapes
def test_constant_response(fit, constant, scale):
    X, Y = simulate(12, 6, 2)
    with pytest.warns(pls.RankWarning):
        model, coef = fit(X, np.full(12, constant), 2, scale=scale)
    assert not coef.any()
    assert_close(model.intercept, constant, 1e-15)
    assert_components(model, 0)
    model, coef = fit(X, np.c_[np.full(12, constant), Y], 2, scale=scale)
    assert not coef[:, 0].any()
    assert_close(model.intercept[0], constant, 1e-15)
    assert_close(coef[:, 1:], fit(X, Y, 2, scale=scale)[1])


def test_exact_fit_by_the_first_component(fit):
    noise = np.random.default_rng(0).normal(size=(12, 6))
    for X in (np.c_[a, b], np.linalg.qr(noise - noise.mean(axis=0))[0]):
        with pytest.warns(pls.RankWarning):
            model, coef = fit(X, X[:, 0], 2)
        assert_close(coef, np.eye(X.shape[1])[0])
        assert_components(model, 1)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(
    ("dtype", "size"), [("float64", 1e30), ("float32", 1e9), ("float64", 1e150), ("float32", 1e18)]
)
def test_any_units(fit, dtype, size, scale):
    X, Y = simulate(12, 6, 2)
    expected = fit(X, Y, 3, scale=scale)[0]
    tolerance = 1e-10 if dtype == "float64" else 1e-4
    for x_power, y_power in [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1)]:
        model, _ = fit(X * size**x_power, Y * size**y_power, 3, scale=scale, dtype=dtype)
        assert_close(
            model.coef.astype(float) * size ** (x_power - y_power), expected.coef, tolerance
        )
        assert_close(model.x_explained, expected.x_explained, tolerance)
        assert_close(model.y_explained, expected.y_explained, tolerance)


def test_columns_of_very_different_sizes(lib, method, solver):
    X, Y = simulate(12, 6, 2)
    units = np.array([1e6, 1, 1, 1, 1e-3, 1])
    model = lib.fit(X * units, Y, 6, method=method, solver=solver)
    assert_close(host(model.coef) * units[:, None], least_squares(X, Y), 1e-6)


@pytest.mark.parametrize("shape", [(12, 6), (12, 40)])
def test_large_offset(fit, shape):
    X, Y = simulate(*shape, 2)
    X = X + 1e8
    assert_close(fit(X, Y, 4)[1], fit(X - 1e8, Y, 4)[1], 1e-10)


@pytest.mark.parametrize("multiple", [1e-9, 3, 1e9])
def test_weights_that_sum_to_one(fit, multiple):
    X, Y = simulate(12, 6, 2)
    weights = np.random.default_rng(0).dirichlet(np.ones(12))
    first, second = (fit(X, Y, 3, weights * k, scale=True)[0] for k in (1, multiple))
    assert_close(second.coef, first.coef)
    assert_close(second.intercept, first.intercept)


def test_wild_row_of_weight_zero(fit):
    X, Y = simulate(13, 6, 2)
    X[0, 2], Y[0, 1] = 1e9, -1e9
    assert_close(fit(X, Y, 3, np.arange(13) > 0)[1], fit(X[1:], Y[1:], 3)[1])


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.many_shapes
def test_weights_that_pick_far_apart_groups(lib, method, solver, check):
    X, Y = simulate(24, 6, 2)
    X[12:] += 1e6
    weights = np.repeat(np.eye(2), 12, axis=1)
    options = {"method": method, "solver": solver, "scale": True}
    batch = lib.fit(X, Y, 3, sample_weight=weights, check=check, **options)
    for number, rows in enumerate(weights > 0):
        assert_close(batch[number].coef, lib.fit(X[rows], Y[rows], 3, **options).coef, 1e-8)


@pytest.mark.parametrize("p", [6, 40])
@pytest.mark.many_shapes
def test_one_degenerate_model_in_a_batch(lib, method, solver, p):
    X, Y = simulate(12, p, 2, batch=(3,))
    expected = lib.fit(X, Y, 3, method=method, solver=solver)
    X[1] = 7.0
    with pytest.warns(pls.RankWarning, match=r"1 of 3 models \(the first is \(1,\)\)"):
        model = lib.fit(X, Y, 3, method=method, solver=solver)
    assert host(model.n_effective).tolist() == [3, 0, 3]
    assert_same_model(model[::2], expected[::2], 1e-12)


def test_signs_depend_on_neither_row_order_nor_backend(fit, method):
    X, Y = simulate(12, 6, 3)
    order = np.random.default_rng(0).permutation(12)
    model, _ = fit(X[order], Y[order], 5)
    assert (model.y_loadings[0] > 0).all()
    assert_close(model.x_weights[:6], pls.fit(X, Y, 5, method=method).x_weights)


def test_many_components_past_convergence(fit):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(400, 40)), rng.normal(size=400)
    with any_rank():
        _, coef = fit(X, Y, 40)
    assert_close(coef, least_squares(X, Y), 1e-6)


@pytest.mark.parametrize("m", [1, 3])
def test_a_converged_fit_stays_out_of_the_null_space(fit, m):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(60, 29))
    left, right = (
        np.linalg.qr(noise - noise.mean(axis=0))[0],
        np.linalg.qr(rng.normal(size=(50, 29)))[0],
    )
    X, Y = (left * np.linspace(1, 0.9, 29)) @ right.T, rng.normal(size=(60, m))
    with pytest.warns(pls.RankWarning):
        _, coef = fit(X, Y, 40)
    assert_close(coef, least_squares(X, Y), 1e-6)


def test_many_copies_of_one_column(fit):
    for seed in range(10):
        column = np.random.default_rng(seed).normal(size=(120, 1))
        with pytest.warns(pls.RankWarning):
            model, coef = fit(np.tile(column, 100), column, 3, scale=True)
        assert_close(coef, np.full((100, 1), 0.01))
        assert_components(model, 1)


@pytest.mark.parametrize("seed", range(8))
def test_no_component_follows_a_weight_vector_of_rounding(lib, seed):
    rng = np.random.default_rng(seed)
    X, Y = rng.normal(size=(400, 40)), rng.normal(size=400)
    with pytest.warns(pls.RankWarning):
        coef = host(lib.fit(np.c_[X, np.zeros((400, 401))], Y, 40).coef)
    assert_close(coef[:40], least_squares(X, Y), 1e-11)
