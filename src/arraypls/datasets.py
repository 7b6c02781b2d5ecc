"""Example data."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._support.reprs import brief
from ._validation.options import whole_number

__all__ = ["Dataset", "simulated_spectra", "wine"]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A small data set, with its names and its source.

    Attributes:
        X: `(n, p)`: the predictors.
        Y: `(n, m)`: the responses.
        x_names: The names of X's columns.
        y_names: The names of Y's columns.
        row_names: The names of the rows.
        credit: Who made the data.
    """

    X: NDArray[np.float64]
    Y: NDArray[np.float64]
    x_names: tuple[str, ...]
    y_names: tuple[str, ...]
    row_names: tuple[str, ...]
    credit: str

    def __repr__(self) -> str:
        return brief(self)


def wine() -> Dataset:
    """The five wines of Abdi (2003): four properties of each, and three ratings."""
    X = [[7, 7, 13, 7], [4, 3, 14, 7], [10, 5, 12, 5], [16, 7, 11, 3], [13, 3, 10, 3]]
    Y = [[14, 7, 8], [10, 7, 6], [8, 5, 5], [2, 4, 7], [6, 2, 4]]
    return Dataset(
        X=np.array(X, dtype=np.float64),
        Y=np.array(Y, dtype=np.float64),
        x_names=("Price", "Sugar", "Alcohol", "Acidity"),
        y_names=("Hedonic", "Goes with meat", "Goes with dessert"),
        row_names=tuple(f"Wine {number}" for number in range(1, 6)),
        credit=(
            "Hervé Abdi (2003), Partial least squares (PLS) regression. "
            "In Encyclopedia of Social Sciences Research Methods, Sage."
        ),
    )


def simulated_spectra(n_samples: int = 60, *, rng: int | np.random.Generator | None = 0) -> Dataset:
    """Simulated spectra of mixtures at 401 wavelengths, and one response, for trying things out.

    Each spectrum is a sum of 12 smooth bands in varying amounts, with noise. The response depends
    on four of the amounts. The numbers are made up, and may change between releases. There
    are `n_samples` spectra, drawn with the seed or generator `rng`.
    """
    n_samples = whole_number(n_samples, "n_samples", 1, math.inf)
    random, wavelengths = np.random.default_rng(rng), np.arange(900, 1701, 2)
    centres, widths = random.uniform(900, 1700, (12, 1)), random.uniform(24, 160, (12, 1))
    bands = np.exp(-(((wavelengths - centres) / widths) ** 2))
    amounts = 1 + 0.1 * random.normal(size=(n_samples, 12)) * 0.7 ** np.arange(12)
    X = 0.2 * amounts @ bands + 5e-4 * random.normal(size=(n_samples, len(wavelengths)))
    y = 87 + 10 * amounts[:, :4] @ [1, -2, 3, 1] + 0.1 * random.normal(size=n_samples)
    return Dataset(
        X=X,
        Y=y[:, None],
        x_names=tuple(map(str, wavelengths)),
        y_names=("Content",),
        row_names=tuple(f"Sample {number + 1}" for number in range(n_samples)),
        credit="Simulated.",
    )
