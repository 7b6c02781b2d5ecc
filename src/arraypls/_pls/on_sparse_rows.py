"""Setting models up on a sparse X. They centre and scale within the products, as on shared rows."""

from __future__ import annotations

from .._array import Array
from .._array.batches import Index, padded
from .._validation.inputs import Inputs
from .._validation.settings import PROMISE
from .._validation.values import first_position
from . import standardise
from .forms import Rows
from .on_rows import problem_on_rows
from .plan import Plan
from .problem import Problem
from .standardise import ROUNDING, Mean, Scaling, Spread
from .verdict import CANCELLATION_MARGIN


class SparseForm(Rows):
    def _inner(self, w: Array) -> Array:
        return self.matrix.inner(w)

    def _times(self, F: Array) -> Array:
        return self.matrix.times(F)


class SparseRows:
    def __init__(self, inputs: Inputs, plan: Plan) -> None:
        self.plan, (self.shifted, self.shift) = plan, inputs.X.shifted()
        self.shift = padded(plan.backend.xp, self.shift, inputs.X.ndim)
        self.matrix, self.squares = (
            self.shifted if plan.settings.center else inputs.X,
            self.shifted.squared(),
        )

    def problem(self, chunk: Inputs, index: Index) -> Problem:
        plan, backend, n_rows = self.plan, self.plan.backend, chunk.n_rows()
        weights = chunk.training_weights(backend)
        count = standardise.count_rows(backend, weights, n_rows)
        average = standardise.shares(backend, weights, count.total, n_rows)
        average = padded(backend.xp, average, self.shift.ndim)
        offset, summed = self.shifted.times(average), self.squares.times(average) * count.total
        spread = Spread(Mean(self.shift, offset), summed - count.total * offset * offset, summed)
        x = plan.described(spread, count, plan.settings.scale_x)
        if plan.reads:
            self._require_digits(x)
        centre = average if plan.settings.center else None
        form = SparseForm(
            backend, self.matrix, weights, centre, x.factor, is_scaled=x.scale is not None
        )
        return problem_on_rows(plan, chunk, form, x, count)

    def _require_digits(self, x: Scaling) -> None:
        """A dense X would be centred in a copy for such a model."""
        backend, (_, squares, summed, _) = self.plan.backend, x.spread
        share = backend.eps * CANCELLATION_MARGIN / PROMISE[self.plan.stored.itemsize]
        # A variable that is constant in a model's samples is left out, and so loses nothing.
        varies = squares > summed * (ROUNDING * backend.eps)
        if (position := first_position(backend, varies & (summed * share > squares))) is not None:
            raise ValueError(
                f"X's column {position[-1]} is nearly constant in the samples of a model, and far "
                "from its usual value, so a sparse fit would lose digits. Drop that variable, or "
                "pass a dense X."
            )
