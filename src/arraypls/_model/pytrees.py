"""Making `Model` a pytree for PyTorch and JAX, once the program has imported them."""

from __future__ import annotations

import importlib
import sys
import threading
from collections.abc import Iterable
from typing import Any

from .._array import Array
from .._io.stored_names import stored_name
from .prediction import ModelParts
from .state import Header, State

_NAMES = ("coef", "intercept", *map(stored_name, State._fields))
_registered: set[str] = set()
_lock = threading.Lock()


def register(kind: type[Any]) -> None:
    """Register the class of models with each library that is there and does not know it yet."""

    def flatten(model: Any) -> tuple[list[Array], Header]:
        parts = model._parts
        return [parts.coef, parts.intercept, *parts.state.arrays()], parts.header

    def unflatten(header: Header, leaves: Iterable[Any]) -> Any:
        # The leaves may be placeholders, so nothing is computed from them.
        coef, intercept, *state = leaves
        model = object.__new__(kind)
        object.__setattr__(model, "_parts", ModelParts(State(*state), header, coef, intercept))
        return model

    with _lock:
        if _is_due("jax"):
            sys.modules["jax"].tree_util.register_pytree_node(kind, flatten, unflatten)
            _registered.add("jax")
        if _is_due("torch"):
            trees = importlib.import_module("torch.utils._pytree")

            def with_keys(model: Any) -> tuple[list[tuple[Any, Array]], Header]:
                leaves, header = flatten(model)
                return list(zip(map(trees.MappingKey, _NAMES), leaves, strict=False)), header

            trees.register_pytree_node(
                kind,
                flatten,
                lambda leaves, header: unflatten(header, leaves),
                serialized_type_name="arraypls.Model",
                flatten_with_keys_fn=with_keys,
            )
            _registered.add("torch")


def is_due() -> bool:
    return _is_due("jax") or _is_due("torch")


def _is_due(library: str) -> bool:
    if library in _registered or (module := sys.modules.get(library)) is None:
        return False
    # Touching a library that another thread is still importing can make that import fail.
    return not getattr(module.__spec__, "_initializing", False)
