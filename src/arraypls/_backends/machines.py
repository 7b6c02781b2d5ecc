"""How fast a machine is: all that the choice of a route and the size of a chunk depend on.

`nox -s benchmark -- --tables machine` measures these for a library and device. Only their ratios
matter, and none of them changes a result by more than rounding.
"""

from __future__ import annotations

from typing import NamedTuple

MIB = 2**20


class Machine(NamedTuple):
    """Times are in seconds."""

    flop: float
    """In a large product of float64 matrices."""
    single_flop: float
    """The same in float32."""
    factoring_flop: float
    """In the library's SVD or QR decomposition."""
    byte: float
    """Read or written by an operation that does little arithmetic."""
    matrix: float
    """What each matrix in a stack adds to a product, however small it is."""
    call: float
    """Of one operation on small arrays."""
    chunk: int
    """Bytes of working memory for one chunk of models."""


CPU = Machine(1.1e-11, 5.7e-12, 3.9e-11, 1.4e-11, 4.9e-8, 2.1e-6, 32 * MIB)
"""Measured with NumPy on two cores. A chunk stays in the cache."""

ACCELERATOR = Machine(3e-12, 1e-13, 3e-11, 2e-12, 2e-9, 1e-5, 1024 * MIB)
"""Not measured: round figures for a consumer GPU, which is slow in float64 and wants few calls."""
