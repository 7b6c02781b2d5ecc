"""Plots of how well a model fits and predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._array import HostArray, backend_of, to_host
from .._calibration.calibration import Calibration
from .._calibration.held_out import HeldOutRows
from .._model import Model, parts_of, rows_for
from .._model.summary import MOST_RESPONSES
from .._model_selection.choice_rules import Rule, with_standard_error
from .._model_selection.class_scores import TITLES
from .._model_selection.cross_validation import CrossValidation
from .._model_selection.permutation import PermutationTest
from .._model_selection.select_sparse import SparseSelection
from .._support.summaries import figure
from .._validation.frames import require_same_order, row_index
from .._validation.names import Names
from .._validation.values import require_finite
from ..diagnostics._arguments import local_in
from . import _drawing as draw
from ._arguments import coloring, missing_policy, on_host, one_set, response_of, row_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def explained_variance(model: Any, *, ax: Axes | None = None) -> Axes:
    """The cumulative percentage of X's and of Y's variance that the components explain."""
    model = on_host(model)
    ax = draw.labelled_axes(ax, "Components", "Explained variance (%)")
    pieces = {"X": model.x_explained, "Y": model.y_explained}
    draw.curves_over_components(ax, {k: 100 * np.r_[0, np.cumsum(v)] for k, v in pieces.items()})
    ax.set_ylim(0, 104)
    draw.legend(ax)
    return ax


def validation_curve(result: Any, *, rule: Rule = "min", ax: Axes | None = None) -> Axes:
    """Each response's cross-validated error by number of components, with `rule`'s choice.

    `result` is what `cross_validate` gave, a `PLSRegressorCV`, or a calibration, which shows its
    own choice instead. A band shows one standard error above the lowest value. Several responses
    are also pooled, each over its variance if Y is scaled, and more than five only so.

    A `PLSClassifierCV` shows the score that it chose by. What `select_sparse` gave has a curve for
    each component, over the number of variables kept.
    """
    if isinstance(result, SparseSelection):
        return _sparse_curves(result, ax)
    if hasattr(result, "cv_scores_"):
        return _score_curve(result, ax)
    if not isinstance(result, Calibration | CrossValidation):
        result = getattr(result, "cv_result_", result)
    if not isinstance(result, Calibration | CrossValidation):
        raise TypeError(
            "Pass what cross_validate, calibrate or select_sparse returned, "
            f"not a {type(result).__name__}."
        )
    best = to_host(result.n_components if isinstance(result, Calibration) else result._choice(rule))
    if best.ndim:
        raise ValueError(
            f"This is a batch of {best.shape} results, but a plot shows one. Pick result[i]."
        )
    errors = to_host(result.rmse)
    errors = errors.reshape(len(errors), -1).T
    pooled, one_se, y_names = _pooled_curve(result, errors)
    names = y_names or [f"Response {k + 1}" if len(errors) > 1 else "" for k in range(len(errors))]
    curves = dict(zip(names, errors, strict=True)) if len(errors) <= MOST_RESPONSES else {}
    has_suspects = isinstance(result, Calibration) and to_host(result._stats.suspect_share).any()
    if len(errors) > 1:
        curves[f"{len(errors)} responses, pooled{', without suspects' * bool(has_suspects)}"] = (
            pooled
        )
    elif not np.allclose(pooled, errors[0], rtol=1e-3, atol=0):
        curves = {"All samples": errors[0], "Without suspects": pooled}
    # A calibration that was stored in format 4 has no curve with its suspects.
    lacks_them = (
        isinstance(result, Calibration) and has_suspects and not result._procedure.counts_suspects
    )
    title = "Cross-validated RMSE" + ", without suspects" * bool(lacks_them)
    ax = draw.labelled_axes(ax, "Components", title)
    draw.curves_over_components(ax, curves)
    if one_se > pooled.min():
        ax.axhspan(
            pooled.min(), one_se, color="0.85", linewidth=0, label="Within one standard error"
        )
    is_given = isinstance(result, Calibration) and result._procedure.rule == "given"
    ax.axvline(
        int(best),
        linestyle="--",
        label=f"{'Asked for' if is_given else 'Chosen'}: {best}",
        **draw.GUIDE,
    )
    ax.set_ylim(bottom=0)
    draw.legend(ax)
    return ax


def _score_curve(classifier: Any, ax: Axes | None) -> Axes:
    ax = draw.labelled_axes(ax, "Components", f"{TITLES[classifier.scoring]}, cross-validated")
    draw.curves_over_components(ax, {"": np.r_[np.nan, to_host(classifier.cv_scores_)]})
    best = classifier.n_components_
    ax.axvline(best, linestyle="--", label=f"Chosen: {best}", **draw.GUIDE)
    draw.legend(ax)
    return ax


def _sparse_curves(result: SparseSelection, ax: Axes | None) -> Axes:
    title = TITLES.get(result._scoring, "RMSE")
    ax = draw.labelled_axes(ax, "Variables kept", f"{title}, cross-validated (optimistic)")
    curves = to_host(result.rmse if result.scores is None else result.scores)
    counts, order = np.unique(result.candidates, return_index=True)
    for k, (errors, chosen) in enumerate(zip(curves[:, order], result.keep_x, strict=True)):
        (line,) = ax.plot(counts, errors, marker=".", label=f"Component {k + 1}: {chosen}")
        ax.plot(
            chosen,
            errors[counts == chosen],
            "o",
            color=line.get_color(),
            fillstyle="none",
            markersize=11,
        )
    ax.set_xscale("log")
    named = counts[:: -(-len(counts) // 10)]
    ax.set_xticks(named, map(str, named))
    ax.minorticks_off()
    draw.legend(ax)
    return ax


def _pooled_curve(
    result: CrossValidation | Calibration, errors: HostArray
) -> tuple[HostArray, float, Names]:
    """The curve that makes a choice, its lowest value plus a standard error, and Y's names."""
    if isinstance(result, Calibration):
        stats = result._stats
        return to_host(stats.pooled)[:, 0], to_host(stats.one_se).item(), result.model.y_names
    with (backend := backend_of(result.mse)).active():
        mse, limit = map(to_host, with_standard_error(backend, result._evidence))
    # The evidence is summed over the responses, and one that is scaled has lost its units.
    factor = errors[0, 0] ** 2 / mse[0, 0] if len(errors) == 1 and mse[0, 0] else 1 / len(errors)
    return np.sqrt(mse[:, 0] * factor), float(np.sqrt(limit.item() * factor)), result._y_names


def permutations(test: PermutationTest, *, ax: Axes | None = None) -> Axes:
    """A histogram of the shuffled responses' Q² or score, with that of the real ones as a line.

    `test` is what `permutation_test` gave for one model.
    """
    if not isinstance(test, PermutationTest):
        raise TypeError(f"Pass what permutation_test returned, not a {type(test).__name__}.")
    null, real = to_host(test.null_distribution), to_host(test.statistic)
    if real.ndim:
        raise ValueError(
            f"This is a batch of {real.shape} tests, but a plot shows one. Test one model."
        )
    title = {"mse": "Q²", "roc_auc": "AUC"}.get(test._scoring, test._scoring.replace("_", " "))
    ax = draw.labelled_axes(ax, f"Cross-validated {title}", "Shuffles")
    ax.hist(
        null,
        bins=min(40, 1 + len(null) // 5),
        color="0.75",
        edgecolor="w",
        label=f"{len(null):,} shuffles",
    )
    ax.axvline(real.item(), color="C3", label=f"Real: {real:.2f}, p = {to_host(test.p_value):.3g}")
    draw.legend(ax)
    return ax


def predicted(
    model: Any,
    X: Any,
    Y: Any,
    *,
    response: int | str = 0,
    labels: Any = None,
    color: Any = None,
    classes: Any = None,
    cross_validated: Any = None,
    test: tuple[Any, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Predicted against measured values of one response, with the line of equality.

    Two more series can stand beside the fitted one, and a legend then gives the error of each.
    `cross_validated` is what `cross_validate` gave for X and Y, or held-out predictions shaped like
    Y. A calibration shows its own for its training samples. `test` is a pair `(X_test, Y_test)`.
    The model may be a local one.
    """
    holder, model = model, _global_model(model)
    name, fitted, measured = predictions_of(holder, X, Y, response)
    is_dropped = np.zeros(len(fitted), bool)
    if cross_validated is None and (
        own := training_rows(holder, measured, response_of(model, response)[0])
    ):
        cross_validated, is_dropped = own.prediction, own.is_dropped
    # A dropped sample is drawn, but counts in no error, as it is not in the model.
    counted = np.where(is_dropped, np.nan, measured)
    ax = draw.labelled_axes(ax, f"Measured {name}", f"Predicted {name}")
    middle = float(np.nanmean(measured))
    ax.axline((middle, middle), slope=1, **draw.GUIDE)
    others = []
    if cross_validated is not None:
        held_out = _held_out(model, cross_validated, len(fitted))[
            :, response_of(model, response)[0]
        ]
        label = _with_error("Cross-validated, RMSECV", held_out, counted)
        others.append((label, "s", "C1", held_out, measured))
    if test is not None:
        if not isinstance(test, tuple | list) or len(test) != 2:
            raise TypeError("test is not a pair. Pass (X_test, Y_test).")
        pair = predictions_of(holder, *test, response)[1:]
        others.append((_with_error("Test, RMSEP", *pair), "^", "C2", *pair))
    for label, marker, hue, values, truth in others:
        ax.scatter(truth, values, 26, marker=marker, fc="none", ec=hue, label=label, zorder=4)
    title = _with_error("Fitted, RMSEC", fitted, counted) if others else None
    shown = np.concatenate([measured, fitted, *(a for *_, y, x in others for a in (x, y))])
    ax.update_datalim([[np.nanmin(shown)] * 2, [np.nanmax(shown)] * 2])
    ax.set_aspect("equal")
    return draw.scatter(
        ax, measured, fitted, row_texts(labels, len(fitted)), coloring(color, classes), title
    )


def training_rows(holder: Any, measured: HostArray, column: int) -> HeldOutRows | None:
    """A calibration's held-out samples on the host, if this column of Y is theirs."""
    held_out = holder.to(np).held_out if isinstance(holder, Calibration) else None
    if held_out is None or len(held_out.q) != len(measured):
        return None
    own = (held_out.prediction + held_out.residual).reshape(len(measured), -1)[:, column]
    return None if (np.abs(own - measured) > 1e-4 * np.nanmax(np.abs(measured))).any() else held_out


def _global_model(holder: Any) -> Model:
    """On the host. For a local model, its model of all samples, which knows the names."""
    return on_host(holder if (local := local_in(holder)) is None else local._model)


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
            f"cross_validated has shape {values.shape}, but Y has {n_rows} samples and {m} "
            "responses. Pass the result of cross-validating these samples."
        )
    return values.reshape(n_rows, m)


def residuals(
    model: Any,
    X: Any,
    Y: Any,
    *,
    response: int | str = 0,
    labels: Any = None,
    color: Any = None,
    classes: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """One response's residuals against its predictions."""
    name, fitted, measured = predictions_of(model, X, Y, response)
    ax = draw.labelled_axes(ax, f"Predicted {name}", "Measured − predicted")
    ax.axhline(0, **draw.GUIDE)
    return draw.scatter(
        ax, fitted, measured - fitted, row_texts(labels, len(fitted)), coloring(color, classes)
    )


def predictions_of(
    holder: Any, X: Any, Y: Any, response: int | str
) -> tuple[str, HostArray, HostArray]:
    model, local = _global_model(holder), local_in(holder)
    (column, name), policy, Y = response_of(model, response), missing_policy(model), one_set(Y)
    fitted = model.predict(X := rows_for(holder, one_set(X), policy), nan_policy=policy)
    if local is not None:
        rows = parts_of(local._model).backend.from_host(parts_of(model).rows(X, policy))
        fitted = to_host(local.predict(rows, nan_policy=policy))
    fitted = fitted.reshape(-1, len(model.y_mean))
    measured = parts_of(model).responses(Y, fitted.shape, masked_as_nan=True)
    # R's NA is a signalling NaN, of which NumPy's arithmetic would warn.
    measured = np.where(np.isnan(measured), np.nan, measured)
    require_finite(parts_of(model).backend, np.where(np.isnan(measured), 0, measured), "Y")
    require_same_order({"X": row_index(X), "Y": row_index(Y)})
    return name, fitted[:, column], measured[:, column]
