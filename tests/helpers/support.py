"""Helpers of the tests: moving arrays, comparing them, and simulating data."""

import contextlib
import importlib
import os
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import array_api_compat
import numpy as np

import arraypls as pls

MEMBERS = (
    "coef",
    "intercept",
    "x_mean",
    "x_scale",
    "y_mean",
    "y_scale",
    "x_rotations",
    "x_weights",
    "x_loadings",
    "y_loadings",
    "x_explained",
    "y_explained",
    "n_effective",
)


@dataclass
class Library:
    name: str
    xp: object
    device: object

    @property
    def has_float64(self):
        return self.device != "mps"

    @property
    def on_host(self):
        """Whether it is held to a CPU's accuracy, and takes a CPU's routes."""
        return self.name in ("numpy", "torch") and self.device in (None, "cpu")

    def __call__(self, values, dtype=None):
        """NumPy values as an array of the library. NumPy's is read-only, to catch any write."""
        if values is None:
            return None
        values = np.array(values, dtype=dtype or ("float64" if self.has_float64 else "float32"))
        if self.name == "numpy":
            values.setflags(write=False)
            return values
        with self.device if self.name == "cupy" else contextlib.nullcontext():
            return self.xp.asarray(values, device=self.device)

    def fit(self, X, Y, n_components, *, sample_weight=None, dtype=None, **options):
        weights = self(sample_weight, dtype)
        return pls.fit(
            self(X, dtype), self(Y, dtype), n_components, sample_weight=weights, **options
        )

    def owns(self, array):
        probe = self([0.0])
        same_library = array_api_compat.array_namespace(array, probe) is not None
        return same_library and array_api_compat.device(array) == array_api_compat.device(probe)


def complete_the_emulator():
    """The emulator of a GPU has no solver but the SVD, and no partial sort. NumPy stands in."""
    cupy = sys.modules["cupy"]

    def by_numpy(solver):
        def solve(array, *arguments, **options):
            result = solver(array.get(), *arguments, **options)
            return (
                tuple(map(cupy.asarray, result))
                if isinstance(result, tuple)
                else cupy.asarray(result)
            )

        return solve

    cupy.argpartition = by_numpy(np.argpartition)
    for name in ("qr", "eigh", "eigvalsh"):
        setattr(cupy.linalg, name, by_numpy(getattr(np.linalg, name)))
    importlib.import_module("array_api_compat.cupy.linalg").eigvalsh = cupy.linalg.eigvalsh


def host(array):
    if array_api_compat.is_torch_array(array):
        return array.detach().cpu().numpy()
    if array_api_compat.is_cupy_array(array):
        with array.device:
            return array.get()
    if type(array).__module__.startswith("array_api_strict"):
        return np.from_dlpack(array)
    return np.asarray(array)


def error(actual, expected):
    """The largest difference, relative to the largest expected value."""
    actual, expected = host(actual).astype(float), host(expected).astype(float)
    assert actual.shape == expected.shape
    return np.max(np.abs(actual - expected)) / (np.max(np.abs(expected)) or 1.0)


def assert_close(actual, expected, tolerance=1e-9):
    __tracebackhide__ = True
    difference = error(actual, expected)
    assert difference <= tolerance, f"{difference:.1e}:\n{host(actual)}\n{host(expected)}"


def assert_same_model(actual, expected, tolerance=1e-9):
    for name in MEMBERS:
        difference = error(getattr(actual, name), getattr(expected, name))
        assert difference <= tolerance, f"{name} differs by {difference:.1e}"


@contextlib.contextmanager
def any_rank():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pls.RankWarning)
        yield


def simulate(n, p, m, batch=(), seed=0):
    """X and Y from a few latent factors, with noise and an offset."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(*batch, n, 8)) * 0.7 ** np.arange(8)
    return tuple(
        factors @ rng.normal(size=(*batch, 8, k)) + 0.1 * rng.normal(size=(*batch, n, k)) + 1
        for k in (p, m)
    )


def factors(n, p, noise, batch=(), seed=0):
    """X of three standard normal factors and noise, and y of their sum."""
    rng = np.random.default_rng(seed)
    T = rng.normal(size=(*batch, n, 3))
    X = T @ rng.normal(size=(*batch, 3, p)) + noise * rng.normal(size=(*batch, n, p))
    return X, T.sum(axis=-1) + 0.1 * rng.normal(size=(*batch, n))


def with_gaps(array, share, seed=0):
    return np.where(np.random.default_rng(seed).random(array.shape) < share, np.nan, array)


def simulate_spectra():
    data = pls.datasets.simulated_spectra()
    return data.X, data.Y[:, 0]


def spectra(request, source):
    """X, y and a fair number of components: real gasoline, which may skip, or a simulation."""
    if source == "simulated":
        return (*simulate_spectra(), 5)
    data = request.getfixturevalue("reference")("gasoline")
    return data["X"], data["Y"][:, 0], 10


def soil(request, response="Ciso"):
    """The soil spectra that have this response, as stored in float32. It may skip."""
    request.getfixturevalue("reference")
    with np.load(Path(os.environ["ARRAYPLS_REFERENCE_DATA"], "nirsoil.npz")) as data:
        y = data["Y"][:, list(data["y_names"]).index(response)]
        return data["X"][np.isfinite(y)], y[np.isfinite(y)]


def conditioned(n, p, m, condition, seed=0):
    """Centred X of this condition number, and a Y that needs all of its directions."""
    rng = np.random.default_rng(seed)
    rank = min(n - 1, p)
    left = rng.normal(size=(n, rank))
    left = np.linalg.qr(left - left.mean(axis=0))[0]
    right = np.linalg.qr(rng.normal(size=(p, rank)))[0]
    X = (left * np.geomspace(1, 1 / condition, rank)) @ right.T
    return X, left @ rng.normal(size=(rank, m)) + 1e-3 * rng.normal(size=(n, m))


def least_squares(X, Y):
    """The minimum-norm slopes."""
    return np.linalg.lstsq(X - X.mean(axis=0), Y - Y.mean(axis=0), rcond=1e-10)[0]


def stream_folds(count, n):
    """Each run of `count` samples goes to all the folds, in an order that the seed 0 draws."""
    return np.random.default_rng(0).random((n, count)).argsort(axis=1).ravel()[:n]
