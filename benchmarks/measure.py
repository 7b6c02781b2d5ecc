"""Timing, memory and tables. Speed is only ever reported as a ratio within one run."""

import platform
import tracemalloc
from importlib import metadata
from pathlib import Path

import numpy as np
import threadpoolctl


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


def describe_machine():
    processor, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    names = ("arraypls", "numpy", "ikpls", "jax", "scikit-learn", "plskit", "pyplsc", "torch")
    names += ("cupy-cuda12x", "cupy-cuda13x")
    print(f"{processor}; Python {platform.python_version()}")
    print(", ".join(f"{name} {installed[name]}" for name in names if name in installed))
    for pool in threadpoolctl.threadpool_info():
        if pool["user_api"] == "blas":
            library, kernel = f"{pool['internal_api']} {pool['version']}", pool.get("architecture")
            print(f"{library}, {kernel} kernel, {pool['num_threads']} threads")
