"""Confounds, keys and groups give what the same steps give by hand."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import arraypls as pls
from support import assert_close, host, simulate

pytestmark = pytest.mark.many_shapes
N = 36
BY, GROUPS = np.array(["control", "patient"])[np.arange(N) // 2 % 3 // 2], np.arange(N) // 2
Z = np.random.default_rng(1).normal(size=(N, 2)) * [1, 1e3] + [0, 1e6]
LABELS = np.array(list("aabbc"))[np.arange(N) % 5]


def tables(p, m):
    X, Y = simulate(N, p, m or 1)
    return X + 100 * (BY == "patient")[:, None] + Z[:, :1], Y + Z[:, 1:] / 1e3 if m else LABELS


def residuals(values, rows, new, confounds, scale=True):
    """The `new` rows under the regression and scale of `rows`."""
    design = np.c_[np.ones(N), Z - Z.mean(axis=0)][:, : 1 + 2 * confounds]
    left = values - design @ np.linalg.lstsq(design[rows], values[rows])[0]
    return left[new] / (left[rows].std(axis=0, ddof=1) if scale else 1)


def by_hand(X, Y, keys, confounds, rows):
    blocks = []
    for key in np.unique(keys):
        own = rows[keys[rows] == key]
        X0 = residuals(X, own, own, confounds)
        if Y.ndim == 2:
            blocks.append(residuals(Y, own, own, confounds).T @ X0 / (len(own) - 1))
        else:
            means = np.array([X0[Y[own] == label].mean(axis=0) for label in "abc"])
            blocks.append(means - means.mean(axis=0))
    return np.vstack(blocks)


@pytest.mark.parametrize(("p", "m"), [(8, 3), (60, 50), (60, None)])
@pytest.mark.parametrize(("confounds", "by"), [(True, True), (True, False), (False, True)])
def test_pairs_ratios_and_held_out_scores(lib, tmp_path, confounds, by, p, m):
    (X, Y), keys, rng, every = (
        tables(p, m),
        BY if by else np.zeros(N),
        np.random.default_rng(0),
        np.arange(N),
    )
    design = {"confounds": lib(Z) if confounds else None, "by": BY if by else None}
    draws, folds = np.c_[np.tile(every[:18], (9, 1)), rng.integers(N, size=(9, 18))], every // 9
    given = lib(X), lib(Y) if m else Y
    found = pls.correlate(*given, 2, n_permutations=9, resamples=draws, cv=folds, **design)
    U, s, V = map(host, (found.x_weights, found.singular_values, found.y_weights))
    R = by_hand(X, Y, keys, confounds, every)
    assert_close(s, np.linalg.svd(R, compute_uv=False)[:2])
    assert_close(R @ U, V * s)
    again = [V.T @ by_hand(X, Y, keys, confounds, rows) for rows in draws]
    assert_close(
        found.bootstrap_ratios, U * s / np.std([*again, (U * s).T], axis=0, ddof=1).T, 1e-7
    )

    scores, expected = np.empty((N, 2)), []
    for test in np.arange(4)[:, None] == folds:
        left, _, right = np.linalg.svd(by_hand(X, Y, keys, confounds, every[~test]))
        weights = right[:2].T * np.sign((left[:, :2] * V).sum(axis=0))
        for own in np.unique(keys)[:, None] == keys:
            scores[test & own] = residuals(X, ~test & own, test & own, confounds) @ weights
    numbers = Y if m else 1.0 * (Y[:, None] == np.unique(Y))
    for own in np.unique(keys)[:, None] == keys:
        y, t = (residuals(a, own, own, confounds) for a in (numbers, scores))
        expected.append(y.T @ t / (own.sum() - 1))
    assert_close(found.held_out_y_correlations, np.vstack(expected), 1e-7)

    found.save(tmp_path / "study.npz")
    loaded = pls.load(tmp_path / "study.npz")
    assert loaded.summary() == found.summary()
    on_host = design | {"confounds": Z if confounds else None}
    for x, y in (found.transform(*given, **design), loaded.transform(X, Y, **on_host)):
        assert_close(x, found.x_scores)
        assert_close(y, found.y_scores)


@pytest.mark.parametrize("groups", [None, GROUPS, np.minimum(np.arange(N), 30) * 2 // 3])
def test_the_flipped_test_equals_dense_matrices(lib, groups):
    X, Y = np.random.default_rng(2).normal(size=(2, N, 50))
    Y, subjects = Y[:, :2], np.arange(N) if groups is None else groups
    options = {"n_permutations": 60, "n_resamples": 0, "cv": None, "groups": groups}
    found = pls.correlate(lib(X), lib(Y), 2, confounds=lib(Z), by=BY, rng=5, **options)
    U, V, members = host(found.x_weights), host(found.y_weights), np.unique(BY)[:, None] == BY
    X0, C, back = np.empty_like(X), [], np.argsort(np.argsort(BY, kind="stable"))
    for own in members:
        X0[own] = residuals(X, own, own, True)
        C.append(residuals(Y, own, own, True).T / (own.sum() - 1))
    C = block_diag(*C)[:, back]
    design = np.hstack([own[:, None] * np.c_[np.ones(N), Z - Z.mean(axis=0)] for own in members])
    H, (i, j) = (
        np.eye(N) - design @ np.linalg.pinv(design),
        np.nonzero(subjects[:, None] == subjects),
    )
    signs = np.where(np.random.default_rng(5).random((60, subjects.max() + 1)) < 0.5, -1, 1)
    p_values = []
    for k in range(2):
        K, D = X0 @ X0.T, np.zeros((N, N))
        D[i, j] = np.linalg.lstsq(H[np.ix_(i, i)] * H[np.ix_(j, j)], K[i, j])[0]
        rows = [C * row @ H for row in [np.ones(N), *signs[:, subjects]]]
        largest = [np.linalg.eigvalsh(r @ (K - H @ D @ H) @ r.T)[-1] / (r * r).sum() for r in rows]
        p_values.append(np.mean(np.array(largest) >= largest[0] - 1e-9))
        X0, C = X0 - X0 @ U[:, [k]] @ U[:, [k]].T, C - V[:, [k]] @ V[:, [k]].T @ C
    assert_close(found.p_values, np.maximum.accumulate(p_values))


def test_permutations_that_repeat_are_scaled_anew_for_any_width(lib):
    X, Y = simulate(30, 40, 31)
    orders = np.random.default_rng(0).integers(30, size=(50, 30))
    Y = Y[orders[0]]  # Now it is unrelated to X.
    found = pls.correlate(lib(X), lib(Y), 1, permutations=orders, n_resamples=0, cv=None)
    null = np.array([np.linalg.norm(np.corrcoef(X.T, Y[rows].T)[40:, :40], 2) for rows in orders])
    assert_close(
        found.p_values, (1 + np.sum(null >= host(found.singular_values), keepdims=True)) / 51
    )


def test_a_confound_that_repeats_or_is_constant_changes_nothing(lib):
    (X, Y), options = tables(8, 3), {"n_permutations": 19, "n_resamples": 19, "by": BY}
    found = pls.correlate(
        lib(X), lib(Y), confounds=lib(np.c_[Z, Z.sum(axis=1), BY == "control"]), **options
    )
    expected = pls.correlate(X, Y, confounds=Z, **options)
    for name in ("p_values", "rotated_p_values", "bootstrap_ratios", "held_out_correlation"):
        assert_close(getattr(found, name), getattr(expected, name), 1e-6)


def test_mistakes(lib):
    X, Y = map(lib, tables(8, 3))
    many = np.random.default_rng(0).normal(size=(N, N - 1))
    for options, message in [
        ({"confounds": lib(np.where(np.eye(N, 2, -4), np.nan, Z))}, r"confounds has NaN.*\(4, 0\)"),
        ({"confounds": lib(Z[1:])}, r"confounds has shape \(35, 2\), but X has 36"),
        ({"confounds": lib(many)}, "35 confounds would leave 0 degrees of freedom"),
        ({"by": ["rare"] * 2 + ["usual"] * 34}, "key 'rare' has 2 samples"),
        ({"by": BY[1:]}, "by has 35 keys"),
    ]:
        with pytest.raises(ValueError, match=message):
            pls.correlate(X, Y, **options)
    found = pls.correlate(X, Y, confounds=lib(Z), by=BY, n_permutations=0, n_resamples=0)
    with pytest.raises(ValueError, match="had the argument confounds"):
        found.transform(X, by=BY)
    with pytest.raises(ValueError, match="by has 'other'"):
        found.transform(X, confounds=lib(Z), by=["other"] * N)
