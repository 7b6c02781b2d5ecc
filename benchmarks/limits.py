"""The error that a calibration states, and how many new real samples its 95% limits cover."""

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
    found, weights = calibration.assess(new), ~calibration.held_out.is_dropped
    limits, classical = (
        diagnostics.outlier_limits(calibration.model, X, sample_weight=weights, classical=choice)
        for choice in (False, True)
    )
    intervals = [(found.low, found.high), diagnostics.prediction_interval(calibration, new)]
    inside = [(low <= measured) & (measured <= high) for low, high in intervals]
    inside += [found.t2 <= limit for limit in (found.t2_limit, limits.t2, classical.t2)]
    inside += [found.q <= limit for limit in (found.q_limit, limits.q, classical.q)]
    errors = calibration.rmsecv, diagnostics.rmse(calibration, new, measured)
    return [*errors, *np.mean(inside, axis=1)]


def of_limits():
    heading("Coverage at 95%", "Data", "RMSECV", "Error on new samples", "Interval", "T²", "Q")
    for title, (source, splits) in DATA.items():
        try:
            X, Y = source()
        except sources.MissingDataError as error:
            row(title, f"skipped: {error}")
            continue
        rng, figures = np.random.default_rng(0), []
        for _ in range(splits):
            test = rng.permutation(len(X)) < len(X) // 4
            figures.append(shares_inside(X[~test], Y[~test, 0], X[test], Y[test, 0]))
        stated, real, *shares = np.mean(figures, axis=0)
        kinds = (shares[:2], shares[2:5], shares[5:])
        cells = [", ".join(f"{share:.1%}" for share in kind) for kind in kinds]
        row(title, f"{stated:.3f}", f"{real:.3f}", *cells)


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
