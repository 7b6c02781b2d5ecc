"""What a calibration keeps beside its model: its statistics, and how it chose."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.axes import axes_of, with_axis
from .._model_selection.far_values import row_names, suspects_in_words
from .limits import Distribution, after_zeros
from .suspect_flags import Flag


class CalibrationStatistics(NamedTuple):
    """Floating arrays, for C numbers of components from 0 and m responses.

    The limits come from K sorted values each of s = m + 2 statistics: T², Q and the errors.
    """

    chosen: Annotated[Array, "11"]
    tried: Annotated[Array, "11"]
    """The most components that the model's folds allowed. Its curves stay level after that."""
    folds: Annotated[Array, "11"]
    suspect_share: Annotated[Array, "11"]
    """The share of the samples that are suspects. It is 0 in a calibration of format 3 or
    earlier."""
    replicates: Annotated[Array, "11"]
    """How many replicates a sample has. Its leverage is so many times that of one replicate."""
    rmse: Annotated[Array, "Cm"]
    """Of all samples in the model, like `q2`, `bias` and `rpd`, if `Procedure.counts_suspects`."""
    rmse_of_others: Annotated[Array, "Cm"]
    """Without the suspects."""
    q2: Annotated[Array, "Cm"]
    pooled: Annotated[Array, "C1"]
    """The curve that made the choice: pooled over the responses."""
    one_se: Annotated[Array, "11"]
    """Its lowest value, plus one standard error. 0 if that is not known."""
    rmse_of_all: Annotated[Array, "1m"]
    """At the chosen count, with the suspect samples."""
    fitted_rmse: Annotated[Array, "Cm"]
    fitted_r2: Annotated[Array, "Cm"]
    x_explained: Annotated[Array, "C1"]
    """The share that all components up to each count explain."""
    y_explained: Annotated[Array, "C1"]
    bias: Annotated[Array, "1m"]
    """Of the held-out predictions at the chosen count, as is `rpd`."""
    rpd: Annotated[Array, "1m"]
    noise: Annotated[Array, "1m"]
    """The variance of the error for a complete sample at the centre."""
    values: Annotated[Array, "sK"]
    """This and the rest are a `Distribution`."""
    levels: Annotated[Array, "sK"]
    mean: Annotated[Array, "s1"]
    relative_variance: Annotated[Array, "s1"]

    def mapped(self, change: Callable[[Array], Array]) -> CalibrationStatistics:
        return CalibrationStatistics(*map(change, self))

    def up_to(self, count: int) -> CalibrationStatistics:
        return with_axis(self, AXES, "C", lambda array: array[..., : count + 1, :])

    def lengthened(self, backend: Backend, counts: int, kept: int) -> CalibrationStatistics:
        """With level curves up to so many counts, and with so many values of the distribution."""
        places = backend.indices(np.minimum(np.arange(counts), self.rmse.shape[-2] - 1))
        longer = with_axis(self, AXES, "C", lambda a: backend.take(a, places, a.ndim - 2))
        return with_axis(longer, AXES, "K", lambda array: after_zeros(backend, array, kept))

    def distribution(self) -> Distribution:
        return Distribution(*[getattr(self, name) for name in Distribution._fields])


AXES = axes_of(CalibrationStatistics)


class Procedure(NamedTuple):
    """How the number of components was chosen."""

    rule: str
    """Or "given", if the caller chose."""
    folds: int
    """The number of folds in all repeats together."""
    repeats: int
    suspects: str = ""
    """The suspect training samples, in words."""
    counts_imputation: bool = True
    """False for limits of format 2 from samples with missing values, in which filled cells count as
    measured."""
    batch_names: tuple[str, ...] = ()
    """For one axis of models that each have a response, the names of those."""
    suspect_rows: Sequence[Sequence[int]] = ()
    """Pairs of a model's number in the flattened batch and a place in `suspect_names`."""
    suspect_names: Sequence[str] = ()
    suspect_flags: Sequence[int] = ()
    """The `Flag`s of each of `suspect_rows`."""
    counts_suspects: bool = True
    """False for format 4, whose cross-validated figures leave out the suspects in its model."""

    def with_suspects(self, flags: HostArray, index: Any) -> Procedure:
        """From each sample's (..., n) `Flag`s, and the labels of the samples."""
        models, rows = np.nonzero(flags.reshape(math.prod(flags.shape[:-1]), flags.shape[-1]))
        rows, places = np.unique(rows, return_inverse=True)
        return self._replace(
            suspects=suspects_in_words(flags > 0, index),
            suspect_flags=flags[flags > 0].tolist(),
            suspect_rows=np.c_[models, places].tolist(),
            suspect_names=row_names(rows.tolist(), index),
        )

    @staticmethod
    def joined(procedures: list[Procedure], batches: list[tuple[int, ...]]) -> Procedure:
        """For batches of these shapes, one after another."""
        pairs, names, flags, start = [], dict[str, int](), list[int](), 0
        for own, batch in zip(procedures, batches, strict=True):
            for model, place in own.suspect_rows:
                pairs.append(
                    [start + model, names.setdefault(own.suspect_names[place], len(names))]
                )
            flags, start = [*flags, *own.suspect_flags], start + math.prod(batch)
        are_named = all(own.batch_names for own in procedures)
        joined = procedures[0]._replace(
            folds=max(own.folds for own in procedures),
            batch_names=tuple(name for own in procedures for name in own.batch_names) * are_named,
            suspect_rows=pairs,
            suspect_names=list(names),
            suspect_flags=flags,
            counts_suspects=all(own.counts_suspects or not own.suspect_rows for own in procedures),
        )
        return joined._replace(
            suspects=suspects_in_words(joined._flags_of(np.arange(start)) > 0, list(names))
            if pairs
            else ""
        )

    def picked(self, numbers: HostArray) -> Procedure:
        """For these models of the flattened batch."""
        names = tuple(self.batch_names[k] for k in numbers.flat) if self.batch_names else ()
        picked = self.with_suspects(self._flags_of(numbers), self.suspect_names)
        return picked._replace(batch_names=names)

    def kept_and_dropped(self, batch: tuple[int, ...]) -> tuple[str, str]:
        """The two kinds of suspect in words."""
        flags, names = (
            self._flags_of(np.arange(math.prod(batch)).reshape(batch)),
            self.suspect_names,
        )
        is_dropped = flags & Flag.DROPPED > 0
        return suspects_in_words((flags > 0) & ~is_dropped, names), suspects_in_words(
            is_dropped, names
        )

    def _flags_of(self, numbers: HostArray) -> HostArray:
        """(..., suspect names), for these models of the flattened batch."""
        pairs, distinct = np.array(self.suspect_rows, int).reshape(-1, 2), np.unique(numbers)
        is_picked = np.isin(pairs[:, 0], distinct)
        models, places = pairs[is_picked].T
        flags = np.zeros((len(distinct), len(self.suspect_names)), int)
        flags[np.searchsorted(distinct, models), places] = np.array(self.suspect_flags, int)[
            is_picked
        ]
        return np.asarray(flags[np.searchsorted(distinct, numbers)])


def checked_metadata(metadata: Any) -> Any:
    """A copy, exactly as it will come back from a file."""

    def check(value: Any, place: str) -> None:
        if isinstance(value, dict):
            for key, item in value.items():
                if not isinstance(key, str):
                    raise TypeError(f"{place} has the key {key!r}, but JSON needs text. Use str.")
                check(item, f"{place}[{key!r}]")
        elif isinstance(value, list | tuple):
            for number, item in enumerate(value):
                check(item, f"{place}[{number}]")
        elif isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{place} is {value}, which JSON cannot hold. Use None, or text.")
        elif not (value is None or isinstance(value, str | int | float)):
            raise TypeError(
                f"{place} is of type {type(value).__name__}, which JSON cannot hold. Use dicts, "
                "lists, text, numbers, booleans and None: .tolist() converts NumPy's values, and "
                "str a date."
            )

    try:
        check(metadata, "metadata")
    except RecursionError:
        raise ValueError("metadata contains itself, which JSON cannot hold. Flatten it.") from None
    return json.loads(json.dumps(metadata))
