"""The table of results, with a row for each key."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._array import HostArray
from .._array.batches import at_count
from .._calibration.calibration import Calibration
from .._calibration.suspect_flags import Flag
from .._model import Model, model_in, parts_of
from .._support import extras
from .._support.tables import coefficient_columns, table
from .._validation.keys import index_of


def frame_of(batches: list[tuple[Any, HostArray]], directory: Any) -> Any:
    """From each batch with the numbers of its keys."""
    pandas = extras.require("pandas", "pandas", "to_frame")
    frames = [_of_batch(pandas, batch.to(np), numbers) for batch, numbers in batches]
    counts = pandas.DataFrame({"rows": directory.rows, "components": directory.components})
    whole = pandas.concat([counts, pandas.concat(frames).sort_index()], axis="columns", sort=False)
    return whole.set_axis(index_of(pandas, directory.keys, directory.names))


def _of_batch(pandas: Any, batch: Model | Calibration, keys: HostArray) -> Any:
    counts: dict[str, HostArray] = {}
    parts = parts_of(model_in(batch))
    if isinstance(batch, Calibration):
        stats = batch._stats
        curves = {"rmsec": stats.fitted_rmse, "rmsecv": stats.rmse}
        curves |= {"r2": stats.fitted_r2, "q2": stats.q2}
        errors = {k: at_count(parts.backend, a, stats.chosen) for k, a in curves.items()}
        models = np.array([model for model, _ in batch._procedure.suspect_rows], int)
        dropped = models[np.array(batch._procedure.suspect_flags, int) & Flag.DROPPED > 0]
        tallies = {"suspects": models, "dropped": dropped}
        counts = counts | {k: np.bincount(a, minlength=len(keys)) for k, a in tallies.items()}
    else:  # The scores are orthonormal, so each component explains its squared loading.
        state, norms = parts.state, parts.state.y_norms.astype(float)
        shares = np.sum((state.y_loadings / np.where(norms > 0, norms, 1)) ** 2, -2, keepdims=True)
        left = np.sqrt(np.maximum(1 - shares, 0) / state.row_count)
        errors = {"rmsec": left * norms * state.y_scale, "r2": shares}
    columns = {name: array[:, 0] for name, array in errors.items()}
    columns |= coefficient_columns(parts.intercept[:, 0], parts.coef.mT, parts.header.x_names)
    index = pandas.Index(keys)
    values = table(columns, parts.header.y_names, index, None)
    return pandas.concat([pandas.DataFrame(counts, index), values], axis="columns", sort=False)
