"""Partial least squares regression on NumPy, PyTorch, CuPy and JAX."""

from . import datasets
from ._fit import fit
from ._model import Model, load
from ._warnings import AccuracyWarning, RankWarning

__version__ = "0.1.0"

__all__ = ["AccuracyWarning", "Model", "RankWarning", "datasets", "fit", "load"]
