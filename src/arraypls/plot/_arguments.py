"""The arguments that recur in the plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._array import HostArray, is_array, to_host
from .._model import Model, model_in, parts_of, rows_for
from .._validation.frames import Table, opened
from .._validation.options import RowPolicy, whole_number
from ..diagnostics._orthogonal import has_two_classes
from . import _drawing as draw


def on_host(holder: Any) -> Model:
    model = model_in(holder)
    if parts_of(model).batch:
        raise ValueError(
            f"This is a batch of {model.batch_shape} models, but a plot shows one. Pick model[i]."
        )
    return model.to(np)


def with_rows(holder: Any, X: Any) -> tuple[Model, Any]:
    """The model on the host, and one set of samples as it takes them."""
    model = on_host(holder)
    return model, rows_for(holder, one_set(X), missing_policy(model))


def coloring(color: Any, classes: Any) -> Any:
    """What `draw.points` takes. Classes are never numbers, even if their labels are."""
    if classes is None:
        return color
    if color is not None:
        raise ValueError("classes and color would both colour the points. Pass only one.")
    return draw.Classes(classes)


def missing_policy(model: Model) -> RowPolicy:
    """A sample with a missing value that the model does not fill gets NaN, which is not drawn."""
    return None if parts_of(model).header.imputes else "propagate"


def one_set(values: Any) -> Any:
    # A data frame keeps its names, to be checked, and a masked array its mask.
    if is_array(values) and not isinstance(values, np.ndarray):
        values = to_host(values)
    values = opened(values)
    shape = getattr(values.values if isinstance(values, Table) else values, "shape", ())
    if len(shape) > 2:
        raise ValueError(
            f"The data has shape {shape}, but a plot shows one set of samples. Pick X[i]."
        )
    return values


def row_texts(labels: Any, count: int) -> list[str]:
    if labels is None:
        return [""] * count
    return [str(label) for label in draw.one_each(labels, count, "labels", "rows")]


def variable_names(model: Model, names: Sequence[str] | None) -> Sequence[str] | None:
    if names is None:
        return model.x_names
    return [str(name) for name in draw.one_each(names, len(model.x_mean), "names", "columns")]


def chosen_components(model: Model, components: Sequence[int]) -> list[int]:
    reason = ", or fit more components"
    return [whole_number(k, "components", 1, model.n_components, reason) - 1 for k in components]


def kept_columns(model: Model, components: Sequence[int] | None = None) -> HostArray:
    """(p,): false for a column that is masked, or that these components of a sparse model drop."""
    if not parts_of(model).header.sparse:
        return np.asarray(model.feature_mask)
    weights = model.x_weights if components is None else model.x_weights[:, components]
    return np.asarray(weights.any(axis=1))


def towards(model: Model) -> str:
    """For two classes, the words that name the direction of a rising score."""
    return f", towards {response_of(model, 1)[1]}" if has_two_classes(parts_of(model)) else ""


def response_of(model: Model, response: int | str) -> tuple[int, str]:
    return response_among(model.y_names, len(model.y_mean), response)


def response_among(given: Sequence[str] | None, count: int, response: int | str) -> tuple[int, str]:
    names = given or (["Y"] if count == 1 else [f"response {k + 1}" for k in range(count)])
    if isinstance(response, str) and response not in names:
        raise ValueError(
            f"response={response!r} is not known. Pass an index or one of {list(names)}."
        )
    if isinstance(response, str):
        return names.index(response), response
    index = whole_number(response, "response", 0, count - 1)
    return index, names[index]
