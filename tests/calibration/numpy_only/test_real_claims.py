"""What a calibration states holds for new samples of real data."""

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.preprocessing import StandardScaler

import arraypls as pls
from arraypls import diagnostics
from support import assert_close, simulate_spectra, soil, spectra

pytestmark = pytest.mark.filterwarnings("ignore::arraypls.DataWarning")


def real(request, name):
    """X, y, and how many random splits give a steady average."""
    if name == "soil":
        X, y = soil(request)
        return X[:, ::4].astype(float), y, 12
    if name == "gasoline":
        return (*spectra(request, name)[:2], 150)
    data = request.getfixturevalue("reference")("sacurine")
    return data["X"], data["Y"][:, 0].astype(float), 40


def splits(n, count):
    rng = np.random.default_rng(0)
    return [rng.permutation(n) < n // 4 for _ in range(count)]


@pytest.mark.parametrize("name", ["gasoline", "soil", "sacurine"])
def test_errors_limits_and_intervals_hold(request, name):
    X, y, count = real(request, name)
    errors, shares = [], []
    for is_new in splits(len(X), count):
        calibration, new, measured = pls.calibrate(X[~is_new], y[~is_new]), X[is_new], y[is_new]
        found = calibration.assess(new)
        limits = diagnostics.outlier_limits(
            calibration.model, X[~is_new], sample_weight=~calibration.held_out.is_dropped
        )
        intervals = [(found.low, found.high), diagnostics.prediction_interval(calibration, new)]
        inside = [(low <= measured) & (measured <= high) for low, high in intervals]
        inside += [found.t2 <= limit for limit in (found.t2_limit, limits.t2)]
        inside += [found.q <= limit for limit in (found.q_limit, limits.q)]
        errors.append([calibration.rmsecv, diagnostics.rmse(calibration, new, measured)])
        shares.append(np.mean(inside, axis=1))
    stated, actual = np.mean(errors, axis=0)
    assert stated == pytest.approx(actual, rel=0.2)
    assert np.mean(shares, axis=0) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("steps", [None, StandardScaler()])
@pytest.mark.parametrize("fault", ["reference value", "spectrum"])
def test_one_fault_does_not_spoil_gasoline(request, fault, steps):
    X, y, _ = spectra(request, "gasoline")
    errors = []
    for is_new in splits(len(X), 10):
        x, values = X[~is_new], y[~is_new]
        (x if fault == "spectrum" else values)[3] *= 10
        calibration = pls.calibrate(x, values, 10, preprocess=steps)
        errors.append([calibration.rmsecv, diagnostics.rmse(calibration, X[is_new], y[is_new])])
    stated, actual = np.mean(errors, axis=0)
    assert stated == pytest.approx(actual, rel=0.2)
    assert actual < 0.3


def test_preprocessing_forgets_a_dropped_sample(request):
    X, y, _ = spectra(request, "gasoline")
    wrong = y * np.where(np.arange(60) == 3, 10, 1)
    found = pls.calibrate(X, wrong, 8, preprocess=StandardScaler())
    others = pls.calibrate(np.delete(X, 3, 0), np.delete(y, 3), 8, preprocess=StandardScaler())
    assert_close(found.predict(X), others.predict(X))


def test_a_few_samples_of_a_second_instrument_stay(request):
    X, y, _ = spectra(request, "gasoline")
    second = 1.03 * np.roll(X, 1, axis=1) + np.linspace(0, 0.02, X.shape[1])
    found = pls.calibrate(np.r_[X[:40], second[40:45]], y[:45])
    assert not found.held_out.is_dropped.any()
    assert diagnostics.rmse(found, second[45:], y[45:]) < 0.5


def test_a_rare_class_has_a_fair_balanced_accuracy(reference):
    data = reference("sacurine")
    men, women = (np.flatnonzero(data["Y"][:, 0] == sex) for sex in (1, 0))
    rows = np.r_[men[:8], women[:80]]
    X, sex = data["X"][rows], data["Y"][rows, 0]
    options = {"scale": True, "scoring": "balanced_accuracy", "rng": 0}
    test = pls.permutation_test(X, sex, 1, n_permutations=99, **options)
    assert test.statistic > 0.7
    assert test.p_value <= 0.05


def test_an_overview_of_assays_that_r_left_missing():
    """R's NA is a signalling NaN, of which NumPy's arithmetic warns."""
    X, y = simulate_spectra()
    y.view("u8")[::7] = 0x7FF00000000007A2
    figure = pls.plot.overview(pls.calibrate(X, y, nan_policy="omit"), X, y, test=(X, y))
    assert len(figure.axes) == 4
    pyplot.close(figure)
