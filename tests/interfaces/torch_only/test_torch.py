"""`fit_loader` and `PLSLayer`."""

import datetime
import faulthandler
import os
import sys
import time

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset

import arraypls as pls
import interface
from arraypls.torch import PLSLayer, cross_validate_loader, fit_loader
from support import assert_close, assert_same_model, simulate, spectra, stream_folds

X, Y = (torch.tensor(array) for array in simulate(50, 6, 2))


def loader(*tensors):
    return DataLoader(TensorDataset(*tensors), batch_size=7)


def test_loader_with_features_weights_and_progress(lib, real_device, capsys, method):
    torch.manual_seed(0)
    layers = torch.nn.Linear(6, 9), torch.nn.BatchNorm1d(9), torch.nn.Dropout(), torch.nn.Tanh()
    network, weights = torch.nn.Sequential(*layers).double().to(lib.device), torch.arange(50) % 3
    network[3].eval()
    options = {"method": method, "scale": True}
    model = fit_loader(
        loader(X, Y, weights), 3, features=network, device=lib.device, progress=True, **options
    )
    assert [layer.training for layer in network] == [True, True, True, False]
    assert not model.coef.requires_grad
    assert lib.owns(model.coef)
    assert "8/8" in capsys.readouterr().err
    features = network.eval()(X.to(lib.device)).cpu()
    assert_same_model(model, pls.fit(features, Y, 3, sample_weight=weights, **options))


@pytest.mark.parametrize(
    ("batches", "message"),
    [
        ([], "no samples"),
        ([X], r"Batch 0 is not \(X, Y\)"),
        ([(X.reshape(50, 2, 3), Y)], "Flatten"),
        ([(X, Y), (X * torch.nan, Y)], "In batch 1: X has NaN"),
    ],
)
def test_bad_loaders(batches, message):
    with pytest.raises(ValueError, match=message):
        fit_loader(batches, 2)


def run_rank(rank, folder, X, y, A):
    faulthandler.dump_traceback_later(300, exit=True)  # A rank that hangs must fail the test.
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    torch.distributed.init_process_group(
        "gloo", f"file://{folder}/store", datetime.timedelta(seconds=60), world_size=2, rank=rank
    )
    for name, cut in (("uneven", 17), ("empty", 0)):
        rows = slice(cut, None) if rank else slice(cut)
        fit_loader(loader(X[rows], y[rows]), A, distributed=True).save(folder / f"{name}{rank}")
    result, _ = cross_validate_loader(loader(X[rank::2], y[rank::2]), 2, cv=3, distributed=True)
    assert_close(
        result.mse, pls.cross_validate(X, y, 2, cv=stream_folds(3, 30).repeat(2)).mse, 1e-7
    )
    with pytest.raises(ValueError if rank else RuntimeError, match="X has NaN"):
        fit_loader(loader(X * torch.nan if rank else X, y), A, distributed=True)
    # PyTorch 2.6 deadlocks here if a gloo thread still needs the GIL to free its last tensors.
    time.sleep(0.5)
    torch.distributed.destroy_process_group()


@pytest.mark.parametrize("source", ["gasoline", "simulated"])
def test_two_processes_return_one_model(request, tmp_path, source):
    X, y, A = spectra(request, source)
    X, y = torch.tensor(X + 1e4), torch.tensor(y)
    with pytest.raises(RuntimeError, match="process group"):
        fit_loader(loader(X, y), A, distributed=True)
    torch.multiprocessing.spawn(run_rank, (tmp_path, X, y, A), nprocs=2)
    for name in ("uneven", "empty"):
        first, second = (pls.load(tmp_path / f"{name}{rank}") for rank in range(2))
        np.testing.assert_array_equal(first.coef, second.coef)
        assert_same_model(first, pls.fit(X, y, A, solver="direct"), 1e-7)


@pytest.mark.parametrize("y", [Y, Y[:, 0]], ids=["several", "one"])
@pytest.mark.parametrize("output", ["predictions", "scores"])
def test_layer_on_the_device_of_its_model(lib, real_device, y, output):
    model, x = lib.fit(X.numpy(), y.numpy(), 3), lib(X.numpy()).requires_grad_()
    found = PLSLayer.from_model(model, output=output)(x)
    expected = (model.predict if output == "predictions" else model.transform)(x)
    assert lib.owns(found)
    assert_close(found, expected)
    assert_close(*(torch.autograd.grad(a.square().sum(), x)[0] for a in (found, expected)))


@pytest.mark.parametrize("y", [Y, Y[:, 0]], ids=["several", "one"])
@pytest.mark.parametrize("output", ["predictions", "scores"])
def test_layer(y, output):
    model = pls.fit(X.numpy(), y.numpy(), 3, scale=True)
    expected = (model.predict if output == "predictions" else model.transform)(X.numpy())
    layer = PLSLayer.from_model(model, output=output)
    assert_close(layer(X), expected)
    assert not any(parameter.requires_grad for parameter in layer.parameters())
    assert_close(torch.export.export(layer, (X,)).module()(X), expected)
    blank = PLSLayer(layer.in_features, layer.out_features, dtype=torch.float64)
    blank.load_state_dict(layer.state_dict())
    assert_close(blank(X), expected)
    assert_close(layer.float()(X.float()), expected, 1e-5)
    with pytest.raises(ValueError, match=r"shape \(50, 1\)"):
        layer(X[:, :1])
    assert layer.to("meta")(X.float().to("meta")).is_meta


def test_training_a_layer_leaves_the_model_alone():
    model = pls.fit(X, Y, 1)
    layer, before = PLSLayer.from_model(model, trainable=True), model.predict(X)
    optimiser = torch.optim.SGD(layer.parameters(), lr=0.05)
    for _ in range(20):
        optimiser.zero_grad()
        (layer(X) - Y).square().mean().backward()
        optimiser.step()
    assert (layer(X) - Y).square().mean() < 0.9 * (before - Y).square().mean()
    assert torch.equal(model.predict(X), before)


@pytest.mark.parametrize("y", [Y, Y[:, 0]], ids=["several", "one"])
def test_every_layer_from_batches_that_are_dictionaries(lib, y):
    def layers(batch):
        return torch.stack([batch["x"], batch["x"].tanh(), batch["x"].sin()])

    data, weights = {"x": X}, 1.0 + torch.arange(50) % 3
    rows = [{"x": X[k], "y": y[k], "w": weights[k], "id": k // 4, "text": "a"} for k in range(50)]
    options = {
        "features": layers,
        "targets": lambda batch: (batch["y"], batch["w"]),
        "device": lib.device,
    }
    arguments = layers(data), y[None], 3
    models = fit_loader(DataLoader(rows, batch_size=7), 3, **options)
    assert_same_model(models, pls.fit(*arguments, sample_weight=weights))

    for groups, labels in [(None, np.arange(50)), (lambda batch: batch["id"], np.arange(50) // 4)]:
        result, whole = cross_validate_loader(
            DataLoader(rows, 7), 3, cv=4, groups=groups, **options
        )
        expected = pls.cross_validate(
            *arguments, cv=stream_folds(4, 50)[labels], sample_weight=weights
        )
        assert_close(result.fold_mse, expected.fold_mse)
        assert_same_model(whole, models)

    for output, method in (("predictions", models.predict), ("scores", models.transform)):
        layer = PLSLayer.from_model(models, output=output)
        blank = PLSLayer(6, layer.out_features, batch_shape=(3,), dtype=torch.float64)
        blank.load_state_dict(layer.state_dict())
        for inputs in (X, layers(data)):
            assert_close(blank(inputs), method(inputs.to(lib.device)))


def test_public_names_and_signatures():
    assert interface.described("arraypls.torch") == interface.pinned("arraypls.torch")


@pytest.mark.parametrize("batch", [(), (3,)])
def test_a_layer_ignores_masked_columns(batch):
    torch.manual_seed(0)
    X, mask = torch.randn(20, 6, dtype=torch.float64), torch.rand(*batch, 6) < 0.7
    mask[..., :2], mask[..., 5], X[:, 5] = True, False, torch.nan
    model = pls.fit(X, X[:, 0] + X[:, 3], 2, feature_mask=mask)
    loaded = PLSLayer(6, None, batch_shape=batch, dtype=torch.float64)
    loaded.load_state_dict(PLSLayer.from_model(model).state_dict())
    assert torch.allclose(loaded(X), model.predict(X))
    loaded.load_state_dict(PLSLayer(6, None, batch_shape=batch).state_dict())
    assert loaded(X).isnan().all()


def test_features_as_long_as_the_batch_are_ambiguous():
    features, y = torch.randn(96, 32, 4), torch.randn(96)
    with pytest.warns(UserWarning, match="axes of the features are ambiguous"):
        fit_loader(zip(features.split(32), y.split(32), strict=True), 2)
    # A shorter last batch settles it.
    layers = features[:80].transpose(0, 1).split(32, dim=1)
    assert fit_loader(zip(layers, y[:80].split(32), strict=True), 2).batch_shape == (32,)
