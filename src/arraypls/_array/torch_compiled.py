"""What runs while `torch.compile` traces a fit."""

from __future__ import annotations

import torch

from .precision import is_reduced_in_torch


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def has_tf32_on() -> bool:
    """It runs once, while the graph is traced. PyTorch traces again if the setting changes."""
    return is_reduced_in_torch()
