"""`KeyedModels`: a model or a calibration for each key."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from .._array import Array, HostArray
from .._calibration.assessment import ARRAYS, Assessment, assess_blocks
from .._calibration.calibration import Calibration
from .._calibration.evaluation import Evaluation, evaluate
from .._calibration.held_out import HeldOutRows
from .._io import migrations
from .._io.archive import Path
from .._io.migrations import key_as_in_format_4
from .._model import Model, model_in, parts_of
from .._model.result import Result
from .._support.summaries import counted
from .._validation.blocks import lazily
from .._validation.frames import opened, require_same_order, row_index
from .._validation.keys import Keys, in_words, plain_key, read_keys, require_one_kind_of_time
from .._validation.lazy import is_lazy
from .._validation.names import Names, compare_names
from .._validation.options import RowPolicy, one_of, probability
from .buckets import Bucket
from .joining import in_tiers, joined_arrays, joined_results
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

    `found[key]` is one key's `Model` or `Calibration`, and a list of keys gives a smaller set.
    `len`, `in` and iteration go by the keys. `concat` adds or replaces keys.
    """

    def __init__(
        self,
        batches: list[Any],
        homes: HostArray | None,
        directory: Directory,
        held_out: HeldOutRows | None = None,
        training_keys: Keys | None = None,
    ) -> None:
        """`homes` has each key's batch and its place there. None is one batch, in their order."""
        places = np.arange(len(directory.keys))
        self._batches, self._directory = batches, directory
        self._homes = np.c_[0 * places, places] if homes is None else homes
        self._held_out, self._training_keys = held_out, training_keys
        self._numbers = dict(zip(directory.keys, places.tolist(), strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return {
            "batches": self._batches,
            "homes": self._homes,
            "directory": self._directory._asdict(),
        }

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        own = migrations.result("KeyedModels", pickled)
        KeyedModels.__init__(self, own["batches"], own["homes"], Directory(**own["directory"]))

    def _picked(self, numbers: HostArray) -> Iterator[tuple[Any, HostArray]]:
        """These keys' models, a batch at a time, each with its places among the `numbers`."""
        for number, batch in enumerate(self._batches):
            if len(members := np.flatnonzero(self._homes[numbers, 0] == number)):
                places = self._homes[numbers[members], 1]
                is_whole = np.array_equal(places, np.arange(model_in(batch).batch_shape[0]))
                yield batch if is_whole else batch[places], members

    def _joined(self) -> Any:
        """One batch, in the order of the keys."""
        batches, members = zip(*self._picked(np.arange(len(self))), strict=True)
        if len(batches) == 1:
            return batches[0]
        return joined_results(batches)[np.argsort(np.concatenate(members))]

    @property
    def metadata(self) -> Any:
        """The notes that `calibrate_by` was given, or None."""
        return getattr(self._batches[0], "metadata", None)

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
        """All models as one batch, in the order of `keys`. It is made anew each time."""
        return model_in(self._joined())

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

    def items(self) -> Iterator[tuple[Any, Any]]:
        """Each key with its model or calibration."""
        return ((key, self[key]) for key in self)

    def __getitem__(self, key: Any) -> Any:
        """What `fit` or `calibrate` gives for that key's samples. A list gives `KeyedModels`."""
        known = self._directory
        wanted = [known.comparable(k) for k in (key if isinstance(key, list) else [key])]
        if (unknown := [k for k in wanted if k not in self._numbers]) or not wanted:
            raise KeyError(self._why_unseen(unknown) if wanted else "Pass at least one key.")
        numbers = np.unique([self._numbers[k] for k in wanted])
        if isinstance(key, list):
            fields: Any = {
                name: [getattr(known, name)[k] for k in numbers]
                for name in ("keys", "rows", "components")
            }
            batches, members = zip(*self._picked(numbers), strict=True)
            return KeyedModels(*in_tiers(batches, members), known._replace(**fields, skipped={}))
        (batch, place), key = self._homes[numbers[0]], wanted[0]
        if isinstance(result := self._batches[batch][int(place)], Model):
            return result.truncate(known.components[numbers[0]])
        calibration, whole, keys = result, self._held_out, self._training_keys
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
        if is_lazy(X):
            parts = parts_of(model_in(self._batches[0]))
            columns = None if parts.header.y_is_1d else parts.coef.shape[-2]
            return lazily(self, X, columns, by=by, unseen=unseen, nan_policy=nan_policy)
        new = NewRows(self._batches, self._homes, X, nan_policy)
        return new.through(
            self._models_of(new, by, unseen),
            lambda batch, samples, _: [batch.predict(samples, nan_policy=nan_policy)],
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
        if not isinstance(self._batches[0], Calibration):
            raise TypeError("fit_by learns no limits. Use calibrate_by, or call predict.")
        if is_lazy(X):
            arguments = {"confidence": confidence, "unseen": unseen, "nan_policy": nan_policy}
            return assess_blocks(self, {"X": X, "by": by}, **arguments)
        confidence = probability(confidence, "confidence")
        new = NewRows(self._batches, self._homes, X, nan_policy)

        def assessed(batch: Calibration, samples: Array, bucket: Bucket) -> list[Array]:
            fields, xp = vars(batch._assess(samples, confidence, nan_policy)), new.backend.xp
            return [
                xp.broadcast_to(fields[k][:, None], bucket.rows.shape)
                if "limit" in k
                else fields[k]
                for k in ARRAYS
            ]

        arrays = zip(ARRAYS, new.through(self._models_of(new, by, unseen), assessed), strict=True)
        return Assessment(**dict(arrays), _index=new.index, _y_names=new.parts.header.y_names)

    def evaluate(
        self,
        X: Any,
        Y: Any,
        by: Any,
        confidence: float = 0.95,
        unseen: Unseen = "raise",
        *,
        nan_policy: RowPolicy = None,
    ) -> Evaluation:
        """As `Calibration.evaluate`, with figures for each key that the test set has.

        The arguments are as in `assess`, and `Y` has the measured responses. With `unseen="nan"`,
        samples whose key has no model are left out. Models from `fit_by` have no limits, so their
        `coverage` and `flagged` are NaN.
        """
        confidence = probability(confidence, "confidence")
        new = NewRows(self._batches, self._homes, X, nan_policy)
        numbers, backend = self._models_of(new, by, unseen), new.backend
        require_same_order({"X": new.index, "Y": row_index(Y := opened(Y))})
        if (numbers < 0).all():
            raise ValueError("No sample has a key with a model. Pass samples of the fitted keys.")
        with backend.active():
            measured = new.parts.responses(Y, tuple(new.rows.shape), masked_as_nan=True)
            keys, results = [], []
            for batch, samples, bucket in new.in_buckets(numbers):
                if isinstance(batch, Calibration):
                    assessment = batch._assess(samples, confidence, nan_policy)
                else:
                    assessment = Assessment._without_limits(
                        batch.predict(samples, nan_policy=nan_policy), bucket.rows.shape
                    )
                own = bucket.of(backend, measured), backend.from_host(bucket.real)
                results.append(
                    evaluate(model_in(batch), assessment, samples, *own, (), omits=False)
                )
                keys.append(bucket.keys)
            order = backend.indices(np.argsort(np.concatenate(keys)))
            whole = joined_arrays(backend, results)._mapped(
                lambda a: backend.frozen(backend.take(a, order, 0))
            )
            if isinstance(self._batches[0], Model):
                whole = whole._with(
                    coverage=whole.coverage * math.nan, flagged=whole.flagged * math.nan
                )
        tested = [self._directory.keys[k] for k in np.sort(np.concatenate(keys))]
        evaluation: Evaluation = whole._with(_keys=tested, _key_names=self._directory.names)
        return evaluation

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
        return frame_of(list(self._picked(np.arange(len(self)))), self._directory)

    def to(self, xp: Any = None, device: Any = None, dtype: Any = None) -> Self:
        """In another library, on another device or in another precision, as `Model.to`."""
        batches = [batch.to(xp, device, dtype) for batch in self._batches]
        return self._with(
            _batches=batches, _held_out=self._held_out and self._held_out.to(xp, device, dtype)
        )

    def save(self, path: Path) -> None:
        """Write all models and their keys to one file, as `Model.save` does. `load` opens it."""
        from .._io.files import save

        save(self, path)

    def __repr__(self) -> str:
        skipped = f", {len(self._directory.skipped):,} skipped" * bool(self._directory.skipped)
        model = model_in(last := self._batches[-1])
        kind, (m, p) = type(last).__name__.lower(), parts_of(model).coef.shape[-2:]
        sizes = f"{counted(p, 'variable')}, {counted(m, 'response')}, "
        sizes += f"up to {counted(model.n_components, 'component')}"
        return f"KeyedModels({counted(len(self), 'key')}{skipped}: {kind}s of {sizes})"
