"""`fit_by`: a model for each key."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._array.batches import require_memory
from .._fit.in_memory import fit_inputs, header_of
from .._model import Model, State, parts_of
from .._support.warnings import RankWarning, each_once, warn
from .._validation.component_counts import require_one_each
from .._validation.keys import in_words
from .._validation.lazy import is_lazy
from .._validation.options import FitOptions, takes_fit_options
from .buckets import Bucket
from .joining import in_tiers
from .keyed_models import KeyedModels
from .long_table import LongTable, read_counts_by_key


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
    if is_lazy(X):
        from .on_dask import by_keys  # It calls this function on each partition.

        return by_keys(fit_by, X, Y, {"by": by, "n_components": n_components, **options})
    return fit_table(LongTable.read(X, Y, by, options, "fit_by"), n_components, progress=progress)


def fit_table(
    table: LongTable, n_components: Any, *, progress: bool = False, warns_of_rank: bool = True
) -> KeyedModels:
    inputs, settings, backend = table.inputs, table.settings, table.backend
    allowed = table.sizes - settings.center
    table.skip(np.flatnonzero(allowed < 1), f"a fit needs {1 + settings.center}")
    asked = read_counts_by_key(n_components, table)
    require_one_each(inputs.keep_x, max(int(asked.max()), 1))
    counts = np.minimum(asked, allowed)
    per_key = inputs.X.shape[-1] * (3 * int(counts.max()) + inputs.Y.shape[-1] + 3)
    size = 2 * inputs.X.shape[-1] * int(np.sum(3 * counts + inputs.Y.shape[-1] + 3))
    require_memory(backend, size, f"{len(counts):,} models", "Fit the keys in parts.")

    def fitted(bucket: Bucket) -> State:
        own = counts[bucket.keys]
        batch = bucket.inputs(inputs)._replace(counts=None if own.min() == own.max() > 0 else own)
        smaller = settings._replace(n_components=max(int(own.max()), 1))
        return parts_of(fit_inputs(batch, smaller, warns_of_rank=False)).state

    with backend.active(), each_once():
        buckets, states = table.run(table.buckets(per_key), fitted, progress)
        table.warn_of_empty(buckets, states)
        directory, fitted_keys = table.directory(counts), table.fitted()
        models = [Model(backend, state, header_of(inputs, settings)) for state in states]
        places = [np.searchsorted(fitted_keys, bucket.keys) for bucket in buckets]
        if settings.check and warns_of_rank:
            n_effective = backend.to_host(backend.xp.concat([s.n_effective for s in states]))[
                :, 0, 0
            ]
            is_short = n_effective < counts[np.concatenate([bucket.keys for bucket in buckets])]
            _warn_of_rank([directory.keys[k] for k in np.sort(np.concatenate(places)[is_short])])
        return KeyedModels(*in_tiers(models, places), directory)


def _warn_of_rank(keys: list[Any]) -> None:
    if keys:
        warn(
            f"Fewer components than asked for were found for {in_words(keys)}: what is left of X, "
            "or of its covariance with Y, is rounding error. The others are zero; see each model's "
            "n_effective, or ask for fewer.",
            RankWarning,
        )
