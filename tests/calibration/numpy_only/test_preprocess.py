"""A transformer is fitted in each fold, and applied wherever a calibration takes rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import arraypls as pls
import released
from arraypls import diagnostics
from arraypls.sklearn import PLSRegressor
from support import assert_close, factors

X, Y = factors(40, 12, 0.5)
FRAME, FOLDS = pd.DataFrame(X, columns=900 + 2 * np.arange(12)), np.arange(40) % 4


@pytest.mark.parametrize(
    "rows", [X, FRAME, FRAME.add_prefix("band ")], ids=["array", "numbers", "text"]
)
def test_equals_a_pipeline(rows):
    steps = make_pipeline(StandardScaler(), SelectKBest(f_regression, k=6))
    calibration = pls.calibrate(rows, Y, cv=FOLDS, preprocess=steps)
    pipeline = make_pipeline(steps, PLSRegressor(calibration.n_components, scale=False))
    assert not hasattr(steps[0], "mean_")
    assert_close(
        calibration.held_out.prediction,
        cross_val_predict(pipeline, X, Y, cv=PredefinedSplit(FOLDS)),
    )
    expected, stored = pipeline.fit(X, Y).predict(X), pickle.loads(pickle.dumps(calibration))
    for found in (calibration.predict(rows), stored.assess(X).prediction):
        assert_close(found, expected)
    assert_close(diagnostics.rmse(calibration, rows, Y), calibration.evaluate(rows, Y).rmsep)
    assert_close(diagnostics.q_residuals(calibration, X=rows), calibration.assess(rows).q)
    assert released.private_names(calibration) == []
    if rows is not X:
        assert (
            calibration.model.to_frame().index.tolist()
            == rows.columns[steps[1].get_support()].tolist()
        )
        with pytest.raises(ValueError, match="out of order"):
            calibration.predict(rows.iloc[:, ::-1])


def test_a_selection_from_noise_gets_an_honest_error():
    x, y = np.random.default_rng(0).normal(size=(40, 500)), np.random.default_rng(1).normal(size=40)
    select = SelectKBest(f_regression, k=10)
    assert pls.calibrate(x, y, 3, preprocess=select).n_components == 0
    assert pls.calibrate(select.fit_transform(x, y), y, 3).n_components > 0


def test_columns_by_name_and_rows_that_are_left_out():
    frame = FRAME.add_prefix("band ")
    frame.iloc[3, 0] = np.nan
    steps = make_column_transformer((SelectKBest(f_regression, k=3), list(frame.columns[:6])))
    calibration = pls.calibrate(frame, Y, cv=FOLDS, preprocess=steps, nan_policy="omit")
    expected = pls.calibrate(
        frame.drop(3), np.delete(Y, 3), cv=np.delete(FOLDS, 3), preprocess=steps
    )
    assert_close(calibration.rmse, expected.rmse)
    assert np.flatnonzero(np.isnan(calibration.predict(frame, nan_policy="propagate"))) == [3]


def test_what_is_refused():
    calibration = pls.calibrate(X, Y, preprocess=StandardScaler())
    with pytest.raises(ValueError, match="does not preprocess"):
        diagnostics.orthogonalize(calibration)
    with pytest.raises(ValueError, match="one data set"):
        pls.calibrate(X, np.stack([Y, Y])[..., None], preprocess=StandardScaler())
    with pytest.raises(TypeError, match="no transformer"):
        pls.calibrate(X, Y, preprocess=StandardScaler)


def test_separate_models_keep_the_frames_names(tmp_path):
    assays = pd.DataFrame({"fat": Y, "water": 100 * Y + 50 * np.sin(np.arange(40))})
    batch = pls.calibrate(FRAME, assays.T)
    assert_close(batch.rmsecv[1], pls.calibrate(X, assays["water"]).rmsecv)
    batch.save(tmp_path / "two.npz")
    for text in (pls.load(tmp_path / "two.npz").summary(), repr(batch.evaluate(FRAME, assays.T))):
        assert [line.split()[0] for line in text.splitlines() if line[:3] in ("fat", "wat")] == [
            "fat",
            "water",
        ]
    assert "\nwater " in batch[1].summary()


def test_numeric_labels_stay_numbers(tmp_path):
    pls.fit(FRAME, Y, 2).save(tmp_path / "model.npz")
    results = (
        pls.load(tmp_path / "model.npz"),
        pls.jackknife(FRAME, Y, 2),
        pls.bootstrap(FRAME, Y, 2, n_resamples=3),
    )
    assert all(result.to_frame().index.tolist() == FRAME.columns.tolist() for result in results)
    assert pls.fit(FRAME.rename(columns=str), Y, 2).to_frame().index[0] == "900"
