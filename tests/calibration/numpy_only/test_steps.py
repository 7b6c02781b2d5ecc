"""Preprocessing acts as in a `Pipeline`, in every pass, and is saved without pickle."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from chemotools.derivative import SavitzkyGolay
from chemotools.scatter import StandardNormalVariate
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.model_selection import KFold, PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, TargetEncoder

import arraypls as pls
import released
from arraypls.sklearn import PLSRegressor
from support import assert_close, factors, soil

X, Y = factors(40, 30, 0.3)
FOLDS = np.arange(40) % 4
RAN = []


class Telltale(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        self.is_fitted_ = True
        return self

    def transform(self, X):
        return X

    def __setstate__(self, state):
        RAN.append(1)
        super().__setstate__(state)


@pytest.mark.filterwarnings("ignore::arraypls.DataWarning")
def test_an_odd_row_gives_noise_no_model():
    counts = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, y = rng.normal(size=(40, 500)), rng.normal(size=40)
        x[0] *= 6
        found = pls.calibrate(x, y, 5, preprocess=SelectKBest(f_regression, k=20))
        others = pls.calibrate(x[1:], y[1:], 5, preprocess=SelectKBest(f_regression, k=20))
        assert found.held_out.is_suspect.tolist() == [True] + [False] * 39
        assert found.n_components == others.n_components
        counts.append(found.n_components)
    assert np.count_nonzero(counts) <= 1


def test_the_curve_that_is_shown_is_the_one_that_chose(request):
    steps = make_pipeline(StandardNormalVariate(), SavitzkyGolay(15, 2, 1))
    x, y = soil(request, "Nt")
    with pytest.warns(pls.DataWarning, match="suspect"):
        calibration = pls.calibrate(x[:, ::3].astype(float), y, 25, preprocess=steps)
    others = ~calibration.held_out.is_suspect
    rows = steps.fit_transform(x[others, ::3].astype(float))
    by_hand = pls.cross_validate(rows, y[others], 25, rng=0)
    assert_close(calibration.to_frame()["rmsecv_without_suspects"].to_numpy(), by_hand.rmse, 1e-7)
    assert calibration.n_components == by_hand.best_n_components("one_se")


@pytest.mark.parametrize("library", [pd, pl])
def test_an_encoder_of_text_does_not_leak(library):
    columns = {f"x{k}": X[:, k] for k in range(4)} | {"farm": [f"f{k // 3}" for k in range(40)]}
    encoder = TargetEncoder(target_type="continuous", cv=KFold(5))
    steps = make_column_transformer((encoder, ["farm"]), remainder="passthrough")
    frame = library.DataFrame(columns)
    calibration = pls.calibrate(frame, Y, 3, n_components=3, cv=FOLDS, preprocess=steps)
    pipeline = make_pipeline(steps, PLSRegressor(3, scale=False))
    expected = cross_val_predict(pipeline, frame, Y, cv=PredefinedSplit(FOLDS))
    assert_close(calibration.held_out.prediction, expected)
    assert_close(calibration.predict(frame), pipeline.fit(frame, Y).predict(frame))
    assert list(calibration.model.x_names) == list(pipeline[:-1].get_feature_names_out())


@pytest.mark.parametrize(
    "steps",
    [
        StandardScaler(),
        make_pipeline(FunctionTransformer(), StandardScaler()),
        make_column_transformer((StandardScaler(), slice(0, 30))),
    ],
    ids=type,
)
def test_steps_get_the_weights(steps):
    counts = np.arange(40) % 3
    found = pls.calibrate(X, Y, 4, cv=FOLDS, preprocess=steps, sample_weight=counts)
    x, y, folds, rows = (np.repeat(a, counts, axis=0) for a in (X, Y, FOLDS, np.arange(40)))
    expected = pls.calibrate(x, y, 4, cv=folds, groups=rows, preprocess=steps)
    assert_close(found.rmse, expected.rmse)
    assert_close(found.predict(X), expected.predict(X))


@pytest.mark.parametrize("rows", [X, pd.DataFrame(X, columns=900 + 2 * np.arange(30))], ids=type)
def test_saved_with_its_steps(tmp_path, rows):
    steps = make_pipeline(StandardNormalVariate(), SavitzkyGolay(7, 2, 1), StandardScaler())
    with warnings.catch_warnings(action="ignore", category=pls.DataWarning):
        calibration = pls.calibrate(rows, Y, 5, preprocess=steps)
    calibration.save(path := tmp_path / "steps.npz")
    with pytest.raises(ValueError, match=r"pass trusted=.*SavitzkyGolay"):
        pls.load(path)
    loaded = pls.load(path, trusted=[StandardNormalVariate, SavitzkyGolay])
    assert_close(loaded.assess(rows).high, calibration.assess(rows).high, 1e-14)
    assert loaded.summary() == calibration.summary()
    with pytest.warns(UserWarning, match="Save the calibration instead"):
        loaded.model.save(tmp_path / "bare.npz")


def test_code_that_is_not_trusted_does_not_run(tmp_path):
    pls.calibrate(X, Y, 5, preprocess=Telltale()).save(path := tmp_path / "own.npz")
    RAN.clear()
    with pytest.raises(ValueError, match=r"not trusted.*Telltale"):
        pls.load(path)
    assert not RAN
    pls.load(path, trusted=Telltale)
    assert RAN


def test_a_step_that_cannot_be_saved_leaves_no_file(tmp_path):
    calibration = pls.calibrate(X, Y, 5, preprocess=FunctionTransformer(lambda x: 2 * x))
    with pytest.raises(ValueError, match="cannot be saved"):
        calibration.save(tmp_path / "no.npz")
    assert not list(tmp_path.iterdir())


def test_format_4_still_opens():
    """With a scaler and a suspect. Never write this file again."""
    loaded = pls.load(released.FOLDER / "format-4-calibration.npz")
    with pytest.warns(pls.DataWarning, match="sample: 7"):
        fresh = released.preprocessed(suspects="keep")
    printed = (released.FOLDER / "format-4-calibration.txt").read_text("utf-8")
    assert released.numbers_in(loaded.summary()) == released.numbers_in(printed)
    assert_close(loaded.rmse, fresh.to_frame()["rmsecv_without_suspects"].to_numpy(), 1e-6)
    assert_close(loaded.assess(released.X).high, fresh.assess(released.X).high, 1e-6)


def test_format_5_still_opens():
    """With a scaler and a dropped sample. Never write this file again."""
    loaded = pls.load(released.FOLDER / "format-5-calibration.npz")
    with pytest.warns(pls.DataWarning, match="Dropped 1 suspect"):
        fresh = released.preprocessed()
    assert loaded.summary() == fresh.summary()
    assert_close(loaded.assess(released.X).high, fresh.assess(released.X).high, 1e-6)
