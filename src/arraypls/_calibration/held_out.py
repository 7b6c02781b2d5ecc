"""`HeldOutRows`: what cross-validation made of each training sample."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from .._array import Array, HostArray, backend_of
from .._model.result import Result
from .._support.tables import table
from .._validation.names import Names


@dataclass(frozen=True, eq=False, repr=False)
class HeldOutRows(Result):
    """`Calibration.held_out`: each training sample, as seen by a model that was fitted without it.

    All is at the chosen number of components, and is the mean over repeats. A sample that has no
    weight, or was never held out, has NaN.

    Attributes:
        prediction: `(..., n, m)`, or `(..., n)` for one response without its axis.
        residual: Measured − predicted, shaped like `prediction`.
        t2: `(..., n)`: Hotelling's T².
        q: `(..., n)`: the Q residual.
        is_suspect: `(..., n)`: whether the sample's T², Q or error is far beyond those of the
            others.
        is_dropped: `(..., n)`: whether it is a suspect that was left out of the calibration. Its
            figures are from before that.
    """

    prediction: Array
    residual: Array = field(repr=False)
    t2: Array = field(repr=False)
    q: Array = field(repr=False)
    is_suspect: Array
    _index: Any = field(repr=False)
    _y_names: Names = field(repr=False)
    is_dropped: Array = None
    _batch_names: Names = field(default=None, repr=False)

    def _of_rows(self, rows: HostArray) -> HeldOutRows:
        backend = backend_of(self.q)
        with backend.active():
            places = backend.indices(rows)
            some = self._mapped(lambda array: backend.frozen(backend.take(array, places, 0)))
        return replace(some, _index=None if self._index is None else self._index[rows])

    def to_frame(self) -> Any:
        """A pandas table with the index of the samples. A response's name prefixes its columns."""
        by_response = {"prediction": self.prediction, "residual": self.residual}
        others = {name: getattr(self, name) for name in ("t2", "q", "is_suspect", "is_dropped")}
        return table(
            by_response,
            self._y_names,
            self._index,
            None,
            others,
            batch_rank=self.t2.ndim - 1,
            batch_names=self._batch_names,
        )
