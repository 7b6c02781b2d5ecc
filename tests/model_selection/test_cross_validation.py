"""Cross-validation equals refitting each fold."""

import dataclasses
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arraypls as pls
from arraypls._array import backend as backends
from arraypls._model_selection import splits
from refitting import assert_equals_refits, complement, refit
from strategies import options, seeds
from support import assert_close, conditioned, host, simulate

X, Y = simulate(12, 6, 2)
ROWS = np.arange(12)
LABELS = np.array(list("bbbbbaaacdde"))


SCHEMES = {
    "loo": ("loo", complement(ROWS[:, None])),
    "labels": (LABELS, complement(np.flatnonzero(label == LABELS) for label in "abcde")),
    "halves": (ROWS % 2, complement([ROWS[::2], ROWS[1::2]])),
    "forward": (None, [(ROWS[:k], ROWS[k : k + 2]) for k in (6, 8, 10)]),
    "overlapping": (None, [*complement([[0, 1, 2], [2, 3], [2]]), ([0, 0, 1, 4, 5, 6], [7, 2])]),
}


@pytest.mark.parametrize("scheme", SCHEMES)
@given(seeds, st.sampled_from([6, 40]), options, st.booleans())
def test_equals_refits(lib, scheme, seed, p, options, weighted):
    X, Y = simulate(12, p, 2, seed=seed)
    weights = np.random.default_rng(seed).uniform(0.5, 3, 12) if weighted else None
    cv, pairs = SCHEMES[scheme]
    cv = pairs if cv is None else cv
    result = pls.cross_validate(lib(X), lib(Y), 3, cv=cv, sample_weight=lib(weights), **options)
    assert lib.owns(result.predictions)
    assert_equals_refits(result, refit(X, Y, 3, pairs, weights, **options | {"solver": "direct"}))


@pytest.mark.parametrize("name", ["gasoline", "oliveoil"])
@pytest.mark.many_shapes
def test_results_of_r(lib, reference, name, method, solver):
    data = reference(name)
    arguments = lib(data["X"]), lib(data["Y"]), data["n_components"]
    for scale, key in ((False, "loo_mse"), ("x", "x_scaled_loo_mse")):
        result = pls.cross_validate(*arguments, cv="loo", method=method, solver=solver, scale=scale)
        np.testing.assert_allclose(host(result.mse), data[method][key], rtol=1e-6)


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("p", [6, 40])
@pytest.mark.parametrize("fault", ["constant in a fold", "wild x", "wild y", "offset", "rank"])
@pytest.mark.many_shapes
def test_hard_inputs(lib, fault, p, scale, check, solver, method):
    X, Y = simulate(12, p, 2)
    if fault == "constant in a fold":
        X[:, 1] = 0.1 + (ROWS == 4)
    elif fault == "wild x":
        X[4, 1] = 1e9
    elif fault == "wild y":
        Y[4, 1] = 1e9
    elif fault == "offset":
        X += 1e8
    else:
        X = X[:, np.arange(p) % 2]
    options = {"scale": scale, "method": method}
    result = pls.cross_validate(lib(X), lib(Y), 3, cv="loo", solver=solver, check=check, **options)
    expected = refit(X, Y, 3, SCHEMES["loo"][1], solver="direct", **options)[0]
    # A fold that trains on the wild value is too ill-conditioned for forced cross-products.
    rows = [4] if fault.startswith("wild") and solver == "gram" else ROWS
    for row in rows:
        assert_close(host(result.predictions)[:, row], expected[:, row], 1e-6)


@pytest.mark.parametrize("fault", ["wild", "ill-conditioned"])
@pytest.mark.many_shapes
def test_fast_routes_are_redone_where_they_fail(lib, fault):
    X, Y = conditioned(2000, 24, 1, 1e7 if fault == "ill-conditioned" else 10)
    X[7, 3] += 1e9 * (fault == "wild")
    A = 5 if fault == "wild" else 24
    labels = np.arange(2000) % 20
    result = pls.cross_validate(lib(X), lib(Y), A, cv=labels)
    pairs = complement((np.flatnonzero(labels == k) for k in range(20)), 2000)
    expected = refit(X, Y, A, pairs, solver="direct")[2]
    np.testing.assert_allclose(host(result.fold_mse), expected, rtol=1e-6)


def test_downdating_keeps_its_digits(lib):
    heavy, pairs = np.where(ROWS == 4, 1e12, 1.0), SCHEMES["loo"][1]
    result = pls.cross_validate(
        lib(X), lib(Y), 3, cv="loo", solver="gram", sample_weight=lib(heavy)
    )
    assert_close(host(result.predictions)[:, 4], refit(X, Y, 3, pairs[4:5])[0][:, 4])
    result = pls.cross_validate(lib(X + 1e8), lib(Y), 3, cv="loo", solver="gram")
    assert_close(result.predictions, refit(X + 1e8 - 1e8, Y, 3, pairs)[0], 1e-11)


@pytest.mark.many_shapes
def test_q2_compares_with_the_variance_of_held_out_rows(lib):
    constant = np.c_[Y[:, 0], np.full(12, 0.1)]
    result = pls.cross_validate(lib(X), lib(constant), 3, cv=SCHEMES["forward"][1])
    assert_close(host(result.q2)[:, 0], 1 - host(result.mse)[:, 0] / Y[6:, 0].var())
    assert not host(result.q2)[:, 1].any()


@pytest.mark.parametrize("p", [6, 40])
@pytest.mark.many_shapes
def test_a_batch_equals_a_loop_whatever_the_chunks(lib, monkeypatch, solver, p):
    X, Y = simulate(12, p, 2, (2,))[0], simulate(12, p, 2, (2, 1, 1), seed=1)[1]
    weights = np.random.default_rng(0).uniform(0.5, 2, (2, 1, 12))
    options = {"cv": 4, "repeats": 2, "rng": 5, "solver": solver}
    alone = {
        (i, j, k): pls.cross_validate(X[k], Y[i, 0, 0], 3, sample_weight=weights[j, 0], **options)
        for i, j, k in np.ndindex(2, 2, 2)
    }
    for budget in (2**23, 20000):
        monkeypatch.setattr(backends.Backend, "budget", lambda _, size=budget: size)
        monkeypatch.setattr(splits, "GROUP_ELEMENTS", budget // 1000)
        batch = pls.cross_validate(lib(X), lib(Y), 3, sample_weight=lib(weights), **options)
        for index, one in alone.items():
            assert_equals_refits(batch[index], (one.predictions, one.mse, one.fold_mse))
        for rule in ("min", "one_se", "randomization"):
            chosen = host(batch.best_n_components(rule))
            assert all(chosen[index] == one.best_n_components(rule) for index, one in alone.items())


def test_labels_may_be_an_array_of_the_library(lib):
    result = pls.cross_validate(lib(X), lib(Y), 3, cv=lib(ROWS % 2, "int32"))
    assert_equals_refits(result, refit(X, Y, 3, SCHEMES["halves"][1]))


@pytest.mark.many_shapes
def test_seeds_and_shapes(lib):
    first, same, other = (
        pls.cross_validate(lib(X), lib(Y[:, 0]), 3, cv=4, rng=rng)
        for rng in (1, np.random.default_rng(1), 2)
    )
    assert (first.mse.shape, first.fold_mse.shape) == ((4,), (4, 4))
    assert first.predictions.shape == (4, 12)
    assert (host(first.mse) == host(same.mse)).all()
    assert (host(first.mse) != host(other.mse)).all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.mse = None


@pytest.mark.many_shapes
def test_rules_of_choice(lib):
    X, Y = simulate(60, 30, 1)
    result = pls.cross_validate(lib(X), lib(Y[:, 0]), 12, rng=0)
    mse, folds = host(result.mse), host(result.fold_mse)
    best = mse.argmin()
    assert int(result.best_n_components()) == best
    bound = mse[best] + folds[:, best].std(ddof=1) / np.sqrt(10)
    assert int(result.best_n_components("one_se")) == np.argmax(mse <= bound) < best

    squares = (host(result.predictions) - Y[:, 0]) ** 2
    differences = squares - squares[best]
    signs = np.random.default_rng(1).choice([-1, 1], (60, 20000))
    p_values = (differences @ signs >= differences.sum(axis=1, keepdims=True)).mean(axis=1)
    assert int(result.best_n_components("randomization")) == np.argmax(p_values > 0.01) < best
    assert pls.fit(lib(X), lib(Y), result.best_n_components()).n_components == best
    with pytest.raises(ValueError, match=r"rule='best'.*'one_se'"):
        result.best_n_components("best")


def test_noise_needs_no_component_and_lost_rank_adds_none(lib):
    noise = np.random.default_rng(0).normal(size=(60, 31))
    result = pls.cross_validate(lib(noise[:, 1:]), lib(noise[:, 0]), 12, rng=0)
    assert int(result.best_n_components("one_se")) == 0
    result = pls.cross_validate(lib(X[:, [0, 1] * 3]), lib(X[:, :2]), 3, cv="loo")
    assert int(result.best_n_components()) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cv": 13}, "cv=13 .* 12 samples"),
        ({"cv": 1}, "cv=1 .* from 2"),
        ({"cv": 2.5}, "cv=2.5"),
        ({"cv": "all"}, "cv='all'.*loo"),
        ({"cv": 2, "n_components": 6}, "6 samples, which allow at most 5"),
        ({"cv": LABELS[:11]}, "11 labels but X has 12"),
        ({"cv": [0] * 12}, "1 label"),
        ({"cv": [0, 1, np.nan] * 4}, "no label for sample 2"),
        ({"cv": []}, "no splits"),
        ({"cv": [(ROWS[:9], [12])]}, "include 12.* 0 to 11"),
        ({"cv": [(ROWS, [])]}, "test samples of split 0 are empty"),
        ({"cv": "loo", "repeats": 2}, "repeats=2"),
        ({"cv": 6, "groups": LABELS}, "cv=6 .* 5 groups"),
        ({"cv": ROWS % 2, "groups": LABELS}, "tests sample 0 but trains on others of its group"),
        ({"groups": LABELS[:5]}, "groups has 5 labels but X has 12"),
        ({"rng": -1}, "rng=-1"),
        ({"cv": ROWS % 2, "sample_weight": (ROWS % 2).tolist()}, "no training sample"),
        ({"Y": np.where(ROWS == 5, np.nan, 1).tolist()}, r"Y has NaN.*\(5,\)"),
        ({"Y": (Y * 1e200).tolist()}, "Y has values of size.*Change its units"),
    ],
)
def test_bad_arguments(lib, change, message):
    with pytest.raises(ValueError, match=message):
        pls.cross_validate(**{"X": lib(X), "Y": lib(Y), "n_components": 3} | change)


@pytest.mark.parametrize(
    ("function", "options", "fits"),
    [
        (pls.cross_validate, {"cv": 4}, 4),
        (pls.jackknife, {}, 12),
        (pls.bootstrap, {"n_resamples": 7}, 7),
        (pls.permutation_test, {"cv": 4, "n_permutations": 5}, 24),
    ],
)
def test_progress(capsys, monkeypatch, function, options, fits):
    function(X, Y, 2, progress=True, **options)
    assert f"{fits}/{fits}" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"arraypls\[progress\]"):
        function(X, Y, 2, progress=True, **options)


@pytest.mark.parametrize("rule", ["min", "one_se", "randomization"])
@pytest.mark.many_shapes
def test_a_model_of_nan_chooses_no_component(lib, rule):
    X, Y = simulate(12, 6, 2, (2,))
    X[0, 3, 3] = np.nan
    result = pls.cross_validate(lib(X), lib(Y), 3, cv="loo", check=False)
    expected = pls.cross_validate(X[1], Y[1], 3, cv="loo").best_n_components(rule)
    assert host(result.best_n_components(rule)).tolist() == [0, expected]


def test_too_many_repeats_are_refused_at_once():
    with pytest.raises(MemoryError, match="repeats=1,000,000,000"):
        pls.cross_validate(X, Y, 3, cv=4, repeats=10**9)


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.many_shapes
def test_without_predictions(lib, repeats):
    X, Y = simulate(12, 6, 2, (2,))
    lean, full = (
        pls.cross_validate(lib(X), lib(Y), 3, cv=4, repeats=repeats, rng=0, predictions=flag)[1]
        for flag in (False, True)
    )
    assert lean.predictions is None
    for name in ("mse", "q2", "fold_mse", "n_effective"):
        assert_close(getattr(lean, name), getattr(full, name))
    assert int(lean.best_n_components("one_se")) == int(full.best_n_components("one_se"))
    with pytest.raises(ValueError, match="predictions=True"):
        lean.best_n_components("randomization")


@pytest.mark.many_shapes
def test_folds_of_one_model_in_a_batch_are_redone_in_chunks(lib, monkeypatch):
    X, Y = simulate(12, 6, 2, (2,))
    X[1, :3, :3] += 1e9 * np.eye(3)
    monkeypatch.setattr(backends.Backend, "budget", lambda _: 2000)
    result = pls.cross_validate(lib(X), lib(Y), 3, cv="loo", solver="gram", scale=True)
    assert_equals_refits(result[1], refit(X[1], Y[1], 3, SCHEMES["loo"][1], scale=True), 1e-6)
