"""What a plot shows is what its labels say."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import arraypls as pls
from arraypls.sklearn import PLSClassifier
from support import assert_close, factors

X, y = factors(60, 40, 0.5)
NAMED = pd.DataFrame(X, columns=[f"gene {k}" for k in range(40)])


@pytest.fixture(autouse=True)
def closed():
    pyplot.switch_backend("Agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("plot", ["loadings", "coefficients", "vip"])
def test_a_sparse_model_shows_its_kept_variables(plot):
    model = pls.fit(NAMED, y, 2, keep_x=4)
    shown = {tick.get_text() for tick in getattr(pls.plot, plot)(model).get_xticklabels()}
    assert shown == set(NAMED.columns[model.x_weights.any(axis=1)])


def test_two_classes_have_one_direction():
    classifier = PLSClassifier(1).fit(X, np.where(y > 0, "sick", "healthy"))
    bars, corners = pls.plot.coefficients(classifier), pls.plot.s_plot(classifier, X)
    assert bars.get_ylabel().endswith("for sick")
    assert corners.get_xlabel().endswith("towards sick")
    coef = bars.lines[0].get_ydata()
    assert (np.sign(coef) == np.sign(classifier.coef_[0])).all()
    assert coef @ corners.collections[0].get_offsets()[:, 0] > 0
    assert_close(pls.plot.coefficients(classifier, response="healthy").lines[0].get_ydata(), -coef)


@pytest.mark.parametrize("form", ["{:.5f}cm-1", "{:.0f} nm", "X{:.1f}", "{:.2e}"])
def test_labels_with_units_are_positions(form):
    places = 675.0 + 5 * np.arange(40)
    model = pls.fit(pd.DataFrame(X, columns=list(map(form.format, places))), y, 2)
    assert_close(pls.plot.coefficients(model).lines[0].get_xdata(), places)


def test_an_overview_says_which_samples_it_draws():
    bad = X + 30 * (np.arange(60) < 7)[:, None] * np.random.default_rng(0).normal(size=X.shape)
    with pytest.warns(pls.DataWarning, match="suspect"):
        calibration = pls.calibrate(bad, y, 5)
    ax = pls.plot.overview(calibration, bad, y).axes[2]
    assert ax.get_title() == "Held-out samples"
    drawn = np.concatenate([points.get_offsets() for points in ax.collections])
    assert len(np.unique(drawn, axis=0)) == 60
    assert 0 < len([text for text in ax.texts if text.get_text()]) <= 5
    loaded = pls.plot.overview(pickle.loads(pickle.dumps(calibration)), bad, y)
    assert [ax.get_title() for ax in loaded.axes[1:3]] == ["Fitted samples"] * 2
