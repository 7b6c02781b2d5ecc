"""With `device`, every call gives what the host gives, in X's library and with its names."""

import contextlib
import dataclasses
import inspect
import logging
import pickle
import sys

import numpy as np
import pytest
from sklearn.base import clone

import arraypls as pls
from arraypls import sklearn as estimators
from arraypls._array import Backend, backend_of, devices
from arraypls._array.transfers import Device
from arraypls._pls import solve
from support import assert_close, simulate, soil, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::arraypls.DataWarning")


@pytest.fixture
def place(lib):
    """The device under test, as a user would name it."""
    if lib.name not in ("torch", "cupy"):
        pytest.skip("device= computes with PyTorch or CuPy")
    return sys.modules["torch"].device(lib.device) if lib.name == "torch" else lib.device


@contextlib.contextmanager
def watched(monkeypatch):
    """Gives the libraries in which the loop ran, and the shapes of the uploaded arrays."""
    libraries, shapes, extract, upload = set(), [], solve.extract, Device.upload
    with monkeypatch.context() as patch:
        patch.setattr(
            solve, "extract", lambda X, *a: libraries.add(X.backend.name) or extract(X, *a)
        )
        patch.setattr(Device, "upload", lambda d, a: shapes.append(a.shape) or upload(d, a))
        yield libraries, shapes


def arrays_in(result):
    if isinstance(result, pls.Model):
        return [result.coef, result.intercept, result.x_weights, result.n_effective]
    if isinstance(result, pls.KeyedModels):
        return [array for key in result for array in arrays_in(result[key])]
    if isinstance(result, pls.Calibration):
        return [*arrays_in(result.model), *result._stats, *arrays_in(result.held_out)]
    if dataclasses.is_dataclass(result):
        return [value for value in vars(result).values() if isinstance(value, np.ndarray)]
    return [result]


def assert_same_arrays(found, expected, tolerance=1e-7):
    pairs = list(zip(arrays_in(found), arrays_in(expected), strict=True))
    assert pairs
    for ours, theirs in pairs:
        assert (type(ours), ours.dtype) == (np.ndarray, theirs.dtype)
        np.testing.assert_array_equal(np.isnan(ours), np.isnan(theirs))
        if ours.size:
            assert_close(np.nan_to_num(ours), np.nan_to_num(theirs), tolerance)


def problem(seed):
    """With one mistyped response, and weights of which some are 0."""
    rng = np.random.default_rng(seed)
    X, Y = simulate(n := int(rng.integers(50, 60)), 7, 2, seed=seed)
    Y[3, 0] += 100
    return X, Y, rng.choice([0, 1, 1, 1, 2], n)


def keys(X):
    return np.arange(len(X)) % 3


def classes(Y):
    return np.array(["a", "b", "c"])[Y[:, 1].argsort().argsort() % 3]


def each(Y):
    return Y.T[..., None]


def stacked(X):
    return np.stack([X, X**2, np.sin(X)])


CALLS = {
    "fit": lambda X, Y, **o: pls.fit(stacked(X), Y[None], [1, 2, 3], scale=True, **o),
    "fit_coefficients": lambda X, Y, **o: pls.fit_coefficients(X, each(Y), 3, **o),
    "fit_by": lambda X, Y, **o: pls.fit_by(X, Y, 2, by=keys(X), **o),
    "fit_windows": lambda X, Y, **o: pls.fit_windows(X, Y, 2, window=18, gap=2, step=2, **o),
    "fit_local": lambda X, Y, **o: pls.fit_local(X, Y, 2, n_neighbors=15, **o).predict(X[:9]),
    "calibrate": lambda X, Y, **o: pls.calibrate(X, each(Y), 3, cv=4, **o),
    "calibrate_by": lambda X, Y, **o: pls.calibrate_by(X, Y, 2, by=keys(X), cv=3, **o),
    "cross_validate": lambda X, Y, **o: pls.cross_validate(stacked(X), Y[None], 3, rng=0, **o),
    "nested_cross_validate": lambda X, Y, **o: pls.nested_cross_validate(
        X, Y, 2, cv=2, inner_cv=3, **o
    ),
    "jackknife": lambda X, Y, **o: pls.jackknife(X, Y, 2, cv=5, rng=0, **o),
    "bootstrap": lambda X, Y, **o: pls.bootstrap(X, Y, 2, n_resamples=6, rng=0, **o),
    "permutation_test": lambda X, Y, **o: pls.permutation_test(
        X, Y, 2, n_permutations=3, cv=3, rng=0, **o
    ),
    "select_intervals": lambda X, Y, **o: pls.select_intervals(X, Y, 2, intervals=2, cv=3, **o),
    "select_sparse": lambda X, Y, **o: pls.select_sparse(
        X, Y[:, 1], 2, candidates=[2, 4], cv=3, **o
    ),
}
ESTIMATORS = {
    "PLSRegressor": {},
    "PLSRegressorCV": {"max_components": 3},
    "PLSClassifier": {},
    "PLSClassifierCV": {"max_components": 2, "rule": "fitted_lda", "priors": [1, 2, 3]},
    "LocalPLSRegressor": {"n_neighbors": 15},
    "IntervalSelector": {"n_components": 2, "intervals": 2, "cv": 3},
}


def test_every_call_that_takes_a_device_is_tested():
    functions = {name: getattr(pls, name) for name in pls.__all__}
    takers = {
        name
        for name, function in functions.items()
        if inspect.isfunction(function) and "device" in inspect.signature(function).parameters
    }
    assert takers == {*CALLS, "correlate", "load"}
    assert set(ESTIMATORS) == set(estimators.__all__)


@pytest.mark.all_cases
@pytest.mark.parametrize("kind", ["plain", "weights, in parts", "missing values"])
@pytest.mark.parametrize("name", CALLS)
def test_a_call_equals_the_hosts(lib, place, monkeypatch, name, kind):
    X, Y, weights = problem(len(name + kind))
    options = {}
    if kind == "weights, in parts":
        options["sample_weight"] = weights
        monkeypatch.setattr(Device, "room", lambda _: 700)
    elif kind == "missing values":
        X, options["nan_policy"] = with_gaps(X, 0.02), "impute" if "fit" in name else "omit"
    with watched(monkeypatch) as (libraries, _):
        found = CALLS[name](X, Y, device=place, **options)
    assert libraries == {lib.name}
    assert_same_arrays(found, CALLS[name](X, Y, **options))


@pytest.mark.all_cases
@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_equals_the_hosts(lib, place, monkeypatch, name):
    X, Y, _ = problem(0)
    plain, y = getattr(estimators, name)(**ESTIMATORS[name]), classes(Y) if "Class" in name else Y
    method = next(m for m in ("predict_proba", "predict", "transform") if hasattr(plain, m))
    with watched(monkeypatch) as (libraries, _):
        fitted = clone(plain.set_params(device=place)).fit(X, y)
        found = getattr(pickle.loads(pickle.dumps(fitted)), method)(X)
    assert libraries == {lib.name}
    assert_same_arrays(found, getattr(plain.set_params(device=None).fit(X, y), method)(X))


def test_a_correlation_equals_the_hosts(place, monkeypatch):
    X, Y, _ = problem(0)
    options = {"n_permutations": 19, "n_resamples": 9}
    with watched(monkeypatch) as (_, shapes):
        found = pls.correlate(X, Y, device=place, **options)
    assert shapes.count(X.shape) == 1
    assert_same_arrays(found, pls.correlate(X, Y, **options))


@pytest.mark.all_cases
@pytest.mark.parametrize(
    "name", ["fit_coefficients", "calibrate", "bootstrap", "permutation_test", "select_intervals"]
)
def test_a_shared_x_is_uploaded_once(place, monkeypatch, name):
    X, Y, _ = problem(0)
    monkeypatch.setattr(Device, "room", lambda _: 1)
    with watched(monkeypatch) as (_, shapes):
        CALLS[name](X, Y, device=place)
    sizes = [shape[-2:] for shape in shapes]
    assert sizes.count(X.shape) == 1
    assert len([size for size in sizes if size[0] == len(X)]) > 2  # Y went with each part.


@pytest.mark.all_cases
@pytest.mark.parametrize("job", ["stack", "responses", "keys", "windows"])
def test_a_job_beyond_the_memory_goes_in_parts(lib, place, monkeypatch, job):
    X, Y = simulate(1200, 5, 1)
    call = {
        "stack": lambda **o: pls.fit(X.reshape(60, 20, 5), Y.reshape(60, 20), 2, **o),
        "responses": lambda **o: pls.fit(X[:20], Y.reshape(60, 20, 1), 2, **o),
        "keys": lambda **o: pls.fit_by(X, Y, 2, by=np.arange(1200) // 20, **o).model,
        "windows": lambda **o: pls.fit_windows(X, Y, 2, window=20, step=10, **o),
    }[job]
    expected, memory = call(), X.nbytes
    monkeypatch.setattr(type(backend_of(lib(X))), "memory", lambda _: memory)
    with watched(monkeypatch) as (_, shapes):
        assert_same_arrays(call(device=place), expected)
    assert max(map(np.prod, shapes)) * 8 <= memory / 8


def test_frames_keep_their_names_keys_and_index(request, place):
    pandas = pytest.importorskip("pandas")
    X, y = soil(request)
    table = pandas.DataFrame(X[:, ::10].astype(float), index=np.arange(len(X))[::-1] * 2)
    bands = list(table.columns)
    table["carbon"], table["site"] = y, np.array(["north", "south", "west"])[keys(X)]
    found, expected = (
        pls.calibrate_by(table[bands], table["carbon"], 6, by=table["site"], cv=3, device=device)
        for device in (place, None)
    )
    for frame in (lambda k: k.to_frame(), lambda k: k.held_out.to_frame()):
        pandas.testing.assert_frame_equal(frame(found), frame(expected), rtol=1e-6)
    with pytest.raises(ValueError, match="out of order"):
        found.predict(table[bands[::-1]], table["site"])


def test_float32_stays_float32(place):
    X, Y = (array.astype("float32") for array in simulate(40, 7, 2, (3,)))
    assert_same_arrays(pls.fit(X, Y, 3, device=place), pls.fit(X, Y, 3), 2e-3)


def test_a_bad_value_has_its_position_in_the_whole_batch(place, monkeypatch):
    X, Y = simulate(20, 4, 1, (6,))
    X[4, 7, 2] = np.nan
    monkeypatch.setattr(Device, "room", lambda _: 1)
    with pytest.raises(ValueError, match=r"X has NaN .* at position \(4, 7, 2\)"):
        pls.fit(X, Y, 2, device=place)


def test_arrays_on_a_device_can_be_computed_on_the_cpu(lib, place):
    X, Y = simulate(20, 4, 1, (2,))
    model = pls.fit(lib(X), lib(Y), 2, device="cpu")
    assert lib.owns(model.coef)
    assert_close(model.coef, pls.fit(X, Y, 2).coef)


@pytest.mark.all_cases
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("cuda:99", r"no device 'cuda:99': torch .*, and cupy .*Install.*device=\"auto\""),
        ("gpu", "device='gpu' is not known"),
        (0, "device=0 is not known"),
    ],
)
def test_a_device_that_is_not_there_is_an_error(given, message):
    with pytest.raises(ValueError, match=message):
        pls.fit(*simulate(20, 4, 1), 2, device=given)


def test_float64_needs_a_device_that_has_it(monkeypatch, caplog):
    class WithoutFloat64(Backend):
        def has_float64(self):
            return False

    monkeypatch.setattr(devices, "_gpu", lambda *_, **__: WithoutFloat64(np, "mps", np.float32))
    X, Y = simulate(20, 4, 1)
    with pytest.raises(ValueError, match=r"float64, which the device 'mps' lacks\. Cast X"):
        pls.fit(X, Y, 2, device="mps")
    with caplog.at_level(logging.INFO, "arraypls"):
        assert_same_arrays(pls.fit(X, Y, 2, device="auto"), pls.fit(X, Y, 2), 0)
    assert "found no GPU for float64" in caplog.text


def test_auto_takes_a_gpu_if_there_is_one(lib, place, monkeypatch, caplog):
    X, Y = simulate(20, 4, 1)
    with watched(monkeypatch) as (libraries, _), caplog.at_level(logging.INFO, "arraypls"):
        found = pls.fit(X, Y, 2, device="auto")
    assert_same_arrays(found, pls.fit(X, Y, 2))
    assert ("found no GPU" in caplog.text) == (libraries == {"numpy"})
    assert lib.device in ("cpu", "mps") or libraries != {"numpy"}
