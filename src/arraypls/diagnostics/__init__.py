"""Which variables matter, which samples are unusual, and how well a model predicts.

In the formulas, A is the number of components found, and n the number of training samples: the sum
of the weights, or their effective number if they are too small to be repeat counts. These arguments
recur:

- `model`: a `Model`, a `Calibration`, a fitted estimator or an `OrthogonalModel`, or a batch.
  Results are arrays of its library, and `...` in their shapes is its batch.
- `X`: `(..., n, p)` samples, in the original units.
- `Y`: `(..., n, m)` or `(..., n)`: their measured responses.
- `sample_weight`: `(..., n)`: how much each sample counts. A weight of 0 drops it.
- `nan_policy`: for missing values in X. `"raise"` refuses them, `"propagate"` gives NaN for those
  samples, and `"impute"` fills them. The default is `"impute"` for a model that was fitted so, else
  `"raise"`.
"""

from .._support.public import publish as _publish
from ._distances import hotelling_t2, leverage, q_contributions, q_residuals, t2_contributions
from ._errors import bias, pearson_r, r2, rmse, rpd, sep
from ._intervals import OutlierLimits, prediction_interval
from ._orthogonal import OrthogonalModel, orthogonalize
from ._outlier_limits import outlier_limits
from ._variables import selectivity_ratio, vip

__all__ = [
    "OrthogonalModel",
    "OutlierLimits",
    "bias",
    "hotelling_t2",
    "leverage",
    "orthogonalize",
    "outlier_limits",
    "pearson_r",
    "prediction_interval",
    "q_contributions",
    "q_residuals",
    "r2",
    "rmse",
    "rpd",
    "selectivity_ratio",
    "sep",
    "t2_contributions",
    "vip",
]
_publish(globals())
