"""Partial least squares regression on NumPy, PyTorch, CuPy and JAX."""

import importlib as _importlib
import sys as _sys
from types import ModuleType as _ModuleType

from . import _released, datasets, diagnostics, textbook
from ._calibration.assessment import Assessment
from ._calibration.calibrate import calibrate
from ._calibration.evaluation import Evaluation
from ._calibration.held_out import HeldOutRows
from ._calibration.result import Calibration
from ._fitting.fit import fit
from ._fitting.moments import Moments
from ._loading import load
from ._local.fit import fit_local
from ._local.model import LocalModel
from ._model import Model
from ._nested.result import NestedCrossValidation
from ._nested.validate import nested_cross_validate
from ._resampling.bootstrap import Bootstrap, bootstrap
from ._resampling.cross_validation import CrossValidation, cross_validate
from ._resampling.jackknife import Jackknife, jackknife
from ._resampling.matlab import PlsregressResult, PlsregressStats, plsregress
from ._resampling.permutation import PermutationTest, permutation_test
from ._resampling.streams import cross_validate_moments
from ._selection.intervals import IntervalSelection, select_intervals
from ._selection.sparse import SparseSelection, select_sparse
from ._support.public import publish as _publish
from ._support.summaries import Summary
from ._support.warnings import AccuracyWarning, DataWarning, RankWarning

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Assessment",
    "Bootstrap",
    "Calibration",
    "CrossValidation",
    "DataWarning",
    "Evaluation",
    "HeldOutRows",
    "IntervalSelection",
    "Jackknife",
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
    "bootstrap",
    "calibrate",
    "cross_validate",
    "cross_validate_moments",
    "datasets",
    "diagnostics",
    "fit",
    "fit_local",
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
_released.install(_sys.modules[__name__])


def __getattr__(name: str) -> _ModuleType:
    # These import an optional library, so they load on first use.
    if name in ("plot", "sklearn", "torch"):
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
