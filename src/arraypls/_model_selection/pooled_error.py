"""The one number by which a selection compares its candidates."""

from __future__ import annotations

from .._array import Array
from .._pls import standardise
from .cross_validation import response_variance
from .refits import Refitter
from .splits import Splits


def pooled_rmse(refitter: Refitter, splits: Splits, mse: Array) -> Array:
    """(..., k) from (..., k, m): the root of the mean, each over its variance if Y is scaled."""
    inputs, backend = refitter.inputs, refitter.inputs.backend
    if mse.shape[-1] > 1:
        mse = mse * response_variance(inputs, refitter.settings, splits)[1]
    # A response without a held-out error is left out of the mean.
    return backend.xp.sqrt(standardise.observed(backend, mse.mT, None).mean[..., 0, :])
