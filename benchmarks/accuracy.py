"""Relative error of the coefficients, against explicit deflation in extended precision."""

import itertools

import numpy as np

import arraypls as pls
import oracle
from measure import difference, heading, row
from peers import numpy_pls
from sources import MissingDataError, gasoline, soil
from support import conditioned


def _cases():
    try:
        real = [("Gasoline", gasoline(), 40), ("Soil carbon", soil(), 30)]
    except MissingDataError as error:
        real = []
        row(f"Real spectra: skipped, since {error}", "", "", "")
    for (name, arrays, A), dtype in itertools.product(real, ("float64", "float32")):
        yield f"{name}, {A} components, {dtype}", *(array.astype(dtype) for array in arrays), A
    for power in (4, 7):
        title = f"Simulated 12,000 × 24, condition number 1e{power}, float64"
        yield title, *conditioned(12_000, 24, 1, 10.0**power), 24


def errors():
    from sklearn.cross_decomposition import PLSRegression

    heading(
        "Relative error of the coefficients",
        "Data",
        "arraypls",
        "ikpls, the better",
        "scikit-learn",
    )
    for title, X, Y, A in _cases():
        exact = oracle.coefficients(X, Y, A)
        peers = [
            numpy_pls(k, scale_X=False, scale_Y=False, dtype=X.dtype.type).fit(X, Y, A).B[-1]
            for k in (1, 2)
        ]
        careful = difference(PLSRegression(A, scale=False).fit(X, Y).coef_.T, exact)
        row(
            title,
            f"{difference(pls.fit(X, Y, A).coef, exact):.0e}",
            f"{min(difference(coef, exact) for coef in peers):.0e}",
            f"{careful:.0e}" + " (in float64)" * (X.dtype == np.float32),
        )
