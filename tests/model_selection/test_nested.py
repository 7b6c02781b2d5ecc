"""`nested_cross_validate` equals a plain loop, and its error is honest."""

import pickle

import numpy as np
import pytest

import arraypls as pls
from arraypls._array import Backend
from arraypls._model_selection.splits import _shuffled_folds
from routes import routes_taken
from support import any_rank, assert_close, host, simulate, with_gaps

pytestmark = [pytest.mark.filterwarnings("ignore::arraypls.DataWarning"), pytest.mark.many_shapes]
X, Y = simulate(42, 10, 2)
Y = Y * [1, 30] + np.random.default_rng(1).normal(size=Y.shape) * [0.6, 6]
GROUPS, WEIGHTS = np.arange(42) // 2, np.arange(42) % 5 * 1.0


def by_loop(X, Y, rule="one_se", groups=None, sample_weight=None, select=None, **options):
    """Two repeats of 3 outer and 4 inner folds, drawn from one generator."""
    rng, weights = np.random.default_rng(0), np.ones(42) if sample_weight is None else sample_weight
    predicted, chosen = np.zeros((2, *Y.shape)), []
    for k, test in enumerate(_shuffled_folds(3, 42, groups, 2, rng, "", None)):
        train = np.delete(np.arange(42), test)
        x, y, own = X[train], Y[train], options | {"sample_weight": weights[train]}
        if select:
            own["feature_mask"] = select(x[weights[train] > 0], y[weights[train] > 0])
        inner = None if groups is None else groups[train]
        chosen.append(
            pls.cross_validate(x, y, 6, cv=4, rng=rng, groups=inner, **own).best_n_components(rule)
        )
        with any_rank():
            predicted[k // 3, test] = pls.fit(x, y, int(chosen[-1]), **own).predict(X[test])
    return predicted, np.reshape(chosen, (2, 3))


def most_correlated(x, y):
    sizes = abs(np.corrcoef(host(x).T, host(y)[:, 0])[-1, :-1])
    return sizes >= np.sort(sizes)[-4]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": "min", "scale": True, "method": "simpls"},
        {"rule": "first_minimum", "groups": GROUPS, "sample_weight": WEIGHTS, "scale": True},
        {"rule": "randomization", "groups": GROUPS},
        {"rule": "min", "nan_policy": "impute", "scale": True},
        {"rule": "min", "select": most_correlated, "sample_weight": WEIGHTS},
        {"rule": "min", "keep_x": 3, "center": False},
    ],
    ids=lambda options: "-".join(options),
)
def test_equals_a_loop(lib, options):
    x, y = (with_gaps(a, 0.06 * ("nan_policy" in options), seed=2) for a in (X, Y))
    weights = options.get("sample_weight")
    found = pls.nested_cross_validate(
        lib(x), lib(y), 6, cv=3, inner_cv=4, repeats=2, **options | {"sample_weight": lib(weights)}
    )
    predicted, chosen = by_loop(x, y, **options)
    assert host(found.n_components).tolist() == chosen.tolist()
    assert_close(found.predictions, predicted.mean(axis=0), 1e-7)
    weights = ~np.isnan(y) * (1 if weights is None else weights[:, None])

    def mean(values):
        return np.nansum(values * weights, axis=0) / weights.sum(axis=0)

    mse = mean(np.mean((predicted - y) ** 2, axis=0))
    assert_close(found.rmse, mse**0.5, 1e-7)
    assert_close(found.bias, mean(predicted.mean(axis=0) - y), 1e-6)
    assert_close(found.q2, 1 - mse / mean((y - mean(y)) ** 2), 1e-7)


@pytest.mark.parametrize("share", [0, 0.05])
def test_each_model_of_a_batch_chooses_for_itself(lib, share):
    x, options = (
        with_gaps(X, share),
        {"cv": 3, "inner_cv": 3, "rule": "min", "nan_policy": "impute"},
    )
    found = pls.nested_cross_validate(lib(x[None]), lib(Y.T), 4, **options)
    each = [pls.nested_cross_validate(x, y, 4, **options) for y in Y.T]
    assert (each[0].n_components != each[1].n_components).any()
    for name in ("rmse", "q2", "bias", "predictions", "n_components"):
        assert_close(getattr(found, name), np.array([getattr(one, name) for one in each]), 1e-7)
    assert "y [1]" in found.summary()
    assert "suspect" not in found.summary()


def test_the_summary_names_a_mistyped_reference_value(lib):
    y = Y[:, 0] + 100 * (np.arange(42) == 7)
    assert "1 suspect training sample: 7." in pls.nested_cross_validate(lib(X), lib(y), 4).summary()


def test_all_inner_folds_are_one_batch_unless_memory_is_short(monkeypatch):
    with routes_taken() as routes:
        whole = pls.nested_cross_validate(X, Y, 6, repeats=4)
    assert len(routes) == 2
    monkeypatch.setattr(Backend, "budget", lambda _: 2**16)
    with routes_taken() as routes:
        parts = pls.nested_cross_validate(X, Y, 6, repeats=4)
    assert len(routes) > 4
    assert_close(parts.predictions, whole.predictions)


def test_labels_as_inner_folds_and_too_many_components():
    outer, inner = np.arange(12) % 3, np.arange(12) // 3
    found = pls.nested_cross_validate(X[:12], Y[:12, 0], cv=outer, inner_cv=inner, rule="min")
    for fold, rows in enumerate(np.arange(3)[:, None] != outer):
        result = pls.cross_validate(X[:12][rows], Y[:12][rows, 0], 5, cv=inner[rows])
        assert found.n_components[0, fold] == result.best_n_components()


@pytest.mark.parametrize(
    "select",
    [
        lambda x, y: pls.select_intervals(x, y, 3, intervals=20, cv=5).feature_mask,
        lambda x, y: pls.select_sparse(x, y, 2, candidates=[5, 20], cv=5).feature_mask,
    ],
    ids=["intervals", "sparse"],
)
def test_selection_on_noise_predicts_nothing(select):
    claimed, honest = [], []
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(size=(40, 201))
        x, y = noise[:, 1:], noise[:, 0]
        calibration = pls.calibrate(x, y, 3, feature_mask=select(x, y))
        claimed.append(1 - calibration.rmsecv**2 / y.var())
        honest.append(pls.nested_cross_validate(x, y, 3, inner_cv=5, select=select).q2)
    assert np.mean(claimed) > 0.3
    assert np.mean(honest) < 0


def test_select_gets_class_labels_and_the_summary_counts_the_choices():
    labels, seen = np.where(Y[:, 1] > np.median(Y[:, 1]), "high", "low"), []

    def select(x, y):
        seen.append(sorted(y.tolist()))
        return np.arange(10) < 5

    found = pls.nested_cross_validate(X, labels, 1, cv=3, select=select, rule="min")
    assert seen == [["high"] * 14 + ["low"] * 14] * 3
    summary = pickle.loads(pickle.dumps(found)).summary()
    assert "its own columns" in summary
    assert "1 is the most that were tried" in summary
    assert summary.split()[summary.split().index("high") + 2] == f"{found.q2[0]:.3f}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inner_cv": 40}, "inner_cv does not suit outer fold 0: .* 33 samples"),
        ({"inner_cv": [(np.arange(5), np.arange(5, 9))]}, "must split any training samples"),
        ({"inner_cv": None}, "must split any training samples"),
        ({"select": np.ones(10, bool)}, "no function"),
        ({"select": lambda x, y: None}, "gave None"),
        ({"select": lambda x, y: np.ones((2, 10), bool)}, r"leading axes \(2,\)"),
        ({"select": lambda x, y: np.zeros(10, bool)}, "keeps no variable"),
        ({"max_components": 0}, "max_components=0"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pls.nested_cross_validate(X, Y, **options)


def test_a_gap_is_reported_by_its_row_in_x():
    x = X.copy()
    x[40, 3] = np.nan
    with pytest.raises(ValueError, match=r"position \(40, 3\)"):
        pls.nested_cross_validate(x, Y, rule="randomization")
