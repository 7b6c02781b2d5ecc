"""Panels in pandas and polars, and their times in each type."""

import datetime
import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import arraypls as pls
from support import simulate

X, Y = simulate(120, 3, 1)
DAYS, FIRMS = pd.date_range("2024-01-01", periods=40).repeat(3), np.tile(["x", "y", "z"], 40)
TABLE = pd.DataFrame(X, columns=list("abc")).assign(y=Y[:, 0], day=DAYS, firm=FIRMS)
EXPECTED = pls.fit_windows(X, Y[:, 0], 2, by=FIRMS, window=14, min_rows=3).predictions


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.assign(day=DAYS.tz_localize("Europe/Oslo")),
        TABLE.assign(day=DAYS.to_period("D")),
        TABLE.assign(day=DAYS.date),
        pl.from_pandas(TABLE),
        pl.from_pandas(TABLE).with_columns(pl.col("day").cast(pl.Date)),
    ],
)
@pytest.mark.parametrize("window", ["14D", datetime.timedelta(days=14)])
def test_times_of_any_type(table, window):
    found = pls.fit_windows(
        table[list("abc")], table["y"], 2, by=table["firm"], time=table["day"], window=window
    )
    np.testing.assert_allclose(found.predictions, EXPECTED)


def test_a_level_of_the_index_is_the_time():
    table = TABLE.set_index(["firm", "day"]).sort_index()
    data, firms = (table[list("abc")], table["y"], 2), table.index.get_level_values("firm")
    found = pls.fit_windows(*data, by=firms, window="14D")
    frame = found.to_frame()
    assert frame.index.equals(table.index)
    pd.testing.assert_frame_equal(found["y"].to_frame(), frame.loc[["y"]])
    assert found.model.to_frame().index.name == "firm"
    assert found.best_n_components() in (1, 2)
    with pytest.raises(ValueError, match="pass their keys as by"):
        pls.fit_windows(*data)
    with pytest.raises(ValueError, match="within the key 'x'"):
        pls.fit_windows(data[0][::-1], data[1][::-1], 2, by=firms[::-1])
    with pytest.raises(ValueError, match="no duration"):
        pls.fit_windows(*data, by=firms, window="14")


def test_dates_on_the_axis_do_not_overlap():
    table = TABLE.set_index("day")
    figure = pls.plot.windows(pls.fit_windows(table[list("abc")], table["y"], 2), fig=Figure())
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[1].get_xticklabels()]
    assert len(boxes) > 3
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_evaluations_have_a_row_for_each_key():
    data = TABLE[list("abc")], TABLE["y"]
    found = pls.calibrate_by(*data, by=TABLE["firm"], n_components=2, metadata={"unit": "g"})
    assert found["x"].metadata == found.metadata == {"unit": "g"}
    assert found.evaluate(*data, TABLE["firm"]).to_frame()["y_rmsep"].index.tolist() == [
        "x",
        "y",
        "z",
    ]
    with pytest.raises(ValueError, match=r"Part 1's columns.*out of order"):
        pls.concat([found["x"].model, pls.fit(data[0].iloc[:, ::-1], data[1], 2)])
