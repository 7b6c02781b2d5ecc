"""`PLSClassifier` and `PLSClassifierCV`."""

from __future__ import annotations

import math
from typing import Any, ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np
from sklearn import base
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from .._array import Array, to_host
from .._array.arithmetic import ratio, scaled
from .._fit.in_memory import fit_inputs
from .._model import Model, parts_of
from .._model.summary import heading, response_names
from .._model_selection.choice_rules import first_best, warn_of_last
from .._model_selection.class_scores import Classified
from .._model_selection.far_values import suspects_in_words
from .._model_selection.refits import allowed_components
from .._support.summaries import Summary, counted, summary_of
from .._support.warnings import DataWarning, warn
from .._validation.frames import Table, opened
from .._validation.inputs import Inputs
from .._validation.options import (
    FitPolicy,
    Method,
    RowPolicy,
    Scale,
    Solver,
    one_of,
    read_settings,
    whole_number,
)
from .._validation.values import first_position
from ._base import Estimator, require_aligned
from ._cross_validation import HeldOutIndicators, evidence_by_refits, stratified_splits
from ._discriminant import Discriminant, log_odds_with_missing, log_softmax, softmax
from ._labels import Labels, label_values, labels_at, read_priors, require_labels
from ._report import report_of, report_tables

ClassRule: TypeAlias = Literal["lda", "fitted_lda", "max"]
Scoring: TypeAlias = Literal["accuracy", "balanced_accuracy", "roc_auc", "neg_log_loss"]


def _has_probabilities(classifier: _Classifier) -> bool:
    if classifier.rule == "max":
        raise AttributeError('rule="max" gives no probabilities. Use "lda".')
    return True


def _shares(inputs: Inputs, priors: Array | None) -> Array:
    """(1, K): the priors, which by default are the classes' shares of the weight."""
    if priors is not None:
        return priors
    backend, xp = inputs.backend, inputs.backend.xp
    sizes = xp.sum(scaled(backend.cast(inputs.Y == 1).mT, inputs.weight_row()), axis=-1)
    return sizes[None, :] / xp.sum(sizes)


def _warn_of_small(classes: list[Any]) -> None:
    if classes:
        more = f" and {len(classes) - 5} more" * (len(classes) > 5)
        warn(
            f"Class {', '.join(map(repr, classes[:5]))}{more}: too few samples or groups to hold "
            "out. Its probability is learnt from fitted samples, and may be too sure. Add samples "
            "of it.",
            DataWarning,
        )


def _warn_of_suspects(is_suspect: Array, index: Any) -> None:
    if suspects := suspects_in_words(to_host(is_suspect)[0], index):
        warn(
            f"{suspects}. Held out, such a sample is predicted far outside every class. It is "
            "still used to fit the model, but not to calibrate the probabilities. Correct or drop "
            "a sample that is wrong.",
            DataWarning,
        )


class _Classifier(
    base.ClassNamePrefixFeaturesOutMixin, base.TransformerMixin, base.ClassifierMixin, Estimator
):
    """What the two share: all but the number of components."""

    _takes_sparse = True

    rule: ClassRule
    priors: Any
    _doubt = 0.0
    """The share of probability that is spread evenly. Classifiers of older pickles have none."""
    # Under metadata routing, groups then arrive without being asked for, as they do at a splitter.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_discriminant" in state and "_to_features" not in state:
            # It was fitted when "lda" meant what "fitted_lda" does now.
            rule = "fitted_lda" if state["rule"] == "lda" else state["rule"]
            state = state | {"_to_features": None, "rule": rule}
        super().__setstate__({"cv": 10, "random_state": 0} | state)

    def _read_labelled(self, X: Any, y: Any, sample_weight: Any) -> tuple[Inputs, Labels]:
        one_of(self.rule, "rule", get_args(ClassRule))
        X = self._training_x(X, y, sample_weight)
        labels = Labels.of(y, sample_weight, allows_missing=self.nan_policy != "raise")
        names = [str(label) for label in labels.classes] or None
        inputs = self._read(X, Table(labels.indicators(), names, labels.index), sample_weight)
        if inputs.weights is not None:
            labels = labels._replace(codes=np.where(to_host(inputs.weights) > 0, labels.codes, -1))
        if len(lost := np.setdiff1d(np.arange(len(labels.classes)), labels.codes)):
            raise ValueError(
                f"No sample of the class {labels.classes.tolist()[lost[0]]!r} is left, since each "
                "has a missing value. Leave out the variables that it lacks, or pass "
                'nan_policy="impute".'
            )
        return inputs, labels

    def _priors(self, inputs: Inputs, labels: Labels) -> Array | None:
        if self.priors is None:
            return None
        if self.rule == "max":
            raise ValueError(
                'priors has no effect under rule="max". Pass rule="lda", or no priors.'
            )
        return inputs.backend.from_host(read_priors(self.priors, labels.classes)[None, :])

    def _fit(
        self, inputs: Inputs, labels: Labels, model: Model, held_out: HeldOutIndicators | None
    ) -> Self:
        backend, xp = inputs.backend, inputs.backend.xp
        self.model_, self._n_features_out = model, model.n_components
        with backend.active():
            self.classes_ = labels.classes_beside(backend)
            priors = _shares(inputs, self._priors(inputs, labels))
            if held_out is None:
                scores, members = model.transform(inputs.X), backend.cast(inputs.Y == 1)
                discriminant = Discriminant.of(
                    backend, scores, members, inputs.weight_row(), priors
                )
                self._to_features, self._doubt = None, 0.0
            else:
                features = held_out.features(model, model.n_components)
                discriminant, separates = held_out.discriminant(features, priors)
                self._to_features, self._doubt = features.from_scores, held_out.doubt()
                _warn_of_small(labels.classes[backend.to_host(held_out.is_small)[0]].tolist())
                _warn_of_suspects(held_out.suspects(model.n_components), inputs.labels.sample_index)
                if not separates:
                    warn(
                        "The held-out samples show no separation of the classes, so the "
                        "probabilities stay near the priors. They keep the model's order, which "
                        "may be chance. Add samples, or test it with permutation_test.",
                        DataWarning,
                    )
            self._discriminant, self.priors_ = (
                discriminant._asdict(),
                xp.exp(discriminant.log_priors[0, :]),
            )
        return self

    def _row_policy(self) -> RowPolicy:
        return "raise" if self.nan_policy == "raise" else "impute"  # A label cannot be NaN.

    def _evidence(self, X: Any, method: str, nan_policy: RowPolicy = None) -> Array:
        """(n, K): the larger, the more like the class."""
        return self._evidence_of(self._checked(X, method), nan_policy or self._row_policy())

    def _evidence_of(self, X: Any, nan_policy: RowPolicy) -> Array:
        if self.rule == "max":
            return self.model_.predict(X, nan_policy=nan_policy)
        discriminant, backend = Discriminant(**self._discriminant), self._backend()
        with backend.active():
            if self._to_features is not None and nan_policy == "impute":
                return log_odds_with_missing(discriminant, self.model_, self._to_features, X)
            scores = self.model_.transform(X, nan_policy=nan_policy)
            scores = scores if self._to_features is None else scores @ self._to_features
            return discriminant.log_odds(backend, scores)

    def decision_function(self, X: Any) -> Array:
        """`(n, K)`: the evidence for each class. For two, `(n,)`: the second's less the first's.

        That is the discriminant's log odds, or under `"max"` the predicted indicator.
        """
        evidence = self._evidence(X, "decision_function")
        with self._backend().active():
            return evidence[:, 1] - evidence[:, 0] if evidence.shape[1] == 2 else evidence

    def predict(self, X: Any) -> Array:
        """The label of each sample."""
        evidence, backend = self._evidence(X, "predict"), self._backend()
        with backend.active():
            if (row := first_position(backend, backend.xp.isnan(evidence))) is not None:
                raise ValueError(f"Sample {row[0]} of X has no value, and so no class. Drop it.")
            return labels_at(self.classes_, backend.xp.argmax(evidence, axis=1))

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        """`(n, K)`: the probability of each of `classes_`. `rule="max"` has none.

        Under `"lda"` it is at most (n + 1) / (n + 2), for n training samples.
        """
        evidence, backend = self._evidence(X, "predict_proba"), self._backend()
        with backend.active():
            return softmax(backend.xp, evidence, self._doubt)

    @available_if(_has_probabilities)
    def predict_log_proba(self, X: Any) -> Array:
        """`(n, K)`: the logarithm of `predict_proba`, which stays finite where that is 0."""
        evidence, backend = self._evidence(X, "predict_log_proba"), self._backend()
        with backend.active():
            return log_softmax(backend.xp, evidence, self._doubt)

    @property
    def coef_(self) -> Array:
        """`(K, p)`, or `(1, p)` for two classes. The decision is `X @ coef_.T + intercept_`.

        That holds for samples without missing values.
        """
        return self._linear()[0]

    @property
    def intercept_(self) -> Array:
        """`(K,)`, or `(1,)` for two classes."""
        return self._linear()[1]

    def _linear(self) -> tuple[Array, Array]:
        check_is_fitted(self)
        parts, backend = parts_of(self.model_), self._backend()
        with backend.active():
            coef, intercept, state = parts.coef, parts.intercept, parts.state
            if self.rule != "max":
                discriminant, directions = (
                    Discriminant(**self._discriminant),
                    state.rotations / state.x_scale,
                )
                if self._to_features is not None:
                    directions = self._to_features.T @ directions
                coef = backend.solve(discriminant.covariance, discriminant.means.T).T @ directions
                intercept = discriminant.log_odds(backend, -state.x_mean @ directions.T)
            if coef.shape[0] == 2:
                return coef[1:, :] - coef[:1, :], intercept[0, 1:] - intercept[0, :1]
            return coef * 1, intercept[0, :] * 1

    def transform(self, X: Any) -> Array:
        """`(n, A)`: the scores of `model_`."""
        X = self._checked(X, "transform")
        return self.model_.transform(X, nan_policy=self._row_policy())

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the samples that get the right label. It skips the samples that `fit`
        would."""
        evidence = self._evidence(X, "score", Estimator._row_policy(self))
        backend, xp, (labels, counts) = self._backend(), self._backend().xp, label_values(opened(y))
        check_consistent_length(evidence, labels, sample_weight)
        require_aligned(X, y, sample_weight)
        weights = np.ones(len(labels)) if sample_weight is None else to_host(sample_weight)
        if self.nan_policy == "raise":
            require_labels((weights != 0) & ~counts)
        with backend.active():
            counts &= ~backend.to_host(xp.any(xp.isnan(evidence), axis=1))
            predicted = to_host(self.classes_)[backend.to_host(xp.argmax(evidence, axis=1))]
        if not counts.any():
            raise ValueError(
                "No sample is left to score, since each has a missing value. Pass complete samples."
            )
        predicted, labels = predicted[counts], labels[counts]
        if isinstance(predicted[0], str) != isinstance(labels[0], str):
            raise ValueError(
                f"y has labels like {labels[0]!r}, but the classes are like {predicted[0]!r}. Pass "
                "labels of the kind that fit was given."
            )
        return float(np.average(predicted == labels, weights=weights[counts]))

    def summary(self) -> Summary:
        """R2Y of the fit, and Q2, accuracy, AUC and the confusion matrix of the held-out samples.

        For a `PLSClassifierCV` they are a little optimistic, since the same samples chose the
        number of components. A `PLSClassifier` holds samples out only under `rule="lda"`, and
        otherwise describes the fitted samples, which is far too optimistic.
        """
        check_is_fitted(self)
        if not hasattr(self, "_report"):
            raise ValueError(
                "This classifier was stored without its held-out samples. Fit it again."
            )
        parts, folds = parts_of(self.model_), self._report["folds"]
        title = heading(parts, "model").replace("PLS", "PLS-DA", 1).replace("responses", "classes")
        size = counted(self.model_.n_components, "component")
        how = (
            f"{size}, cross-validated on {folds} folds."
            if folds
            else f"{size}, not cross-validated."
        )
        if hasattr(self, "scoring"):
            how = f'On {folds} folds, "{self.scoring}" chose {size}.'
        return summary_of([f"{title}. {how}", *report_tables(self._report, response_names(parts))])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.array_api_support = True
        return tags


class PLSClassifier(_Classifier):
    """PLS discriminant analysis (PLS-DA): a PLS fit to a column of zeros and ones for each class.

    Args:
        n_components: The number of components.
        rule: `"lda"` gives probabilities, by linear discriminant analysis of the indicators that
            cross-validation predicts. `"fitted_lda"` analyses the scores of the fitted samples, as
            R does, and is far too sure when variables are many. `"max"` takes the largest predicted
            indicator, which tends to overlook a class that lies between others.
        priors: How common each class is: by label in a dict or a series, or in the order of
            `classes_`. By default, as in the weighted training samples. Not for `"max"`.
        cv: For `"lda"`, a number of shuffled, stratified folds, which is lowered to what the
            samples allow, or anything else that `arraypls.cross_validate` takes.
        random_state: The seed of those folds.
        scale: As in `arraypls.fit`, where Y is the indicators, but true by default.
        keep_x: As in `arraypls.fit`, for sparse PLS.
        method: As in `arraypls.fit`.
        solver: As in `arraypls.fit`.
        nan_policy: As in `arraypls.fit`. Unless it is `"raise"`, a sample without a label is
            dropped, and the missing values in new samples are filled.
        device: Where `fit` computes, as in `arraypls.fit`. The fitted model stays where X is.

    Attributes:
        classes_ (array): The sorted labels of the samples that have weight.
        priors_ (array): The priors, summing to 1.
        model_ (Model): The fitted `arraypls.Model`, for diagnostics and plots.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        rule: ClassRule = "lda",
        priors: Any = None,
        cv: Any = 10,
        random_state: Any = 0,
        scale: Scale = True,
        keep_x: Any = None,
        method: Method = "nipals",
        solver: Solver = "auto",
        nan_policy: FitPolicy = "raise",
        device: Any = None,
    ) -> None:
        self.n_components = n_components
        self.cv = cv
        self.random_state = random_state
        self.rule = rule
        self.priors = priors
        self.scale = scale
        self.keep_x = keep_x
        self.method = method
        self.solver = solver
        self.nan_policy = nan_policy
        self.device = device

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit to `(n, p)` predictors and `(n,)` labels, such as text, integers or booleans.

        Each of the `groups`, such as the replicates of one sample, is held out whole.
        """
        inputs, labels = self._read_labelled(X, y, sample_weight)
        model, held_out = self._fit_model(inputs, self.n_components), None
        if self.rule == "lda":
            splits = stratified_splits(
                self.cv, inputs, labels.codes, groups, self.random_state, may_lower=True
            )
            settings = read_settings(1, tuple(inputs.X.shape), self._options())
            with inputs.backend.active():
                held_out = HeldOutIndicators(
                    inputs, settings._replace(n_components=model.n_components), splits
                )
        self._fit(inputs, labels, model, held_out)
        with inputs.backend.active():
            self._report = self._described(inputs, labels, held_out)
        return self

    def _described(
        self, inputs: Inputs, labels: Labels, held_out: HeldOutIndicators | None
    ) -> dict[str, Any]:
        backend, model, priors = inputs.backend, self.model_, self._priors(inputs, labels)
        scores = {"R2Y": to_host(model.y_explained).sum()}
        if held_out is None or held_out.splits is None:
            weights = scaled(backend.full((1, inputs.n_rows()), 1.0), inputs.weight_row())
            evidence = self._evidence_of(inputs.X, self._row_policy())
            evidence = evidence if self.rule == "max" else softmax(backend.xp, evidence)
            return report_of(
                Classified.of(backend, evidence[None, ...], inputs.Y, weights), 0, 0, scores
            )
        odds = held_out.log_odds(model, model.n_components, _shares(inputs, priors))
        classified = held_out.classified(softmax(backend.xp, odds)[None, ...])
        scores["Q2"] = _pooled_q2(held_out, parts_of(model).header.scale_y, model.n_components)
        return report_of(classified, 0, len(held_out.splits.tests), scores)


class PLSClassifierCV(_Classifier):
    """A `PLSClassifier` with the fewest components that classify the held-out samples best.

    The arguments that are not described here are those of `PLSClassifier`.

    Args:
        max_components: The most to try. It is lowered to what the variables and folds allow.
        cv: A number of shuffled folds, each with about the same mix of classes, or anything else
            that `arraypls.cross_validate` takes.
        scoring: What to choose by: `"accuracy"`, `"balanced_accuracy"`, `"roc_auc"` or
            `"neg_log_loss"`. With a rare class, accuracy favours overlooking it.
        random_state: The seed of shuffled folds.

    Attributes:
        n_components_ (int): The number chosen. `PLSClassifier`'s attributes are set too.
        cv_accuracy_ (array): The held-out accuracy with 1, 2, ... components. With `priors`, each
            class counts by its prior.
        cv_scores_ (array): The same for `scoring`.
        cv_proba_ (array): `(n, K)`: each sample's held-out probabilities, with `n_components_`. NaN
            for a sample that was dropped or never held out, and None under `rule="max"`.
    """

    scoring: Scoring = "accuracy"
    """Also for classifiers that were pickled before it was an argument."""

    def __init__(
        self,
        max_components: int = 10,
        *,
        cv: Any = 5,
        scoring: Scoring = "accuracy",
        rule: ClassRule = "lda",
        priors: Any = None,
        scale: Scale = True,
        keep_x: Any = None,
        method: Method = "nipals",
        solver: Solver = "auto",
        nan_policy: FitPolicy = "raise",
        random_state: Any = 0,
        device: Any = None,
    ) -> None:
        self.max_components = max_components
        self.scoring = scoring
        self.cv = cv
        self.rule = rule
        self.priors = priors
        self.scale = scale
        self.keep_x = keep_x
        self.method = method
        self.solver = solver
        self.nan_policy = nan_policy
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Cross-validate, choose and refit. Each of the `groups` is held out whole."""
        inputs, labels = self._read_labelled(X, y, sample_weight)
        scoring = one_of(self.scoring, "scoring", get_args(Scoring))
        most = whole_number(self.max_components, "max_components", 1, math.inf)
        splits = stratified_splits(self.cv, inputs, labels.codes, groups, self.random_state)
        assert splits is not None
        possible = allowed_components(splits, inputs, center=True)
        settings = read_settings(min(most, possible), tuple(inputs.X.shape), self._options())
        backend, priors = inputs.backend, self._priors(inputs, labels)
        if scoring == "neg_log_loss" and self.rule == "max":
            raise ValueError('scoring="neg_log_loss" needs probabilities. Pass rule="lda".')
        with backend.active():
            xp, held_out = backend.xp, HeldOutIndicators(inputs, settings, splits)
            if self.rule == "lda":
                largest, shares = (
                    fit_inputs(inputs, settings, warns_of_rank=False),
                    _shares(inputs, priors),
                )
                odds = [
                    held_out.log_odds(largest, k + 1, shares) for k in range(largest.n_components)
                ]
                evidence = softmax(xp, xp.stack(odds), held_out.doubt())
                classified = held_out.classified(evidence)
            else:
                values = evidence_by_refits(
                    inputs, settings, splits, priors, by_lda=self.rule != "max"
                )
                classified = Classified.held_out(inputs, values)._replace(is_classifier=True)
                evidence = ratio(
                    xp, values.by_row(inputs, values.predicted.mT), splits.times_on(backend)
                ).mT
            self.cv_accuracy_, self.cv_scores_ = (
                classified.score(name, priors) for name in ("accuracy", scoring)
            )
        best = first_best(backend, to_host(self.cv_scores_))
        self.n_components_ = best + 1
        warn_of_last(self.n_components_, settings.n_components, possible, "max_components")
        model = self._fit_model(inputs, self.n_components_)
        with backend.active():
            self.cv_proba_ = None
            if self.rule != "max":
                is_judged = (labels.codes >= 0) & (splits.times_held_out() > 0)
                self.cv_proba_ = xp.where(
                    backend.from_host(is_judged[:, None]) > 0, evidence[best, ...], math.nan
                )
            scores = {
                "R2Y": to_host(model.y_explained).sum(),
                "Q2": _pooled_q2(held_out, settings.scale_y, best + 1),
            }
            self._report = report_of(classified, best, len(splits.tests), scores)
        return self._fit(inputs, labels, model, held_out if self.rule == "lda" else None)


def _pooled_q2(held_out: HeldOutIndicators, is_scaled: bool, count: int) -> float:
    """As in `permutation_test`: indicators count alike if Y is scaled, else by their variance."""
    q2, mse = (
        to_host(curve)[: count + 1][-1] for curve in (held_out.result.q2, held_out.result.mse)
    )
    variances = (
        np.ones_like(q2) if is_scaled else np.divide(mse, 1 - q2, np.ones_like(q2), where=q2 < 1)
    )
    return float(np.average(q2, weights=variances))
