"""Many models on Dask: the ordinary call on each block of models or keys, and then `concat`."""

from __future__ import annotations

import copy
import importlib
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._array import is_array, is_chunked
from .._calibration.held_out import HeldOutRows
from .._model_selection.splits import generator, is_splitter, splits_without_data
from .._support.summaries import counted
from .._support.warnings import collected, warn
from .._validation.blocks import delayed, from_start
from .._validation.frames import Table
from .._validation.keys import in_words, read_keys
from .._validation.lazy import as_dask, is_lazy, is_lazy_frame, n_axes
from .concat import concat
from .joining import joined_results
from .keyed_models import KeyedModels
from .long_table import NoKeyError, report_skipped

Warnings: TypeAlias = list[tuple[str, type[Warning]]]
_OWN_AXES = {"sample_weight": 1, "feature_mask": 1, "keep_x": 1, "n_components": 0}
"""The arguments that may differ between models, with the axes that they have beside the batch."""
_BY_SAMPLE = ("by", "sample_weight", "groups", "cv")


def by_models(function: Callable[..., Any], X: Any, Y: Any, arguments: dict[str, Any]) -> Any:
    """The blocks are those of the first batch axis of X, or else of Y."""
    data, arguments = {"X": X, "Y": Y}, _with_one_draw(arguments)
    if any(map(is_lazy_frame, data.values())):
        raise TypeError("A Dask frame cannot serve a batch of models. Pass it with .compute().")
    y_axes = 1 if n_axes(Y) in (1, n_axes(X) - 1) else 2
    values = {k: as_dask(v) if is_lazy(v) else v for k, v in (data | arguments).items()}
    axes, rank = {"X": 2, "Y": y_axes, **_OWN_AXES}, max(n_axes(X) - 2, n_axes(Y) - y_axes)
    differ = [k for k in axes if values.get(k) is not None and n_axes(values[k]) - axes[k] >= rank]
    if any(np.shape(values[k])[0] != 1 for k in differ):  # An axis of size 1 is then shared.
        differ = [k for k in differ if np.shape(values[k])[0] != 1]
    if any(n_axes(values[k]) - axes[k] > rank for k in differ):
        raise ValueError("An option has more batch axes than X and Y. Give X or Y all of them.")
    sizes = next((values[k].chunks[0] for k in differ if is_chunked(values[k])), None)
    lengths = {k: np.shape(values[k])[0] for k in differ}
    if sizes is None or len(set(lengths.values())) > 1 or math.isnan(sum(sizes)):
        raise ValueError(
            f"The first batch axes have the sizes {lengths}. Give them one known size, and make "
            "the lazy array the one that differs between the models."
        )
    if is_splitter(cv := values.get("cv")) or isinstance(cv, Iterator):  # It may draw at random.
        splits = splits_without_data(cv, np.shape(values["X"])[-2], None, groups=values["groups"])
        values["cv"] = [(splits.training_rows(k), rows) for k, rows in enumerate(splits.tests)]
    starts = [0, *itertools.accumulate(sizes)]
    cuts = {k: _of_models(values.pop(k), sizes, starts) for k in differ}
    shared = {k: _whole(value) for k, value in values.items()}
    names = _variables_of(X)
    tasks = [
        delayed(_of_block)(
            function, start, differ, names, **shared, **{k: cut[number] for k, cut in cuts.items()}
        )
        for number, start in enumerate(starts[:-1])
        if sizes[number]
    ]
    results, held_out, said = zip(*importlib.import_module("dask").compute(*tasks), strict=True)
    _warn_once(said, [f"models {a:,} to {b - 1:,}" for a, b in itertools.pairwise(starts) if b > a])
    return joined_results(
        [r if h is None else r._with(_held_out=h) for r, h in zip(results, held_out, strict=True)]
    )


def _variables_of(X: Any) -> list[Any] | None:
    """The labels along the last dimension of a lazy xarray, which its blocks do not carry."""
    if not is_lazy(X) or not hasattr(X, "dims") or X.dims[-1] not in X.indexes:
        return None
    return list(X.indexes[X.dims[-1]])


def _with_one_draw(arguments: dict[str, Any]) -> dict[str, Any]:
    """Every block gets a copy of one generator, and so draws the same folds."""
    return arguments | {"rng": generator(arguments["rng"])} if "rng" in arguments else arguments


def _of_models(value: Any, sizes: Sequence[int], starts: list[int]) -> list[Any]:
    if is_chunked(value):
        return list(
            value.rechunk((sizes, *[-1] * (value.ndim - 1)))
            .to_delayed(optimize_graph=False)
            .ravel()
        )
    value = value if is_array(value) else np.asanyarray(value)
    return [delayed(value[start:stop, ...]) for start, stop in itertools.pairwise(starts)]


def _whole(value: Any) -> Any:
    return (
        value.rechunk(-1).to_delayed(optimize_graph=False).ravel()[0]
        if is_chunked(value)
        else delayed(value)
    )


def _called(function: Callable[..., Any], arguments: dict[str, Any]) -> tuple[Any, Warnings]:
    if "rng" in arguments:
        arguments = arguments | {"rng": copy.deepcopy(arguments["rng"])}
    with collected() as said:
        return function(**arguments), said


def _of_block(
    function: Callable[..., Any], start: int, differ: list[str], names: Any, /, **arguments: Any
) -> tuple[Any, HeldOutRows | None, Warnings]:
    """A calibration's held-out rows travel beside it, since its pickle leaves them out."""
    if names is not None:
        arguments["X"] = Table(arguments["X"], names)
    try:
        result, said = _called(function, arguments)
    except ValueError as error:
        is_shared = str(error).partition(" ")[0] in set(arguments) - set(differ)
        raise ValueError(str(error) if is_shared else from_start(str(error), start)) from None
    return result, getattr(result, "held_out", None), said


def _warn_once(said: Sequence[Warnings], places: Sequence[str]) -> None:
    """One warning for each remedy, in the words of the first block that gave it."""
    kinds: dict[tuple[type[Warning], str], dict[str, str]] = {}
    for own, place in zip(said, places, strict=True):
        for message, category in own:
            remedy = re.sub(r"\d", "", message.rpartition(". ")[2])
            kinds.setdefault((category, remedy), {}).setdefault(place, message)
    for (category, _), messages in kinds.items():
        place, message = next(iter(messages.items()))
        more = f", and likewise in {counted(len(messages) - 1, 'more block')}" * (len(messages) > 1)
        warn(f"Among {place}{more}: {message}", category)


def by_keys(
    function: Callable[..., KeyedModels], X: Any, Y: Any, arguments: dict[str, Any]
) -> KeyedModels:
    """Dask's shuffle brings each key's samples into one partition."""
    data, arguments = {"X": X, "Y": Y}, _with_one_draw(dict(arguments))
    for label in _BY_SAMPLE:
        if label == "by" or n_axes(arguments.get(label)):
            data[label] = arguments.pop(label)
    for label, value in data.items():
        if not is_lazy_frame(value) or value.npartitions != X.npartitions:
            raise TypeError(
                f"Beside a lazy X, {label} must be columns of a Dask frame. Take X, Y and the keys "
                "from one frame, or pass them all in memory."
            )
    layout = {label: value._meta for label, value in data.items()}
    frames = importlib.import_module("dask.dataframe")
    meta = _combined(*layout.values(), partition_info={"number": 0})
    table = frames.map_partitions(_combined, *data.values(), meta=meta, enforce_metadata=False)
    table = table.shuffle([name for name in meta.columns if name.startswith("2:")])
    shared = [delayed(value) for value in (function, layout, arguments)]
    tasks = [delayed(_of_partition)(partition, *shared) for partition in table.to_delayed()]
    results, said, skipped = zip(*importlib.import_module("dask").compute(*tasks), strict=True)
    fitted, reasons = (
        [r for r in results if r is not None],
        {k: v for own in skipped for k, v in own.items()},
    )
    reasons = {key: reasons[key] for key in read_keys(list(reasons), len(reasons), None).distinct}
    report_skipped(reasons, len(reasons) + sum(map(len, fitted)))
    if not fitted:
        raise ValueError("X is empty. Pass at least one sample.")
    _warn_once(said, [f"the keys of partition {k}" for k in range(len(said))])
    joined: KeyedModels = concat(fitted)
    return joined._with(_directory=joined._directory._replace(skipped=reasons))


def _combined(*parts: Any, partition_info: Any = None) -> Any:
    """One frame whose columns are named by their argument, with each sample's place in the
    table."""
    frames = [part.to_frame() if part.ndim == 1 else part for part in parts]
    if not all(frame.index.equals(frames[0].index) for frame in frames):
        raise ValueError("X, Y and the keys have different rows. Take them all from one frame.")
    named = [
        f.set_axis([f"{k}:{j}" for j in range(f.shape[1])], axis=1).reset_index(drop=True)
        for k, f in enumerate(frames)
    ]
    table = importlib.import_module("pandas").concat(named, axis=1).set_axis(frames[0].index)
    # A shuffle does not keep the order of the samples, on which a key's folds depend.
    return table.assign(place=np.arange(len(table)) + partition_info["number"] * 2**40)


def _of_partition(
    table: Any,
    function: Callable[..., KeyedModels],
    layout: dict[str, Any],
    arguments: dict[str, Any],
) -> tuple[KeyedModels | None, Warnings, dict[Any, str]]:
    if not len(table):
        return None, [], {}
    table, data = table.iloc[np.argsort(table["place"].to_numpy())], {}
    for k, (label, empty) in enumerate(layout.items()):
        own = table[[name for name in table.columns if name.startswith(f"{k}:")]]
        data[label] = (
            own.iloc[:, 0].rename(empty.name)
            if empty.ndim == 1
            else own.set_axis(empty.columns, axis=1)
        )
    try:
        result, said = _called(function, data | arguments)
    except NoKeyError as error:
        return None, [], error.skipped
    except ValueError as error:
        if (
            match := re.search(r" (?:at position \(|for sample )(\d+)(?:,[ \d]*\))?", str(error))
        ) is None:
            raise
        key, label = (
            data["by"].iloc[[int(match[1])]].to_numpy().ravel().tolist(),
            table.index[int(match[1])],
        )
        where = f" under the key {in_words(key)}, in the sample labelled {label}"
        raise ValueError(str(error).replace(match[0], where)) from None
    return result, [pair for pair in said if "could not be fitted" not in pair[0]], result.skipped
