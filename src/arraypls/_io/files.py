"""Saving any result, and opening any file that was saved."""

from __future__ import annotations

from typing import Any

from .._calibration.calibration import Calibration
from .._correlation.correlation import Correlation
from .._fit.coefficients import Coefficients
from .._many_models.keyed_models import KeyedModels
from .._model import Model
from . import preprocessing_file
from .archive import Entries, Path, open_archive, write_archive
from .calibration_file import CALIBRATION, calibration_entries, read_calibration
from .correlation_file import CORRELATION, correlation_entries, read_correlation
from .keyed_file import directory_as_json, read_directory
from .model_file import (
    COEFFICIENTS,
    MODEL,
    coefficients_entries,
    model_entries,
    read_coefficients,
    read_model,
)


def save(
    result: Model | Calibration | KeyedModels | Coefficients | Correlation, path: Path
) -> None:
    write_archive(path, *_entries(result))


def _entries(result: Any) -> Entries:
    if isinstance(result, KeyedModels):
        header, arrays = _entries(result._joined())
        return header | {"keyed": directory_as_json(result._directory)}, arrays
    if isinstance(result, Calibration):
        return calibration_entries(result)
    if isinstance(result, Coefficients):
        return coefficients_entries(result)
    return correlation_entries(result) if isinstance(result, Correlation) else model_entries(result)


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
    result: Any
    steps = directory = None
    with open_archive(path) as archive:
        kind = archive.header.get("format")
        if kind == COEFFICIENTS:
            result = read_coefficients(archive)
        elif kind == CORRELATION:
            result = read_correlation(archive)
        elif kind in (MODEL, CALIBRATION):
            result = model = read_model(archive)
            if kind == CALIBRATION:
                result, steps = read_calibration(archive, model), preprocessing_file.read(archive)
            if (keyed := archive.header.get("keyed")) is not None:
                directory = read_directory(keyed, model)
        else:
            raise ValueError("its header is not that of an arraypls model")
    if steps is not None:  # A type that is not trusted is no damage to the file.
        result = result._with(_preprocessing=preprocessing_file.restored(steps, trusted))
    result = result if directory is None else KeyedModels([result], None, directory)
    return result if xp is None and device is None else result.to(xp, device)
