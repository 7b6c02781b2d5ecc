"""What every resampling method does: refit a group of folds, and predict their held-out samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._array import Array
from .._array.batches import require_memory
from .._fit.batch import fit_batch
from .._fit.imputation import fit_with_missing
from .._fit.in_memory import fit_inputs
from .._validation.folds import Folds
from .._validation.inputs import Inputs
from .._validation.settings import Settings
from .._validation.values import first_position
from .error_table import HeldOutValues
from .held_out import ImputedRefits, PlainRefits, Refits
from .splits import Splits

Keep: TypeAlias = Callable[[Refits], Sequence[Array]]
"""Picks from a chunk of refits the arrays to keep. Each starts with the batch axes."""


class Refitter(NamedTuple):
    inputs: Inputs
    settings: Settings
    advance: Callable[[int], None] | None = None
    needs_loadings: bool = False

    def refit(self, folds: Folds | None, keep: Keep) -> list[Array]:
        """The summaries of each fold, which lie along a new last batch axis, or of all samples."""
        inputs, settings = self.inputs, self.settings
        backend = inputs.backend
        may_be_empty = settings.check and inputs.weights is not None

        def kept(refits: Refits) -> Sequence[Array]:
            return [*keep(refits), refits.row_count] if may_be_empty else keep(refits)

        if inputs.has_missing:
            outputs = fit_with_missing(
                inputs,
                settings,
                lambda state, chunk: kept(ImputedRefits(state, chunk, settings)),
                folds,
                self.advance,
            )
        else:
            outputs, _ = fit_batch(
                inputs,
                settings,
                lambda *chunk: kept(PlainRefits(*chunk)),
                folds,
                self.advance,
                needs_loadings=self.needs_loadings,
            )
        if may_be_empty and (empty := first_position(backend, outputs.pop() <= 0)) is not None:
            which = f" of model {empty[: len(inputs.batch)]}" if inputs.batch else ""
            raise ValueError(
                f"A refit{which} has no training sample with a sample_weight above 0, or none that "
                "its missing values leave usable. Give more samples a weight, or drop the others "
                "first."
            )
        return outputs

    def whole_coefficients(self, refits: int) -> Array:
        """The (..., p, m) coefficients of all samples, if those of the refits will fit in
        memory."""
        inputs = self.inputs
        require_memory(
            inputs.backend,
            3 * refits * math.prod(inputs.batch) * inputs.X.shape[-1] * inputs.Y.shape[-1],
            f"The coefficients of {refits:,} refits of each model",
            "Use fewer refits, or pass the batch in parts.",
        )
        return fit_inputs(inputs._replace(y_is_1d=False), self.settings).coef

    def held_out_values(self, splits: Splits, keep: Keep | None = None) -> HeldOutValues:
        """The predictions of all components together, or the (..., h, C, m) array that is kept."""
        pieces: list[HeldOutValues] = []

        def absorb(folds: Folds, outputs: list[Array]) -> list[Array]:
            pieces.append(HeldOutValues.of(self.inputs, folds, outputs[0]))
            return []

        self.refit_splits(
            splits, keep or (lambda refits: refits.predictions(all_counts=False)[:1]), absorb
        )
        return HeldOutValues.joined(self.inputs, pieces)

    def refit_splits(
        self,
        splits: Splits,
        keep: Keep,
        absorb: Callable[[Folds, list[Array]], list[Array]] = lambda _, outputs: outputs,
    ) -> list[Array]:
        """The summaries of all splits, in order. `absorb` may take the large ones out as they
        come."""
        inputs, rank = self.inputs, len(self.inputs.batch)
        xp = inputs.backend.xp
        # Each group of folds repeats the set-up, so its predictions may grow as large as X.
        per_row = (self.settings.n_components + 1) * inputs.Y.shape[-1]
        numbers, parts = [], []
        for members, folds in splits.in_batches(max(per_row // inputs.X.shape[-1], 1)):
            numbers.append(members)
            parts.append(absorb(folds, self.refit(folds, keep)))
        if len(parts) == 1:
            return parts[0]
        order = inputs.backend.indices(np.argsort(np.concatenate(numbers)))
        return [
            xp.take(xp.concat(pieces, axis=rank), order, axis=rank)
            for pieces in zip(*parts, strict=True)
        ]


def allowed_components(splits: Splits, inputs: Inputs, center: bool) -> int:
    """The most that every training fold allows, or 1."""
    return max(min(splits.fewest_training_rows() - center, inputs.most_components()), 1)


def require_rows(splits: Splits, settings: Settings, label: str = "n_components") -> None:
    fewest = splits.fewest_training_rows()
    most = fewest - settings.center
    if settings.n_components > most:
        fewer = f"Pass {label}={most} or less, or use" if most else "Use"
        raise ValueError(
            f"{label}={settings.n_components} is too many: the smallest training fold has "
            f"{fewest} samples, which allow at most {most} components. {fewer} larger training "
            "folds."
        )
