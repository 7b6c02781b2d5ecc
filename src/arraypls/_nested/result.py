"""`NestedCrossValidation`."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._backends import Array, to_host
from .._calibration.summary import lines_of
from .._inputs.names import Names
from .._support.reprs import brief
from .._support.summaries import Grid, Summary, counted, figure, summary_of


@dataclass(frozen=True, eq=False)
class NestedCrossValidation:
    """The result of `nested_cross_validate`. The figures pool the held-out rows of all repeats.

    If Y was one response without its last axis, there is no `m` axis.

    Attributes:
        rmse: `(..., m)`: the RMSEP to expect of the whole procedure, in Y's units.
        q2: `(..., m)`: 1 − mean squared error / variance of the held-out responses.
        bias: `(..., m)`: the mean of predicted − measured.
        predictions: `(..., n, m)`: each row's mean over the repeats. NaN if it is never held out.
        n_components: `(..., repeats, outer folds)`: what each outer fold chose.
    """

    rmse: Array
    q2: Array
    bias: Array
    predictions: Array = field(repr=False)
    n_components: Array
    _y_names: Names = field(repr=False)
    _rule: str = field(repr=False)
    _limit: int | None = field(repr=False)
    """`max_components`, if the data would allow more."""
    _selects: bool = field(repr=False)
    _batch_names: Names = field(repr=False)
    _suspects: str = field(repr=False)

    def __repr__(self) -> str:
        return brief(self)

    def summary(self) -> Summary:
        """The errors, how often each number of components was chosen, and any suspect rows."""
        chosen = to_host(self.n_components)
        *batch, repeats, folds = chosen.shape
        columns = [to_host(a).reshape(*batch, -1) for a in (self.rmse, self.q2, self.bias)]
        m = columns[0].shape[-1]
        names = list(self._y_names or ["y" + str(k) * (m > 1) for k in range(m)])
        lines = lines_of(np.stack(columns, axis=-1), names, self._batch_names or ())
        rows = [[k, figure(rmse), f"{q2:z.3f}", f"{bias:.2g}"] for k, (rmse, q2, bias) in lines]
        sizes, times = np.unique(chosen, return_counts=True)
        shares = [
            [str(k), f"{100 * t / chosen.size:.0f}"] for k, t in zip(sizes, times, strict=True)
        ]
        span = counted(int(sizes[-1]), "component")
        span = span if len(sizes) == 1 else f"{sizes[0]} to {span}"
        what = f" of {counted(chosen.size / (repeats * folds), 'model')}" * bool(batch)
        blocks: list[str | Grid] = [
            f"Nested cross-validation{what}: {counted(repeats, 'repeat')} of {folds} outer folds\n"
            f"Each fold chose {'its own columns, and then ' * self._selects}its components, by the "
            f'rule "{self._rule}": {span}.',
            Grid(["Response", "RMSEP", "Q2", "Bias"], rows),
            Grid(["Components", "% of folds"], shares),
        ]
        if sizes[-1] == self._limit:
            blocks.append(f"{sizes[-1]} is the most that were tried. More may predict better.")
        if self._suspects:
            blocks.append(
                f"{self._suspects}. Such a row's error is far beyond the others', and may have "
                "decided the choices. Correct or drop a row that is wrong."
            )
        return summary_of(blocks)
