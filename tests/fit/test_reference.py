"""`fit` gives the results of R's pls package on real data."""

import pytest

from support import assert_close


@pytest.mark.parametrize("name", ["gasoline", "oliveoil"])
def test_results_of_r(lib, reference, name, method, solver):
    data = reference(name)
    X, Y, A, r = data["X"], data["Y"], data["n_components"], data[method]
    model = lib.fit(X, Y, A, method=method, solver=solver)
    assert_close(model.coef, r["coef"], 1e-6)
    assert_close(model.intercept, r["intercept"], 1e-6)
    assert_close(model.x_explained, r["x_explained"], 1e-6)
    scaled = lib.fit(X, Y, A, method=method, solver=solver, scale="x")
    assert_close(scaled.predict(lib(X)), r["x_scaled_fitted"], 1e-6)
