"""Labelled data that could be taken for something else, and files that are not ours."""

import os
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from dask.sizeof import sizeof
from sklearn.preprocessing import StandardScaler

import arraypls as pls
from arraypls.sklearn import PLSClassifier, PLSRegressorCV
from support import assert_close, simulate

VALUES, RESPONSES = simulate(30, 6, 2)
X = pd.DataFrame(VALUES, columns=[900 + 2 * k for k in range(6)])
Y = pd.DataFrame(RESPONSES, columns=["fat", "water"])


def test_another_response_is_refused():
    for calibration in (pls.calibrate(X, Y["fat"], 3), pls.calibrate(X, Y.T, 3)[0]):
        with pytest.raises(ValueError, match="missing: 'fat'; not seen before: 'water'"):
            calibration.evaluate(X, Y["water"])
        unnamed = calibration.evaluate(X, Y["fat"].rename(None))
        assert unnamed.rmsep == calibration.evaluate(X, Y["fat"]).rmsep
    with pytest.raises(ValueError, match="missing: 'fat'"):
        pls.diagnostics.rmse(pls.fit(X, Y["fat"], 2), X, Y["water"])


def test_a_line_needs_measurements_that_differ():
    calibration, y = pls.calibrate(X, Y["fat"], 3), Y["fat"].to_numpy()
    whole = calibration.evaluate(X, y)
    assert_close(np.r_[whole.slope, whole.intercept], np.polyfit(y, calibration.predict(X), 1))
    one, equal = calibration.evaluate(X[:1], y[:1]), calibration.evaluate(X, 0 * y + 0.1)
    for result in (one, equal):
        assert np.isnan([result.slope, result.intercept, result.r2, result.rpd]).all()
        assert result.rmsep > 0
    assert np.isnan([one.sep, pls.diagnostics.sep(calibration, X[:1], y[:1])]).all()
    assert equal.sep == pytest.approx(calibration.predict(X).std(ddof=1))
    assert "predicted = intercept + slope × measured" in repr(whole)


@pytest.mark.parametrize(
    "labels", [{"dims": ("band", "y", "x")}, {"dims": ("a", "y", "x"), "coords": {"a": X.columns}}]
)
def test_a_cube_with_its_bands_first(labels):
    model, cube = pls.fit(X, Y, 2), xr.DataArray(VALUES.T.reshape(6, 5, 6), **labels)
    with pytest.raises(ValueError, match=r"must come last. Pass X.transpose\(..., '(band|a)'\)"):
        model.predict(cube)
    turned = cube.transpose(..., labels["dims"][0])
    assert_close(model.predict(turned).reshape(30, 2), model.predict(X))


@pytest.mark.parametrize("frame", [X.rename(columns=str), pl.from_pandas(X.rename(columns=str))])
def test_a_splitter_is_given_the_frame(frame):
    seen = []

    def split(X, y=None, groups=None):
        seen.append(X["900"].to_numpy())
        return [(np.arange(8), np.arange(8, len(X))), (np.arange(8, len(X)), np.arange(8))]

    cv, y = SimpleNamespace(split=split), RESPONSES[:, 0]
    pls.calibrate(frame, y, 2, cv=cv, preprocess=StandardScaler())
    PLSRegressorCV(2, cv=cv).fit(frame, y)
    PLSClassifier(cv=cv).fit(frame, y > np.median(y))
    assert_close(np.array(seen), np.tile(VALUES[:, 0], (3, 1)), 0)
    pls.nested_cross_validate(frame, y, 2, cv=np.arange(30) % 2, inner_cv=cv)
    assert_close(seen[-1], VALUES[::2, 0], 0)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such permissions")
def test_saving_where_chmod_is_refused(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    (path := tmp_path / "model").touch(0o600)
    monkeypatch.setattr(os, "chmod", refuse)
    pls.fit(X, Y, 2).save(path)
    assert (pls.load(path).n_components, path.stat().st_mode & 0o777) == (2, 0o600)


def test_loading_a_pickle(tmp_path):
    (path := tmp_path / "model").write_bytes(pickle.dumps(pls.fit(X, Y, 2)))
    with pytest.raises(ValueError, match="it is a pickle"):
        pls.load(path)


def test_dask_knows_the_size_of_moments():
    assert 8 * 300**2 < sizeof(pls.Moments().update(*simulate(5, 300, 1))) < 9 * 300**2
