"""Filling a sample's missing values from the values that it has, and what that leaves uncertain.

A standardised sample is taken to be x = Pt + e, where e is independent noise of variance σ²
(Tipping and Bishop 1999). Below, o marks a sample's observed variables and m its missing ones.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._array import Array, Backend, diagonal
from .._array.arithmetic import at_least, ratio
from .._array.batches import spans
from .state import State

# Powers of eps, for σ² as a share of X₀'s sum of squares.
LEAST_NOISE = 3 / 4
"""σ² is at least eps to this power. A score then errs by eps / σ², which two refinements remove."""
SAFE_NOISE = 0.4
"""The refinements are skipped when σ² is above eps to this power: that error is then negligible."""


class IncompleteRows:
    """The samples that have a missing value in any model of a batch, or all samples if that cannot
    be read."""

    def __init__(self, backend: Backend, missing: Array, *, may_read: bool) -> None:
        self.backend, self.numbers, self.is_empty = backend, None, False
        if may_read:
            is_incomplete = backend.to_host(
                backend.xp.any(missing, axis=(*range(missing.ndim - 2), -1))
            )
            self.is_empty = not is_incomplete.any()
            if not is_incomplete.all():
                self.numbers = backend.indices(np.flatnonzero(is_incomplete))
                self.places = backend.indices(np.cumsum(is_incomplete) * is_incomplete)

    def of(self, matrix: Array) -> Array:
        if self.numbers is None:
            return matrix
        return self.backend.xp.take(matrix, self.numbers, axis=matrix.ndim - 2)

    def among_all(self, values: Array, otherwise: float) -> Array:
        """(..., n, k), from the values of these samples."""
        if self.numbers is None:
            return values
        xp, other = (
            self.backend.xp,
            self.backend.full((*values.shape[:-2], 1, values.shape[-1]), otherwise),
        )
        return xp.take(xp.concat([other, values], axis=-2), self.places, axis=values.ndim - 2)

    def put(self, matrix: Array, rows: Array, missing: Array) -> Array:
        """The matrix with these samples, which differ only in its missing values. It may be
        overwritten."""
        if self.numbers is None:
            return rows
        if (
            not (self.backend.on_host and self.backend.may_overwrite(matrix, rows))
            or matrix.shape[:-2] != rows.shape[:-2]
        ):
            return self.backend.xp.where(missing, self.among_all(rows, 0.0), matrix)
        matrix[..., self.numbers, :] = rows
        return matrix


class Imputation:
    """Samples of X₀ with Pt in their missing values, for the expected scores t = M⁻¹Pₒ′xₒ.

    M = Pₒ′Pₒ + σ²I, so the scores stay finite however few values a sample has.
    """

    def __init__(
        self,
        backend: Backend,
        state: State,
        X0: Array,
        missing: Array,
        *,
        may_read: bool,
        safe_noise: float = SAFE_NOISE,
    ) -> None:
        """X₀'s missing values must hold 0."""
        self.backend, self.state, self.missing = backend, state, missing
        double, xp = backend.double(), backend.xp
        # In units of X₀'s length, no square can overflow.
        self.loadings = loadings = ratio(
            xp, double.cast(state.x_loadings), double.cast(state.x_norm)
        )
        self.varies = double.cast(varying_columns(backend, state))
        self.freedom = at_least(xp, _count(xp, self.varies) - double.cast(state.n_effective), 1.0)
        explained = xp.sum(loadings**2, axis=(-2, -1), keepdims=True)
        noise = at_least(xp, 1 - explained, backend.eps) / self.freedom
        self.noise = noise = at_least(xp, noise, double.eps**LEAST_NOISE)
        self.incomplete = IncompleteRows(backend, missing, may_read=may_read)
        self.missing_ones = double.cast(self.incomplete.of(missing))
        self.rows, self.count = X0, 0 if self.incomplete.is_empty else loadings.shape[-2]
        if not self.count:
            return

        present, rows = 1 - self.missing_ones, double.cast(self.incomplete.of(X0))
        self.matrix = _products(double, present, loadings, loadings)
        self.matrix = self.matrix + double.identity(self.count) * noise[..., None]
        scores = self._solve(double.inner(rows, loadings))
        # If the observed variables do not determine a score, only σ² keeps rounding out of it.
        is_safe = may_read and bool(xp.all(noise > double.eps**safe_noise))
        for _ in range(0 if is_safe else 2):
            residuals = rows - present * double.times(scores, loadings)
            scores = scores + self._solve(double.inner(residuals, loadings) - noise * scores)
        expected = backend.cast(double.times(scores, loadings))
        self.rows = xp.where(missing, self.incomplete.among_all(expected, 0.0), X0)

    def _solve(self, rows: Array) -> Array:
        return self.backend.double().solve(self.matrix, rows[..., None])[..., 0]

    def measured_share(self) -> Array:
        """(..., n, 1): a sample's residual degrees of freedom, as a share of a whole sample's.

        It has pₒ − A + σ² tr M⁻¹ of them, and is given at least 1.
        """
        double, xp = self.backend.double(), self.backend.xp
        n_missing = double.inner(self.missing_ones, self.varies)
        left = _count(xp, self.varies) - n_missing
        if self.count:
            identity = xp.broadcast_to(double.identity(self.count), self.matrix.shape)
            trace = xp.sum(diagonal(xp, double.solve(self.matrix, identity)), axis=-1)
            left = left - self.count + self.noise * trace
        share = at_least(xp, left, 1.0) / self.freedom
        share = self.backend.cast(xp.where((n_missing > 0) & (share < 1), share, 1.0))
        return self.incomplete.among_all(share, 1.0)

    def prediction_variance(self) -> Array:
        """(..., n, m): what the fill adds to the variance of each prediction, in Y's units.

        For the coefficients b of X₀, that is σ²(‖bₘ‖² + u′M⁻¹u) with u = Pₘ′bₘ.
        """
        double, xp = self.backend.double(), self.backend.xp
        coef = self._coefficients(self.state.y_loadings * self.state.y_scale)
        total = double.inner(self.missing_ones, coef * coef)
        if self.count:
            u = _products(double, self.missing_ones, self.loadings, coef)
            total = total + xp.sum(u * double.solve(self.matrix, u), axis=-2)
        return self._as_variance(total)

    def covariance(self, y_loadings: Array) -> Array:
        """(n, k, k): the same with the covariances, for one model with these (A, k) y-loadings."""
        double, xp, size = self.backend.double(), self.backend.xp, y_loadings.shape[-1]
        coef = self._coefficients(y_loadings)
        total = _products(double, self.missing_ones, coef, coef)
        if self.count:
            u = _products(double, self.missing_ones, self.loadings, coef)
            total = total + u.mT @ double.solve(self.matrix, u)
        flat = self._as_variance(xp.reshape(total, (total.shape[0], size * size)))
        return xp.reshape(flat, (flat.shape[0], size, size))

    def _coefficients(self, y_loadings: Array) -> Array:
        """For X₀ in units of its length, which are those of σ²."""
        double, state = self.backend.double(), self.state
        coef = double.times(double.cast(y_loadings).mT, double.cast(state.rotations))
        return coef * double.cast(state.x_norm)

    def _as_variance(self, total: Array) -> Array:
        freedom = self.state.row_count - self.state.row_unit
        total = self.backend.cast(ratio(self.backend.xp, total * self.noise, freedom))
        return self.incomplete.among_all(total, 0.0)


def varying_columns(backend: Backend, state: State) -> Array:
    """(..., 1, p): false for a masked variable, and for a constant one if a component can tell."""
    varies = backend.xp.any(state.x_loadings != 0, axis=-2, keepdims=True) | (
        state.n_effective == 0
    )
    return varies if state.mask is None else varies & (state.mask > 0)


def _count(xp: Any, flags: Array) -> Array:
    return xp.sum(flags, axis=-1, keepdims=True)


def _products(backend: Backend, columns: Array, left: Array, right: Array) -> Array:
    """(..., n, a, b): the inner products of a and b vectors, over each sample's own 0/1
    `columns`."""
    xp, (count, width), pieces = backend.xp, right.shape[-2:], []
    most = backend.capacity(math.prod(right.shape))
    for cut in spans(left.shape[-2], most):
        pairs = left[..., cut, None, :] * right[..., None, :, :]
        pairs = xp.reshape(pairs, (*pairs.shape[:-3], (cut.stop - cut.start) * count, width))
        pieces.append(backend.inner(columns, pairs))
    products = xp.concat(pieces, axis=-1)
    return xp.reshape(products, (*products.shape[:-1], left.shape[-2], count))
