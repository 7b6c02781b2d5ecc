"""The outer folds: each predicts its held-out samples with the components that it chose."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._array import HostArray
from .._validation.feature_mask import read_mask
from .._validation.inputs import Inputs
from .error_table import HeldOutValues
from .refits import Refitter
from .splits import Splits


def with_selected(inputs: Inputs, returned: Any) -> Inputs:
    """The inputs with only the variables that `select` found."""
    if returned is None:
        raise TypeError(
            "select gave None. It must return a feature_mask: a boolean for each variable."
        )
    mask = getattr(returned, "feature_mask", returned)
    mask = read_mask(mask, inputs.backend, inputs.X.shape[-1], inputs.labels.x_names, check=True)
    pairs = zip(reversed(mask.shape[:-2]), reversed(inputs.batch), strict=False)
    if mask.ndim - 2 > len(inputs.batch) or any(size not in (1, own) for size, own in pairs):
        raise ValueError(
            f"select gave masks with leading axes {tuple(mask.shape[:-2])}, but the data has "
            f"{inputs.batch}. It must return one mask for each model, or one for all."
        )
    return inputs._replace(mask=mask if inputs.mask is None else mask & inputs.mask)


def predictions(refitter: Refitter, splits: Splits, chosen: HostArray) -> Iterator[HeldOutValues]:
    """For (..., folds) choices."""
    inputs, backend, xp = refitter.inputs, refitter.inputs.backend, refitter.inputs.backend.xp
    # One fit holds every smaller one, unless there are missing values, whose fill depends on the
    # size.
    sizes = np.maximum(chosen if inputs.has_missing else np.full_like(chosen, chosen.max()), 1)
    for size in np.unique(sizes).tolist():
        numbers = np.flatnonzero((sizes == size).reshape(-1, len(splits.tests)).any(axis=0))
        smaller = Refitter(inputs, refitter.settings._replace(n_components=size))
        for members, folds in splits.some(numbers).in_batches(size * inputs.Y.shape[-1]):
            (paths,) = smaller.refit(folds, lambda refits: refits.predictions()[:1])
            values = HeldOutValues.of(inputs, folds, paths)
            counts = np.where(sizes == size, chosen, -1)[..., numbers[members]]
            counts = backend.from_host(counts.repeat(folds.real.sum(axis=1), -1)[..., None, :])
            is_chosen = (backend.positions(size + 1)[:, None] == counts)[..., None]
            predicted = xp.sum(xp.where(is_chosen, values.predicted, 0.0), axis=-3, keepdims=True)
            yield HeldOutValues(values.rows, predicted, values.weights * backend.cast(counts >= 0))
    if refitter.advance is not None:
        refitter.advance(chosen.size)
