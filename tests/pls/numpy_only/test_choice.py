"""`solver="auto"` keeps its promise, and steps down at most once on spectra."""

import numpy as np
import pytest

import arraypls as pls
from routes import routes_taken
from support import assert_close, conditioned, soil


def smooth(n, p, m):
    """Waves whose sizes fall as a power, on an offset five times their spread."""
    rng, order = np.random.default_rng(0), np.arange(1, 61)
    amounts = rng.normal(size=(n, 60))
    waves = np.cos(np.pi * np.outer(order - 1, np.linspace(0, 1, p)))
    X = 0.5 + 0.1 * (amounts / order**2.5) @ waves + 3e-6 * rng.normal(size=(n, p))
    return X, amounts @ rng.normal(size=(60, m)) + rng.normal(size=(n, m))


@pytest.mark.parametrize("shape", [(3000, 60), (8000, 30), (60, 6000), (40, 9000)])
def test_a_fit_of_spectra_is_redone_at_most_once(shape):
    X, Y = smooth(*shape, 10)
    taken = set()
    for count in (3, 6, 9, 12, 28):
        with routes_taken() as routes:
            model = pls.fit(X, Y, count)
        assert len(routes) <= (1 if count == 3 else 2), count
        assert_close(model.coef, pls.fit(X, Y, count, solver="direct").coef, 1e-8)
        taken.update(routes)
    assert taken & {"own gram", "decomposed shared gram"}


@pytest.mark.parametrize("count", [5, 12, 25])
@pytest.mark.parametrize("part", [np.s_[:, ::4], np.s_[:, ::14], np.s_[::7, :]])
def test_leave_one_out_on_soil_takes_one_route(request, part, count):
    X, y = soil(request)
    with routes_taken() as routes:
        pls.cross_validate(X[part].astype(float), y[part[0]], count, cv="loo")
    assert len(routes) == 1


@pytest.mark.parametrize("condition", [10, 1e3, 3e3, 1e5])
@pytest.mark.parametrize("fit", [pls.fit, pls.fit_coefficients])
def test_many_responses_need_no_refit_at_any_condition(fit, condition):
    X, Y = conditioned(3000, 20, 100, condition)
    Y = Y.T[..., None]
    with routes_taken() as routes:
        models = fit(X, Y, 20)
    assert routes == ["decomposed shared gram"]
    assert_close(models.coef, pls.fit(X, Y, 20, solver="direct").coef, 1e-8)


@pytest.mark.parametrize("size", [1e5, 1e6, 1e7])
def test_float32_spectra_beside_one_large_column(size):
    """Float32's looser promise must not open short cuts that fail outright on such data."""
    X, Y = smooth(2000, 60, 40)
    X[:, 5] *= size
    X, Y = X.astype("float32"), Y.T[..., None].astype("float32")
    expected = pls.fit(X.astype(float), Y.astype(float), 25, solver="direct")
    assert_close(pls.fit(X, Y, 25).coef, expected.coef, 2e-4)


@pytest.mark.parametrize("cv", [None, 10, "loo"])
def test_the_plan_is_logged_and_does_not_depend_on_checks(caplog, cv):
    X, Y = smooth(3000, 40, 1)
    with caplog.at_level("DEBUG", "arraypls"):
        for check in (True, False):
            options = {"check": check} | ({"cv": cv, "rng": 0} if cv else {})
            (pls.cross_validate if cv else pls.fit)(X, Y, 20, **options)
    half = len(caplog.messages) // 2
    assert caplog.messages[:half] == caplog.messages[half:]
    assert "gram" in caplog.messages[0]
