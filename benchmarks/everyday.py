"""What a plain script runs: small fits, a calibration with gaps, and many new rows."""

import warnings
from functools import partial

import numpy as np

import arraypls as pls
import fresh
import peers
import sources
from measure import heading, mebibytes, milliseconds, row


def _fit(n_components, scale, X, y):
    return lambda: pls.fit(X, y, n_components, scale=scale).coef


def _ikpls(n_components, X, y):
    kind = type(peers.numpy_pls(1))
    return lambda: kind(1, scale_X=False, scale_Y=False).fit(X, y, n_components).B[-1, :, 0]


def _plskit(n_components, X, y):
    import plskit

    return lambda: plskit.pls1_fit(X, y, n_components).beta


def _with_data(cases):
    for title, source, *rest in cases:
        try:
            X, Y = source()
        except sources.MissingDataError as error:
            row(title, f"skipped: {error}")
        else:
            yield title, X, np.ascontiguousarray(Y[:, 0]), *rest


def _compare(title, arrays, ours, other, rounds, *, is_cost=False):
    with fresh.processes(arrays) as run:
        times = fresh.in_turns(run, {"ours": ours, "other": other}, rounds)
    ratios = (times["other"] / times["ours"]) ** (-1 if is_cost else 1)
    spread = f"**{np.median(ratios):.2f}** ({ratios.min():.2f}–{ratios.max():.2f})"
    return title, milliseconds(times["ours"]), spread


def small_fits(rounds):
    heading("One fit of one response", "Data", "ms", "Times as fast (range)", "As")
    small = partial(sources.simulate, 100, 50, 1)
    for title, X, y, count, scale in _with_data(
        [
            ("100 × 50, 10 components", small, 10, False),
            ("Gasoline, 10 components", sources.gasoline, 10, False),
            ("100 × 50, 10 components, scaled", small, 10, True),
            ("Soil, 30 components, scaled", sources.soil, 30, True),
        ]
    ):
        ours, peer = partial(_fit, count, scale), partial(_plskit if scale else _ikpls, count)
        np.testing.assert_allclose(peer(X, y)(), ours(X, y)(), atol=1e-6 * abs(ours(X, y)()).max())
        row(*_compare(title, (X, y), ours, peer, rounds), "plskit" if scale else "ikpls on NumPy")


def _calibrate(share, X, y):
    gaps = np.random.default_rng(0).random(X.shape) < share
    gaps[100, 100] = share > 0
    X[gaps] = np.nan
    warnings.simplefilter("ignore", pls.DataWarning)
    return lambda: pls.calibrate(X, y, nan_policy="impute").rmsecv


def _classifier(X, y):
    from arraypls.sklearn import PLSClassifierCV

    warnings.simplefilter("ignore", pls.DataWarning)
    return lambda: PLSClassifierCV(cv="loo").fit(X, y > 1).n_components_


def gaps_and_classes(rounds):
    heading("`calibrate` of soil", "Gaps", "ms", "Over the time without (range)")
    for title, X, y, share in _with_data(
        [("One cell", sources.soil, 1e-99), ("5%", sources.soil, 0.05)]
    ):
        row(
            *_compare(
                title,
                (X, y),
                partial(_calibrate, share),
                partial(_calibrate, 0),
                min(rounds, 2),
                is_cost=True,
            )
        )
    X, Y = sources.simulate(5000, 50, 1)
    with fresh.processes((X, Y[:, 0])) as run:
        found = run(_classifier, peak=True)
    cost = f"{milliseconds(found.seconds)} ms, {mebibytes(found.peak)} MiB"
    print(f'\nPLSClassifierCV(cv="loo") on 5,000 × 50: {cost}')


def _new_rows(call, X, y):
    model = pls.fit(X[:2000], y[:2000], 10)
    return partial(np.matmul, X, model.coef) if call is None else partial(call, model, X)


def new_rows(rounds):
    heading(
        "New rows: 100,000 × 300", "Call", "ms", "÷ X @ coef (range)", "Peak MiB beyond the result"
    )
    X, Y = sources.simulate(100_000, 300, 1)
    for title, offset, call in (
        ("`predict`", 0, pls.Model.predict),
        ("`predict`, X + 1e6", 1e6, pls.Model.predict),
        ("`transform`, 10 components", 0, pls.Model.transform),
        ("`q_residuals`", 0, pls.diagnostics.q_residuals),
    ):
        arrays, ours = (X + offset, Y[:, 0]), partial(_new_rows, call)
        with fresh.processes(arrays) as run:
            found = run(ours, peak=True)
        cells = _compare(title, arrays, ours, partial(_new_rows, None), rounds, is_cost=True)
        row(*cells, mebibytes(found.peak - found.result.nbytes))
