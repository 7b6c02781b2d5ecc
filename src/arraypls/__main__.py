"""`python -m arraypls`: fit the wine example on every backend that works here."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable, Sequence

import numpy as np

from . import datasets
from ._array import Backend
from ._array.installed import KNOWN_LIBRARIES
from ._fit.in_memory import fit
from ._model import Model
from ._throughput import report

PUBLISHED = np.array(
    [
        [-1.0607, -0.0745, 0.125],
        [0.3354, 0.2593, 0.751],
        [-1.4142, 0.7454, 0.5],
        [1.2298, 0.165, 0.1186],
    ]
)
"""Abdi's (2003) table 7: the coefficients of the scaled data, to four decimals."""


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


def _agreement(backend: Backend, wine: datasets.Dataset) -> tuple[bool, str]:
    backend = backend.double()
    model = fit(backend.from_host(wine.X), backend.from_host(wine.Y), 3, scale=True)
    coef, x_scale, y_scale = map(backend.to_host, (model.coef, model.x_scale, model.y_scale))
    difference = float(np.max(np.abs(coef * x_scale[:, None] / y_scale - PUBLISHED)))
    agrees = difference < 0.5e-4 + 1000 * backend.eps
    verdict = "agrees with" if agrees else "DIFFERS from"
    place = f"{backend.device}, float{8 * backend.itemsize}"
    return agrees, f"{place}: {verdict} the published table (largest difference {difference:.0e})"


def _unavailable(name: str, error: Exception) -> str:
    missing = isinstance(error, ModuleNotFoundError) and error.name == name
    return f"  {name:<7}unavailable: {'not installed' if missing else ' '.join(str(error).split())}"


def _example() -> int:
    wine = datasets.wine()
    print(_summary(wine, fit(wine.X, wine.Y, 3, scale=True)))
    print("Backends")
    failed = False
    for name, find in KNOWN_LIBRARIES.items():
        try:
            verdicts = [_agreement(backend, wine) for backend in find()]
        except Exception as error:  # A broken optional library must not hide the others.
            print(_unavailable(name, error))
            continue
        for agrees, line in verdicts:
            failed |= not agrees
            print(f"  {name:<7}{line}")
    print(
        "\nNext: help(arraypls) has an example, and python -m arraypls --benchmark times a device."
    )
    return int(failed)


def _benchmark() -> int:
    backends, failed = list[Backend](), False
    for name, find in KNOWN_LIBRARIES.items():
        try:
            backends += find()
        except Exception as error:
            print(_unavailable(name, error).strip())
    for is_well, line in report(backends):
        failed |= not is_well
        print(line, flush=True)
    return int(failed)


def main(arguments: Sequence[str] = ()) -> int:
    parser = argparse.ArgumentParser(
        "python -m arraypls", description="Fit an example with each array library here."
    )
    parser.add_argument("--benchmark", action="store_true", help="time batches on each device")
    return _benchmark() if parser.parse_args(arguments).benchmark else _example()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
