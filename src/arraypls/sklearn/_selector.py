"""`IntervalSelector`."""

from __future__ import annotations

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._array import HostArray, to_host
from .._model_selection.choice_rules import Rule
from .._model_selection.classes import as_indicators
from .._model_selection.refits import allowed_components
from .._model_selection.select_intervals import columns_to_read, search_intervals
from .._model_selection.splits import read_splits
from .._validation.options import FitPolicy, Method, Scale, Solver, read_settings, whole_number
from ._base import Estimator, random_generator


class IntervalSelector(SelectorMixin, Estimator):
    """Keeps the variables that `arraypls.select_intervals` chooses, and takes its arguments.

    `n_components` and a number of `intervals` are lowered to what the data allows. `random_state`
    is the seed of shuffled folds. Cross-validating a pipeline that starts with this selector
    repeats the choice in each fold, and so gives an honest error.

    Attributes:
        selection_ (IntervalSelection): What `select_intervals` gives.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        n_components: int = 10,
        *,
        intervals: Any = 20,
        direction: Literal["forward", "backward"] = "forward",
        rule: Rule = "min",
        cv: Any = 10,
        scale: Scale = False,
        method: Method = "nipals",
        solver: Solver = "auto",
        nan_policy: FitPolicy = "raise",
        random_state: Any = 0,
        device: Any = None,
    ) -> None:
        self.n_components = n_components
        self.intervals = intervals
        self.direction = direction
        self.rule = rule
        self.cv = cv
        self.scale = scale
        self.method = method
        self.solver = solver
        self.nan_policy = nan_policy
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose the intervals. y may be text or categorical class labels.

        Each of the `groups` is held out whole.
        """
        X = self._training_x(X, y, sample_weight)
        y, classes = as_indicators(y)
        inputs = self._read(X, y, sample_weight, columns_to_read(X, self.intervals))
        splits = read_splits(
            self.cv, inputs, random_generator(self.random_state), groups=groups, strata=classes
        )
        most, intervals = (
            whole_number(self.n_components, "n_components", 1, math.inf),
            self.intervals,
        )
        most = min(most, allowed_components(splits, inputs, center=True))
        if isinstance(intervals, int):
            intervals = min(intervals, inputs.X.shape[1])
        settings = read_settings(most, tuple(inputs.X.shape), self._options())
        self.selection_ = search_intervals(
            inputs, settings, splits, intervals, self.direction, self.rule
        )
        return self

    def _get_support_mask(self) -> HostArray:
        check_is_fitted(self)
        return to_host(self.selection_.feature_mask).copy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.allow_nan |= np.ndim(self.intervals) > 0  # In variables that no pair has.
        return tags
