"""The private names in pickles of the first release, 22ecf99, and what stands for each of them now.

Later pickles name only public classes, so this table does not grow.
"""

from __future__ import annotations

import sys
from collections import namedtuple
from types import ModuleType
from typing import Any

from .._model import Model

_PUBLIC = {
    "_fit": "fit",
    "_matlab": "PlsregressResult PlsregressStats plsregress",
    "_model": "Model load",
    "_moments": "Moments",
    "_resampling.bootstrap": "Bootstrap bootstrap",
    "_resampling.cross_validation": "CrossValidation cross_validate",
    "_resampling.jackknife": "Jackknife jackknife",
    "_resampling.permutation": "PermutationTest permutation_test",
    "_warnings": "AccuracyWarning RankWarning",
}
_RECORDS = {
    ("_moments", "_Seen"): "sums n_rows witness batch single x_names y_names",
    ("_resampling.selection", "Evidence"): "by_row by_fold fold_weights repeats",
    ("_routes.sums", "Centre"): "shift offset cancelled",
    ("_routes.sums", "Sums"): "total weight_squares x y xx yx yy",
}
"""Named tuples, which were pickled by position. Their owners read them by these field names."""


def _unpickle_model(arrays: dict[str, Any], header: dict[str, Any]) -> Model:
    model = Model.__new__(Model)
    model.__setstate__({"arrays": arrays, "header": header})
    return model


def install(package: ModuleType) -> None:
    """Make each old name importable. A module that is still there must be imported already."""
    old = {
        (module, name): getattr(package, name)
        for module, names in _PUBLIC.items()
        for name in names.split()
    }
    old |= {(module, name): namedtuple(name, fields) for (module, name), fields in _RECORDS.items()}
    old["_model", "_unpickle"] = _unpickle_model
    for (module, name), value in old.items():
        path = f"{package.__name__}.{module}"
        vars(sys.modules.setdefault(path, ModuleType(path))).setdefault(name, value)
