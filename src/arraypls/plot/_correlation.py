"""One pair of a PLS correlation, in one figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._array import HostArray
from .._correlation.correlation import MOST_LINES, Correlation
from .._validation.options import whole_number
from . import _drawing as draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def correlation(
    result: Correlation, component: int = 1, *, top: int = 12, fig: Figure | None = None
) -> Figure:
    """Draw what `correlate` found, on `fig` or a new figure, and return the Figure.

    The panels are the pairs' shares and p-values, and for one `component` its two scores, Y's
    held-out correlations with their 95% intervals, and X's largest bootstrap ratios.

    Args:
        result: What `correlate` gave.
        top: How many of X's variables, and of Y's, to draw.
    """
    if not isinstance(result, Correlation):
        raise TypeError(f"Pass what correlate returned, not a {type(result).__name__}.")
    result, top = result.to(np), whole_number(top, "top", 1, np.inf)
    k = whole_number(component, "component", 1, len(result.explained)) - 1
    fig = draw.new_figure((10, 7.5)) if fig is None else fig
    axes = fig.subplots(2, 2).ravel()
    _shares(axes[0], result, k)
    _scores(axes[1], result, k)
    ends = [a[:, k] for a in result.y_correlation_interval()] if result._has_intervals() else None
    values, label = result.held_out_y_correlations, "Correlation with X's held-out score"
    if values is None:
        values, label = result.y_correlations, "Correlation with X's score"
    label += " (95% interval)" * (ends is not None)
    _largest(axes[2], label, values[:, k], _y_names(result), top, ends)
    if result.bootstrap_ratios is None:
        _largest(axes[3], "Weight", result.x_weights[:, k], result.x_names, top, None)
    else:
        _largest(
            axes[3], "Bootstrap ratio", result.bootstrap_ratios[:, k], result.x_names, top, None
        )
    titles = ("Pairs", f"Scores of pair {k + 1}", f"Y in pair {k + 1}", f"X in pair {k + 1}")
    for ax, letter, title in zip(axes, "abcd", titles, strict=True):
        ax.set_title(f"({letter}) {title}", loc="left", size="medium")
        ax.spines[["top", "right"]].set_visible(False)
    return fig


def _y_names(result: Correlation) -> tuple[str, ...]:
    """Of each of Y's weights. Responses without names are counted from 1."""
    labels = [(key, k + 1 if isinstance(k, int) else k) for key, k in result._y_labels()]
    return tuple(f"{key}: {name}" if result.keys else str(name) for key, name in labels)


def _shares(ax: Axes, result: Correlation, k: int) -> None:
    shares = 100 * result.explained[: max(MOST_LINES, k + 1)]
    numbers, is_tested = np.arange(1, len(shares) + 1), result.p_values is not None
    draw.labelled_axes(ax, "Pair" + ", with its p-value" * is_tested, "Share of covariance (%)")
    bars = ax.bar(numbers, shares, color=np.where(numbers == k + 1, "C0", "0.8"), edgecolor="0.15")
    if is_tested:
        ax.bar_label(bars, [f"{p:.2g}" for p in result.p_values[: len(shares)]], size="small")
    ax.set_xticks(numbers)
    ax.margins(y=0.1)


def _scores(ax: Axes, result: Correlation, k: int) -> None:
    draw.labelled_axes(ax, "X's score", "Y's score")
    classes = None
    if result._labels.has_classes:  # A sample's scores are its class's weights.
        distances = np.linalg.norm(result.y_scores[:, None, :] - result.y_weights, axis=-1)
        classes = draw.Classes(np.array(_y_names(result))[distances.argmin(axis=1)])
    elif result.keys:
        classes = draw.Classes(
            np.array(list(map(str, result.keys)))[result._sample_keys.astype(int)]
        )
    draw.points(ax, result.x_scores[:, k], result.y_scores[:, k], classes)
    stats = result._by_pair()
    words = {"correlation": "r", "held_out_correlation": "Held-out r"}
    text = [f"{word} = {stats[name][k]:z.2f}" for name, word in words.items() if name in stats]
    ax.text(0.03, 0.97, "\n".join(text), transform=ax.transAxes, va="top")
    ax.margins(0.1)
    draw.legend(ax, loc="lower right")


def _largest(
    ax: Axes,
    label: str,
    values: HostArray,
    names: tuple[str, ...] | None,
    top: int,
    ends: list[HostArray] | None,
) -> None:
    shown = np.argsort(-np.abs(values), kind="stable")[:top]
    shown, places = shown[np.argsort(values[shown], kind="stable")], np.arange(len(shown))
    which = f"The {len(shown)} largest of {len(values):,}" if len(shown) < len(values) else ""
    draw.labelled_axes(ax, label, which).axvline(0, **draw.GUIDE)
    ax.barh(places, values[shown], color=np.where(values[shown] < 0, "C1", "C0"), alpha=0.7)
    if ends is not None:
        ax.hlines(places, ends[0][shown], ends[1][shown], color="k", linewidth=1.2)
    texts = [names[j] if names else str(j + 1) for j in shown.tolist()]
    ax.set_yticks(places, texts, size="small", **draw.AS_TYPED)
