"""`load`: opening any file that a `save` method wrote."""

from __future__ import annotations

from typing import Any

from .._array import backend_of
from .._calibration import statistics
from .._calibration.calibration import Calibration
from .._correlation import correlation as correlation
from .._fit import coefficients as coefficients
from .._many_models.keyed_models import Directory, KeyedModels
from .._model import Model
from . import model_file, preprocessing_file
from .archive import Path, open_archive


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
        elif kind in (model_file.FORMAT, statistics.FORMAT):
            state, header = model_file.read_model(archive)
            result = model = Model(backend_of(state.x_mean), state, header)
        else:
            raise ValueError("its header is not that of an arraypls model")
        if kind == statistics.FORMAT:
            records, steps = (
                statistics.read_record(archive, model),
                preprocessing_file.read(archive),
            )
        keyed = (
            archive.header.get("keyed") if kind in (model_file.FORMAT, statistics.FORMAT) else None
        )
        directory = None if keyed is None else Directory.from_json(keyed, model)
    if kind == statistics.FORMAT:  # Types that are not trusted are no damage to the file.
        steps = steps and preprocessing_file.restored(steps, trusted)
        result = Calibration(model, *records, archive.header["metadata"], None, steps)
    result = result if directory is None else KeyedModels(result, directory)
    return result if xp is None and device is None else result.to(xp, device)
