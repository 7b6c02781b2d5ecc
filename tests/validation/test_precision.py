"""An offset costs no digits where it need not, and a warning says where it must."""

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import any_rank, assert_close, host

pytestmark = pytest.mark.many_shapes

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 6))
y = X @ np.arange(1.0, 7) + RNG.normal(size=40)
STAMPED = np.c_[1.7e9 + 60 * np.arange(40), X[:, 1:]].astype("float32")


@pytest.mark.parametrize("check", [True, False])
def test_a_batch_predicts_as_each_of_its_models(any_lib, check):
    Y = np.stack([y + np.arange(40), -y])[..., None]
    models = any_lib.fit(STAMPED, Y, 4, scale=True, dtype="float32", check=check)
    exact, rows = pls.fit(STAMPED.astype(float), Y, 4, scale=True), any_lib(STAMPED, "float32")
    for function in (pls.Model.predict, pls.Model.transform, diagnostics.q_residuals):
        assert_close(host(function(models, rows))[0], function(models[0], rows), 1e-5)
        assert_close(function(models, rows), function(exact, STAMPED), 1e-4)


def test_so_does_one_of_far_apart_groups(lib):
    far, weights = (
        (X + 1e5 * (np.arange(40) >= 20)[:, None]).astype("float32"),
        np.repeat(np.eye(2), 20, 1),
    )
    models, rows = (
        lib.fit(far, y, 3, sample_weight=weights, dtype="float32"),
        lib(far[20:], "float32"),
    )
    assert_close(host(models.predict(rows))[1], models[1].predict(rows), 1e-5)


def test_narrowing_a_model_or_its_rows_keeps_the_digits(lib):
    exact = np.c_[1.7e9 + np.arange(40), X[:, 1:]]
    model = lib.fit(exact, y + np.arange(40), 4, scale=True)
    assert_close(model.to(dtype="float32").predict(lib(exact)), model.predict(lib(exact)), 1e-5)


@pytest.mark.parametrize(
    "function", [pls.fit, pls.cross_validate, lambda x, y, _: pls.Moments().update(x, y)]
)
def test_a_cast_that_erases_variation_is_named(lib, function):
    with (
        pytest.warns(pls.AccuracyWarning, match="Y's column 0 .* Subtract its first value"),
        any_rank(),
    ):
        function(lib(X, "float32"), lib(1.7e9 + 20 * y), 2)
    function(lib(X, "float32"), lib(100 + y), 2)


def test_so_is_one_of_integers_even_beside_a_dropped_row(lib):
    whole = np.round(100 * X).astype("int64")
    whole[:, 3] = (1_700_000_000 if lib.name == "torch" else 2**60) + np.arange(40) * 7 % 400
    whole[0] = 0
    weights = lib(np.arange(40) > 0)
    with pytest.warns(pls.AccuracyWarning, match="X's column 3"):
        pls.fit(lib(whole, "int64"), lib(y), 2, sample_weight=weights)
