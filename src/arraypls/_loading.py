"""`load`: opening any file that a `save` method wrote."""

from __future__ import annotations

from typing import Any

from ._backends import backend_of
from ._calibration import record, stored_steps
from ._calibration.result import Calibration
from ._model import Model, file
from ._model.archive import Path, open_archive


def load(path: Path, *, xp: Any = None, device: Any = None, trusted: Any = ()) -> Any:
    """Read the `Model` or `Calibration` that `save` wrote. No pickle is run.

    Args:
        path: The file.
        xp: The library to load it onto, as in `Model.to`. By default, NumPy.
        device: A device of that library.
        trusted: For a calibration with preprocessing, the types in it that you trust beyond
            scikit-learn's own, as classes or by their full names. The error lists those needed.

    Raises:
        ValueError: If the file is truncated, inconsistent, not ours, or of a newer format.
    """
    with open_archive(path) as archive:
        kind = archive.header.get("format")
        if kind not in (file.FORMAT, record.FORMAT):
            raise ValueError("its header is not that of an arraypls model")
        state, header = file.read_model(archive)
        model = Model(backend_of(state.x_mean), state, header)
        result: Model | Calibration = model
        if kind == record.FORMAT:
            records, steps = record.read_record(archive, model), stored_steps.read(archive)
    if kind == record.FORMAT:
        steps = steps and stored_steps.restored(steps, trusted)
        result = Calibration(model, *records, archive.header["metadata"], None, steps)
    return result if xp is None and device is None else result.to(xp, device)
