"""How well a classifier tells its classes apart, as a summary."""

from __future__ import annotations

from typing import Any

from .._array import to_host
from .._model_selection.class_scores import CLASS_SCORES, TITLES, Classified
from .._support.summaries import Grid

MOST_CLASSES = 12
"""More would make the confusion matrix too wide for a terminal."""


def report_of(
    classified: Classified, place: int, folds: int, scores: dict[str, float]
) -> dict[str, Any]:
    """Plain data on one of the classifiers. With 0 folds, it is of the fitted samples."""
    one = classified._replace(
        evidence=classified.evidence[place : place + 1, ...], is_classifier=True
    )
    own = {TITLES[name]: to_host(one.score(name))[0] for name in CLASS_SCORES}
    return {"folds": folds, "confusion": to_host(one.confusion())[0], "scores": scores | own}


def report_tables(report: dict[str, Any], classes: list[str]) -> list[str | Grid]:
    scores, kind = report["scores"], "Held-out" if report["folds"] else "Fitted"
    blocks: list[str | Grid] = [
        Grid(list(scores), [[f"{value:z.3f}" for value in scores.values()]])
    ]
    if len(classes) <= MOST_CLASSES:
        rows = [
            [name, *(f"{count:g}" for count in line)]
            for name, line in zip(classes, report["confusion"], strict=True)
        ]
        blocks += [
            f"{kind} samples, by true class and predicted class:",
            Grid(["", *classes], rows),
        ]
    return blocks
