"""Fitting Dask arrays: `Moments` of each block of rows, summed in a tree."""

from __future__ import annotations

import functools
import importlib
import itertools
import math
import operator
from typing import Any

from .._array import Array, backend_of, is_array, is_chunked
from .._model import Model
from .._validation.component_counts import read_counts
from .._validation.containers import as_arrays
from .._validation.frames import opened
from .._validation.names import column_names
from .._validation.options import read_settings
from .._validation.shapes import check_shapes
from .moments import Moments, require_room

FAN_IN = 4


def fit_chunked(X: Any, Y: Any, n_components: Any, options: dict[str, Any]) -> Model:
    dask, array = importlib.import_module("dask"), importlib.import_module("dask.array")
    Y, sample_weight = opened(Y), options["sample_weight"]
    data = {"X": X, "Y": Y} | ({} if sample_weight is None else {"sample_weight": sample_weight})
    for label, value in data.items():
        if not is_chunked(value):
            if not is_array(value):
                _, (value,) = as_arrays({label: value}, backend_of(X._meta), cast=False)
            data[label] = array.from_array(value, chunks=-1)
        elif any(math.isnan(size) for size in value.shape):
            raise ValueError(
                f"{label} has chunks of unknown size. Call {label}.compute_chunk_sizes() first."
            )
    batch, _ = check_shapes(data["X"], data["Y"], data.get("sample_weight"))
    if batch:
        raise ValueError(
            f"Dask input fits one model, not a batch of {batch}. "
            "Fit each in turn, or pass arrays in memory."
        )
    count = int(read_counts(n_components, (), math.inf))
    settings = read_settings(max(count, 1), X.shape, options)
    if settings.sparse:
        raise ValueError("keep_x needs X in memory, and this is a Dask array. Pass X.compute().")
    if settings.imputes or options["feature_mask"] is not None:
        raise ValueError(
            'A Dask array is read once, which allows neither feature_mask nor nan_policy="impute". '
            'Pass X[:, mask] or nan_policy="omit" instead, or pass X.compute().'
        )
    if settings.solver == "direct":
        raise ValueError(
            'solver="direct" would read a Dask array twice for every component. '
            'Leave solver at "auto", or pass X.compute().'
        )
    require_room(backend_of(X._meta), X.shape[1])

    # Without optimising each array's graph alone, a source that X and Y share is read once.
    blocks = [
        value.rechunk((X.chunks[0], -1)[: value.ndim]).to_delayed(optimize_graph=False).ravel()
        for value in data.values()
    ]
    reading = {name: options[name] for name in ("nan_policy", "device")}
    starts = [0, *itertools.accumulate(X.chunks[0])]
    pieces = [
        dask.delayed(_block_moments)(start, reading, *block)
        for start, *block in zip(starts[:-1], *blocks, strict=True)
    ]
    while len(pieces) > 1:
        pieces = [
            dask.delayed(_total)(*pieces[i : i + FAN_IN]) for i in range(0, len(pieces), FAN_IN)
        ]
    moments: Moments = pieces[0].compute()
    if moments._seen is not None:
        moments._seen = moments._seen._replace(y_names=column_names(Y))
    model = moments._fit(max(count, 1), options, warns_of_rank=count > 0)
    return model if count else model.truncate(0)


def _block_moments(
    start: int, options: dict[str, Any], X: Array, Y: Array, weights: Any = None
) -> Moments:
    try:
        return Moments()._update(X, Y, options | {"sample_weight": weights})
    except ValueError as error:
        raise ValueError(f"In the block that starts at row {start}: {error}") from None


def _total(*pieces: Moments) -> Moments:
    return functools.reduce(operator.add, pieces)
