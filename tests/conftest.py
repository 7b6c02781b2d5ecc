"""One backend per run: `pytest --backend torch`. One that is asked for and missing is an error."""

import importlib
import json
import os
import random
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from support import Library, complete_the_emulator

# scikit-learn dispatches on the array API only if this is set before SciPy is imported.
os.environ["SCIPY_ARRAY_API"] = "1"
# Each of the processes that test side by side would take three quarters of a GPU for JAX.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

SAMPLE = 24
"""The cases of a test that another backend runs by default, if NumPy runs them all."""
MODULES = {
    "numpy": "numpy",
    "torch": "array_api_compat.torch",
    "cupy": "array_api_compat.cupy",
    "strict": "array_api_strict",
    "jax": "jax.numpy",
}


def pytest_addoption(parser):
    parser.addoption("--backend", default="numpy", choices=list(MODULES))
    parser.addoption("--cases", type=int, help="run at most this many cases of each test function")
    parser.addoption("--torch-device", action="append", help="instead of all that PyTorch has")


def pytest_configure(config):
    backend = config.getoption("backend")
    try:
        importlib.import_module(MODULES[backend])
    except ImportError as error:
        raise pytest.UsageError(f"--backend {backend} is not installed: {error}") from error
    if backend == "cupy" and not importlib.import_module("cupy").is_available():
        raise pytest.UsageError("--backend cupy has no CUDA driver or device")
    if "cupy_on_cpu" in sys.modules:
        complete_the_emulator()
    if backend == "jax":
        jax = importlib.import_module("jax")
        jax.config.update("jax_enable_x64", True)
        jax.config.update("jax_disable_most_optimizations", True)
    settings.register_profile(
        "seeded",
        derandomize=True,
        deadline=None,
        database=None,
        # JAX compiles every operation anew for every new shape.
        max_examples={"numpy": 60, "jax": 2}.get(backend, 12),
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


def pytest_ignore_collect(collection_path, config):
    """A folder named `<backend>_only` tests what only that backend has."""
    backend, _, rest = collection_path.name.partition("_")
    return True if rest == "only" and backend != config.getoption("backend") else None


def pytest_collection_modifyitems(config, items):
    """Keep a fixed sample of each function's cases, but all of the wine's and a backend's own."""
    most, functions, dropped = config.getoption("cases"), {}, set()
    for item in items:
        functions.setdefault((item.path, item.originalname), []).append(item)
    for (path, name), cases in functions.items():
        is_numpy = config.getoption("backend") == "numpy"
        kept = most or (len(cases) if is_numpy else SAMPLE)
        is_own = not is_numpy and path.parent.name.endswith("_only")
        is_whole = path.name == "test_wine.py" or cases[0].get_closest_marker("all_cases")
        if len(cases) > kept and not is_own and not is_whole:
            dropped.update(random.Random(name).sample(cases, len(cases) - kept))
    config.hook.pytest_deselected(items=list(dropped))
    items[:] = [item for item in items if item not in dropped]


def pytest_generate_tests(metafunc):
    if "device" not in metafunc.fixturenames:
        return
    backend = metafunc.config.getoption("backend")
    devices = {"strict": ["device1"], "torch": ["cpu"]}.get(backend, [None])
    if backend == "torch":
        torch = importlib.import_module("torch")
        devices += ["cuda"] * torch.cuda.is_available() + ["mps"] * torch.mps.is_available()
        devices = metafunc.config.getoption("torch_device") or devices
    metafunc.parametrize(
        "device", devices, ids=[name or backend for name in devices], scope="session"
    )


@pytest.fixture(scope="session")
def any_lib(request, device):
    """The library under test, on a device that may have no float64."""
    backend = request.config.getoption("backend")
    xp = importlib.import_module(MODULES[backend])
    if backend == "cupy":  # The last GPU is not the current one, where there are several.
        cuda = importlib.import_module("cupy").cuda
        return Library(backend, xp, cuda.Device(cuda.runtime.getDeviceCount() - 1))
    return Library(backend, xp, xp.Device(device) if backend == "strict" else device)


@pytest.fixture(scope="session")
def lib(any_lib):
    """The library under test, in float64."""
    if not any_lib.has_float64:
        pytest.skip(f"{any_lib.device} has no float64")
    return any_lib


@pytest.fixture
def real_device(any_lib):
    """For gradients, compilers, graphs and modules, which an imitation of CUDA does not support."""
    if any_lib.device == "cuda" and sys.modules["torch"].version.cuda is None:
        pytest.skip("this CUDA device is an imitation")


@pytest.fixture(params=["nipals", "simpls"])
def method(request):
    return request.param


@pytest.fixture(params=["auto", "direct", "gram"])
def solver(request):
    return request.param


@pytest.fixture(scope="session")
def reference():
    """Reads results of R, MATLAB and Octave, which are not ours to distribute."""
    folder = os.environ.get("ARRAYPLS_REFERENCE_DATA")
    if not folder:
        pytest.skip("ARRAYPLS_REFERENCE_DATA does not name the folder of reference results")

    def as_arrays(entries):
        return {key: np.array(v) if isinstance(v, list) else v for key, v in entries.items()}

    return lambda name: json.loads(Path(folder, f"{name}.json").read_text(), object_hook=as_arrays)
