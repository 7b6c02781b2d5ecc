"""A batch of fits of checked inputs, with the errors and warnings that its outcome calls for."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from .._array import Array, HostArray
from .._model import State
from .._pls.run import Keep, run
from .._pls.solve import Fits
from .._pls.sparse_weights import MOST_PASSES
from .._support.warnings import AccuracyWarning, warn
from .._validation.folds import Folds
from .._validation.inputs import Inputs, OutOfRangeError
from .._validation.settings import Settings
from .._validation.values import sums_to_finite
from .model_state import restored, state_of


def fit_batch(
    inputs: Inputs,
    settings: Settings,
    keep: Keep,
    folds: Folds | None = None,
    advance: Callable[[int], None] | None = None,
    *,
    needs_loadings: bool = True,
) -> tuple[list[Array], HostArray | None]:
    """What `keep` picked and, with checks, how many components each model found.

    Folds add a last batch axis.
    """
    backend, batch = inputs.backend, inputs.with_folds(folds)
    may_not_settle = settings.sparse and settings.check and inputs.Y.shape[-1] > 1
    # Where models share X, one more pass over it is cheap, and finds a bad value before the work.
    is_shared = math.prod(batch.batch) > math.prod(inputs.X.shape[:-2]) and inputs.rows is None
    if (
        settings.check
        and is_shared
        and not inputs.is_sparse()
        and backend.on_host
        and not (sums_to_finite(backend, inputs.X) and sums_to_finite(backend, inputs.Y))
    ):
        inputs.require_finite()

    def kept(fits: Fits, chunk: Inputs) -> Sequence[Array]:
        if (unit := chunk.x_unit) is not None:
            fits, chunk = fits.in_units(unit), chunk._replace(X=chunk.X * unit)
        return [*keep(fits, chunk), fits.is_unsettled()] if may_not_settle else keep(fits, chunk)

    arrays, n_effective, in_range = run(
        batch, settings, kept, advance, needs_loadings=needs_loadings
    )
    if settings.check and not in_range:
        inputs.require_finite()
        inputs.require_in_range("Y", settings)
        if needs_loadings and folds is not None and settings.scale_x != 1:
            inputs.require_in_range("X", settings)  # Such refits go on to X's residuals.
        if (unit := inputs.unit_of("X", settings)) is not None:
            batch = inputs.with_x_over(unit).with_folds(folds)
            arrays, n_effective, _ = run(batch, settings, kept, needs_loadings=needs_loadings)
    if may_not_settle and bool(inputs.backend.xp.any(arrays.pop())):
        warn(
            f"A sparse weight vector did not settle in {MOST_PASSES} passes, since two mixtures of "
            "the responses covary with X almost equally. Use fewer components, another keep_x, or "
            "a model for each response.",
            AccuracyWarning,
        )
    return arrays, n_effective if settings.check else None


def fit_state(inputs: Inputs, settings: Settings) -> tuple[State, HostArray | None]:
    """The state of data without missing values, however large or small its values are."""
    try:
        arrays, n_effective = fit_batch(inputs, settings, _whole_state)
        return State(*arrays), n_effective
    except OutOfRangeError:
        unit = inputs.unit_of("Y", settings)
        moderate = inputs._replace(Y=inputs.Y / unit).without_junk(check=True)
        arrays, n_effective = fit_batch(moderate, settings, _whole_state)
        return State(*arrays).in_units(1.0, unit, settings), n_effective


def _whole_state(fits: Fits, chunk: Inputs) -> list[Array]:
    return restored(state_of(fits), chunk).arrays()
