"""From a calibration's cross-validations to its error curve, its choice and its limits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray, backend_of
from .._array.arithmetic import at_least, ratio
from .._array.batches import at_count, covering, padded, replaced, spread, subset
from .._array.kernels import along
from .._model.statistics import performance_ratio
from .._model_selection import choice_rules
from .._model_selection.cross_validation import mean_error
from .._model_selection.replicates import Samples, numbered
from .._pls import standardise
from .._validation.settings import PROMISE
from .cv_run import CalibrationCV, CVRun
from .held_out_statistics import Responses
from .limits import Distribution, kept_ranks, like_whole_rows, widening
from .suspect_flags import FAULT_FACTOR, Flag, Suspects
from .suspects import faults_among, find_suspects


def choice_and_limits(
    validator: CalibrationCV, rule: choice_rules.Rule, suspects: Suspects, q_rounding: Array
) -> dict[str, Array]:
    """The cross-validated fields of `CalibrationStatistics` and `HeldOutRows`.

    All samples count in the figures, as they do in the model. Only the choice leaves out the
    suspects. The `flags` mark those that are to be dropped, which is the caller's to do.
    """
    backend, first = validator.refitter.inputs.backend, validator.run()
    flags, sizes = find_suspects(validator, first, q_rounding)
    is_suspect, curve = flags > 0, Curve.of(validator, first, rule)
    whole, marks = curve, backend.full((1,) * flags.ndim + flags.shape[-1:], 0.0)
    if (is_due := np.asarray(is_suspect.any(axis=-1))).any():
        grid = covering(is_due)
        others = validator.subset(grid).without(subset(backend_of(is_suspect), is_suspect, grid))
        pairs = zip(curve, Curve.of(others, others.run(has_distances=False), rule), strict=True)
        curve = Curve(*[replaced(backend, *pair, is_due, grid) for pair in pairs])
        if suspects == "drop":
            flags = flags + Flag.DROPPED * is_suspect
        elif suspects == "auto":
            has_fault = _is_spoilt(backend, whole.rmse, curve, first.variance)[..., None]
            flags = flags + Flag.DROPPED * (faults_among(is_suspect, sizes) & has_fault)
        marks = backend.from_host(flags[..., None, :])
    return {
        **curve._asdict(),
        **_Limits(validator, first, curve.chosen, marks > 0).arrays(),
        **_bias_and_rpd(first, curve.chosen),
        "tried": backend.xp.maximum(whole.tried, curve.tried),
        "folds": _on_device(backend, first.draw.folds),
        "rmse": whole.rmse,
        "rmse_of_others": curve.rmse,
        "rmse_of_all": at_count(backend, whole.rmse, curve.chosen),
        "q2": ratio(backend.xp, first.variance - whole.rmse**2, first.variance),
        "flags": marks[..., 0, :],
    }


def _is_spoilt(backend: Backend, rmse: Array, without: Curve, variance: Array) -> HostArray:
    """(...): whether the suspects multiply some response's error, beyond rounding."""
    with_them, others = (at_count(backend, a, without.chosen) for a in (rmse, without.rmse))
    floor = variance**0.5 * PROMISE[backend.itemsize]
    is_larger = ~(with_them <= FAULT_FACTOR * at_least(backend.xp, others, floor)) & (others >= 0)
    return np.asarray(backend.to_host(backend.cast(is_larger)).any(axis=(-2, -1)))


def _bias_and_rpd(run: CVRun, chosen: Array) -> dict[str, Array]:
    backend, biases, spreads = run.paths.inputs.backend, [], []
    for part in run.paths.responses():
        residuals = at_count(backend, part.errors, chosen, axis=-3)[..., 0, :, :]
        biases.append(_mean(backend, residuals, part.weights[..., 0, :, :]))
        spreads.append(_mean(backend, (residuals - biases[-1]) ** 2, part.weights[..., 0, :, :]))
    bias, variance = (backend.xp.concat(pieces, axis=-2).mT for pieces in (biases, spreads))
    return {"bias": bias, "rpd": performance_ratio(backend, run.variance, variance) + 0 * bias}


class Curve(NamedTuple):
    """The error curve and choice of one run. `CalibrationStatistics` describes the fields."""

    chosen: Array
    tried: Array
    rmse: Array
    pooled: Array
    one_se: Array

    @staticmethod
    def of(validator: CalibrationCV, run: CVRun, rule: choice_rules.Rule) -> Curve:
        inputs, paths, errors = validator.refitter.inputs, run.paths, run.errors
        backend, xp = inputs.backend, inputs.backend.xp
        mse = mean_error(xp, *[xp.sum(part, axis=-3) for part in paths.by_fold[:2]])
        pooled, one_se = choice_rules.with_standard_error(backend, errors)
        if inputs.counts is not None:
            chosen = _on_device(backend, inputs.counts) + xp.zeros_like(one_se)
        elif rule == "one_se":
            chosen = choice_rules.fewest(backend, pooled <= one_se)
        elif rule == "randomization":
            chosen = _by_randomization(validator, run)
        else:
            chosen = choice_rules.choose(backend, errors, rule)
        tried = xp.maximum(_on_device(backend, run.tried), chosen)
        return Curve(chosen, tried, xp.sqrt(mse), xp.sqrt(pooled), xp.sqrt(one_se))


def _on_device(backend: Backend, counts: HostArray) -> Array:
    """(..., 1, 1), which is uploaded only if the models differ."""
    counts = np.asarray(counts)[..., None, None]
    return (
        backend.from_host(counts)
        if np.ptp(counts)
        else backend.full(counts.shape, float(counts.max()))
    )


def _mean(backend: Backend, values: Array, weights: Array) -> Array:
    """NaN without any weight."""
    return backend.row_products(values, weights) / backend.row_sums(weights)


def _by_randomization(validator: CalibrationCV, run: CVRun) -> Array:
    """The signs depend on the number of samples, so models are tested by that number."""
    paths, backend, total = run.paths, run.paths.inputs.backend, 0.0
    xp, batch, groups = backend.xp, paths.inputs.batch, validator.fold_plan.groups
    for part in paths.responses():
        weights = part.weights * run.pooling[..., part.cut, None]
        total = total + xp.sum(part.errors**2 * weights, axis=-2)
    total = Samples(backend, groups).totals(paths.by_row(total) * paths.times)
    units = numbered(groups, validator.is_present)
    # For each sample in order, one of its replicates. Absent ones go to a spare place at the end.
    rows = np.zeros((*units.shape[:-1], units.max() + 2), np.intp)
    np.put_along_axis(rows, units, np.arange(units.shape[-1]), -1)
    by_sample = along(xp, total, backend.indices(rows[..., None, :-1]))
    by_sample, by_fold = (
        xp.reshape(spread(xp, a, batch), (-1, *a.shape[-2:]))
        for a in (by_sample, run.errors.by_fold)
    )
    sizes, choices = np.broadcast_to(units.max(axis=-1) + 1, batch).ravel(), []
    for size in np.unique(sizes).tolist():
        models = backend.indices(np.flatnonzero(sizes == size))
        table = run.errors._replace(
            by_row=backend.take(by_sample, models, 0)[..., :size],
            by_fold=backend.take(by_fold, models, 0),
            groups=None if groups is None else list(range(size)),
        )
        choices.append(choice_rules.choose(backend, table, "randomization"))
    order = backend.indices(np.argsort(np.argsort(sizes, kind="stable")))
    return xp.reshape(backend.take(xp.concat(choices, axis=0), order, 0), (*batch, 1, 1))


class _Limits:
    """The limits, from the run in which all samples train, as they do in the model. Shapes are as
    in `paths`."""

    def __init__(
        self, validator: CalibrationCV, run: CVRun, chosen: Array, is_suspect: Array
    ) -> None:
        self.paths = paths = run.paths
        self.backend, groups = paths.inputs.backend, validator.fold_plan.groups
        self.chosen, self.is_suspect, self.is_usual = chosen, is_suspect, ~paths.of_rows(is_suspect)
        self.is_present = paths.by_row(paths.weights) > 0
        self.once = 1 / paths.of_rows(paths.times)
        """A sample that is held out repeatedly still counts once."""
        self.samples = Samples(self.backend, groups)
        counts = validator.is_present[..., paths.rows].sum(axis=-1)
        self.kept = self.backend.indices(kept_ranks(counts, len(paths.rows))[..., None, :])

    def arrays(self) -> dict[str, Array]:
        backend, xp, paths = self.backend, self.backend.xp, self.paths
        t2, q, leverage = (
            at_count(backend, a, self.chosen) for a in (paths.t2, paths.q, paths.leverage)
        )
        weights = paths.weights * self.once
        unit = standardise.count_rows(backend, paths.inputs.weight_row(), len(paths.rows)).unit
        replicates = self._sample_weight(weights) / unit
        if paths.q_variance is not None:
            q_variance = at_count(backend, paths.q_variance, self.chosen)
            q = self._like_whole_rows(q, q_variance, xp.where(self.is_usual, weights, 0.0))
        distances = xp.concat([t2, q], axis=-2)
        # A suspect keeps its rank, but its value is no limit: it gets the largest of the others.
        largest = xp.max(xp.where(self.is_usual, distances, 0.0), axis=-1, keepdims=True)
        capped = xp.where(self.is_usual | (distances < largest), distances, largest)
        parts = [self._of_responses(part, leverage * replicates) for part in paths.responses()]
        prediction, residual, noise, *errors = (
            pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=-2)
            for pieces in zip(*parts, strict=True)
        )
        limits = zip(Distribution._fields, self._distribution(capped, weights), errors, strict=True)
        distances = xp.where(self.is_present, paths.by_row(distances), math.nan)
        suspects, present = (
            backend.row_sums(backend.cast(a)) for a in (self.is_suspect, self.is_present)
        )
        return {name: xp.concat(pair, axis=-2) for name, *pair in limits} | {
            "replicates": padded(xp, replicates, self.chosen.ndim),
            "noise": noise.mT,
            "suspect_share": suspects / present,
            "prediction": prediction.mT,
            "residual": residual.mT,
            "t2": distances[..., 0, :],
            "q": distances[..., 1, :],
        }

    def _like_whole_rows(self, q: Array, q_variance: Array, weights: Array) -> Array:
        backend, xp = self.backend, self.backend.xp
        _, mean, variance = standardise.observed(backend, q.mT, weights)
        variance = ratio(xp, ratio(xp, variance, mean), mean)
        added = standardise.observed(backend, q_variance.mT, weights).mean
        # Whole samples have at least the variance of a χ² with a degree of freedom for each
        # variable.
        whole = at_least(xp, variance - added, 2 / self.paths.inputs.X.shape[-1])
        return like_whole_rows(xp, q, q_variance, mean, whole)

    def _of_responses(self, part: Responses, leverage: Array) -> list[Array]:
        """(..., k, ·): the predictions, residuals and noise, and then the errors' distribution."""
        backend, xp, by_row = self.backend, self.backend.xp, self.paths.by_row

        def at_choice(values: Array) -> Array:
            return at_count(backend, values, self.chosen, axis=-3)[..., 0, :, :]

        errors, weights = at_choice(part.errors), part.weights[..., 0, :, :] * self.once
        squares, usual = errors * errors, xp.where(self.is_usual, weights, 0.0)
        noise, imputation_variance = _mean(backend, squares / (1 + leverage), usual), None
        if part.imputation_variance is not None:
            imputation_variance = at_choice(part.imputation_variance)
            # The fill's variance is itself an estimate, so it may take at most half of the error.
            filled = _mean(backend, imputation_variance / (1 + leverage), usual)
            noise = at_least(xp, noise - filled, noise / 2)
        return [
            xp.where(self.is_present, by_row(at_choice(part.predictions)), math.nan),
            xp.where(by_row(weights) > 0, -by_row(errors), math.nan),
            noise,
            *self._distribution(
                squares / widening(xp, leverage, imputation_variance, noise), weights
            ),
        ]

    def _sample_weight(self, weights: Array) -> Array:
        """ΣW² / ΣW over the groups or rows, so that replicates add no samples (Kish 1965)."""
        backend, rows = self.backend, self.paths.by_row(weights) * self.paths.times
        shares = ratio(backend.xp, rows, backend.row_sums(rows))
        return backend.row_products(shares, self.samples.totals(rows))

    def _distribution(self, values: Array, weights: Array) -> Distribution:
        xp = self.backend.xp
        unit = xp.broadcast_to(self._sample_weight(weights), (*values.shape[:-1], 1))
        weights = xp.broadcast_to(weights, values.shape)
        return Distribution.of(self.backend, values, weights, unit, self.kept)
