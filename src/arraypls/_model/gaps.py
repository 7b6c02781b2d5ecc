"""Filling a row's gaps from the values that it has, and what that leaves uncertain.

A standardised row is taken to be x = Pt + e, where e is independent noise of variance σ² (Tipping
and Bishop 1999). Below, o marks a row's observed columns and m its missing ones.
"""

from __future__ import annotations

import math
from typing import Any

from .._arrays.arithmetic import at_least, ratio
from .._arrays.batches import spans
from .._backends import Array, Backend, diagonal
from .state import State

# Powers of eps, for σ² as a share of X₀'s sum of squares.
LEAST_NOISE = 3 / 4
"""σ² is at least eps to this power. A score then errs by eps / σ², which two refinements remove."""
SAFE_NOISE = 0.4
"""The refinements are skipped when σ² is above eps to this power: that error is then negligible."""


class Fill:
    """Rows of X₀ with Pt in their gaps, for the expected scores t = M⁻¹Pₒ′xₒ.

    M = Pₒ′Pₒ + σ²I, so the scores stay finite however few values a row has.
    """

    def __init__(
        self, backend: Backend, state: State, X0: Array, gaps: Array, *, may_read: bool
    ) -> None:
        """X₀'s gaps must hold 0."""
        self.backend, self.state, self.gaps = backend, state, gaps
        double, xp = backend.double(), backend.xp
        # In units of X₀'s length, no square can overflow.
        self.loadings = loadings = ratio(
            xp, double.cast(state.x_loadings), double.cast(state.x_norm)
        )
        self.varies = double.cast(varying_columns(backend, state))
        self.freedom = at_least(xp, _count(xp, self.varies) - double.cast(state.found), 1.0)
        explained = xp.sum(loadings**2, axis=(-2, -1), keepdims=True)
        noise = at_least(xp, 1 - explained, backend.eps) / self.freedom
        self.noise = noise = at_least(xp, noise, double.eps**LEAST_NOISE)
        self.rows, self.count = X0, loadings.shape[-2]
        if not self.count:
            return

        present, rows = double.cast(~gaps), double.cast(X0)
        self.matrix = _products(double, present, loadings, loadings)
        self.matrix = self.matrix + double.identity(self.count) * noise[..., None]
        scores = self._solve(double.inner(rows, loadings))
        # Where the observed columns leave a score open, only σ² keeps rounding out of it.
        is_safe = may_read and bool(xp.all(noise > double.eps**SAFE_NOISE))
        for _ in range(0 if is_safe else 2):
            residuals = rows - present * double.times(scores, loadings)
            scores = scores + self._solve(double.inner(residuals, loadings) - noise * scores)
        self.rows = xp.where(gaps, backend.cast(double.times(scores, loadings)), X0)

    def _solve(self, rows: Array) -> Array:
        return self.backend.double().solve(self.matrix, rows[..., None])[..., 0]

    def measured_share(self) -> Array:
        """(..., n, 1): a row's residual degrees of freedom, as a share of a whole row's.

        It has pₒ − A + σ² tr M⁻¹ of them, and is given at least 1.
        """
        double, xp = self.backend.double(), self.backend.xp
        missing = double.inner(double.cast(self.gaps), self.varies)
        left = _count(xp, self.varies) - missing
        if self.count:
            identity = xp.broadcast_to(double.identity(self.count), self.matrix.shape)
            trace = xp.sum(diagonal(xp, double.solve(self.matrix, identity)), axis=-1)
            left = left - self.count + self.noise * trace
        share = at_least(xp, left, 1.0) / self.freedom
        return self.backend.cast(xp.where((missing > 0) & (share < 1), share, 1.0))

    def prediction_variance(self) -> Array:
        """(..., n, m): what the fill adds to the variance of each prediction, in Y's units.

        For the coefficients b of X₀, that is σ²(‖bₘ‖² + u′M⁻¹u) with u = Pₘ′bₘ.
        """
        double, xp, state = self.backend.double(), self.backend.xp, self.state
        y_loadings = double.cast(state.y_loadings * state.y_scale).mT
        coef, missing = (
            double.times(y_loadings, double.cast(state.rotations)),
            double.cast(self.gaps),
        )
        coef = coef * double.cast(state.x_norm)  # σ² is in units of X₀'s length.
        total = double.inner(missing, coef * coef)
        if self.count:
            u = _products(double, missing, self.loadings, coef)
            total = total + xp.sum(u * double.solve(self.matrix, u), axis=-2)
        return self.backend.cast(ratio(xp, total * self.noise, state.row_count - state.row_unit))


def varying_columns(backend: Backend, state: State) -> Array:
    """(..., 1, p): false for a masked column, and for a constant one if a component can tell."""
    varies = backend.xp.any(state.x_loadings != 0, axis=-2, keepdims=True) | (state.found == 0)
    return varies if state.mask is None else varies & (state.mask > 0)


def _count(xp: Any, flags: Array) -> Array:
    return xp.sum(flags, axis=-1, keepdims=True)


def _products(backend: Backend, columns: Array, left: Array, right: Array) -> Array:
    """(..., n, a, b): the inner products of a and b vectors, over each row's own 0/1 `columns`."""
    xp, (count, width), parts = backend.xp, right.shape[-2:], []
    most = backend.budget() // (backend.itemsize * math.prod(right.shape))
    for cut in spans(left.shape[-2], most):
        pairs = left[..., cut, None, :] * right[..., None, :, :]
        pairs = xp.reshape(pairs, (*pairs.shape[:-3], (cut.stop - cut.start) * count, width))
        parts.append(backend.inner(columns, pairs))
    products = xp.concat(parts, axis=-1)
    return xp.reshape(products, (*products.shape[:-1], left.shape[-2], count))
