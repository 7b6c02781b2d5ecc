"""On a cluster of two worker processes, each call gives what it gives in memory."""

import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from sklearn.model_selection import KFold

import arraypls as pls
import block_reader
from arraypls.sklearn import PLSClassifier, PLSRegressor, PLSRegressorCV
from support import assert_close, assert_same_model, simulate

pytestmark = [
    pytest.mark.usefixtures("cluster"),
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:.*suspect training"),
]
X, Y = simulate(300, 8, 2)
NAMES, RNG = list("abcdefgh"), np.random.default_rng(0)
TABLE = pd.DataFrame(X, columns=NAMES).assign(fat=Y[:, 0], water=Y[:, 1], w=RNG.uniform(1, 2, 300))
TABLE = TABLE.assign(
    site=RNG.choice(["north", "south", "west"], 300), day=RNG.integers(4, size=300)
)
EACH = simulate(300, 8, 40)[1].T[..., None]


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as local, Client(local) as client:
        yield client


def lazy(kind, folder):
    """X and Y, and the same in memory."""
    frames = TABLE[NAMES], TABLE[["fat", "water"]]
    if kind == "frame":
        table = dd.from_pandas(TABLE, npartitions=4)
        return table[NAMES], table[["fat", "water"]], *frames
    if kind == "xarray":
        return *[xr.DataArray(frame).chunk(70) for frame in frames], *frames
    if kind == "zarr":
        zarr.create_array(folder / "x.zarr", data=X, chunks=(70, 3))
        return zarr.open_array(folder / "x.zarr"), Y, X, Y
    return da.from_array(X, chunks=70), da.from_array(Y, chunks=110), X, Y


@pytest.mark.parametrize("kind", ["array", "frame", "xarray", "zarr"])
def test_cut_by_samples(kind, tmp_path):
    x, y, *in_memory = lazy(kind, tmp_path)
    options = {"scale": True, "sample_weight": TABLE["w"].to_numpy()}
    model, expected = pls.fit(x, y, 3, **options), pls.fit(*in_memory, 3, **options)
    assert_same_model(model, expected)
    assert (model.x_names, model.y_names) == (expected.x_names, expected.y_names)
    assert_close(model.predict(x).compute(), expected.predict(X))
    assert_close(model.transform(x).compute(), expected.transform(X))
    for folds in (
        {"cv": 5, "rng": 3},
        {"cv": TABLE["site"].to_numpy()},
        {"rng": 0, "groups": np.arange(300) // 3},
    ):
        found, known = (
            pls.cross_validate(*data, 4, **folds, **options) for data in ((x, y), in_memory)
        )
        assert_close(found.fold_mse, known.fold_mse)
        assert found.to_frame().columns.equals(known.to_frame().columns)
    calibration = pls.calibrate(*in_memory, 4)
    assert_close(calibration.predict(x).compute(), calibration.predict(X))
    assert_close(calibration.assess(x).high, calibration.assess(in_memory[0]).high)
    for estimator in (PLSRegressor(3), PLSRegressorCV(20)):
        expected = estimator.fit(*in_memory).predict(in_memory[0])
        assert_close(estimator.fit(x, y).predict(x).compute(), expected)


def test_labels_in_the_frame_are_folds():
    table = dd.from_pandas(TABLE, npartitions=4)
    found, expected = (
        pls.cross_validate(t[NAMES], t["fat"], 4, cv=t["site"]) for t in (table, TABLE)
    )
    assert_close(found.fold_mse, expected.fold_mse)
    assert (
        pls.calibrate(TABLE[NAMES], TABLE["fat"], 3)
        .assess(table[NAMES])
        .to_frame()
        .index.equals(TABLE.index)
    )


@pytest.mark.parametrize("shares_x", [True, False])
def test_cut_by_models(shares_x):
    stack, counts = X if shares_x else X + RNG.normal(size=(40, 300, 8)), np.arange(40) % 5
    x, y = (
        stack if shares_x else da.from_array(stack, chunks=(15, 100, 8)),
        da.from_array(EACH, chunks=(9, 150, 1)),
    )
    assert_same_model(pls.fit(x, y, counts), pls.fit(stack, EACH, counts))
    assert_close(pls.fit_coefficients(x, y, 3).predict(X), pls.fit(stack, EACH, 3).predict(X))
    found, expected = (pls.cross_validate(*data, 4, rng=1) for data in ((x, y), (stack, EACH)))
    assert_close(found.predictions, expected.predictions)
    assert_close(
        found.best_n_components("randomization"), expected.best_n_components("randomization")
    )
    found, expected = (pls.calibrate(*data, 8) for data in ((x, y), (stack, EACH)))
    assert found.summary() == expected.summary()
    assert_close(found.held_out.q, expected.held_out.q)


@pytest.mark.parametrize("cv", [5, KFold(5, shuffle=True)])
def test_all_blocks_draw_the_same_folds(cv):
    twins = da.from_array(EACH[[0] * 6], chunks=(2, 300, 1))
    errors = pls.cross_validate(X, twins, 3, cv=cv).fold_mse
    assert_close(errors, errors[[0] * 6])


@pytest.mark.parametrize("function", [pls.fit_by, pls.calibrate_by])
def test_keys(function):
    whole = TABLE.assign(site=TABLE["site"].mask(TABLE.index == 17, "lone"))
    results = []
    for t in (table := dd.from_pandas(whole, npartitions=5), whole):
        with pytest.warns(pls.DataWarning, match="could not be fitted") as caught:
            results.append(
                function(t[NAMES], t["fat"], 8, by=t[["site", "day"]], sample_weight=t["w"])
            )
        assert sum("could not be fitted" in str(warning.message) for warning in caught) == 1
    found, expected = results
    assert found.skipped == expected.skipped
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    predicted = found.predict(table[NAMES], table[["site", "day"]], "nan").compute()
    np.testing.assert_allclose(
        predicted, expected.predict(whole[NAMES], whole[["site", "day"]], "nan")
    )


def test_a_warning_of_many_blocks_comes_once():
    each = EACH.copy()
    each[10:30] = np.nan
    with pytest.warns(
        pls.DataWarning, match="Among models 10 to 19, and likewise in 1 more"
    ) as caught:
        found = pls.fit_coefficients(
            X, da.from_array(each, chunks=(10, 300, 1)), 2, nan_policy="omit"
        )
    assert len(caught) == 1
    assert (
        np.isnan(found.coef).any(axis=(1, 2)).tolist() == [False] * 10 + [True] * 20 + [False] * 10
    )


def from_reader(folder, count, shape, **options):
    blocks = [
        dask.delayed(block_reader.read)(str(folder), k, shape, **options) for k in range(count)
    ]
    return da.concatenate([da.from_delayed(block, shape, float) for block in blocks])


@pytest.mark.parametrize("function", [pls.fit, pls.cross_validate])
def test_each_block_is_read_once_and_none_comes_to_the_client(function, tmp_path):
    data = from_reader(tmp_path, 20, (10_000, 101))
    tracemalloc.start()
    function(data[:, 1:], data[:, 0], 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 10
    assert [path.stat().st_size for path in tmp_path.iterdir()] == [1] * 20


def test_each_block_of_models_is_read_once_and_none_comes_to_the_client(tmp_path):
    each = from_reader(tmp_path, 20, (3000, 300, 1))
    tracemalloc.start()
    pls.fit_coefficients(X[:, :2], each, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < each.nbytes / 8
    assert [path.stat().st_size for path in tmp_path.iterdir()] == [1] * 20


def test_a_worker_that_is_killed_changes_nothing(cluster, tmp_path):
    data = from_reader(tmp_path, 12, (200, 9), dies_at=6)
    found = pls.cross_validate(data[:, 1:], data[:, 0], 3, rng=0)
    assert (tmp_path / "6").stat().st_size > 1
    whole = np.concatenate([block_reader.block(k, (200, 9)) for k in range(12)])
    assert_close(found.fold_mse, pls.cross_validate(whole[:, 1:], whole[:, 0], 3, rng=0).fold_mse)
    cluster.wait_for_workers(2, timeout=120)


def test_a_bad_value_has_its_place_in_the_whole_table():
    bad = TABLE.copy()
    bad.loc[222, "c"] = np.nan
    table, array, each = (
        dd.from_pandas(bad, npartitions=4),
        da.from_array(bad[NAMES].to_numpy(), chunks=70),
        EACH.copy(),
    )
    each[33, 5] = np.inf
    for call, message in [
        (lambda: pls.fit(table[NAMES], table["fat"], 2), r"\(222, 2\), in column 'c'"),
        (lambda: pls.cross_validate(table[NAMES], table["fat"], 2, cv=table["day"]), r"\(222, 2\)"),
        (lambda: pls.cross_validate(array, Y, 2), r"\(222, 2\)"),
        (lambda: pls.fit(X, Y, 2).predict(array).compute(), r"\(222, 2\)"),
        (lambda: pls.fit(X, da.from_array(each, chunks=10), 2), r"Y has infinity.*\(33, 5, 0\)"),
        (
            lambda: pls.fit_by(table[NAMES], table["fat"], 2, by=table["site"]),
            f"under the key '{bad.site[222]}', in the sample labelled 222, in column 'c'",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("kind", ["array", "frame", "xarray", "zarr"])
def test_a_call_that_cannot_stream_refuses(kind, tmp_path):
    x = lazy(kind, tmp_path)[0]
    for call in (
        lambda: pls.calibrate(x, Y),
        lambda: pls.bootstrap(x, Y, 2),
        lambda: pls.correlate(x, Y),
        lambda: pls.fit_windows(x, Y, 2),
        lambda: PLSClassifier().fit(x, TABLE["site"]),
        lambda: pls.diagnostics.q_residuals(pls.fit(X, Y, 2), x),
    ):
        with pytest.raises(TypeError, match="would have to gather"):
            call()
    with pytest.raises(ValueError, match="at most 100"):
        pls.cross_validate(x, Y, 2, cv="loo")
