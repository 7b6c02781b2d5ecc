"""`NestedCrossValidation`."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._array import Array, to_host
from .._model.result import Result
from .._model.summary import lines_of
from .._support.summaries import Grid, Summary, counted, figure, summary_of
from .._validation.names import Names
from .class_scores import CLASS_SCORES, TITLES


@dataclass(frozen=True, eq=False, repr=False)
class NestedCrossValidation(Result):
    """The result of `nested_cross_validate`. The figures pool the held-out samples of all repeats.

    If Y was one response without its last axis, there is no `m` axis.

    Attributes:
        rmse: `(..., m)`: the RMSEP to expect of the whole procedure, in Y's units.
        q2: `(..., m)`: 1 − mean squared error / variance of the held-out responses.
        bias: `(..., m)`: the mean of predicted − measured.
        predictions: `(..., n, m)`: each sample's mean over the repeats. NaN if it is never held
            out.
        n_components: `(..., repeats, outer folds)`: what each outer fold chose, or −1 if a
            procedure's result does not tell.
        accuracy: `(...)`: for class labels, as in `CrossValidation`. Otherwise None, as are
            `balanced_accuracy` and `roc_auc`. A classifier's own `predict` decides the class, and
            its probabilities are the `predictions`.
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
    accuracy: Array = field(default=None, repr=False)
    balanced_accuracy: Array = field(default=None, repr=False)
    roc_auc: Array = field(default=None, repr=False)

    def summary(self) -> Summary:
        """The errors, how often each number of components was chosen, and any suspect samples."""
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
        title = (
            f"Nested cross-validation{what}: {counted(repeats, 'repeat')} of {folds} outer folds\n"
        )
        if self._rule == "procedure":
            title += f"Each fold ran the whole procedure{f': {span}' * bool(sizes[0] >= 0)}."
        elif self._rule == "select_sparse":
            title += f"Each fold chose its own sparse model, which was judged with {span}."
        else:
            title += (
                f"Each fold chose {'its own columns, and then ' * self._selects}its components, by "
                f'the rule "{self._rule}": {span}.'
            )
        blocks: list[str | Grid] = [title, Grid(["Response", "RMSEP", "Q2", "Bias"], rows)]
        if self.accuracy is not None:
            scores = [f"{np.median(to_host(getattr(self, name))):.3f}" for name in CLASS_SCORES]
            blocks.append(
                Grid([f"{'Median ' * bool(batch)}{TITLES[k]}" for k in CLASS_SCORES], [scores])
            )
        if sizes[0] >= 0:
            blocks.append(Grid(["Components", "% of folds"], shares))
        if sizes[-1] == self._limit:
            blocks.append(f"{sizes[-1]} is the most that were tried. More may predict better.")
        if self._suspects:
            blocks.append(
                f"{self._suspects}. Such a sample's error is far beyond the others', and may have "
                "decided the choices. Correct or drop a sample that is wrong."
            )
        return summary_of(blocks)
