"""Partial least squares regression on NumPy, PyTorch, CuPy and JAX."""

import importlib as _importlib
from types import ModuleType as _ModuleType

from . import datasets, diagnostics, textbook
from ._fit import fit
from ._matlab import PlsregressResult, PlsregressStats, plsregress
from ._model import Model, load
from ._moments import Moments
from ._resampling.bootstrap import Bootstrap, bootstrap
from ._resampling.cross_validation import CrossValidation, cross_validate
from ._resampling.jackknife import Jackknife, jackknife
from ._resampling.permutation import PermutationTest, permutation_test
from ._warnings import AccuracyWarning, RankWarning

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Bootstrap",
    "CrossValidation",
    "Jackknife",
    "Model",
    "Moments",
    "PermutationTest",
    "PlsregressResult",
    "PlsregressStats",
    "RankWarning",
    "bootstrap",
    "cross_validate",
    "datasets",
    "diagnostics",
    "fit",
    "jackknife",
    "load",
    "permutation_test",
    "plsregress",
    "textbook",
]


def __getattr__(name: str) -> _ModuleType:
    # These import an optional library, so they load on first use.
    if name in ("plot", "sklearn", "torch"):
        return _importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
