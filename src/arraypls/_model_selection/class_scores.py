"""How well held-out samples are classified. A sample's class is the one with the most evidence."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from .._array import Array, Backend
from .._array.arithmetic import ratio
from .._array.kernels import along
from .._validation.inputs import Inputs
from .._validation.options import one_of
from .choice_rules import TIE
from .error_table import HeldOutValues

Scoring: TypeAlias = Literal["mse", "accuracy", "balanced_accuracy", "roc_auc"]
CLASS_SCORES = get_args(Scoring)[1:]
TITLES = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "roc_auc": "AUC",
    "neg_log_loss": "−Log loss",
}


def read_scoring(scoring: Any) -> Any:
    return one_of(scoring, "scoring", get_args(Scoring))


class Classified(NamedTuple):
    backend: Backend
    evidence: Array
    """(..., C, H, K): predicted indicators or probabilities, by C classifiers."""
    members: Array
    """(..., H, K): each sample's weight, in the column of its class."""
    is_classifier: bool = False
    """Whether the evidence is a classifier's own, whose largest entry is always its decision."""

    @staticmethod
    def of(backend: Backend, evidence: Array, indicators: Array, weights: Array) -> Classified:
        """The weights are (..., 1, H). A sample without weight may hold anything."""
        xp, counts = backend.xp, weights.mT > 0
        members = xp.where(counts, _largest(backend, indicators) * weights.mT, 0.0)
        return Classified(backend, xp.where(counts[..., None, :, :], evidence, 0.0), members)

    @staticmethod
    def held_out(inputs: Inputs, values: HeldOutValues) -> Classified:
        measured = values.measured(inputs)
        return Classified.of(inputs.backend, values.predicted, measured, values.weights)

    def confusion(self) -> Array:
        """(..., C, K, K): a row for each true class."""
        return self.members.mT[..., None, :, :] @ _largest(self.backend, self.evidence)

    def score(self, scoring: str, priors: Array | None = None) -> Array:
        """(..., C). Higher is better. With (1, K) `priors`, each class counts by its prior.

        The balanced accuracy is the mean of the classes' own accuracies, and the AUC the mean of
        each class against the rest. A rare class is seldom the largest predicted indicator, so for
        the balanced accuracy a sample's class is the one that most exceeds its own share.
        """
        backend, xp = self.backend, self.backend.xp
        members, sizes = self.members[..., None, :, :], backend.column_sums(self.members)
        if scoring == "roc_auc":
            return _mean(xp, *self._areas(sizes))
        if scoring == "neg_log_loss":
            merits = xp.log(xp.where(self.evidence > backend.eps, self.evidence, backend.eps))
        elif scoring == "balanced_accuracy" and not self.is_classifier:
            shares = ratio(xp, sizes, backend.row_sums(sizes))[..., None, :, :]
            # A model of no components predicts the shares, and rounding must not pick its class.
            margins = backend.positions(sizes.shape[-1]) * backend.eps**TIE
            merits = _largest(backend, self.evidence - shares - margins)
        else:
            merits = _largest(backend, self.evidence)
        by_class, is_there = (
            ratio(xp, xp.sum(members * merits, axis=-2), sizes),
            backend.cast(sizes > 0),
        )
        if scoring == "balanced_accuracy":
            return _mean(xp, by_class, is_there)
        return _mean(xp, by_class, sizes if priors is None else priors * is_there)

    def _areas(self, sizes: Array) -> tuple[Array, Array]:
        """(..., C, K): the chance that a member has more evidence than another sample; if known."""
        backend, xp, total = self.backend, self.backend.xp, 0.0
        inside = self.members.mT[..., None, :, :]
        arrays = self.evidence.mT, inside, backend.column_sums(inside) - inside
        # Reversing the samples reverses each tie in a stable sort, so a tie counts half.
        for evidence, own, others in (arrays, [xp.flip(a, axis=-1) for a in arrays]):
            order = xp.argsort(evidence, axis=-1, stable=True)
            others = along(xp, others, order)
            below = xp.cumulative_sum(others, axis=others.ndim - 1)
            total = total + xp.sum(along(xp, own, order) * below, axis=-1)
        pairs = sizes * (backend.row_sums(sizes) - sizes)
        return ratio(xp, total, 2 * pairs), backend.cast(pairs > 0)


def _largest(backend: Backend, values: Array) -> Array:
    """1 in the column of each sample's largest value, and 0 in the others."""
    places = backend.cast(backend.xp.argmax(values, axis=-1, keepdims=True))
    return backend.cast(places == backend.positions(values.shape[-1]))


def _mean(xp: Any, values: Array, weights: Array) -> Array:
    total = xp.sum(weights, axis=-1)
    return xp.sum(values * weights, axis=-1) / xp.where(total > 0, total, math.nan)
