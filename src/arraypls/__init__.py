"""Partial least squares (PLS) regression on NumPy, PyTorch, CuPy and JAX.

PLS predicts responses Y from many correlated variables X, by way of a few components, or latent
variables. X is `(samples, variables)`, as an array or a data frame. Results stay in X's library
and on its device.

>>> import arraypls as pls
>>> data = pls.datasets.simulated_spectra()
>>> X, y = data.X, data.Y[:, 0]
>>> calibration = pls.calibrate(X[:45], y[:45])  # chooses the number of components
>>> new = calibration.assess(X[45:])  # predictions, intervals and outlier flags
>>> new.prediction.shape
(15,)

Leading axes are a batch of models. This fits one to each third of the samples:

>>> pls.fit(X.reshape(3, 20, -1), y.reshape(3, 20), n_components=4).coef.shape
(3, 401)

Where to start:

- `fit` gives a `Model`. `calibrate` also chooses the number of components, and learns limits.
- `fit_by` and `calibrate_by` give a model for each key of a table, and `fit_windows` one for each
  step of a time series. `fit_coefficients` fits a very large batch in little memory. `concat` joins
  models.
- `cross_validate`, `nested_cross_validate`, `permutation_test`, `jackknife` and `bootstrap`
  test it.
- `select_intervals` and `select_sparse` select variables. `fit_local` fits local models.
- `correlate` is PLS correlation, which relates two tables without predicting either.
- `diagnostics` has VIP, T², Q and OPLS, and `plot` draws them.
- `sklearn` has the estimators, with PLS-DA, and `torch` a layer and fits from a `DataLoader`.

Variables are centred, and not scaled unless `scale=True`. Missing values need a `nan_policy`.
"""

import importlib as _importlib
import sys as _sys
from types import ModuleType as _ModuleType

from . import datasets, diagnostics, textbook
from ._calibration.assessment import Assessment
from ._calibration.calibrate import calibrate
from ._calibration.calibration import Calibration
from ._calibration.evaluation import Evaluation
from ._calibration.held_out import HeldOutRows
from ._correlation.correlate import correlate
from ._correlation.correlation import Correlation
from ._fit.coefficients import Coefficients
from ._fit.fit_coefficients import fit_coefficients
from ._fit.in_memory import fit
from ._fit.moments import Moments
from ._io import old_names as _old_names
from ._io.files import load
from ._many_models.calibrate_by import calibrate_by
from ._many_models.concat import concat
from ._many_models.fit_by import fit_by
from ._many_models.fit_local import fit_local
from ._many_models.fit_windows import fit_windows
from ._many_models.keyed_models import KeyedModels
from ._many_models.local_model import LocalModel
from ._many_models.windows import Windows
from ._model import Model
from ._model_selection.bootstrap import Bootstrap, bootstrap
from ._model_selection.cross_validation import CrossValidation, cross_validate
from ._model_selection.jackknife import Jackknife, jackknife
from ._model_selection.nested import nested_cross_validate
from ._model_selection.nested_result import NestedCrossValidation
from ._model_selection.permutation import PermutationTest, permutation_test
from ._model_selection.plsregress import PlsregressResult, PlsregressStats, plsregress
from ._model_selection.select_intervals import IntervalSelection, select_intervals
from ._model_selection.select_sparse import SparseSelection, select_sparse
from ._model_selection.streams import cross_validate_moments
from ._support.public import publish as _publish
from ._support.summaries import Summary
from ._support.warnings import AccuracyWarning, DataWarning, RankWarning

__version__ = "0.2.0"

__all__ = [
    "AccuracyWarning",
    "Assessment",
    "Bootstrap",
    "Calibration",
    "Coefficients",
    "Correlation",
    "CrossValidation",
    "DataWarning",
    "Evaluation",
    "HeldOutRows",
    "IntervalSelection",
    "Jackknife",
    "KeyedModels",
    "LocalModel",
    "Model",
    "Moments",
    "NestedCrossValidation",
    "PermutationTest",
    "PlsregressResult",
    "PlsregressStats",
    "RankWarning",
    "SparseSelection",
    "Summary",
    "Windows",
    "bootstrap",
    "calibrate",
    "calibrate_by",
    "concat",
    "correlate",
    "cross_validate",
    "cross_validate_moments",
    "datasets",
    "diagnostics",
    "fit",
    "fit_by",
    "fit_coefficients",
    "fit_local",
    "fit_windows",
    "jackknife",
    "load",
    "nested_cross_validate",
    "permutation_test",
    "plsregress",
    "select_intervals",
    "select_sparse",
    "textbook",
]

_publish(globals())
_old_names.install(_sys.modules[__name__])


def __getattr__(name: str) -> _ModuleType:
    # These import an optional library, so they load on first use.
    if name in ("plot", "sklearn", "torch"):
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
