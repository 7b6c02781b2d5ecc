"""`outlier_limits`: the T² and Q that new samples stay below, for any model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._array import Array
from .._array.arithmetic import at_least
from .._array.batches import padded
from .._calibration.assessment import distance_limits
from .._calibration.calibrate import calibrated, most_possible, present_rows
from .._calibration.calibration import Calibration
from .._calibration.cv_run import CalibrationCV
from .._calibration.fold_plan import FoldPlan
from .._model import Model, model_in, parts_of, rows_for
from .._model.sample_weights import weighted_rows
from .._model_selection.refits import Refitter, require_rows
from .._model_selection.splits import TEN_FOLDS
from .._validation.options import one_of, probability
from .._validation.reading import read_problem
from ._intervals import OutlierLimits, classical_limits, require_any_weights


def outlier_limits(
    model: Any,
    X_train: Any,
    confidence: float = 0.95,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    classical: bool = False,
) -> OutlierLimits:
    """The T² and Q that a new sample like the training samples stays below with this probability.

    They come from the T² and Q of held-out training samples, as in `calibrate`, with the model's
    own fitted values as Y. A calibration gives the limits that it has.

    Args:
        model: The model.
        X_train: The samples it was fitted to.
        confidence: The probability, for each limit alone.
        sample_weight: The weights it was fitted with, which are 0 for samples that it dropped.
        groups: One label per sample, to hold replicates out together.
        classical: Whether to use the textbook formulas instead, to compare with other programs.
            T²'s is A (n² − 1) / (n (n − A)) times the quantile of F(A, n − A) (Tracy, Young and
            Mason 1992). Q's is that of a scaled χ² with the mean and variance of the training
            samples' Q (Nomikos and MacGregor 1995), enlarged by n / (n − A − 1). They suit the
            training samples, and are too tight for new ones. They need the `stats` extra.

    Raises:
        ValueError: If the model was fitted with weights, and these samples need them.
    """
    holder, model, X_train = model, model_in(model), rows_for(model, X_train)
    confidence, backend = probability(confidence, "confidence"), parts_of(model).backend
    with backend.active():
        rows, weights = weighted_rows(model, X_train, sample_weight)
        is_classical = one_of(classical, "classical", (True, False))
        if is_classical or not isinstance(holder, Calibration):
            require_any_weights(model, rows, weights)
        if is_classical:
            return classical_limits(model, rows, weights, confidence)
        if not isinstance(holder, Calibration):
            holder = _calibrated_on_fitted_values(model, rows, weights, groups)
        limits = distance_limits(model, holder._stats, confidence)
        return OutlierLimits(*map(backend.frozen, limits))


def _calibrated_on_fitted_values(
    model: Model, rows: Array, weights: Array | None, groups: Any
) -> Calibration:
    backend, (state, header) = parts_of(model).backend, parts_of(model)[:2]
    fitted = backend.times(model.transform(rows), state.y_loadings)  # In Y₀'s units.
    options = {
        "method": header.method,
        "center": header.center,
        "scale": "pareto" if header.pareto else header.scale_x and "x",
        "sample_weight": None if weights is None else weights[..., 0, :],
        "feature_mask": None if state.mask is None else state.mask[..., 0, :] > 0,
        "nan_policy": "impute" if header.imputes else "raise",
    }
    inputs, settings = read_problem(
        padded(backend.xp, backend.cast(rows), fitted.ndim), fitted, 1, options
    )
    counts = backend.to_host(model.n_effective)
    for cv in (TEN_FOLDS, "loo"):  # Only leave-one-out allows nearly as many components as samples.
        fold_plan = FoldPlan.of(cv, inputs, 0, 1, groups)
        validator = CalibrationCV(
            Refitter(inputs.aligned(), settings), fold_plan, present_rows(inputs), None
        )
        if (counts <= (possible := most_possible(validator))).all():
            break
    assert fold_plan.splits is not None
    require_rows(fold_plan.splits, settings)
    counts = np.minimum(counts, possible)
    most = max(int(counts.max()), 1)
    if header.sparse and model.n_components:
        nonzero = backend.row_sums(backend.cast(state.weights[..., :most, :] != 0)).mT
        keep_x = at_least(backend.xp, nonzero, 1.0)
        inputs, settings = inputs._replace(keep_x=keep_x), settings._replace(sparse=True)
    refitter = Refitter(
        inputs._replace(counts=counts).aligned(), settings._replace(n_components=most)
    )
    return calibrated(validator._replace(refitter=refitter), "min", "keep")[0]
