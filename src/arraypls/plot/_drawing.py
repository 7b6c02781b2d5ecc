"""Matplotlib helpers for `arraypls.plot`. Series differ in shape as well as colour, for grey."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._array import HostArray, to_host
from .._support import extras
from .._validation.frames import Table, opened

extras.require("matplotlib", "plot", "arraypls.plot")

from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.patheffects import withStroke  # noqa: E402
from matplotlib.ticker import MaxNLocator  # noqa: E402
from matplotlib.transforms import Bbox  # noqa: E402

MOST_BARS = 24
DROPPED = 1.75
"""A step between wavelengths of this many times the usual one skips at least one."""
POSITION = re.compile(
    r"(?i)(x|nm)?[ _.]??(?P<number>[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?) ?(?P<unit>nm|cm-1|ppm)?"
)
AXIS_LABELS = {"nm": "Wavelength (nm)", "cm-1": "Wavenumber (1/cm)", "ppm": "Chemical shift (ppm)"}
LINES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
HATCHES = ("", "////", "....", "xxxx")
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
AS_TYPED: dict[str, Any] = {"parse_math": False}
"""For users' names, in which Matplotlib would read what lies between two $ as a formula."""


def new_figure(size: tuple[float, float] | None = None) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def labelled_axes(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    if ax is None:
        ax = new_figure().subplots()
    ax.set_xlabel(x_label, **AS_TYPED)
    ax.set_ylabel(y_label, **AS_TYPED)
    return ax


def one_each(values: Any, count: int, label: str, things: str) -> HostArray:
    array = to_host(values)
    if array.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"{label} has shape {array.shape}, but there are {count} {things}. Pass one for each."
        )
    return array.reshape(count)


def curves_over_components(ax: Axes, curves: Mapping[str, HostArray]) -> None:
    for (name, values), line, marker in zip(
        curves.items(), itertools.cycle(LINES), itertools.cycle(MARKERS)
    ):
        ax.plot(values, linestyle=line, marker=marker, markersize=4, label=_listed(name))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def scatter(
    ax: Axes, x: HostArray, y: HostArray, texts: list[str], color: Any, label: str | None = None
) -> Axes:
    ax.margins(0.08)
    points(ax, x, y, color, label)
    legend(ax)
    annotate(ax, x, y, texts)
    return ax


class Classes(NamedTuple):
    labels: Any


def points(
    ax: Axes, x: HostArray, y: HostArray, color: Any, label: str | None = None
) -> list[tuple[HostArray, Any]]:
    """Scatter rows, and give each class's rows and colour. Numbers get a colour bar instead."""
    if color is None:
        ax.scatter(x, y, s=24, zorder=3, label=label)
        return []
    is_class = isinstance(color, Classes)
    values = one_each(
        color.labels if is_class else color, len(x), "classes" if is_class else "color", "rows"
    )
    if label is not None:
        ax.plot([], [], "o", color="0.5", markersize=5, label=label)
    if values.dtype.kind in "iuf" and not (is_class or is_categorical(color)):
        drawn = ax.scatter(x, y, c=values, s=30, edgecolors="0.2", linewidths=0.5, zorder=3)
        name = str(getattr(color, "name", None) or "")
        ax.figure.colorbar(drawn, ax=ax).set_label(name, **AS_TYPED)
        return []
    # In sorted order, a class keeps its colour and marker in every plot.
    groups, texts = np.array([str(value) for value in values.tolist()]), []
    is_number = values.dtype.kind in "iuf"
    for k, group in enumerate(
        dict.fromkeys(groups[np.argsort(values if is_number else groups)].tolist())
    ):
        rows, marker = groups == group, MARKERS[k % len(MARKERS)]
        ax.scatter(x[rows], y[rows], 24, f"C{k}", marker=marker, label=_listed(group), zorder=3)
        texts.append((rows, f"C{k}"))
    return texts


def is_categorical(values: Any) -> bool:
    return isinstance(table := opened(values), Table) and bool(table.categorical)


def legend(ax: Axes, **style: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(fontsize="small", **style).get_texts():
            text.set(**AS_TYPED)


def emptiest_corner(ax: Axes, x: HostArray, y: HostArray) -> str:
    """For a legend. Matplotlib's own choice avoids an ellipse by settling among the points."""
    across = (x - np.mean(ax.get_xlim())) / np.ptp(ax.get_xlim())
    up = (y - np.mean(ax.get_ylim())) / np.ptp(ax.get_ylim())
    reach = {
        f"{height} {side}": np.fmax.reduce(np.minimum(sign * across, rise * up), initial=-1)
        for height, rise in (("upper", 1), ("lower", -1))
        for side, sign in (("right", 1), ("left", -1))
    }
    return min(reach, key=reach.__getitem__)


def _listed(name: str) -> str:
    """A label that a legend shows: it would skip one that starts with an underscore."""
    return f" {name}" if name.startswith("_") else name


def annotate(ax: Axes, x: HostArray, y: HostArray, texts: Sequence[str]) -> None:
    """Write each text that is not empty beside its point, in the nearest free place."""
    if not any(texts):
        return
    ax.get_figure(root=True).draw_without_rendering()  # type: ignore[union-attr]
    pixels, point = ax.transData.transform(np.c_[x, y]), ax.figure.dpi / 72
    taken = [
        Bbox([centre - 3 * point, centre + 3 * point])
        for centre in pixels
        if np.isfinite(centre).all()
    ]
    hidden = []
    if (key := ax.get_legend()) is not None:
        hidden.append(box := key.get_window_extent())
        # It would otherwise look for a new place at each drawing, and might settle on a text.
        key.set_loc(tuple(ax.transAxes.inverted().transform(box.min)))
    middle = ax.bbox.get_points().mean(axis=0)
    for text, position, centre in zip(texts, zip(x, y, strict=True), pixels, strict=True):
        if not text or not np.isfinite(centre).all():
            continue
        note = ax.annotate(
            text,
            position,
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            size="small",
            **AS_TYPED,
        )
        note.set_path_effects([withStroke(linewidth=2.5, foreground=ax.get_facecolor())])
        half = np.array(note.get_window_extent().size) / 2 + point
        outward = math.atan2(*(centre - middle)[::-1])
        options = []
        for gap, turn in itertools.product((4, 12, 22, 34, 48, 80), (0, 1, -1, 2, -2, 3, -3, 4)):
            direction = np.array([f(outward + turn * math.pi / 4) for f in (math.cos, math.sin)])
            offset = direction / np.abs(direction).max() * (half + gap * point)
            box = Bbox([centre + offset - half, centre + offset + half])
            outside = sum(not ax.bbox.contains(*corner) for corner in box.get_points())
            cost = (
                box.count_overlaps(taken)
                + 2 * outside
                + len(taken) * 9 * box.count_overlaps(hidden)
            )
            options.append((cost, gap, offset, box))
            if options[-1][0] == 0:
                break
        _, gap, offset, box = min(options, key=lambda option: option[0])
        note.xyann = tuple(offset / point)
        taken.append(box)
        if gap > 4:
            leader = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "shrinkB": 3}
            edge = tuple((np.clip(centre, box.min, box.max) - centre) / point)
            ax.annotate("", position, edge, textcoords="offset points", arrowprops=leader)


def over_variables(
    ax: Axes | None,
    y_label: str,
    series: Mapping[str, HostArray],
    names: Sequence[str] | None,
    wavelengths: Any,
    band: tuple[HostArray, HostArray] | None = None,
    top: int | None = None,
) -> Axes:
    """Lines for a spectrum, or bars. `band` and the order of sorted bars go by the first one."""
    count = len(first := next(iter(series.values())))
    if top is None and wavelengths is None and count > MOST_BARS and _are_words(names):
        top = MOST_BARS
    if top is not None:
        shown = np.argsort(-np.abs(first), kind="stable")[: min(top, np.isfinite(first).sum())]
        if wavelengths is not None:
            names = [f"{place:g}" for place in variable_axis(names, wavelengths, count)[0]]
        ax = labelled_axes(ax, f"Variable: the {len(shown)} largest of {count}", y_label)
        _bars(
            ax,
            {name: values[shown] for name, values in series.items()},
            [names[k] if names else str(k + 1) for k in shown.tolist()],
            band and (band[0][shown], band[1][shown]),
        )
    elif wavelengths is None and count <= MOST_BARS:
        ax = labelled_axes(ax, "Variable", y_label)
        _bars(ax, series, names or [str(number + 1) for number in range(count)], band)
    else:
        axis, label = variable_axis(names, wavelengths, count)
        ax = labelled_axes(ax, label, y_label)
        if band is not None:
            x, low, high = broken(axis, *band)
            ax.fill_between(x, low, high, color="0.8", linewidth=0)
        for (name, values), line in zip(series.items(), itertools.cycle(LINES)):
            x, y = broken(axis, values)
            is_drawn = np.r_[False, np.isfinite(y), False]
            alone = np.flatnonzero(is_drawn[1:-1] & ~is_drawn[:-2] & ~is_drawn[2:]).tolist()
            ax.plot(x, y, linestyle=line, linewidth=1.3, label=name, marker=".", markevery=alone)
        ax.update_datalim([(axis.min(), 0), (axis.max(), 0)])
        ax.margins(x=0)
    ax.axhline(0, **GUIDE)
    legend(ax)
    return ax


def _are_words(names: Sequence[str] | None) -> bool:
    """Whether the names are no positions along a spectrum, such as "900.5", "900 nm" or "X900"."""
    return not all(map(POSITION.fullmatch, names or ()))


def broken(axis: HostArray, *lines: HostArray) -> list[HostArray]:
    """The axis and the lines, with NaN where wavelengths were dropped, which breaks a line."""
    steps = np.abs(np.diff(axis))
    if len(steps) < 2:
        return [axis, *lines]
    # The usual step is a local one, since wavenumbers turned into wavelengths are spaced unevenly.
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 4, "reflect"), 9)
    is_break = steps > DROPPED * np.median(windows, axis=-1)
    is_double = np.isclose(steps / 2, steps.min(), atol=0)
    if _recur_evenly(is_double):  # Rounded labels, such as 428, 429, 431 for a step of 1.35.
        is_break &= ~is_double
    breaks = np.flatnonzero(is_break) + 1
    return [np.insert(values.astype(float), breaks, np.nan) for values in (axis, *lines)]


def _recur_evenly(flags: HostArray) -> bool:
    distances = np.diff(np.flatnonzero(flags))
    return len(distances) >= 4 and bool(np.mean(abs(distances - np.median(distances)) <= 2) > 0.9)


def variable_axis(
    names: Sequence[str] | None, wavelengths: Any, count: int
) -> tuple[HostArray, str]:
    if wavelengths is not None:
        return one_each(wavelengths, count, "wavelengths", "columns").astype(float), "Wavelength"
    numbers = [] if _are_words(names) else list(map(POSITION.fullmatch, names or ()))
    axis = np.array([float(match["number"]) for match in numbers if match])
    steps = np.diff(axis)
    # A frame's default names count from 0, and are no wavelengths.
    if len(axis) and axis[0] != 0 and ((steps > 0).all() or (steps < 0).all()):
        unit = (numbers[0]["unit"] or "").lower() if numbers[0] else ""
        return axis, AXIS_LABELS.get(unit, "Wavelength")
    return np.arange(1, count + 1), "Variable"


def _bars(
    ax: Axes,
    series: Mapping[str, HostArray],
    names: Sequence[str],
    band: tuple[HostArray, HostArray] | None,
) -> None:
    places, width = np.arange(len(names)), 0.8 / len(series)
    for number, ((name, values), hatch) in enumerate(zip(series.items(), itertools.cycle(HATCHES))):
        centres = places - 0.4 + width * (number + 0.5)
        ax.bar(centres, values, width, label=name, hatch=hatch, edgecolor="0.15", alpha=0.7)
    if band is not None:
        low, high = band
        ax.errorbar(
            places, (low + high) / 2, np.abs(high - low) / 2, fmt="none", ecolor="k", capsize=4
        )
    # A character of the default font is about 0.09 inches wide.
    room = ax.bbox.width / ax.figure.dpi / len(names)
    if 0.09 * (max(map(len, names)) + 1) < room:
        ax.set_xticks(places, names, **AS_TYPED)
    else:
        ax.set_xticks(places, names, rotation=50, ha="right", rotation_mode="anchor", **AS_TYPED)
