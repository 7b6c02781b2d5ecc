"""Versions, the GPU's name and copy bandwidth, and the wine example on each library."""

import subprocess
import sys

import numpy as np

import measure
from measure import heading, row

from .stage import REHEARSE, CuPy, SkippedError, Torch, attempt, failures, finish, timed


def card():
    query = ["--query-gpu=name,memory.total,driver_version", "--format=csv,noheader"]
    try:
        return subprocess.check_output(["nvidia-smi", *query], text=True).strip()
    except FileNotFoundError:
        raise SkippedError("nvidia-smi is not installed") from None


def bandwidths(kind):
    library, values = kind(), np.ones(2**16 if REHEARSE else 2**26, np.float32)
    _, upload, array = timed(library, lambda: library.put(values))
    _, copy, _ = timed(library, lambda: array + 1)
    _, download, _ = timed(library, lambda: library.get(array))
    return [f"{values.nbytes / 1e9 / seconds:,.1f}" for seconds in (copy / 2, upload, download)]


print("```text")
measure.describe_machine()
print(f"GPU, memory and driver: {attempt(card)}\n```")
with subprocess.Popen(
    [sys.executable, "-m", "arraypls"], stdout=subprocess.PIPE, text=True
) as wine:
    heading("GB/s", "Library", "Read and written on the GPU", "Upload", "Download")
    found = {kind.name: attempt(bandwidths, kind) for kind in (Torch, CuPy)}
    for name, cells in found.items():
        row(name, *([cells, "", ""] if isinstance(cells, str) else cells))
    verdicts = wine.communicate()[0].partition("Backends\n")[2].partition("\nNext")[0]
print(f"\n### The wine example\n\n```text\n{verdicts}```")
if wine.returncode or all(isinstance(cells, str) for cells in found.values()):
    failures.append("The example differs, or no library has a GPU.")
finish()
