"""Timing, memory and tables. Speed is only ever reported as a ratio within one run."""

import importlib
import platform
import tracemalloc
from importlib import metadata
from pathlib import Path

import numpy as np
import threadpoolctl

from arraypls._backends import backend_named


class Place:
    """The library and device that arraypls runs on. The peers always run on the CPU."""

    def __init__(self, library="numpy", device=None):
        if library == "cupy" and device is not None:
            device = int(device)
        self.backend = backend_named(library, device).double()
        self.library = importlib.import_module(library)

    def put(self, arrays):
        backend = self.backend
        if arrays[0].dtype == np.float32:
            backend = type(backend)(backend.xp, backend.device, backend.xp.float32)
        return [None if array is None else backend.from_host(array) for array in arrays]

    def finished(self, result):
        """Wait for the device, by reading one number of the result."""
        float(result[(0,) * result.ndim])
        return result

    def peak_bytes(self, function):
        """Memory taken during a call, results included, or None if the library cannot tell."""
        name, device = self.backend.name, self.backend.device
        if name == "numpy":
            return traced_peak(function)
        if name == "torch" and device.type == "cuda":
            cuda = self.library.cuda
            cuda.reset_peak_memory_stats(device)
            before = cuda.memory_allocated(device)
            function()
            return cuda.max_memory_allocated(device) - before
        if name == "cupy":
            with device:
                pool = self.library.get_default_memory_pool()
                pool.free_all_blocks()
                before = pool.total_bytes()
                function()
                return pool.total_bytes() - before
        return None


def traced_peak(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ratio(numerators, denominators):
    return float(np.median(numerators / denominators))


def difference(actual, expected):
    return float(np.max(np.abs(actual - expected)) / np.max(np.abs(expected)))


def milliseconds(times):
    value = 1e3 * np.median(times)
    return f"{value:,.0f}" if value >= 10 else f"{value:.2f}"


def mebibytes(size):
    return "not measured" if size is None else f"{size / 2**20:,.{0 if size > 2**23 else 1}f}"


def heading(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row("---", *["---:"] * (len(columns) - 1))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def describe_machine(place):
    processor, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    names = ("arraypls", "numpy", "ikpls", "jax", "scikit-learn", "plskit", "pyplsc", "torch")
    print(f"{processor}; Python {platform.python_version()}")
    print(", ".join(f"{name} {installed[name]}" for name in names if name in installed))
    for pool in threadpoolctl.threadpool_info():
        if pool["user_api"] == "blas":
            library, kernel = f"{pool['internal_api']} {pool['version']}", pool.get("architecture")
            print(f"{library}, {kernel} kernel, {pool['num_threads']} threads")
    backend = place.backend
    print(f"arraypls runs on {backend.name}, {backend.device}, float{8 * backend.itemsize}")
