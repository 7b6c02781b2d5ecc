"""From the held-out rows of a calibration to its choice, its suspects and its limits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays.arithmetic import at_least, ratio
from .._backends import Array
from .._core import standardise
from .._core.settings import PROMISE, Settings
from .._diagnostics.errors import performance_ratio
from .._resampling import selection
from .._resampling.cross_validation import mean_error, response_variance
from .._resampling.refits import Refitter
from .._resampling.rows import LabelSums
from .._resampling.splits import Splits
from .limits import Distribution, kept_ranks, like_whole_rows, widening
from .other_rows import validate_without
from .paths import HeldOutPaths, Responses
from .suspects import DISTANCE_BOUND, DOMINANT_SHARE, ERROR_BOUND, FEWEST_ROWS, excess, suspects_at


class Findings(NamedTuple):
    """Arrays that start with the batch axes. `Figures` and `HeldOutRows` describe them."""

    chosen: Array
    replicates: Array
    rmse: Array
    q2: Array
    pooled: Array
    one_se: Array
    t2: Array
    q: Array
    is_suspect: Array
    prediction: Array
    residual: Array
    bias: Array
    rpd: Array
    noise: Array
    values: Array
    levels: Array
    mean: Array
    relative_variance: Array


class Evidence:
    """Shapes are as in `paths`."""

    def __init__(
        self, paths: HeldOutPaths, settings: Settings, splits: Splits, q_rounding: Array
    ) -> None:
        self.paths, self.splits, self.backend = paths, splits, paths.inputs.backend
        backend, xp, times = self.backend, self.backend.xp, splits.times_held_out()
        self.times, self.kept = (
            splits.times_on(backend),
            backend.indices(kept_ranks(len(paths.rows))),
        )
        self.sum_by_row = LabelSums(backend, paths.rows, splits.n_rows)
        self.sum_by_fold, self.sum_by_sample = (
            LabelSums(backend, paths.folds, len(splits.tests)),
            self.sum_by_row,
        )
        if splits.groups is not None:
            self.sum_by_sample = LabelSums(
                backend, splits.groups[paths.rows], int(splits.groups.max()) + 1
            )
        self.row_unit = standardise.count_rows(backend, paths.inputs.weight_row(), len(times)).unit
        self.repeats = float(times.sum() / np.count_nonzero(times))
        self.variance, pooling = response_variance(paths.inputs, settings, splits)

        if pooling.shape[-1] == 1:  # One response keeps its units.
            pooling = xp.ones_like(pooling)

        self.is_present = self._by_row(paths.weights) > 0
        # Statistics below the floors are rounding, and say nothing of a row.
        distances = self._by_row(xp.stack([paths.t2, self._comparable_q()], axis=-2))
        floors = xp.stack([xp.full_like(q_rounding, backend.eps), q_rounding], axis=-2)
        found = excess(backend, distances, self.is_present[..., None, :], DISTANCE_BOUND, floors)
        self.excess = xp.max(found, axis=-2)
        curves, self.errors, self.error_weights = [], 0.0, 0.0
        for part in paths.responses():
            squares = part.errors * part.errors
            weighted, weight = squares * part.weights, xp.sum(part.weights, axis=-1)
            curves.append(mean_error(xp, xp.sum(weighted, axis=-1), weight))
            self.errors += xp.sum(weighted * pooling[..., part.cut, None], axis=-2)
            self.error_weights += xp.sum(
                xp.broadcast_to(part.weights, squares[..., :1, :, :].shape), axis=-2
            )
            is_measured, floor = self._by_row(part.weights) > 0, self._error_floor(part)
            found = excess(backend, self._by_row(squares), is_measured, ERROR_BOUND, floor)
            self.excess = xp.maximum(self.excess, xp.max(found, axis=-2))
        self.mse = xp.concat(curves, axis=-1)

    def _error_floor(self, part: Responses) -> Array:
        """The squared error that rounding and filled gaps can explain."""
        floor = self.variance[..., part.cut, None] * PROMISE[self.backend.itemsize] ** 2
        if part.fill_variance is not None:
            floor = floor + self._by_row(part.fill_variance)
        return ERROR_BOUND * floor

    def _comparable_q(self) -> Array:
        """A row is not to blame if its fold's model leaves more of X unexplained than most do."""
        backend, xp, paths = self.backend, self.backend.xp, self.paths
        middle = paths.q.shape[-1] // 2
        usual = xp.sort(paths.unexplained, axis=-1, stable=False)[..., middle : middle + 1]
        q = paths.q / at_least(xp, ratio(xp, paths.unexplained, usual), 1.0)
        return xp.where(backend.positions(q.shape[-2])[:, None] > paths.found, 0.0, q)

    def _by_row(self, values: Array) -> Array:
        """(..., n): the mean over the times that each row is held out."""
        total = self.sum_by_row(values)
        return total if self.repeats == 1 else ratio(self.backend.xp, total, self.times)

    def choose(self, rule: selection.Rule, refitter: Refitter) -> tuple[Array, Array]:
        """The (..., 1, 1) choice without the suspects, and their (..., 1, n) flags.

        It is the rule's, unless the inputs have their own numbers of components.
        """
        backend, xp = self.backend, self.backend.xp
        chosen = self._apply(rule, self.errors, self.error_weights)
        if (counts := refitter.inputs.counts) is not None:
            chosen = xp.broadcast_to(backend.from_host(counts[..., None, None]), chosen.shape)
        is_suspect = suspects_at(backend, self.excess, chosen)
        is_dominant = self._dominant(is_suspect)
        if not bool(xp.any(is_suspect | is_dominant)):
            return chosen, is_suspect
        if bool(xp.any(is_dominant)):
            is_suspect = is_suspect | self._unmasked(is_dominant, is_suspect, rule, refitter)
        if counts is not None or not bool(xp.any(is_suspect)):
            return chosen, is_suspect
        has_news = True
        while has_news:
            is_left_out = self.paths.of_rows(is_suspect)
            again = self._apply(
                rule, *[xp.where(is_left_out, 0.0, a) for a in (self.errors, self.error_weights)]
            )
            # Held-out rows that are unusual and yet predicted, like a rare class, keep a model.
            chosen = xp.where(again > 0, again, chosen)
            now = suspects_at(backend, self.excess, chosen)
            has_news, is_suspect = bool(xp.any(now & ~is_suspect)), is_suspect | now
        # A suspect also spoils the folds that train on it, which hides what components gain.
        others = validate_without(is_suspect, refitter, self.splits, rule, keeps_errors=False)
        return xp.maximum(chosen, others.chosen), is_suspect

    def _dominant(self, is_suspect: Array) -> Array:
        """(..., 1, n): the rows of a sample with a large share of the error, at some count."""
        backend, xp, groups = self.backend, self.backend.xp, self.splits.groups
        if groups is not None and groups.max() + 1 < FEWEST_ROWS:
            groups = None
        errors = xp.where(self.paths.of_rows(is_suspect), 0.0, self.errors)
        errors = (self.sum_by_row if groups is None else self.sum_by_sample)(errors)
        is_large = errors > DOMINANT_SHARE * xp.sum(errors, axis=-1, keepdims=True)
        is_large = xp.any(is_large, axis=-2, keepdims=True)
        if groups is None:
            return is_large
        return backend.take(is_large, backend.indices(groups), is_large.ndim - 1)

    def _unmasked(
        self, is_dominant: Array, is_suspect: Array, rule: selection.Rule, refitter: Refitter
    ) -> Array:
        """The dominant rows whose error is suspect when no fold trains on them.

        Among few samples, a wrong y spoils every fold that trains on it, and hides in their errors.
        """
        backend, xp = self.backend, self.backend.xp
        left_out = (is_dominant | is_suspect) & xp.any(is_dominant, axis=-1, keepdims=True)
        chosen, errors = validate_without(left_out, refitter, self.splits, rule, keeps_errors=True)
        is_chosen = backend.positions(self.excess.shape[-2])[:, None] == chosen
        is_far = xp.zeros_like(is_dominant)
        if errors is None:
            return is_far
        for part in self.paths.responses():
            squares, is_measured = (
                errors[..., None, part.cut, :] ** 2,
                self._by_row(part.weights) > 0,
            )
            is_measured = is_measured & ~xp.isnan(squares)
            found = excess(backend, squares, is_measured, ERROR_BOUND, self._error_floor(part))
            is_over = xp.any(found > 1, axis=-2) & is_chosen
            is_far = is_far | xp.any(is_over, axis=-2, keepdims=True)
        return is_dominant & is_far

    def _apply(self, rule: selection.Rule, errors: Array, weights: Array) -> Array:
        """The rule's choice. `self.curve` becomes what it was made from."""
        pooled = selection.PooledErrors(
            None, self.sum_by_fold(errors), self.sum_by_fold(weights), self.repeats
        )
        mse, limit = self.curve = selection.with_standard_error(self.backend, pooled)
        if rule == "one_se":
            return selection.fewest(self.backend, mse <= limit)
        if rule == "randomization":
            groups = None if self.splits.groups is None else self.splits.groups.tolist()
            pooled = pooled._replace(by_row=self.sum_by_row(errors), groups=groups)
        return selection.choose(self.backend, pooled, rule)

    def findings(self, chosen: Array, is_suspect: Array) -> Findings:
        backend, xp, paths = self.backend, self.backend.xp, self.paths
        is_chosen = backend.positions(paths.q.shape[-2])[:, None] == chosen
        # A row that is held out repeatedly still counts once.
        once, is_usual = 1 / paths.of_rows(self.times), ~paths.of_rows(is_suspect)

        def at_choice(values: Array) -> Array:
            return xp.sum(xp.where(is_chosen, values, 0.0), axis=-2, keepdims=True)

        t2, q, leverage = map(at_choice, (paths.t2, paths.q, paths.leverage))
        weights = paths.weights * once
        replicates = self._sample_weight(weights) / self.row_unit
        leverage = leverage * replicates
        if paths.q_variance is not None:
            q = self._like_whole_rows(
                q, at_choice(paths.q_variance), xp.where(is_usual, weights, 0.0)
            )
        distances = xp.concat([t2, q], axis=-2)
        # A suspect keeps its rank, but its value is no limit: it gets the largest of the others.
        largest = xp.max(xp.where(is_usual, distances, 0.0), axis=-1, keepdims=True)
        capped = xp.where(is_usual | (distances < largest), distances, largest)
        parts = [
            self._of_responses(part, is_chosen, leverage, once, is_usual)
            for part in paths.responses()
        ]
        columns = (
            parts[0]
            if len(parts) == 1
            else [xp.concat(pieces, axis=-2) for pieces in zip(*parts, strict=True)]
        )
        limits = zip(self._distribution(capped, weights), columns[5:], strict=True)
        distances = xp.where(self.is_present, self._by_row(distances), math.nan)
        arrays = [
            chosen,
            xp.broadcast_to(replicates, chosen.shape),
            xp.sqrt(self.mse),
            ratio(xp, self.variance - self.mse, self.variance),
            *map(xp.sqrt, self.curve),
            distances[..., 0, :],
            distances[..., 1, :],
            is_suspect[..., 0, :],
            *[column.mT for column in columns[:5]],
            *[xp.concat(pair, axis=-2) for pair in limits],
        ]
        return Findings(*arrays)

    def _like_whole_rows(self, q: Array, q_variance: Array, weights: Array) -> Array:
        backend, xp = self.backend, self.backend.xp
        _, mean, variance = standardise.observed(backend, q.mT, weights)
        variance = ratio(xp, ratio(xp, variance, mean), mean)
        added = standardise.observed(backend, q_variance.mT, weights).mean
        # Whole rows have at least the variance of a χ² with a degree of freedom for each column.
        whole = at_least(xp, variance - added, 2 / self.paths.inputs.X.shape[-1])
        return like_whole_rows(xp, q, q_variance, mean, whole)

    def _of_responses(
        self, part: Responses, is_chosen: Array, leverage: Array, once: Array, is_usual: Array
    ) -> list[Array]:
        """(..., k, ·): the fields of `Findings` from `prediction` on."""
        backend, xp = self.backend, self.backend.xp

        def at_choice(values: Array) -> Array:
            return xp.sum(xp.where(is_chosen[..., None], values, 0.0), axis=-3)

        def mean(values: Array, weights: Array) -> Array:
            total = xp.sum(weights, axis=-1, keepdims=True)
            return backend.row_products(values, weights) / total  # NaN without any weight.

        errors, weights = at_choice(part.errors), part.weights[..., 0, :, :] * once
        squares, usual = errors * errors, xp.where(is_usual, weights, 0.0)
        noise, fill_variance = mean(squares / (1 + leverage), usual), None
        if part.fill_variance is not None:
            fill_variance = at_choice(part.fill_variance)
            # The fill's variance is itself an estimate, so it may take at most half of the error.
            noise = at_least(xp, noise - mean(fill_variance / (1 + leverage), usual), noise / 2)
        bias, variance = mean(errors, weights), self.variance[..., part.cut].mT
        return [
            xp.where(self.is_present, self._by_row(at_choice(part.predictions)), math.nan),
            xp.where(self._by_row(weights) > 0, -self._by_row(errors), math.nan),
            bias,
            performance_ratio(backend, variance, mean((errors - bias) ** 2, weights)) + 0 * bias,
            noise,
            *self._distribution(squares / widening(xp, leverage, fill_variance, noise), weights),
        ]

    def _sample_weight(self, weights: Array) -> Array:
        """ΣW² / ΣW over the groups or rows, so that replicates add no samples (Kish 1965)."""
        xp, samples = self.backend.xp, self.sum_by_sample(weights)
        return self.backend.row_products(
            ratio(xp, samples, xp.sum(samples, axis=-1, keepdims=True)), samples
        )

    def _distribution(self, values: Array, weights: Array) -> Distribution:
        xp = self.backend.xp
        unit = xp.broadcast_to(self._sample_weight(weights), (*values.shape[:-1], 1))
        return Distribution.of(
            self.backend, values, xp.broadcast_to(weights, values.shape), unit, self.kept
        )
