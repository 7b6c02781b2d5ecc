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
    with pytest.warns(pls.DataWarning, match=rf"suspect training rows?: .*s{row}\b"):
        calibration = pls.calibrate(bad, assays["glucose"], 8)
    assert calibration.n_components >= 4
    assert calibration.assess(X + 0.01 * rng.normal(size=X.shape)).is_outlier.all()
