"""`LongTable`: the checked samples and keys of a call, and the running of its buckets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

from .._array import HostArray
from .._array.axes import Record, concatenated
from .._array.batches import map_arrays
from .._array.threads import in_threads, useful_threads
from .._calibration.calibrate import present_rows
from .._model import State
from .._support.progress import progress_bar
from .._support.summaries import counted
from .._support.warnings import DataWarning, warn
from .._validation.inputs import Inputs, OutOfRangeError
from .._validation.keys import Keys, in_words, plain_key, read_keys
from .._validation.missing import warn_of_empty_column
from .._validation.options import read_settings, whole_number
from .._validation.reading import read_inputs
from .._validation.settings import Settings
from .._validation.values import sums_to_finite
from .buckets import Bucket, buckets
from .keyed_models import Directory

Found = TypeVar("Found")


class NoKeyError(ValueError):
    """Every key was skipped."""

    skipped: dict[Any, str]


def report_skipped(skipped: dict[Any, str], n_keys: int) -> None:
    if not skipped:
        return
    names, first = in_words(list(skipped)), f"Of the first: {next(iter(skipped.values()))}"
    if len(skipped) == n_keys:
        error = NoKeyError(f"No key can be fitted: {names}. {first} Pass keys that samples share.")
        error.skipped = skipped
        raise error
    warn(
        f"{counted(len(skipped), 'key')} of {n_keys:,} could not be fitted: {names}. {first} See "
        "`skipped`. New samples with such a key count as unseen.",
        DataWarning,
    )


class LongTable:
    @staticmethod
    def read(X: Any, Y: Any, by: Any, options: Mapping[str, Any], function: str) -> LongTable:
        inputs = read_inputs(X, Y, options)
        inputs.require_one(function)
        keys = read_keys(by, inputs.n_rows(), inputs.labels.sample_index)
        settings = read_settings(1, (max(inputs.n_rows(), 2), inputs.X.shape[-1]), options)
        return LongTable(inputs, settings, keys)

    def __init__(self, inputs: Inputs, settings: Settings, keys: Keys) -> None:
        self.inputs, self.settings, self.keys, self.backend = inputs, settings, keys, inputs.backend
        self.numbers = np.where(present_rows(inputs), self.keys.numbers, -1)
        """(n,): each sample's key, or −1 if the sample has no weight."""
        self.sizes = np.bincount(self.numbers + 1, minlength=len(self.keys.distinct) + 1)[1:]
        self.reasons: dict[int, str] = {}
        with self.backend.active():  # Later, a sample would have its number within its key.
            is_checked = self.settings.check and not inputs.has_missing
            if is_checked and not all(sums_to_finite(self.backend, a) for a in inputs.arrays()):
                inputs.require_finite()

    def skip(self, keys: HostArray, need: str) -> None:
        for key in keys.tolist():
            self.reasons[key] = (
                f"It has {counted(int(self.sizes[key]), 'usable sample')}, but {need}."
            )

    def buckets(self, per_key: int) -> list[Bucket]:
        """Of the keys that have not been skipped."""
        backend, width = self.backend, self.inputs.X.shape[-1] + self.inputs.Y.shape[-1]
        numbers = self.numbers
        if self.reasons:
            numbers = np.where(np.isin(numbers, list(self.reasons)), -1, numbers)
        device = self.inputs.device
        room = backend.capacity() if device is None else device.room()
        return buckets(numbers, room // 4, width, per_key)

    def run(
        self, buckets: list[Bucket], compute: Callable[[Bucket], Found], progress: bool
    ) -> tuple[list[Bucket], list[Found]]:
        """The buckets that could be done, and their results. It warns of skipped keys."""

        def attempt(bucket: Bucket) -> list[tuple[Bucket, Found]]:
            try:
                return [(bucket, compute(bucket))]
            except OutOfRangeError as error:  # Halving finds the keys that are at fault.
                if not (half := len(bucket.keys) // 2):
                    self.reasons[int(bucket.keys[0])] = str(error)
                    return []
                return attempt(bucket.some(np.s_[:half])) + attempt(bucket.some(np.s_[half:]))

        threads = useful_threads(
            self.inputs.computing_backend(), len(buckets), self.inputs.X.shape[-1]
        )
        done: list[tuple[Bucket, Found]] = []
        with (
            progress_bar(progress, sum(len(part.keys) for part in buckets), "Keys") as advance,
            closing(in_threads(attempt, buckets, threads)) as results,
        ):
            for part, result in zip(buckets, results, strict=True):
                done += result
                if advance is not None:
                    advance(len(part.keys))
        report_skipped(
            {self.keys.distinct[k]: self.reasons[k] for k in sorted(self.reasons)}, len(self.sizes)
        )
        return [bucket for bucket, _ in done], [output for _, output in done]

    def in_key_order(self, buckets: list[Bucket], records: Sequence[Record]) -> Record:
        """From a named tuple of arrays for each bucket, whose first axis is its keys."""
        backend = self.backend
        order = backend.indices(np.argsort(np.concatenate([part.keys for part in buckets])))
        return map_arrays(lambda a: backend.take(a, order, 0), concatenated(backend, records))

    def joined_state(self, buckets: list[Bucket], states: list[State]) -> State:
        count = max(state.rotations.shape[-2] for state in states)
        return self.in_key_order(
            buckets, [state.lengthened(self.backend, count) for state in states]
        )

    def warn_of_empty(self, buckets: list[Bucket], states: list[State]) -> None:
        """Of a variable or response that some keys lack. One that all lack has had its warning."""
        if not (self.settings.check and self.inputs.has_missing):
            return
        labels, numbers = self.inputs.labels, np.concatenate([bucket.keys for bucket in buckets])
        for label, field, names in (
            ("X", "mask", labels.x_names),
            ("Y", "y_counts", labels.y_names),
        ):
            counts = self.backend.xp.concat([getattr(state, field) for state in states])
            is_empty = self.backend.to_host(counts)[:, 0, :] == 0
            is_empty &= ~is_empty.all(axis=0)
            if is_empty.any():
                column = int(is_empty.any(axis=0).argmax())
                keys = in_words(
                    [self.keys.distinct[k] for k in np.sort(numbers[is_empty[:, column]])]
                )
                warn_of_empty_column(label, column, names, f" under {keys}")

    def fitted(self) -> HostArray:
        """The numbers of the keys that have not been skipped."""
        return np.delete(np.arange(len(self.sizes)), np.array(list(self.reasons), np.intp))

    def directory(self, counts: HostArray) -> Directory:
        """From the components of each key, skipped or not."""
        fitted, distinct = self.fitted(), self.keys.distinct
        return Directory(
            keys=[distinct[number] for number in fitted.tolist()],
            names=self.keys.names,
            rows=self.sizes[fitted].tolist(),
            components=counts[fitted].tolist(),
            skipped={distinct[number]: self.reasons[number] for number in sorted(self.reasons)},
            keeps_types=True,
        )


def read_counts_by_key(n_components: Any, table: LongTable) -> HostArray:
    most, reason = table.inputs.X.shape[-1], ", which is the number of variables"
    if not hasattr(n_components, "items"):
        reason += ", or a dict with a number for each key"
        return np.full(
            len(table.sizes), whole_number(n_components, "n_components", 0, most, reason)
        )
    given = {plain_key(key): count for key, count in n_components.items()}
    given = {table.keys.distinct[number]: 0 for number in table.reasons} | given
    if missing := [key for key in table.keys.distinct if key not in given]:
        raise ValueError(f"n_components has no number for {in_words(missing)}. Give each key one.")
    return np.array(
        [whole_number(given[key], "n_components", 0, most, reason) for key in table.keys.distinct]
    )
