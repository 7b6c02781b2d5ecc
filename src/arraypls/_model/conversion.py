"""Moving a model's arrays to another library, device or precision."""

from __future__ import annotations

from typing import Any

from .._array import Backend, backend_named, is_device, is_instance
from .._array.arithmetic import at_least
from .._array.transfers import moved
from .._validation.settings import LEAST_SCALE
from .state import State


def destination(source: Backend, xp: Any, device: Any, dtype: Any) -> Backend:
    """What the arguments of `Model.to` mean."""
    if is_device(xp) and device is None:
        xp, device = None, xp
    elif is_instance(xp, "torch", "dtype") and dtype is None:
        xp, dtype = None, xp
    target = backend_named(source.xp if xp is None else xp, device)
    if target.xp is source.xp and device is None:
        target = source
    return _in_precision(target, dtype, source)


def moved_state(state: State, source: Backend, target: Backend) -> State:
    if target.itemsize < source.itemsize:
        with source.active():
            mean = source.cast(source.xp.astype(state.x_mean, source.xp.float32))
            state = state._replace(x_mean_rest=(state.x_mean - mean) + state.x_mean_rest)
            # A scale that float32 would round to 0 is raised, and the components make up for it.
            stretch = at_least(source.xp, state.x_scale, LEAST_SCALE[4]) / state.x_scale
            state = state._replace(
                x_scale=state.x_scale * stretch,
                rotations=state.rotations * stretch,
                x_loadings=state.x_loadings / stretch,
            )
    return state.mapped(lambda array: moved(array, source, target))


def _in_precision(target: Backend, dtype: Any, source: Backend) -> Backend:
    if dtype is None:
        double = source.itemsize == 8 and target.has_float64()
    else:
        name = getattr(dtype, "__name__", str(dtype)).rpartition(".")[2]
        if name not in ("float32", "float64", "float"):
            raise ValueError(f"dtype={dtype!r} cannot hold a model. Pass float32 or float64.")
        double = name != "float32"
        if double and not target.has_float64():
            raise ValueError(f"{target.name} has no float64 on {target.device}. Pass float32.")
    xp = target.xp
    return type(target)(xp, target.device, xp.float64 if double else xp.float32)
