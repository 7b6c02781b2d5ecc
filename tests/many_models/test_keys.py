"""Each key's model and calibration equal those of a call on its rows alone."""

import pickle
import warnings

import numpy as np
import pytest

import arraypls as pls
import released
from support import assert_close, assert_same_model, host, simulate, soil

pytestmark = pytest.mark.many_shapes
SIZES = [3, 4, 7, 12, 13, 15, 30, 33, 36, 90]


def table(seed=0, m=2, sizes=SIZES):
    """Each key has its own relation and offset, and the rows are shuffled."""
    rng = np.random.default_rng(seed)
    parts = [simulate(size, 9, m, seed=100 * seed + k) for k, size in enumerate(sizes)]
    X, Y = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    keys = np.repeat(rng.permutation(len(sizes)), sizes)
    order = rng.permutation(len(X))
    return (X + 1e3 * keys[:, None])[order], Y[order], np.array(list("abcdefghijkl"))[keys[order]]


def random_options(seed, X, Y):
    rng = np.random.default_rng(seed)
    options = {"scale": [False, True, "pareto"][seed % 3], "method": ["nipals", "simpls"][seed % 2]}
    weights, is_large = None, np.arange(len(X)) % 11 == 0
    if seed % 4 == 1:
        weights = np.where(is_large, 0, rng.uniform(0.5, 3, len(X)))
        X[is_large] = np.nan
    elif seed % 4 == 2:
        options["nan_policy"] = ["omit", "impute"][seed // 4 % 2]
        X[is_large, 2] = np.nan
    elif seed % 4 == 3:
        options["feature_mask"] = np.arange(9) != 4
        X[:, 4] = np.nan
    return options, weights


@pytest.mark.filterwarnings("ignore::arraypls.DataWarning")
@pytest.mark.parametrize("seed", range(12))
def test_models_equal_separate_fits(lib, seed):
    X, Y, keys = table(seed)
    options, weights = random_options(seed, X, Y)
    found = pls.fit_by(lib(X), lib(Y), 4, by=keys, sample_weight=lib(weights), **options)
    assert found.keys == sorted(found.keys)
    assert len(found) >= 9
    new, _, new_keys = table(seed)
    new = new + 0.1
    predicted = host(found.predict(lib(new), new_keys, unseen="nan"))
    for key, count in zip(found, found.n_components, strict=True):
        rows = keys == key
        own = None if weights is None else weights[rows]
        alone = pls.fit(X[rows], Y[rows], count, sample_weight=own, **options)
        is_usable = np.ones(rows.sum(), bool) if own is None else own > 0
        if options.get("nan_policy") == "omit":
            is_usable = ~np.isnan(X[rows]).any(axis=1)
        assert count == min(4, is_usable.sum() - 1)
        assert_same_model(found[key], alone, 1e-7)
        assert_close(predicted[new_keys == key], alone.predict(new[new_keys == key]), 1e-7)


@pytest.mark.filterwarnings("ignore::arraypls.DataWarning")
@pytest.mark.parametrize("seed", range(16))
def test_calibrations_equal_separate_ones(lib, seed):
    X, Y, keys = table(seed, 1 + seed % 2, SIZES[2:])
    Y[5, 0] += 40
    (options, weights), n = random_options(seed, X, Y), len(X)
    options |= {"rule": ["one_se", "min", "randomization"][seed // 2 % 3], "rng": seed}
    cv = [5, "loo", np.arange(n) % 4, 3][seed // 4]
    options["repeats"] = 1 + (seed // 4 == 3)
    per_row = {"sample_weight": weights, "groups": np.arange(n) % 28 if seed % 5 == 0 else None}
    given = per_row | {"sample_weight": lib(weights)}
    found = pls.calibrate_by(lib(X), lib(Y), 4, by=keys, cv=cv, **given, **options)
    new = table(seed, 1, SIZES[2:])[0] + 0.1
    assessed = found.assess(lib(new), keys, 0.9)
    for key in found:
        rows = keys == key
        own = {name: None if a is None else a[rows] for name, a in per_row.items()}
        folds = cv[rows] if isinstance(cv, np.ndarray) else cv
        alone = pls.calibrate(X[rows], Y[rows], 4, cv=folds, **own, **options)
        assert found[key].summary() == alone.summary()
        assert_close(found[key].model.coef, alone.model.coef, 1e-6)
        assert (host(found[key].held_out.is_suspect) == alone.held_out.is_suspect).all()
        expected = alone.assess(new[rows], 0.9)
        for name in ("prediction", "low", "t2", "q"):
            assert_close(host(getattr(assessed, name))[rows], getattr(expected, name), 1e-6)
        assert_close(host(assessed.q_limit)[rows][0], expected.q_limit, 1e-6)


@pytest.mark.parametrize(("dtype", "promise"), [("float64", 1e-8), ("float32", 2e-4)])
def test_real_spectra(lib, request, dtype, promise):
    X, y = soil(request)
    X, y, keys = X[:, ::5].astype(dtype), y.astype(dtype), np.sqrt(np.arange(len(X))) // 4
    found = pls.fit_by(lib(X, dtype), lib(y, dtype), 12, by=keys)
    is_host = lib.on_host or dtype == "float64"
    for key in found:
        alone = pls.fit(X[keys == key].astype(float), y[keys == key], 12, solver="direct")
        assert_close(found[key].coef, alone.coef, promise if is_host else 2e-3)


@pytest.mark.parametrize("function", [pls.fit_by, pls.calibrate_by])
def test_bad_keys_do_not_spoil_the_rest(lib, function):
    X, Y, _ = table(sizes=[61])
    keys = np.array(["good"] * 20 + ["one"] + ["unweighted"] * 10 + ["flat"] * 10 + ["huge"] * 20)
    X[keys == "flat"], X[keys == "huge"] = 1.0, X[keys == "huge"] * 1e200
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = function(lib(X), lib(Y), 2, by=keys, sample_weight=lib(keys != "unweighted"))
    assert sum("could not be fitted" in str(warning.message) for warning in caught) == 1
    skipped = {"one", "unweighted"} | ({"huge"} if function is pls.calibrate_by else set())
    assert set(found.skipped) == skipped
    assert "1 usable sample," in found.skipped["one"]
    alone = (pls.fit if function is pls.fit_by else pls.calibrate)(X[:20], Y[:20], 2)
    predicted = host(found.predict(lib(X), keys, unseen="nan"))
    assert_close(predicted[:20], alone.predict(X[:20]))
    assert_close(predicted[keys == "flat"][0], Y[keys == "flat"].mean(axis=0))
    assert (np.isnan(predicted[:, 0]) == np.isin(keys, list(skipped))).all()
    with pytest.raises(KeyError, match="It was skipped: It has 1 usable sample"):
        found["one"]


@pytest.mark.filterwarnings("ignore::arraypls.DataWarning")
def test_limits_hold_for_new_rows(lib):
    rng, keys = np.random.default_rng(0), np.arange(60).repeat(80)
    X = rng.normal(size=(4800, 3)) @ rng.normal(size=(3, 8)) + 0.2 * rng.normal(size=(4800, 8))
    y = (X * rng.normal(size=(60, 8))[keys]).sum(axis=1) + rng.normal(size=4800) * (1 + keys % 5)
    is_new = np.arange(4800) % 80 >= 25 + keys // 2
    found = pls.calibrate_by(lib(X[~is_new]), lib(y[~is_new]), 5, by=keys[~is_new])
    new = found.assess(lib(X[is_new]), keys[is_new])
    assert 0.94 <= np.mean((host(new.low) <= y[is_new]) & (y[is_new] <= host(new.high))) <= 0.98
    assert np.mean(host(new.is_outlier)) <= 0.1
    unseen = found.assess(lib(X[:2]), [-1, -2], unseen="nan")
    assert np.isnan(host(unseen.low)).all()
    assert host(unseen.is_outlier).all()


@pytest.mark.filterwarnings("ignore::arraypls.DataWarning")
@pytest.mark.parametrize("function", [pls.fit_by, pls.calibrate_by])
def test_saved_whole(lib, tmp_path, function):
    X, Y, keys = table(sizes=[1, *SIZES])
    Y[7] += 50
    found = function(lib(X), lib(Y), 3, by=keys)
    found.save(tmp_path / "keys.npz")
    loaded = pls.load(tmp_path / "keys.npz", xp=lib.xp, device=lib.device)
    assert released.private_names(found.to(np)) == []
    for twin in (loaded, pickle.loads(pickle.dumps(found.to(np))).to(lib.xp, lib.device)):
        assert (twin.keys, twin.skipped, repr(twin)) == (found.keys, found.skipped, repr(found))
        assert [twin[key].summary() for key in twin] == [found[key].summary() for key in found]
        ours, theirs = (host(a.predict(lib(X), keys, "nan")) for a in (twin, found))
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_a_count_for_each_key(lib):
    X, Y, keys = table(sizes=[20, 20, 30])
    found = pls.fit_by(lib(X), lib(Y), {"a": 0, "b": 3, "c": 1}, by=keys)
    assert [found[key].n_components for key in "abc"] == [0, 3, 1]
    assert_close(found["b"].coef, pls.fit(X[keys == "b"], Y[keys == "b"], 3).coef)
    with pytest.raises(ValueError, match="no number for 'c'"):
        pls.fit_by(lib(X), lib(Y), {"a": 0, "b": 3}, by=keys)


def test_mistakes(lib):
    X, Y, keys = table(sizes=[20, 20])
    gap = np.where(np.arange(40)[:, None] == 31, np.nan, X)
    X, Y, gap = lib(X), lib(Y), lib(gap)
    found = pls.fit_by(X, Y, 2, by=keys)
    for call, message in [
        (lambda: pls.fit_by(X, Y, 2, by=[*keys[:-1], None]), "no key for row 39"),
        (lambda: pls.fit_by(X, Y, 2, by=np.r_[np.nan, np.ones(39)]), "no key for row 0"),
        (lambda: pls.fit_by(X, Y, 2, by=keys[1:]), "39 keys but X has 40 rows"),
        (lambda: pls.fit_by(X, Y, 2, by="site"), "a key for each row"),
        (lambda: pls.fit_by(X, Y, 2, by=[1, "a"] * 20), "cannot be sorted"),
        (lambda: pls.fit_by(X, Y, 2, by=range(40)), "No key can be fitted"),
        (lambda: pls.fit_by(gap, Y, 2, by=keys), r"NaN .* position \(31, 0\)"),
        (lambda: pls.fit_by(X[None, ...], Y[None, ...], 2, by=keys), "one data set"),
        (lambda: pls.calibrate_by(X, Y, by=keys, cv=[([0], [1])]), "samples of each key"),
        (lambda: found.predict(X, ["z"] * 40), "no model for 'z'.*unseen=\"nan\""),
        (lambda: found.predict(gap, keys), r"NaN .* position \(31, 0\)"),
        (lambda: found.assess(X, keys), "Use calibrate_by"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    predicted = host(found.predict(gap, keys, nan_policy="propagate"))
    assert np.flatnonzero(np.isnan(predicted[:, 0])).tolist() == [31]
