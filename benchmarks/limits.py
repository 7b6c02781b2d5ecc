"""How many new real rows the 95% limits and intervals cover."""

import numpy as np

import arraypls as pls
import sources
from arraypls import diagnostics
from measure import heading, row

DATA = {
    "Gasoline": (sources.gasoline, 400),
    "Soil carbon": (sources.soil, 30),
    "Sacurine": (sources.sacurine, 200),
}
"""Each with its number of random splits, which test a quarter of the rows."""


def shares_inside(X, y, new, measured):
    calibration = pls.calibrate(X, y)
    model, found = calibration.model, calibration.assess(new)
    classical = diagnostics.outlier_limits(model, X)
    for (low, high), t2_limit, q_limit in (
        ((found.low, found.high), found.t2_limit, found.q_limit),
        (diagnostics.prediction_interval(model, new), classical.t2, classical.q),
    ):
        inside = ((low <= measured) & (measured <= high), found.t2 <= t2_limit, found.q <= q_limit)
        yield np.mean(inside, axis=1)


def of_limits():
    heading("Coverage at 95%", "Data", "Limits from", "Interval", "T²", "Q")
    for title, (source, splits) in DATA.items():
        try:
            X, Y = source()
        except sources.MissingDataError as error:
            row(title, f"skipped: {error}")
            continue
        rng, shares = np.random.default_rng(0), []
        for _ in range(splits):
            test = rng.permutation(len(X)) < len(X) // 4
            shares.append(list(shares_inside(X[~test], Y[~test, 0], X[test], Y[test, 0])))
        for name, found in zip(("`calibrate`", "`diagnostics`"), np.mean(shares, 0), strict=True):
            row(title, name, *(f"{share:.1%}" for share in found))


def of_high_values():
    heading("Intervals of soil at 95%", "Calibrated on", "All rows", "The highest quarter")
    for response, title in enumerate(("Nitrogen", "Carbon")):
        try:
            X, Y = sources.soil(response=response)
        except sources.MissingDataError as error:
            row(title, f"skipped: {error}")
            continue
        y, folds = Y[:, 0], np.random.default_rng(0).permutation(len(Y)) % 10
        for name, values in ((title, y), ("Its logarithm", np.log(y))):
            inside = np.zeros(len(y), bool)
            for new in folds == np.arange(10)[:, None]:
                found = pls.calibrate(X[~new], values[~new]).assess(X[new])
                inside[new] = (found.low <= values[new]) & (values[new] <= found.high)
            row(name, f"{inside.mean():.1%}", f"{inside[y > np.quantile(y, 0.75)].mean():.1%}")
