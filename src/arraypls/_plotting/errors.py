"""Plots of how well a model fits and predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._backends import HostArray, to_host
from .._calibration.result import Calibration
from .._inputs.frames import row_index, warn_of_order
from .._inputs.values import require_finite
from .._model import Model, parts_of
from .._resampling.cross_validation import CrossValidation
from .._resampling.selection import Rule
from .._support.summaries import figure
from . import drawing as draw
from .arguments import (
    gap_policy,
    on_host,
    one_set,
    response_of,
    row_texts,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def explained_variance(model: Model | Calibration, *, ax: Axes | None = None) -> Axes:
    """The cumulative percentage of X's and of Y's variance that the components explain."""
    model = on_host(model)
    ax = draw.labelled_axes(ax, "Components", "Explained variance (%)")
    parts = {"X": model.x_explained, "Y": model.y_explained}
    draw.curves_over_components(ax, {k: 100 * np.r_[0, np.cumsum(v)] for k, v in parts.items()})
    ax.set_ylim(0, 104)
    draw.legend(ax)
    return ax


def validation_curve(
    result: CrossValidation | Calibration, *, rule: Rule = "min", ax: Axes | None = None
) -> Axes:
    """Each response's cross-validated error by number of components, with `rule`'s choice.

    `result` is what `cross_validate` gave, or a calibration, which shows its own choice instead.
    """
    if isinstance(result, Calibration):
        best, y_names = to_host(result.n_components), result.model.y_names
    elif isinstance(result, CrossValidation):
        best, y_names = to_host(result._choice(rule)), result._y_names
    else:
        raise TypeError(
            f"Pass what cross_validate or calibrate returned, not a {type(result).__name__}."
        )
    if best.ndim:
        raise ValueError(
            f"This is a batch of {best.shape} results, but a plot shows one. Pick result[i]."
        )
    errors = to_host(result.rmse)
    errors = errors.reshape(len(errors), -1).T
    names = y_names or [f"Response {k + 1}" if len(errors) > 1 else "" for k in range(len(errors))]
    ax = draw.labelled_axes(ax, "Components", "Cross-validated RMSE")
    draw.curves_over_components(ax, dict(zip(names, errors, strict=True)))
    ax.axvline(int(best), linestyle="--", label=f"Chosen: {best}", **draw.GUIDE)
    ax.set_ylim(bottom=0)
    draw.legend(ax)
    return ax


def predicted(
    model: Model | Calibration,
    X: Any,
    Y: Any,
    *,
    response: int | str = 0,
    labels: Any = None,
    color: Any = None,
    cross_validated: Any = None,
    test: tuple[Any, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Predicted against measured values of one response, with the line of equality.

    Two more series can stand beside the fitted one, and a legend then gives the error of each.
    `cross_validated` is what `cross_validate` gave for X and Y, or held-out predictions shaped like
    Y. `test` is a pair `(X_test, Y_test)`.
    """
    model = on_host(model)
    name, fitted, measured = _predictions(model, X, Y, response)
    ax = draw.labelled_axes(ax, f"Measured {name}", f"Predicted {name}")
    middle = float(np.nanmean(measured))
    ax.axline((middle, middle), slope=1, **draw.GUIDE)
    others = []
    if cross_validated is not None:
        held_out = _held_out(model, cross_validated, len(fitted))[
            :, response_of(model, response)[0]
        ]
        others.append(("Cross-validated, RMSECV", "s", "C1", held_out, measured))
    if test is not None:
        if not isinstance(test, tuple | list) or len(test) != 2:
            raise TypeError("test is not a pair. Pass (X_test, Y_test).")
        others.append(("Test, RMSEP", "^", "C2", *_predictions(model, *test, response)[1:]))
    for title, marker, hue, values, truth in others:
        label = _with_error(title, values, truth)
        ax.scatter(truth, values, 26, marker=marker, fc="none", ec=hue, label=label, zorder=4)
    own = _with_error("Fitted, RMSEC", fitted, measured) if others else None
    return draw.scatter(ax, measured, fitted, row_texts(labels, len(fitted)), color, own)


def _with_error(title: str, values: HostArray, measured: HostArray) -> str:
    return f"{title} {figure(np.sqrt(np.nanmean((values - measured) ** 2)))}"


def _held_out(model: Model, given: Any, n_rows: int) -> HostArray:
    """(n, m) cross-validated predictions with the model's number of components."""
    if isinstance(given, CrossValidation):
        if given.predictions is None or given.predictions.shape[0] <= model.n_components:
            raise ValueError(
                f"cross_validated has no predictions with {model.n_components} components. "
                "Cross-validate one model with at least that many, and with predictions=True."
            )
        given = given.predictions[model.n_components, ...]
    values, m = to_host(given), len(model.y_mean)
    if values.shape not in ((n_rows, m), (n_rows,) if m == 1 else None):
        raise ValueError(
            f"cross_validated has shape {values.shape}, but Y has {n_rows} rows and {m} responses. "
            "Pass the result of cross-validating these rows."
        )
    return values.reshape(n_rows, m)


def residuals(
    model: Model | Calibration,
    X: Any,
    Y: Any,
    *,
    response: int | str = 0,
    labels: Any = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """One response's residuals against its predictions."""
    name, fitted, measured = _predictions(on_host(model), X, Y, response)
    ax = draw.labelled_axes(ax, f"Predicted {name}", "Measured − predicted")
    ax.axhline(0, **draw.GUIDE)
    return draw.scatter(ax, fitted, measured - fitted, row_texts(labels, len(fitted)), color)


def _predictions(
    model: Model, X: Any, Y: Any, response: int | str
) -> tuple[str, HostArray, HostArray]:
    column, name = response_of(model, response)
    X, Y = one_set(X), one_set(Y)
    fitted = model.predict(X, nan_policy=gap_policy(model)).reshape(-1, len(model.y_mean))
    measured = parts_of(model).responses(Y, fitted.shape, masked_as_nan=True)
    require_finite(parts_of(model).backend, np.where(np.isnan(measured), 0, measured), "Y")
    warn_of_order({"X": row_index(X), "Y": row_index(Y)})
    return name, fitted[:, column], measured[:, column]
