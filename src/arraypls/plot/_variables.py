"""Plots over the variables of X."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import diagnostics
from .._array import HostArray, to_host
from .._model import Model, parts_of
from .._model_selection.select_intervals import IntervalSelection
from .._validation.options import whole_number
from ..diagnostics._orthogonal import OrthogonalModel
from . import _drawing as draw
from ._arguments import (
    chosen_components,
    kept_columns,
    missing_policy,
    on_host,
    response_of,
    towards,
    variable_names,
    with_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def vip(
    model: Any,
    *,
    names: Sequence[str] | None = None,
    wavelengths: Any = None,
    top: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Variable importance in projection, with a line at its average of 1."""
    is_rotated, model = isinstance(model, OrthogonalModel), on_host(model)
    series = {
        "": _in_use(
            model, diagnostics.vip(diagnostics.orthogonalize(model) if is_rotated else model)
        )
    }
    label = "Predictive VIP" if is_rotated else "VIP"
    ax = draw.over_variables(
        ax, label, series, variable_names(model, names), wavelengths, top=_top(top)
    )
    ax.axhline(1, linestyle="--", **draw.GUIDE)
    return ax


def coefficients(
    model: Any,
    *,
    response: int | str = 0,
    error: Any = None,
    names: Sequence[str] | None = None,
    wavelengths: Any = None,
    top: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One response's coefficients, in original units.

    Two classes have one direction, towards the second, as in `s_plot` and a classifier's `coef_`.
    Pass the first one's name as `response` to reverse it.

    `error` is a half-width, such as twice a standard error, or a tuple `(low, high)`, such as a
    bootstrap interval. Each array has the shape of `model.coef`.
    """
    model = on_host(model)
    column, name = response_of(model, 1 if response == 0 and towards(model) else response)

    def of_response(values: Any) -> HostArray:
        values = to_host(values)
        if values.shape != model.coef.shape:
            raise ValueError(
                f"error has shape {values.shape}, but coef has {model.coef.shape}. "
                "Pass a result's standard_error, or its interval()."
            )
        return _in_use(model, values.reshape(len(values), -1)[:, column])

    coef, band = of_response(model.coef), None
    if isinstance(error, tuple) and len(error) == 2:
        band = of_response(error[0]), of_response(error[1])
    elif error is not None:
        band = coef - of_response(error), coef + of_response(error)
    label = f"Coefficient for {name}"
    return draw.over_variables(
        ax, label, {"": coef}, variable_names(model, names), wavelengths, band, _top(top)
    )


def loadings(
    model: Any,
    *,
    components: Sequence[int] | None = None,
    names: Sequence[str] | None = None,
    wavelengths: Any = None,
    top: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The x-loadings of some components, by default the first two.

    Of a sparse model, it shows the variables that those components keep.
    """
    is_rotated, model = isinstance(model, OrthogonalModel), on_host(model)
    P = (diagnostics.orthogonalize(model) if is_rotated else model).x_loadings
    chosen = chosen_components(
        model, (1, 2)[: model.n_components] if components is None else components
    )
    rotated_names = ["Predictive", *(f"Orthogonal {k}" for k in range(1, model.n_components))]
    series = {
        rotated_names[k] if is_rotated else f"Component {k + 1}": _in_use(model, P[:, k], chosen)
        for k in chosen
    }
    return draw.over_variables(
        ax,
        "Loading" + (towards(model) if is_rotated and 0 in chosen else ""),
        series,
        variable_names(model, names),
        wavelengths,
        top=_top(top),
    )


def s_plot(
    model: Any, X: Any, *, names: Sequence[str] | None = None, top: int = 8, ax: Axes | None = None
) -> Axes:
    """Each variable's correlation with the predictive score against its covariance with it.

    This is Wiklund's (2008) S-plot for orthogonal PLS, and X is the training samples. Variables in
    its two corners are both large and reliable, and the `top` of them are labelled. With
    unit-variance scaling it is a straight line, so it is usually drawn with `scale="pareto"`.

    Args:
        top: How many variables to label.
    """
    model, X = with_rows(model, X)
    score = diagnostics.orthogonalize(model).transform(X, nan_policy=missing_policy(model))[:, :1]
    X0 = parts_of(model).centred(parts_of(model).rows(X, "propagate")) / model.x_scale
    # Only measured cells count, since a filled one lies on the model.
    is_known = np.isfinite(X0) & np.isfinite(score) & model.feature_mask
    counts = np.maximum(is_known.sum(axis=0), 2)
    t, x = (
        np.where(is_known, a - np.where(is_known, a, 0).sum(axis=0) / counts, 0)
        for a in (score, X0)
    )
    products, lengths = (t * x).sum(axis=0), np.sqrt((t * t).sum(axis=0) * (x * x).sum(axis=0))
    covariance = _in_use(model, products / (counts - 1))
    correlation = _in_use(model, products / np.where(lengths > 0, lengths, np.inf))
    ax = draw.labelled_axes(
        ax, f"Covariance with the predictive score{towards(model)}", "Correlation, p(corr)"
    )
    ax.locator_params(axis="x", nbins=5)  # Small covariances have long labels.
    ax.axhline(0, **draw.GUIDE)
    ax.axvline(0, **draw.GUIDE)
    named = np.argsort(-covariance * correlation)[: whole_number(top, "top", 0, math.inf)]
    names = variable_names(model, names) or [str(k + 1) for k in range(len(counts))]
    texts = [name if k in named else "" for k, name in enumerate(names)]
    return draw.scatter(ax, covariance, correlation, texts, None)


def _top(top: Any) -> int | None:
    return None if top is None else whole_number(top, "top", 1, math.inf)


def intervals(
    selection: IntervalSelection, *, wavelengths: Any = None, ax: Axes | None = None
) -> Axes:
    """Each interval's own error over the mean spectrum, with the selected intervals marked.

    `selection` is what `select_intervals` gave.
    """
    if not isinstance(selection, IntervalSelection):
        raise TypeError(f"Pass what select_intervals returned, not a {type(selection).__name__}.")
    mean, errors = selection._x_mean, to_host(selection.interval_rmse)
    axis, label = draw.variable_axis(selection._x_names, wavelengths, len(mean))
    ax = draw.labelled_axes(ax, label, "Cross-validated RMSE")
    half = np.median(np.diff(axis)) / 2 if len(axis) > 1 else 0.5
    starts = np.array([axis[start] - half for start, _ in selection.intervals])
    widths = np.array([axis[stop - 1] + half for _, stop in selection.intervals]) - starts
    is_selected = np.isin(np.arange(len(errors)), selection.selected)
    kinds = [(is_selected, "Selected", "#8fb8de", "//"), (~is_selected, "Not selected", "0.9", "")]
    for rows, name, color, hatch in kinds:
        if rows.any():
            style: dict[str, Any] = {
                "label": name,
                "color": color,
                "hatch": hatch,
                "edgecolor": "w",
            }
            ax.bar(starts[rows], errors[rows], widths[rows], align="edge", **style)
    top = max(errors.max(), selection.full_rmse) or 1.0
    shape = (mean - mean.min()) / (np.ptp(mean) or 1)
    ax.plot(*draw.broken(axis, top * shape), "k", linewidth=1, label="Mean spectrum, rescaled")
    ax.axhline(selection.full_rmse, color="C3", linestyle="--", linewidth=1, label="All variables")
    if selection.steps:
        together = to_host(selection.rmse)[-1]
        ax.axhline(together, color="C0", linestyle=":", linewidth=1.5, label="Selected, together")
    ax.margins(x=0)
    ax.set_ylim(0, 1.35 * top)
    draw.legend(ax, ncols=2, loc="upper center")
    return ax


def _in_use(model: Model, values: HostArray, components: Sequence[int] | None = None) -> HostArray:
    """With NaN for the variables that are not kept, which leaves them undrawn."""
    return np.where(kept_columns(model, components), values, np.nan)
