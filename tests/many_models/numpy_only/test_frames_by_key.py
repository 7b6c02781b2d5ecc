"""Keys and times come from frames, and their names and labels come back."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import arraypls as pls
import released
from support import assert_close, factors

X, Y = factors(90, 4, 0.3)
DAYS = pd.date_range("2024-03-01", periods=90)
TABLE = pd.DataFrame(X, DAYS, list("abcd")).assign(
    fat=Y,
    site=list("xyz") * 30,
    month=DAYS.to_period("M").to_timestamp(),
    serial=2**60 + DAYS.month.astype(int),
)
ROWS, FAT = TABLE[list("abcd")], TABLE["fat"]
pytestmark = pytest.mark.filterwarnings("ignore:.*suspect training sample")


@pytest.mark.parametrize(
    "columns", ["site", "month", ["site"], ["site", "month"], ["serial", "a2"]]
)
def test_keys_of_either_library_find_their_models(tmp_path, columns):
    table = TABLE.assign(a2=0.5)
    polars = pl.from_pandas(table).with_columns(pl.col("month").cast(pl.Date))
    found = pls.fit_by(ROWS, FAT, 2, by=table[columns])
    found.save(tmp_path / "keys.npz")
    expected = np.empty(90)
    for key, rows in table.groupby(columns).indices.items():
        expected[rows] = found[key].predict(ROWS.iloc[rows])
        assert_close(found[key].coef, pls.fit(X[rows], Y[rows], 2).coef)
    loaded = pls.load(tmp_path / "keys.npz")
    assert_close(loaded.predict(polars[list("abcd")], polars[columns]), expected)
    assert loaded.to_frame().index.equals(table.groupby(columns).size().index)


@pytest.mark.parametrize(
    "by",
    [
        TABLE["site"].astype("category"),
        pd.cut(TABLE["a"].rank(), 3),
        DAYS.to_period("M"),
        TABLE["month"].dt.tz_localize("Europe/Oslo"),
        pd.MultiIndex.from_frame(TABLE[["site", "serial"]]),
        [datetime.date(2024, month, 1) for month in DAYS.month],
        pd.to_timedelta(np.arange(90) % 3 * 5, "D"),
    ],
    ids=["category", "interval", "period", "zone", "levels", "dates", "durations"],
)
def test_other_kinds_of_key(tmp_path, by):
    pls.fit_by(X, Y, 2, by=by).save(tmp_path / "keys.npz")
    found, key = pls.load(tmp_path / "keys.npz"), next(iter(by))
    rows = np.array([item == key for item in by])
    assert_close(found[key].coef, pls.fit(X[rows], Y[rows], 2).coef)
    assert found[min(by)].coef[0] == found.model.coef[0, 0]
    assert_close(found.predict(X, by)[rows], found[key].predict(X[rows]))


def test_tables_by_key(capsys):
    fat = FAT + 30 * (np.arange(90) == 4)
    with pytest.warns(pls.DataWarning, match="suspect training sample.*under .*'y'"):
        found = pls.calibrate_by(ROWS, fat, by=TABLE["site"], progress=True)
    assert "3/3" in capsys.readouterr().err
    is_y, line = TABLE["site"] == "y", found.to_frame().loc["y"]
    alone = pls.calibrate(ROWS[is_y], fat[is_y])
    assert found["y"].summary() == alone.summary()
    pd.testing.assert_frame_equal(
        *(c.held_out.to_frame() for c in (found["y"], alone)), check_freq=False
    )
    assert line[["rows", "components", "suspects"]].tolist() == [30, alone.n_components, 1]
    expected = [alone.rmsecv, alone.model.intercept, *alone.model.coef]
    assert_close(
        line.filter(regex="rmsecv|intercept|fat_coef_[a-d]").to_numpy(), np.array(expected)
    )
    new = found.assess(ROWS, TABLE["site"]).to_frame()
    pd.testing.assert_frame_equal(new[is_y], alone.assess(ROWS[is_y]).to_frame(), check_freq=False)
    plain = pls.fit_by(ROWS, FAT, 2, by=TABLE["site"])
    error = pls.diagnostics.rmse(plain["y"], ROWS[is_y], FAT[is_y])
    assert plain.to_frame().loc["y", "fat_rmsec"] == pytest.approx(error)


def test_frames_that_do_not_match():
    found = pls.fit_by(ROWS, FAT, 2, by=TABLE[["site", "serial"]])
    with pytest.raises(ValueError, match=r"by's columns.*out of order"):
        found.predict(ROWS, TABLE[["serial", "site"]])
    with pytest.raises(ValueError, match="X's columns"):
        found.predict(ROWS.iloc[:, ::-1], TABLE[["site", "serial"]])
    with pytest.raises(ValueError, match="another order"):
        pls.fit_by(ROWS, FAT, 2, by=TABLE["site"][::-1])
    for by in (TABLE["month"].where(DAYS[5] != DAYS), pl.Series(["a"] * 5 + [None] * 85)):
        with pytest.raises(ValueError, match="no key for row 5"):
            pls.fit_by(ROWS, FAT, 2, by=by)


def test_a_series_keeps_its_times(capsys):
    found = pls.fit_windows(ROWS, FAT, 2, window=30, step=7, gap=2, progress=True)
    assert "100%" in capsys.readouterr().err
    table = found.to_frame()
    assert table.index.equals(DAYS)
    assert table[:32].isna().all(axis=None)
    by_hand = (table.filter(like="coef_").to_numpy() * X).sum(axis=1) + table["fat_intercept"]
    assert_close(table["fat_prediction"][32:], by_hand[32:])
    assert_close(table["fat_residual"][32:], (FAT - by_hand)[32:])
    top, bottom = pls.plot.windows(found, fig=Figure()).axes
    assert {line.get_label() for line in top.lines} >= set("abcd")
    assert "fat" in bottom.get_ylabel()
    swapped = np.r_[0:40, 41, 40, 42:90]
    with pytest.raises(ValueError, match="not in order: sample 41"):
        pls.fit_windows(ROWS.iloc[swapped], FAT.iloc[swapped], 2)
    assert pls.fit_windows(ROWS.set_axis(swapped), Y, 2).model.x_names == tuple("abcd")


def test_coefficients_keep_their_names():
    found = pls.fit_coefficients(ROWS, FAT, 2)
    pd.testing.assert_frame_equal(found.to_frame(), pls.fit(ROWS, FAT, 2).to_frame()[["fat_coef"]])
    with pytest.raises(ValueError, match="out of order"):
        found.predict(ROWS.iloc[:, ::-1])


@pytest.mark.parametrize("name", ["keyed", "coefficients"])
def test_format_4_still_opens(name):
    """Never write these files again."""
    loaded, fresh = pls.load(released.FOLDER / f"format-4-{name}.npz"), getattr(released, name)()
    pd.testing.assert_frame_equal(loaded.to_frame(), fresh.to_frame())
    keys = [released.KEYS] * (name == "keyed")
    assert_close(loaded.predict(released.X, *keys), fresh.predict(released.X, *keys))
