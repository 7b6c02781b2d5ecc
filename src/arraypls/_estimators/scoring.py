"""How well held-out rows are classified, by scikit-learn's scores and as a summary."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from sklearn import metrics

from .._backends import HostArray
from .._support.summaries import Grid

Scoring: TypeAlias = Literal["accuracy", "balanced_accuracy", "roc_auc", "neg_log_loss"]

MOST_CLASSES = 12
"""More would make the confusion matrix too wide for a terminal."""


class HeldOutClasses(NamedTuple):
    """The rows that were held out, and have weight."""

    codes: HostArray
    weights: HostArray

    def confusion(self, evidence: HostArray) -> HostArray:
        """A row for each true class, from (n, K) probabilities or predicted indicators."""
        labels, predicted = np.arange(evidence.shape[1]), evidence.argmax(axis=1)
        return np.asarray(
            metrics.confusion_matrix(
                self.codes, predicted, labels=labels, sample_weight=self.weights
            )
        )

    def score(self, scoring: str, evidence: HostArray, priors: HostArray | None = None) -> float:
        """Higher is better. The AUC of several classes is the mean of each against the rest."""
        present = np.unique(self.codes)
        if scoring == "balanced_accuracy":
            counts = self.confusion(evidence)
            return float(np.mean(counts.diagonal()[present] / counts.sum(axis=1)[present]))
        if scoring == "roc_auc":
            areas = [
                metrics.roc_auc_score(self.codes == k, evidence[:, k], sample_weight=self.weights)
                for k in present
                if len(present) > 1
            ]
            return float(np.mean(areas or [np.nan]))
        weights = self.weights
        if priors is not None:  # Each class counts by its prior, as it does in the accuracy.
            weights = weights * priors[self.codes] / np.bincount(self.codes, weights)[self.codes]
        own = np.maximum(
            evidence[np.arange(len(self.codes)), self.codes], np.finfo(evidence.dtype).eps
        )
        return float(np.average(np.log(own), weights=weights))


def report_tables(report: dict[str, Any], classes: list[str]) -> list[str | Grid]:
    scores = report["scores"]
    blocks: list[str | Grid] = [
        Grid(list(scores), [[f"{value:z.3f}" for value in scores.values()]])
    ]
    if len(classes) <= MOST_CLASSES:
        rows = [
            [name, *(f"{count:g}" for count in line)]
            for name, line in zip(classes, report["confusion"], strict=True)
        ]
        blocks += ["Held-out rows, by true class and predicted class:", Grid(["", *classes], rows)]
    return blocks
