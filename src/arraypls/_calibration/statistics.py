"""What a calibration keeps beside its model, and how that is stored in a file."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from .._array import Array, Backend, HostArray
from .._io.archive import Archive
from .._io.model_file import require_numbers
from .._model import Model, parts_of
from .._model_selection.choice_rules import Rule
from .._model_selection.error_table import at_count
from .._model_selection.far_values import row_names, suspects_in_words
from .limits import Distribution, after_zeros
from .suspect_flags import Flag

FORMAT = "arraypls.Calibration"
_PREFIX = "calibration_"


class Figures(NamedTuple):
    """Floating arrays, each with the batch axes and then the two axes that `AXES` gives."""

    chosen: Array
    tried: Array
    """The most components that the model's folds allowed. Its curves stay level after that."""
    folds: Array
    suspect_share: Array
    """Of the rows. 0 also in a calibration of format 3 or earlier."""
    replicates: Array
    """How many rows make one sample. A sample's leverage is so many times a row's."""
    rmse: Array
    """Of all samples in the model, like `q2`, `bias` and `rpd`, if `Procedure.counts_suspects`."""
    rmse_of_others: Array
    """Without the suspects."""
    q2: Array
    pooled: Array
    """The curve that made the choice: pooled over the responses."""
    one_se: Array
    """Its lowest value, plus one standard error. 0 if that is not known."""
    rmse_of_all: Array
    """At the chosen count, with the suspect rows."""
    fitted_rmse: Array
    fitted_r2: Array
    x_explained: Array
    """By all components up to each count."""
    y_explained: Array
    bias: Array
    """Of the held-out predictions at the chosen count, as is `rpd`."""
    rpd: Array
    noise: Array
    """The variance of the error for a complete row at the centre."""
    values: Array
    """This and the rest are a `Distribution`."""
    levels: Array
    mean: Array
    relative_variance: Array

    def mapped(self, change: Callable[[Array], Array]) -> Figures:
        return Figures(*map(change, self))

    def up_to(self, count: int) -> Figures:
        pairs = zip(self, AXES, strict=True)
        return Figures(*[a[..., : count + 1, :] if axes[0] == "C" else a for a, axes in pairs])

    def lengthened(self, backend: Backend, counts: int, kept: int) -> Figures:
        """With level curves up to so many counts, and with so many values of the distribution."""
        places = backend.indices(np.minimum(np.arange(counts), self.rmse.shape[-2] - 1))

        def longer(array: Array, axes: str) -> Array:
            array = backend.take(array, places, array.ndim - 2) if axes[0] == "C" else array
            return after_zeros(backend, array, kept) if axes[1] == "K" else array

        return Figures(*map(longer, self, AXES))

    def distribution(self) -> Distribution:
        return Distribution(*[getattr(self, name) for name in Distribution._fields])


AXES = Figures._make("11 11 11 11 11 Cm Cm Cm C1 11 1m Cm Cm C1 C1 1m 1m 1m sK sK s1 s1".split())  # noqa: SIM905
"""For C counts of components from 0, m responses, s = m + 2 statistics, and K values of each."""


class Procedure(NamedTuple):
    """How the number of components was chosen."""

    rule: str
    """Or "given", if the caller chose."""
    folds: int
    """Of all repeats together."""
    repeats: int
    suspects: str = ""
    """The suspect training rows, in words."""
    counts_gaps: bool = True
    """False for limits of format 2 from rows with gaps, in which filled cells count as measured."""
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
        """From each row's (..., n) `Flag`s, and the labels of the rows."""
        models, rows = np.nonzero(flags.reshape(math.prod(flags.shape[:-1]), flags.shape[-1]))
        rows, places = np.unique(rows, return_inverse=True)
        return self._replace(
            suspects=suspects_in_words(flags > 0, index),
            suspect_flags=flags[flags > 0].tolist(),
            suspect_rows=np.c_[models, places].tolist(),
            suspect_names=row_names(rows.tolist(), index),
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


_ADDED = {
    3: ("noise", "replicates", "pooled", "one_se"),
    4: ("tried", "folds", "suspect_share", "rmse_of_all"),
    5: ("rmse_of_others",),
}
"""The figures that each version of the format added."""


def migrated(
    model: Model, figures: dict[str, Array], procedure: dict[str, Any]
) -> tuple[Figures, Procedure]:
    """From the fields of any version."""
    parts, backend = parts_of(model), parts_of(model).backend
    with backend.active():
        ones = backend.xp.ones_like(figures["chosen"])
        if "noise" not in figures:  # It counted rows as samples, and filled cells as measured ones.
            pooled = backend.xp.mean(figures["rmse"] ** 2, axis=-1, keepdims=True) ** 0.5
            noise = figures["mean"][..., 2:, :].mT
            figures = figures | dict(zip(_ADDED[3], (noise, ones, pooled, 0 * ones), strict=True))
            had_gaps = parts.header.fills and parts.state.mask is not None
            procedure = procedure | {"counts_gaps": not had_gaps}
        if "tried" not in figures:  # Its errors include the suspects'.
            tried, rmse = (
                figures["rmse"].shape[-2] - 1,
                at_count(backend, figures["rmse"], figures["chosen"]),
            )
            added = (tried * ones, procedure["folds"] * ones, 0 * ones, rmse)
            figures = figures | dict(zip(_ADDED[4], added, strict=True))
    if "rmse_of_others" not in figures:
        figures = figures | {"rmse_of_others": figures["rmse"]}
        flags = [int(Flag.UNRECORDED)] * len(procedure.get("suspect_rows", ()))
        procedure = procedure | {"suspect_flags": flags, "counts_suspects": False}
    return Figures(**figures), Procedure(**procedure)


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


def file_entries(figures: Figures) -> dict[str, Array]:
    return {_PREFIX + name: array for name, array in figures._asdict().items()}


def read_record(archive: Archive, model: Model) -> tuple[Figures, Procedure]:
    parts, header = parts_of(model), archive.header
    known = Procedure._fields[: {1: 3, 2: 3, 3: 6, 4: 8}.get(archive.version)]
    fields = {name: header.get(name, ...) for name in known}
    procedure = Procedure(**fields)
    counts_are_valid = all(type(number) is int and number > 0 for number in procedure[1:3])
    if (
        procedure.rule not in (*get_args(Rule), "given")
        or not counts_are_valid
        or "metadata" not in header
    ):
        raise ValueError("its header has no valid 'rule', 'folds', 'repeats' or 'metadata'")
    names = procedure.batch_names
    has_names = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not (
        has_names
        and isinstance(procedure.suspects, str)
        and isinstance(procedure.counts_gaps, bool)
        and isinstance(procedure.counts_suspects, bool)
    ):
        raise ValueError("its header has no valid 'suspects', 'counts_gaps' or 'batch_names'")
    curve, values = (archive.layout(_PREFIX + name).shape for name in ("rmse", "values"))
    if len(curve) < 2 or len(values) < 2 or 0 in (curve[-2], values[-1]):
        raise ValueError("it is inconsistent: its curve or its limits are empty")
    m = parts.state.y_mean.shape[-1]
    sizes = {"1": 1, "m": m, "s": m + 2, "C": curve[-2], "K": values[-1]}
    axes = file_entries(AXES)
    for version, added in _ADDED.items():
        for name in added if version > archive.version else ():
            del axes[_PREFIX + name]
    arrays = archive.arrays(axes, sizes)
    # A response without any held-out error has NaN, and no levels.
    has_errors = arrays[_PREFIX + "levels"][..., 2:, -1:].mT > 0
    require_numbers(
        {k: np.where(has_errors, a, 0) if axes[k][1] == "m" else a for k, a in arrays.items()},
        parts.header,
    )
    arrays = {name.removeprefix(_PREFIX): array for name, array in arrays.items()}
    try:
        figures, procedure = migrated(model, arrays, fields)
        pairs = np.array(procedure.suspect_rows, int).reshape(-1, 2)
        limits = figures.chosen.size, len(procedure.suspect_names)
        is_valid = ((pairs >= 0) & (pairs < limits)).all() and len(names) in (0, limits[0])
        flags = np.array(procedure.suspect_flags, int)
        is_valid &= flags.shape == (len(pairs),) and bool((flags > 0).all())
    except (TypeError, ValueError, OverflowError):
        is_valid = False
    if not is_valid:
        raise ValueError("its header has no valid 'suspect_rows' or 'batch_names'")
    is_count = np.isin(figures.chosen, np.arange(min(curve[-2], model.n_components + 1)))
    if not is_count.all() or (parts.state.found > figures.chosen).any():
        raise ValueError("it is inconsistent: the chosen number of components is not the model's")
    if any((np.diff(a, prepend=0) < 0).any() for a in (figures.values, figures.levels)):
        raise ValueError("it is inconsistent: its limits are not sorted")
    return figures, procedure
