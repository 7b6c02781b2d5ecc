"""Launches grow with the chunks and not with the models, and loaders take layers of any width."""

import numpy as np
import pytest
import torch

import arraypls as pls
from arraypls.torch import cross_validate_loader, fit_loader
from support import assert_close, assert_same_model, simulate, stream_folds
from watch import count_as_on_an_accelerator

pytestmark = pytest.mark.filterwarnings("ignore::arraypls.DataWarning")


@pytest.mark.parametrize("function", [pls.fit_by, pls.calibrate_by])
def test_ten_times_the_keys(function):
    def watch(count):
        keys = np.repeat(np.arange(count), np.resize([30, 33, 60, 66], count))
        X, Y = simulate(len(keys), 6, 1)
        Y[[0, 100]] += 100  # A suspect adds a pass to its bucket, so each bucket gets one.
        return count_as_on_an_accelerator(X, Y, 3, function=function, by=keys)

    few, many = watch(400), watch(4000)
    assert many.kernels <= 1.1 * few.kernels
    assert many.reads <= 1.1 * few.reads


@pytest.mark.parametrize("options", [{"window": 100}, {"window": 10}, {"forgetting": 0.8}])
def test_ten_times_the_windows(options):
    few, many = (
        count_as_on_an_accelerator(*simulate(n, 6, 1), 3, function=pls.fit_windows, **options)
        for n in (500, 5000)
    )
    assert many.kernels <= 1.2 * few.kernels
    assert many.reads <= few.reads


def test_gradients_pass(lib, real_device):
    X, Y = (lib(array).requires_grad_() for array in simulate(50, 3, 1))
    for predict in (
        lambda x, y: pls.fit_windows(x, y, 2, window=35).predictions[2, 35:],
        lambda x, y: pls.fit_by(x, y, 2, by=np.arange(50) // 30).predict(x, np.arange(50) % 2),
        lambda x, y: pls.fit_coefficients(x, y, 2).predict(x),
    ):
        assert torch.autograd.gradcheck(predict, (X, Y), fast_mode=True)


def test_a_dict_of_layers(lib):
    X, Y = map(lib, simulate(60, 12, 2))
    calls, batches = [], list(zip(X.split(16), Y.split(16), strict=True))

    def layers(x):
        calls.append(len(x))
        return {"wide": x.tanh(), 3: x[:, :2], "stack": torch.stack([x[:, :5], x[:, 5:10]])}

    models = fit_loader(batches, 3, features=layers)
    pairs = cross_validate_loader(batches, 3, cv=4, features=layers)
    assert sum(calls) == 2 * 60
    assert list(models) == list(pairs) == ["wide", 3, "stack"]
    for name, x in layers(X).items():
        count, y = min(3, x.shape[-1]), Y[None] if name == "stack" else Y
        assert_same_model(models[name], pls.fit(x, y, count))
        assert_same_model(pairs[name][1], models[name])
        assert_close(
            pairs[name][0].mse, pls.cross_validate(x, y, count, cv=stream_folds(4, 60)).mse
        )
    with pytest.raises(ValueError, match="Batch 3 has the features"):
        fit_loader(batches, 2, features=lambda x: {len(x): x})
    with pytest.raises(ValueError, match="In batch 0, features 'bad': X has NaN"):
        fit_loader(batches, 2, features=lambda x: {"good": x, "bad": x * torch.nan})
