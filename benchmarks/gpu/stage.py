"""What the stages share: their deadline, the libraries that have a GPU, and how to wait for one."""

import importlib
import sys
import time
import traceback
import warnings

import numpy as np

import arraypls as pls

REHEARSE = "--rehearse" in sys.argv
DEADLINE = time.monotonic() + float(sys.argv[1]) - 4
"""A stage ends itself a little before it would be stopped."""
failures = []

warnings.simplefilter("ignore", pls.DataWarning)
warnings.simplefilter("ignore", pls.RankWarning)


class SkippedError(Exception):
    """Says why a row cannot be measured here."""


def seconds_left():
    return DEADLINE - time.monotonic()


def imported(name):
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise SkippedError(f"{error.name or name} is not installed") from None


def attempt(measure, *arguments):
    """What `measure` gives, or a text that says why there is nothing."""
    try:
        if seconds_left() < 0:
            raise SkippedError("no time was left")
        return measure(*arguments)
    except SkippedError as error:
        return f"skipped: {error}"
    except Exception as error:
        traceback.print_exc()
        failures.append(error)
        return f"FAILED: {type(error).__name__}: {' '.join(str(error).split()):.100}"


def finish():
    sys.exit(int(bool(failures)))


class NumPy:
    name, device = "NumPy", None

    def put(self, array):
        return array

    def get(self, array):
        return np.asarray(array)

    def wait(self):
        pass

    def peak_bytes(self, function):
        """What a call takes of the GPU's memory, with its results."""


class Torch(NumPy):
    name = "PyTorch"

    def __init__(self):
        self.torch = imported("torch")
        if not (REHEARSE or self.torch.cuda.is_available()):
            raise SkippedError("PyTorch has no CUDA device")
        self.device = self.torch.device("cpu" if REHEARSE else "cuda")

    def put(self, array):
        return self.torch.asarray(array, device=self.device)

    def get(self, array):
        return array.cpu().numpy()

    def wait(self):
        if not REHEARSE:
            self.torch.cuda.synchronize()

    def peak_bytes(self, function):
        if REHEARSE:
            return None
        cuda = self.torch.cuda
        cuda.reset_peak_memory_stats()
        before = cuda.memory_allocated()
        function()
        peak = cuda.max_memory_allocated() - before
        cuda.empty_cache()  # The other libraries need the memory.
        return peak


class CuPy(NumPy):
    name = "CuPy"

    def __init__(self):
        self.cupy = imported("cupy")
        if not self.cupy.is_available():
            raise SkippedError("CuPy has no CUDA driver or device")
        if "cupy_on_cpu" in sys.modules:
            importlib.import_module("support").complete_the_emulator()
        self.device = self.cupy.cuda.Device()

    def put(self, array):
        return self.cupy.asarray(array)

    def get(self, array):
        return array.get()

    def wait(self):
        self.device.synchronize()

    def peak_bytes(self, function):
        pool = self.cupy.get_default_memory_pool()
        pool.free_all_blocks()
        before = pool.total_bytes()
        function()
        peak = pool.total_bytes() - before
        pool.free_all_blocks()
        return peak


class Jax(NumPy):
    name = "JAX"

    def __init__(self):
        self.jax = imported("jax")
        if not REHEARSE and self.jax.default_backend() != "gpu":
            raise SkippedError("JAX has no GPU")

    def put(self, array):
        return self.jax.device_put(array)


def timed(library, function):
    """The seconds of the first call and of the fastest later one, and the result."""
    times = []
    while len(times) < 2 or (len(times) < 20 and sum(times[1:]) < 0.3 and not REHEARSE):
        result, start = None, time.perf_counter()
        result = function()
        library.wait()
        times.append(time.perf_counter() - start)
    return times[0], min(times[1:]), result
