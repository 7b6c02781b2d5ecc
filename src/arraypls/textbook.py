"""NIPALS as Abdi (2003) teaches it, for learning the method and for checking a spreadsheet.

This is deliberately a second statement of the method, with the paper's letters. For real work use
`arraypls.fit`, which needs no inner iteration, takes batches, and is faster.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from ._array import Array, backend_of
from ._array.arithmetic import scaled
from ._array.pseudo_inverse import pseudo_inverse
from ._pls import standardise
from ._support.reprs import brief
from ._support.warnings import warn, warn_of_rank
from ._validation.names import Names
from ._validation.options import read_settings, whole_number
from ._validation.reading import read_inputs, read_rows
from ._validation.settings import Reads

__all__ = ["ConvergenceWarning", "NipalsResult", "nipals"]


class ConvergenceWarning(UserWarning):
    """A component's iteration reached `max_iter` before its scores settled."""


@dataclass(frozen=True, eq=False)
class NipalsResult:
    """The matrices of the paper, with one column for each of the A components found.

    Attributes:
        T: n × A: X's scores, of unit length.
        U: n × A: Y's scores.
        P: p × A: X's loadings.
        W: p × A: X's weights, of unit length.
        C: m × A: Y's weights, of unit length.
        d: (A,): the slope of each u on its t.
        D: A × A: `d` as a diagonal matrix.
        B: p × m: `pinv(P′) D C′`, for standardised data. Below full rank it is not `fit`'s formula.
        coef: p × m: `B` in original units. (p,) for a 1-D Y.
        intercept: (m,), in original units. A scalar for a 1-D Y.
        x_explained: (A,): each component's fraction of the variance of standardised X.
        y_explained: (A,): the same for Y.
        n_iter: The passes that each component took.
    """

    T: Array
    U: Array
    P: Array
    W: Array
    C: Array
    d: Array
    D: Array
    B: Array
    coef: Array
    intercept: Array
    x_explained: Array
    y_explained: Array
    n_iter: tuple[int, ...]
    _names: Names = field(repr=False)

    def __repr__(self) -> str:
        return brief(self)

    def predict(self, X: Any) -> Array:
        """`X @ coef + intercept`."""
        backend = backend_of(self.B)
        rows = read_rows(X, "X", backend, self.B.shape[0], names=self._names)
        with backend.active():
            return rows @ self.coef + self.intercept


def nipals(
    X: Any,
    Y: Any,
    n_components: int | None = None,
    *,
    tol: float | None = None,
    max_iter: int = 1000,
) -> NipalsResult:
    """Fit one model by the textbook iteration, on X and Y standardised with sample deviations.

    Args:
        X: n × p.
        Y: n × m, or 1-D.
        n_components: By default, go on until nothing of X is left, or nothing of Y to explain.
        tol: The scores have settled when a pass moves them by no more than this length. By
            default 1e-12, or 1e-6 in float32.
        max_iter: The most passes for one component.

    Warns:
        ConvergenceWarning: If a component reaches `max_iter`.
        RankWarning: If fewer components are found than `n_components`.
    """
    inputs = read_inputs(X, Y, {})
    if inputs.batch:
        raise ValueError(f"The textbook fits one model, not a batch of {inputs.batch}. Use fit.")
    backend, xp, (n, p) = inputs.backend, inputs.backend.xp, inputs.X.shape
    most = min(n - 1, p) if n_components is None else n_components
    settings = read_settings(most, (n, p), {"scale": True})
    max_iter = whole_number(max_iter, "max_iter", 1, math.inf)
    tol = (1e-12 if backend.itemsize == 8 else 1e-6) if tol is None else tol
    if not tol >= 0:
        raise ValueError(f"tol={tol!r} is out of range. Pass a number of at least 0.")
    with backend.active():
        inputs.require_finite()
        inputs.require_in_range("Y", settings)
        if (unit := inputs.unit_of("X", settings)) is not None:
            inputs = inputs.with_x_over(unit)
        count = standardise.count_rows(backend, None, n)
        (E, x), (F, y) = (
            standardise.standardised(
                backend, matrix, None, count, center=True, scale=True, reads=Reads.NEVER
            )
            for matrix in (inputs.X, inputs.Y)
        )
        # What is smaller than this fraction of E or F is rounding, of the uncentred data too.
        noise = standardise.ROUNDING * backend.eps + max(
            float(xp.max(c.granularity)) for c in (x, y)
        ) / math.sqrt(n)
        components, n_iter = _components(xp, E, F, settings.n_components, noise, tol, max_iter)
        if n_components is not None:
            warn_of_rank(backend.to_host(backend.full((), len(n_iter))), settings.n_components)

        T, U, P, W, C, d = (
            xp.concat([backend.full((size, 0), 0.0), *(row[k] for row in components)], axis=1)
            for k, size in enumerate((n, n, p, p, F.shape[1], 1))
        )
        D = d * backend.identity(len(n_iter))
        B = pseudo_inverse(backend, P.T) @ D @ C.T
        coef = scaled(B.T, x.factor).T * y.scale
        intercept = (y.mean.rounded() - x.mean.rounded() @ coef)[0, :]
        coef = coef if inputs.x_unit is None else coef / inputs.x_unit.T
        x_explained, y_explained = xp.sum(P * P, axis=0) / x.total[0, :], (d * d / y.total)[0, :]
    coef, intercept = inputs.as_result(coef), inputs.as_result(intercept)
    explained = (x_explained, y_explained)
    return NipalsResult(
        T, U, P, W, C, d[0, :], D, B, coef, intercept, *explained, n_iter, inputs.labels.x_names
    )


def _components(
    xp: Any, E: Array, F: Array, most: int, noise: float, tol: float, max_iter: int
) -> tuple[list[tuple[Array, ...]], tuple[int, ...]]:
    """The algorithm. Vectors are columns."""

    def length(a: Array) -> float:
        return math.sqrt(float(xp.sum(a * a)))

    def N(a: Array) -> Array:
        return a / length(a)

    x_size, y_size = length(E), length(F)
    components, n_iter = [], []
    for component in range(1, most + 1):
        # Start from the first column of F that gives a direction. If none does, we are done.
        rounding = noise * (x_size * length(F) + length(E) * y_size)
        starts = (F[:, j : j + 1] for j in range(F.shape[1]))
        u = next((column for column in starts if length(E.T @ column) > rounding), None)
        if u is None:
            break

        t: Array = None
        passes, settled = 0, False
        while not settled and passes < max_iter:
            previous, passes = t, passes + 1
            w = N(E.T @ u)
            t = N(E @ w)
            c = N(F.T @ t)
            u = F @ c
            settled = F.shape[1] == 1 or (previous is not None and length(t - previous) <= tol)
        if not settled:
            warn(
                f"Component {component} had not settled after max_iter={max_iter} passes. "
                "Raise max_iter or tol, or use fit, which does not iterate.",
                ConvergenceWarning,
            )

        d = t.T @ u
        p = E.T @ t
        E = E - t @ p.T
        F = F - d * t @ c.T
        components.append((t, u, p, w, c, d))
        n_iter.append(passes)
    return components, tuple(n_iter)
