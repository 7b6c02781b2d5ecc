"""A look at a few rows of X, to tell before any large product which routes would lose digits.

It only orders the routes. Each fit is still judged afterwards by its own errors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backends import Backend, HostArray
from .batch import Batch

COLUMNS = 512
"""The most columns to sample: enough for a spectrum's shape, in under a millisecond."""


class Conditioning(NamedTuple):
    """A typical column's length over σ_A, the weakest singular value that A components reach."""

    by_column: float = 1.0
    """With all columns of one length. It limits routes whose errors go column by column."""
    overall: float = 1.0
    unevenness: float = 1.0
    """The length of X₀ over that of its shortest column."""


def probe(batch: Batch) -> Conditioning:
    """Of the batch's first matrix, which must be on the host."""
    settings, first = batch.settings, (0,) * (batch.X.ndim - 2)
    matrix, weights = batch.stored.to_host(batch.X[first]), None
    n_rows = len(matrix)
    rows = np.arange(n_rows)
    if batch.weights is not None:
        weights = batch.stored.to_host(batch.weights[first])[0]
        rows = np.flatnonzero(weights > 0)
    if (count := 2 * settings.n_components + 8) < len(rows):
        # The golden ratio spreads the rows out, and falls into step with no pattern of replicates.
        rows = rows[sorted({int(k * 0.6180339887 % 1 * len(rows)) for k in range(count)})]
    if batch.mask is not None:
        sample = matrix[rows][:, batch.stored.to_host(batch.mask[first])[0]]
        sample = sample[:, :: -(-sample.shape[1] // COLUMNS)].astype(float)
    else:
        sample = matrix[rows, :: -(-matrix.shape[1] // COLUMNS)].astype(float)
    if settings.center and len(rows):
        sample = sample - sample[:1]
        shares = np.ones(len(rows)) if weights is None else weights[rows].astype(float)
        sample -= (shares / shares.sum()) @ sample
    if weights is not None:
        sample *= np.sqrt(weights[rows, None])
    lengths = np.sqrt(np.einsum("ij,ij->j", sample, sample))
    if not (np.isfinite(lengths).all() and lengths.any()):
        return Conditioning()
    sample, lengths = sample[:, lengths > 0], lengths[lengths > 0]
    backend, unit = batch.stored.double(), sample / lengths
    depth = min(settings.n_components, len(rows) - 1, len(lengths))
    by_column, even = _weakness(backend, unit, depth, n_rows), math.sqrt(len(lengths))
    lengths = lengths ** (1 - settings.scale_x)
    if lengths.max() < 4 * lengths.min():
        return Conditioning(by_column, by_column, even)
    lengths = lengths / lengths.max()
    typical = math.sqrt(np.mean(lengths**2))
    overall = _weakness(backend, unit * (lengths / typical), depth, n_rows)
    return Conditioning(by_column, overall, even * typical / float(lengths.min()))


def _weakness(backend: Backend, sample: HostArray, depth: int, n_rows: int) -> float:
    """1 / the singular value of this number, for a sample whose columns have length about 1."""
    rows, columns = sample.shape
    # In X's own library: NumPy's BLAS would wake threads that then spin on PyTorch's cores.
    tall = backend.from_host(sample.T if rows < columns else sample)
    values = backend.to_host(backend.xp.linalg.eigvalsh(backend.gram(tall, None)))
    # With k ≪ p sampled rows, the eigenvalues of noise are about p / k too large.
    crowding = max(columns / rows, 1) / max(columns / n_rows, 1)
    return math.sqrt(crowding / max(values[-max(depth, 1)], 1e-30))
