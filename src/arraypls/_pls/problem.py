"""`Problem`: a chunk of models, ready for the loop, and the rounding that its form of X has."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from .._array import Array
from .._array.batches import Index
from .._validation.inputs import Inputs
from .forms import Form, Gram
from .standardise import ROUNDING, RowCount, Scaling

PRODUCT_ROUNDING = 3
"""X₀w errs by at most this many times eps Σ|wⱼ|‖xⱼ‖. Up to 1 is typical."""
REMOVAL_ROUNDING = 256
"""In eps, the error that subtracting a square leaves, after later components have magnified it."""


class Problem(NamedTuple):
    form: Form
    F: Array
    x: Scaling
    y: Scaling
    row_count: RowCount
    held_out: Callable[[Array, Array], Array] | None = None
    """From the rotations and scores, the (..., A, h) scores of the rows that folds hold out."""
    to_columns: Callable[[Array], Array] | None = None
    """After a change of coordinates: from its vectors to vectors with an entry for each column."""
    largest: Array | None = None
    """After a change of coordinates: X₀′X₀'s largest eigenvalue, whose rounding reaches all."""
    is_squared: bool = False
    """Whether the form has the rounding of X′X or XX′, and not merely that of X."""
    mean_weight: Array | None = None
    """The mean weight of a sample, if the sums of squares in `x` were found without the weights."""

    def noise(self, vectors: Array) -> Array:
        """A column: the squared error that any form leaves in X₀v, for each row v."""
        backend = self.form.backend
        if self.largest is not None:
            share = (ROUNDING * backend.eps) ** 2 * self.alignment() ** 2
            return backend.row_products(vectors, vectors) * (self.largest * share)
        error = backend.inner(abs(vectors), abs(self.x.summed) ** 0.5)
        return (error * (PRODUCT_ROUNDING * backend.eps)) ** 2

    def lost(self, vectors: Array, *, at_worst: bool = False) -> Array | None:
        """A column: the further error in ‖X₀v‖² from working on X′X. None when working on the
        rows."""
        form, backend, width = self.form, self.form.backend, vectors.shape[-1]
        if self.is_squared and self.largest is not None:
            return backend.row_products(vectors, vectors) * (self.largest * backend.eps)
        if self.is_squared:
            # The errors of p columns add up to p times one if they are alike, and typically √p.
            share = backend.eps * (ROUNDING + (4 * width if at_worst else 2 * width**0.5))
            return backend.inner(vectors * vectors, abs(self.x.summed) * share)
        if not (isinstance(form, Gram) and form.removed):
            return None
        # Subtracting the square of a removed row's score leaves the rounding of that square.
        ((rows, weights),) = form.removed
        scores = backend.inner(vectors if form.factor is None else vectors * form.factor, rows)
        return backend.inner(scores * scores, weights * (REMOVAL_ROUNDING * backend.eps))

    def size(self) -> Array:
        """At least X₀′X₀'s largest eigenvalue."""
        return self.x.total if self.largest is None else self.largest

    def aspect(self) -> float:
        """p / n, or 1 on X′X, which does not keep n."""
        return float(self.x.squares.shape[-1] / self.F.shape[-1])

    def alignment(self) -> float:
        """Errors in the p columns of a wide X can line up with w, and then grow by √(p / n)."""
        return float(max(self.aspect(), 1.0) ** 0.5)


class SetUp(Protocol):
    """The work that several models share, done once. It then gives the `Problem` of each chunk."""

    def problem(self, chunk: Inputs, index: Index) -> Problem: ...
