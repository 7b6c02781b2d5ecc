"""`fit_coefficients` gives the coefficients and predictions of `fit`."""

import pickle

import numpy as np
import pytest

import arraypls as pls
import released
from support import assert_close, host, simulate, soil

X, Y = simulate(30, 8, 3)
STACK, RNG = simulate(30, 8, 2, (4,)), np.random.default_rng(0)
GAPS = np.where(RNG.random(X.shape) < 0.03, np.nan, X)
MASKS = ~np.eye(5, 8, 2, bool) & (np.arange(8) > 0)
CASES = {
    "one": (X, Y[:, 0], {}),
    "scaled": (X + 1e9, Y, {"scale": True, "method": "simpls"}),
    "uncentred": (X, Y, {"center": False}),
    "responses": (X, Y.T[..., None], {"n_components": np.array([0, 1, 3])}),
    "stack": (STACK[0] + 1e6 * np.arange(4)[:, None, None], STACK[1], {}),
    "weights": (X + 1e6, Y, {"sample_weight": RNG.integers(3, size=(6, 30))}),
    "masks": (np.where(np.arange(8), X, np.nan), Y, {"feature_mask": MASKS}),
    "sparse": (X, Y[:, 0], {"keep_x": 3}),
    "omit": (np.stack([GAPS, X]), Y[:, 0], {"nan_policy": "omit"}),
    "impute": (GAPS, Y, {"nan_policy": "impute"}),
    "huge": (X * 1e200, Y, {}),
    "unchecked": (*STACK, {"check": False}),
}


@pytest.mark.parametrize("case", CASES)
def test_equals_fit(lib, case, tmp_path):
    x, y, options = CASES[case]
    options = {"n_components": 3} | options
    model, new = pls.fit(x, y, **options), np.where(np.isnan(x) & (case != "masks"), 1.0, x)
    options["sample_weight"] = lib(options.get("sample_weight"))
    found = pls.fit_coefficients(lib(x), lib(y), **options)
    found.save(tmp_path / "saved.npz")
    for twin in (found, pls.load(tmp_path / "saved.npz", xp=lib.xp, device=lib.device)):
        for name in ("coef", "intercept", "n_effective"):
            assert_close(getattr(twin, name), getattr(model, name))
        assert_close(twin.predict(lib(new)), model.predict(new), 1e-10)
    for index in (1, slice(1, None), [1, 0]) if model.batch_shape else ():
        rows = new if new.ndim == 2 else new[index]
        assert_close(found[index].predict(lib(rows)), model[index].predict(rows), 1e-10)
    stored = pickle.loads(pickle.dumps(found.to(np)))
    assert_close(stored.predict(new), model.predict(new), 1e-10)
    assert released.private_names(stored) == []


def test_many_responses_on_real_spectra(lib, request):
    x, y = soil(request)
    x, ys = x[:, ::7].astype(float), y + np.random.default_rng(0).normal(size=(40, len(y)))
    found = pls.fit_coefficients(lib(x), lib(ys[..., None]), 30)
    assert_close(found.coef, pls.fit(x, ys[..., None], 30, solver="direct").coef, 1e-8)


def test_new_rows(lib):
    found = pls.fit_coefficients(lib(X + 1e6), lib(Y), 3)
    expected = host(found.predict(lib(X + 1e6)))
    assert_close(found.to(dtype="float32").predict(lib(X + 1e6)), expected, 1e-5)
    with pytest.raises(ValueError, match="X has NaN"):
        found.predict(lib(GAPS))
    predicted = host(found.predict(lib(GAPS + 1e6), nan_policy="propagate"))
    has_gap = np.isnan(GAPS).any(axis=1)
    assert np.isnan(predicted[has_gap]).all()
    assert_close(predicted[~has_gap], expected[~has_gap])


def test_a_damaged_file(tmp_path):
    pls.fit_coefficients(X, Y, 2).save(path := tmp_path / "saved.npz")
    with np.load(path) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {"origin": arrays["origin"][:, 1:]})
    with pytest.raises(ValueError, match="'origin' has shape"):
        pls.load(path)
