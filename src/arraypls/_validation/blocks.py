"""Cutting lazy data into blocks of samples, and running a call on each. Dask does all
scheduling."""

from __future__ import annotations

import importlib
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._array import is_array
from .frames import Table, opened
from .lazy import as_dask, empty_like, is_lazy, is_lazy_frame


def delayed(value: Any) -> Any:
    """A function as a task, or a value that each worker is then sent only once."""
    return importlib.import_module("dask").delayed(value, traverse=False)


class BlockError(ValueError):
    """An error in a block, whose number comes first."""


def from_start(message: str, start: int) -> str:
    """An error's message, with the place in a block turned into the place in the whole."""
    places = r"(at position \(|for model \(|for sample |The first is \()(\d+)"
    return re.sub(places, lambda match: f"{match[1]}{int(match[2]) + start}", message)


class Blocks(NamedTuple):
    """Several arguments with a row for each sample, cut alike."""

    arguments: dict[str, list[Any]]
    """Each one's delayed blocks."""
    sizes: Sequence[int] | None
    """None for a frame, whose sizes are known only once it is read."""
    X: Any

    @staticmethod
    def of(data: Mapping[str, Any], sizes: Sequence[int] | None = None) -> Blocks:
        """The first of the arguments is X. Those that are None are left out."""
        data = {label: value for label, value in data.items() if value is not None}
        X = as_dask(data["X"])
        if not is_lazy_frame(X):
            if any(math.isnan(size) for size in X.shape):
                raise ValueError(
                    "X has chunks of unknown size. Call X.compute_chunk_sizes() first."
                )
            sizes = X.chunks[0]
        elif sizes is None and not all(map(is_lazy_frame, data.values())):
            sizes = lengths_of(X)
        return Blocks({k: _cut(value, k, X, sizes) for k, value in data.items()}, sizes, X)

    def tasks(self, function: Callable[..., Any], *shared: Any) -> list[Any]:
        """`function(*shared, **block)` for each block."""
        blocks = zip(*self.arguments.values(), strict=True)
        starts = (
            [None] * len(self.arguments["X"])
            if self.sizes is None
            else [0, *itertools.accumulate(self.sizes)]
        )
        shared = tuple(map(delayed, shared))
        return [
            delayed(_in_block)(
                number,
                starts[number],
                function,
                *shared,
                **dict(zip(self.arguments, block, strict=True)),
            )
            for number, block in enumerate(blocks)
        ]

    def computed(self, tasks: Sequence[Any]) -> tuple[Any, ...]:
        try:
            results: tuple[Any, ...] = importlib.import_module("dask").compute(*tasks)
        except BlockError as error:
            number, message = re.findall(r"(?s)In partition (\d+): (.*)", error.args[0])[0]
            start = sum(lengths_of(self.X.partitions[: int(number)])) if int(number) else 0
            raise ValueError(from_start(message, start)) from None
        return results


def lengths_of(frame: Any) -> list[int]:
    return list(frame.map_partitions(len).compute())


def _cut(value: Any, label: str, X: Any, sizes: Sequence[int] | None) -> list[Any]:
    # Without optimising each argument's graph alone, a source that they share is read once.
    if is_lazy_frame(value):
        if not is_lazy_frame(X) or value.npartitions != X.npartitions:
            raise ValueError(
                f"{label} is a Dask frame that is not cut as X is. Take both from one frame, or "
                f"pass {label}.compute()."
            )
        return list(value.to_delayed(optimize_graph=False))
    assert sizes is not None
    array = as_dask(value) if is_lazy(value) else opened(value)
    values = (
        array.values
        if isinstance(array, Table)
        else array
        if is_array(array)
        else np.asanyarray(array)
    )
    if math.isnan(n_samples := values.shape[0] if values.ndim else 0):
        raise ValueError(
            f"{label} has chunks of unknown size. Call {label}.compute_chunk_sizes() first."
        )
    if n_samples != sum(sizes):
        raise ValueError(
            f"X has {sum(sizes)} samples but {label} has {n_samples}. Pass one row of {label} per "
            "row of X."
        )
    if not is_lazy(value):
        cuts = [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(sizes)])]
        if not isinstance(array, Table):
            return [delayed(values[cut, ...]) for cut in cuts]
        index = [None if array.index is None else array.index[cut] for cut in cuts]
        return [
            delayed(partial(Table, values[cut], array.columns, own))()
            for cut, own in zip(cuts, index, strict=True)
        ]
    blocks = (
        array.rechunk((tuple(sizes), *[-1] * (array.ndim - 1)))
        .to_delayed(optimize_graph=False)
        .ravel()
    )
    named = opened(empty_like(value))
    return [
        delayed(_named)(block, named.columns) if isinstance(named, Table) else block
        for block in blocks
    ]


def _named(values: Any, columns: Any) -> Table:
    return Table(values, columns)


def _in_block(
    number: int, start: int | None, function: Callable[..., Any], /, *shared: Any, **block: Any
) -> Any:
    try:
        return function(*shared, **block)
    except ValueError as error:
        if start is None:
            raise BlockError(f"In partition {number}: {error}") from None
        raise ValueError(from_start(str(error), start)) from None


def lazily(
    result: Any, X: Any, columns: int | None, method: str = "predict", **arguments: Any
) -> Any:
    """A Dask array of what the result's method gives for each block: so many columns, or one
    number.

    An argument `by` is cut with X.
    """
    by, array = arguments.pop("by", None), importlib.import_module("dask.array")
    blocks, empty = Blocks.of({"X": X, "by": by}), empty_like(X)
    call = partial(_called, method, arguments)
    # A call without samples checks the variables now, and shows the library and dtype.
    meta = call(result, empty, **({} if by is None else {"by": []}))
    if meta.ndim != len(empty.shape) - (columns is None):
        raise ValueError(
            "A Dask array works with one model only. Pick model[i], or pass X.compute()."
        )
    leading = () if is_lazy_frame(X) else tuple(X.shape[1:-1])
    rest = leading if columns is None else (*leading, columns)
    tasks = blocks.tasks(call, result)
    sizes: Sequence[float] = blocks.sizes or [math.nan] * len(tasks)
    pieces = [
        array.from_delayed(task, (size, *rest), meta=meta)
        for task, size in zip(tasks, sizes, strict=True)
    ]
    return array.concatenate(pieces)


def _called(method: str, arguments: dict[str, Any], result: Any, X: Any, **more: Any) -> Any:
    return getattr(result, method)(X, **more, **arguments)
