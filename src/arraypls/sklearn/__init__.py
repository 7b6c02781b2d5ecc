"""Estimators for scikit-learn. Needs the `sklearn` extra."""

from .._support import extras as _extras
from .._support.public import publish as _publish

_extras.require("sklearn", "sklearn", "arraypls.sklearn")

from ._classifiers import PLSClassifier, PLSClassifierCV  # noqa: E402
from ._local import LocalPLSRegressor  # noqa: E402
from ._regressors import PLSRegressor, PLSRegressorCV  # noqa: E402
from ._selector import IntervalSelector  # noqa: E402

__all__ = [
    "IntervalSelector",
    "LocalPLSRegressor",
    "PLSClassifier",
    "PLSClassifierCV",
    "PLSRegressor",
    "PLSRegressorCV",
]
_publish(globals())
