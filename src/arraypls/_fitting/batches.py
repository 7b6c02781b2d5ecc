"""The steps that every fit and refit takes: plan, run, verify."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .._arrays.batches import permuted
from .._backends import Array, HostArray
from .._core.fits import Fits
from .._core.settings import Settings
from .._core.sparse import MOST_PASSES
from .._inputs.data import Inputs, OutOfRangeError
from .._model import State
from .._routes.batch import Batch, Folds, arrange
from .._routes.choice import choose
from .._routes.run import Keep, refit_doubtful, run
from .._support.warnings import AccuracyWarning, warn
from .build import restored, state_of


def fit_batch(
    inputs: Inputs,
    settings: Settings,
    keep: Keep,
    folds: Folds | None = None,
    advance: Callable[[int], None] | None = None,
    *,
    needs_loadings: bool = True,
) -> tuple[list[Array], HostArray | None]:
    """Plan, run and verify a batch of fits. Folds add a last batch axis.

    Returns what `keep` picked and, with checks, how many components each model found.
    """
    batch = arrange(inputs, settings, folds, needs_loadings=needs_loadings)
    plan, places = choose(batch), list(batch.places)
    assert plan is not None
    may_not_settle = settings.sparse and settings.check and inputs.Y.shape[-1] > 1

    def kept(fits: Fits, chunk: Batch) -> Sequence[Array]:
        return [*keep(fits, chunk), fits.is_unsettled()] if may_not_settle else keep(fits, chunk)

    outcome = run(batch, plan, kept, advance)
    if outcome.status is not None:
        if settings.check and not outcome.status.in_range.all():
            inputs.inspect(settings)
        outcome = refit_doubtful(batch, outcome, plan, kept)
    if may_not_settle and bool(inputs.backend.xp.any(outcome.arrays.pop())):
        warn(
            f"A sparse weight vector did not settle in {MOST_PASSES} passes, since two mixtures of "
            "the responses covary with X almost equally. Use fewer components, another keep_x, or "
            "a model for each response.",
            AccuracyWarning,
        )
    arrays = [permuted(inputs.backend.xp, array, places) for array in outcome.arrays]
    found = outcome.status.found.transpose(places) if outcome.status and settings.check else None
    return arrays, found


def fit_state(inputs: Inputs, settings: Settings) -> tuple[State, HostArray | None]:
    """The state of data without gaps, however large or small its values are."""
    try:
        arrays, found = fit_batch(inputs, settings, _whole_state)
        return State(*arrays), found
    except OutOfRangeError:
        x_unit, y_unit = inputs.magnitudes(settings)
        moderate = inputs._replace(X=inputs.X / x_unit, Y=inputs.Y / y_unit)
        arrays, found = fit_batch(moderate.without_junk(check=True), settings, _whole_state)
        return State(*arrays).in_units(x_unit, y_unit, settings), found


def _whole_state(fits: Fits, batch: Batch) -> list[Array]:
    return restored(state_of(fits), batch).arrays()
