"""What a calibration adds to its model's file."""

from __future__ import annotations

from typing import Any, get_args

import numpy as np

from .._array import to_host
from .._calibration.calibration import Calibration
from .._calibration.statistics import AXES, CalibrationStatistics, Procedure, checked_metadata
from .._model import Model, parts_of
from .._model_selection.choice_rules import Rule
from . import migrations, preprocessing_file
from .archive import Archive, Entries
from .model_file import are_names, model_entries, require_numbers
from .stored_names import as_stored, from_stored, stored_name

CALIBRATION = "arraypls.Calibration"
_PREFIX = "calibration_"


def calibration_entries(calibration: Calibration) -> Entries:
    header, arrays = model_entries(calibration.model)
    header |= {"format": CALIBRATION, "metadata": checked_metadata(calibration.metadata)}
    arrays |= {_PREFIX + name: to_host(a) for name, a in calibration._stats._asdict().items()}
    if (steps := calibration._preprocessing) is not None:
        header["preprocessing"], arrays["preprocessing"] = preprocessing_file.dumped(steps)
    return header | as_stored(calibration._procedure), arrays


def read_calibration(archive: Archive, model: Model) -> Calibration:
    """Without its preprocessing, which the caller must first trust."""
    (state, header), fields = parts_of(model)[:2], _read_procedure(archive)
    m, later = (
        state.y_mean.shape[-1],
        migrations.added_after(archive.version, migrations.STATISTICS_SINCE),
    )
    sizes = {"batch": model.batch_shape, "dtype": state.y_mean.dtype, "m": m, "s": m + 2}
    stored = archive.arrays({_PREFIX + k: own for k, own in AXES.items() if k not in later}, sizes)
    arrays = {name.removeprefix(_PREFIX): array for name, array in stored.items()}
    if not (sizes["C"] and sizes["K"]):
        raise ValueError("it is inconsistent: its curve or its limits are empty")
    # A response without any held-out error has NaN, and no levels.
    has_errors = arrays["levels"][..., 2:, -1:].mT > 0
    known = {
        _PREFIX + k: np.where(has_errors, a, 0) if "m" in AXES[k] else a for k, a in arrays.items()
    }
    require_numbers(known, header, state.row_count == 0)
    try:
        was_imputed = header.imputes and state.mask is not None
        arrays, fields = migrations.calibration(arrays, fields, was_imputed=was_imputed)
        stats, procedure = CalibrationStatistics(**arrays), from_stored(Procedure, fields)
        pairs = np.array(procedure.suspect_rows, int).reshape(-1, 2)
        flags = np.array(procedure.suspect_flags, int)
        is_valid = bool(
            np.all((pairs >= 0) & (pairs < (state.n_effective.size, len(procedure.suspect_names))))
        )
        is_valid &= flags.shape == (len(pairs),) and bool((flags > 0).all())
        is_valid &= len(procedure.batch_names) in (0, state.n_effective.size)
    except (TypeError, ValueError, OverflowError):
        is_valid = False
    if not is_valid:
        raise ValueError("its header has no valid 'suspect_rows' or 'batch_names'")
    is_count = np.isin(stats.chosen, np.arange(min(stats.rmse.shape[-2], model.n_components + 1)))
    if not is_count.all() or (state.n_effective > stats.chosen).any():
        raise ValueError("it is inconsistent: the chosen number of components is not the model's")
    if any((np.diff(a, prepend=0) < 0).any() for a in (stats.values, stats.levels)):
        raise ValueError("it is inconsistent: its limits are not sorted")
    return Calibration(model, stats, procedure, archive.header["metadata"])


def _read_procedure(archive: Archive) -> dict[str, Any]:
    names = Procedure._fields[: {1: 3, 2: 3, 3: 6, 4: 8}.get(archive.version)]
    fields = {name: archive.header.get(name, ...) for name in map(stored_name, names)}
    procedure = from_stored(Procedure, fields)
    has_counts = all(type(n) is int and n > 0 for n in (procedure.folds, procedure.repeats))
    is_rule = procedure.rule in (*get_args(Rule), "given")
    if not (has_counts and is_rule and "metadata" in archive.header):
        raise ValueError("its header has no valid 'rule', 'folds', 'repeats' or 'metadata'")
    has_flags = {type(procedure.counts_imputation), type(procedure.counts_suspects)} == {bool}
    if not (has_flags and are_names(procedure.batch_names) and isinstance(procedure.suspects, str)):
        raise ValueError("its header has no valid 'suspects', 'counts_gaps' or 'batch_names'")
    return fields
