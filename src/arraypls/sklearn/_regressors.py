"""`PLSRegressor` and `PLSRegressorCV`."""

from __future__ import annotations

import math
from typing import Any, ClassVar, Self

from sklearn import base
from sklearn.model_selection import GroupKFold, KFold
from sklearn.utils.validation import check_array, check_is_fitted

from .._array import Array, backend_of
from .._array.arithmetic import ratio
from .._array.pseudo_inverse import pseudo_inverse
from .._fit.in_memory import fit
from .._fit.moments import Moments
from .._model import Model
from .._model_selection.choice_rules import Rule, warn_of_last
from .._model_selection.cross_validation import validate, warn_of_unpredicted
from .._model_selection.refits import Refitter, allowed_components, require_rows
from .._model_selection.splits import read_splits
from .._model_selection.streams import moments_by_fold, validate_folds
from .._validation.containers import as_arrays
from .._validation.frames import opened
from .._validation.inputs import Inputs
from .._validation.lazy import is_lazy, refuse_lazy
from .._validation.names import check_response_names
from .._validation.options import (
    FitPolicy,
    Method,
    Scale,
    Solver,
    read_settings,
    whole_number,
    with_defaults,
)
from .._validation.reading import read_rows
from ._base import Estimator, following, random_generator


class _Regressor(
    base.ClassNamePrefixFeaturesOutMixin,
    base.TransformerMixin,
    base.RegressorMixin,
    base.MultiOutputMixin,
    Estimator,
):
    """What the two share: all but the number of components."""

    _takes_sparse = _takes_lazy = True
    _stretch: Array
    y_weights_: Array

    def _fit(self, inputs: Inputs, n_components: Any) -> Self:
        model, backend, xp = (
            self._fit_model(inputs, n_components),
            inputs.backend,
            inputs.backend.xp,
        )
        self._describe(model)
        with backend.active():
            self.x_scores_ = model.transform(inputs.X) * self._stretch
            if inputs.junk is not None and self.nan_policy != "raise":
                self.x_scores_ = xp.where(inputs.junk.mT, math.nan, self.x_scores_)
            Y0, C = (inputs.Y - model.y_mean) / model.y_scale, self.y_weights_
            deflated = Y0 @ C - self.x_scores_ @ xp.triu(C.T @ C, k=1)
            self.y_scores_ = ratio(xp, deflated, xp.sum(C * C, axis=0, keepdims=True))
        return self

    def _describe(self, model: Model) -> Self:
        """Set the attributes that need no samples."""
        self.model_, self.x_scores_, self.y_scores_ = model, None, None
        backend, xp, width = self._backend(), self._backend().xp, model.x_mean.shape[0]
        with backend.active():
            # scikit-learn keeps each score at the length that a unit weight vector gives it, and
            # makes the largest entry of that vector positive.
            weights = model.x_weights
            largest = xp.argmax(xp.abs(weights), axis=0, keepdims=True)
            signs = 1 - 2 * backend.cast(xp.take_along_axis(weights, largest, axis=0) < 0)
            self._stretch = signs * xp.sum(model.x_loadings * weights, axis=0, keepdims=True)
            shrink = ratio(xp, signs, signs * self._stretch)
            self.x_weights_ = weights * signs
            self.x_rotations_ = model.x_rotations * self._stretch
            self.x_loadings_ = model.x_loadings * shrink
            self.y_loadings_ = model.y_loadings * shrink
            self.y_weights_ = C = model.y_loadings * shrink
            self.y_rotations_ = pseudo_inverse(backend, C.T)
            self.coef_ = xp.astype(xp.reshape(model.coef, (width, -1)).T, backend.dtype)
            self.intercept_ = xp.astype(xp.reshape(model.intercept, (-1,)), backend.dtype)
            self.x_explained_variance_ratio_ = xp.astype(model.x_explained, backend.dtype)
            self.y_explained_variance_ratio_ = model.y_explained
        self.n_iter_ = 1
        self._n_features_out = model.n_components
        return self

    def predict(self, X: Any, copy: bool = True) -> Array:
        """Predict the responses. `copy` changes nothing."""
        X = self._checked(X, "predict")
        return self.model_.predict(X, nan_policy=self._row_policy())

    def transform(self, X: Any, y: Any = None, copy: bool = True) -> Any:
        """X's scores, or the pair of X's and y's if `y` is given. `copy` changes nothing."""
        X = self._checked(X, "transform")
        model = self.model_
        if y is not None:
            refuse_lazy(X, "X")
        with backend_of(self.coef_).active():
            scores = model.transform(X, nan_policy=self._row_policy()) * self._stretch
            if y is None:
                return scores
            check_response_names(y := opened(y), model.y_names, "y")
            backend, (Y,) = as_arrays({"y": following(X, y)}, backend_of(scores))
            Y, width = Y[:, None] if Y.ndim == 1 else Y, model.y_mean.shape[0]
            Y = read_rows(Y, "y", backend, width, check=self.nan_policy == "raise")
            return scores, ((Y - model.y_mean) / model.y_scale) @ self.y_rotations_

    def inverse_transform(self, X: Any, y: Any = None) -> Any:
        """The X that scores stand for, or the pair of X and y if y's scores are given."""
        check_is_fitted(self)
        model, backend = self.model_, backend_of(self.coef_)

        def restored(scores: Any, label: str, loadings: Array, scale: Array, mean: Array) -> Array:
            with backend.active():
                scores = read_rows(check_array(scores), label, backend, model.n_components)
                return (scores @ loadings.T) * scale + mean

        rows = restored(X, "X", self.x_loadings_, model.x_scale, model.x_mean)
        if y is None:
            return rows
        return rows, restored(y, "y", self.y_loadings_, model.y_scale, model.y_mean)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the predictions, averaged over the responses. It skips what `fit` would."""
        return self._r2(X, y, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # Two components do not fit its test data.
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.array_api_support = True
        return tags


class PLSRegressor(_Regressor):
    """PLS regression: a replacement for `sklearn.cross_decomposition.PLSRegression`.

    It differs in two ways. `X @ coef_.T + intercept_` is the prediction, and `fit_transform`
    returns X's scores alone, so that it works in the middle of a pipeline.

    Args:
        n_components: The number of components.
        scale: As in `arraypls.fit`, but true by default.
        keep_x: As in `arraypls.fit`, for sparse PLS.
        method: As in `arraypls.fit`.
        solver: As in `arraypls.fit`.
        nan_policy: As in `arraypls.fit`. Under `"omit"`, a new sample with a missing value gives
            NaN.
        max_iter: Changes nothing: there is no inner iteration.
        tol: Changes nothing, for the same reason.
        copy: Changes nothing: the data is never overwritten.
        device: Where `fit` computes, as in `arraypls.fit`. The fitted model stays where X is.

    Attributes:
        model_ (Model): The fitted `arraypls.Model`, with its own scaling and signs.
        coef_ (array): `(m, p)`.
        intercept_ (array): `(m,)`.
        x_weights_ (array): `(p, A)`, as are `x_loadings_` and `x_rotations_`.
        y_weights_ (array): `(m, A)`, as are `y_loadings_` and `y_rotations_`.
        x_scores_ (array): `(n, A)`, as is `y_scores_`. None for Dask input.
        x_explained_variance_ratio_ (array): `(A,)`, as is `y_explained_variance_ratio_`.
        n_iter_ (int): Always 1.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        scale: Scale = True,
        keep_x: Any = None,
        method: Method = "nipals",
        solver: Solver = "auto",
        nan_policy: FitPolicy = "raise",
        max_iter: int = 500,
        tol: float = 1e-6,
        copy: bool = True,
        device: Any = None,
    ) -> None:
        self.n_components = n_components
        self.scale = scale
        self.keep_x = keep_x
        self.method = method
        self.solver = solver
        self.nan_policy = nan_policy
        self.device = device
        self.max_iter = max_iter
        self.tol = tol
        self.copy = copy

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to `(n, p)` predictors and `(n,)` or `(n, m)` responses."""
        if is_lazy(X := self._training_x(X, y, sample_weight)):
            options = self._options() | {"sample_weight": sample_weight}
            return self._describe(fit(X, y, self.n_components, **options))
        return self._fit(self._read(X, y, sample_weight), self.n_components)


class PLSRegressorCV(_Regressor):
    """A `PLSRegressor` that chooses its number of components by cross-validation, then refits.

    Args:
        max_components: The most to try. It is lowered to what the variables and folds allow.
        cv: As in `arraypls.cross_validate`, so a number gives shuffled folds. None gives five
            folds in the order of the samples, as in scikit-learn's own estimators.
        rule: As in `CrossValidation.best_n_components`. At least one component is kept.
        scale: As in `PLSRegressor`.
        keep_x: As in `PLSRegressor`. A count for each component also limits their number.
        method: As in `PLSRegressor`.
        solver: As in `PLSRegressor`.
        nan_policy: As in `PLSRegressor`.
        random_state: The seed of shuffled folds.
        device: As in `PLSRegressor`.

    Attributes:
        n_components_ (int): The number chosen. `PLSRegressor`'s attributes are set too.
        cv_result_ (CrossValidation): What the choice was made from.
    """

    # Under metadata routing, groups then arrive without being asked for, as they do at a splitter.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        max_components: int = 10,
        *,
        cv: Any = 5,
        rule: Rule = "min",
        scale: Scale = True,
        keep_x: Any = None,
        method: Method = "nipals",
        solver: Solver = "auto",
        nan_policy: FitPolicy = "raise",
        random_state: Any = 0,
        device: Any = None,
    ) -> None:
        self.max_components = max_components
        self.cv = cv
        self.rule = rule
        self.scale = scale
        self.keep_x = keep_x
        self.method = method
        self.solver = solver
        self.nan_policy = nan_policy
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Cross-validate, choose and refit. Each of the `groups` is held out whole."""
        X = self._training_x(X, y, sample_weight)
        most, cv = whole_number(self.max_components, "max_components", 1, math.inf), self.cv
        if cv is None:
            cv = KFold() if groups is None else GroupKFold()
        if is_lazy(X):
            options = with_defaults(self._options() | {"sample_weight": sample_weight})
            folds = moments_by_fold(X, y, options, cv, groups, random_generator(self.random_state))
            self.cv_result_ = validate_folds(folds, most, options, may_lower=True)
            self.n_components_ = max(int(self.cv_result_.best_n_components(self.rule)), 1)
            return self._describe(sum(folds, start=Moments())._fit(self.n_components_, options))
        inputs = self._read(X, y, sample_weight)
        splits = read_splits(cv, inputs, random_generator(self.random_state), groups=groups)
        possible = allowed_components(splits, inputs, center=True)
        most = min(most, possible)
        settings = read_settings(most, tuple(inputs.X.shape), self._options())
        require_rows(splits, settings, "max_components")
        with inputs.backend.active():
            self.cv_result_ = validate(Refitter(inputs, settings), splits, keeps_rows=True)
            warn_of_unpredicted(
                inputs, settings, self.cv_result_._with_responses(self.cv_result_.mse)
            )
        chosen = int(choice := self.cv_result_._choice(self.rule))
        self.cv_result_._warn_of_dominant(choice)
        warn_of_last(chosen, most, possible, "max_components")
        self.n_components_ = max(chosen, 1)
        return self._fit(inputs, self.n_components_)
