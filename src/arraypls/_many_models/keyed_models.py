"""`KeyedModels`: a model or a calibration for each key."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._array import Array, HostArray, to_host
from .._array.batches import pick
from .._calibration.assessment import ARRAYS, Assessment, assess
from .._calibration.calibration import Calibration
from .._calibration.held_out import HeldOutRows
from .._calibration.statistics import CalibrationStatistics
from .._io.archive import Path
from .._io.migrations import key_as_in_format_4
from .._model import Model, model_in, parts_of
from .._model.result import Result
from .._support.summaries import counted
from .._validation.keys import Keys, in_words, plain_key, read_keys, require_one_kind_of_time
from .._validation.names import Names, compare_names
from .._validation.options import RowPolicy, one_of, probability
from .buckets import Bucket
from .keyed_frame import frame_of
from .keyed_prediction import NewRows

Unseen: TypeAlias = Literal["raise", "nan"]


class Directory(NamedTuple):
    """What is known of each key beside its model."""

    keys: list[Any]
    names: Names
    """Of the columns that the keys came from."""
    rows: list[int]
    components: list[int]
    skipped: dict[Any, str]
    keeps_types: bool = False
    """False up to format 4, whose times have no zone and whose periods are text."""

    def comparable(self, key: Any) -> Any:
        return plain_key(key) if self.keeps_types else key_as_in_format_4(plain_key(key))


class KeyedModels(Result):
    """A model for each key, from `fit_by`, or a calibration for each, from `calibrate_by`.

    `found[key]` is one key's `Model` or `Calibration`. `len`, `in` and iteration go by the keys.
    """

    def __init__(
        self,
        batch: Model | Calibration,
        directory: Directory,
        held_out: HeldOutRows | None = None,
        training_keys: Keys | None = None,
    ) -> None:
        self._batch, self._directory = batch, directory
        self._held_out, self._training_keys = held_out, training_keys
        self._numbers = dict(zip(directory.keys, range(len(directory.keys)), strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return {"batch": self._batch, "directory": self._directory._asdict()}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        KeyedModels.__init__(self, pickled["batch"], Directory(**pickled["directory"]))

    @property
    def keys(self) -> list[Any]:
        """Those that have a model, sorted. Dates are `datetime`s, with any zone that they had."""
        return list(self._directory.keys)

    @property
    def skipped(self) -> dict[Any, str]:
        """For each key that could not be fitted, the reason."""
        return dict(self._directory.skipped)

    @property
    def n_components(self) -> HostArray:
        """Each key's number of components, as a NumPy array in the order of `keys`."""
        return np.array(self._directory.components, int)

    @property
    def model(self) -> Model:
        """All models as one batch, in the order of `keys`."""
        return model_in(self._batch)

    @property
    def held_out(self) -> HeldOutRows | None:
        """From `calibrate_by`: `Calibration.held_out` for all samples. It is not saved or
        pickled."""
        return self._held_out

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._numbers)

    def __contains__(self, key: Any) -> bool:
        return self._directory.comparable(key) in self._numbers

    def __getitem__(self, key: Any) -> Any:
        """What `fit` or `calibrate` gives for that key's samples."""
        if (key := self._directory.comparable(key)) not in self._numbers:
            raise KeyError(self._why_unseen([key]))
        number = self._numbers[key]
        if isinstance(self._batch, Model):
            return self._batch[number].truncate(self._directory.components[number])
        calibration, whole, keys = self._batch[number], self._held_out, self._training_keys
        if whole is not None and keys is not None:
            calibration._held_out = whole._of_rows(
                np.flatnonzero(keys.numbers == keys.distinct.index(key))
            )
        return calibration

    def predict(
        self, X: Any, by: Any, unseen: Unseen = "raise", *, nan_policy: RowPolicy = None
    ) -> Array:
        """Predict `(n, m)`, or `(n,)` for one response, with each sample's own model.

        Args:
            X: `(n, p)` new samples, in any order.
            by: A key for each sample.
            unseen: For a key without a model, `"raise"` an error, or give `"nan"`.
            nan_policy: As in `Model.predict`.
        """
        new = NewRows(self.model, X, nan_policy)
        return new.through(
            self._models_of(new, by, unseen),
            lambda model, rows, _: [model.predict(rows, nan_policy=nan_policy)],
        )[0]

    def assess(
        self,
        X: Any,
        by: Any,
        confidence: float = 0.95,
        unseen: Unseen = "raise",
        *,
        nan_policy: RowPolicy = None,
    ) -> Assessment:
        """As `Calibration.assess`, with each sample's own limits. The arguments are as in
        `predict`.

        With `unseen="nan"`, a sample whose key has no model is flagged.
        """
        if not isinstance(batch := self._batch, Calibration):
            raise TypeError("fit_by learns no limits. Use calibrate_by, or call predict.")
        confidence = probability(confidence, "confidence")
        new, parts = NewRows(batch.model, X, nan_policy), parts_of(batch.model)

        def assessed(model: Model, rows: Array, bucket: Bucket) -> list[Array]:
            stats = CalibrationStatistics(
                *pick(parts.backend, batch._stats, parts.batch, bucket.keys)
            )
            fields = vars(
                assess(model, stats, rows, confidence, nan_policy, counts_imputation=True)
            )
            spread = parts.backend.xp.broadcast_to
            return [
                spread(fields[name][:, None], bucket.rows.shape)
                if "limit" in name
                else fields[name]
                for name in ARRAYS
            ]

        arrays = zip(ARRAYS, new.through(self._models_of(new, by, unseen), assessed), strict=True)
        return Assessment(**dict(arrays), _index=new.index, _y_names=parts.header.y_names)

    def _models_of(self, new: NewRows, by: Any, unseen: Unseen) -> HostArray:
        """The number of each sample's model, or −1."""
        unseen = one_of(unseen, "unseen", ("raise", "nan"))
        keys, names = read_keys(by, new.rows.shape[0], new.index), self._directory.names
        compare_names(keys.names, names, "by")
        keys = keys._replace(distinct=list(map(self._directory.comparable, keys.distinct)))
        require_one_kind_of_time([*self._directory.keys[:1], *keys.distinct[:1]])
        unknown = [key for key in keys.distinct if key not in self._numbers]
        if unknown and unseen == "raise":
            raise ValueError(f'{self._why_unseen(unknown)} To get NaN, pass unseen="nan".')
        return np.array([self._numbers.get(key, -1) for key in keys.distinct], int)[keys.numbers]

    def _why_unseen(self, keys: list[Any]) -> str:
        reason = self._directory.skipped.get(keys[0])
        cause = f"It was skipped: {reason}" if reason else f"The keys are {in_words(self.keys)}."
        return f"There is no model for {in_words(keys)}. {cause}"

    def to_frame(self) -> Any:
        """A pandas table with a row for each key: samples, components, errors and coefficients.

        A response's name prefixes its columns, and a coefficient's column is `coef_<variable>`.
        """
        known = self._directory
        counts = {"rows": np.array(known.rows), "components": to_host(known.components)}
        return frame_of(self._batch, known.keys, known.names, counts)

    def save(self, path: Path) -> None:
        """Write all models and their keys to one file, as `Model.save` does. `load` opens it."""
        from .._io.files import save

        save(self, path)

    def __repr__(self) -> str:
        skipped = f", {len(self._directory.skipped):,} skipped" * bool(self._directory.skipped)
        return f"KeyedModels({counted(len(self), 'key')}{skipped}: {self._batch!r})"
