"""Input that could be read in two ways is read as its type says, or refused at once."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import StandardScaler

import arraypls as pls
from arraypls.sklearn import PLSClassifier, PLSClassifierCV
from support import assert_close, simulate

X, Y = simulate(60, 6, 2)
CODES = np.arange(60) % 3
FRAME = pd.DataFrame(X, columns=list("abcdef"))


@pytest.mark.parametrize("labels", [pd.Categorical(CODES), pd.Series(CODES.astype(str)).values])
def test_extension_arrays_are_labels(labels):
    found, expected = (pls.cross_validate(X, y, 2, rng=0) for y in (labels, CODES.astype(str)))
    assert_close(found.accuracy, expected.accuracy)


def test_a_calibration_for_each_response_keeps_the_names():
    responses = pd.DataFrame(Y, columns=["fat", "water"]).T
    each = pls.calibrate(FRAME, responses, 3)
    assert each["water"].summary() == each[1].summary()
    assert list(each.assess(FRAME).to_frame().index.unique("response")) == ["fat", "water"]
    with pytest.raises(ValueError, match="each response or data set in a call of its own"):
        pls.calibrate(FRAME, responses, 3, preprocess=StandardScaler())


def test_a_shuffle_that_chooses_anew_keeps_its_level():
    rng = np.random.default_rng(0)
    noise, y = rng.normal(size=(400, 24, 40)), rng.normal(size=(400, 24))
    test = pls.permutation_test(noise, y, 4, rule="min", cv=4, n_permutations=39, rng=0)
    assert np.mean(test.p_value <= 0.05) <= 0.07


def test_the_summary_of_a_classifier_agrees_with_its_table():
    labels = np.where(Y[:, 0] + Y[:, 1] > np.quantile(Y.sum(axis=1), 0.85), "rare", "usual")
    study = PLSClassifierCV(2, priors={"rare": 0.5, "usual": 0.5}).fit(X, labels)
    lines = [line.split() for line in study.summary().splitlines()]
    table = np.array([line[1:] for line in lines[-2:]], float)
    assert float(lines[4][2]) == pytest.approx(np.trace(table) / 60, abs=5e-4)


def test_a_classifier_takes_any_units_that_fit_takes():
    tiny = (X * [1e-32, 1, 1, 1, 1, 1]).astype("float32")
    found, expected = (PLSClassifier().fit(x, CODES).predict_proba(x) for x in (tiny, X))
    assert_close(found, expected, 2e-3)


def test_endless_permutations_are_refused():
    with pytest.raises(ValueError, match="n_permutations=1000000000000 is out of range"):
        pls.correlate(X, Y, n_permutations=10**12)


def test_an_empty_array_cannot_claim_a_huge_axis(tmp_path):
    pls.fit(X[None], Y[None], 2)[:0].save(tmp_path / "empty.npz")
    with np.load(tmp_path / "empty.npz") as file:
        arrays = {
            k: np.empty((0, 10**9, a.shape[-1])) if a.shape[1:2] == (2,) else a
            for k, a in file.items()
        }
    np.savez(tmp_path / "huge.npz", **arrays)
    with pytest.raises(ValueError, match="claims shape"):
        pls.load(tmp_path / "huge.npz")


def test_preprocessing_cannot_claim_a_huge_array(tmp_path):
    pls.calibrate(X, Y, 2, preprocess=StandardScaler()).save(tmp_path / "steps.npz")
    with np.load(tmp_path / "steps.npz") as file:
        arrays = dict(file)
    inner, header = io.BytesIO(arrays["preprocessing"].tobytes()), io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(inner, "a") as members:
        members.writestr("1.npy", header.getvalue())
    np.savez(
        tmp_path / "huge.npz", **arrays | {"preprocessing": np.frombuffer(inner.getvalue(), "u1")}
    )
    with pytest.raises(ValueError, match="claims shape"):
        pls.load(tmp_path / "huge.npz")


def test_preprocessing_that_cannot_be_saved_gives_the_reason(tmp_path):
    steps = ColumnTransformer([("s", StandardScaler(), FRAME.columns[:3])])
    with pytest.raises(ValueError, match="cannot be saved") as caught:
        pls.calibrate(FRAME, Y, 2, preprocess=steps).save(tmp_path / "steps.npz")
    assert str(caught.value.__cause__) in str(caught.value)
