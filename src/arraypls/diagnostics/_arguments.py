"""What the diagnostics do with their arguments before they compute."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from .._model import Model, model_in, parts_of, rows_for

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def of_a_model(
    function: Callable[Concatenate[Model, _Arguments], _Result],
) -> Callable[Concatenate[Any, _Arguments], _Result]:
    """Find the model in the first argument, prepare any samples for it, and compute on its
    device."""
    rows_name = [*inspect.signature(function).parameters, None][1]

    @functools.wraps(function)
    def wrapper(model: Any, *args: Any, **kwargs: Any) -> _Result:
        if args and rows_name is not None:
            args = (rows_for(model, args[0], kwargs.get("nan_policy")), *args[1:])
        elif rows_name in kwargs:
            kwargs[rows_name] = rows_for(model, kwargs[rows_name], kwargs.get("nan_policy"))
        model = model_in(model)
        with parts_of(model).backend.active():
            return function(model, *args, **kwargs)

    return wrapper  # type: ignore[return-value]


def local_in(holder: Any) -> Any:
    """The local model that this is or holds, or None. It keeps a model of all samples as
    `_model`."""
    inner = getattr(holder, "model_", holder)
    return inner if hasattr(inner, "neighbors") else None
