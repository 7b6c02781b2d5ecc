"""How long `jax.jit` and `torch.compile` take over a fit, and how fast it then runs."""

import importlib.util
import tempfile
from functools import partial

import numpy as np

import arraypls as pls
import fresh
import peers
import sources
from measure import heading, milliseconds, row


def _jitted(is_ours, count, X, Y):
    jax, model = peers.jax_pls(1, scale_X=False, scale_Y=False)
    arrays = jax.device_put((X, Y))
    jax.jit(lambda x: x @ x.T)(arrays[0]).block_until_ready()  # Starts the compiler.
    if is_ours:
        fit = jax.jit(lambda x, y: pls.fit(x, y, count, check=False).coef)
    else:
        fit = jax.jit(lambda x, y: model.stateless_fit(x, y, count)[0][-1])
    return lambda: np.asarray(fit(*arrays))


def _torch(is_compiled, count, X, Y):
    import torch

    X, Y = (torch.tensor(array, dtype=torch.float32) for array in (X, Y))

    def fit(x, y):
        return pls.fit(x, y, count, check=False).coef

    if is_compiled:
        torch.compile(lambda x: x.sum())(X)  # Starts the compiler, which first tries out the CPU.
        fit = torch.compile(fit, fullgraph=True)
    return lambda: fit(X, Y).numpy()


def times(rounds):
    heading("`jax.jit` of a fit", "Data", "Compiles in, s", "ikpls, s", "ms", "× ikpls")
    for title, source, count in (
        ("Gasoline", sources.gasoline, 10),
        ("Gasoline", sources.gasoline, 40),
        ("Soil", sources.soil, 30),
    ):
        try:
            arrays = source()
        except sources.MissingDataError as error:
            row(title, f"skipped: {error}")
            continue
        with fresh.processes(arrays) as run:
            runs = [
                [run(partial(_jitted, side, count))[:2] for side in (1, 0)] for _ in range(rounds)
            ]
        (own, own_first), (theirs, their_first) = np.median(runs, axis=0)
        cells = f"{own_first:.2f}", f"{their_first:.2f}", milliseconds(own), f"{theirs / own:.2f}"
        row(f"{title}, {count} components", *cells)
    if importlib.util.find_spec("torch") is None:
        print("\n`torch.compile`: skipped, since PyTorch is not installed.")
        return
    heading(
        "`torch.compile` of 64 models of 100 × 40", "Components", "Compiles in, s", "ms", "× eager"
    )
    with fresh.processes(sources.simulate(100, 40, 1, (64,))) as run:
        for count in (5, 20):
            with tempfile.TemporaryDirectory() as cache:
                found = run(
                    partial(_torch, True, count), environment={"TORCHINDUCTOR_CACHE_DIR": cache}
                )
            eager = run(partial(_torch, False, count))
            np.testing.assert_allclose(found.result, eager.result, atol=1e-3)
            row(
                count,
                f"{found.first_seconds:.0f}",
                milliseconds(found.seconds),
                f"{eager.seconds / found.seconds:.1f}",
            )
