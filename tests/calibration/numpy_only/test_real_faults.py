"""One bad spectrum among the README's 21 does not switch the flags off."""

import numpy as np
import pytest
from chemotools.datasets import load_fermentation_train

import arraypls as pls


@pytest.mark.parametrize("row", [0, 7, 20])
@pytest.mark.parametrize("fault", ["noise", "zeros"])
def test_new_faults_are_still_flagged(fault, row):
    (spectra, assays), rng = load_fermentation_train(), np.random.default_rng(0)
    X = spectra.loc[:, 950:1550].set_axis([f"s{k}" for k in range(21)])
    bad = X.copy()
    bad.iloc[row] = X.iloc[row] + 0.02 * rng.normal(size=446) if fault == "noise" else 0
    with pytest.warns(pls.DataWarning, match=rf"suspect training samples?: .*s{row}\b"):
        calibration = pls.calibrate(bad, assays["glucose"], 8)
    assert calibration.n_components >= 4
    assert calibration.assess(X + 0.01 * rng.normal(size=X.shape)).is_outlier.all()


@pytest.mark.parametrize("typo", [-50, 50, 100])
def test_any_mistyped_assay_is_named_and_keeps_the_components(typo):
    spectra, assays = load_fermentation_train()
    each_row_wrong = assays["glucose"].to_numpy() + typo * np.eye(21)
    with pytest.warns(pls.DataWarning, match="in 21 of 21 models"):
        batch = pls.calibrate(spectra.loc[:, 950:1550].to_numpy(), each_row_wrong[..., None], 8)
    assert batch.held_out.is_suspect.diagonal().all()
    assert batch.n_components.min() >= 4


def test_two_mistyped_assays_do_not_hide_each_other():
    spectra, assays = load_fermentation_train()
    y = assays["glucose"].to_numpy().copy()
    y[[7, 10]] *= 10
    with pytest.warns(pls.DataWarning, match=r"suspect training samples: (0, )?7, 10\."):
        assert pls.calibrate(spectra.loc[:, 950:1550], y, 8).n_components >= 4
