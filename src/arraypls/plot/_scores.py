"""Plots of the samples in the space of the components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .. import diagnostics
from .._array import HostArray, to_host
from .._calibration.calibration import Calibration
from .._model import Model, parts_of
from .._support.quantiles import t2_limit
from .._support.warnings import warn
from .._validation.frames import row_index
from .._validation.options import one_of, probability
from ..diagnostics._orthogonal import OrthogonalModel
from . import _drawing as draw
from ._arguments import (
    chosen_components,
    coloring,
    kept_columns,
    missing_policy,
    row_texts,
    towards,
    variable_names,
    with_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scores(
    model: Any,
    X: Any,
    *,
    components: tuple[int, int] = (1, 2),
    labels: Any = None,
    color: Any = None,
    classes: Any = None,
    confidence: float | None = 0.95,
    ellipses: Literal["all", "classes"] = "all",
    ax: Axes | None = None,
) -> Axes:
    """Two components' scores, and the T² ellipse for new samples unless `confidence` is None.

    `ellipses="classes"` draws one for each class of at least three samples instead. Of what
    `diagnostics.orthogonalize` gave, component 1 is the predictive one. A model of one component
    has its scores drawn against the number of the sample.
    """
    is_rotated, (model, X) = isinstance(model, OrthogonalModel), with_rows(model, X)
    rotated, color = (
        diagnostics.orthogonalize(model) if is_rotated else None,
        coloring(color, classes),
    )
    by_class = one_of(ellipses, "ellipses", ("all", "classes")) == "classes"
    chosen = (
        [0] if model.n_components == 1 and tuple(components) == (1, 2) else _pair(model, components)
    )
    ax, T, groups = _score_axes(model, X, chosen, color, ax, rotated)
    if by_class and not groups:
        raise ValueError(
            'ellipses="classes" needs to know them. Pass one label per sample as classes.'
        )
    if confidence is not None:
        confidence, state = probability(confidence, "confidence"), parts_of(model).state
        for rows, hue in groups if by_class else ():
            own = T[rows & np.isfinite(T).all(axis=1), : len(chosen)]
            if len(own) > 2:
                _limit(
                    ax,
                    own.mean(axis=0),
                    np.atleast_2d(np.cov(own.T)),
                    len(own),
                    confidence,
                    color=hue,
                )
        if not by_class:
            lengths = (
                np.ones(len(chosen))
                if rotated is None
                else np.linalg.norm(rotated._rotation, axis=-1)[chosen]
            )
            covariance = np.diag(lengths**2) / (state.row_count - state.row_unit).item()
            n, label = (state.row_count / state.row_unit).item(), f"{100 * confidence:g}% T² limit"
            _limit(ax, 0 * lengths, covariance, n, confidence, color="k", label=label)
    draw.legend(ax, loc=draw.emptiest_corner(ax, T[:, 0], T[:, 1]))
    draw.annotate(ax, T[:, 0], T[:, 1], row_texts(labels, len(T)))
    return ax


def _limit(
    ax: Axes, mean: HostArray, covariance: HostArray, n: float, confidence: float, **style: Any
) -> None:
    """Where a new sample's T² reaches its limit: an ellipse, or two lines for one score."""
    variances, axes = (
        np.linalg.eigh(covariance)
        if np.triu(covariance, 1).any()
        else (covariance.diagonal(), np.eye(len(mean)))
    )
    radii = np.sqrt(np.maximum(variances, 0) * t2_limit(n, len(mean), confidence))
    style |= {"linestyle": "--", "linewidth": 1}
    if len(mean) == 1:
        ax.axvline(mean[0] - radii[0], **style)
        style.pop("label", None)
        ax.axvline(mean[0] + radii[0], **style)
        return
    angle = np.linspace(0, 2 * np.pi, 200)
    x, y = mean[:, None] + (axes * radii) @ np.array([np.cos(angle), np.sin(angle)])
    ax.plot(x, y, **style)


def biplot(
    model: Any,
    X: Any,
    *,
    components: tuple[int, int] = (1, 2),
    labels: Any = None,
    color: Any = None,
    classes: Any = None,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The scores, with the x-loadings as arrows on a common scale.

    Of more than 24 variables, only the longest in each of 8 directions is shown, if not short.
    """
    is_rotated, (model, X) = isinstance(model, OrthogonalModel), with_rows(model, X)
    rotated, chosen = (
        diagnostics.orthogonalize(model) if is_rotated else None,
        _pair(model, components),
    )
    ax, T, _ = _score_axes(model, X, chosen, coloring(color, classes), ax, rotated)
    P = (rotated or model).x_loadings[:, chosen]
    is_kept = kept_columns(model, chosen)
    lengths, shown = np.hypot(*P.T) * is_kept, np.flatnonzero(is_kept)
    if len(shown) > draw.MOST_BARS:
        sectors = np.round(np.arctan2(P[:, 1], P[:, 0]) * 4 / np.pi) % 8
        shown = np.array(
            [np.argmax(np.where(sectors == k, lengths, -1)) for k in np.unique(sectors)]
        )
        shown = shown[lengths[shown] >= 0.3 * lengths.max()]
    tips = P[shown] * (0.8 * np.nanmax(np.abs(T)) / (lengths.max() or 1))
    for tip in tips:
        ax.annotate(
            "", tuple(tip), (0, 0), arrowprops={"arrowstyle": "->", "color": "C3", "shrinkB": 0}
        )
    ax.update_datalim(tips)
    ax.margins(0.18)
    draw.legend(ax)
    names = variable_names(model, names) or [f"x{number + 1}" for number in range(len(P))]
    places, texts = np.r_[tips, T], [names[k] for k in shown.tolist()] + row_texts(labels, len(T))
    draw.annotate(ax, places[:, 0], places[:, 1], texts)
    return ax


def outliers(
    model: Any,
    X: Any,
    *,
    limits: diagnostics.OutlierLimits | None = None,
    labels: Any = None,
    color: Any = None,
    classes: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Q against T², with limits. By default, the samples beyond them are labelled with their index.

    Without `limits` from `outlier_limits`, they are at 95%. A calibration has its own. For a model,
    Q's is found from X if that is the training samples, and otherwise left out with a warning.
    """
    is_default, calibration, (model, X) = limits is None, model, with_rows(model, X)
    if is_default and isinstance(calibration, Calibration):
        assessment = calibration.to(np)._assess(X, 0.95, missing_policy(model))
        t2, q, limits = (
            assessment.t2,
            assessment.q,
            diagnostics.OutlierLimits(assessment.t2_limit, assessment.q_limit),
        )
    else:
        t2 = diagnostics.hotelling_t2(model, X, nan_policy=missing_policy(model))
        q = diagnostics.q_residuals(model, X, nan_policy=missing_policy(model))
    has_q_limit = limits is not None or _are_training_rows(model, X, t2, q)
    limits = limits or diagnostics.outlier_limits(
        model, X, sample_weight=np.isfinite(q), classical=True
    )
    t2_most, q_most = to_host(limits.t2).item(), to_host(limits.q).item()
    name = "Limits" if not is_default else "95% limits" if has_q_limit else "95% T² limit"
    ax = draw.labelled_axes(ax, "Hotelling's T²", "Q residual")
    ax.axvline(t2_most, linestyle="--", label=name, **draw.GUIDE)
    if has_q_limit:
        ax.axhline(q_most, linestyle="--", **draw.GUIDE)
    else:
        warn(
            "No limit for Q is drawn, since it must come from the training samples, with any "
            "weights, and X is not those. Pass a calibration, or "
            "limits=diagnostics.outlier_limits(model, X_train).",
            UserWarning,
        )
    ax.update_datalim([(0, 0), (t2_most, q_most * has_q_limit)])
    if labels is None:
        excess = np.maximum(t2 / (t2_most or 1), q / (q_most or 1) * has_q_limit)
        worst = set(np.argsort(-excess)[:15])
        index = range(len(q)) if row_index(X) is None else row_index(X)
        labels = [str(index[k]) if size > 1 and k in worst else "" for k, size in enumerate(excess)]
    return draw.scatter(ax, t2, q, row_texts(labels, len(q)), coloring(color, classes))


def _are_training_rows(model: Model, X: Any, t2: HostArray, q: HostArray) -> bool:
    """Whether samples with this T² and Q have the number and the sums that the training samples
    have."""
    is_known = np.isfinite(q)
    state, n_rows, t2, q = parts_of(model).state, is_known.sum(), t2[is_known], q[is_known]
    if state.y_counts is not None and parts_of(model).header.center:
        # Fitted with missing values, those sums do not hold, but the scores sum to 0. New samples'
        # give about 1.
        sums = model.transform(X)[is_known].sum(axis=0)
        return bool(state.row_count.item() == n_rows and np.all(sums**2 < 1e-3))
    total, tolerance = state.x_norm.item() ** 2, np.finfo(q.dtype).eps ** (1 / 3)
    left = total * (1 - model.x_explained.sum(dtype=float))
    return bool(
        state.row_count.item() == n_rows
        and np.isclose(t2.sum(), (n_rows - 1) * model.n_effective, rtol=tolerance, atol=0)
        and abs(q.sum() - left) <= tolerance * total
    )


def _pair(model: Model, components: tuple[int, int]) -> list[int]:
    chosen = chosen_components(model, components)
    if len(chosen) != 2:
        raise ValueError(f"components={components!r} is not a pair. Pass one such as (1, 2).")
    return chosen


def _score_axes(
    model: Model,
    X: Any,
    chosen: list[int],
    color: Any,
    ax: Axes | None,
    rotated: OrthogonalModel | None = None,
) -> tuple[Axes, HostArray, list[tuple[HostArray, Any]]]:
    """The Axes, the two coordinates of each sample, and what `draw.points` gives."""
    T = (rotated or model).transform(X, nan_policy=missing_policy(model))[:, chosen]
    T = T if len(chosen) == 2 else np.c_[T, np.arange(len(T))]

    def title(k: int) -> str:
        if rotated is not None:
            name = f"Orthogonal component {k}" if k else "Predictive component"
            return f"{name} ({rotated.x_explained[k]:.0%} of X){'' if k else towards(model)}"
        return (
            f"Component {k + 1} ({model.x_explained[k]:.0%} of X, {model.y_explained[k]:.0%} of Y)"
        )

    x_label, y_label = [*map(title, chosen), "Row"][:2]
    ax = draw.labelled_axes(ax, x_label, y_label)
    if len(chosen) == 2:
        ax.axhline(0, **draw.GUIDE)
    ax.axvline(0, **draw.GUIDE)
    ax.margins(0.12)
    return ax, T, draw.points(ax, T[:, 0], T[:, 1], color)
