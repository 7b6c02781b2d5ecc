"""The workloads, each with its data and its peers."""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import arraypls as pls
from peers import fast_cross_validation, fast_pls, jax_pls, numpy_pls
from sources import simulate, smooth_spectra, soil

ENCODING_FOLDS = 5


@dataclass(frozen=True)
class Workload:
    key: str
    title: str
    kind: str
    """One of: single, independent, responses, weights, bootstrap, folds, encoding."""
    n: int
    p: int
    m: int
    components: int
    count: int = 1
    """Of models or folds."""
    scale: bool = False
    source: object = simulate
    dtype: str = "float64"

    def data(self):
        return [None if array is None else array.astype(self.dtype) for array in self._data()]

    def _data(self):
        n, p, m, simulate = self.n, self.p, self.m, self.source
        if self.kind == "independent":
            return (*simulate(n, p, m, (self.count,)), None)
        if self.kind in ("responses", "encoding"):
            X, Y = simulate(n, p, self.count)
            return X, np.ascontiguousarray(Y.T[:, :, None]), None
        weights = None
        if self.kind in ("weights", "bootstrap"):  # The draws of bootstrap(rng=0).
            draws = np.random.default_rng(0).integers(n, size=(self.count, n))
            weights = np.array([np.bincount(rows, minlength=n) for rows in draws], float)
        return (*simulate(n, p, m), weights)

    def labels(self):
        return np.arange(self.n) % (ENCODING_FOLDS if self.kind == "encoding" else self.count)

    def ours(self, X, Y, weights, **options):
        """The coefficients, or for folds the predictions, or for an encoding model the errors."""
        options = {"scale": self.scale} | options
        if self.kind == "folds":
            cv = "loo" if self.count == self.n else self.labels()
            return pls.cross_validate(X, Y, self.components, cv=cv, **options).predictions[-1, ...]
        if self.kind == "encoding":
            return pls.cross_validate(X, Y, self.components, cv=self.labels(), **options).mse
        if self.kind == "bootstrap":
            return pls.bootstrap(
                X, Y, self.components, n_resamples=self.count, rng=0, **options
            ).samples
        return pls.fit(X, Y, self.components, sample_weight=weights, **options).coef

    def exact(self, *arrays):
        """What errors are measured against: the direct solver in float64."""
        wide = [None if array is None else array.astype(float) for array in arrays]
        return self.ours(*wide, solver="direct")

    def on_numpy(self, X, Y, weights, **options):
        return partial(self.ours, X, Y, weights, **options)

    def on_torch(self, *arrays):
        import torch

        tensors = [None if array is None else torch.from_numpy(array) for array in arrays]
        return lambda: self.ours(*tensors).numpy()

    def peers(self):
        """For each variant of ikpls, what makes of the arrays a function like `ours`."""
        variants = {}
        # Algorithm 2 forms X′X, which for the wide workload alone is 20 GB.
        for algorithm in (1, 2) if self.p <= 5000 else (1,):
            if self.kind == "folds":
                for jobs in (1, 2):
                    name = f"fast CV {algorithm}, {jobs} job{'s' * (jobs > 1)}"
                    variants[name] = partial(self._fast_cv, algorithm, jobs)
            elif self.kind == "encoding":
                variants[f"JAX {algorithm}"] = partial(self._compiled_folds, algorithm)
            else:
                variants[f"NumPy {algorithm}"] = partial(self._loop, algorithm)
                variants[f"JAX {algorithm}"] = partial(self._compiled, algorithm)
        return variants

    def _options(self):
        dtype = np.dtype(self.dtype).type
        return {"scale_X": self.scale, "scale_Y": self.scale, "ddof": 1, "dtype": dtype}

    def _models(self, X, Y, weights):
        if self.kind == "encoding":
            return ((X[self.labels() > 0], y[self.labels() > 0], None) for y in Y)
        if self.kind == "folds":
            labels = self.labels()
            return ((X[labels != k], Y[labels != k], None) for k in range(self.count))
        return (
            (
                X[k] if X.ndim > 2 else X,
                Y[k] if Y.ndim > 2 else Y,
                None if weights is None else weights[k],
            )
            for k in range(self.count)
        )

    def _loop(self, algorithm, X, Y, weights):
        options = self._options()
        kind = type(numpy_pls(algorithm))

        def fit(x, y, w):
            return kind(algorithm, **options).fit(x, y, self.components, w).B[-1]

        if self.kind == "single":
            return lambda: fit(X, Y, None)
        return lambda: np.array([fit(*model) for model in self._models(X, Y, weights)])

    def _compiled(self, algorithm, X, Y, weights):
        jax, model = jax_pls(algorithm, **self._options())

        def fit(x, y, w):
            return model.stateless_fit(x, y, self.components, w)[0][-1]

        if self.kind != "single":
            fit = jax.vmap(fit, (0 if X.ndim > 2 else None, 0 if Y.ndim > 2 else None, 0))
        compiled, arrays = jax.jit(fit), jax.device_put((X, Y, weights))
        return lambda: np.asarray(compiled(*arrays))

    def _compiled_folds(self, algorithm, X, Y, _):
        jax, model = jax_pls(algorithm, **self._options())

        def errors(x, y, new_x, new_y):
            coef, *_, x_mean, y_mean, x_scale, y_scale = model.stateless_fit(x, y, self.components)
            path = model.stateless_predict(new_x, coef, None, x_mean, x_scale, y_mean, y_scale)
            path = jax.numpy.concat([jax.numpy.broadcast_to(y_mean, path[:1].shape), path])
            return ((path - new_y) ** 2).sum(axis=1)

        compiled = jax.jit(jax.vmap(errors, (None, 0, None, 0)))
        tests = [self.labels() == k for k in range(ENCODING_FOLDS)]
        folds = jax.device_put([(X[~test], Y[:, ~test], X[test], Y[:, test]) for test in tests])
        return lambda: np.asarray(sum(compiled(*fold) for fold in folds)) / self.n

    def _fast_cv(self, algorithm, jobs, X, Y, _):
        labels, model = self.labels(), fast_pls(algorithm, **self._options())
        return lambda: fast_cross_validation(model, X, Y, self.components, labels, jobs, np.s_[-1])

    def scikit_learn(self, X, Y, weights):
        """A function that gives the seconds for all models, from those fitted in half a second."""
        from sklearn.cross_decomposition import PLSRegression

        return partial(self._scikit_learn, PLSRegression, X, Y, weights)

    def _scikit_learn(self, kind, X, Y, weights):
        start, done = time.perf_counter(), 0
        for x, y, w in self._models(X, Y, weights):
            if w is not None:
                x, y = (np.repeat(a, w.astype(int), axis=0) for a in (x, y))
            kind(self.components, scale=self.scale).fit(x, y)
            if (done := done + 1) and time.perf_counter() - start > 0.5:
                break
        return (
            (time.perf_counter() - start)
            * self.count
            / done
            * (ENCODING_FOLDS if self.kind == "encoding" else 1)
        )


def _spectra(key, title, source):
    one = Workload(key, f"{title}, 732 × 700", "single", 732, 700, 1, 30, source=source)
    loo = replace(one, key=f"{key}-loo", title="The same, leave-one-out", kind="folds", count=732)
    ten = replace(loo, key=f"{key}-10", title="The same, 10-fold", count=10)
    return [one, ten, loo, replace(loo, key=f"{key}-175", title="The same, on 175 columns", p=175)]


TALL = Workload("tall", "Tall: 100,000 × 300, 5 responses", "single", 100_000, 300, 5, 20)
MANY = Workload("168", "2,000 × 8,000, 168 responses", "single", 2000, 8000, 168, 25)
MODELS = Workload("models", "2,000 models of 100 × 40", "independent", 100, 40, 1, 8, 2000)
WORKLOADS = [
    *_spectra("soil", "Real soil spectra", soil),
    Workload("small", "Small: 60 × 401", "single", 60, 401, 1, 10),
    TALL,
    replace(TALL, key="tall32", title="The same in float32", dtype="float32"),
    Workload("wide", "Wide: 200 × 50,000", "single", 200, 50_000, 1, 20),
    Workload("square", "Square: 3,000 × 3,000", "single", 3000, 3000, 1, 10),
    Workload("ten", "1,500 × 1,000, 10 responses", "single", 1500, 1000, 10, 20),
    MANY,
    replace(MANY, key="168-32", title="The same in float32", dtype="float32"),
    MODELS,
    replace(MODELS, key="models3", title="The same with 3 responses each", m=3),
    Workload("responses", "2,000 responses on one 500 × 200", "responses", 500, 200, 1, 10, 2000),
    Workload(
        "encoding", "5-fold, 2,000 responses on 1,000 × 300", "encoding", 1000, 300, 1, 10, 2000
    ),
    Workload("weights", "1,000 weight vectors on 60 × 401", "weights", 60, 401, 1, 10, 1000),
    Workload("bootstrap", "The same by bootstrap()", "bootstrap", 60, 401, 1, 10, 1000),
    Workload("loo-tall", "Leave-one-out, 2,000 × 200", "folds", 2000, 200, 1, 20, 2000),
    Workload("loo-wide", "Leave-one-out, 240 × 1,000", "folds", 240, 1000, 1, 20, 240),
    Workload("loo-scaled", "The same, scaled", "folds", 240, 1000, 1, 20, 240, True),
    Workload("10-fold", "10-fold, 20,000 × 300, 3 responses", "folds", 20_000, 300, 3, 20, 10),
]
STAND_INS = _spectra("smooth", "Simulated spectra", smooth_spectra)
"""For those who lack the soil spectra: about as badly conditioned."""
