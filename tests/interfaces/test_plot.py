"""Plots show the model's numbers, with labels that do not collide."""

import itertools

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot as plt

import arraypls as pls
from arraypls import diagnostics, plot
from support import assert_close, factors, simulate_spectra, with_gaps

mpl.use("Agg")
WINE = pls.datasets.wine()


@pytest.fixture(autouse=True)
def no_side_effects(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


def draw_all(model, X, Y, labels):
    return [
        plot.scores(model, X, labels=labels, color=["a", "b", *"a" * (X.shape[0] - 2)]),
        plot.biplot(model, X, labels=labels, color=X[:, 0]),
        plot.explained_variance(model),
        plot.validation_curve(pls.cross_validate(X, Y, 2, cv=5, rng=0)),
        plot.vip(model),
        plot.coefficients(model, error=model.coef),
        plot.loadings(model),
        plot.predicted(model, X, Y, labels=labels),
        plot.residuals(model, X, Y, labels=labels),
        plot.outliers(model, X),
        plot.intervals(pls.select_intervals(X, Y, 2, intervals=2, cv=5)),
        plot.overview(pls.calibrate(X, Y, 2, cv=5), X, Y).axes[2],
        plot.s_plot(pls.fit(X, Y if Y.ndim == 1 else Y[:, 0], 2), X),
        plot.permutations(pls.permutation_test(X, Y, 2, n_permutations=19, cv=5)),
        plot.correlation(pls.correlate(X, Y, n_permutations=19, n_resamples=9, cv=None)).axes[0],
        plot.windows(pls.fit_windows(X, Y, 1, min_rows=3)).axes[1],
    ]


@pytest.mark.many_shapes
@pytest.mark.parametrize("data", ["wine", "spectra"])
def test_every_plot_is_labelled_and_legible(any_lib, data):
    X, Y = (WINE.X, WINE.Y) if data == "wine" else simulate_spectra()
    labels = [f"Sample {k}" if k < 12 else "" for k in range(len(X))]
    axes = draw_all(any_lib.fit(X, Y, 2, scale=True), any_lib(X), any_lib(Y), labels)
    assert len(axes) == len(plot.__all__)
    for ax in axes:
        ax.figure.draw_without_rendering()
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        for texts in (ax.texts, ax.get_xticklabels()):
            boxes = [text.get_window_extent() for text in texts if text.get_text()]
            boxes += [key.get_window_extent() for key in [ax.get_legend()] if key]
            assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_wine_scores_show_price_and_sugar():
    _, given = plt.subplots()
    ax = plot.scores(pls.fit(WINE.X, WINE.Y, 3, scale=True), WINE.X, ax=given)
    t1, t2 = np.array(ax.collections[0].get_offsets()).T
    assert ax is given
    assert ax.get_xlabel() == "Component 1 (70% of X, 63% of Y)"
    assert abs(np.corrcoef(t1, WINE.X[:, 0])[0, 1]) > 0.9
    assert abs(np.corrcoef(t2, WINE.X[:, 1])[0, 1]) > 0.99


def test_the_ellipse_is_the_t2_limit():
    X, y = simulate_spectra()
    model = pls.fit(X, y, 2)
    ellipse = plot.scores(model, X).lines[-1].get_xydata()
    t2 = diagnostics.hotelling_t2(model, model.inverse_transform(ellipse))
    assert_close(t2, np.full(len(t2), diagnostics.outlier_limits(model, X, classical=True).t2))


def test_bars_for_few_variables_and_lines_for_spectra():
    model = pls.fit(WINE.X, WINE.Y, 2)
    ax = plot.coefficients(model, response=2, names=WINE.x_names)
    assert tuple(text.get_text() for text in ax.get_xticklabels()) == WINE.x_names
    assert_close([bar.get_height() for bar in ax.patches], model.coef[:, 2])
    model, wavelengths = pls.fit(*simulate_spectra(), 2), np.linspace(900, 1700, 401)
    ax = plot.vip(model, wavelengths=wavelengths)
    assert_close(ax.lines[0].get_xydata(), np.c_[wavelengths, diagnostics.vip(model)])


def test_the_choice_is_marked():
    result = pls.cross_validate(*simulate_spectra(), 8, rng=0)
    curve, choice = plot.validation_curve(result, rule="one_se").lines
    assert_close(curve.get_ydata(), result.rmse)
    assert choice.get_xdata()[0] == result.best_n_components("one_se")


def test_bad_arguments():
    batch, model = pls.fit(WINE.X[None], WINE.Y[None], 1), pls.fit(WINE.X, WINE.Y, 1)
    for call, message in (
        (lambda: plot.vip(batch), r"Pick model\[i\]"),
        (
            lambda: plot.validation_curve(pls.cross_validate(WINE.X, WINE.Y[None], 1, cv=5)),
            r"result\[i\]",
        ),
        (lambda: plot.scores(model, WINE.X, components=(1, 3)), "fit more components"),
        (lambda: plot.coefficients(model, response="Taste"), "'Taste' is not known"),
        (lambda: plot.vip(model, wavelengths=[1, 2]), "4 columns"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_calibration_brings_its_choice_and_limits():
    X, y = simulate_spectra()
    calibration = pls.calibrate(X[:40], y[:40])
    found, (t2, q) = calibration.assess(X[40:]), plot.outliers(calibration, X[40:]).lines
    assert (t2.get_xdata()[0], q.get_ydata()[0]) == (found.t2_limit, found.q_limit)
    assert plot.validation_curve(calibration).lines[1].get_xdata()[0] == calibration.n_components


def test_three_kinds_of_prediction_with_their_errors():
    X, y = simulate_spectra()
    model, result = pls.fit(X[:40], y[:40], 3), pls.cross_validate(X[:40], y[:40], 5, rng=0)
    ax = plot.predicted(model, X[:40], y[:40], cross_validated=result, test=(X[40:], y[40:]))
    errors = [result.rmse[3], *(diagnostics.rmse(model, X[k], y[k]) for k in np.s_[40:, :40])]
    assert_close([float(text.split()[-1]) for text in legend_of(ax)], np.array(errors), 1e-3)
    assert_close(np.array(ax.collections[0].get_offsets())[:, 1], result.predictions[3])


def test_lines_break_at_dropped_and_masked_wavelengths():
    X, y = simulate_spectra()
    kept, wavelengths = np.r_[:100, 101:200, 300:401], 1e7 / np.linspace(11_000, 4000, 401)
    line = plot.vip(pls.fit(X[:, kept], y, 2), wavelengths=wavelengths[kept]).lines[0]
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [100, 200]
    mask = np.isin(np.arange(401), kept)
    line = plot.coefficients(pls.fit(X, y, 2, feature_mask=mask), wavelengths=wavelengths).lines[0]
    assert (np.isfinite(line.get_ydata()) == mask).all()


@pytest.mark.parametrize("step", [1.05, 1.35, 1.5, 1.93])
def test_rounded_wavelengths_break_no_line(step):
    X, y = simulate_spectra()
    kept = np.r_[:200, 210:401]
    wavelengths = np.round(428 + step * kept)
    line = plot.vip(pls.fit(X[:, kept], y, 2), wavelengths=wavelengths).lines[0]
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [200]


def test_classes_and_orthogonal_scores():
    X, y = simulate_spectra()
    classes = (y > np.median(y)).astype(int)
    rotated = diagnostics.orthogonalize(pls.fit(X, classes, 3))
    with pytest.raises(ValueError, match="classes has shape"):
        plot.scores(rotated, X, classes=classes[1:])
    ax = plot.scores(rotated, X, classes=classes[:, None])
    assert sorted(legend_of(ax)) == ["0", "1", "95% T² limit"]
    assert ax.get_xlabel().startswith("Predictive component")
    shown = np.array(ax.collections[0].get_offsets())
    assert_close(shown, rotated.transform(X)[classes == classes[0], :2])


def test_the_overview_shows_held_out_predictions_and_names_suspects():
    pandas = pytest.importorskip("pandas")
    x, y = factors(40, 30, 0.1)
    y[3] += 15
    frame = pandas.DataFrame(x, index=[f"lot {k}" for k in range(40)])
    with pytest.warns(pls.DataWarning, match=": lot 3"):
        calibration = pls.calibrate(frame, y)
    assert calibration.held_out.to_frame().is_suspect["lot 3"]
    axes = pls.plot.overview(calibration, frame, y).axes
    assert_close(
        axes[1].collections[0].get_offsets().data, np.c_[y, calibration.held_out.prediction]
    )
    assert all("lot 3" in [text.get_text() for text in ax.texts] for ax in axes[1:3])


def test_training_rows_with_gaps_get_a_limit_for_q(lib):
    X, y = factors(80, 10, 0.5)
    X = with_gaps(X, 0.2)
    model = pls.fit(lib(X[:40]), lib(y[:40]), 2, nan_policy="impute")
    assert len(plot.outliers(model, lib(X[:40])).lines) == 2
    with pytest.warns(UserWarning, match="No limit for Q"):
        assert len(plot.outliers(model, lib(X[40:])).lines) == 1
