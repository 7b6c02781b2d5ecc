"""`HeldOutRows`: what cross-validation made of each training row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._backends import Array, to_host
from .._inputs.names import Names
from .._support.reprs import brief
from .._support.summaries import counted
from .._support.tables import table

MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """`Calibration.held_out`: each training row, as seen by a model that was fitted without it.

    All is at the chosen number of components, and is the mean over repeats. A row that has no
    weight, or was never held out, has NaN.

    Attributes:
        prediction: `(..., n, m)`, or `(..., n)` for one response without its axis.
        residual: Measured − predicted, shaped like `prediction`.
        t2: `(..., n)`: Hotelling's T².
        q: `(..., n)`: the Q residual.
        is_suspect: `(..., n)`: whether the row's T², Q or error is far beyond those of the others.
    """

    prediction: Array
    residual: Array = field(repr=False)
    t2: Array = field(repr=False)
    q: Array = field(repr=False)
    is_suspect: Array
    _index: Any = field(repr=False)
    _y_names: Names = field(repr=False)

    def __repr__(self) -> str:
        return brief(self)

    def to_frame(self) -> Any:
        """A pandas table with the index of the rows. A response's name prefixes its columns."""
        by_response = {name: to_host(getattr(self, name)) for name in ("prediction", "residual")}
        if self.prediction.ndim == self.t2.ndim:
            by_response = {name: array[..., None] for name, array in by_response.items()}
        others = {name: getattr(self, name) for name in ("t2", "q", "is_suspect")}
        return table(by_response, self._y_names, self._index, None, others)

    def _mapped(self, change: Callable[[Array], Array]) -> HeldOutRows:
        names = ("prediction", "residual", "t2", "q", "is_suspect")
        return replace(self, **{name: change(getattr(self, name)) for name in names})

    def _names(self, rows: Any) -> list[str]:
        return _row_names(rows, self._index)

    def _suspects_in_words(self) -> str:
        return suspects_in_words(self.is_suspect, self._index)


def _row_names(rows: Any, index: Any) -> list[str]:
    return [str(row if index is None else index[row]) for row in rows]


def suspects_in_words(is_suspect: Array, index: Any) -> str:
    """Such as "2 suspect training rows: 4, 17", or nothing, from (..., n) flags."""
    flags = to_host(is_suspect)
    rows = np.flatnonzero(flags.reshape(-1, flags.shape[-1]).any(axis=0)).tolist()
    if not rows:
        return ""
    models = flags.any(axis=-1)
    which = f" in {models.sum():,} of {models.size:,} models" if models.ndim else ""
    more = f" and {len(rows) - MOST_NAMED:,} more" * (len(rows) > MOST_NAMED)
    names = _row_names(rows[:MOST_NAMED], index)
    listed = ", ".join(name if name.isprintable() else repr(name) for name in names)
    return f"{counted(len(rows), 'suspect training row')}{which}: {listed}{more}"
