"""The rates that `correlate` claims, its tables and its figure."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import arraypls as pls
import released
from support import assert_close
from two_tables import CASES, design, excluded_zeros, significant, study


@pytest.mark.parametrize("case", CASES)
def test_false_alarms(case):
    stepwise, rotated = significant(case, 300)
    assert stepwise <= 0.088  # Three standard errors of 300 studies are 0.038.
    assert case != "Plain noise" or (stepwise >= 0.012 and rotated > 0.2)


def test_real_pairs_are_found_and_hold_on_new_rows():
    for seed in range(5):
        X, Y = study(seed, 2080, 60, 8, real=2)
        found = pls.correlate(X[:80], Y[:80], n_permutations=99, n_resamples=0)
        assert found.p_values[1] == 0.01
        x, y = found.transform(X[80:], Y[80:])
        expected = np.corrcoef(x[:, 0], y[:, 0])[0, 1]
        assert found.held_out_correlation[0] == pytest.approx(expected, abs=0.1)


def test_held_out_scores_of_noise_do_not_correlate():
    options = {"n_permutations": 0, "n_resamples": 0}
    found = [pls.correlate(*study(seed, 40, 300, 4), 1, **options) for seed in range(60)]
    assert np.mean([part._by_pair()["correlation"] for part in found]) > 0.4
    assert abs(np.mean([part.held_out_correlation for part in found])) < 0.08


def test_intervals_cover_the_correlations_of_new_rows_if_x_is_tall():
    inside = []
    for seed in range(100):
        X, Y = study(seed, 10_200, 10, 4, real=1)
        found = pls.correlate(X[:200], Y[:200], 1, n_permutations=0, n_resamples=400)
        truth = np.corrcoef(found.transform(X[200:]).T, Y[200:].T)[1:, :1]
        low, high = found.y_correlation_interval()
        inside.append((low <= truth) & (truth <= high))
    assert 0.91 <= np.mean(inside) <= 0.98


@pytest.mark.parametrize("labels", [False, True])
def test_frames_and_the_figure(capsys, labels):
    X, Y = study(0, 30, 20, 3, real=1)
    X = pd.DataFrame(X).add_prefix("$voxel ")
    Y = pd.cut(Y[:, 0], 3, labels=list("abc")) if labels else pd.DataFrame(Y, columns=list("abc"))
    Y = pd.Series(Y) if labels else Y
    found = pls.correlate(X, Y, n_permutations=19, n_resamples=30, progress=True)
    assert "54/54" in capsys.readouterr().err
    assert found.to_frame().index.tolist() == X.columns.tolist()
    assert_close(found.to_frame()["ratio_2"], found.bootstrap_ratios[:, 1])
    assert_close(
        found.to_frame("y").loc[list("abc"), "low_1"], found.y_correlation_interval()[0][:, 0]
    )
    assert found.to_frame("pairs").loc[1, "p_value"] == found.p_values[0]
    assert_close(found.transform(X, Y)[1], found.y_scores)
    with pytest.raises(ValueError, match="out of order"):
        found.transform(X.iloc[:, ::-1])
    axes = pls.plot.correlation(found, 2, top=5, fig=Figure()).axes
    largest = found.to_frame()["ratio_2"].abs().nlargest(5).index
    assert {text.get_text() for text in axes[3].get_yticklabels()} == set(largest)
    assert_close(np.array([bar.get_height() for bar in axes[0].patches]), 100 * found.explained)
    bare = pls.correlate(X, Y, n_permutations=0, n_resamples=0, cv=None)
    assert pls.plot.correlation(bare, fig=Figure()).axes[3].get_xlabel() == "Weight"


def test_format_4_still_opens():
    """Never write this file again."""
    loaded, fresh = pls.load(released.FOLDER / "format-4-correlation.npz"), released.correlation()
    for side in ("x", "y", "pairs"):
        old = loaded.to_frame(side).filter(regex="^(?!low|high)")  # Its intervals are its own.
        pd.testing.assert_frame_equal(old, fresh.to_frame(side)[old.columns])
    assert_close(loaded.transform(released.X), fresh.x_scores)


def test_opposite_slopes_are_found_by_key():
    X, Y, options = design(0, 1.0, by=True, n=60)
    draws = {"n_permutations": 99, "n_resamples": 0, "cv": None}
    assert pls.correlate(X, Y, 1, **options, **draws).p_values[0] == 0.01


@pytest.mark.parametrize(
    "case", ["Plain noise", "Five confounds", "Two conditions in each subject"]
)
def test_intervals_on_noise_seldom_exclude_zero(case):
    assert 0.01 < excluded_zeros(case, 120) < 0.08


def test_names_of_keys_and_confounds(tmp_path):
    X, Y, options = design(0, 1.0, by=True, confounds=2, m=2)
    Y, by = pd.DataFrame(Y, columns=["iq", "mood"]), pd.Series(options["by"] + 7, name="site")
    confounds = pd.DataFrame(options["confounds"], columns=["age", "motion"])
    pls.correlate(X, Y, confounds=confounds, by=by, n_permutations=9).save(tmp_path / "study.npz")
    found = pls.load(tmp_path / "study.npz")
    frame = found.to_frame("y")
    assert frame.index.names == ["site", "variable"]
    assert frame.loc[(8, "iq"), "weight_1"] == found.y_weights[2, 0]
    assert "2 keys: 7, 8" in found.summary()
    assert "2 confounds: 'age', 'motion'" in found.summary()
    ticks = pls.plot.correlation(found, fig=Figure()).axes[2].get_yticklabels()
    assert {tick.get_text() for tick in ticks} == {"7: iq", "7: mood", "8: iq", "8: mood"}
    with pytest.raises(ValueError, match="out of order"):
        found.transform(X, confounds=confounds.iloc[:, ::-1], by=by)


def test_two_wide_tables_need_memory_that_follows_their_size():
    X, Y = np.random.default_rng(0).normal(size=(2, 60, 20_000))
    tracemalloc.start()
    pls.correlate(X, Y, n_permutations=20, n_resamples=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
