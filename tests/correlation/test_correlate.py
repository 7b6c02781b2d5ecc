"""`correlate` equals scikit-learn, the MATLAB toolbox, and plain loops over its draws."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSSVD

import arraypls as pls
import released
from support import assert_close, host, simulate

NO_DRAWS = {"n_permutations": 0, "n_resamples": 0, "cv": None}
FIELDS = ["singular_values", "x_weights", "y_weights", "x_scores", "y_scores", "y_correlations"]
FIELDS += ["p_values", "rotated_p_values", "bootstrap_ratios", "held_out_correlation"]


@pytest.fixture(scope="module")
def toolbox(reference):
    return dict(np.load(Path(os.environ["ARRAYPLS_REFERENCE_DATA"], "correlation_matlab.npz")))


def standardised(matrix, scale, like=None):
    like = matrix if like is None else like
    deviations = like.std(axis=0, ddof=1) if scale else np.ones(like.shape[1])
    return (matrix - like.mean(axis=0)) / np.where(np.ptp(like, axis=0) > 0, deviations, np.inf)


def products(X0, Y, scale):
    if Y.dtype.kind == "f":
        return standardised(Y, scale).T @ X0 / (len(Y) - 1)
    means = np.array([X0[label == Y].mean(axis=0) for label in np.unique(Y)])
    return means - means.mean(axis=0)


@pytest.mark.parametrize("scale", [True, False])
@pytest.mark.parametrize("shape", [(30, 8, 3), (12, 40, 5), (20, 3, 7)])
def test_equals_scikit_learn(lib, shape, scale):
    X, Y = simulate(*shape)
    found = pls.correlate(lib(X + 1e6), lib(Y), scale=scale, **NO_DRAWS)
    peer = PLSSVD(min(shape), scale=scale).fit(X, Y)
    signs = np.sign((peer.y_weights_ * host(found.y_weights)).sum(axis=0))
    assert_close(found.x_weights, peer.x_weights_ * signs, 1e-7)
    assert_close(found.y_weights, peer.y_weights_ * signs, 1e-7)
    scores = [found.x_scores, found.y_scores, *found.transform(lib(X + 1e6), lib(Y))]
    for ours, theirs in zip(scores, 2 * peer.transform(X, Y), strict=True):
        assert_close(ours, theirs * signs, 1e-7)
    assert host(found.explained).sum() == pytest.approx(1)
    assert found.p_values is found.bootstrap_ratios is found.held_out_correlation is None


@pytest.mark.many_shapes
def test_equals_the_matlab_toolbox(lib, toolbox):
    found = pls.correlate(lib(toolbox["X"]), lib(toolbox["Y"]), resamples=toolbox["resamples"])
    signs = np.sign((toolbox["y_weights"] * host(found.y_weights)).sum(axis=0))
    assert_close(found.singular_values, toolbox["singular_values"], 1e-6)
    for name in ("x_weights", "y_weights"):
        assert_close(getattr(found, name), toolbox[name] * signs, 1e-4)
    assert_close(found.bootstrap_ratios, toolbox["bootstrap_ratio"] * signs, 2e-5)
    np.testing.assert_allclose(host(found.rotated_p_values), toolbox["rotated_p"], atol=0.07)
    assert host(found.rotated_p_values)[0] < 0.01 < 0.1 < host(found.p_values)[0]  # It is noise.

    classes = pls.correlate(
        lib(toolbox["classes_X"]), toolbox["classes_Y"].astype(str), scale=False
    )
    signs = np.sign((toolbox["classes_y_weights"][:, :2] * host(classes.y_weights)).sum(axis=0))
    assert_close(classes.singular_values, toolbox["classes_singular_values"][:2], 1e-6)
    assert_close(classes.x_weights, toolbox["classes_x_weights"][:, :2] * signs, 1e-4)
    expected = toolbox["classes_rotated_p"][:2]
    np.testing.assert_allclose(host(classes.rotated_p_values), expected, atol=0.07)


@pytest.mark.many_shapes
@pytest.mark.parametrize("scale", [True, False])
@pytest.mark.parametrize(
    ("p", "m"), [(6, 3), (50, 4), (3, 5), (30, 30), (30, 31), (40, None), (5, 1)]
)
def test_equals_loops(lib, monkeypatch, p, m, scale):
    monkeypatch.setattr("arraypls._array.backend.Backend.budget", lambda _: 2**15)
    rng, n = np.random.default_rng(p), 24
    X, Y = rng.normal(size=(n, p)) + 5, rng.normal(size=(n, m or 1))
    X[:, 1], X[:, 2] = np.arange(n) == 3, 7 if p > 3 else X[:, 2]  # Constant in some, or in all.
    Y = Y if m else np.array(list("aaabbc"))[np.arange(n) % 6]
    orders, folds = np.array([rng.permutation(n) for _ in range(40)]), np.arange(n) // 6
    draws = np.c_[rng.integers(n, size=(20, n - 2)), [[4, 5]] * 20]
    given = {"permutations": orders, "resamples": draws, "cv": folds, "scale": scale}
    found = pls.correlate(lib(X), lib(Y) if m else Y, min(m or 2, 3), **given)
    U, s, V = map(host, (found.x_weights, found.singular_values, found.y_weights))
    X0 = standardised(X, scale)
    assert_close(products(X0, Y, scale) @ U, V * s)

    null = np.array([products(X0, Y[order], scale) for order in orders])
    rotated = np.linalg.norm(V.T @ null, axis=-1)
    largest = []
    for k in range(len(s)):
        largest.append(np.linalg.norm(null, 2, axis=(1, 2)))
        null = null - V[:, [k]] @ V[:, [k]].T @ null
        null = null - null @ U[:, [k]] @ U[:, [k]].T
    stepwise, rotated = ((1 + (a >= s).sum(axis=0)) / 41 for a in (np.transpose(largest), rotated))
    assert_close(found.p_values, np.maximum.accumulate(stepwise))
    assert_close(found.rotated_p_values, rotated)

    again = [V.T @ products(standardised(X[r], scale), Y[r], scale) for r in draws]
    deviations = np.std([*again, (U * s).T], axis=0, ddof=1).T
    assert_close(found.bootstrap_ratios, U * s / np.where(deviations > 1e-12, deviations, np.inf))
    numbers = Y if m else 1.0 * (Y[:, None] == np.unique(Y))

    scores = np.empty((2, n, len(s)))
    for test in np.arange(4)[:, None] == folds:
        left, _, right = np.linalg.svd(products(standardised(X[~test], scale), Y[~test], scale))
        signs = np.sign((left[:, : len(s)] * V).sum(axis=0))
        scores[0, test] = standardised(X[test], scale, X[~test]) @ right[: len(s)].T * signs
        new = standardised(numbers[test], scale and m, numbers[~test])
        scores[1, test] = new @ left[:, : len(s)] * signs
    if p > 3:  # Otherwise one fold lacks the last pair.
        expected = [np.corrcoef(*scores[..., k])[0, 1] for k in range(len(s))]
        assert_close(found.held_out_correlation, np.array(expected))
        r = [
            standardised(numbers[r], 1).T @ standardised(scores[0][r], 1) / (n - 1)
            for r in [np.arange(n), *draws]
        ]
        assert_close(found.held_out_y_correlations, r[0])
        C = products(np.eye(n), Y, scale)
        overlaps = np.corrcoef(C, V.T @ C)[: len(C), len(C) :]
        widening = np.sqrt(1 + overlaps**2 * (1 - np.maximum(expected, 0) ** 2))
        half = 1.6448536 * np.std(np.arctanh(r), axis=0, ddof=1) * widening
        ends = [host(end) for end in found.y_correlation_interval(0.9)]
        assert_close(np.array(ends), np.tanh(np.arctanh(r[0]) + np.array([-half, half])), 1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("has_svd", [True, False])
@pytest.mark.parametrize("labels", [False, True])
def test_every_backend_gives_the_same_signs_and_draws(lib, monkeypatch, dtype, has_svd, labels):
    X, Y = simulate(30, 12, 3)
    Y = np.where(Y[:, 0] > 1, "high", "low") if labels else Y
    options = {"n_permutations": 19, "n_resamples": 20, "groups": np.arange(30) // 2}
    expected = pls.correlate(X, Y, **options)
    if not has_svd:
        kind = type(pls._array.backend_of(lib(X)))
        monkeypatch.setattr(kind, "can_factor", lambda *_: False)
    found = pls.correlate(lib(X, dtype), Y if labels else lib(Y, dtype), **options)
    assert lib.owns(found.bootstrap_ratios)
    assert host(found.p_values).dtype == dtype
    for name in FIELDS:
        assert_close(
            getattr(found, name), getattr(expected, name), 1e-4 if dtype == "float32" else 1e-9
        )


def test_a_constant_or_a_wild_value_spoils_nothing_else(lib):
    X, Y = simulate(30, 6, 3)
    options = {"n_permutations": 19, "n_resamples": 30}
    expected = pls.correlate(X, Y, **options)
    found = pls.correlate(lib(np.c_[X, [0.1] * 30]), lib(np.c_[Y, [1e9] * 30]), **options)
    for name in FIELDS:
        ours, theirs = host(getattr(found, name)), getattr(expected, name)
        assert_close(ours[: len(theirs)], theirs)
        assert not ours[len(theirs) :].any()
    X[3, 0], without = 1e12, np.where(np.arange(30) == 3, 4, np.arange(30))[None]
    wild = pls.correlate(lib(X), lib(Y), n_permutations=0, resamples=without)
    U, s, V = map(host, (wild.x_weights, wild.singular_values, wild.y_weights))
    again = products(standardised(X[without[0]], 1), Y[without[0]], 1).T @ V
    assert_close(wild.bootstrap_ratios, U * s / np.std([again, U * s], axis=0, ddof=1), 1e-7)


@pytest.mark.parametrize("options", [NO_DRAWS, {"n_permutations": 9, "n_resamples": 9}], ids=len)
def test_saved_whole(lib, tmp_path, options):
    X, Y = simulate(20, 6, 2)
    found = pls.correlate(lib(X), lib(Y), **options)
    found.save(path := tmp_path / "pairs.npz")
    assert released.private_names(found.to(np)) == []
    for twin in (pls.load(path), pickle.loads(pickle.dumps(found.to(np)))):
        assert twin.summary() == found.summary()
        assert_close(twin.transform(X), found.x_scores)
        for name in FIELDS:
            value = getattr(found, name)
            np.testing.assert_array_equal(
                getattr(twin, name), value if value is None else host(value)
            )
    with np.load(path) as file:
        arrays = dict(file)
    np.savez(path, **arrays | {"x_weights": arrays["x_weights"][1:]})
    with pytest.raises(ValueError, match="inconsistent"):
        pls.load(path)


def test_mistakes(lib):
    X, Y = simulate(20, 6, 3)
    gap, twice = lib(np.where(np.eye(20, 6, -4), np.nan, X)), lib(Y[:, [0, 1, 1]])
    X, Y, rows = lib(X), lib(Y), np.arange(20)
    for arguments, options, message in [
        ((gap, Y), {}, "X has a missing value in sample 4"),
        ((X, ["a"] * 9 + [None] + ["b"] * 10), {}, "Y has a missing value in sample 9"),
        ((X, ["a"] * 19 + ["b"]), {}, "class 'b' has only one sample"),
        ((X, ["a"] * 18 + ["b"] * 2), {"groups": rows // 2}, "only one group"),
        ((X, Y, 4), {}, "n_components=4 is out of range"),
        ((X, twice, 3), {}, "the data hold only 2"),
        ((X, Y[1:, :]), {}, "X has 20 samples but Y has 19"),
        ((X, lib(np.zeros((20, 3)))), {}, "do not covary"),
        ((X[None, ...], Y[None, ...]), {}, "one data set"),
        ((X, Y), {"permutations": rows[:, None]}, "must be transposed"),
        ((X, Y), {"resamples": rows[None] + 1}, "count from 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            pls.correlate(*arguments, **options)
    with pytest.raises(ValueError, match="no intervals"):
        pls.correlate(X, Y, **NO_DRAWS).y_correlation_interval()
