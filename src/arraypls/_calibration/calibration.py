"""`Calibration`: a chosen model, with the evidence for its errors and limits."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any, ClassVar, Self

from .._array import Array, Backend, to_host
from .._array.batches import at_count, pick, picked_numbers
from .._io import migrations
from .._io.archive import Path
from .._io.stored_names import as_stored, from_stored
from .._model import Model, parts_of, rows_for
from .._model.result import Result
from .._support.summaries import Summary
from .._support.tables import table
from .._validation.blocks import lazily
from .._validation.frames import Table, opened
from .._validation.lazy import is_lazy
from .._validation.names import check_response_names, compare_names
from .._validation.options import FitPolicy, RowPolicy, probability
from .assessment import Assessment, assess, assess_blocks
from .evaluation import Evaluation, evaluate
from .held_out import HeldOutRows
from .preprocessing import Preprocessing
from .statistics import CalibrationStatistics, Procedure
from .summary import summarise


class Calibration(Result):
    """A model with a cross-validated number of components and limits for new samples, or a batch.

    It comes from `calibrate` or `load`, and keeps no training samples. Shapes are as in `Model`.

    Attributes:
        metadata: Your own notes, which are saved with it.
    """

    _RECORDS: ClassVar[dict[str, Any]] = {"_stats": CalibrationStatistics}

    def __init__(
        self,
        model: Model,
        stats: CalibrationStatistics,
        procedure: Procedure,
        metadata: Any,
        held_out: HeldOutRows | None = None,
        preprocessing: Preprocessing | None = None,
    ) -> None:
        if preprocessing is not None:
            parts = parts_of(model)
            model = Model(parts.backend, parts.state, parts.header._replace(preprocessed=True))
        self._preprocessing = preprocessing
        self._model, self._procedure, self.metadata = model, procedure, metadata
        self._stats, self._held_out = stats.mapped(parts_of(model).backend.frozen), held_out

    def __getstate__(self) -> dict[str, Any]:
        records = {"figures": self._stats, "procedure": self._procedure}
        fields = {"model": self._model, "preprocessing": self._preprocessing, **records}
        return {"metadata": self.metadata} | {k: as_stored(v) for k, v in fields.items()}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        model, steps = pickled["model"], pickled.get("preprocessing")
        state, header = parts_of(model)[:2]
        stats, procedure = migrations.calibration(
            pickled["figures"],
            pickled["procedure"],
            was_imputed=header.imputes and state.mask is not None,
        )
        records = from_stored(CalibrationStatistics, stats), from_stored(Procedure, procedure)
        steps = steps and from_stored(Preprocessing, steps)
        Calibration.__init__(self, model, *records, pickled["metadata"], None, steps)

    def _backend(self) -> Backend:
        return parts_of(self._model).backend

    @property
    def preprocess(self) -> Any:
        """The transformer that was fitted to all samples, or None. `model` takes what it gives."""
        return self._preprocessing and self._preprocessing.transformer

    @property
    def held_out(self) -> HeldOutRows | None:
        """Each training sample's held-out prediction, T² and Q, and whether it is suspect.

        It is neither saved nor pickled, since it tells of the training samples: it is then None.
        """
        return self._held_out

    @property
    def model(self) -> Model:
        """The fit to all samples but the dropped ones. It takes them after any preprocessing."""
        return self._model

    @property
    def n_components(self) -> Any:
        """The chosen number: an `int`, or for a batch an array `(...)`. 0 stands for the mean."""
        parts = parts_of(self._model)
        with parts.backend.active():
            counts = parts.backend.integers(self._stats.chosen)[..., 0, 0]
            return counts if parts.batch else int(counts)

    @property
    def rmse(self) -> Array:
        """`(..., max_components + 1, m)`: the cross-validated error with 0, 1, ... components.

        It counts every sample that is in the model, suspect or not.
        """
        return parts_of(self._model).per_response(self._stats.rmse)

    @property
    def rmsecv(self) -> Array:
        """`(..., m)`: the entry of `rmse` for the chosen number of components."""
        parts, stats = parts_of(self._model), self._stats
        with parts.backend.active():
            chosen = at_count(parts.backend, stats.rmse, stats.chosen)
            return parts.per_response(chosen[..., 0, :])

    def predict(self, X: Any, *, nan_policy: RowPolicy = None) -> Array:
        """As `Model.predict`. Unlike `assess`, it does not say whether the samples suit the
        model."""
        if is_lazy(X):
            columns = None if parts_of(self._model).header.y_is_1d else self._stats.rmse.shape[-1]
            return lazily(self, X, columns, nan_policy=nan_policy)
        return self._model.predict(rows_for(self, X, nan_policy), nan_policy=nan_policy)

    def assess(
        self, X: Any, confidence: float = 0.95, *, nan_policy: RowPolicy = None
    ) -> Assessment:
        """Predict new samples, with intervals, and flag those that are unlike the training samples.

        Each limit is the ⌈confidence × (n + 1)⌉-th smallest of its statistic on the n held-out
        samples, where a group of replicates counts once. That assumes no distribution,
        only that new samples arise as the training samples did. If n is too small for that rank, as
        it is below 19 at 0.95 or 99 at 0.99, the limit is extrapolated by a scaled χ² and may be
        too low.

        Args:
            X: `(..., n, p)` new samples.
            confidence: The share of ordinary samples that each interval and each limit should
                cover. Since there are two limits, up to twice the remainder is flagged.
            nan_policy: As in `Model.predict`.
        """
        if is_lazy(X):
            return assess_blocks(self, {"X": X}, confidence=confidence, nan_policy=nan_policy)
        return self._assess(rows_for(self, X, nan_policy), confidence, nan_policy)

    def evaluate(
        self,
        X: Any,
        Y: Any,
        confidence: float = 0.95,
        *,
        sample_weight: Any = None,
        nan_policy: RowPolicy | FitPolicy = None,
    ) -> Evaluation:
        """The errors on a test set, and how often its intervals cover and its samples are flagged.

        Missing reference values are skipped, as are samples that cannot be predicted. The other
        arguments are those of `assess`.

        Args:
            Y: The measured responses, shaped like the prediction.
            sample_weight: `(..., n)`: how much each sample counts.
            nan_policy: `"omit"` skips samples with a missing value in X. `"propagate"` counts them
                as flagged.
        """
        omits = nan_policy == "omit"
        nan_policy = "propagate" if nan_policy == "omit" else nan_policy
        X = rows_for(self, opened(X), nan_policy)
        assessment = self._assess(X, confidence, nan_policy)
        if (
            isinstance(Y := opened(Y), Table)
            and Y.values.shape == tuple(assessment.prediction.shape)
            and Y.values.ndim > 1
            and self._procedure.batch_names
        ):
            compare_names(Y.index, tuple(self._procedure.batch_names), "Y.T")
            Y = Y._replace(columns=None, index=None)
        names = self._procedure.batch_names
        if len(names) == 1:  # One response's calibration, picked from a batch.
            check_response_names(Y, tuple(names), "Y")
        return evaluate(self._model, assessment, X, Y, sample_weight, names, omits=omits)

    def _assess(self, X: Any, confidence: float, nan_policy: RowPolicy) -> Assessment:
        confidence = probability(confidence, "confidence")
        counts_imputation = self._procedure.counts_imputation
        assessment = assess(
            self._model, self._stats, X, confidence, nan_policy, counts_imputation=counts_imputation
        )
        return replace(assessment, _batch_names=self._procedure.batch_names or None)

    def summary(self) -> Summary:
        """The errors of each response, and the explained variance and errors by components.

        RMSEC and R² are those of the fit to all rows. RMSECV, Q², the bias (predicted − measured)
        and RPD (Y's standard deviation over that of the errors) are cross-validated. Print it, or
        end a notebook's cell with it. A batch of up to 20 has a row for each model, and a larger
        one is described by its medians and extremes.
        """
        return summarise(parts_of(self._model), self._stats, self._procedure)

    def to_frame(self) -> Any:
        """A pandas table of the errors and explained fractions, for each number of components."""
        stats = self._stats
        errors = {"rmsec": stats.fitted_rmse, "rmsecv": stats.rmse}
        errors |= {"r2": stats.fitted_r2, "q2": stats.q2}
        if self._procedure.counts_suspects and self._procedure.suspect_rows:
            errors["rmsecv_without_suspects"] = stats.rmse_of_others
        shares = {name: getattr(stats, name)[..., 0] for name in ("x_explained", "y_explained")}
        return table(
            errors,
            self._model.y_names,
            None,
            "components",
            shares,
            batch_names=self._procedure.batch_names,
        )

    def __getitem__(self, index: Any) -> Calibration:
        """Part of a batch, indexed like a `Model`, or by name if each model has a response."""
        if isinstance(index, str):
            if index not in (names := self._procedure.batch_names):
                known = f"The names are {list(names)}" if names else "These models have no names"
                raise KeyError(f"There is no model for {index!r}. {known}.")
            index = names.index(index)
        parts, model = parts_of(self._model), self._model[index]
        backend = parts.backend
        stats = CalibrationStatistics(*pick(backend, self._stats, parts.batch, index))
        held_out = self._held_out and self._held_out._mapped(
            lambda a: pick(backend, [a], parts.batch, index)[0]
        )
        procedure = self._procedure.picked(picked_numbers(parts.batch, index))
        if math.prod(stats.chosen.shape):
            procedure = procedure._replace(folds=int(to_host(stats.folds).max()))
            stats = stats.up_to(int(to_host(stats.tried).max()))
        held_out = held_out and replace(held_out, _batch_names=procedure.batch_names or None)
        part = Calibration(model, stats, procedure, copy.deepcopy(self.metadata), held_out)
        part._model = model.truncate(part.n_components)
        return part

    def to(self, xp: Any = None, device: Any = None, dtype: Any = None) -> Self:
        """In another library, on another device or in another precision, as `Model.to`."""
        twin = super().to(xp, device, dtype)._with(metadata=copy.deepcopy(self.metadata))
        if self._preprocessing is not None and not twin._backend().is_numpy:
            raise ValueError(
                "This calibration's preprocessing needs NumPy. Move calibration.model alone."
            )
        return twin

    def save(self, path: Path) -> None:
        """Write the model, limits, curve and metadata as `Model.save` does. `load` opens it.

        Preprocessing is saved too, without pickle. That needs the `skops` extra.
        """
        from .._io.files import save

        save(self, path)

    def __repr__(self) -> str:
        return f"Calibration({self._model!r})"
