"""Loaders shuffle their folds, and do not mistake class numbers for quantities."""

import numpy as np
import pytest
import sklearn
import torch

import arraypls as pls
from arraypls.sklearn import PLSRegressor
from arraypls.torch import PLSLayer, cross_validate_loader, fit_loader
from support import assert_close, simulate

X, Y = (torch.asarray(a) for a in simulate(60, 6, 2))


def batches(*arrays):
    return list(zip(*[a.split(16) for a in arrays], strict=True))


def test_classes_that_come_in_turn_are_in_every_fold():
    Y = torch.eye(5, dtype=torch.float64).repeat(100, 1)
    X = Y + 0.01 * torch.asarray(np.random.default_rng(0).normal(size=Y.shape))
    assert cross_validate_loader(batches(X, Y), 4)[0].q2[-1].min() > 0.99


@pytest.mark.parametrize("name", [lambda k: 10 * k, lambda k: np.array([f"s{i}" for i in k])])
def test_groups_may_have_any_labels(name):
    found, expected = (
        cross_validate_loader(
            [{"x": x, "y": y, "k": k} for x, y, k in batches(X, Y, torch.arange(60) // 6)],
            3,
            features=lambda batch: batch["x"],
            targets=lambda batch: batch["y"],
            groups=lambda batch, label=label: label(batch["k"].numpy()),
        )[0]
        for label in (name, lambda k: k)
    )
    assert_close(found.rmse, expected.rmse)


def test_integer_targets_need_n_classes():
    codes = torch.arange(60) % 3
    with pytest.raises(ValueError, match=r"pass n_classes.*cast them to float"):
        fit_loader(batches(X, codes), 2)
    with pytest.raises(ValueError, match="not a class number from 0 to 1"):
        fit_loader(batches(X, codes), 2, n_classes=2)
    expected = pls.fit(X.numpy(), np.eye(3)[codes], 2)
    assert_close(fit_loader(batches(X, codes), 2, n_classes=3).coef, expected.coef)


def test_a_layer_from_an_estimator():
    estimator = PLSRegressor(3).fit(X.numpy(), Y.numpy())
    assert_close(PLSLayer.from_model(estimator)(X), estimator.predict(X.numpy()))
    assert_close(PLSLayer.from_model(estimator, output="scores")(X), estimator.transform(X.numpy()))


def test_the_score_of_a_tensor_beside_a_series():
    series = pytest.importorskip("pandas").Series(Y[:, 0].numpy())
    with sklearn.config_context(array_api_dispatch=True):
        found = PLSRegressor(3).fit(X, series).score(X, series)
    assert found == pytest.approx(PLSRegressor(3).fit(X.numpy(), series).score(X.numpy(), series))
