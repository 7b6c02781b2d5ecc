"""The keys and confounds of a study, and what is left of a variable once they are regressed out.

A resample or a fold is a count for each sample. Under any counts, each of the G keys has its own
mean and its own regression on the confounds, so arrays here have an axis of keys.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._array import Array, Backend, HostArray
from .._array.arithmetic import ratio
from .._pls.standardise import ROUNDING
from .._validation.containers import as_arrays
from .._validation.frames import opened, require_same_order, row_index
from .._validation.names import column_names
from .._validation.values import require_finite

NEW_DIRECTION = 1e-6
"""A confound is a combination of the others if they leave less than this share of its length."""


class Weighting(NamedTuple):
    """The samples' counts within each key."""

    backend: Backend
    weights: Array
    """(..., G, 1, n): 0 for the samples of other keys."""
    total: Array
    """(..., G, 1, 1)."""
    basis: Array | None
    """(..., G, q, n): the centred confounds, orthonormal under the weights. Some may be zero."""

    def residuals(self, rows: Array) -> Array:
        """(..., G, a, n): the rows less their fit. A sample without weight gets the others' fit."""
        backend = self.backend
        rows = rows - backend.inner(rows, ratio(backend.xp, self.weights, self.total))
        if self.basis is None:
            return rows
        return backend.less_product(
            rows, backend.inner(rows, self.basis * self.weights), self.basis
        )

    def shares(self) -> Array:
        """(..., G, 1, n): what each sample's product counts for in a sample covariance."""
        return ratio(self.backend.xp, self.weights, self.total - 1)


class Design(NamedTuple):
    backend: Backend
    keys: HostArray
    """(n,): each sample's key, as a number from 0."""
    members: Array
    """(G, 1, n): 1 for the samples of each key."""
    confounds: Array | None
    """(q, n): standardised over all samples."""

    @staticmethod
    def of(backend: Backend, keys: HostArray, confounds: Array | None) -> Design:
        members = backend.from_host(keys == np.arange(keys.max() + 1)[:, None, None])
        return Design(backend, keys, members, confounds)

    def weighting(self, counts: Array | None = None) -> Weighting:
        """From (..., 1, n) counts. By default, each sample counts once."""
        weights = self.members if counts is None else counts[..., None, :, :] * self.members
        plain = Weighting(self.backend, weights, self.backend.row_sums(weights), None)
        if self.confounds is None:
            return plain
        return plain._replace(basis=_orthonormal(plain, self.confounds))

    def own(self, rows: Array) -> Array:
        """(..., a, n) from (..., G, a, n): each sample's entry under its own key."""
        return self.backend.xp.sum(rows * self.members, axis=-3)

    def by_sample(self, rows: Array) -> Array:
        """(n, k), or (1, k) if there is one key, from a (G, 1, k) row for each key."""
        if rows.shape[0] == 1:
            return rows[0, ...]
        return self.backend.take(rows[:, 0, :], self.backend.indices(self.keys), 0)

    def nuisance(self) -> Array:
        """(r, n): orthonormal rows U that span each key's mean and confounds, so H = I − U′U."""
        whole, xp = self.weighting(), self.backend.xp
        rows = [self.members / xp.sqrt(whole.total)]
        rows += [] if whole.basis is None else [whole.basis * self.members]
        return xp.reshape(xp.concat(rows, axis=1), (-1, len(self.keys)))

    def freedom(self) -> HostArray:
        """(G,): each key's samples, less one for its mean and one for each distinct confound."""
        used = self.backend.to_host(self.backend.row_products(rows := self.nuisance(), rows))
        sizes = np.bincount(self.keys)
        return np.asarray(sizes - used.reshape(len(sizes), -1).sum(axis=1).round().astype(int))

    def basis_as_function(self) -> Array:
        """(G, q, 1 + q): the basis where all confounds are 0, and its slope in each of them."""
        assert self.confounds is not None
        backend, xp, (q, n) = self.backend, self.backend.xp, self.confounds.shape
        # Samples without weight get the fit of the others, so q + 1 more of them show that fit.
        corners = xp.concat([backend.full((q, 1), 0.0), backend.identity(q)], axis=1)
        weights = xp.concat(
            [self.members, xp.zeros_like(self.members[..., :1] * corners[0, :])], axis=-1
        )
        plain = Weighting(backend, weights, backend.row_sums(weights), None)
        values = _orthonormal(plain, xp.concat([self.confounds, corners], axis=1))[..., n:]
        return xp.concat([values[..., :1], values[..., 1:] - values[..., :1]], axis=-1)


def _orthonormal(plain: Weighting, confounds: Array) -> Array:
    """By Gram and Schmidt's method, twice over. The confounds have a variance of about 1."""
    backend, known = plain.backend, plain
    floor = plain.total * max(NEW_DIRECTION, ROUNDING * backend.eps) ** 2
    for number in range(confounds.shape[0]):
        row = known.residuals(known.residuals(confounds[None, number : number + 1, :]))
        row = row / backend.length(backend.row_products(row * plain.weights, row), floor)
        rows = [row] if known.basis is None else [known.basis, row]
        known = plain._replace(basis=backend.xp.concat(rows, axis=-2))
    return known.basis


def read_confounds(value: Any, home: Backend, n_samples: int, index: Any = None) -> Array:
    """(n, q) finite numbers, in the library of `home` and in its widest precision."""
    value = opened(value)
    _, (values,) = as_arrays({"confounds": value}, home.double(), "X", masked_as_nan=True)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[0] != n_samples or not values.shape[1]:
        raise ValueError(
            f"confounds has shape {tuple(values.shape)}, but X has {n_samples} samples. Pass a "
            "table with a row for each sample and a column for each covariate."
        )
    require_same_order({"X": index, "confounds": row_index(value)})
    with home.active():
        require_finite(home.double(), values, "confounds", column_names(value))
    return values
