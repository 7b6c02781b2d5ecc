"""The models of a series, over time."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from .._array import HostArray
from .._many_models.windows import Windows
from .._support import extras
from .._support.summaries import counted, figure
from .._validation.options import whole_number
from . import _drawing as draw
from ._arguments import response_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LINES = 8
"""More variables than these are drawn as a map."""


def windows(
    result: Windows, *, response: int | str = 0, top: int | None = None, fig: Figure | None = None
) -> Figure:
    """Draw the coefficients and the prediction errors over time, on `fig` or a new figure.

    `result` is what `fit_windows` gave. Up to eight variables are lines, and more are a map. Like
    `overview`, this returns the Figure.

    Args:
        top: Draw only this many variables, those with the largest coefficients, as lines.
    """
    if not isinstance(result, Windows):
        raise TypeError(f"Pass what fit_windows returned, not a {type(result).__name__}.")
    if result.keys is not None:
        raise ValueError("These windows have keys. Draw one series at a time, as result[key].")
    result, header = result.to(np), result._header
    coef, predictions = map(result._with_responses, (result.coef, result.predictions))
    column, name = response_among(header.y_names, coef.shape[-1], response)
    times, label = _times(result._layout.times, result._index, predictions.shape[1])
    fig = draw.new_figure((9, 6)) if fig is None else fig
    upper, lower = fig.subplots(2, sharex=True)
    _coefficients(upper, times[result.stops - 1], coef[..., column], header.x_names, top)
    errors = result._measured[:, column] - predictions[-1, :, column]
    draw.labelled_axes(lower, label, f"Measured − predicted {name}")
    lower.axhline(0, **draw.GUIDE)
    span, is_known = max(len(errors) // 20, 5), np.isfinite(errors)
    lower.plot(times, errors, ".", markersize=3 if is_known.sum() > 200 else 9, alpha=0.6, zorder=3)
    squares, count = (
        np.convolve(a, np.ones(span))[: len(errors)]
        for a in (np.where(is_known, errors, 0) ** 2, is_known)
    )
    recent = np.sqrt(squares / np.where(count > 0, count, np.nan))
    lower.plot(times, recent, color="C3", label=f"RMSE of the last {span} samples")
    lower.plot(times, -recent, color="C3")
    draw.legend(lower)
    if times.dtype.kind == "M":
        dates = extras.require("matplotlib.dates", "plot", "arraypls.plot")
        lower.xaxis.set_major_formatter(dates.ConciseDateFormatter(lower.xaxis.get_major_locator()))
    error = figure(result._with_responses(result.rmse)[-1, column])
    size = counted(len(predictions) - 1, "component")
    fig.suptitle(f"{name}: {size}, RMSEP {error}", **draw.AS_TYPED)
    return fig


def _times(times: HostArray | None, index: Any, n_rows: int) -> tuple[HostArray, str]:
    if times is not None and times.dtype.kind != "m":
        return times, "Time"
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    if index is None or index.dtype.kind not in "iufM" or not index.is_monotonic_increasing:
        return np.arange(n_rows), "Row"
    return np.asarray(index), str(index.name or ("Time" if index.dtype.kind == "M" else "Row"))


def _coefficients(ax: Axes, times: HostArray, coef: HostArray, names: Any, top: int | None) -> None:
    sizes, width = np.abs(np.nan_to_num(coef)), coef.shape[1]
    if top is None and width > MOST_LINES:
        axis, label = draw.variable_axis(names, None, width)
        limit = np.quantile(sizes, 0.99) or 1  # The first models, of few samples, may be wild.
        colours = ax.pcolormesh(
            times, axis, coef.T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
        )
        ax.figure.colorbar(colours, ax=ax, label="Coefficient")
        draw.labelled_axes(ax, "", label)
        return
    count = width if top is None else whole_number(top, "top", 1, np.inf)
    shown = np.sort(np.argsort(-np.median(sizes, axis=0))[:count])
    for k, line in zip(shown.tolist(), itertools.cycle(draw.LINES)):
        label = names[k] if names else f"Variable {k + 1}"
        ax.plot(times, coef[:, k], linestyle=line, linewidth=1.3, label=label)
    draw.labelled_axes(ax, "", "Coefficient").axhline(0, **draw.GUIDE)
    draw.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
