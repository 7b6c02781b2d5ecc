"""Example data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

__all__ = ["Dataset", "wine"]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A small data set, with its names and its source."""

    X: NDArray[np.float64]
    """`(n, p)`: the predictors."""
    Y: NDArray[np.float64]
    """`(n, m)`: the responses."""
    x_names: tuple[str, ...]
    """The names of X's columns."""
    y_names: tuple[str, ...]
    """The names of Y's columns."""
    row_names: tuple[str, ...]
    """The names of the rows."""
    credit: str
    """Who made the data."""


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
