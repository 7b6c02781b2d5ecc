"""`load`: opening any file that a `save` method wrote."""

from __future__ import annotations

from typing import Any

from ._backends import backend_of
from ._calibration import record, stored_steps
from ._calibration.result import Calibration
from ._coefficients import result as coefficients
from ._correlation import result as correlation
from ._keyed.result import Directory, KeyedModels
from ._model import Model, file
from ._model.archive import Path, open_archive


def load(path: Path, *, xp: Any = None, device: Any = None, trusted: Any = ()) -> Any:
    """Read what any `save` method wrote, such as a `Model` or a `Calibration`. No pickle is run.

    Args:
        path: The file.
        xp: The library to load it onto, as in `Model.to`. By default, NumPy.
        device: A device of that library.
        trusted: For a calibration with preprocessing, the types in it that you trust beyond those
            that skops does, as classes or by their full names. The error lists those needed.

    Raises:
        ValueError: If the file is truncated, inconsistent, not ours, or of a newer format.
    """
    with open_archive(path) as archive:
        kind = archive.header.get("format")
        if kind == coefficients.FORMAT:
            result: Any = coefficients.read_coefficients(archive)
        elif kind == correlation.FORMAT:
            result = correlation.read_correlation(archive)
        elif kind in (file.FORMAT, record.FORMAT):
            state, header = file.read_model(archive)
            result = model = Model(backend_of(state.x_mean), state, header)
        else:
            raise ValueError("its header is not that of an arraypls model")
        if kind == record.FORMAT:
            records, steps = record.read_record(archive, model), stored_steps.read(archive)
        keyed = archive.header.get("keyed") if kind in (file.FORMAT, record.FORMAT) else None
        directory = None if keyed is None else Directory.from_json(keyed, model)
    if kind == record.FORMAT:  # Types that are not trusted are no damage to the file.
        steps = steps and stored_steps.restored(steps, trusted)
        result = Calibration(model, *records, archive.header["metadata"], None, steps)
    result = result if directory is None else KeyedModels(result, directory)
    return result if xp is None and device is None else result.to(xp, device)
