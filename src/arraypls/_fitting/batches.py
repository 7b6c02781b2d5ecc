"""A batch of fits of checked inputs, with the errors and warnings that its outcome calls for."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .._backends import Array, HostArray
from .._core.settings import Settings
from .._engine.fits import Fits
from .._engine.run import Keep, run
from .._engine.sparse import MOST_PASSES
from .._inputs.data import Inputs, OutOfRangeError
from .._inputs.folds import Folds
from .._model import State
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
    """What `keep` picked and, with checks, how many components each model found.

    Folds add a last batch axis.
    """
    may_not_settle = settings.sparse and settings.check and inputs.Y.shape[-1] > 1

    def kept(fits: Fits, chunk: Inputs) -> Sequence[Array]:
        return [*keep(fits, chunk), fits.is_unsettled()]

    arrays, found, in_range = run(
        inputs.with_folds(folds),
        settings,
        kept if may_not_settle else keep,
        advance,
        needs_loadings=needs_loadings,
    )
    if settings.check and not in_range:
        inputs.inspect(settings)
    if may_not_settle and bool(inputs.backend.xp.any(arrays.pop())):
        warn(
            f"A sparse weight vector did not settle in {MOST_PASSES} passes, since two mixtures of "
            "the responses covary with X almost equally. Use fewer components, another keep_x, or "
            "a model for each response.",
            AccuracyWarning,
        )
    return arrays, found if settings.check else None


def fit_state(inputs: Inputs, settings: Settings) -> tuple[State, HostArray | None]:
    """The state of data without gaps, however large or small its values are."""
    try:
        arrays, found = fit_batch(inputs, settings, _whole_state)
        return State(*arrays), found
    except OutOfRangeError:
        inputs = inputs.without_junk(check=True)
        x_unit, y_unit = inputs.magnitudes(settings)
        moderate = inputs._replace(X=inputs.X / x_unit, Y=inputs.Y / y_unit)
        arrays, found = fit_batch(moderate.without_junk(check=True), settings, _whole_state)
        return State(*arrays).in_units(x_unit, y_unit, settings), found


def _whole_state(fits: Fits, chunk: Inputs) -> list[Array]:
    return restored(state_of(fits), chunk).arrays()
