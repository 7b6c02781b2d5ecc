"""`Correlation`: the result of `correlate`."""

from __future__ import annotations

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from .._array import Array, HostArray, backend_of, to_host
from .._array.batches import spans
from .._io.archive import Path
from .._model.result import Result
from .._model.summary import percent
from .._model_selection.bootstrap import percentile_interval
from .._model_selection.groups import as_items
from .._support import extras
from .._support.summaries import Grid, Summary, counted, figure, summary_of
from .._support.tables import table
from .._validation.containers import as_arrays
from .._validation.frames import Table, opened, row_index
from .._validation.keys import in_words, index_of, read_keys
from .._validation.names import Names, as_labels, check_names, check_response_names, compare_names
from .._validation.options import one_of, probability
from .._validation.shapes import check_width
from .._validation.values import require_finite
from .design import read_confounds
from .resamples import fisher_z
from .tables import standardised_by

MOST_LINES = 10


class Description(NamedTuple):
    x_names: Names
    y_names: Names
    numeric_names: bool
    has_classes: bool
    shuffles: int
    flips_signs: bool = False
    """Whether the p-values come from flipped signs, and not from shuffles."""
    keys: list[Any] | None = None
    key_names: Names = None
    confound_names: Names = None


@dataclass(frozen=True, eq=False, repr=False)
class Correlation(Result):
    """The result of `correlate`, for k pairs. The results of a part that was skipped are None.

    Attributes:
        singular_values: `(k,)`: for numeric Y, the covariance of each pair's two scores.
        explained: `(k,)`: each pair's share of R's sum of squares.
        x_weights: `(p, k)`, orthonormal: X's saliences.
        y_weights: `(m, k)`, orthonormal. Each pair's largest is positive. With `by`, m counts each
            response once for each key, in the order of `keys`.
        x_scores: `(n, k)`: X₀ @ x_weights.
        y_scores: `(n, k)`: Y₀ @ y_weights, or for labels the weight of each sample's class.
        y_correlations: `(m, k)`: of each column of Y, or each class's indicator, with `x_scores`.
        p_values: `(k,)`: stepwise. Each pair is compared with the strongest under flipped signs,
            once the earlier pairs are removed from both tables. They never fall from one pair to
            the next.
        rotated_p_values: `(k,)`: those of the MATLAB toolbox and pyls. They are far too small for
            the first pairs, and serve only to compare with earlier work.
        bootstrap_ratios: `(p, k)`: weight × singular value, over its standard deviation in the
            resamples. They rank X's columns, and are no test.
        held_out_correlation: `(k,)`: of the two scores, in samples that had no part in the weights.
        held_out_y_correlations: `(m, k)`: as `y_correlations`, with the scores of held-out samples.
    """

    singular_values: Annotated[Array, "k"]
    explained: Annotated[Array, "k"]
    x_weights: Annotated[Array, "pk"] = field(repr=False)
    y_weights: Annotated[Array, "mk"] = field(repr=False)
    x_scores: Annotated[Array, "nk"] = field(repr=False)
    y_scores: Annotated[Array, "nk"] = field(repr=False)
    y_correlations: Annotated[Array, "mk"] = field(repr=False)
    _x_steps: Annotated[Array, "sp"] = field(repr=False)
    """As `Table.steps` gives them."""
    _y_steps: Annotated[Array, "sr"] = field(repr=False)
    _labels: Description = field(repr=False)
    p_values: Annotated[Array, "k"] = None
    rotated_p_values: Annotated[Array, "k"] = field(default=None, repr=False)
    bootstrap_ratios: Annotated[Array, "pk"] = field(default=None, repr=False)
    held_out_correlation: Annotated[Array, "k"] = None
    _samples: Annotated[Array, "Bmk"] = field(default=None, repr=False)
    """Up to format 4: each resample's `y_correlations`."""
    held_out_y_correlations: Annotated[Array, "mk"] = field(default=None, repr=False)
    _z_errors: Annotated[Array, "mk"] = field(default=None, repr=False)
    """The standard error of each held-out correlation's Fisher z."""
    _confound_steps: Annotated[Array, "3q"] = field(default=None, repr=False)
    _sample_keys: Annotated[Array, "n"] = field(default=None, repr=False)
    """Each sample's place among the keys."""

    _RECORDS: ClassVar[dict[str, Any]] = {"_labels": Description}

    @property
    def x_names(self) -> Names:
        """As in `Model`."""
        return self._labels.x_names

    @property
    def y_names(self) -> Names:
        """As in `Model`. For labels, the classes."""
        return self._labels.y_names

    @property
    def keys(self) -> list[Any] | None:
        """The sorted keys of `by`, or None."""
        return self._labels.keys and list(self._labels.keys)

    def transform(self, X: Any, Y: Any = None, *, confounds: Any = None, by: Any = None) -> Any:
        """The `(n, k)` scores of new samples of X. With Y, the pair of X's and Y's scores.

        If `correlate` had `confounds` or `by`, pass those of the new samples. They get the
        regression, the means and the scales of the training samples of their key.
        """
        backend, X = backend_of(self.x_weights), opened(X)
        with backend.active():
            tables = [(self._new(X, "X", self.x_names, self._x_steps), self._x_steps)]
            n_samples = tables[0][0].shape[-2]
            if Y is not None:
                Y = self._indicators(Y) if self._labels.has_classes else opened(Y)
                tables.append((self._new(Y, "Y", self.y_names, self._y_steps), self._y_steps))
            covariates = self._new_confounds(opened(confounds), n_samples, row_index(X))
            places, scores = self._places_of(by, n_samples, row_index(X)), []
            for (rows, steps), weights in zip(
                tables, (self.x_weights, self.y_weights), strict=False
            ):
                width, total = steps.shape[1], 0.0
                for key, cut in enumerate(
                    spans(steps.shape[0], steps.shape[0] // len(self.keys or [0]))
                ):
                    own = standardised_by(backend.double().cast(steps[cut, :]), rows, covariates)
                    start = key * width % weights.shape[0]  # The keys share X's weights.
                    own = backend.cast(own) @ weights[start : start + width, :]
                    total = (
                        own
                        if places is None
                        else total + own * backend.from_host(places[:, None] == key)
                    )
                scores.append(total)
        return scores[0] if Y is None else tuple(scores)

    def _new(self, value: Any, label: str, names: Names, steps: Array) -> Array:
        backend = backend_of(steps)
        check_names(value, names, label)
        _, (rows,) = as_arrays({label: value}, backend, cast=False)
        rows = rows[:, None] if label == "Y" and rows.ndim == 1 else rows
        check_width(tuple(rows.shape), label, steps.shape[1], value)
        require_finite(backend, rows := backend.double().cast(rows), f"The new {label}", names)
        return rows

    def _new_confounds(self, confounds: Any, n_samples: int, index: Any) -> Array | None:
        if not _is_needed(confounds, "confounds", self._confound_steps):
            return None
        backend, steps = backend_of(self.x_weights), self._confound_steps
        check_response_names(confounds, self._labels.confound_names, "confounds")
        values = read_confounds(confounds, backend, n_samples, index)
        check_width(tuple(values.shape), "confounds", steps.shape[1])
        return standardised_by(backend.double().cast(steps), values, None)

    def _places_of(self, by: Any, n_samples: int, index: Any) -> HostArray | None:
        if not _is_needed(by, "by", self.keys):
            return None
        given, known = read_keys(by, n_samples, index), self.keys or []
        compare_names(given.names, self._labels.key_names, "by")
        if unknown := [key for key in given.distinct if key not in known]:
            raise ValueError(
                f"by has {in_words(unknown)}, but the keys are {in_words(known)}. Leave out such "
                "samples."
            )
        return np.asarray(np.array([known.index(key) for key in given.distinct])[given.numbers])

    def _y_labels(self) -> list[tuple[Any, Any]]:
        """The key and the response of each of Y's weights."""
        responses = self.y_names or range(self._y_steps.shape[1])
        return [(key, response) for key in self.keys or [None] for response in responses]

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
        """The interval `(low, high)` of each of `held_out_y_correlations`.

        It is symmetric in Fisher's z, with a standard error from the bootstrap. It needs both `cv`
        and resamples.
        """
        if self._samples is not None:
            return percentile_interval(self._samples, 0, confidence)
        if self._z_errors is None:
            raise ValueError(
                "There are no intervals, since they need held-out samples and resamples. Call "
                "correlate with cv, and with n_resamples above 0."
            )
        quantile = NormalDist().inv_cdf((1 + probability(confidence, "confidence")) / 2)
        with (backend := backend_of(self._z_errors)).active():
            z, half = fisher_z(backend.xp, self.held_out_y_correlations), quantile * self._z_errors
            return backend.xp.tanh(z - half), backend.xp.tanh(z + half)

    def _has_intervals(self) -> bool:
        return self._samples is not None or self._z_errors is not None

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
        columns, (n_rows, count), m = self._by_pair(), self.x_scores.shape, self._y_steps.shape[1]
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
        if self.keys is not None:
            blocks.append(
                f"Y has weights for each of {counted(len(self.keys), 'key')}: "
                f"{in_words(self.keys)}."
            )
        if self._confound_steps is not None:
            names = self._labels.confound_names
            listed = f": {in_words(list(names))}" if names else ""
            blocks.append(f"Without {counted(self._confound_steps.shape[1], 'confound')}{listed}.")
        if self.p_values is not None:
            draws = counted(
                self._labels.shuffles, "sign flip" if self._labels.flips_signs else "shuffle"
            )
            blocks.append(f"The p-values are stepwise, from {draws}.")
        return summary_of(blocks)

    def to_frame(self, of: Literal["x", "y", "pairs"] = "x") -> Any:
        """A pandas table with a row for each variable of X, for each of Y, or for each pair.

        X's has the weights and bootstrap ratios, and Y's the weights, the correlations, and the
        held-out ones with their 95% intervals. Their columns end in the pair's number. With `by`,
        Y's index has the keys too.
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
            pieces["held_out_correlation"] = self.held_out_y_correlations
            if self._has_intervals():
                pieces["low"], pieces["high"] = self.y_correlation_interval()
        arrays = {name: to_host(array) for name, array in pieces.items() if array is not None}
        pairs = range(self.x_scores.shape[1])
        columns = {f"{name}_{k + 1}": a[:, [k]] for k in pairs for name, a in arrays.items()}
        if of == "x" or self.keys is None:
            return table(columns, None, names, "variable")
        pandas, (keys, responses) = (
            extras.require("pandas", "pandas", "to_frame"),
            zip(*self._y_labels(), strict=True),
        )
        index = index_of(pandas, list(keys), self._labels.key_names)
        levels = [*map(index.get_level_values, range(index.nlevels)), list(responses)]
        return table(
            columns,
            None,
            pandas.MultiIndex.from_arrays(levels, names=[*index.names, "variable"]),
            None,
        )

    def save(self, path: Path) -> None:
        """Write all of it, the scores included, as `Model.save` does. `load` opens it."""
        from .._io.files import save

        save(self, path)


def _is_needed(value: Any, label: str, fitted: Any) -> bool:
    if (value is None) != (fitted is None):
        had, remedy = (
            ("had", "Pass it for the new samples too")
            if value is None
            else ("did not have", "Leave it out")
        )
        raise ValueError(f"The call of correlate {had} the argument {label}. {remedy}.")
    return value is not None
