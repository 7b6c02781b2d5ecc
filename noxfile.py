"""Every check of the project: `nox`, or `nox -s torch` for one. See CONTRIBUTING.md."""

import argparse
import ctypes
import os
import platform
import shutil
import sys
import tempfile
from pathlib import Path

import nox

nox.options.default_venv_backend = "venv"
nox.options.reuse_venv = "yes"
nox.needs_version = ">=2026.10.20"

PROJECT = nox.project.load_toml("pyproject.toml")
TORCH = "torch==2.13.0"
"""Pinned for the tests alone. pip installs it, since pip also finds a local CPU build."""
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""Test processes side by side are faster than one with threads, on such small matrices."""


JAX_FIRST = [
    "tests/array/jax_only",
    "tests/calibration/test_calibrate.py",
    "tests/pls/test_wine.py",
    "tests/fit/test_fit.py",
    "tests/fit/test_reference.py",
    "tests/io/test_file.py",
    "tests/model_selection/test_cross_validation.py",
]
"""What `nox` runs on JAX, which takes 20 ms to compile each operation for each new shape."""


def named_sessions():
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("-s", "-e", "--sessions", "--session", nargs="*", default=[])
    parser.add_argument("-r", "-R", action="store_true")  # So that `-Rs` is read as `-R -s`.
    named = ",".join(parser.parse_known_args()[0].sessions) or os.environ.get("NOXSESSION", "")
    # Sessions that run side by side are each started by name, so they inherit the user's list.
    return os.environ.setdefault("ARRAYPLS_NAMED_SESSIONS", named).split(",")


NAMED = named_sessions()
AT_ONCE = 2 if len(NAMED) > 1 or NAMED == [""] else 1
"""Sessions that run side by side, so that one can install while another tests."""
nox.options.parallel, nox.options.allow_parallel = AT_ONCE, True
CORES = min((os.cpu_count() or 1) // AT_ONCE, 4)
WORKERS = f"--numprocesses={CORES if CORES > 1 else 0}"


def install(session, *packages):
    # Modules are compiled when first imported, once: most are never needed.
    session.env["PYTHONDONTWRITEBYTECODE"] = ""
    session.install("--no-compile", "--editable", ".", *packages)


def group(*names):
    return nox.project.dependency_groups(PROJECT, *names)


def unavailable(session, reason):
    """Skip a backend that this machine cannot run, unless it alone was asked for."""
    (session.error if [session.name] == NAMED else session.skip)(reason)


def run_tests(session, backend, *packages, arguments=()):
    install(session, *group("test"), *packages)
    arguments = session.posargs or (WORKERS, *arguments)
    session.run("pytest", "--quiet", f"--backend={backend}", *arguments, env=ONE_THREAD)


def is_intel_mac():
    return sys.platform == "darwin" and platform.machine() == "x86_64"


def cuda_driver():
    """The major CUDA version that the driver supports, or None without a driver and device."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    version = ctypes.c_int()
    if driver.cuInit(0) or driver.cuDriverGetVersion(ctypes.byref(version)):
        return None
    return version.value // 1000


def cupy_wheel(session):
    version = cuda_driver()
    if version is None or version < 12:
        found = "none was found" if version is None else f"this one is for CUDA {version}"
        unavailable(session, f"CuPy needs a GPU with a driver for CUDA 12 or later: {found}")
    return f"cupy-cuda{min(version, 13)}x[ctk]>=14"


def run_on_numpy(session, arguments=()):
    packages = [*group("frames", "examples"), "array-api-strict"]
    run_tests(session, "numpy", *packages, arguments=arguments)


@nox.session
def numpy(session):
    """The tests on NumPy, with data frames, Dask and scikit-learn's estimator checks."""
    run_on_numpy(session)


@nox.session(default=False)
def quick(session):
    """For everyday work: one case of each test on NumPy, without the slowest files."""
    slow = ["tests/pls/numpy_only/test_memory.py", "tests/fit/numpy_only"]
    arguments = [
        "--cases=1",
        *[f"--ignore={path}" for path in slow],
        "--ignore=tests/project/numpy_only",
    ]
    run_on_numpy(session, arguments)


@nox.session
def torch(session):
    """The tests on PyTorch: on the CPU, and on CUDA or MPS where present."""
    if is_intel_mac():
        unavailable(session, f"{TORCH} has no build for Intel Macs")
    run_tests(session, "torch", TORCH, "pandas", arguments=["-m", "not inductor"])


@nox.session(default=False)
def inductor(session):
    """The gradients of torch.compile's default backend, which needs a C++ compiler."""
    if is_intel_mac():
        unavailable(session, f"{TORCH} has no build for Intel Macs")
    run_tests(session, "torch", TORCH, arguments=["-m", "inductor"])


@nox.session
def cupy(session):
    """The tests on CuPy, with the wheel that suits the driver."""
    run_tests(session, "cupy", cupy_wheel(session))


@nox.session
def strict(session):
    """The tests on array-api-strict, away from its default device."""
    run_tests(session, "strict", "array-api-strict>=2.6", arguments=["--cases=4"])


def run_on_jax(session, chosen):
    if is_intel_mac():
        unavailable(session, "JAX has no current build for Intel Macs")
    # These halve the time to compile. XLA aborts on a flag that it does not know, as that of JAX
    # 0.11 would, so they are set only here, beside the pin.
    flags = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    session.env["XLA_FLAGS"] = flags
    # The tests of a file have shapes in common, so one process should run them all.
    arguments = ["--cases=1", "-m", "not many_shapes", "--dist=loadfile", *chosen]
    run_tests(session, "jax", "jax==0.10.2", arguments=arguments)


@nox.session
def jax(session):
    """The central tests on JAX, with one case of each."""
    run_on_jax(session, JAX_FIRST)


@nox.session(default=False)
def jax_rest(session):
    """The other tests on JAX, with one case of each."""
    run_on_jax(session, [f"--ignore={path}" for path in JAX_FIRST])


def lowest(*extras):
    """The package's requirements and those of these extras, each at its lower bound."""
    project = PROJECT["project"]
    optional = [need for name in extras for need in project["optional-dependencies"][name]]
    return sorted({need.replace(">=", "==") for need in project["dependencies"] + optional})


@nox.session(default=False)
def oldest(session):
    """The tests on the lowest version of each dependency, optional ones too, but for PyTorch."""
    if sys.version_info >= (3, 13):
        unavailable(session, "some of the lowest versions have no wheel for Python 3.13 and later")
    extras = ["dask", "pandas", "plot", "progress", "sklearn", "stats"] + ["jax"] * (
        not is_intel_mac()
    )
    # These tests need libraries that have outgrown those versions.
    newer = [
        "*/project/numpy_only",
        "*/validation/numpy_only",
        "*/many_models/numpy_only",
        "*/test_real_faults.py",
        "*/test_steps.py",
        "*/test_dask.py",
        "*/test_cluster.py",
    ]
    arguments = ["--cases=2", *[f"--ignore-glob={path}" for path in newer]]
    # Those versions call what pytest and pyparsing have since deprecated.
    arguments += [
        "-Wignore::pytest.PytestDeprecationWarning",
        "-Wignore::pyparsing.PyparsingDeprecationWarning",
    ]
    run_tests(session, "numpy", *lowest(*extras), arguments=arguments)
    code = "import arraypls, dask.array as da; X = da.random.normal(size=(50, 4), chunks=10);"
    session.run("python", "-c", f"{code} arraypls.fit(X, X[:, 0], 2).predict(X).compute()")


@nox.session(default=False, venv_backend="none")
def oldest_torch(session):
    """The tests on the lowest PyTorch that the package allows, from conda-forge's CPU build."""
    conda = next(filter(None, map(shutil.which, ["micromamba", "mamba", "conda"])), None)
    if conda is None:
        unavailable(session, "it needs micromamba, mamba or conda, to get a CPU build of PyTorch")
    (version,) = [need.partition("==")[2] for need in lowest("torch") if need.startswith("torch")]
    folder = Path(".nox", "oldest_torch").resolve()
    python = folder / ("python.exe" if sys.platform == "win32" else "bin/python")
    if not python.exists():
        packages = ["python=3.11", "pip", f"pytorch-cpu={version}"]
        try:
            session.run(
                conda, "create", "-qy", "-p", folder, "-c", "conda-forge", *packages, silent=True
            )
        except nox.command.CommandFailed:
            unavailable(session, f"conda-forge gave no CPU build of PyTorch {version}")
    session.run(python, "-m", "pip", "install", "-q", "--no-compile", "-e", ".", *group("test"))
    arguments = session.posargs or (WORKERS, "--cases=1", "-m", "not inductor")
    session.run(python, "-m", "pytest", "--quiet", "--backend=torch", *arguments, env=ONE_THREAD)


@nox.session
def types(session):
    """Strict mypy, on the source."""
    if is_intel_mac():
        unavailable(session, f"{TORCH} has no build for Intel Macs")
    install(session, "mypy~=2.5", "matplotlib", TORCH)
    session.run("mypy")


@nox.session
def lint(session):
    """Ruff, on all code."""
    session.install("ruff~=0.17.8")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def package(session):
    """Build a wheel, and run it alone, outside the checkout."""
    session.install("build")
    with tempfile.TemporaryDirectory() as folder:
        session.run("python", "-m", "build", "--outdir", folder, silent=True)
        session.install("--force-reinstall", *map(str, Path(folder).glob("*.whl")))
        with session.chdir(folder):
            session.run("python", "-m", "arraypls")


@nox.session
def docs(session):
    """Build the manual into site/. Any warning is an error."""
    session.install(*group("docs"))
    session.run("mkdocs", "build", "--strict")


@nox.session(default=False)
def figures(session):
    """Write the output and the figures of the manual's examples anew."""
    session.install("--editable", ".[plot,dask]", *group("examples"), TORCH)
    session.run("python", "docs/refresh.py", *session.posargs)


@nox.session(default=False, allow_parallel=False)
def benchmark(session):
    """Measure speed, memory and accuracy. For the options: nox -s benchmark -- --help."""
    session.install("--editable", ".", *group("benchmark"), TORCH)
    session.run("python", "benchmarks/run.py", *session.posargs)


@nox.session(default=False)
def rehearsal(session):
    """Every stage of benchmarks/on_gpu.py, at a small size on the CPU."""
    if is_intel_mac():
        unavailable(session, f"{TORCH} has no build for Intel Macs")
    install(session, *group("test"), "pandas", "ikpls[jax]==6.1.2", TORCH)
    with tempfile.TemporaryDirectory() as folder:
        session.run("python", "benchmarks/on_gpu.py", "--rehearse", "--out", folder)
