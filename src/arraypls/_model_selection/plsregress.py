"""`plsregress`: the arguments and outputs of MATLAB's function, over the core."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._array import Array
from .._array.arithmetic import orthogonalised
from .._fit.in_memory import fit_inputs
from .._model import parts_of
from .._support.reprs import brief
from .._validation.options import one_of, read_settings, whole_number
from .._validation.reading import read_inputs
from .held_out import PlainRefits, Refits
from .refits import Refitter, require_rows
from .splits import generator, read_splits


class PlsregressStats(NamedTuple):
    """The last output of `plsregress`.

    Attributes:
        W: p × A: the weights, with XS = X₀W.
        T2: (n,): Hotelling's T², the sample sums of XS² times n − 1.
        Xresiduals: n × p: X₀ − XS·XL′.
        Yresiduals: n × m: Y₀ − XS·YL′.
    """

    W: Array
    T2: Array
    Xresiduals: Array
    Yresiduals: Array

    def __repr__(self) -> str:
        return brief(self)


class PlsregressResult(NamedTuple):
    """The outputs of `plsregress`, in MATLAB's order. X₀ and Y₀ are X and Y, centred.

    Attributes:
        XL: p × A: the predictor loadings X₀′XS.
        YL: m × A: the response loadings Y₀′XS.
        XS: n × A: the orthonormal predictor scores.
        YS: n × A: Y₀·YL, each column orthogonalised against the earlier columns of XS.
        BETA: (p + 1) × m: the coefficients, with the intercept as the first sample.
        PCTVAR: 2 × A: the variance explained in X and in Y, as fractions despite the name.
        MSE: 2 × (A + 1): X's and Y's squared error, summed over variables and averaged over
            samples.
        stats: The weights, T² and residuals.
    """

    XL: Array
    YL: Array
    XS: Array
    YS: Array
    BETA: Array
    PCTVAR: Array
    MSE: Array
    stats: PlsregressStats

    def __repr__(self) -> str:
        return brief(self)


def plsregress(
    X: Any,
    Y: Any,
    ncomp: int | None = None,
    *,
    cv: Any = "resubstitution",
    mcreps: int = 1,
    options: Mapping[str, Any] | None = None,
) -> PlsregressResult:
    """SIMPLS on centred, unscaled data, with the outputs of MATLAB's `plsregress`.

    Args:
        X: n × p.
        Y: n × m. A 1-D Y is a column.
        ncomp: The number of components, by default `min(n - 1, p)`. Those past the rank are zero,
            with a `RankWarning` only if `ncomp` was given.
        cv: How to estimate `MSE`: `"resubstitution"`, or anything that `cross_validate` takes.
        mcreps: How many times to draw random folds. Must be 1 with resubstitution.
        options: `"Streams"` is a seed or NumPy generator. `"UseSubstreams"` makes the folds
            reproducible without one. `"UseParallel"` is accepted and changes nothing, since long
            jobs use several cores anyway.
    """
    random = _read_options({} if options is None else options)
    inputs = read_inputs(X, Y, {})._replace(y_is_1d=False)
    backend, xp, (n_rows, width) = inputs.backend, inputs.backend.xp, inputs.X.shape[-2:]
    settings = read_settings(
        min(n_rows - 1, width) if ncomp is None else ncomp,
        (n_rows, width),
        {"method": "simpls"},
        "ncomp",
    )
    splits = None
    if isinstance(cv, str) and cv == "resubstitution":
        whole_number(mcreps, "mcreps", 1, 1, " with resubstitution, or a number of folds as cv")
    else:
        splits = read_splits(cv, inputs, random, repeats=mcreps, repeats_label="mcreps")
        if ncomp is not None:
            require_rows(splits, settings, "ncomp")
    model = fit_inputs(inputs, settings, warns_of_rank=ncomp is not None)

    with backend.active():
        XL, YL, W = (
            xp.astype(a, a.dtype) for a in (model.x_loadings, model.y_loadings, model.x_rotations)
        )
        X0, Y0 = parts_of(model).centred(inputs.X), inputs.Y - model.y_mean[..., None, :]
        XS, YS = X0 @ W, Y0 @ YL
        YS = orthogonalised(lambda U, T: U - T @ xp.triu(T.mT @ U, k=1), YS, XS)
        stats = PlsregressStats(
            W, xp.sum(XS * XS, axis=-1) * (n_rows - 1), X0 - XS @ XL.mT, Y0 - XS @ YL.mT
        )
        if splits is None:
            pairs = ((stats.Xresiduals, XL), (stats.Yresiduals, YL))
            errors = [_from_last(xp, left, xp.sum(load * load, axis=-2)) for left, load in pairs]
            MSE = xp.stack(errors, axis=-2) / n_rows
        else:
            refitter = Refitter(inputs, settings, needs_loadings=True)
            (errors,) = refitter.refit_splits(splits, _both_errors)
            MSE = xp.sum(errors, axis=-3) / int(splits.times_held_out().sum())
        BETA = xp.concat([model.intercept[..., None, :], model.coef], axis=-2)
        PCTVAR = xp.stack([model.x_explained, model.y_explained], axis=-2)
    return PlsregressResult(XL, YL, XS, YS, BETA, PCTVAR, MSE, stats)


def _read_options(options: Mapping[str, Any]) -> np.random.Generator:
    if not isinstance(options, Mapping):
        raise TypeError(
            f"options={options!r} is not a mapping. Pass a dict such as {{'Streams': 0}}."
        )
    for key in options:
        one_of(key, "options key", ("Streams", "UseParallel", "UseSubstreams"))
    one_of(options.get("UseParallel", False), "UseParallel", (True, False))
    reproducible = one_of(options.get("UseSubstreams", False), "UseSubstreams", (True, False))
    seed = options.get("Streams")
    return generator(0 if seed is None and reproducible else seed, "Streams")


def _from_last(xp: Any, residuals: Array, gains: Array) -> Array:
    """The squared error for 0 to A components. Adding up from the last, no digits are lost."""
    later = xp.cumulative_sum(xp.flip(gains, axis=-1), axis=gains.ndim - 1, include_initial=True)
    return xp.sum(residuals * residuals, axis=(-2, -1))[..., None] + xp.flip(later, axis=-1)


def _both_errors(refits: Refits) -> list[Array]:
    """(..., 2, A + 1): X's and Y's squared errors, summed over samples and variables."""
    assert isinstance(refits, PlainRefits)
    fits, batch, backend, xp = refits.fits, refits.batch, refits.backend, refits.backend.xp
    real = refits.weights()
    scores, loadings = backend.cast(fits.held_out_scores()) * real, fits.x_loadings()
    rows = backend.cast(fits.problem.x.mean.subtracted_from(batch.held_out(batch.X))) * real.mT
    residuals = rows - scores.mT @ loadings
    # With k components the residual is E + Σ tₐpₐ′ over a > k. Expand its square, from the last.
    products = (scores @ scores.mT) * (loadings @ loadings.mT)
    gains = xp.sum(xp.triu(products) + xp.triu(products, k=1), axis=-1)
    gains = gains + 2 * xp.sum((scores @ residuals) * loadings, axis=-1)
    x_errors = _from_last(xp, residuals, gains)
    y_errors = xp.sum(refits.assess().errors, axis=-1)
    return [xp.stack([x_errors, y_errors], axis=-2)]
