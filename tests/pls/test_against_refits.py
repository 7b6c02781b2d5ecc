"""Every route, at sizes where it is taken, against plain refits in extended precision.

The data varies what has caused silent errors: each column's offset and unit, one-hot and rare
columns, junk in dropped rows, and float32.
"""

import os
from typing import NamedTuple

import numpy as np
import pytest

import arraypls as pls
import oracle
from arraypls._pls.run import run
from arraypls._pls.verdict import MARGIN
from arraypls._validation.reading import read_problem
from routes import forced, routes_taken
from support import any_rank, assert_close, conditioned, error, host, simulate, soil

pytestmark = [
    pytest.mark.many_shapes,
    pytest.mark.skipif(
        not oracle.HAS_EXTENDED_PRECISION, reason="this platform's long double is only a double"
    ),
]
SEEDS = range(int(os.environ.get("ARRAYPLS_SEEDS", "2")))
PROMISE = {"float64": 1e-8, "float32": 2e-4}


class Job(NamedTuple):
    route: str
    n: int
    p: int
    A: int
    cv: object = None
    models: int = 0
    condition: float = 0
    scale: bool = False


DECOMPOSED = "decomposed shared gram"
JOBS = {
    "square": Job("own rows", 300, 500, 6),
    "tall": Job("own gram", 6000, 30, 10),
    "wide": Job(DECOMPOSED, 40, 6000, 20),
    "wide, scaled folds": Job("shared rows", 120, 300, 6, cv=10, scale=True),
    "wide, leave-one-out": Job(DECOMPOSED, 60, 1500, 8, cv="loo"),
    "tall, few folds": Job("fold gram", 12000, 60, 10, cv=4),
    "dense sums": Job("shared gram", 500, 24, 6, cv="loo", scale=True),
    "singular, leave-one-out": Job(DECOMPOSED, 300, 100, 30, cv="loo", condition=1e12),
    "scaled leave-one-out": Job(DECOMPOSED, 400, 24, 24, cv="loo", condition=1e5, scale=True),
    "many responses": Job(DECOMPOSED, 600, 24, 24, models=300, condition=1e5),
}


def offsets_and_units(X, rng, largest=5):
    X = X / X.std(axis=0)
    chosen = rng.random(X.shape[1]) < min(0.3, 5 / X.shape[1])
    offsets, units = (
        np.where(chosen, 10 ** rng.uniform(-4, k, len(chosen)), 1) for k in (largest, 5)
    )
    return (X + offsets) * units


def one_hot_and_rare(X, rng):
    X, n, size = X.copy(), len(X), X.std()
    X[:, :3] = size * np.eye(3)[rng.integers(3, size=n)]
    X[:, 3], X[:, 4] = size * (np.arange(n) == 0), size * (rng.random(n) < 0.05)
    return X


def huge_dummy_and_tiny_column(X, rng):
    X = X.copy()
    X[:, 0] = 1e4 * X.std() * (np.arange(len(X)) == 0)
    X[:, 1] = 1e-7 * X[:, 2:].std() * rng.normal(size=len(X))
    return X


FAULTS = {
    "none": lambda X, _: X,
    "units": offsets_and_units,
    "categories": one_hot_and_rare,
    "uneven": huge_dummy_and_tiny_column,
}


def problem(job, fault, dtype, m, seed):
    if job.condition:
        X, Y = conditioned(job.n, job.p, m * (job.models or 1), job.condition, seed)
    else:
        X, Y = simulate(job.n, job.p, m, seed=seed)
    # In float32, an offset would round an ill-conditioned X's weak directions away.
    limits = {"largest": 0} if job.condition and (fault, dtype) == ("units", "float32") else {}
    X = FAULTS[fault](X, np.random.default_rng(seed), **limits)
    # Categories leave no more than p − 2 directions in some folds.
    return (
        X.astype(dtype),
        Y.astype(dtype),
        min(job.A, job.p - 2) if fault in ("categories", "uneven") else job.A,
    )


def refit(X, Y, A, method, scale):
    """The slopes, and the spread of the columns that they are to be weighed by."""
    varies = np.ptp(X, axis=0) > 0
    slopes = np.zeros((X.shape[1], Y.shape[1]))
    slopes[varies] = oracle.coefficients(X[:, varies], Y, A, method, scale)
    return slopes, X.astype(float).std(axis=0)[:, None] if scale else 1.0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("dtype", PROMISE)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", JOBS)
def test_route(lib, name, fault, dtype, seed):
    job, on_host = JOBS[name], lib.on_host
    is_weighted_wide = fault == "categories" and job.p > job.n and job.route == DECOMPOSED
    route = "decomposed shared rows" if is_weighted_wide else job.route
    if dtype == "float32" and job.condition and not on_host:
        pytest.skip("an ill-conditioned X keeps the promise in float32 only on a CPU")
    if job.p > job.n and job.route == DECOMPOSED and not on_host:
        pytest.skip("only a CPU decomposes a wide X")
    m, method = (1, "nipals") if seed % 2 == 0 else (2, ("simpls", "nipals")[seed // 2 % 2])
    X, Y, A = problem(job, fault, dtype, m, seed)
    kept, bad_x, bad_y = np.ones(job.n, bool), X.copy(), Y.copy()
    if fault == "categories":
        kept[5::11] = False
        bad_x[5::22], bad_x[16::22, 2], bad_y[5::11] = np.nan, 3e38, -np.inf
    options = {"method": method, "scale": job.scale}
    options["sample_weight"] = None if kept.all() else lib(kept, dtype)
    if job.models:
        bad_y = bad_y.reshape(job.n, -1, m).transpose(1, 0, 2)
    labels = np.arange(job.n) % (job.n if job.cv == "loo" else job.cv or 1)

    with routes_taken() as routes, any_rank(), forced(route):
        if job.cv:
            result = pls.cross_validate(
                lib(bad_x, dtype), lib(bad_y, dtype), A, cv=labels, **options
            )
        else:
            model = pls.fit(lib(bad_x, dtype), lib(bad_y, dtype), A, **options)
    assert routes[0] == route
    if (fault, dtype, m) == ("none", "float64", 1):  # Else models that lost digits may be redone.
        assert routes == [route]

    if not job.cv:
        slopes, spread = refit(X[kept], Y[kept, :m], A, method, job.scale)
        coef = host(model.coef)[0] if job.models else host(model.coef)
        assert_close(coef * spread, slopes * spread, PROMISE[dtype])
        return
    for fold in (0, 1, 3):
        train, test = kept & (labels != fold), kept & (labels == fold)
        slopes, _ = refit(X[train], Y[train], A, method, job.scale)
        rows = X.astype(np.longdouble)
        expected = (rows - rows[train].mean(axis=0)) @ slopes + Y[train].mean(axis=0, dtype=float)
        difference = host(result.predictions)[A, test] - expected[test]
        assert np.abs(difference).max() <= PROMISE[dtype] * np.abs(expected[test | train]).max()


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("route", "scale"),
    [
        (DECOMPOSED, "y"),
        (DECOMPOSED, True),
        ("decomposed shared rows", "y"),
        ("shared rows", True),
        ("own gram", True),
        ("fold gram", True),
        ("shared gram", True),
        ("scores twice", True),
    ],
)
def test_each_route_takes_every_option(lib, route, scale, weighted, center, method):
    X, Y = simulate(24, 6, 2, (2, 1))[0], simulate(24, 6, 2, (1, 2), seed=1)[1]
    X[..., 2] = 0.3
    weights = np.random.default_rng(0).integers(4, size=(2, 1, 1, 24)) if weighted else None
    options = {"scale": scale, "center": center, "method": method, "cv": 5, "rng": 0}
    repeats = 1 if route == "fold gram" else 2

    def results(move):
        arguments, given = (move(X), move(Y), 3), options | {"sample_weight": move(weights)}
        return pls.cross_validate(*arguments, repeats=repeats, **given), pls.jackknife(
            *arguments, **given
        )

    if route.startswith("decomposed") and not lib.on_host:
        X, weights = X[:1], None if weights is None else weights[:1]
        if route.endswith("rows"):
            pytest.skip("only a CPU decomposes X for a batch of weights")
    expected = results(lambda array: array)
    with routes_taken() as routes, forced(route, folds_only=True):
        validation, jackknife = results(lib)
    assert routes[0] == route
    assert_close(validation.predictions, expected[0].predictions, 1e-8)
    assert_close(validation.mse, expected[0].mse, 1e-8)
    assert_close(jackknife.standard_error, expected[1].standard_error, 1e-8)


@pytest.mark.parametrize("name", JOBS)
def test_each_route_is_chosen_for_its_job(name):
    job = JOBS[name]
    solver = "gram" if job.route == "shared gram" else "auto"
    X, Y, A = problem(job, "none", "float64", 1, 0)
    with routes_taken() as routes, any_rank():
        if job.cv:
            pls.cross_validate(X, Y, A, cv=job.cv, scale=job.scale, rng=0, solver=solver)
        else:
            pls.fit(X, Y.T[..., None], A, scale=job.scale)
    assert routes == [job.route]


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize(("step", "A"), [(10, 15), (4, 30), (20, 25)])
def test_the_estimated_error_of_sums_is_above_the_real_one(request, step, A, m):
    """With its margin, as it is compared with the promise."""
    X, y = soil(request)
    X, Y = X[:, ::step].astype(float), np.c_[y, y**0.5, X[:, 1]][:, :m].astype(float)
    problem = read_problem(X, Y, A, {"solver": "gram"})
    coef, estimate = run(*problem, lambda fits, _: [fits.coef().T, fits.verdict.error]).arrays
    real = error(coef, oracle.coefficients(X, Y, A))
    assert 2 * real < estimate.max() * MARGIN < 1e4 * real


def test_real_spectra_are_never_fitted_twice(request):
    X, y = soil(request)
    for rows, cv, route in [
        (X, 10, "shared rows"),
        (X, "loo", DECOMPOSED),
        (X[:, ::4], "loo", DECOMPOSED),
    ]:
        with routes_taken() as routes:
            pls.cross_validate(rows.astype(float), y, 30, cv=cv, rng=0)
        assert routes == [route]


def test_components_past_the_rank_need_no_refit():
    X, Y = simulate(3000, 12, 1)
    X = np.c_[X, np.eye(3)[np.arange(3000) % 3]]
    for unit in (1, 1e9):
        with routes_taken() as routes:
            result = pls.cross_validate(X * np.r_[unit, np.ones(14)], Y, 15, cv="loo")
        assert routes == [DECOMPOSED]
        assert result.n_effective.max() <= 14
        assert_close(result.mse[15], pls.cross_validate(X[:, :14], Y, 14, cv="loo").mse[14], 1e-6)


@pytest.mark.parametrize("p", [20, 300])
def test_more_responses_than_rows(lib, method, solver, p):
    X, Y = simulate(30, p, 100)
    Y[:, 0], Y[:, 1] = 7, 1e-9 * Y[:, 1]
    coef, expected = (
        host(lib.fit(X, Y, 4, method=method, solver=solver).coef),
        oracle.coefficients(X, Y, 4, method),
    )
    assert not coef[:, 0].any()
    assert_close(coef, expected)
    assert_close(coef[:, 1], expected[:, 1])


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("h", [1, 2])
def test_folds_share_their_sums_without_checks_and_nothing_cancels(lib, h, center):
    X, Y = simulate(600, 8, 2)
    X[0, 1], X[h - 1, 2], X[2 * h, 3], Y[3 * h, 0] = 1e9, -1e9, 1e12, 1e12
    X[:, 4], labels = 0.1 + (np.arange(600) == 4 * h), np.arange(600) // h
    weights, options = (
        np.random.default_rng(0).uniform(1, 2, 600),
        {"scale": True, "center": center},
    )
    with routes_taken() as routes, forced("shared gram"):
        result = pls.cross_validate(
            lib(X),
            lib(np.stack([Y, -Y])),
            3,
            cv=labels,
            sample_weight=lib(weights),
            solver="gram",
            check=False,
            **options,
        )
    # NumPy can look, and redo the folds that cancelled.
    assert routes[0] == "shared gram"
    assert (len(routes) > 1) == (lib.name == "numpy")
    for fold in range(6):
        train = labels != fold
        model = pls.fit(X[train], Y[train], 3, sample_weight=weights[train], **options)
        assert_close(host(result.predictions)[0][:, ~train], model.predict_path(X[~train]), 1e-7)


def test_leave_one_out_past_the_rank_of_one_hot_columns_is_not_redone():
    X, Y = simulate(2500, 8, 1)
    X = np.c_[X, np.eye(4)[np.arange(2500) % 4]]
    with routes_taken() as routes:
        result = pls.cross_validate(X, Y, 12, cv="loo")
    assert routes == [DECOMPOSED]
    assert_close(result.mse[12], pls.cross_validate(X, Y, 11, cv="loo").mse[11])
