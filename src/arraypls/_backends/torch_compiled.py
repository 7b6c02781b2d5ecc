"""The loop under `torch.compile`, which translates the step once and calls it for each k."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch

from .stacks import FixedStacks, State


@torch.compiler.nested_compile_region
def _region(step: Callable[[Any, Any], Any], state: Any, k: torch.Tensor) -> Any:
    # A region refuses inputs that are views of each other, as a tensor and its .mT would become.
    return _copied(step(_copied(state), k)), k + 1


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
