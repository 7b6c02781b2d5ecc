"""The loop under `torch.compile`, which translates the step once and calls it for each k."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import torch

from .precision import reduced_in_torch
from .stacks import FixedStacks, State


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def warn_of_tf32() -> bool:
    """It runs while the graph is traced, which cannot change the setting."""
    if is_reduced := bool(reduced_in_torch()):
        warnings.warn(
            "TF32 is on, and a compiled fit cannot switch it off, so its coefficients may have no "
            'correct digit. Call it under torch.set_float32_matmul_precision("highest").',
            stacklevel=1,
        )
    return is_reduced


def _region(step: Callable[[Any, Any], Any], state: Any, k: torch.Tensor) -> Any:
    # A region refuses inputs that are views of each other, as a tensor and its .mT would become.
    return _copied(step(_copied(state), k)), k + 1


if hasattr(torch.compiler, "nested_compile_region"):
    _region = torch.compiler.nested_compile_region(_region)


def _copied(state: Any) -> Any:
    """With one layout, so that all steps have the same graph. The compiler drops the copies."""
    layout = torch.contiguous_format
    return type(state)(*[None if a is None else a.clone(memory_format=layout) for a in state])


class CompiledStacks(FixedStacks):
    def repeat(self, step: Callable[[State, Any], State], state: State) -> State:
        state, k = _copied(state), self.backend.full((), 0.0)
        for _ in range(self.count):
            state, k = _region(step, state, k)
        return state
