"""Stand-ins for a GPU: the meta device, and a count of operators and of reads."""

from types import SimpleNamespace

import numpy as np
import pytest
import sklearn
import torch

import arraypls as pls
import oracle
from arraypls._array import backend_of
from arraypls._array.torch import TorchBackend
from arraypls.sklearn import PLSRegressor
from arraypls.torch import cross_validate_loader
from support import assert_close, simulate, soil
from watch import Watch, as_an_accelerator, count_as_on_an_accelerator


def on_meta(x_shape, y_shape, weight_shape, **options):
    X, Y = torch.empty(x_shape, device="meta"), torch.empty(y_shape, device="meta")
    weights = weight_shape and torch.empty(weight_shape, device="meta")
    with Watch() as watch:
        model = pls.fit(X, Y, 3, sample_weight=weights, check=False, **options)
        assert model.predict(X).is_meta
    return watch


@pytest.mark.parametrize("p", [10, 50])
@pytest.mark.parametrize("varies", ["X", "Y", "weights"])
def test_operators_do_not_depend_on_the_number_of_models(method, solver, p, varies):
    def count(models):
        x, y, w = ((models,) if varies == name else (1,) for name in ("X", "Y", "weights"))
        options = {"method": method, "solver": solver, "scale": True}
        return on_meta((*x, 30, p), (*y, 30, 2), (*w, 30), **options).operators

    assert count(2) == count(500)


@pytest.mark.parametrize(("x_batch", "y_batch"), [((4, 1), (4, 8)), ((1, 4), (8, 4))])
def test_a_shared_x_is_never_expanded(x_batch, y_batch):
    assert on_meta((*x_batch, 300, 200), (*y_batch, 300, 1), None).largest <= 4 * 300 * 200


def test_resampling_needs_no_values_either(solver):
    X, Y = torch.empty(30, 10, device="meta"), torch.empty(30, 2, device="meta")
    options = {"solver": solver, "check": False}
    assert pls.cross_validate(X, Y, 3, **options).best_n_components("randomization").is_meta
    assert pls.bootstrap(X, Y, 3, n_resamples=9, **options).interval()[0].is_meta
    assert pls.jackknife(X, Y, 3, **options).standard_error.is_meta
    assert pls.permutation_test(X, Y, 3, n_permutations=9, **options).p_value.is_meta


@pytest.mark.parametrize("weighted", [False, True])
def test_reads_are_few_and_fixed(solver, weighted):
    weights = torch.ones(30) if weighted else None
    for models, A in ((2, 2), (500, 8)):
        X, Y = simulate(30, 10, 2, (models,))
        watch = count_as_on_an_accelerator(X, Y, A, solver=solver, sample_weight=weights)
        assert watch.reads == 1 + weighted


def test_autocast_does_not_lower_the_precision(solver):
    X, Y = (torch.tensor(array, dtype=torch.float32) for array in simulate(30, 10, 2))

    def results():
        model = pls.fit(X, Y, 5, solver=solver)
        return model.coef, model.predict(X), pls.cross_validate(X, Y, 5, rng=0).mse

    with torch.autocast("cpu", dtype=torch.bfloat16):
        inside = results()
    assert all(torch.equal(a, b) for a, b in zip(inside, results(), strict=True))


def test_bfloat16_is_computed_in_float32():
    X, Y = (torch.tensor(array).bfloat16() for array in simulate(30, 10, 2))
    assert torch.equal(pls.fit(X, Y, 3).coef, pls.fit(X.float(), Y.float(), 3).coef)


def test_two_devices_and_sparse_tensors():
    X, Y = (torch.tensor(array) for array in simulate(30, 10, 2))
    with pytest.raises(ValueError, match="Y is on device meta but X is on cpu"):
        pls.fit(X, Y.to("meta"), 3)
    with pytest.raises(TypeError, match="sparse"):
        pls.fit(X.to_sparse(), Y, 3)
    assert pls.fit(X, Y, 3).to(device="meta").predict(X.to("meta")).is_meta
    assert_close(pls.fit(X.requires_grad_(), Y, 3).to(np).coef, pls.fit(X, Y, 3).coef)


@pytest.mark.parametrize(
    ("models", "n", "m", "most"),
    [(500, 100, 1, 396), (500, 100, 3, 825), (2000, 100, 3, 825), (500, 400, 1, 399)],
)
def test_launches_of_a_batch(models, n, m, most):
    X, Y = (array.astype("float32") for array in simulate(n, 40, m, (models,)))
    assert count_as_on_an_accelerator(X, Y, 10).kernels <= most


def test_launches_of_a_sparse_fit():
    assert count_as_on_an_accelerator(*simulate(60, 400, 1), 10, keep_x=10).kernels <= 812


@pytest.mark.parametrize(
    ("n", "p", "m", "models", "folds", "most"),
    [(100, 40, 1, 200, 5, 522), (1000, 300, 1, 200, 5, 522), (5000, 50, 3, 1, 10, 1190)],
)
def test_launches_of_a_few_folds_in_float64(n, p, m, models, folds, most):
    X, Y = simulate(n, p, m * models)
    Y = Y.reshape(n, models, m).swapaxes(0, 1)
    watch = count_as_on_an_accelerator(X, Y, 10, function=pls.cross_validate, cv=folds)
    assert watch.kernels <= most
    assert watch.reads + watch.uploads <= 5


@pytest.mark.parametrize(
    "options", [{}, {"scale": True}, {"check": False}, {"check": False, "solver": "gram"}]
)
def test_leave_one_out_is_linear_in_the_rows(options):
    moved = []
    for n in (1000, 3000):
        X, Y = (array.astype("float32") for array in simulate(n, 30, 1))
        with as_an_accelerator() as watch:
            result = pls.cross_validate(torch.tensor(X), torch.tensor(Y), 8, cv="loo", **options)
        moved.append(watch.bytes)
    expected = pls.cross_validate(X.astype(float), Y, 8, cv="loo", scale="scale" in options)
    assert_close(result.predictions, expected.predictions, 2e-5)
    assert moved[1] < 3.3 * moved[0]


def test_the_estimators_and_the_textbook_need_no_svd():
    X, Y = (torch.tensor(array, dtype=torch.float32) for array in simulate(30, 10, 2))
    with sklearn.config_context(array_api_dispatch=True), as_an_accelerator() as watch:
        PLSRegressor(3).fit(X, Y)
        pls.textbook.nipals(X, Y, 3)
    assert not [name for name in watch.names if "linalg" in name and "norm" not in name]


def test_moving_a_model_as_in_pytorch():
    model = pls.fit(*(torch.tensor(array) for array in simulate(30, 10, 2)), 3)
    assert model.to("cpu").coef.device.type == "cpu"
    assert model.to("meta").coef.is_meta
    assert model.to(torch.device("meta")).coef.is_meta
    assert model.to(torch.float32).coef.dtype == torch.float32
    assert isinstance(model.to(np).to("cpu").coef, np.ndarray)


@pytest.mark.parametrize("response", ["Nt", "Ciso", "CEC"])
def test_the_bound_for_spectra_that_stay_in_float32(request, response):
    X, y = (array.astype("float32") for array in soil(request, response))
    with as_an_accelerator():
        model = pls.fit(torch.tensor(X), torch.tensor(y), 30)
    assert_close(model.coef, oracle.coefficients(X, y, 30)[:, 0], 2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_huge_columns_do_not_end_a_model_in_float32(seed):
    X, y = simulate(60, 40, 1, seed=seed)
    huge = np.random.default_rng(seed).normal(size=(60, 3)) * [1e7, 1e8, 1e9]
    X, y = np.c_[X, huge].astype("float32"), y.astype("float32")
    with as_an_accelerator():
        model = pls.fit(torch.tensor(X), torch.tensor(y), 15)
    assert int(model.n_effective) == 15
    assert_close(model.coef, pls.fit(X.astype(float), y.astype(float), 15).coef, 2e-3)


@pytest.mark.parametrize("step", [1, 20])
def test_spectra_in_float32_are_not_fitted_twice(request, step):
    X, y = (array.astype("float32") for array in soil(request, "Nt"))
    watch = count_as_on_an_accelerator(X[:, ::step], y, 30, function=pls.cross_validate, rng=0)
    assert watch.reads == 1


@pytest.mark.parametrize("dtype", [torch.uint16, torch.uint32, torch.uint64])
def test_wide_unsigned_integers(dtype):
    x = torch.randint(100, (20, 4), generator=torch.Generator().manual_seed(0))
    model = pls.fit(x.to(dtype), x[:, 0].to(dtype), 2)
    assert model.coef.dtype == torch.float32
    assert_close(model.predict(x.to(dtype)), pls.fit(x, x[:, 0], 2).predict(x), 1e-5)


@pytest.mark.parametrize(
    ("shape", "function", "options"),
    [
        ((10, 8, 100), pls.fit, {}),
        ((300, 20, 1), pls.cross_validate, {"cv": "loo"}),
        ((300, 20, 1), pls.cross_validate, {"cv": "loo", "scale": True}),
    ],
)
def test_a_batch_takes_no_qr_or_svd(shape, function, options):
    watch = count_as_on_an_accelerator(*simulate(*shape, (50,)), 5, function=function, **options)
    assert not [name for name in watch.names if "linalg" in name and "norm" not in name]


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("folds", [5, 50])
def test_launches_and_waits_do_not_grow_with_the_folds(folds, check):
    X, Y = (array.astype("float32") for array in simulate(50_000, 30, 1))
    watch = count_as_on_an_accelerator(X, Y, 10, function=pls.cross_validate, cv=folds, check=check)
    assert watch.kernels <= 750
    assert watch.reads + watch.uploads <= 6


@pytest.mark.parametrize("n_rows", [1000, 1003])
def test_launches_and_waits_of_a_calibration(n_rows):
    X, Y = (array.astype("float32") for array in simulate(n_rows, 40, 1))
    watch = count_as_on_an_accelerator(X, Y, 10, function=pls.calibrate)
    assert watch.kernels <= 1500
    assert watch.reads + watch.uploads <= 10


def test_launches_and_waits_of_a_minibatch():
    X, Y = (torch.tensor(array, dtype=torch.float32) for array in simulate(32, 10, 2))
    watches = []
    for count in (5, 25):
        with as_an_accelerator() as watch:
            cross_validate_loader([(X, Y, X[:, 0].abs())] * count, 3)
        watches.append(np.array([watch.kernels, watch.reads + watch.uploads]))
    assert ((watches[1] - watches[0]) / 20 <= [100, 1]).all()
    with pytest.raises(ValueError, match="In batch 3: Y has NaN"):
        cross_validate_loader([(X, Y)] * 3 + [(X, Y * torch.nan)] + [(X, Y)], 3)


@pytest.mark.parametrize("options", [{}, {"keep_x": 3}, {"keep_x": [4, 3, 2]}], ids=str)
def test_an_unchecked_fit_neither_reads_nor_uploads(options):
    watch = count_as_on_an_accelerator(*simulate(30, 10, 1), 3, check=False, **options)
    assert (watch.reads, watch.uploads) == (0, 0)


def test_the_watch_sees_an_upload():
    with as_an_accelerator() as watch:
        torch.asarray([1.0, 2.0])
        backend_of(torch.ones(1)).from_host(np.ones(2))
    assert watch.uploads == 2


def test_devices_are_asked_for_their_memory(monkeypatch):
    properties = SimpleNamespace(total_memory=5, has_fp64=True)
    monkeypatch.setattr(torch.xpu, "get_device_properties", lambda _: properties)
    monkeypatch.setattr(torch.mps, "recommended_max_memory", lambda: 7)
    xp = backend_of(torch.ones(1)).xp
    assert [TorchBackend(xp, device).memory() for device in ("xpu", "mps")] == [5, 7]


def test_the_default_device_and_dtype_are_not_followed():
    X, Y = (torch.tensor(array) for array in simulate(30, 10, 2))
    expected, _ = cross_validate_loader([(X, Y.tolist())], 3)
    with torch.device("meta"):
        found, _ = cross_validate_loader([(X, Y.tolist())], 3)
    assert_close(found.mse, expected.mse)
    model = pls.fit(X.float(), Y.float(), 3).to(np)
    torch.set_default_dtype(torch.float64)
    try:
        with Watch() as watch:
            assert model.to(torch).coef.dtype == torch.float32
        assert TorchBackend(backend_of(X).xp, "mps").dtype == torch.float32
    finally:
        torch.set_default_dtype(torch.float32)
    assert torch.float64 not in watch.dtypes


def test_a_mask_and_counts_on_the_device_need_no_transfer():
    X, Y = map(torch.tensor, simulate(30, 10, 1, (4,)))
    mask, counts = torch.arange(10) > 1, torch.arange(4)
    with as_an_accelerator() as watch:
        found = pls.fit(X, Y, 3, feature_mask=mask, check=False).predict(X, counts)
    assert (watch.reads, watch.uploads) == (0, 0)
    assert_close(found, pls.fit(X, Y, counts, feature_mask=mask).predict(X))


def test_many_responses_take_the_diagonal_form():
    X, Y = (array.astype("float32") for array in simulate(200, 100, 1000))
    watch = count_as_on_an_accelerator(X, Y.T[..., None], 5, function=pls.fit_coefficients)
    assert {name for name in watch.names if "eigh" in name or "_qr" in name} == {
        "aten._linalg_eigh.default"
    }
    assert watch.reads <= 7


def test_the_folds_of_a_correlation_take_no_svd_of_a_stack(monkeypatch):
    shapes, svd = [], TorchBackend.svd
    monkeypatch.setattr(TorchBackend, "svd", lambda b, R: shapes.append(R.ndim) or svd(b, R))
    X, Y = simulate(30, 10, 3)
    with as_an_accelerator():
        found = pls.correlate(torch.tensor(X), torch.tensor(Y), n_permutations=0, n_resamples=0)
    assert shapes == [2]
    assert_close(found.held_out_correlation, pls.correlate(X, Y).held_out_correlation)
