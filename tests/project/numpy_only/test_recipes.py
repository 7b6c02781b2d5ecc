"""The recipes that stand in tables, sentences and docstrings run, on arrays and on frames."""

import doctest
import re

import numpy as np
import pandas as pd
import pytest

import arraypls as pls
import manual
from support import assert_close, simulate

X, Y = simulate(40, 35, 2)


def recipes(page, heading):
    """The code in the last column of each table under a heading."""
    text = (manual.ROOT / "docs" / page).read_text("utf-8").partition(heading)[2]
    rows = [line.split(" | ") for line in text.splitlines() if line.startswith("| `")]
    return {row[0]: re.findall(r"`(.*?)`", row[-1]) for row in rows}


@pytest.mark.parametrize("responses", [Y, Y[:, 0]], ids=["several", "one"])
@pytest.mark.parametrize(
    "wrap", [np.asarray, lambda a: pd.DataFrame(a).squeeze()], ids=["array", "frame"]
)
def test_recipes_for_r(responses, wrap):
    names = {"pls": pls, "X": wrap(X), "Y": wrap(responses), "y": wrap(Y[:, 0])}
    model = names["model"] = pls.fit(X, responses, 10, scale="x")
    names["result"] = pls.cross_validate(X, responses, 10, cv="loo")
    found = {
        key: [eval(code, names) for code in codes]
        for key, codes in recipes("sklearn-and-r.md", "## R's packages").items()
    }
    assert len(found) == 15
    ((coef,),) = [results for key, results in found.items() if "coef(fit)" in key]
    assert_close(coef, pls.fit(X / model.x_scale, responses, 10).coef)


def test_recipes_for_a_calibration_of_each_response():
    for_frames, for_arrays = re.findall(r"`(\S*Y\)?\.T.*?)`", pls.calibrate.__doc__)
    expected = np.array([pls.calibrate(X, y).rmsecv for y in Y.T])
    frames = pls.calibrate(pd.DataFrame(X), eval(for_frames, {"Y": pd.DataFrame(Y)}))
    assert_close(frames.rmsecv, expected)
    for y in (Y, pd.DataFrame(Y)):
        assert_close(pls.calibrate(X, eval(for_arrays, {"np": np, "Y": y})).rmsecv[:, 0], expected)


def test_the_example_in_help():
    assert doctest.testmod(pls) == (0, 7)
