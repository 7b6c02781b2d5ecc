"""What only a real device can show. A CPU runs the nearest thing that it has."""

import contextlib

import numpy as np
import pytest
import torch
from torch.fx.experimental.proxy_tensor import make_fx

import arraypls as pls
from support import assert_close, simulate

pytestmark = pytest.mark.probe


@pytest.fixture
def cuda(any_lib, real_device):
    """Whether the device is CUDA."""
    return any_lib.device == "cuda"


def stack(lib, m=1, seed=0):
    return [lib(array, "float32") for array in simulate(40, 12, m, (50,), seed)]


def unchecked_predictions(X, Y):
    return pls.fit(X, Y, 5, scale=True, check=False).predict(X)


def on_the_host(X, Y):
    return unchecked_predictions(*(array.cpu().numpy().astype(float) for array in (X, Y)))


def captured(function, *arrays):
    """Gives the result's buffer, and a function that fills it from what the arrays now hold."""
    side = torch.cuda.Stream()  # cuBLAS sets up its workspace in a first call, outside the capture.
    side.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(side):
        function(*arrays)
    torch.cuda.current_stream().wait_stream(side)
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        result = function(*arrays)
    return result, graph.replay


def recorded(function, *arrays):
    """As `captured`, from a record of the operators."""
    graph, result = make_fx(function)(*arrays), function(*arrays)
    return result, lambda: result.copy_(graph(*arrays))


@pytest.mark.parametrize("m", [1, 3])
def test_a_captured_graph_fits_new_data(any_lib, cuda, m):
    X, Y = stack(any_lib, m)
    result, replay = (captured if cuda else recorded)(unchecked_predictions, X, Y)
    for old, new in zip((X, Y), stack(any_lib, m, seed=1), strict=True):
        old.copy_(new)
    replay()
    assert_close(result, on_the_host(X, Y), 2e-3)


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.filterwarnings("ignore:Synchronization debug mode")
def test_an_unchecked_fit_never_waits(any_lib, cuda, m):
    if not cuda:
        pytest.skip("only CUDA reports its waits")
    X, Y = stack(any_lib, m)
    torch.cuda.set_sync_debug_mode("error")
    try:
        found = unchecked_predictions(X, Y)
        with pytest.raises(RuntimeError, match="synchroniz"):
            pls.fit(X, Y, 5)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert_close(found, on_the_host(X, Y), 2e-3)


def test_tf32_changes_no_result(any_lib, cuda):
    X, Y = (any_lib(array, "float32") for array in simulate(1024, 256, 8))
    expected, square = pls.fit(X, Y, 10).coef, X.mT @ X
    torch.set_float32_matmul_precision("high")
    try:
        found, rough = pls.fit(X, Y, 10).coef, X.mT @ X
    finally:
        torch.set_float32_matmul_precision("highest")
    assert torch.equal(found, expected)
    if cuda and torch.cuda.get_device_capability() >= (8, 0):
        assert not torch.equal(rough, square), "TF32 had no effect, so this shows nothing"


def test_gradients_equal_the_cpus(lib, real_device):
    def gradient(place):
        X, Y = (place(array).requires_grad_() for array in simulate(40, 12, 3, (5,)))
        return torch.autograd.grad(pls.fit(X, Y, 5).coef.square().sum(), X)[0]

    expected = gradient(torch.tensor)
    assert_close(gradient(lib), expected, 1e-8)
    X, Y = (torch.tensor(array, requires_grad=True) for array in simulate(40, 12, 3, (5,)))
    pls.fit(X, Y, 5, device=torch.device(lib.device)).coef.square().sum().backward()
    assert_close(X.grad, expected, 1e-8)


@pytest.mark.filterwarnings("ignore::arraypls.DataWarning")
def test_deterministic_mode(any_lib, real_device, monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    X, Y = stack(any_lib)
    torch.use_deterministic_algorithms(True)
    try:
        first, second = (pls.calibrate(X, Y, 5).assess(X).high for _ in range(2))
    finally:
        torch.use_deterministic_algorithms(False)
    assert torch.equal(first, second)


def test_a_stream_other_than_the_default(any_lib, cuda):
    with torch.cuda.stream(torch.cuda.Stream()) if cuda else contextlib.nullcontext():
        X, Y = stack(any_lib)
        found = pls.cross_validate(X, Y, 5, rng=0).mse.cpu()
    assert_close(found, pls.cross_validate(*simulate(40, 12, 1, (50,)), 5, rng=0).mse, 2e-3)


def test_more_models_than_one_grid_axis_holds(any_lib):
    """CUDA's batched kernels count up to 65,535 along two of their three axes."""
    X, Y = (array.astype("float32") for array in simulate(8, 4, 2, (70_000,)))
    model = any_lib.fit(X, Y, 1, dtype="float32")
    found = model.predict(any_lib(X, "float32")).cpu().numpy()
    errors = np.abs(found - pls.fit(X, Y, 1).predict(X)).max(axis=(1, 2))
    assert max(np.median(errors), errors[-1000:].mean()) < 1e-4


def test_an_svd_of_a_very_wide_matrix(lib):
    X, Y = simulate(12, 200_000, 8)
    options = {"n_permutations": 0, "n_resamples": 0, "cv": None}
    found, expected = pls.correlate(lib(X), lib(Y), **options), pls.correlate(X, Y, **options)
    assert_close(found.singular_values, expected.singular_values)
    assert_close(found.x_weights, expected.x_weights, 1e-7)
