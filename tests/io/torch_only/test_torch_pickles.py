"""Tensors' models, layers and state dicts of a release open whole."""

import pytest
import torch

import arraypls as pls
import released
from arraypls.torch import PLSLayer
from support import assert_close, assert_same_model

X, Y = torch.tensor(released.X), torch.tensor(released.Y)


@pytest.mark.parametrize("release", ["22ecf99", "3222c56", "a23123b", "c3e45f6"])
def test_objects_of_a_release(release):
    old, new = released.load(release, "torch_objects"), released.torch_objects()
    assert_same_model(old["model"], new["model"])
    layer = PLSLayer(6, 2, dtype=torch.float64)
    layer.load_state_dict(old["state_dict"])
    for module in (layer, old["layer"]):
        assert_close(module(X), new["model"].predict(X))
    whole = old["moments"].update(X[12:].float(), Y[12:].float())
    assert_same_model(whole.fit(3), pls.fit(X.float(), Y.float(), 3), 1e-4)
    assert released.private_names(new) == []
