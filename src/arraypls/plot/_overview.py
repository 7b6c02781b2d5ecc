"""The usual four plots of a calibration, in one figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._array import HostArray
from .._calibration.calibration import Calibration
from .._calibration.held_out import HeldOutRows
from .._model_selection.far_values import row_names
from .._support.summaries import counted, figure
from . import _drawing as draw
from ._arguments import missing_policy, on_host, response_of, with_rows
from ._errors import predicted, predictions_of, training_rows, validation_curve
from ._scores import outliers
from ._variables import coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LABELS = 5
"""More names than these pile up. The summary and `held_out` have the others."""


def overview(
    calibration: Calibration,
    X: Any,
    Y: Any,
    *,
    response: int | str = 0,
    test: tuple[Any, Any] | None = None,
    wavelengths: Any = None,
    fig: Figure | None = None,
) -> Figure:
    """Draw `validation_curve`, `predicted`, `outliers` and `coefficients` on `fig` or a new figure.

    `calibration` is what `calibrate` gave for the samples X and Y. `test` is a pair
    `(X_test, Y_test)` to show beside them. Held-out predictions and suspect samples are shown too,
    unless the calibration was loaded. Unlike the other plots, this returns the Figure.
    """
    if not isinstance(calibration, Calibration):
        raise TypeError(f"Pass what calibrate returned, not a {type(calibration).__name__}.")
    model = on_host(calibration)
    column, name = response_of(model, response)
    fig = draw.new_figure((10, 7.5)) if fig is None else fig
    axes = fig.subplots(2, 2).ravel()
    validation_curve(calibration, ax=axes[0])
    predicted(calibration, X, Y, response=response, test=test, ax=axes[1])
    _, _, measured = predictions_of(calibration, X, Y, response)
    held_out, rows = training_rows(calibration, measured, column), len(measured)
    if held_out is None:
        outliers(calibration, X, ax=axes[2]).set_title("Fitted samples", size="medium")
        axes[1].set_title("Fitted samples", size="medium")
    else:
        _held_out_distances(axes[2], calibration, X, held_out)
        values = held_out.prediction.reshape(rows, -1)[:, column]
        _mark_suspects(axes[1], held_out, measured, values, abs(measured - values))
    coefficients(model, response=response, wavelengths=wavelengths, ax=axes[3])
    error = figure(calibration.to(np).rmsecv.reshape(-1)[column])
    size = counted(calibration.n_components, "component")
    fig.suptitle(f"{name}: {size}, RMSECV {error}", **draw.AS_TYPED)
    return fig


def _held_out_distances(ax: Axes, calibration: Calibration, X: Any, held_out: HeldOutRows) -> None:
    """Each sample once, as the limits saw it."""
    model, rows = with_rows(calibration, X)
    limits = calibration.to(np)._assess(rows, 0.95, missing_policy(model))
    t2, q = held_out.t2, held_out.q
    draw.labelled_axes(ax, "Hotelling's T²", "Q residual").set_title(
        "Held-out samples", size="medium"
    )
    ax.axvline(limits.t2_limit.item(), linestyle="--", label="95% limits", **draw.GUIDE)
    ax.axhline(limits.q_limit.item(), linestyle="--", **draw.GUIDE)
    ax.margins(0.08)
    draw.points(ax, t2, q, None)
    _mark_suspects(
        ax, held_out, t2, q, np.maximum(t2 / (np.nanmax(t2) or 1), q / (np.nanmax(q) or 1))
    )


def _mark_suspects(
    ax: Axes, held_out: HeldOutRows, x: HostArray, y: HostArray, distances: HostArray
) -> None:
    """Ring them all, and name the farthest."""
    rows = np.flatnonzero(held_out.is_suspect)
    if len(rows):
        ax.scatter(x[rows], y[rows], 110, fc="none", ec="C3", label="Suspect", zorder=5)
    draw.legend(ax)
    named = rows[np.argsort(-distances[rows])[:MOST_LABELS]]
    draw.annotate(ax, x[named], y[named], row_names(named.tolist(), held_out._index))
