"""Models on a Dask cluster beside the call in memory, and sparse X beside its dense copy."""

import ast
import sysconfig
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import threadpoolctl

import arraypls as pls
from measure import difference, heading, mebibytes, milliseconds, ratio, row, traced_peak
from sources import simulate


def timed(function, rounds):
    """The result of a first call, and the seconds of each later one."""
    result, seconds = function(), []
    for _ in range(rounds):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return result, np.array(seconds)


def voxels_in_zarr(folder):
    """The call in memory with its reading, and the call on the lazy data."""
    import zarr

    X, Y = simulate(300, 100, 200_000)
    store = zarr.create_array(folder / "voxels.zarr", data=Y.T[..., None], chunks=(10_000, 300, 1))
    return (
        lambda: pls.fit_coefficients(X, store[:], 10).coef,
        lambda: pls.fit_coefficients(X, store, 10).coef,
    )


def keys_in_parquet(folder):
    import dask.dataframe as dd
    import pandas as pd

    X, Y = simulate(2_000_000, 20, 1)
    names, path = [f"x{k}" for k in range(20)], folder / "keys"
    keys = np.random.default_rng(0).permutation(len(X)) % 20_000
    table = pd.DataFrame(X, columns=names).assign(y=Y[:, 0], key=keys)
    dd.from_pandas(table, npartitions=8).to_parquet(path)

    def calibrated(read):
        table = read(path)
        return pls.calibrate_by(table[names], table["y"], 5, by=table["key"], cv=5).model.coef

    return partial(calibrated, pd.read_parquet), partial(calibrated, dd.read_parquet)


def timed_on(count, function, rounds):
    """With the allocator's own settings, as the manual advises: Dask's make temporaries costly."""
    import dask
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}),
        LocalCluster(n_workers=count, threads_per_worker=1, **local) as cluster,
        Client(cluster),
    ):
        return timed(function, rounds)


def on_workers(rounds):
    heading(
        "Single-threaded workers",
        *("Job", "In memory with its reading, ms", "One worker, ms", "Two workers, ms"),
        *("One over in memory", "Two, times as fast", "Difference"),
    )
    jobs = {
        "`fit_coefficients` of 200,000 voxels on 300 × 100, from Zarr": voxels_in_zarr,
        "`calibrate_by` of 20,000 keys of 100 × 20, from Parquet": keys_in_parquet,
    }
    for title, job in jobs.items():
        with tempfile.TemporaryDirectory() as folder, threadpoolctl.threadpool_limits(1):
            in_memory, lazy = job(Path(folder))
            expected, alone = timed(in_memory, rounds)
            (_, one), (found, two) = timed_on(1, lazy, rounds), timed_on(2, lazy, rounds)
        ratios = f"{ratio(one, alone):.2f}", f"{ratio(one, two):.2f}"
        error = f"{difference(found, expected):.0e}"
        row(title, *map(milliseconds, [alone, one, two]), *ratios, error)


def docstrings():
    """TF-IDF of each module's docstrings in Python's standard library, and its lines of code."""
    from sklearn.feature_extraction.text import TfidfVectorizer

    documents, lines, root = [], [], Path(sysconfig.get_path("stdlib"))
    for path in sorted(root.rglob("*.py")):
        if {"site-packages", "test", "tests"} & set(path.relative_to(root).parts):
            continue
        kinds, source = (ast.Module, ast.ClassDef, ast.FunctionDef), path.read_bytes()
        nodes = [node for node in ast.walk(ast.parse(source)) if isinstance(node, kinds)]
        if text := " ".join(filter(None, map(ast.get_docstring, nodes))):
            documents.append(text)
            lines.append(source.count(b"\n") + 1)
    return TfidfVectorizer().fit_transform(documents), np.log(lines)


def sparse_x(rounds):
    import scipy.sparse
    from sklearn.cross_decomposition import PLSRegression

    X, y = docstrings()
    dense = X.toarray()
    heading(
        f"TF-IDF of {X.shape[0]:,} × {X.shape[1]:,} with {X.nnz:,} entries, 10 components",
        *("Fit", "ms", "Times as long", "Difference"),
    )
    expected, ours = timed(lambda: pls.fit(X, y, 10).coef, 3 * rounds)
    row("Sparse", milliseconds(ours), "", "")
    for title, fit in {
        "Dense": lambda: pls.fit(dense, y, 10).coef,
        "scikit-learn, dense": lambda: PLSRegression(10, scale=False).fit(dense, y).coef_.T,
    }.items():
        found, seconds = timed(fit, 3 * rounds)
        error = difference(found.ravel(), expected.ravel())
        row(title, milliseconds(seconds), f"{ratio(seconds, ours):.1f}", f"{error:.0e}")

    heading("Random entries in 20,000 × 100,000, 10 components", "Entries", "ms", "Peak MiB")
    rng = np.random.default_rng(0)
    for count in (2_000_000, 20_000_000):
        X = scipy.sparse.random_array((20_000, 100_000), density=count / 2e9, format="csr", rng=rng)
        fit = partial(pls.fit, X, X @ rng.normal(size=100_000), 10)
        row(f"{count:,}", milliseconds(timed(fit, rounds)[1]), mebibytes(traced_peak(fit)))
