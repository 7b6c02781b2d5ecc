"""Moving arrays between libraries and devices."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import Array, Backend, HostArray, backend_of, computing_backend

MEMORY_SHARE = 8
"""A part's data and results may take an eighth of a device's memory. The fits need the rest."""


def moved(array: Array, source: Backend, target: Backend) -> Array:
    """Floats get the target's precision. Booleans and integers stay so."""
    if not source.xp.isdtype(array.dtype, "real floating"):
        with source.active():
            numbers = moved(source.double().cast(array), source.double(), target.double())
        with target.active():
            return numbers > 0 if array.dtype == source.xp.bool else target.integers(numbers)
    with target.active():
        if target.xp is source.xp:
            return target.moved(array)
        return target.from_host(source.to_host(array))


class Device:
    """Where one call computes, if that is not where its data lies. Results go back `home`."""

    def __init__(self, home: Backend, backend: Backend) -> None:
        self.home, self.backend = home, backend
        self._last_x: tuple[HostArray, Array] | None = None

    @staticmethod
    def of(device: Any, home: Backend) -> Device | None:
        """From the option `device`. None if the data is already there."""
        if device is None:
            return None
        backend = computing_backend(device, home)
        is_home = backend.xp is home.xp and backend.device == home.device
        return None if is_home else Device(home, backend)

    def room(self) -> int:
        """How many numbers the data and the results of one part of a job may hold."""
        backend = self.backend
        return int(min(backend.budget(), backend.memory() / MEMORY_SHARE)) // backend.itemsize

    def upload(self, array: Array) -> Array:
        return moved(array, self.home, self.backend)

    def upload_x(self, X: Array) -> Array:
        """As `upload`, but the parts and passes of a job that share X also share one copy of it."""
        if not self.home.on_host:
            return self.upload(X)
        # The passes hold different views of X, which only its address and strides show to be one.
        view = np.squeeze(self.home.to_host(X))
        if self._last_x is None or self._last_x[0].__array_interface__ != view.__array_interface__:
            self._last_x = None  # The device frees the last X before it takes the next.
            self._last_x = view, self.upload(X)
        with self.backend.active():
            return self.backend.xp.reshape(self._last_x[1], tuple(X.shape))

    def download(self, array: Array) -> Array:
        """Sums that were kept in float64 stay so."""
        source = backend_of(array)
        is_double = array.dtype == source.xp.float64
        return moved(array, source, self.home.double() if is_double else self.home)
