"""Two jobs that need thousands of fits, beside loops of ikpls."""

from functools import partial

import numpy as np

import arraypls as pls
import fresh
import measure
import sources
from measure import heading, mebibytes, milliseconds, row
from peers import fast_cross_validation, fast_pls, jax_pls, numpy_pls

UNSCALED = {"scale_X": False, "scale_Y": False}


def masks(name, X, Y, **options):
    """The cross-validated error of 200 random masks, for 1 to 8 components."""
    labels = np.arange(60) % 10
    kept = np.random.default_rng(0).permuted(np.tile(np.arange(401) < 120, (200, 1)), axis=1)

    def ours():
        return pls.cross_validate(X, Y, 8, cv=labels, feature_mask=kept, **options).mse[:, 1:]

    def loop(algorithm):
        squares = np.zeros((200, 8, 1))
        for total, mask in zip(squares, kept, strict=True):
            columns = X[:, mask]
            for test in np.arange(10)[:, None] == labels:
                model = numpy_pls(algorithm, **UNSCALED).fit(columns[~test], Y[~test], 8)
                total += ((model.predict(columns[test]) - Y[test]) ** 2).sum(axis=1)
        return squares / 60

    def fast(algorithm):
        model = fast_pls(algorithm, **UNSCALED)
        paths = [fast_cross_validation(model, X[:, mask], Y, 8, labels, 1) for mask in kept]
        return np.mean((np.array(paths) - Y) ** 2, axis=2)

    if name != "JAX 1":
        loops = {"NumPy 1": partial(loop, 1), "NumPy 2": partial(loop, 2)}
        return (loops | {"fast CV 1": partial(fast, 1), "ours": ours})[name]
    jax, model = jax_pls(1, **UNSCALED)

    def fold_errors(x, y, new_x, new_y):
        return ((_jax_path(model, x, y, None, new_x, 8) - new_y) ** 2).sum(axis=1)

    compiled = jax.jit(jax.vmap(fold_errors, (0, None, 0, None)))

    def batched():
        stack, tests = np.array([X[:, mask] for mask in kept]), np.arange(10)[:, None] == labels
        return np.asarray(sum(compiled(stack[:, ~t], Y[~t], stack[:, t], Y[t]) for t in tests)) / 60

    return batched


def local(name, X, Y, **options):
    """Predictions for 1 to 12 components. Both sides find the neighbours on 15 global scores."""
    new, X, Y = X[548:], X[:548], Y[:548]

    def ours():
        return pls.fit_local(X, Y, 12, distance_components=15, **options).predict_path(new)[1:]

    def neighbourhoods():
        whole = numpy_pls(1, **UNSCALED).fit(X, Y, 15)
        known, points = (
            (rows - X.mean(axis=0)) @ whole.R / whole.T.std(axis=0) for rows in (X, new)
        )
        distances = np.linalg.norm(points[:, None] - known, axis=-1)
        near = np.argsort(distances, axis=1)[:, :100]
        d = np.take_along_axis(distances, near, axis=1)
        middle = np.median(d, axis=1, keepdims=True)
        s = 1.4826 * np.median(abs(d - middle), axis=1, keepdims=True)
        return near, np.maximum(np.exp(-(d - d[:, :1]) / (2 * s)) * (d < middle + 4 * s), 1e-5)

    def loop():
        paths = [
            numpy_pls(1, **UNSCALED).fit(X[near], Y[near], 12, weights).predict(point[None])
            for point, near, weights in zip(new, *neighbourhoods(), strict=True)
        ]
        return np.concatenate(paths, axis=1)

    if name != "JAX 1":
        return {"ours": ours, "NumPy 1": loop}[name]
    jax, model = jax_pls(1, **UNSCALED)
    compiled = jax.jit(jax.vmap(partial(_jax_path, model, n_components=12)))

    def batched():
        near, weights = neighbourhoods()
        return np.asarray(compiled(X[near], Y[near], weights, new[:, None]))[:, :, 0].swapaxes(0, 1)

    return batched


def _jax_path(model, x, y, weights, new_x, n_components):
    coef, *_, x_mean, y_mean, x_scale, y_scale = model.stateless_fit(x, y, n_components, weights)
    return model.stateless_predict(new_x, coef, None, x_mean, x_scale, y_mean, y_scale)


JOBS = {
    "Gasoline, 10-fold, 200 masks of 120 columns": (
        masks,
        sources.gasoline,
        ["NumPy 1", "NumPy 2", "fast CV 1"],
    ),
    "Soil, 184 local models of 100 neighbours": (local, sources.soil, ["NumPy 1"]),
}


def against_loops(rounds):
    from speed import race, with_range

    heading(
        "Masks and local models",
        *("Workload", "ms", "× a loop of ikpls (range)", "× its compiled JAX"),
        "Peak MiB",
    )
    for title, (job, source, loops) in JOBS.items():
        try:
            arrays = source()
        except sources.MissingDataError as error:
            row(title, f"skipped: {error}")
            continue
        ours, exact = partial(job, "ours"), job("ours", *arrays, solver="direct")()
        with fresh.processes(arrays) as run:
            _, first, own, theirs = race(run, ours, {k: partial(job, k) for k in loops}, rounds)
            compiled = run(partial(job, "JAX 1"))
        for result in (ours(*arrays)(), first.result, compiled.result):
            if measure.difference(result, exact) > 1e-6:
                raise SystemExit(f"{title}: the contenders disagree")
        row(
            title,
            milliseconds(own),
            with_range(theirs / own),
            f"{compiled.seconds / np.median(own):.1f}",
            mebibytes(measure.traced_peak(ours(*arrays))),
        )
