"""What runs while `torch.compile` traces a fit."""

from __future__ import annotations

import warnings

import torch

from .precision import is_reduced_in_torch


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def warn_of_tf32() -> bool:
    """It runs while the graph is traced, which cannot change the setting."""
    if is_reduced := is_reduced_in_torch():
        warnings.warn(
            "TF32 is on, and a compiled fit cannot switch it off, so its coefficients may have no "
            'correct digit. Call it under torch.set_float32_matmul_precision("highest").',
            stacklevel=1,
        )
    return is_reduced
