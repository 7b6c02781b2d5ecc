"""Which samples each refit trains on and holds out. Drawn on the host, so every backend agrees."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from .._array import Array, Backend, HostArray, backend_of, is_array, to_host
from .._array.batches import require_memory, spans
from .._validation.folds import Folds
from .._validation.frames import as_given, opened, require_same_order, row_index
from .._validation.inputs import Inputs
from .._validation.options import whole_number
from .classes import classes_of_units, stratified
from .groups import as_items, codes, read_groups, rows_by_label

Rng: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

GROUP_ELEMENTS = 2**23
"""How many row numbers or counts a group of folds may hold."""
FOLD_OVERHEAD = 32
"""Python needs as much memory to keep one fold as for this many sample numbers."""

_KINDS = (
    'Pass a number of folds, "loo", one label per sample, a scikit-learn splitter, '
    "or (train, test) pairs of row numbers."
)


class DefaultFolds(int):
    """A number of folds that the caller did not pass. It shrinks to the number of samples."""


FIVE_FOLDS, TEN_FOLDS = DefaultFolds(5), DefaultFolds(10)


class Splits(NamedTuple):
    n_rows: int
    tests: list[HostArray]
    trains: list[HostArray | None]
    """None stands for all the samples that are not in the test."""
    labels: HostArray | None = None
    """Each sample's group, numbered from 0, if groups or labels were given."""
    groups: HostArray | None = None
    """The same, but only from `groups`: the rows of one are replicates, and not independent."""
    is_given: bool = False
    """Whether the caller or a splitter made them, perhaps with a look at Y."""
    is_stratified: bool = False
    """Whether a splitter needed Y to make them."""

    def fewest_training_rows(self) -> int:
        if set(map(type, self.trains)) == {type(None)}:
            return self.n_rows - max(map(len, self.tests))
        return min(
            self.n_rows - len(test) if train is None else len(train)
            for train, test in zip(self.trains, self.tests, strict=True)
        )

    def training_rows(self, number: int) -> HostArray:
        train = self.trains[number]
        return np.delete(np.arange(self.n_rows), self.tests[number]) if train is None else train

    def some(self, numbers: Iterable[int]) -> Splits:
        tests, trains = zip(*[(self.tests[k], self.trains[k]) for k in numbers], strict=True)
        return self._replace(tests=list(tests), trains=list(trains))

    def times_held_out(self) -> HostArray:
        return np.bincount(np.concatenate(self.tests), minlength=self.n_rows)

    def times_on(self, backend: Backend) -> Array:
        """`times_held_out` as a row on the device, which is uploaded only if it is uneven."""
        times = self.times_held_out()[None, :]
        return (
            backend.from_host(times)
            if np.ptp(times)
            else backend.full(times.shape, float(times[0, 0]))
        )

    def in_batches(self, numbers_per_row: int) -> Iterator[tuple[list[int], Folds]]:
        """Folds that can share a batch, and their numbers. Padding at most doubles a fold."""
        shortest, kinds = min(map(len, self.tests)), dict[tuple[int, bool], list[int]]()
        for number, (test, train) in enumerate(zip(self.tests, self.trains, strict=True)):
            kind = (len(test) // shortest).bit_length(), train is not None
            kinds.setdefault(kind, []).append(number)
        for (_, has_counts), members in kinds.items():
            tests = [self.tests[number] for number in members]
            size = max(map(len, tests)) * numbers_per_row + self.n_rows * has_counts
            for cut in spans(len(members), GROUP_ELEMENTS // size):
                trains = map(self.training_rows, members[cut]) if has_counts else []
                counts = [np.bincount(rows, minlength=self.n_rows) for rows in trains]
                yield members[cut], _folds(tests[cut], np.array(counts) if counts else None)


def _folds(tests: list[HostArray], counts: HostArray | None) -> Folds:
    lengths = list(map(len, tests))
    real = np.arange(max(*lengths, 1)) < np.array(lengths)[:, None]
    held_out = np.zeros(real.shape, np.intp)
    held_out[real] = np.concatenate(tests)
    # Padding repeats a sample of the fold's own: a wild sample of another fold must not get in.
    return Folds(np.where(real, held_out, held_out[:, :1]), real, counts)


def generator(rng: Rng, label: str = "rng") -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{label}={rng!r} is no seed. Pass an integer of at least 0 or a NumPy Generator."
        ) from None


def resamples(
    n_rows: int,
    count: int,
    rng: np.random.Generator,
    labels: HostArray | None,
    strata: HostArray | None = None,
) -> Iterator[Folds]:
    """Bootstrap draws of samples or whole groups, some at a time, which does not change
    them."""
    units = n_rows if labels is None else int(labels.max()) + 1
    classes = np.zeros(units, int) if strata is None else classes_of_units(strata, labels) + 1
    by_class, sizes = np.argsort(classes, kind="stable"), np.bincount(classes)
    starts, limits = (
        (np.cumsum(sizes) - sizes)[classes],
        units if strata is None else sizes[classes],
    )
    for cut in spans(count, GROUP_ELEMENTS // n_rows):
        size = cut.stop - cut.start
        drawn = by_class[starts + rng.integers(limits, size=(size, units))]
        drawn += units * np.arange(size)[:, None]
        counts = np.bincount(drawn.ravel(), minlength=size * units).reshape(size, units)
        counts = counts if labels is None else counts[:, labels]
        yield _folds([np.flatnonzero(row == 0) for row in counts], counts)


def is_count(cv: Any) -> bool:
    return isinstance(cv, numbers.Number) or (is_array(cv) and cv.ndim == 0)


def is_splitter(cv: Any) -> bool:
    # Strings and tensors have a split method too.
    return hasattr(cv, "split") and not (isinstance(cv, str | bytes) or is_array(cv))


def read_splits(
    cv: Any,
    inputs: Inputs,
    rng: Rng,
    *,
    repeats: Any = 1,
    groups: Any = None,
    repeats_label: str = "repeats",
    strata: HostArray | None = None,
) -> Splits:
    """`strata` numbers each sample's class. It stratifies shuffled folds, and a splitter gets
    it."""
    n_rows, rng = inputs.X.shape[-2], None if rng is None else generator(rng)
    repeats = whole_number(repeats, repeats_label, 1, math.inf)
    if isinstance(cv, type):
        raise TypeError(f"cv is a class. Pass an instance, such as {cv.__name__}(...).")
    is_number = is_count(cv)
    if repeats > 1 and not is_number:
        raise ValueError(
            f"{repeats_label}={repeats} would repeat the same splits. "
            f"Pass a number of folds as cv, or leave {repeats_label} at 1."
        )
    if is_splitter(cv):
        return _of_splitter(cv, inputs, groups, strata)
    labels = read_groups(groups, inputs)
    if is_number:
        tests = _shuffled_folds(cv, n_rows, labels, repeats, generator(rng), repeats_label, strata)
    elif isinstance(cv, str) and cv == "loo":
        tests = list(np.arange(n_rows)[:, None]) if labels is None else rows_by_label(labels)
    else:
        splits = _given(cv, inputs)._replace(is_given=True)
        if labels is not None and (message := _split_group(splits, labels)):
            raise ValueError(f"{message} Pass a number of folds as cv, or leave out groups.")
        return splits if labels is None else splits._replace(labels=labels, groups=labels)
    return Splits(
        n_rows,
        tests,
        [None] * len(tests),
        labels,
        labels,
        is_stratified=is_number and strata is not None,
    )


def splits_without_data(cv: Any, n_samples: int, rng: Rng, **arguments: Any) -> Splits:
    """For data that is not in memory, whose values a splitter cannot be shown."""
    backend, zeros = backend_of(np.zeros(0)), np.broadcast_to(0.0, (2, n_samples, 1))
    return read_splits(cv, Inputs(backend, zeros, zeros, None, (2,), False), rng, **arguments)


def _shuffled_folds(
    cv: Any,
    n_rows: int,
    labels: HostArray | None,
    repeats: int,
    rng: np.random.Generator,
    name: str,
    strata: HostArray | None,
) -> list[HostArray]:
    units = n_rows if labels is None else int(labels.max()) + 1
    what = f"X has {units} samples" if labels is None else f"there are {units} groups"
    cv = min(cv, max(units, 2)) if isinstance(cv, DefaultFolds) else cv
    count = whole_number(cv, "cv", 2, units, f": {what} to share among the folds")
    require_memory(
        backend_of(np.empty(0)),
        repeats * (3 * n_rows + FOLD_OVERHEAD * count),
        f"The splits of {name}={repeats:,}",
        "Use fewer: the error hardly changes after a few dozen.",
    )
    tests = []
    for _ in range(repeats):
        if strata is None:
            fold = random_folds(units, count, rng)
        else:
            fold = stratified(rng.permutation(units), strata, labels, count)
        tests += rows_by_label(fold if labels is None else fold[labels])
    return tests


def random_folds(units: int, count: int, rng: np.random.Generator) -> HostArray:
    """The fold of each sample or group. The first folds take one more, if some are left over."""
    numbers, fold = np.arange(count), np.empty(units, np.intp)
    fold[rng.permutation(units)] = numbers.repeat(units // count + (numbers < units % count))
    return fold


def _given(cv: Any, inputs: Inputs) -> Splits:
    """Labels, or pairs."""
    cv, n_rows = opened(cv), inputs.X.shape[-2]
    if isinstance(cv, str) or not (is_array(cv) or isinstance(cv, Iterable)):
        raise ValueError(f"cv={cv!r} is not known. {_KINDS}")
    items = as_items(cv, "cv")
    if len(items) == 0 or isinstance(items[0], tuple | list | np.ndarray):
        return _from_pairs(items, n_rows)
    labels = codes(items, n_rows, "cv")
    require_same_order({"X": inputs.labels.sample_index, "cv": row_index(cv)})
    tests = rows_by_label(labels)
    return Splits(n_rows, tests, [None] * len(tests), labels)


def _split_group(splits: Splits, labels: HostArray) -> str | None:
    """A sentence about the first split that trains on a part of a group that it tests."""
    sizes = np.bincount(labels)
    for number, (train, test) in enumerate(zip(splits.trains, splits.tests, strict=True)):
        if train is None:
            _, place, counts = np.unique(labels[test], return_inverse=True, return_counts=True)
            leaks = counts[place] < sizes[labels[test]]
        else:
            leaks = np.isin(labels[test], labels[train])
        if leaks.any():
            return (
                f"Split {number} of cv tests sample {test[leaks][0]} but trains on others of its "
                "group, which makes the error look too small."
            )
    return None


class _RowCount:
    """Stands for an X that a splitter cannot be shown. It has a length, and no values."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(
            "cv looks at the values of X, but X is a batch or is being traced, and all models "
            "share their splits. Pass the splits of one data set, as list(cv.split(X[0]))."
        )

    __getitem__ = __array__


def _shown_to(splitter: Any, inputs: Inputs) -> Any:
    """X as the caller passed it, but on the host."""
    X, is_one = as_given(inputs.labels.given_x), math.prod(inputs.X.shape[:-2]) == 1
    # scikit-learn's own splitters only count the samples, so they cost no copy from a device.
    is_blind = type(splitter).__module__.startswith("sklearn.")
    if inputs.is_sparse() and not is_blind:
        return X
    if is_blind or not (is_one and inputs.backend.is_readable(inputs.X)):
        return _RowCount(tuple(inputs.X.shape[-2:]))
    return to_host(X).reshape(X.shape[-2:]) if is_array(X) else X


def _of_splitter(splitter: Any, inputs: Inputs, groups: Any, Y: HostArray | None) -> Splits:
    n_rows = inputs.X.shape[-2]
    if Y is None and inputs.Y.ndim == 2 and inputs.backend.is_readable(inputs.Y):
        Y = inputs.backend.to_host(inputs.Y)
        Y = Y[:, 0] if Y.shape[1] == 1 else Y
    require_same_order(
        {"X": inputs.labels.sample_index, "groups": row_index(groups := opened(groups))}
    )
    items = None if groups is None else as_items(groups, "groups")
    given, X = None if items is None else np.asarray(items), _shown_to(splitter, inputs)
    splits = _from_pairs(splitter.split(X, Y, given), n_rows)
    splits = splits._replace(is_given=True, is_stratified=_needs_y(splitter))
    if given is None or given.shape != (n_rows,) or (given == given[0]).all():
        return splits
    labels = codes(items, n_rows, "groups")
    if message := _split_group(splits, labels):
        raise ValueError(
            f"{message} Pass a number of folds as cv, or a splitter for groups. If your splitter "
            "gives groups another meaning, pass cv=list(splitter.split(X, Y, groups)) alone."
        )
    return splits._replace(labels=labels, groups=labels)


def _needs_y(splitter: Any) -> bool:
    """A stratified splitter's `split` has no default for y, but `StratifiedGroupKFold`'s has."""
    y = inspect.signature(splitter.split).parameters.get("y")
    is_named = any("Stratified" in kind.__name__ for kind in type(splitter).__mro__)
    return is_named or (y is not None and y.default is inspect.Parameter.empty)


def _from_pairs(pairs: Iterable[Any], n_rows: int) -> Splits:
    splits = Splits(n_rows, [], [])
    for number, pair in enumerate(pairs):
        if len(pair) != 2:
            raise ValueError(f"Split {number} of cv is not a (train, test) pair. {_KINDS}")
        train = _row_numbers(pair[0], n_rows, f"The training samples of split {number}")
        test = _row_numbers(pair[1], n_rows, f"The test samples of split {number}")
        complete = (np.bincount(np.concatenate([train, test]), minlength=n_rows) == 1).all()
        splits.trains.append(None if complete else train)
        splits.tests.append(test)
    if not splits.tests:
        raise ValueError("cv holds no splits. If it is a used-up generator, pass a list instead.")
    return splits


def _row_numbers(value: Any, n_rows: int, label: str) -> HostArray:
    rows = to_host(value)
    # As row numbers, n zeros and ones would be two samples over and over, which nobody means.
    if rows.shape == (n_rows,) and rows.dtype.kind in "biu" and np.isin(rows, (0, 1)).all():
        rows = np.flatnonzero(rows)
    if rows.size == 0:
        raise ValueError(
            f"{label} are empty. Give each split samples to train on and samples to test."
        )
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise ValueError(f"{label} are not a list of integers or a mask of {n_rows}. {_KINDS}")
    outside = rows[(rows < 0) | (rows >= n_rows)]
    if outside.size:
        raise ValueError(f"{label} include {outside[0]}. Pass row numbers from 0 to {n_rows - 1}.")
    return rows.astype(np.intp)
