"""Pareto scaling and orthogonal PLS equal R's ropls."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import assert_close, host, simulate

X, Y = simulate(12, 6, 2)


@pytest.mark.many_shapes
@pytest.mark.parametrize("name", ["gasoline", "sacurine"])
@pytest.mark.parametrize(("key", "scale"), [("center", False), ("pareto",) * 2, ("standard", True)])
def test_equals_ropls(lib, reference, method, name, key, scale):
    data, file = reference(name), reference(f"opls_{name}")
    x, y, expected = data["X"][file["train"]], data["Y"][file["train"], 0], file[key]
    model = lib.fit(x, y, 1 + file["n_ortho"], scale=scale, method=method)
    rotated = diagnostics.orthogonalize(model)
    assert_close(model.x_scale, expected["x_scale"])
    assert_close(model.predict(lib(data["X"][file["test"]])), expected["predicted"])
    assert_close(rotated.transform(lib(x)), np.c_[expected["scores"], expected["ortho_scores"]])
    assert_close(rotated.x_loadings, np.c_[expected["loadings"], expected["ortho_loadings"]])
    assert_close(rotated.x_explained, np.r_[expected["r2x"], expected["ortho_r2x"]])


def test_only_the_first_score_predicts(lib):
    y = np.stack([Y[:, :1]] * 3)
    models = lib.fit(X, y, [1, 2, 3])
    rotated = diagnostics.orthogonalize(models)
    scores, fitted = host(rotated.transform(lib(X))), host(models.predict(lib(X)))
    for T, prediction in zip(scores, fitted, strict=True):
        assert np.corrcoef(T[:, 0], prediction[:, 0])[0, 1] == pytest.approx(1)
        assert abs(Y[:, 0] @ T[:, 1:]).max() < 1e-12
    assert_close(host(rotated.x_explained).sum(1), host(models.x_explained).sum(1))


def test_two_classes_are_one_response(lib, method):
    second = Y[:, 0] > np.median(Y[:, 0])
    both = diagnostics.orthogonalize(lib.fit(X, np.c_[~second, second], 3, method=method))
    assert_close(both.x_loadings, diagnostics.orthogonalize(pls.fit(X, second, 3)).x_loadings)
    with pytest.raises(ValueError, match="one response or two classes"):
        diagnostics.orthogonalize(lib.fit(X, Y, 2))


@pytest.mark.parametrize("size", [1, 1e-200])
def test_pareto_scaling(lib, solver, size):
    roots = X.std(axis=0, ddof=1) ** 0.5
    model = lib.fit(X * size, Y, 2, scale="pareto", solver=solver)
    assert_close(host(model.x_scale) / size**0.5, roots)
    assert_close(model.predict(lib(X * size)), pls.fit(X / roots, Y, 2).predict(X / roots))


@pytest.mark.many_shapes
def test_pareto_scaling_in_each_fold(lib, solver):
    result = pls.cross_validate(lib(X), lib(Y), 2, cv="loo", scale="pareto", solver=solver)
    expected = pls.fit(X[1:], Y[1:], 2, scale="pareto").predict(X[:1])
    assert_close(host(result.predictions)[2, :1], expected)
