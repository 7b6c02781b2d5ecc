"""`fit_by`: a model for each key."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._array import HostArray
from .._array.batches import require_memory
from .._fit.in_memory import fit_inputs, header_of
from .._model import Model, State, parts_of
from .._support.warnings import RankWarning, each_once, warn
from .._validation.component_counts import require_one_each
from .._validation.keys import in_words, plain_key
from .._validation.options import FitOptions, takes_fit_options, whole_number
from .buckets import Bucket
from .keyed_models import KeyedModels
from .long_table import LongTable


@takes_fit_options
def fit_by(
    X: Any,
    Y: Any,
    n_components: Any,
    *,
    by: Any,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> KeyedModels:
    """Fit a model to the samples of each key, such as each site or instrument.

    The arguments that are not described here are those of `fit`. The keys and the weights are read
    on the host even with `check=False`.

    Args:
        X: `(n, p)`: the samples of all keys, in any order.
        Y: `(n, m)`, or `(n,)` for one response.
        n_components: A number, or a dict or series with a number for each key. A key with few
            samples gets as many as they allow.
        by: A key for each sample: text, numbers, dates or categories, or a frame of several such
            columns. A key of several columns is a tuple.
        progress: Whether to show a progress bar. Needs the `progress` extra.

    Warns:
        DataWarning: If some keys cannot be fitted, such as those of one sample. See `skipped`.
        RankWarning: If the data of some keys hold fewer components than their samples would allow.
    """
    table = LongTable(X, Y, by, options, "fit_by")
    inputs, settings, backend = table.inputs, table.settings, table.backend
    allowed = table.sizes - settings.center
    table.skip(np.flatnonzero(allowed < 1), f"a fit needs {1 + settings.center}")
    asked = _read_counts(n_components, table)
    require_one_each(inputs.keep_x, max(int(asked.max()), 1))
    counts = np.minimum(asked, allowed)
    per_key = inputs.X.shape[-1] * (3 * int(counts.max()) + inputs.Y.shape[-1] + 3)
    require_memory(
        backend, 2 * len(counts) * per_key, f"{len(counts):,} models", "Fit the keys in parts."
    )

    def fitted(bucket: Bucket) -> State:
        own = counts[bucket.keys]
        batch = bucket.inputs(inputs)._replace(counts=None if own.min() == own.max() > 0 else own)
        smaller = settings._replace(n_components=max(int(own.max()), 1))
        return parts_of(fit_inputs(batch, smaller, warns_of_rank=False)).state

    with backend.active(), each_once():
        state = table.joined_state(*table.run(table.buckets(per_key), fitted, progress))
        directory = table.directory(counts)
        if settings.check:
            is_short = backend.to_host(state.n_effective)[:, 0, 0] < directory.components
            _warn_of_rank([directory.keys[number] for number in np.flatnonzero(is_short)])
        return KeyedModels(Model(backend, state, header_of(inputs, settings)), directory)


def _read_counts(n_components: Any, table: LongTable) -> HostArray:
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


def _warn_of_rank(keys: list[Any]) -> None:
    if keys:
        warn(
            f"Fewer components than asked for were found for {in_words(keys)}: what is left of X, "
            "or of its covariance with Y, is rounding error. The others are zero; see each model's "
            "n_effective, or ask for fewer.",
            RankWarning,
        )
