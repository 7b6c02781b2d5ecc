"""Each kind of labelled container is read rightly, names included, or refused with the remedy."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib.figure import Figure

import arraypls as pls
import released
from arraypls import diagnostics
from arraypls.sklearn import PLSRegressor, PLSRegressorCV
from support import assert_close, assert_same_model, simulate, spectra

X, Y = simulate(40, 6, 2)
y, NAMES = Y[:, 0], list("abcdef")
FRAME, MODEL = pd.DataFrame(X, columns=NAMES), pls.fit(X, y, 3)
KINDS = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "pyarrow": pa.table,
    "record batch": pa.record_batch,
    "xarray": lambda frame: xr.DataArray(frame, name="reflectance"),
}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_values_and_names(kind, tmp_path):
    model = pls.fit(kind(FRAME), kind(pd.DataFrame(Y, columns=["u", "v"])), 3)
    assert_same_model(model, pls.fit(X, Y, 3))
    model.save(tmp_path / "model")
    model = pls.load(tmp_path / "model")
    assert (model.x_names, model.y_names) == (tuple(NAMES), ("u", "v"))
    estimator = PLSRegressor(3, scale=False).fit(kind(FRAME), Y)
    for fitted in (model, estimator):
        assert_close(fitted.predict(kind(FRAME)), model.predict(X))
        with pytest.raises(ValueError, match="order"):
            fitted.predict(kind(FRAME[NAMES[::-1]]))


@pytest.mark.parametrize(
    ("series", "names"),
    [
        (pd.Series(y, name="y"), ("y",)),
        (pl.Series("y", y), ("y",)),
        (pa.array(y), None),
        (pa.chunked_array([y]), None),
        (xr.DataArray(y, name="y"), ("y",)),
    ],
)
def test_series(series, names):
    model = pls.fit(X, series, 3)
    assert_same_model(model, MODEL)
    assert model.y_names == names


def test_an_xarray_name_is_no_column_name():
    model = pls.fit(xr.DataArray(X, name="reflectance"), xr.DataArray(Y, name="content"), 2)
    stored = pls.load(released.FOLDER / "22ecf99" / "xarray-name.npz")
    for fitted in (model, stored, released.load("22ecf99", "named_models")["xarray"]):
        assert (fitted.x_names, fitted.y_names) == (None, None)
    assert_same_model(stored, pls.fit(released.X, released.Y, 2))
    with pytest.raises(TypeError, match=r"dataset\[name\]"):
        pls.fit(xr.Dataset({"x": (("row", "band"), X)}), y, 2)


@pytest.mark.parametrize(
    "frame",
    [
        pl.DataFrame({"spectrum": X}),
        pl.Series("spectrum", X),
        pl.DataFrame({"first": X[:, 0], "spectrum": X[:, 1:]}),
        pa.table({"spectrum": pa.FixedSizeListArray.from_arrays(X.ravel(), 6)}),
    ],
)
def test_a_column_of_arrays_is_several_columns(frame):
    assert_same_model(pls.fit(frame, y, 3), MODEL)
    assert_close(PLSRegressor(3, scale=False).fit(frame, y).predict(frame), MODEL.predict(X))


def test_columns_that_are_no_numbers():
    with pytest.raises(TypeError, match=r"'spectrum' has the nested type .* fixed length"):
        pls.fit(pl.DataFrame({"spectrum": X.tolist()}), y, 2)
    with pytest.raises(TypeError, match="column 'day'"):
        pls.fit(FRAME.assign(day=pd.date_range("2020", periods=40, unit="ns")), y, 2)


def test_repeated_names_and_mixed_types():
    frame = FRAME.astype({"a": "Float64"}).set_axis(list("aabbcc"), axis=1)
    assert_same_model(pls.fit(frame, y, 3), MODEL)


def test_labels_in_another_order():
    series = pd.Series(y, index=np.arange(40)[::-1])
    for call in (
        lambda: pls.fit(FRAME, series, 3),
        lambda: PLSRegressor().fit(FRAME, series),
        lambda: diagnostics.rmse(MODEL, FRAME, series),
        lambda: pls.fit(FRAME, y, 3, sample_weight=series.abs()),
        lambda: pls.cross_validate(FRAME, y, 3, cv=2, groups=series > 1),
    ):
        with pytest.raises(ValueError, match=r"another order.*\.loc\[X\.index\]"):
            call()
    assert_same_model(pls.fit(FRAME, series.set_axis(np.arange(40) + 5), 3), MODEL)


@pytest.mark.parametrize(
    "fit", [lambda frame: pls.fit(frame, y, 3), lambda f: PLSRegressor(3).fit(f, y)]
)
def test_numbers_as_names(fit):
    wavelengths = 900 + 2 * np.arange(6)
    model, floats = (
        fit(pd.DataFrame(X, columns=wavelengths)),
        pd.DataFrame(X, columns=1.0 * wavelengths),
    )
    assert_close(model.predict(floats), model.predict(X))
    with pytest.raises(ValueError, match=r"in this order: 900\.0, 902\.0"):
        model.predict(floats.iloc[:, ::-1])


def test_masked_entries_reach_the_estimators():
    masked = np.ma.masked_array(X, np.arange(240).reshape(40, 6) == 8)
    for call in (
        lambda: PLSRegressor().fit(masked, y),
        lambda: PLSRegressor().fit(X, y).predict(masked),
    ):
        with pytest.raises(ValueError, match=r"masked.*\(1, 2\)"):
            call()
    kept = np.arange(40) != 1
    for estimator in (PLSRegressor(), PLSRegressorCV(1)):
        expected = estimator.fit(X[kept], y[kept]).coef_
        assert_close(estimator.fit(masked, y, sample_weight=kept).coef_, expected)


def test_categories_are_no_quantities():
    with pytest.warns(UserWarning, match="Y is categorical.*PLSClassifier"):
        pls.fit(X, pd.Series(np.arange(40) % 3, dtype="category"), 2)
    with pytest.warns(UserWarning, match="X's column 'site' is categorical"):
        pls.fit(FRAME.assign(site=pd.Categorical(np.arange(40) % 3)), y, 2)


def test_advice_for_one_row_works():
    model, row = pls.fit(FRAME, y, 3), FRAME.iloc[0]
    with pytest.raises(ValueError, match=r"pass X\.to_frame\(\)\.T"):
        model.predict(row)
    assert_close(model.predict(row.to_frame().T), MODEL.predict(X[:1]))


def test_names_are_drawn_as_typed():
    name = "US$_per_$kg"
    frame = FRAME.rename(columns={"a": name})
    responses = pd.DataFrame(Y, columns=[name, "_b"])
    model, plot, labels = pls.fit(frame, responses, 3), pls.plot, [name] * 40
    for draw in (
        lambda ax: plot.coefficients(model, ax=ax),
        lambda ax: plot.biplot(model, frame, color=labels, ax=ax),
        lambda ax: plot.scores(model, frame, color=frame[name], labels=labels, ax=ax),
        lambda ax: plot.predicted(model, frame, responses, ax=ax),
        lambda ax: plot.validation_curve(pls.cross_validate(frame, responses, 3), ax=ax),
    ):
        ax = draw(Figure().subplots())
        ax.figure.draw_without_rendering()
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()[:2]] == [name, "_b"]


def test_the_outlier_plot_takes_no_limit_from_new_rows(request):
    X, y, _ = spectra(request, "gasoline")
    frame = pd.DataFrame(X, index=[f"s{k}" for k in range(60)])
    model = pls.fit(frame[:50], y[:50], 5)
    with pytest.warns(UserWarning, match=r"No limit for Q.*outlier_limits\(model, X_train\)"):
        assert len(pls.plot.outliers(model, frame[50:], ax=Figure().subplots()).lines) == 1
    assert len(pls.plot.outliers(model, frame[49::-1], ax=Figure().subplots()).lines) == 2
    limits = diagnostics.outlier_limits(model, frame[:50])
    ax = pls.plot.outliers(model, frame[:49:-1], limits=limits, ax=Figure().subplots())
    assert {text.get_text() for text in ax.texts} - {""} == set(frame.index[50:])


def test_a_frame_of_narwhals_and_a_boolean_column(monkeypatch):
    import narwhals

    x = np.random.default_rng(0).normal(size=(20, 4))
    frame = pd.DataFrame(x, columns=list("abcd")).assign(e=x[:, 0] > 0)
    # Column by column, thousands of them would take a second.
    monkeypatch.setattr("arraypls._validation.frames._of_columns", None)
    model = pls.fit(narwhals.from_native(frame), x[:, 1], 2)
    assert model.x_names == tuple("abcde")
    assert_close(model.coef, pls.fit(frame.to_numpy(float), x[:, 1], 2).coef)
