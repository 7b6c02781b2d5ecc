"""The usual four plots of a calibration, in one figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._backends import HostArray
from .._calibration.held_out import MOST_NAMED, HeldOutRows
from .._calibration.result import Calibration
from .._support.summaries import counted, figure
from . import drawing as draw
from .arguments import on_host, response_of
from .errors import predicted, predictions_of, training_rows, validation_curve
from .scores import outliers
from .variables import coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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

    `calibration` is what `calibrate` gave for the rows X and Y. `test` is a pair `(X_test, Y_test)`
    to show beside them. Held-out predictions and suspect rows are shown too, unless the
    calibration was loaded. Unlike the other plots, this returns the Figure.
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
    outliers(calibration, X, ax=axes[2])
    if held_out is not None and held_out.is_suspect.any():
        values, residuals = (
            a.reshape(rows, -1)[:, column] for a in (held_out.prediction, held_out.residual)
        )
        _mark_suspects(axes[1], held_out, values + residuals, values)
        _mark_suspects(axes[2], held_out, held_out.t2, held_out.q)
    coefficients(model, response=response, wavelengths=wavelengths, ax=axes[3])
    error = figure(calibration.to(np).rmsecv.reshape(-1)[column])
    size = counted(calibration.n_components, "component")
    fig.suptitle(f"{name}: {size}, RMSECV {error}", **draw.AS_TYPED)
    return fig


def _mark_suspects(ax: Axes, held_out: HeldOutRows, x: HostArray, y: HostArray) -> None:
    rows = np.flatnonzero(held_out.is_suspect)
    ax.scatter(x[rows], y[rows], 45, "C3", marker="x", label="Suspect, held out", zorder=5)
    draw.legend(ax)
    named = rows[:MOST_NAMED]
    draw.annotate(ax, x[named], y[named], held_out._names(named.tolist()))
