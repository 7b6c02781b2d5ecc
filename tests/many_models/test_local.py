"""Local models equal a weighted fit to each row's neighbours, and R's rchemo."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import arraypls as pls
import released
from support import any_rank, assert_close, host, simulate

X, Y = simulate(30, 6, 2)
TRAIN, NEW = slice(24), X[24:]


@pytest.mark.many_shapes
@pytest.mark.parametrize("name", ["euclidean", "score_mahalanobis", "euclidean_all_rows"])
def test_equals_rchemo_on_gasoline(lib, reference, name):
    data, expected = reference("gasoline"), reference("local_gasoline")[name]
    options = {"n_neighbors": expected["k"], "distance_components": expected["nlvdis"]}
    local = pls.fit_local(lib(data["X"][:50]), lib(data["Y"][:50]), 6, **options)
    assert_close(local.neighbors(lib(data["X"][50:])), expected["neighbours"], 0)
    assert_close(local.predict_path(lib(data["X"][50:])), expected["predicted"], 1e-11)


@pytest.mark.many_shapes
@pytest.mark.parametrize("name", ["Ciso", "CEC"])
def test_equals_rchemo_on_soil(lib, reference, name):
    expected = reference("local_nirsoil")[name]
    with np.load(Path(os.environ["ARRAYPLS_REFERENCE_DATA"], "nirsoil.npz")) as data:
        x, y, train = data["X"], data["Y"][:, list(data["y_names"]).index(name)], data["train"]
    options = {"distance_components": 15, "nan_policy": "omit"}
    local = pls.fit_local(lib(x[train]), lib(y[train]), expected["local_components"], **options)
    test = ~train & np.isfinite(y)
    predicted = host(local.predict(lib(x[test])))
    assert_close(predicted, expected["local_predicted"], 1e-8)
    assert np.mean((predicted - y[test]) ** 2) ** 0.5 == pytest.approx(expected["local_rmsep"])


@pytest.mark.parametrize("scale", [False, True])
def test_equals_a_fit_for_each_row(lib, method, solver, scale):
    weights, options = np.arange(24.0) % 4, {"method": method, "scale": scale, "solver": solver}
    x = np.where(weights[:, None] > 0, X[TRAIN], np.nan)
    local = pls.fit_local(
        lib(x),
        lib(Y[TRAIN]),
        2,
        n_neighbors=10,
        bandwidth=1.5,
        sample_weight=lib(weights),
        **options,
    )
    scores = pls.fit(x, Y[TRAIN], 2, sample_weight=weights, **options).transform(X)
    paths, found = host(local.predict_path(lib(NEW))), host(local.neighbors(lib(NEW)))
    for k, row in enumerate(NEW):
        distances = np.linalg.norm(scores[TRAIN] - scores[24 + k], axis=1)
        near = np.argsort(np.where(weights > 0, distances, np.inf))[:10]
        d = distances[near]
        s = 1.4826 * np.median(abs(d - np.median(d)))
        w = np.exp(-d / (1.5 * s)) * (d < np.median(d) + 4 * s)
        w = np.maximum(w / w.max(), 1e-5) * weights[near]
        model = pls.fit(X[near], Y[near], 2, sample_weight=w, **options)
        assert (found[k] == near).all()
        assert_close(paths[:, k], model.predict_path(row[None])[:, 0])
    assert_close(local.predict(lib(NEW), 1), paths[1])


@pytest.mark.many_shapes
def test_chunks_cubes_and_no_rows(lib, monkeypatch, capsys):
    local = pls.fit_local(lib(X), lib(Y[:, 0]), 2, n_neighbors=10)
    expected = host(local.predict_path(lib(NEW)))
    monkeypatch.setattr("arraypls._array.backend.Backend.budget", lambda _: 2**11)
    cube = local.predict_path(lib(NEW.reshape(2, 3, 6)), progress=True)
    assert_close(cube, expected.reshape(3, 2, 3).swapaxes(0, 1))
    assert "6/6" in capsys.readouterr().err
    assert local.predict(lib(NEW[:0])).shape == (0,)


@pytest.mark.many_shapes
def test_identical_neighbours_and_too_many(lib):
    x, y = np.repeat(X[:3], 10, axis=0), np.arange(30.0)
    local = pls.fit_local(lib(x), lib(y), 2, n_neighbors=6, distance_components=0)
    assert host(local.neighbors(lib(X[1:2]))).tolist() == [list(range(10, 16))]
    assert_close(local.predict(lib(X[:3])), np.array([2.5, 12.5, 22.5]))
    with any_rank():
        every = pls.fit_local(lib(x), lib(y), 3, n_neighbors=1000)
    assert every.n_neighbors == 30
    assert_close(every.predict(lib(X[:3])), np.array([4.5, 14.5, 24.5]))


@pytest.mark.many_shapes
def test_gaps_and_masks(lib):
    x, rows, mask = X.copy(), NEW.copy(), np.arange(6) < 5
    x[:, 5] = x[2, 1] = rows[0, 0] = rows[1] = np.nan
    options = {"nan_policy": "impute", "n_neighbors": 10}
    local = pls.fit_local(lib(x), lib(Y), 2, feature_mask=mask, **options)
    found = host(local.predict(lib(rows)))
    assert np.isnan(found).any(1).tolist() == [False, True, False, False, False, False]
    expected = pls.fit_local(x[:, :5], Y, 2, **options).predict(rows[:, :5])
    assert_close(np.nan_to_num(found), np.nan_to_num(expected))
    assert (host(local.neighbors(lib(rows), nan_policy="propagate"))[:2] == -1).all()
    with pytest.raises(ValueError, match=r"NaN.* at position \(0, 0\)"):
        local.predict(lib(rows), nan_policy="raise")


def test_it_keeps_its_own_data():
    x, y = X.copy(), Y.copy()
    local = pls.fit_local(x, y, 2, n_neighbors=10, distance_components=0)
    before = local.predict(NEW)
    x[:], y[:] = 0, 0
    assert (pickle.loads(pickle.dumps(local)).predict(NEW) == before).all()
    assert released.private_names(local) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_neighbors": 2}, "at least 3, which is what 2 components need"),
        ({"distance_components": 7}, "distance_components=7 .* from 0 to 6"),
        ({"bandwidth": 0}, "above 0"),
        ({"sample_weight": [[1] * 30] * 2}, "one data set"),
    ],
)
def test_bad_arguments(lib, change, message):
    with pytest.raises(ValueError, match=message):
        pls.fit_local(lib(X), lib(Y), 2, **change)


@pytest.mark.many_shapes
@pytest.mark.parametrize("distance_components", [0, 2])
def test_tied_neighbors_are_the_earlier_rows(lib, distance_components):
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.random((2000, 4)) < 0.5)
    y = x @ [1, 2, 3, 5] + rng.normal(size=2000)
    local = pls.fit_local(
        lib(x), lib(y), 2, n_neighbors=200, distance_components=distance_components
    )
    points = pls.fit(x, y, 2).transform(x) if distance_components else x
    distances = np.linalg.norm(points[:20, None] - points, axis=-1).round(10)
    expected = np.argsort(distances, axis=1, kind="stable")[:, :200]
    assert (host(local.neighbors(lib(x[:20]))) == expected).all()
