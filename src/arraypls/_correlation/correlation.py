"""`Correlation`: the result of `correlate`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from .._array import Array, backend_of, to_host
from .._io.archive import Path
from .._model.result import Result
from .._model.summary import percent
from .._model_selection.bootstrap import percentile_interval
from .._model_selection.groups import as_items
from .._support.summaries import Grid, Summary, counted, figure, summary_of
from .._support.tables import table
from .._validation.containers import as_arrays
from .._validation.frames import Table, opened
from .._validation.names import Names, as_labels, check_names
from .._validation.options import one_of
from .._validation.shapes import check_width
from .._validation.values import require_finite
from .tables import Standardising

MOST_LINES = 10


class Description(NamedTuple):
    x_names: Names
    y_names: Names
    numeric_names: bool
    has_classes: bool
    shuffles: int


@dataclass(frozen=True, eq=False, repr=False)
class Correlation(Result):
    """The result of `correlate`, for k pairs. The results of a part that was skipped are None.

    Attributes:
        singular_values: `(k,)`: for numeric Y, the covariance of each pair's two scores.
        explained: `(k,)`: each pair's share of R's sum of squares.
        x_weights: `(p, k)`, orthonormal: X's saliences.
        y_weights: `(m, k)`, orthonormal. Each pair's largest is positive.
        x_scores: `(n, k)`: X₀ @ x_weights.
        y_scores: `(n, k)`: Y₀ @ y_weights, or for labels the weight of each sample's class.
        y_correlations: `(m, k)`: of each column of Y, or each class's indicator, with `x_scores`.
        p_values: `(k,)`: stepwise. Each pair is compared with the shuffles' strongest, once the
            earlier pairs are removed from both tables. They never fall from one pair to the next.
        rotated_p_values: `(k,)`: those of the MATLAB toolbox and pyls. They are far too small for
            the first pairs, and serve only to compare with earlier work.
        bootstrap_ratios: `(p, k)`: weight × singular value, over its standard deviation in the
            resamples. They rank X's columns, and are no test.
        held_out_correlation: `(k,)`: of the two scores, in samples that had no part in the weights.
    """

    singular_values: Annotated[Array, "k"]
    explained: Annotated[Array, "k"]
    x_weights: Annotated[Array, "pk"] = field(repr=False)
    y_weights: Annotated[Array, "mk"] = field(repr=False)
    x_scores: Annotated[Array, "nk"] = field(repr=False)
    y_scores: Annotated[Array, "nk"] = field(repr=False)
    y_correlations: Annotated[Array, "mk"] = field(repr=False)
    _x_steps: Annotated[Array, "3p"] = field(repr=False)
    """(3, p): a `Standardising`."""
    _y_steps: Annotated[Array, "3m"] = field(repr=False)
    _labels: Description = field(repr=False)
    p_values: Annotated[Array, "k"] = None
    rotated_p_values: Annotated[Array, "k"] = field(default=None, repr=False)
    bootstrap_ratios: Annotated[Array, "pk"] = field(default=None, repr=False)
    held_out_correlation: Annotated[Array, "k"] = None
    _samples: Annotated[Array, "Bmk"] = field(default=None, repr=False)
    """(resamples, m, k): `y_correlations` in each."""

    _RECORDS: ClassVar[dict[str, Any]] = {"_labels": Description}

    @property
    def x_names(self) -> Names:
        """As in `Model`."""
        return self._labels.x_names

    @property
    def y_names(self) -> Names:
        """As in `Model`. For labels, the classes."""
        return self._labels.y_names

    def transform(self, X: Any, Y: Any = None) -> Any:
        """The `(n, k)` scores of new samples of X. With Y, the pair of X's and Y's scores."""
        scores = self._scores(opened(X), "X", self.x_names, self._x_steps, self.x_weights)
        if Y is None:
            return scores
        Y = self._indicators(Y) if self._labels.has_classes else opened(Y)
        return scores, self._scores(Y, "Y", self.y_names, self._y_steps, self.y_weights)

    def _scores(self, value: Any, label: str, names: Names, steps: Array, weights: Array) -> Array:
        backend = backend_of(weights)
        check_names(value, names, label)
        _, (rows,) = as_arrays({label: value}, backend, cast=False)
        rows = rows[:, None] if label == "Y" and rows.ndim == 1 else rows
        check_width(tuple(rows.shape), label, weights.shape[0], value)
        with backend.active():
            require_finite(backend, rows := backend.double().cast(rows), f"The new {label}", names)
            pieces = [backend.double().cast(steps[k : k + 1, :]) for k in range(3)]
            return backend.cast(Standardising(*pieces).of(rows)) @ weights

    def _indicators(self, labels: Any) -> Table:
        texts = np.array([str(label) for label in as_items(labels, "Y")])
        members = texts[:, None] == np.array(self.y_names)
        if not members.any(axis=1).all():
            raise ValueError(
                f"Y has the label {str(texts[members.any(axis=1).argmin()])!r}, but the classes "
                f"are {self.y_names}. Leave out such samples, or pass X alone."
            )
        return Table(members, None)

    def y_correlation_interval(self, confidence: float = 0.95) -> tuple[Array, Array]:
        """The bootstrap's percentile interval `(low, high)` of each of `y_correlations`.

        The scores are held fixed. They were chosen to correlate with Y, so with many variables in X
        the correlations and their intervals are too far from 0. See `held_out_correlation`.
        """
        if self._samples is None:
            raise ValueError("There are no resamples. Call correlate with n_resamples above 0.")
        return percentile_interval(self._samples, 0, confidence)

    def _by_pair(self) -> dict[str, Any]:
        x, y = (to_host(scores).astype(float) for scores in (self.x_scores, self.y_scores))
        x, y = x - x.mean(axis=0), y - y.mean(axis=0)
        fitted = (x * y).sum(axis=0) / np.linalg.norm(x, axis=0) / np.linalg.norm(y, axis=0)
        columns = {"singular_value": self.singular_values, "explained": self.explained}
        columns |= {"correlation": fitted, "held_out_correlation": self.held_out_correlation}
        columns |= {"p_value": self.p_values}
        return {name: to_host(values) for name, values in columns.items() if values is not None}

    def summary(self) -> Summary:
        """Each of the first ten pairs' share, the correlation of its scores, and its p-value."""
        formats: dict[str, tuple[str, Any]] = {
            "singular_value": ("Singular value", figure),
            "explained": ("Share %", percent),
            "correlation": ("r", "{:z.3f}".format),
            "held_out_correlation": ("Held-out r", "{:z.3f}".format),
            "p_value": ("p", "{:.3g}".format),
        }
        columns, (n_rows, count), m = self._by_pair(), self.x_scores.shape, self.y_weights.shape[0]
        rows = [
            [str(k + 1), *[formats[name][1](values[k]) for name, values in columns.items()]]
            for k in range(min(count, MOST_LINES))
        ]
        y_side = f"{m} classes" if self._labels.has_classes else f"{m:,} of Y"
        x_side = f"{counted(self.x_weights.shape[0], 'variable')} of X"
        blocks: list[str | Grid] = [
            f"PLS correlation\n{n_rows:,} samples, {x_side}, {y_side}, {counted(count, 'pair')}.",
            Grid(["Pair", *[formats[name][0] for name in columns]], rows),
        ]
        if self.p_values is not None:
            blocks.append(
                f"The p-values are stepwise, from {counted(self._labels.shuffles, 'shuffle')}."
            )
        return summary_of(blocks)

    def to_frame(self, of: Literal["x", "y", "pairs"] = "x") -> Any:
        """A pandas table with a row for each variable of X, for each of Y, or for each pair.

        X's has the weights and bootstrap ratios, and Y's the weights, and the correlations with
        their 95% intervals. Their columns end in the pair's number.
        """
        if one_of(of, "of", ("x", "y", "pairs")) == "pairs":
            columns = {name: values[:, None] for name, values in self._by_pair().items()}
            return table(columns, None, range(1, self.x_scores.shape[1] + 1), "pair")
        names = as_labels(self.x_names, self._labels.numeric_names)
        pieces = {"weight": self.x_weights, "ratio": self.bootstrap_ratios}
        if of == "y":
            names, pieces = (
                self.y_names,
                {"weight": self.y_weights, "correlation": self.y_correlations},
            )
            if self._samples is not None:
                pieces["low"], pieces["high"] = self.y_correlation_interval()
        arrays = {name: to_host(array) for name, array in pieces.items() if array is not None}
        pairs = range(self.x_scores.shape[1])
        columns = {f"{name}_{k + 1}": a[:, [k]] for k in pairs for name, a in arrays.items()}
        return table(columns, None, names, "variable")

    def save(self, path: Path) -> None:
        """Write all of it, the scores included, as `Model.save` does. `load` opens it."""
        from .._io.files import save

        save(self, path)
