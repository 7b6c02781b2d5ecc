"""`concat`: one set of models from several."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._array import to_host
from .._calibration.calibration import Calibration
from .._model import Model, model_in, parts_of
from .._validation.keys import read_keys
from .._validation.names import compare_names
from .joining import in_tiers, joined_results, require_alike
from .keyed_models import Directory, KeyedModels


def concat(parts: Iterable[Any] | Mapping[Any, Any]) -> Any:
    """Join models that were fitted apart, without their training data.

    Args:
        parts: A list of models, calibrations, coefficients or cross-validations gives one batch.
            They are joined along the first batch axis, which a single one gains, and with zero
            components where their numbers differ. A dict of single models or calibrations gives
            `KeyedModels`. A list of `KeyedModels` gives their union, in which a later key replaces
            an earlier.

    Returns:
        The joined result. If the `metadata` of calibrations differ, it has a list of them.

    Raises:
        ValueError: If the parts differ in their variables, responses, method or scaling.
    """
    if not isinstance(parts, Mapping | list | tuple | Iterator):
        raise TypeError(f"parts is a {type(parts).__name__}. Pass a list or a dict of results.")
    if not (values := list(parts.values() if isinstance(parts, Mapping) else parts)):
        raise ValueError("parts is empty. Pass at least one result.")
    if isinstance(parts, Mapping):
        return _keyed(list(parts), values)
    if all(isinstance(part, KeyedModels) for part in values):
        return _union(values)
    if any(isinstance(part, KeyedModels) for part in values):
        raise TypeError(
            "Only some parts have keys. Give a model its key with concat({key: model})."
        )
    return joined_results(values)


def _keyed(given: list[Any], results: list[Any]) -> KeyedModels:
    if not all(isinstance(r, Model | Calibration) and not model_in(r).batch_shape for r in results):
        raise TypeError(
            "A dict must hold one model or calibration for each key. Pass batches in a list."
        )
    keys = read_keys(given, len(given), None)
    if len(keys.distinct) < len(given):
        raise ValueError("Two keys of the dict are the same time or number. Keep only one of them.")
    require_alike(results)
    results = [results[k] for k in np.argsort(keys.numbers)]
    states = [parts_of(model_in(result)).state for result in results]
    rows = [round(float(to_host(s.row_count).item() / to_host(s.row_unit).item())) for s in states]
    directory = Directory(
        keys.distinct, None, rows, [int(r.n_components) for r in results], {}, True
    )
    batches = [joined_results([result]) for result in results]
    return KeyedModels(*in_tiers(batches, list(np.arange(len(rows))[:, None])), directory)


def _union(sets: list[KeyedModels]) -> KeyedModels:
    require_alike([part._batches[0] for part in sets])
    require_alike([batch for part in sets for batch in part._batches])
    names = next((part._directory.names for part in sets if part._directory.names), None)
    common = Directory([], names, [], [], {}, all(part._directory.keeps_types for part in sets))
    sources, skipped = dict[Any, tuple[int, int]](), dict[Any, str]()
    for number, part in enumerate(sets):
        compare_names(part._directory.names, names, f"Part {number}'s by")
        sources |= {common.comparable(key): (number, place) for place, key in enumerate(part)}
        skipped |= {common.comparable(key): reason for key, reason in part.skipped.items()}
    keys = read_keys(list(sources), len(sources), None).distinct
    owners, places = np.array([sources[key] for key in keys]).T
    batches, numbers, counts = [], [], np.zeros((2, len(keys)), int)
    for number, part in enumerate(sets):
        own, known = np.flatnonzero(owners == number), part._directory
        counts[:, own] = np.array([known.rows, known.components])[:, places[own]]
        for batch, members in part._picked(places[own]):
            batches.append(batch)
            numbers.append(own[members])
    directory = common._replace(
        keys=keys,
        rows=counts[0].tolist(),
        components=counts[1].tolist(),
        skipped={key: reason for key, reason in skipped.items() if key not in sources},
    )
    return KeyedModels(*in_tiers(batches, numbers), directory)
