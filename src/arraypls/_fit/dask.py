"""Lazy data that is cut by samples: `Moments` of each block and fold, summed in a tree."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._model import Model, parts_of
from .._pls.plan import MOST_FOLDS
from .._validation.blocks import Blocks, delayed
from .._validation.component_counts import read_counts
from .._validation.containers import as_arrays
from .._validation.frames import opened
from .._validation.keys import read_keys
from .._validation.lazy import empty_like, is_lazy_frame, n_axes
from .._validation.names import has_numeric_names
from .._validation.options import read_settings
from .._validation.reading import read_inputs
from .._validation.values import sums_to_finite
from .moments import Moments, require_room

FAN_IN = 4
"""How many blocks' moments one task adds up."""
TOO_MANY_FOLDS = (
    f"Each fold of lazy data keeps a p × p matrix, so cv may have at most {MOST_FOLDS}. Pass a "
    "number of folds, or fewer labels."
)


def fit_blocks(X: Any, Y: Any, n_components: Any, options: dict[str, Any]) -> Model:
    count = int(read_counts(n_components, (), math.inf))
    require_streaming(X, Y, max(count, 1), options)
    moments = summed_moments(
        Blocks.of({"X": X, "Y": Y, "sample_weight": options["sample_weight"]}), options
    )
    model = sum(moments.values(), start=Moments())._fit(
        max(count, 1), options, warns_of_rank=count > 0
    )
    state, header = parts_of(model)[:2]
    header = header._replace(numeric_names=has_numeric_names(opened(empty_like(X))))
    model = Model(parts_of(model).backend, state, header)
    return model if count else model.truncate(0)


def require_streaming(X: Any, Y: Any, n_components: Any, options: dict[str, Any]) -> None:
    """Refuse, before any block is read, what one pass over the samples cannot give."""
    if X.ndim != 2 or n_axes(Y) not in (1, 2):
        raise ValueError(
            "A lazy X must be (samples, variables), with one Y. Pass X[:, None] for one variable."
        )
    n_samples, width = math.nan if is_lazy_frame(X) else X.shape[0], X.shape[1]
    if math.isnan(width):
        raise ValueError("X has chunks of unknown size. Call X.compute_chunk_sizes() first.")
    settings = read_settings(
        n_components, (2**62 if math.isnan(n_samples) else int(n_samples), width), options
    )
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
    require_room(as_arrays({"X": empty_like(X)}, cast=False)[0], width)


def summed_moments(blocks: Blocks, options: dict[str, Any]) -> dict[Any, Moments]:
    """For each label in the blocks' `cv`, or for None if they have none."""
    tasks = blocks.tasks(
        _moments_by_label, {name: options[name] for name in ("nan_policy", "device")}
    )
    while len(tasks) > 1:
        tasks = [delayed(_total)(*tasks[i : i + FAN_IN]) for i in range(0, len(tasks), FAN_IN)]
    total: dict[Any, Moments] = blocks.computed(tasks)[0]
    return total


def _moments_by_label(
    options: dict[str, Any], X: Any, Y: Any, sample_weight: Any = None, cv: Any = None
) -> dict[Any, Moments]:
    given = read_inputs(X, Y, options | {"sample_weight": sample_weight}, is_piece=True)
    if cv is None or not given.n_rows():
        return {None: Moments()._add(given)} if given.n_rows() else {}
    with given.backend.active():  # Within a fold, a bad value would lose its position.
        if not all(sums_to_finite(given.backend, array) for array in given.arrays()):
            given.require_finite()
        labels = read_keys(cv, given.n_rows(), given.labels.sample_index)
        if len(labels.distinct) > MOST_FOLDS:
            raise ValueError(TOO_MANY_FOLDS)
        folds = [
            (k, np.flatnonzero(labels.numbers == place)) for place, k in enumerate(labels.distinct)
        ]
        return {label: Moments()._add(given.of_rows(samples)) for label, samples in folds}


def _total(*parts: dict[Any, Moments]) -> dict[Any, Moments]:
    labels = {label for part in parts for label in part}
    if len(labels) > MOST_FOLDS:
        raise ValueError(TOO_MANY_FOLDS)
    return {k: sum((part[k] for part in parts if k in part), start=Moments()) for k in labels}
