"""Cross-validating a classifier, with one fit per fold for all numbers of components."""

from __future__ import annotations

import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from .._array import Array, HostArray
from .._array.arithmetic import ratio, scaled
from .._array.batches import map_arrays, spans
from .._array.kernels import along
from .._calibration.suspects import ERROR_BOUND
from .._model import Model, parts_of
from .._model_selection.class_scores import Classified
from .._model_selection.cross_validation import validate
from .._model_selection.error_table import HeldOutValues
from .._model_selection.far_values import excess
from .._model_selection.groups import read_groups
from .._model_selection.held_out import Refits
from .._model_selection.refits import Refitter, allowed_components
from .._model_selection.splits import Splits, read_splits
from .._pls.standardise import ROUNDING, count_rows
from .._validation.inputs import Inputs
from .._validation.options import whole_number
from .._validation.settings import Settings
from ..diagnostics._orthogonal import orthonormal
from ._base import random_generator
from ._discriminant import Discriminant, aligned_means, softmax

BLOCKS = 10
"""A sample's class is judged by a discriminant of the other samples, in up to this many blocks."""
WRONG_CLASS = 2.0
"""The squared error of indicators that are those of another class."""


def stratified_splits(
    cv: Any, inputs: Inputs, codes: HostArray, groups: Any, seed: Any, *, may_lower: bool = False
) -> Splits | None:
    """`may_lower` allows fewer folds than asked for, and None if no class has two samples."""
    random, cv = random_generator(seed), 5 if cv is None else cv
    if not isinstance(cv, numbers.Number):
        return read_splits(cv, inputs, random, groups=groups, strata=codes)
    labels, rows = read_groups(groups, inputs), np.flatnonzero(codes >= 0)
    most, what = int(np.bincount(codes[rows]).max()), "samples in the largest class"
    if labels is not None and (count := len(np.unique(labels[rows]))) < most:
        most, what = count, "groups"
    if may_lower:
        cv = min(whole_number(cv, "cv", 2, np.inf), most)
        if cv < 2 or len(rows) < 4:
            return None
    folds = whole_number(cv, "cv", 2, most, f": there are {most} {what}")
    kind = StratifiedKFold if labels is None else StratifiedGroupKFold
    splitter = kind(folds, shuffle=True, random_state=int(random.integers(2**31)))
    with warnings.catch_warnings():  # A class need not be in every fold.
        warnings.filterwarnings("ignore", "The least populated class")
        pairs = splitter.split(rows[:, None], codes[rows], None if labels is None else labels[rows])
        tests = [rows[test] for _, test in pairs if len(test)]
    return Splits(len(codes), tests, [None] * len(tests), labels, labels)


class Features(NamedTuple):
    """Predicted indicators, in d coordinates."""

    values: Array
    """(n, d)."""
    weights: Array
    """(1, n)."""
    from_scores: Array
    """(A, d): the map from a model's scores."""
    basis: Array
    """(d, K), orthonormal."""


class HeldOutIndicators:
    """Each sample's indicators, as predicted by a fit without it, less that fit's mean.

    The scores of fitted samples are separated even for noise, and those of different folds cannot
    be compared. Predicted indicators can, so probabilities are learnt from these.
    """

    def __init__(self, inputs: Inputs, settings: Settings, splits: Splits | None) -> None:
        self.inputs, self.splits, backend, xp = inputs, splits, inputs.backend, inputs.backend.xp
        self.members = backend.cast(inputs.Y == 1)
        self.path = backend.full((1, *inputs.Y.shape), 0.0)
        if splits is not None:
            most = min(settings.n_components, allowed_components(splits, inputs, center=True))
            refitter = Refitter(inputs, settings._replace(n_components=most))
            self.result = validate(refitter, splits, keeps_rows=True)
            self.path = self.result.predictions
        # A fold that has not seen a sample's class gives it a mean of 0, and cannot judge it.
        own_mean = xp.sum(self.path[0, ...] * self.members, axis=-1, keepdims=True)
        is_held_out = backend.cast(own_mean > ROUNDING * backend.eps).mT
        self.weights = scaled(is_held_out, inputs.weight_row())
        self.is_small = backend.times(self.weights, self.members) == 0
        """(1, K): true for a class of which no sample could be held out."""

    def doubt(self) -> float:
        """2 / (n + 2): n samples show no chance above (n + 1) / (n + 2), by Laplace's rule."""
        backend, groups = self.inputs.backend, self.splits and self.splits.groups
        if groups is None:
            count = count_rows(backend, self.weights, 0)
            samples = float(ratio(backend.xp, count.total, count.unit)[0, 0])
        else:
            samples = len(np.unique(groups[backend.to_host(self.weights)[0] > 0]))
        return 2 / (max(samples, 1) + 2)

    def suspects(self, count: int) -> Array:
        """(1, n) flags of samples whose error is far beyond the others', and beyond a wrong
        class's.

        One such sample would set the discriminant's covariance, and so flatten every probability.
        """
        backend, errors = self.inputs.backend, self._predicted(count) - self.members
        squares = backend.row_products(errors, errors).mT
        is_far = excess(backend, squares, self.weights > 0, ERROR_BOUND, 2 * WRONG_CLASS) > 1
        others = backend.times(self.weights * backend.cast(~is_far), self.members)
        return is_far & (backend.inner(others, self.members) > 0)  # No class loses all its samples.

    def _predicted(self, count: int) -> Array:
        return self.path[min(count, self.path.shape[0] - 1), ...]

    def features(self, model: Model, count: int) -> Features:
        """What a discriminant of the model's first components learns from.

        The features span what those components can predict. The samples of a class that
        is too small to hold out have those of the fit. Suspects have no weight.
        """
        backend, xp, state = self.inputs.backend, self.inputs.backend.xp, parts_of(model).state
        loadings, classes = (state.y_loadings * state.y_scale)[:count, :], self.members.shape[1]
        if count < classes - 1:
            basis = orthonormal(backend, loadings)[0]
        else:  # Helmert's contrasts span all that sums to 0.
            contrasts = np.tril(np.ones((classes, classes)), -1) - np.diag(np.arange(classes))
            basis = backend.from_host(
                contrasts[1:] / np.linalg.norm(contrasts[1:], axis=1)[:, None]
            )
        held_out = self._predicted(count) - self.path[0, ...]
        features, weights, to_features = held_out @ basis.T, self.weights, loadings @ basis.T
        if bool(xp.any(self.is_small)):
            is_fitted = backend.inner(self.members, backend.cast(self.is_small)) > 0
            fitted = model.truncate(count).transform(self.inputs.X) @ to_features
            features = xp.where(is_fitted, fitted, features)
            weights = weights + scaled(backend.cast(is_fitted).mT, self.inputs.weight_row())
        features = xp.where(weights.mT > 0, features, 0.0)
        return Features(features, xp.where(self.suspects(count), 0.0, weights), to_features, basis)

    def discriminant(self, features: Features, priors: Array) -> tuple[Discriminant, bool]:
        """With whether the held-out samples separate the classes at all."""
        backend, rows = self.inputs.backend, (features.values, self.members, features.weights)
        means, separates = aligned_means(backend, *rows, features.basis)
        return Discriminant.of(backend, *rows, priors, means), separates

    def log_odds(self, model: Model, count: int, priors: Array) -> Array:
        """(n, K), for each sample from a discriminant that did not learn from its block of
        folds."""
        assert self.splits is not None
        backend, xp, blocks = (
            self.inputs.backend,
            self.inputs.backend.xp,
            np.zeros(self.splits.n_rows, int),
        )
        for number, rows in enumerate(self.splits.tests):
            blocks[rows] = number % BLOCKS
        if len(self.splits.tests) == 1:
            blocks[:] = np.arange(len(blocks)) % BLOCKS
        inside = backend.from_host(np.unique(blocks)[:, None, None] == blocks)
        features = self.features(model, count)
        others = features._replace(weights=features.weights * (1 - inside))
        odds = self.discriminant(others, priors)[0].log_odds(backend, features.values)
        return xp.sum(xp.where(inside.mT > 0, odds, 0.0), axis=0)

    def classified(self, evidence: Array) -> Classified:
        """From (C, n, K) evidence for the classes."""
        assert self.splits is not None
        backend = self.inputs.backend
        weights = scaled(
            backend.from_host(self.splits.times_held_out()[None, :] > 0), self.inputs.weight_row()
        )
        return Classified.of(backend, evidence, self.members, weights)._replace(is_classifier=True)


def evidence_by_refits(
    inputs: Inputs, settings: Settings, splits: Splits, priors: Array | None, *, by_lda: bool
) -> HeldOutValues:
    """Under `"fitted_lda"` or `"max"`: probabilities or predicted indicators, from 1 component."""
    backend, xp, device = inputs.computing_backend(), inputs.computing_backend().xp, inputs.device
    members = inputs.backend.cast(inputs.Y == 1)
    if device is not None:
        members, priors = device.upload(members), map_arrays(device.upload, priors)

    def evidence(refits: Refits) -> list[Array]:
        if not by_lda:
            return [refits.predictions()[0][..., 1:, :]]
        batch, counts = refits.batch, range(1, settings.n_components + 1)
        assert batch.folds is not None
        scores, weights = refits.model().transform(batch.X), batch.training_weights(backend)
        discriminant = Discriminant.of(backend, scores, members, weights, priors)
        scores = along(xp, scores.mT, batch.folds.places(backend)[:, None, :]).mT
        odds = xp.stack([discriminant.log_odds(backend, scores[..., :k]) for k in counts], axis=-2)
        return [softmax(xp, odds)]

    # Each fold's discriminant needs the scores of all samples, so only some folds go at a time.
    per_fold = 8 * splits.n_rows * (settings.n_components + members.shape[1])
    refitter, count = Refitter(inputs, settings, needs_loadings=True), len(splits.tests)
    cuts = spans(count, backend.capacity(per_fold) if by_lda else count)
    pieces = [refitter.held_out_values(splits.some(range(count)[cut]), evidence) for cut in cuts]
    return HeldOutValues.joined(inputs, pieces)
