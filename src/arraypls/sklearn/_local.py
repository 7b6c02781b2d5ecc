"""`LocalPLSRegressor`."""

from __future__ import annotations

from typing import Any, Self

from sklearn.base import MultiOutputMixin, RegressorMixin

from .._array import Array, Backend
from .._many_models.fit_local import local_model
from .._model import parts_of
from .._validation.options import FitPolicy, Method, Scale, Solver, read_settings
from ._base import Estimator


class LocalPLSRegressor(RegressorMixin, MultiOutputMixin, Estimator):
    """Locally weighted PLS. The arguments are those of `arraypls.fit_local`.

    It keeps a copy of its training data. Under `nan_policy="omit"`, a new sample with a missing
    value gives NaN.

    Attributes:
        model_ (LocalModel): What `arraypls.fit_local` gives.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        n_neighbors: int = 100,
        distance_components: int | None = None,
        bandwidth: float = 2.0,
        scale: Scale = False,
        method: Method = "nipals",
        solver: Solver = "auto",
        nan_policy: FitPolicy = "raise",
        device: Any = None,
    ) -> None:
        self.n_components = n_components
        self.n_neighbors = n_neighbors
        self.distance_components = distance_components
        self.bandwidth = bandwidth
        self.scale = scale
        self.method = method
        self.solver = solver
        self.nan_policy = nan_policy
        self.device = device

    def fit(self, X: Any, y: Any) -> Self:
        """Keep `(n, p)` predictors and `(n,)` or `(n, m)` responses. `predict` does the fitting."""
        inputs = self._read(self._training_x(X, y, None), y, None)
        settings = read_settings(self.n_components, tuple(inputs.X.shape), self._options())
        self.model_ = local_model(
            inputs, settings, self.n_neighbors, self.distance_components, self.bandwidth
        )
        self.model_.device = self.device
        return self

    def predict(self, X: Any) -> Array:
        """Predict each sample from a fit to its neighbours."""
        X = self._checked(X, "predict")
        return self.model_.predict(X, nan_policy=self._row_policy())

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the predictions, averaged over the responses. It skips what `fit` would."""
        return self._r2(X, y, sample_weight)

    def _backend(self) -> Backend:
        return parts_of(self.model_._model).backend

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.array_api_support = True
        return tags
