"""`fit` reproduces the worked example of Abdi (2003)."""

import numpy as np
import pytest

import arraypls as pls
import wine_tables as paper
from support import host

WINE = pls.datasets.wine()


@pytest.fixture
def model(any_lib, solver):
    if solver == "gram" and not any_lib.has_float64:
        pytest.skip("cross-products in float32 do not keep four decimals")
    return any_lib.fit(WINE.X, WINE.Y, 3, scale=True, solver=solver)


def standardised(model):
    return host(model.coef) * host(model.x_scale)[:, None] / host(model.y_scale)


def test_scores_weights_and_loadings(any_lib, model):
    paper.assert_printed(model.transform(any_lib(WINE.X)), paper.T)
    paper.assert_printed(model.x_weights, paper.W)
    paper.assert_printed(model.x_loadings, paper.P)


def test_explained_variance(model):
    assert np.round(100 * host(model.x_explained)).tolist() == paper.X_PERCENT
    assert np.round(100 * host(model.y_explained)).tolist() == paper.Y_PERCENT


def test_coefficients(model):
    paper.assert_printed(standardised(model), paper.B3)
    paper.assert_printed(standardised(model.truncate(2)), paper.B2_ROTATION)
