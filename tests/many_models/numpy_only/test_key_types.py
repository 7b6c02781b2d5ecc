"""Keys come back with the type that they had, and different keys never merge."""

import datetime

import numpy as np
import pandas as pd
import pytest

import arraypls as pls
import released
from support import assert_close, simulate

X, Y = simulate(40, 5, 2)
KEYS = {
    "zoned": pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Oslo"),
    "periods": pd.period_range("2024-01", periods=4, freq="M"),
    "intervals": pd.interval_range(0, 4),
}


def by_key(kind):
    by = pd.Series(KEYS[kind].repeat(10), name="when")
    return by, pls.fit_by(X, Y, 2, by=by)


@pytest.mark.parametrize("kind", KEYS)
def test_keys_keep_their_type(kind, tmp_path):
    by, found = by_key(kind)
    found.save(tmp_path / "keys.npz")
    for models in (found, pls.load(tmp_path / "keys.npz")):
        assert by.to_frame().join(models.to_frame(), on="when")["components"].eq(2).all()
        assert_close(models[KEYS[kind][2]].coef, pls.fit(X[20:30], Y[20:30], 2).coef)
        assert_close(models.predict(X, by), found.predict(X, by))


def test_format_5_still_opens():
    """Never write this file again."""
    (by, fresh), loaded = by_key("zoned"), pls.load(released.FOLDER / "format-5-keyed.npz")
    assert loaded.keys == fresh.keys
    assert_close(loaded.predict(X, by), fresh.predict(X, by))


def test_keys_that_could_be_confused_are_refused():
    by, found = by_key("zoned")
    with pytest.raises(ValueError, match="has no time zone"):
        found.predict(X, by.dt.tz_localize(None))
    with pytest.raises(ValueError, match=r"by's columns.*'sex'"):
        found.predict(X, by.rename("sex"))
    with pytest.raises(ValueError, match="finer than a microsecond"):
        pls.fit_by(X, Y, 2, by=np.array([100, 200], "m8[ns]").repeat(20))
    hour = datetime.datetime(2024, 10, 27, 2)
    with pytest.raises(ValueError, match="repeated hour"):
        pls.fit_by(X, Y, 2, by=[hour] * 20 + [hour.replace(fold=1)] * 20)


def test_a_key_without_a_response_predicts_nan():
    by, gappy = np.repeat(["north", "south"], 20), Y + 100
    gappy[20:, 1] = np.nan
    with pytest.warns(pls.DataWarning, match="column 1 has no value under 'south'"):
        found = pls.fit_by(X, gappy, 2, by=by, nan_policy="impute")
    assert (np.isnan(found.predict(X, by)) == np.isnan(gappy)).all()
