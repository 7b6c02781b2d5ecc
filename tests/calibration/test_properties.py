"""What a calibration reports can be repeated by hand, and depends on no row that it should not."""

import re
import warnings

import numpy as np
import pytest

import arraypls as pls
from support import assert_close, assert_same_model, factors, host, simulate

pytestmark = [pytest.mark.many_shapes, pytest.mark.filterwarnings("ignore::arraypls.DataWarning")]
RULES = ["one_se", "min", "first_minimum", "randomization"]


def problem(seed):
    """With a mistyped value in half of the draws, and replicates in a third."""
    rng = np.random.default_rng(seed)
    n, p, m = rng.integers(24, 60), rng.integers(5, 80), rng.integers(1, 3)
    X, Y = simulate(n, p, m, seed=seed)
    Y[3, 0] += 30 * (seed % 2)
    options = {"rule": RULES[seed % 4], "scale": bool(rng.integers(2))}
    options |= {"cv": [10, 4, "loo"][rng.integers(3)]}
    options |= {"repeats": 1 if options["cv"] == "loo" else int(rng.integers(1, 3))}
    return X, Y, (np.arange(n) // 2 if seed % 3 == 0 else None), options


def assert_same_report(found, expected, X, rows=slice(None)):
    assert found.n_components == expected.n_components
    assert_same_model(found.model, expected.model, 1e-7)
    assert_close(found.rmse, expected.rmse, 1e-7)
    assert (host(found.held_out.is_suspect)[rows] == expected.held_out.is_suspect).all()
    for name in ("prediction", "residual", "t2", "q"):
        ours = host(getattr(found.held_out, name))[rows]
        assert_close(ours, getattr(expected.held_out, name), 1e-7)
    for confidence in (0.9, 0.99):
        ours, theirs = (c.assess(X.tolist(), confidence) for c in (found, expected))
        for name in ("low", "high", "t2_limit", "q_limit"):
            assert_close(getattr(ours, name), getattr(theirs, name), 1e-6)
    ours, theirs = (
        [line for line in c.summary().splitlines() if not re.search("suspect|kept$|dropped$", line)]
        for c in (found, expected)
    )
    assert ours == theirs


@pytest.mark.parametrize("how", ["weight", "omit"])
@pytest.mark.parametrize("seed", range(12))
def test_a_dropped_row_is_an_absent_row(lib, seed, how):
    X, Y, groups, options = problem(seed)
    size = len(X) + [5, 2 * len(X)][seed % 2]
    rows = np.sort(np.random.default_rng(seed).permutation(size)[: len(X)])
    longer = [np.full((size, a.shape[1]), np.nan) for a in (X, Y)]
    longer[0][rows], longer[1][rows], labels = X, Y, None
    if groups is not None:
        labels = np.zeros(size, int)
        labels[rows] = groups
    weights = lib(np.isin(np.arange(size), rows))
    drop = {"sample_weight": weights} if how == "weight" else {"nan_policy": "omit"}
    found = pls.calibrate(*map(lib, longer), 5, groups=labels, **drop, **options)
    assert_same_report(found, pls.calibrate(X, Y, 5, groups=groups, **options), X, rows)


@pytest.mark.parametrize("seed", range(12))
def test_the_curve_and_the_choice_are_those_of_the_other_rows(lib, seed):
    X, Y, groups, options = problem(seed)
    calibration = pls.calibrate(lib(X), lib(Y), 5, groups=groups, **options)
    others, rule = ~host(calibration.held_out.is_suspect), options.pop("rule")
    assert others[3] != seed % 2
    groups = None if groups is None else groups[others]
    by_hand = pls.cross_validate(X[others], Y[others], 5, groups=groups, rng=0, **options)
    assert_close(calibration.rmse, by_hand.rmse, 1e-7)
    assert calibration.n_components == by_hand.best_n_components(rule)


@pytest.mark.parametrize("policy", ["raise", "impute"])
@pytest.mark.parametrize("seed", range(3))
def test_no_held_out_row_influences_its_own_fold(lib, seed, policy):
    (X, Y), folds = simulate(32, 9, 2, seed=seed), np.arange(32) % 4
    X[5, 2] = np.nan if policy == "impute" else 1
    other_x, other_y = X.copy(), Y.copy()
    other_x[0] += 2
    other_y[folds == 0] *= -1
    options = {"cv": folds, "scale": True, "nan_policy": policy}
    for predictions in (
        lambda x, y: pls.calibrate(x, y, 3, n_components=3, **options).held_out.prediction,
        lambda x, y: pls.cross_validate(x, y, 3, **options).predictions[3, ...],
        lambda x, y: pls.nested_cross_validate(x, y, 3, inner_cv=3, **options).predictions,
    ):
        before, after = (host(predictions(*map(lib, a))) for a in ((X, Y), (other_x, other_y)))
        assert_close(after[4::4], before[4::4], 1e-7)
        assert not np.allclose(after[1::4], before[1::4])


def test_choosers_name_a_row_that_dominates(lib):
    X, y = factors(60, 20, 0.1)
    y[7] += 100
    X, y = lib(X), lib(y)
    for choose in (
        lambda: pls.cross_validate(X, y, 5, rng=0).best_n_components(),
        lambda: pls.nested_cross_validate(X, y, 5),
        lambda: pls.select_intervals(X, y, 5, intervals=2),
        lambda: pls.select_sparse(X, y, 2, candidates=[5, 10]),
    ):
        with pytest.warns(pls.DataWarning, match="sample: 7. That sample has over 70%"):
            choose()


def test_suspects_survive_saving_and_picking(lib, tmp_path):
    X, y = factors(40, 20, 0.1, (2,))
    y[1, 7] += 30
    batch = pls.calibrate(lib(X), lib(y), 5)
    batch.save(tmp_path / "batch.npz")
    loaded = pls.load(tmp_path / "batch.npz")
    assert [loaded[k].summary() for k in (0, 1)] == [batch[k].summary() for k in (0, 1)]
    assert "sample: 7." in loaded[1].summary()
    assert "error  dropped" in loaded[1].summary()
    assert "suspect" not in loaded[0].summary()


def test_an_exact_fit_prints_zeros(lib):
    X = np.random.default_rng(0).normal(size=(30, 3))
    with warnings.catch_warnings(action="ignore"):
        calibration = pls.calibrate(lib(X), lib(X.sum(axis=1)))
    assert "e-1" not in calibration.summary()
    assert "e-1" not in repr(calibration.evaluate(lib(X), lib(X.sum(axis=1))))
