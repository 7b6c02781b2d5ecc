"""`plsregress` gives MATLAB's and Octave's outputs."""

import numpy as np
import pytest
from hypothesis import given

import arraypls as pls
from strategies import seeds, shapes
from support import assert_close, host, simulate

X, Y = simulate(12, 6, 2)


def outputs(result):
    *arrays, stats = result
    names = result._fields[:-1] + stats._fields
    return {name: host(array) for name, array in zip(names, (*arrays, *stats), strict=True)}


@pytest.mark.parametrize(
    ("name", "tolerance"), [("people", 1e-4), ("gasoline", 1e-6), ("oliveoil", 1e-6)]
)
def test_results_of_matlab_and_octave(lib, reference, name, tolerance):
    data = reference(name)
    ours = outputs(pls.plsregress(lib(data["X"]), lib(data["Y"]), data["n_components"]))
    ours["slopes"] = ours["BETA"][1:]
    theirs = {key: value for key, value in data["plsregress"].items() if key != "VIP"}
    # With several responses, a component's sign is arbitrary.
    signs = np.sign(np.sum(ours["XS"] * theirs["XS"], axis=0)) if name == "oliveoil" else 1
    for key, expected in theirs.items():
        assert_close(
            ours[key] * (signs if key in ("XL", "YL", "XS", "YS", "W") else 1), expected, tolerance
        )


@given(seeds, shapes)
def test_identities(lib, seed, shape):
    X, Y = simulate(*shape, seed=seed)
    result = pls.plsregress(lib(X), lib(Y), 3)
    assert all(lib.owns(array) for array in (*result[:-1], *result.stats))
    XL, YL, XS, YS, BETA, PCTVAR, MSE, W, T2, Xresiduals, Yresiduals = outputs(result).values()
    n, X0, Y0 = len(X), X - X.mean(axis=0), Y - Y.mean(axis=0)
    assert_close(XS.T @ XS, np.eye(3))
    assert_close(XS, X0 @ W)
    assert_close(XL, X0.T @ XS)
    assert_close(YL, Y0.T @ XS)
    assert_close(XS.T @ YS, np.tril(YL.T @ YL))
    assert_close(YS - XS @ XS.T @ YS, Yresiduals @ YL)
    assert_close(np.c_[np.ones(n), X] @ BETA, Y - Yresiduals)
    assert_close(Xresiduals, X0 - XS @ XL.T)
    assert_close(T2, (XS**2).sum(axis=1) * (n - 1))
    for row, (centred, loadings) in enumerate(((X0, XL), (Y0, YL))):
        errors = np.array(
            [((centred - XS[:, :k] @ loadings[:, :k].T) ** 2).sum() for k in range(4)]
        )
        assert_close(MSE[row], errors / n)
        assert_close(PCTVAR[row], -np.diff(errors) / errors[0])


@pytest.mark.parametrize("p", [6, 40])
@pytest.mark.many_shapes
def test_cross_validated_errors(lib, p):
    X, Y = simulate(12, p, 2)
    labels, expected = np.array([0, 0, 0, 1, 1, 1, 1, 2, 2, 3, 3, 3]), np.zeros((2, 4))
    for label in range(4):
        train, test = labels != label, labels == label
        fold = pls.plsregress(X[train], Y[train], 3)
        X0, Y0 = X[test] - X[train].mean(axis=0), Y[test] - Y[train].mean(axis=0)
        for k in range(4):
            T = X0 @ fold.stats.W[:, :k]
            expected[:, k] += [
                ((a - T @ b[:, :k].T) ** 2).sum() for a, b in ((X0, fold.XL), (Y0, fold.YL))
            ]
    assert_close(pls.plsregress(lib(X), lib(Y), 3, cv=labels).MSE, expected / 12)
    repeated = pls.plsregress(lib(X), lib(Y), 3, cv=4, mcreps=2, options={"Streams": 5})
    same = pls.cross_validate(X, Y, 3, cv=4, repeats=2, rng=5, method="simpls")
    assert_close(host(repeated.MSE)[1], same.mse.sum(axis=1))


@pytest.mark.parametrize("cv", ["resubstitution", "loo"])
@pytest.mark.many_shapes
def test_default_components_go_past_the_rank(lib, cv):
    wine = pls.datasets.wine()
    result = outputs(pls.plsregress(lib(wine.X), lib(wine.Y[:, 0]), cv=cv))
    assert (result["XL"].shape, result["BETA"].shape) == ((4, 4), (5, 1))
    assert all(np.isfinite(array).all() for array in result.values())
    assert not any(result[key][:, 3].any() for key in ("XL", "YL", "XS", "YS", "W", "PCTVAR"))
    with pytest.warns(pls.RankWarning):
        pls.plsregress(lib(wine.X), lib(wine.Y[:, 0]), 4)


def test_use_parallel_changes_nothing(lib):
    serial, parallel = (
        pls.plsregress(
            lib(X), lib(Y), 3, cv=4, mcreps=2, options={"UseSubstreams": True, "UseParallel": flag}
        )
        for flag in (False, True)
    )
    np.testing.assert_array_equal(host(serial.MSE), host(parallel.MSE))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mcreps": 2}, "mcreps=2 .* resubstitution"),
        ({"options": {"Seed": 1}}, "'Seed'.*'Streams'"),
        ({"ncomp": 7}, "ncomp=7 .* 1 to 6"),
        ({"ncomp": 6, "cv": 2}, "ncomp=6 .* at most 5"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        pls.plsregress(X, Y, **arguments)
