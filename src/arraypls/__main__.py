"""`python -m arraypls`: fit the wine example on every backend that works here."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence

import numpy as np

from . import datasets
from ._backends import Backend
from ._backends.probe import KNOWN_LIBRARIES
from ._fitting.fit import fit
from ._model import Model


def _table(title: str, columns: Sequence[str], rows: dict[str, Iterable[str]]) -> str:
    widths = [max(len(column), 8) + 2 for column in columns]
    lines = [
        f"{label:<22}"
        + "".join(f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=True))
        for label, cells in {title: columns, **rows}.items()
    ]
    return "\n".join(lines) + "\n"


def _summary(wine: datasets.Dataset, model: Model) -> str:
    explained = {"  of X": model.x_explained, "  of Y": model.y_explained}
    coefficients = dict(zip(wine.x_names, model.coef, strict=True), Intercept=model.intercept)
    return "\n".join(
        [
            "PLS regression of the five wines of Abdi (2003): 3 components, X and Y scaled\n",
            _table(
                "Explained variance",
                [f"Component {number}" for number in (1, 2, 3)],
                {label: [f"{value:.1%}" for value in row] for label, row in explained.items()},
            ),
            _table(
                "Coefficients",
                wine.y_names,
                {
                    f"  {label}": [f"{value:.4f}" for value in row]
                    for label, row in coefficients.items()
                },
            ),
        ]
    )


def _agreement(backend: Backend, wine: datasets.Dataset, reference: Model) -> tuple[bool, str]:
    backend = backend.double()
    model = fit(backend.from_host(wine.X), backend.from_host(wine.Y), 3, scale=True)
    difference = float(np.max(np.abs(backend.to_host(model.coef) - reference.coef)))
    agrees = difference < 1000 * backend.eps
    verdict = "agrees with" if agrees else "DIFFERS from"
    place = f"{backend.device}, float{8 * backend.itemsize}"
    return agrees, f"{place}: {verdict} the table (largest difference {difference:.0e})"


def main() -> int:
    wine = datasets.wine()
    reference = fit(wine.X, wine.Y, 3, scale=True)
    print(_summary(wine, reference))
    print("Backends")
    failed = False
    for name, find in KNOWN_LIBRARIES.items():
        try:
            verdicts = [_agreement(backend, wine, reference) for backend in find()]
        except Exception as error:  # A broken optional library must not hide the others.
            missing = isinstance(error, ModuleNotFoundError) and error.name == name
            cause = " ".join(str(error).split())
            print(f"  {name:<7}unavailable: {'not installed' if missing else cause}")
            continue
        for agrees, line in verdicts:
            failed |= not agrees
            print(f"  {name:<7}{line}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
