"""The jobs that are timed, each at a size that fills a GPU, and ikpls's compiled JAX for them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import arraypls as pls
import peers
import sources

from .stage import REHEARSE, SkippedError, imported

UNSCALED = {"scale_X": False, "scale_Y": False}


class Job(NamedTuple):
    title: str
    data: Callable
    """Gives X and Y in float32, and perhaps keys, which stay on the host."""
    ours: Callable
    """From those and the options of `fit`, the array that is compared."""
    peers: dict
    """For each variant of ikpls, what makes of the data a function that gives that array."""


def sized(full, rehearsed):
    return rehearsed if REHEARSE else full


def simulated(n, p, m, *batch):
    """As `sources.simulate`, but drawn in float32, which takes a third of the time."""
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((*batch, n, 30), np.float32) * np.float32(0.85) ** np.arange(
        30, dtype="f4"
    )
    return [
        factors @ rng.standard_normal((30, k), np.float32)
        + 0.1 * rng.standard_normal((*batch, n, k), np.float32)
        + 1
        for k in (p, m)
    ]


def voxels():
    X, Y = simulated(*sized((1000, 500, 20_000), (60, 20, 40)))
    return X, np.ascontiguousarray(Y.T[..., None])


def long_table():
    rng, count = np.random.default_rng(0), sized(4000, 3)
    sizes = rng.integers(*sized((30, 200), (30, 34)), count)
    return *simulated(sizes.sum(), 50, 1), rng.permutation(np.arange(count).repeat(sizes))


def soil():
    try:
        X, Y = sources.soil()
    except sources.MissingDataError as error:
        raise SkippedError(str(error)) from None
    return [array[: sized(None, 60)].astype("float32") for array in (X[:, :: sized(1, 20)], Y)]


def resample_counts(n_rows):
    """The draws of `bootstrap` with `rng=0`."""
    draws = np.random.default_rng(0).integers(n_rows, size=(RESAMPLES, n_rows))
    return np.array([np.bincount(rows, minlength=n_rows) for rows in draws], np.float32)


def ikpls(algorithm):
    imported("ikpls")
    imported("jax")
    return peers.jax_pls(algorithm, dtype=np.float32, **UNSCALED)


def compiled(function, axes, *arrays):
    """The arrays are on the GPU before the clock starts, and the result stays there, as ours do."""
    jax = imported("jax")
    function, arrays = jax.jit(jax.vmap(function, axes)), jax.device_put(arrays)
    return lambda: function(*arrays).block_until_ready()


def coefficients(algorithm, count, axes, with_weights=None):
    def make(X, Y):
        _, model = ikpls(algorithm)

        def fit(x, y, weights):
            return model.stateless_fit(x, y, count, weights)[0][-1]

        return compiled(fit, axes, X, Y, with_weights and with_weights(len(X)))

    return make


def predictions(model, count, x, y, weights, new):
    coef, *_, x_mean, y_mean, _, _ = model.stateless_fit(x, y, count, weights)
    return (new - x_mean.reshape(-1)) @ coef[-1] + y_mean.reshape(-1)


def by_padded_keys(X, Y, keys):
    """Every key is padded to the longest with samples of weight 0. The padding is not timed."""
    _, model = ikpls(1)
    sizes = np.bincount(keys)
    turns = np.arange(sizes.max())
    places = (np.cumsum(sizes) - sizes)[:, None] + np.minimum(turns, sizes[:, None] - 1)
    rows, weights = np.argsort(keys, kind="stable")[places], turns < sizes[:, None]

    def fit(x, y, w):
        return model.stateless_fit(x, y, 5, w)[0][-1]

    return compiled(fit, 0, X[rows], Y[rows], weights.astype("float32"))


def by_windows(X, Y):
    jax, model = ikpls(2)

    def predict(stop, x, y):
        rows = [jax.lax.dynamic_slice_in_dim(a, stop - WINDOW, WINDOW) for a in (x, y)]
        return predictions(model, 8, *rows, None, x[stop])

    return compiled(predict, (0, None, None), np.arange(WINDOW, len(X)), X, Y)


def by_weights_of_zero(X, Y):
    jax, model = ikpls(1)

    def predict(left_out, x, y):
        weights = (jax.numpy.arange(len(x)) != left_out).astype("float32")
        return predictions(model, SOIL_COMPONENTS, x, y, weights, x[left_out])

    return compiled(predict, (0, None, None), np.arange(len(X)), X, Y)


def by_fast_cross_validation(X, Y):
    """It traces its function anew in each call, so only compiling is cached."""
    ikpls(2)
    model = imported("ikpls.fast_cross_validation.jax").PLS(2, dtype=np.float32, **UNSCALED)

    def validate():
        folds = model.cross_validate(
            X, Y, SOIL_COMPONENTS, range(len(X)), lambda _, path: path[-1, 0], show_progress=False
        )
        return np.array(list(folds.values()))

    return validate


WINDOW, RESAMPLES, SOIL_COMPONENTS = sized(250, 100), sized(10_000, 10), sized(30, 4)
JOBS = {
    "stacks": Job(
        "10,000 models of 100 × 40",
        lambda: simulated(100, 40, 1, sized(10_000, 10)),
        lambda X, Y, **options: pls.fit(X, Y, 8, **options).coef,
        {f"algorithm {k}": coefficients(k, 8, 0) for k in (1, 2)},
    ),
    "voxels": Job(
        "20,000 voxels on 1,000 × 500",
        voxels,
        lambda X, Y, **options: pls.fit_coefficients(X, Y, 10, **options).coef,
        {"algorithm 2": coefficients(2, 10, (None, 0, None))},
    ),
    "keys": Job(
        "4,000 keys of 30 to 200 samples × 50",
        long_table,
        lambda X, Y, keys, **options: pls.fit_by(X, Y, 5, by=keys, **options).model.coef,
        {"algorithm 1, padded": by_padded_keys},
    ),
    "windows": Job(
        "50,000 windows of 250 × 40",
        lambda: simulated(WINDOW + sized(50_000, 10), 40, 1),
        lambda X, Y, **o: pls.fit_windows(X, Y, 8, window=WINDOW, **o).predictions[-1, WINDOW:],
        {"algorithm 2": by_windows},
    ),
    "leave-one-out": Job(
        "Soil spectra, leave-one-out",
        soil,
        lambda X, Y, **o: pls.cross_validate(X, Y, SOIL_COMPONENTS, cv="loo", **o).predictions[-1],
        {"algorithm 1": by_weights_of_zero, "fast cross-validation": by_fast_cross_validation},
    ),
    "bootstrap": Job(
        "10,000 resamples of 60 × 401",
        lambda: simulated(60, sized(401, 20), 1),
        lambda X, Y, **o: pls.bootstrap(X, Y, 10, n_resamples=RESAMPLES, rng=0, **o).samples,
        {"algorithm 1": coefficients(1, 10, (None, None, 0), resample_counts)},
    ),
    "correlate": Job(
        "`correlate` of 100 × 50,000 with 8 responses",
        lambda: simulated(sized(100, 30), sized(50_000, 50), 8),
        lambda X, Y, **o: pls.correlate(X, Y, n_resamples=sized(1000, 10), **o).bootstrap_ratios,
        {},
    ),
}
