"""JAX. The library is imported only once the program has passed one of its arrays."""

from __future__ import annotations

import importlib
import math
import sys
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .backend import Backend, HostArray, host_memory
from .kernels import Array
from .steps import FixedStack, Step, Steps


def device_named(name: str) -> Any:
    """A device from a name such as "cpu" or "cuda:1"."""
    platform, _, number = name.partition(":")
    try:
        return sys.modules["jax"].devices(platform)[int(number or 0)]
    except (RuntimeError, IndexError, ValueError):
        raise ValueError(f"JAX has no device {name!r}. Pass one of jax.devices().") from None


class JaxBackend(Backend):
    def __init__(self, xp: Any, device: Any, dtype: Any = None) -> None:
        # A sharded array's "device" says how its own axes are cut, which suits no other array.
        is_sharded = isinstance(device, sys.modules["jax"].sharding.Sharding)
        super().__init__(xp, None if is_sharded else device, dtype)

    def active(self) -> AbstractContextManager[Any]:
        # By default, JAX multiplies float32 in lower precision on accelerators.
        precise: AbstractContextManager[Any] = sys.modules["jax"].default_matmul_precision(
            "highest"
        )
        return precise

    def adopted(self, array: Array) -> Array:
        # Along explicit axes, as jax.make_mesh gives, every sum must be told where its result goes.
        jax = sys.modules["jax"]
        sharding = jax.typeof(array).sharding
        if all(axis is None for axis in sharding.spec):
            return array
        whole = jax.sharding.PartitionSpec()
        if isinstance(array, jax.core.Tracer):
            home = jax.sharding
            if not hasattr(home, "reshard"):  # JAX 0.6.0.
                home = importlib.import_module("jax.experimental.shard")
            return home.reshard(array, jax.sharding.NamedSharding(sharding.mesh, whole))
        return jax.device_put(array, jax.sharding.NamedSharding(array.sharding.mesh, whole))

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(sys.modules["jax"].lax.stop_gradient(array))

    def is_readable(self, array: Array) -> bool:
        jax = sys.modules["jax"]
        return not isinstance(jax.lax.stop_gradient(array), jax.core.Tracer)

    def can_factor(self, *arrays: Array) -> bool:
        return not any(isinstance(array, sys.modules["jax"].core.Tracer) for array in arrays)

    def memory(self) -> float:
        if self.device is None:
            return math.inf
        if self.device.platform == "cpu":
            return host_memory()
        return float((self.device.memory_stats() or {}).get("bytes_limit", math.inf))

    def svd(self, matrix: Array) -> tuple[Array, Array, Array]:
        # On a GPU the default is Jacobi's method, which may fail on an ill-conditioned matrix.
        if getattr(self.device, "platform", None) != "gpu":
            return super().svd(matrix)
        linalg = sys.modules["jax"].lax.linalg
        left, values, right = linalg.svd(
            matrix, full_matrices=False, algorithm=linalg.SvdAlgorithm.QR
        )
        return left, values, right

    def qr_factor(self, matrix: Array) -> Array:
        # Only under jit does JAX leave out the Q that it is not asked for.
        return sys.modules["jax"].jit(_r_of_qr)(matrix)

    def smallest(self, values: Array, count: int) -> Array:
        return self.integers(sys.modules["jax"].lax.top_k(-values, count)[1])

    def column_squares(self, matrix: Array) -> Array:
        # On a CPU, XLA hands a large sum to a library whose call takes as long as five components.
        return self.full((1, matrix.shape[-2]), 1.0) @ (matrix * matrix)

    def steps(self, count: int, source: Array) -> Steps:
        # Outside jit, JAX compiles each operation once for each shape, so no shape may grow.
        kind = Steps if self.is_readable(source) else _RolledSteps
        return kind(self, count, source, FixedStack)


def _r_of_qr(matrix: Array) -> Array:
    return sys.modules["jax"].numpy.linalg.qr(matrix, mode="r")


class _RolledSteps(Steps):
    def repeat(self, step: Step, first: Array, second: Array) -> tuple[Array, Array]:
        def restore(arrays: list[Array]) -> None:
            for stack, rows in zip(self.stacks, arrays, strict=True):
                stack.rows = rows

        def rolled(k: Array, carried: list[Array]) -> list[Array]:
            self.number = k
            restore(carried[2:])
            return [*step(k, *carried[:2]), *[stack.rows for stack in self.stacks]]

        first = self.backend.xp.broadcast_to(first, (*self.batch, *first.shape[-2:]))
        start = [first, second, *[stack.rows for stack in self.stacks]]
        first, second, *rows = sys.modules["jax"].lax.fori_loop(0, self.count, rolled, start)
        restore(rows)
        return first, second
