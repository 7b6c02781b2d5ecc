"""Lists, data frames and every kind of NumPy array give the same model."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from matplotlib.figure import Figure

import arraypls as pls
from support import assert_close, assert_same_model, simulate

X, Y = (np.round(10 * array) for array in simulate(12, 4, 2))
NAMES = ["a", "b", "c", "d"]
FRAMES = {
    "pandas": lambda values, names: pd.DataFrame(values, columns=names),
    "polars": lambda values, names: pl.DataFrame(values, schema=names, orient="row"),
}
CONTAINERS = {
    "fortran": np.asfortranarray,
    "strided": lambda values: np.repeat(values, 2, axis=1)[:, ::2],
    "reversed": lambda values: values[::-1].copy()[::-1],
    "big-endian": lambda values: values.astype(">f8"),
    "long double": lambda values: values.astype(np.longdouble),
    "integer": lambda values: values.astype(">i2"),
    "object": lambda values: values.astype(object),
    "unmasked": np.ma.masked_invalid,
    "matrix": lambda values: values.view(np.matrix),
    "list": np.ndarray.tolist,
    "pandas": pd.DataFrame,
    "nullable": lambda values: pd.DataFrame(values).astype("Int64").astype({0: "Float64"}),
    "polars": lambda values: pl.DataFrame(values).cast({"column_0": pl.Int32}),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_same_result_and_input_untouched(kind, solver, method):
    given = CONTAINERS[kind](X), CONTAINERS[kind](Y)
    model = pls.fit(*given, 3, scale=True, solver=solver, method=method)
    assert_same_model(model, pls.fit(X, Y, 3, scale=True, method=method))
    assert_close(model.predict(given[0]), model.predict(X))
    assert type(model.coef) is np.ndarray
    np.testing.assert_array_equal(np.asarray(given[0], dtype=float), X)


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_column_names_are_remembered_and_checked(frame):
    data = frame(X, NAMES)
    model = pls.fit(data, frame(Y, ["u", "v"])["v"], 2)
    assert (model.x_names, model.y_names) == (tuple(NAMES), ("v",))
    assert model.truncate(1).x_names == tuple(NAMES)
    with pytest.raises(ValueError, match="missing: 'd'; not seen before: 'e'"):
        model.predict(frame(X, ["a", "b", "c", "e"]))
    with pytest.raises(ValueError, match=r"out of order.*: 'b', 'a'\)"):
        model.transform(data[["b", "a", "c", "d"]])


@pytest.mark.parametrize("library", [pd, pl])
def test_text_and_missing_values_in_a_frame(library):
    with pytest.raises(TypeError, match=r"column 'site' holds text, 'north'"):
        pls.fit(library.DataFrame({"x": [1, 2, 3], "site": ["north"] * 3}), [1, 2, 4], 1)
    with pytest.raises(ValueError, match=r"NaN.*\(1, 1\), in column 'z'"):
        pls.fit(library.DataFrame({"x": [1, 2, 3], "z": [True, None, False]}), [1, 2, 4], 1)


@pytest.mark.parametrize(
    ("bad", "kind", "message"),
    [
        ([[1, 2], [3, "4"], [5, 7]], TypeError, r"text, '4', at position \(1, 1\)"),
        ([[1, 2], [3], [5, 7]], ValueError, "differ in length"),
        ([[1, 2], [None, 4], [5, 7]], ValueError, r"NaN.*\(1, 0\)"),
        (pd.DataFrame({"x": [1, pd.NA, 3]}, dtype="Int64"), ValueError, r"NaN.*\(1, 0\)"),
        (np.ma.masked_equal([[1, 2], [3, 4], [5, 7]], 5), ValueError, r"masked.*\(2, 0\)"),
        (np.zeros((3, 2), "datetime64[D]"), TypeError, "datetime64"),
        (scipy.sparse.coo_array(np.ones(3)), TypeError, r"sparse.*one matrix"),
        (None, TypeError, "X is of type NoneType"),
    ],
)
def test_what_is_not_a_matrix_of_numbers(bad, kind, message):
    with pytest.raises(kind, match=message):
        pls.fit(bad, [1, 2, 4], 1)


def test_names_reach_streams_files_and_plots(tmp_path):
    data, responses = pd.DataFrame(X, columns=NAMES), pd.DataFrame(Y, columns=["u", "v"])
    moments = pls.Moments().update(data, responses)
    with pytest.raises(ValueError, match="out of order"):
        moments.update(data[NAMES[::-1]], responses)
    moments.fit(2).save(tmp_path / "model")
    ax = pls.plot.coefficients(pls.load(tmp_path / "model"), response="v", ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_xticklabels()] == NAMES
    assert ax.get_ylabel() == "Coefficient for v"
