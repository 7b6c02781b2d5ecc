"""Replicates are held out, drawn and shuffled together."""

import numpy as np
import pytest

import arraypls as pls
from arraypls._model_selection.shuffles import shuffled
from arraypls._model_selection.splits import read_splits
from arraypls._validation.reading import read_inputs
from refitting import assert_equals_refits, complement, refit
from support import assert_close, host, simulate

pytestmark = pytest.mark.many_shapes

X, Y = simulate(12, 6, 2)
GROUPS = np.array([3, 0, 0, 1, 3, 1, 1, 2, 2, 4, 4, 5])
G = np.repeat(np.arange(12), 5)


def replicates(count):
    """Sets of 12 samples, each measured five times, with a response that is unrelated."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(count, 12, 30))[:, G] + 0.05 * rng.normal(size=(count, 60, 30))
    return X, rng.normal(size=(count, 12))[:, G]


def test_folds_are_shuffled_groups(lib):
    result = pls.cross_validate(lib(X), lib(Y), 3, cv=3, groups=GROUPS, repeats=2, rng=1)
    rng = np.random.default_rng(1)
    parts = [part for _ in range(2) for part in np.array_split(rng.permutation(6), 3)]
    pairs = complement(np.flatnonzero(np.isin(GROUPS, part)) for part in parts)
    assert_equals_refits(result, refit(X, Y, 3, pairs))


@pytest.mark.parametrize("groups", [GROUPS, GROUPS[:, None], [f"s{g}" for g in GROUPS]])
def test_leaving_one_group_out(groups):
    for function, member in ((pls.cross_validate, "fold_mse"), (pls.jackknife, "standard_error")):
        expected = getattr(function(X, Y, 3, cv=GROUPS), member)
        assert_close(getattr(function(X, Y, 3, cv="loo", groups=groups), member), expected)
        assert_close(getattr(function(X, Y, 3, cv=groups), member), expected)


def test_without_groups_a_seed_gives_the_released_folds():
    tests = np.array_split(np.random.default_rng(7).permutation(12), 5)
    assert_equals_refits(
        pls.cross_validate(X, Y, 3, cv=5, rng=7), refit(X, Y, 3, complement(tests))
    )


def test_masks_of_zeros_and_ones():
    test = np.arange(12) < 4
    result = pls.cross_validate(X, Y, 3, cv=[(1 * ~test, 1 * test)])
    assert_equals_refits(result, refit(X, Y, 3, complement([np.arange(4)])))


def test_the_bootstrap_draws_whole_groups(lib):
    groups = np.arange(len(X)) % 8
    with pytest.raises(ValueError, match=r"6 labels.*at least 8.*one subject or sample"):
        pls.bootstrap(lib(X), lib(Y), 2, groups=GROUPS)
    result = pls.bootstrap(lib(X), lib(Y), 2, n_resamples=5, groups=groups, rng=0)
    drawn = np.random.default_rng(0).integers(8, size=(5, 8))
    rows = [np.concatenate([np.flatnonzero(g == groups) for g in draw]) for draw in drawn]
    assert_close(result.samples, [pls.fit(X[r], Y[r], 2).coef for r in rows], 1e-8)


def test_replicates_do_not_narrow_the_bootstrap(lib):
    X, y = replicates(10)

    def excluding_zero(X, y, **options):
        low, high = pls.bootstrap(lib(X), lib(y), 2, n_resamples=200, rng=0, **options).interval()
        return np.mean((host(low) > 0) | (host(high) < 0))

    single = excluding_zero(X[:, ::5], y[:, ::5])
    assert abs(excluding_zero(X, y, groups=G) - single) < 0.02
    assert excluding_zero(X, y) > single + 0.2


@pytest.mark.parametrize("options", [{"cv": G}, {"cv": 4, "groups": G}])
def test_replicates_do_not_make_noise_significant(lib, options):
    X, y = replicates(400 if lib.name == "numpy" else 100)
    result = pls.permutation_test(lib(X), lib(y), 2, n_permutations=19, rng=0, **options)
    p_values = host(result.p_value)
    assert np.mean(p_values <= 0.05) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(X))
    assert abs(np.mean(p_values) - 0.525) < 3 * 0.29 / np.sqrt(len(X))


def moved(lib, y, shuffle, weights=None):
    orders = np.array([np.random.default_rng(seed).permutation(12) for seed in range(60)])
    inputs = read_inputs(lib(X), lib(y[..., None]), {"sample_weight": lib(weights)})
    with inputs.backend.active():
        return (
            host(shuffled(inputs, orders, shuffle, read_splits(GROUPS, inputs, None))[0].Y)[..., 0]
            .round()
            .astype(int)
        )


@pytest.mark.parametrize("weights", [None, np.isin(np.arange(12), [1, 7, 8], invert=True)])
def test_what_each_shuffle_moves(lib, weights):
    kept = np.ones(12, bool) if weights is None else weights
    rows, groups = np.arange(12), GROUPS[kept]
    within, blocks = (
        moved(lib, rows, kind, weights)[:, kept] for kind in ("within_groups", "groups")
    )
    for sources in (within, blocks):
        assert (np.sort(sources) == rows[kept]).all()
        assert len(np.unique(sources, axis=0)) > 3
    assert (GROUPS[within] == groups).all()
    # The first model's Y is constant within groups, so its groups move. The second one's rows do.
    mixed = 5 * rows % 12
    values, free = moved(lib, np.stack([np.where(kept, GROUPS, 99), mixed]), "auto", weights)[
        ..., kept
    ]
    assert (free == moved(lib, mixed, "rows", weights)[:, kept]).all()
    for sources in (GROUPS[blocks], values):
        assert all(
            len({*zip(groups, row, strict=True)}) == len({*row}) == len({*groups})
            for row in sources
        )
    assert set(values[:, 0]) == set(groups)


def test_given_permutations(lib):
    rng = np.random.default_rng(1)
    orders, options = [rng.permutation(12) for _ in range(5)], {"cv": GROUPS}
    given = pls.permutation_test(lib(X), lib(Y), 2, permutations=orders, **options)
    drawn = pls.permutation_test(X, Y, 2, n_permutations=5, rng=1, **options)
    assert_close(given.null_distribution, drawn.null_distribution)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shuffle": "groups"}, "needs groups"),
        ({"shuffle": "all"}, "'within_groups'"),
        ({"permutations": np.arange(12)}, r"shape \(count, 12\)"),
        ({"permutations": [np.arange(12), GROUPS]}, r"permutations\[1\] is no order"),
        ({"permutations": [np.arange(12)], "shuffle": "groups"}, "Pass only one"),
    ],
)
def test_bad_shuffles(options, message):
    with pytest.raises(ValueError, match=message):
        pls.permutation_test(X, Y, 2, cv=3, **options)


def test_a_whole_group_of_weight_0_is_no_gap(lib):
    x, y = simulate(30, 5, 1)
    groups = np.arange(30) // 3
    options = {"groups": groups, "sample_weight": lib(groups > 0), "cv": 3, "rng": 0}
    test = pls.permutation_test(lib(x), lib(y), 2, n_permutations=9, **options)
    assert np.isfinite(host(test.null_distribution)).all()
