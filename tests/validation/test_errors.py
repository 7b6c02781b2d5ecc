"""Bad input gets an error that gives the cause and the remedy."""

import inspect

import numpy as np
import pytest

import arraypls as pls
from arraypls._validation.options import DEFAULTS
from support import simulate

X, Y = simulate(12, 6, 2)


def with_value(array, position, value):
    array = array.copy()
    array[position] = value
    return array


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("p", [6, 40])
def test_values_that_are_not_finite(lib, solver, p, value):
    X, Y = simulate(12, p, 2)
    kind = "NaN" if np.isnan(value) else "infinity"
    bad = with_value(with_value(X, (7, 1), value), (3, 4), value)
    for weights in (None, np.arange(12) != [[3], [4]]):
        with pytest.raises(ValueError, match=rf"X has {kind}.* at position \(3, 4\)"):
            lib.fit(bad, Y, 2, solver=solver, sample_weight=weights)
    with pytest.raises(ValueError, match=rf"Y has {kind}.* at position \(5,\)"):
        lib.fit(X, with_value(Y[:, 0], 5, value), 2, solver=solver)
    with pytest.raises(ValueError, match=rf"sample_weight has {kind}.* \(2,\)"):
        lib.fit(X, Y, 2, sample_weight=with_value(np.ones(12), 2, value))
    with pytest.raises(ValueError, match=rf"X has {kind}.* at position \(3, 4\)"):
        lib.fit(X, Y, 2).predict(lib(bad))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": X[:, 0]}, r"shape \(12,\).*X\[:, None\]"),
        ({"X": X[:0], "Y": Y[:0]}, r"X is empty.*\(0, 6\)"),
        ({"Y": Y[:, :0]}, "Y is empty"),
        ({"X": X[:1], "Y": Y[:1]}, "at least 2 samples"),
        ({"Y": Y[:11]}, "X has 12 samples but Y has 11"),
        ({"X": X.T}, "looks transposed"),
        ({"Y": Y.T}, r"Y\.T"),
        ({"X": np.stack([X] * 3)}, r"Y\[None\]"),
        ({"X": np.stack([X] * 3), "Y": np.stack([Y] * 2)}, r"X \(3,\), Y \(2,\)"),
        ({"sample_weight": np.ones(11)}, r"\(11,\), but X has 12 samples"),
        ({"sample_weight": with_value(np.ones(12), 4, -2)}, r"negative, -2, at position \(4,\)"),
        ({"sample_weight": np.zeros(12)}, "all zero"),
        ({"sample_weight": [np.ones(12), np.zeros(12)]}, r"all zero for model \(1,\)"),
        ({"n_components": -1}, "n_components=-1 .* from 0 to 6"),
        ({"n_components": 7}, "n_components=7 .* to 6"),
        ({"n_components": 2.5}, "n_components=2.5 .* from 0 to 6"),
        ({"X": X[:4], "Y": Y[:4], "n_components": 4}, "from 1 to 3"),
        ({"nan_policy": "propagate"}, "nan_policy='propagate'.*'omit', 'impute'"),
        ({"method": "pca"}, "method='pca'.*'nipals', 'simpls'"),
        ({"scale": "both"}, "scale='both'.*'x', 'y'"),
        ({"solver": "svd"}, "solver='svd'.*'gram'"),
        ({"center": "no"}, "center='no'"),
    ],
)
def test_bad_arguments(lib, change, message):
    with pytest.raises(ValueError, match=message):
        lib.fit(**{"X": X, "Y": Y, "n_components": 2} | change)


def test_complex(lib):
    with pytest.raises(TypeError, match="X is complex"):
        pls.fit(lib(X, "complex64"), lib(Y), 2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [(X[0], r"X\[None, :\]"), (X.T, "transposed"), (X[:, :5], r"\(12, 5\).*samples, 6")],
)
def test_bad_shape_at_predict(lib, rows, message):
    with pytest.raises(ValueError, match=message):
        lib.fit(X, Y, 2).predict(lib(rows))


def test_two_libraries(lib):
    if lib.name == "numpy":
        pytest.skip("needs a second library")
    with pytest.raises(TypeError, match=rf"Y is a numpy array but X uses \w*{lib.name}"):
        pls.fit(lib(X), Y, 2)
    with pytest.raises(TypeError, match=rf"{lib.name} array but the model uses numpy.*model\.to"):
        pls.fit(X, Y, 2).predict(lib(X))
    with pytest.raises(TypeError, match="Stack them"):
        pls.fit([lib(row) for row in X], lib(Y), 2)


def test_results_too_large_for_memory(lib):
    if lib.name in ("strict", "jax"):
        pytest.skip("the library has no way to tell its memory, or no broadcast views")
    huge = lib.xp.broadcast_to(lib(X), (10**10, 12, 6))
    with pytest.raises(MemoryError, match=r"10000000000 models.* GiB"):
        pls.fit(huge, lib(Y[None]), 2)


def test_resampling_takes_the_options_of_fit_and_no_others():
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'scaled'.*scale"):
        pls.cross_validate(X, Y, 2, scaled=True)
    with pytest.raises(ValueError, match="the mean of Y predicts as well"):
        pls.jackknife(X, Y, np.array(0))
    shared = list(inspect.signature(pls.fit).parameters.values())[3:]
    assert {parameter.name: parameter.default for parameter in shared} == DEFAULTS
