"""Joined models predict and assess as their parts did, and batches go on past an empty model."""

import pickle
import tracemalloc

import numpy as np
import pytest

import arraypls as pls
from arraypls import diagnostics
from support import assert_close, host, simulate

pytestmark = [pytest.mark.many_shapes, pytest.mark.filterwarnings("ignore:.*suspect training")]
X, Y = simulate(120, 7, 2)
Y[5] += 30
KEYS = np.array(["north", "south", "west"]).repeat(40)
ROWS = {key: key == KEYS for key in ("west", "north", "south")}


def stored(result, folder):
    result.save(folder / "joined.npz")
    return [pls.load(folder / "joined.npz"), pickle.loads(pickle.dumps(result.to(np)))]


@pytest.mark.parametrize("function", [pls.fit, pls.fit_coefficients])
def test_a_list_gives_a_batch(lib, function, tmp_path):
    gappy = np.where(np.eye(120, 7), np.nan, X)
    parts = [
        function(lib(X), lib(Y), 1, nan_policy="impute"),
        function(lib(X + 1), lib(Y), 4, feature_mask=np.arange(7) > 0, nan_policy="impute"),
        function(lib([gappy, X]), lib(Y[None]), 2, nan_policy="impute"),
    ]
    expected = np.concatenate([host(part.predict(lib(X))).reshape(-1, 120, 2) for part in parts])
    assert_close((joined := pls.concat(parts)).predict(lib(X)), expected)
    assert host(joined.n_effective).tolist() == [1, 4, 2, 2]
    for twin in stored(joined, tmp_path):
        assert_close(twin.predict(X), expected)


def test_calibrations_assess_as_they_did(lib, tmp_path):
    parts = {
        key: pls.calibrate(lib(X[rows]), lib(Y[rows]), 2 + 2 * k, metadata={"unit": "g"})
        for k, (key, rows) in enumerate(ROWS.items())
    }
    for batch in stored(pls.concat(list(parts.values())), tmp_path):
        assert [batch[k].summary() for k in range(3)] == [part.summary() for part in parts.values()]
        assert batch.metadata == {"unit": "g"}
    for keyed in stored(pls.concat(parts), tmp_path):
        found = keyed.assess(X, KEYS)
        for key, calibration in keyed.items():
            expected = parts[key].assess(lib(X[ROWS[key]]))
            assert calibration.summary() == parts[key].summary()
            for name in ("low", "high", "t2", "q"):
                assert_close(getattr(found, name)[ROWS[key]], getattr(expected, name))


@pytest.mark.parametrize("function", [pls.fit_by, pls.calibrate_by])
def test_a_saved_set_grows(lib, function, tmp_path):
    old = stored(function(lib(X[:80]), lib(Y[:80]), 2, by=KEYS[:80]), tmp_path)[0]
    new = function(lib(X[50:]), lib(Y[50:]), 5, by=KEYS[50:]).to(np)
    for joined in stored(pls.concat([old, new]), tmp_path):
        assert joined.keys == ["north", "south", "west"]
        assert_close(joined.predict(X[:40], KEYS[:40]), old.predict(X[:40], KEYS[:40]))
        assert_close(joined.predict(X[40:], KEYS[40:]), new.predict(X[40:], KEYS[40:]))
        assert_close(joined[["west", "south"]].model.coef, new.model.coef)


@pytest.mark.parametrize("function", [pls.fit_by, pls.calibrate_by])
def test_each_key_is_evaluated_alone(lib, function):
    counts = {"north": 1, "south": 5, "west": 2}
    found = function(lib(X), lib(Y), n_components=counts, by=KEYS)
    assert found.n_components.tolist() == [1, 5, 2]
    x, y, keys = X[:70] + 0.1, Y[:70], KEYS[:70]
    evaluation = found.evaluate(lib(x), lib(y), keys)
    assert "y1 [south]" in repr(evaluation)
    for place, key in enumerate(["north", "south"]):
        own = lib(x[keys == key]), lib(y[keys == key])
        assert_close(host(evaluation.rmsep)[place], diagnostics.rmse(found[key], *own))
        covered = host(evaluation.coverage)[place]
        if function is pls.fit_by:
            assert np.isnan(covered).all()
        else:
            assert_close(covered, found[key].evaluate(*own).coverage)


def test_parts_that_do_not_match(lib):
    model = lib.fit(X, Y, 2)
    for other, message in [
        (lib.fit(X[:, 1:], Y, 2), "number of variables: 6 for 7"),
        (lib.fit(X, Y[:, :1], 2), "number of responses"),
        (lib.fit(X, Y, 2, method="simpls"), "method: 'simpls' for 'nipals'"),
        (lib.fit(X, Y, 2, scale=True), "scaling of X"),
        (lib.fit(X, Y, 2, dtype="float32"), "dtype"),
        (pls.fit_coefficients(lib(X), lib(Y), 2), "kind"),
    ]:
        with pytest.raises(ValueError, match=f"Part 1 differs from part 0 in its {message}"):
            pls.concat([model, other])


def test_coefficients_are_scored_as_models_are(lib):
    each, weights = lib(Y.T[..., None]), lib(np.arange(120) % 3)
    model, coefficients = (
        function(lib(X), each, 3) for function in (pls.fit, pls.fit_coefficients)
    )
    for name in ("rmse", "r2", "bias", "sep", "rpd", "pearson_r"):
        found, expected = (
            getattr(diagnostics, name)(m, lib(X + 0.1), each, sample_weight=weights)
            for m in (coefficients, model)
        )
        assert_close(found, expected)
    expected = [np.corrcoef(host(model.predict(lib(X)))[k, :, 0], Y[:, k])[0, 1:] for k in (0, 1)]
    assert_close(diagnostics.pearson_r(coefficients, lib(X), each), np.array(expected))


@pytest.mark.parametrize("shares_x", [True, False])
@pytest.mark.parametrize(
    "function", [pls.fit, pls.fit_coefficients, pls.cross_validate, pls.calibrate]
)
def test_an_empty_model_does_not_stop_its_batch(lib, function, shares_x, tmp_path):
    each = np.stack([Y[:, :1], np.nan * Y[:, :1], Y[:, 1:]])
    x, options = (
        X if shares_x else np.stack([X] * 3),
        {"rng": 0} if function is pls.cross_validate else {},
    )
    with pytest.warns(pls.DataWarning, match=r"1 model of 3 had no complete sample.*\(1,\)"):
        found = function(lib(x), lib(each), 7, nan_policy="omit", **options)
    expected = function(X, each[::2], 7, **options)
    if function is pls.cross_validate:
        values, expected = [host(found.rmse)], expected.rmse
    else:
        values, expected = (
            [twin.predict(X) for twin in stored(found, tmp_path)],
            expected.predict(X),
        )
    for value in values:
        assert np.isnan(value[1]).all()
        assert_close(value[::2], expected, 1e-7)


def test_small_keys_are_not_padded_to_the_components_of_a_large_one():
    X, Y = simulate(3200, 500, 1)
    keys = np.r_[np.arange(1000).repeat(3), np.full(200, 1000)]
    tracemalloc.start()
    pls.fit_by(X, Y, 30, by=keys).predict(X, keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
