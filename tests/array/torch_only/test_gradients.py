"""Fits and predictions are differentiable, also under transforms and compilers."""

import numpy as np
import pytest
import torch
from torch.autograd import forward_ad

import arraypls as pls
from support import assert_close, assert_same_model, simulate

pytestmark = pytest.mark.usefixtures("real_device")
X, Y = simulate(8, 4, 3)
WEIGHTS = np.linspace(0.5, 2, 8)


def leaves(lib, *arrays, dtype=torch.float64):
    return [lib(array).to(dtype).requires_grad_() for array in arrays]


@pytest.mark.parametrize("p", [4, 10])
@pytest.mark.parametrize(
    "weights", [WEIGHTS, np.stack([WEIGHTS, WEIGHTS[::-1]])], ids=["one", "many"]
)
@pytest.mark.parametrize("scale", [True, "y"])
def test_gradcheck(lib, method, solver, p, weights, scale):
    def outputs(X, Y, weights):
        model = pls.fit(X, Y, 3, method=method, solver=solver, scale=scale, sample_weight=weights)
        return model.predict(X), model.x_weights, model.x_loadings, model.y_explained

    assert torch.autograd.gradcheck(
        outputs, leaves(lib, *simulate(8, p, 3), weights), fast_mode=True
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("copies", [1, 3], ids=["tall", "wide"])
@pytest.mark.parametrize(
    ("X", "Y"),
    [
        (np.c_[X[:, :3], np.full(8, 0.1)], Y),
        (X[:, [0, 0, 1, 1]], Y),
        (X, np.c_[Y[:, :1], np.ones((8, 2))]),
        (X, np.ones((8, 3))),
        (np.zeros((8, 4)), Y),
        (X, X[:, [0, 0, 0]]),
    ],
    ids=["constant column", "repeated", "constant response", "no response", "no x", "tied"],
)
def test_gradients_stay_finite(lib, X, Y, copies, method, solver, scale, dtype):
    X, Y, weights = inputs = leaves(lib, np.tile(X, copies), Y, np.r_[0, WEIGHTS[1:]], dtype=dtype)
    options = {"method": method, "solver": solver, "scale": scale, "check": False}
    model = pls.fit(X, Y, 4, sample_weight=weights, **options)
    parts = (
        model.predict(X),
        model.transform(X),
        model.x_weights,
        model.x_explained,
        model.y_explained,
    )
    gradients = torch.autograd.grad(sum(part.square().sum() for part in parts), inputs)
    assert all(gradient.isfinite().all() for gradient in gradients)


def compiles(test):
    test = pytest.mark.filterwarnings("ignore::DeprecationWarning")(test)  # PyTorch's, on import.
    reason = "this PyTorch cannot compile a whole fit"
    return pytest.mark.skipif(torch.__version__ < "2.12", reason=reason)(test)


def predictions(X, Y, weights, **options):
    return pls.fit(X, Y, 2, scale=True, sample_weight=weights, check=False, **options).predict(X)


@pytest.mark.parametrize("p", [4, 10])
@pytest.mark.parametrize("axes", [(0, 0, 0), (None, 0, None), (None, None, 0)])
def test_vmap(lib, method, solver, p, axes):
    batch = [lib(a) for a in (*simulate(8, p, 3, (2,)), np.stack([WEIGHTS, WEIGHTS[::-1]]))]
    arguments = [a if axis == 0 else a[0] for a, axis in zip(batch, axes, strict=True)]
    mapped = torch.func.vmap(predictions, axes)(*arguments, method=method, solver=solver)
    second = [a[1 if axis == 0 else 0] for a, axis in zip(batch, axes, strict=True)]
    assert_close(mapped[1], predictions(*second, method=method))


@pytest.mark.skipif(torch.__version__ < "2.10", reason="this PyTorch cannot read under func.grad")
def test_func_grad_and_vmap_of_a_checked_model(lib):
    x, y = leaves(lib, X, Y)

    def loss(x):
        return pls.fit(x, y, 2).predict(x).square().sum()

    assert_close(torch.func.grad(loss)(x), torch.autograd.grad(loss(x), x)[0])
    model = pls.fit(x, y, 2)
    assert_close(torch.func.vmap(model.predict)(x[:, None])[:, 0], model.predict(x))
    with pytest.raises(ValueError, match="Pass check=False"):
        torch.func.vmap(loss)(x[None])


@compiles
@pytest.mark.parametrize(
    ("compiler", "batch", "m", "options"),
    [
        ("aot_eager", (), 3, {"method": "simpls"}),
        ("eager", (2,), 3, {"solver": "gram"}),
        ("aot_eager", (), 1, {"keep_x": [3, 2]}),
        ("inductor", (), 1, {}),
    ],
)
def test_compiles_to_one_graph(lib, compiler, batch, m, options):
    torch.compiler.reset()
    inputs = leaves(lib, *simulate(8, 4, m, batch), WEIGHTS)
    if compiler == "inductor":
        inputs = [array.detach() for array in inputs]
    compiled = torch.compile(predictions, fullgraph=True, backend=compiler)
    results = [function(*inputs, **options) for function in (compiled, predictions)]
    assert_close(*results)
    if compiler == "eager":  # A second shape makes the sizes symbolic.
        other = leaves(lib, *simulate(9, 5, m, (3,)), np.ones(9))
        assert_close(compiled(*other, **options), predictions(*other, **options))
    if compiler != "inductor":
        assert_close(*(torch.autograd.grad(r.square().sum(), inputs[0])[0] for r in results))


@pytest.mark.parametrize("check", [True, False])
def test_padding_of_nan_leaves_finite_gradients(lib, solver, check):
    inputs = leaves(
        lib, np.r_[X, np.full((1, 4), np.nan)], np.r_[Y, np.full((1, 3), np.inf)], np.r_[WEIGHTS, 0]
    )
    clean = leaves(lib, X, Y, WEIGHTS)
    padded, expected = (
        torch.autograd.grad(
            pls.fit(x, y, 3, sample_weight=w, solver=solver, check=check).coef.square().sum(),
            (x, y, w),
        )
        for x, y, w in (inputs, clean)
    )
    for gradient, wanted in zip(padded, expected, strict=True):
        assert gradient.isfinite().all()
        assert_close(gradient[:8], wanted, 1e-8)


@compiles
@pytest.mark.parametrize(("batch", "m", "weighted"), [((), 1, False), ((3,), 2, True)])
def test_one_graph_serves_every_number_of_rows(lib, batch, m, weighted):
    torch.compiler.reset()
    graphs = []

    def counting(graph, _):
        graphs.append(graph)
        return graph.forward

    compiled = torch.compile(predictions, fullgraph=True, dynamic=True, backend=counting)
    for n in (23, 5, 6, 7, 11, 12, 13, 40, 100, 1000, 20_000, 70_000):
        X, Y = (lib(array) for array in simulate(n, 11, m, batch))
        weights = lib(np.linspace(1, 2, n)) if weighted else None
        assert_close(compiled(X, Y, weights), predictions(X, Y, weights))
    assert len(graphs) == 1


@compiles
def test_transforms_take_and_return_a_model(lib):
    X, Y = (lib(array) for array in simulate(8, 4, 2, (3,)))
    expected, fit = pls.fit(X, Y, 2), lambda x, y: pls.fit(x, y, 2, check=False)
    assert_same_model(torch.func.vmap(fit)(X, Y), expected)
    assert_close(torch.func.vmap(pls.Model.predict)(expected, X), expected.predict(X))
    torch.compiler.reset()
    assert_same_model(torch.compile(fit, fullgraph=True, backend="aot_eager")(X, Y), expected)
    predict = torch.compile(lambda model, x: model.predict(x), fullgraph=True, backend="eager")
    assert_close(predict(expected, X), expected.predict(X))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_forward_mode(lib):
    x, y, step = lib(X), lib(Y), lib(X[::-1].copy())
    with forward_ad.dual_level():
        tangent = forward_ad.unpack_dual(pls.fit(forward_ad.make_dual(x, step), y, 3).coef).tangent
    ends = [pls.fit(x + size * step, y, 3).coef for size in (1e-6, -1e-6)]
    assert_close(tangent, (ends[0] - ends[1]) / 2e-6, 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"feature_mask": np.array([[True, True, False, True], [True, False, True, True]])},
        {"nan_policy": "omit"},
        {"nan_policy": "impute", "check": False},
    ],
    ids=["mask", "omit", "impute"],
)
def test_gradients_with_masks_and_gaps(lib, options):
    X, y = lib(simulate(12, 4, 1)[0]), lib(simulate(12, 4, 1)[1][:, 0])
    gaps = lib((np.arange(48).reshape(12, 4) % 17 == 3) & ("nan_policy" in options), "bool")

    def coef(x):
        return pls.fit(x.masked_fill(gaps, torch.nan), y, 2, **options).coef

    assert torch.autograd.gradcheck(coef, X.requires_grad_(), fast_mode=True)


@compiles
@pytest.mark.inductor
@pytest.mark.parametrize("count", [2, 3, 4, 5, 6])
def test_the_default_compiler_gives_eager_gradients(lib, count):
    X, Y = simulate(60, 6, 1)

    def held_out_loss(x, y):
        model = pls.fit(x[:40], y[:40], count, check=False)
        return (model.predict(x[40:]) - y[40:]).square().mean()

    torch.compiler.reset()
    inputs = leaves(lib, X, Y[:, 0])
    compiled, eager = (
        torch.autograd.grad(loss(*inputs), inputs)
        for loss in (torch.compile(held_out_loss, fullgraph=True), held_out_loss)
    )
    for gradient, expected in zip(compiled, eager, strict=True):
        assert_close(gradient, expected, 1e-8)


def test_vmap_of_a_cross_validation(lib):
    X, Y = (lib(array) for array in simulate(20, 4, 2, (3,)))

    def validate(x, y):
        result = pls.cross_validate(x, y, 2, cv=4, rng=0, check=False)
        return result.mse, result.predictions

    for mapped, batched in zip(torch.func.vmap(validate)(X, Y), validate(X, Y), strict=True):
        assert_close(mapped, batched)


@compiles
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("strict", [False, True])
def test_a_fit_can_be_exported_and_compiled_under_vmap(lib, strict):
    X, Y = (lib(array) for array in simulate(8, 4, 2, (3,)))

    class Fit(torch.nn.Module):
        def forward(self, x, y):
            return pls.fit(x, y, 2, check=False).coef

    torch.compiler.reset()
    expected = pls.fit(X, Y, 2).coef
    assert_close(torch.export.export(Fit(), (X, Y), strict=strict).module()(X, Y), expected)
    mapped = torch.compile(torch.func.vmap(Fit()), fullgraph=True, backend="aot_eager")
    assert_close(mapped(X, Y), expected)


@pytest.mark.parametrize("m", [1, 3])
def test_a_sparse_fit_has_gradients_and_goes_under_vmap(lib, m):
    def coef(x, y):
        return pls.fit(x, y, 2, keep_x=[3, 2], check=False).coef

    x, y = leaves(lib, X, Y[:, :m])
    assert torch.autograd.gradcheck(coef, (x, y), fast_mode=True)
    assert_close(torch.func.vmap(coef)(x[None], y[None])[0], coef(x, y))
