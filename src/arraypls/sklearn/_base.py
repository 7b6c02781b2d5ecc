"""What all estimators share: reading their arguments by scikit-learn's rules and then by ours."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from .._array import Array, Backend, backend_of, is_array, is_chunked, is_sparse, to_host
from .._fit.in_memory import fit_inputs
from .._model import Model, parts_of
from .._model_selection.splits import generator
from .._validation.component_counts import require_one_each
from .._validation.containers import as_arrays, require_same_place
from .._validation.frames import Table, opened, require_same_order
from .._validation.inputs import Inputs
from .._validation.lazy import empty_like, is_lazy, refuse_lazy
from .._validation.options import DEFAULTS, FitPolicy, RowPolicy, read_settings, whole_number
from .._validation.reading import read_inputs, read_sparse_inputs


class Estimator(BaseEstimator):
    model_: Any
    # These also serve estimators that were pickled before they were arguments.
    nan_policy: FitPolicy = "raise"
    keep_x: Any = None
    device: Any = None
    _takes_sparse = _takes_lazy = False

    def _options(self) -> dict[str, Any]:
        """Those of the estimator's parameters that are options of `fit`."""
        return {name: getattr(self, name) for name in DEFAULTS if hasattr(self, name)}

    def _training_x(self, X: Any, y: Any, sample_weight: Any) -> Any:
        may_skip = sample_weight is not None or self.nan_policy != "raise"
        X = self._validated(X, may_skip, ensure_min_samples=2, ensure_all_finite=False)
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        return X

    def _read(self, X: Any, y: Any, sample_weight: Any, mask: Any = None) -> Inputs:
        """X has been through `_training_x`."""
        y, sample_weight = (following(X, values) for values in (y, sample_weight))
        inputs = (read_sparse_inputs if is_sparse(X) else read_inputs)(
            X, y, self._options() | {"sample_weight": sample_weight, "feature_mask": mask}
        )
        if inputs.batch:
            raise ValueError(
                f"y, sample_weight or keep_x has leading axes {inputs.batch}, but an estimator is "
                "one model. Pass y as (n,) or (n, m) and the weights as (n,), or use arraypls.fit."
            )
        if inputs.keep_x is not None and hasattr(self, "n_components"):
            count = whole_number(self.n_components, "n_components", 1, math.inf)
            require_one_each(inputs.keep_x, count)
        return inputs

    def _validated(self, X: Any, may_skip: bool, **checks: Any) -> Any:
        """X after scikit-learn's checks, whose messages its users know, with its labels."""
        if is_lazy(X) and self._takes_lazy:
            validate_data(
                self, empty_like(X), skip_check_array=True, reset=checks.get("reset", True)
            )
            return X
        refuse_lazy(X, "X")
        if is_sparse(X) and self._takes_sparse:
            if is_array(X):  # scikit-learn knows no sparse tensors.
                return validate_data(
                    self, X, skip_check_array=True, reset=checks.get("reset", True)
                )
            checks["accept_sparse"] = ["csr", "csc"]
        table = opened(X)
        if isinstance(table, Table):
            # scikit-learn would take a column of arrays for one number, and knows no lazy frame.
            is_known = not hasattr(X, "compute") and getattr(X, "shape", ()) == table.values.shape
            return table._replace(
                values=validate_data(self, X if is_known else table.values, **checks)
            )
        if isinstance(X, np.ma.MaskedArray):  # scikit-learn would drop the mask.
            _, (X,) = as_arrays({"X": X}, cast=False, masked_as_nan=may_skip)
        with at_home(X):
            return validate_data(self, X, **checks)

    def _fit_model(self, inputs: Inputs, n_components: Any) -> Model:
        # PLSRegression allows n components of n centred samples. The last is then zero.
        options = self._options() | {"center": False}
        settings = read_settings(n_components, tuple(inputs.X.shape), options)
        return fit_inputs(inputs, settings._replace(center=True))

    def _backend(self) -> Backend:
        return parts_of(self.model_).backend

    def _row_policy(self) -> RowPolicy:
        """An estimator that drops incomplete samples must still accept them at `predict`."""
        return "propagate" if self.nan_policy == "omit" else self.nan_policy

    def _checked(self, X: Any, method: str) -> Array:
        check_is_fitted(self)
        allows_missing = self.nan_policy != "raise"
        X = self._validated(X, allows_missing, reset=False, ensure_all_finite=False)
        if is_lazy(X) or is_sparse(X):
            return X
        try:
            require_same_place(self._backend(), "the fit", backend_of(values_of(X)), "X")
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{type(self).__name__}.{method}() must use the same namespace and device as fit, "
                f"with array_api_dispatch on for any but NumPy. {error}"
            ) from None
        return X

    def _r2(self, X: Any, y: Any, sample_weight: Any) -> float:
        """R² of the predictions, averaged over the responses, from what is not missing."""
        predicted = self.predict(X)
        backend, xp = self._backend(), self._backend().xp
        require_aligned(X, y, sample_weight)
        with at_home(X):
            y, sample_weight = (following(predicted, _unlabelled(a)) for a in (y, sample_weight))
            if self.nan_policy == "raise":
                return float(r2_score(y, predicted, sample_weight=sample_weight))
            check_consistent_length(predicted, y, sample_weight)
            weights = (
                np.ones(predicted.shape[0]).tolist() if sample_weight is None else sample_weight
            )
            given = {"y": following(predicted, y), "sample_weight": following(predicted, weights)}
            _, (Y, weights) = as_arrays(given, backend, masked_as_nan=True)
            Y, predicted = (xp.reshape(a, (a.shape[0], -1)) for a in (Y, predicted))
            if Y.shape != predicted.shape:
                raise ValueError(
                    f"y has {Y.shape[1]} columns. Pass the fit's {predicted.shape[1]}."
                )
            missing = xp.isnan(Y) | xp.isnan(predicted)
            if self.nan_policy == "omit":
                missing = xp.broadcast_to(xp.any(missing, axis=1, keepdims=True), missing.shape)
            scores = [
                float(r2_score(Y[:, k][rows], predicted[:, k][rows], sample_weight=weights[rows]))
                for k in range(Y.shape[1])
                if bool(xp.any(rows := ~missing[:, k]))
            ]
        if not scores:
            raise ValueError(
                "No sample is left to score, since each has a missing value. Pass complete samples."
            )
        return sum(scores) / len(scores)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        tags.input_tags.sparse = (
            self._takes_sparse and self.nan_policy != "impute" and self.keep_x is None
        )
        tags.target_tags.required = True
        return tags


def random_generator(seed: Any) -> np.random.Generator:
    is_legacy = isinstance(seed, np.random.RandomState)
    return generator(seed.randint(2**31) if is_legacy else seed, "random_state")


def require_aligned(X: Any, y: Any, sample_weight: Any) -> None:
    given = {"X": X, "y": y, "sample_weight": sample_weight}
    require_same_order({k: a.index for k, a in given.items() if hasattr(a, "iloc")})


def _unlabelled(values: Any) -> Any:
    """A frame or a series as a NumPy array, which can then follow X to its device."""
    if not isinstance(table := opened(values), Table):
        return values
    return as_arrays({"y": table}, cast=False)[1][0]


def at_home(X: Any) -> AbstractContextManager[Any]:
    """On X's own device, since scikit-learn would copy a CuPy array to the current one."""
    return backend_of(X).active() if is_array(X) and not is_chunked(X) else nullcontext()


def values_of(X: Any) -> Array:
    return X.values if isinstance(X, Table) else X


def following(X: Array, values: Any) -> Any:
    """y or the weights in X's library and on its device, as is scikit-learn's rule."""
    if values is None or not is_array(values):
        return values
    X = values_of(X)
    if is_sparse(X):
        return values if is_array(X) or isinstance(values, np.ndarray) else to_host(values)
    if not get_config()["array_api_dispatch"] or isinstance(X, np.ndarray):
        return values if isinstance(values, np.ndarray) else to_host(values)
    backend = backend_of(X)
    if backend_of(values).xp is backend.xp:
        return backend.moved(values)
    return backend.from_host(to_host(values))
