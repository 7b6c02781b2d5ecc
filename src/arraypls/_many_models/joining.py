"""Joining models, calibrations, coefficients or cross-validations along the first batch axis."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._array import Array, Backend, HostArray, is_array
from .._array.axes import concatenated
from .._array.batches import Shape, spread
from .._calibration.calibration import Calibration
from .._calibration.held_out import HeldOutRows
from .._calibration.statistics import Procedure
from .._fit.coefficients import Coefficients
from .._model import Header, Model, model_in, parts_of
from .._model.result import Result
from .._model_selection.cross_validation import CrossValidation
from .._model_selection.error_table import ErrorTable
from .._validation.names import compare_names

_MUST_MATCH = {
    "method": "method",
    "center": "centring",
    "scale_x": "scaling of X",
    "pareto": "Pareto scaling",
    "scale_y": "scaling of Y",
    "imputes": "imputing",
    "preprocessed": "preprocessing",
    "y_is_1d": "lack of an axis of responses",
}


def joined_results(results: Sequence[Any]) -> Any:
    """A result without batch axes counts as a batch of one."""
    require_alike(results)
    backend, kind = _backend_of(results[0]), type(results[0])
    joiners: dict[type, Any] = {
        Model: _models,
        Calibration: _calibrations,
        Coefficients: _coefficients,
        CrossValidation: _cross_validations,
    }
    with backend.active():
        return joiners[kind](backend, [r if _batch_of(r) else _as_batch(r) for r in results])


def require_alike(results: Sequence[Any]) -> None:
    """Name the first thing in which a part differs from part 0."""
    facts = [_facts_of(result) for result in results]
    for number, own in enumerate(facts):
        for name, expected in facts[0].items():
            if own[name] == expected:
                continue
            if name.startswith("names") and own[name] and expected:
                compare_names(own[name], expected, f"Part {number}")
            else:
                raise ValueError(
                    f"Part {number} differs from part 0 in its {name}: {own[name]!r:.80} for "
                    f"{expected!r:.80}. Join only parts that were fitted alike."
                )


def _facts_of(result: Any) -> dict[str, Any]:
    if type(result) not in (Model, Calibration, Coefficients, CrossValidation):
        raise TypeError(
            f"A {type(result).__name__} cannot be joined. Pass models, calibrations, coefficients, "
            "cross-validations or keyed models."
        )
    backend = _backend_of(result)
    facts = {"kind": type(result).__name__, "library": backend.name, "device": backend.device}
    facts |= {"dtype": backend.dtype, "later batch axes": _batch_of(result)[1:]}
    if isinstance(result, CrossValidation):
        shapes = {
            k: a.shape[len(_batch_of(result)) :] for k, a in vars(result).items() if is_array(a)
        }
        return facts | {"shapes": shapes, "names of responses": result._y_names}
    if isinstance(result, Coefficients):
        header, (m, p) = result._header, (result._level.shape[-1], result._origin.shape[-1])
    else:
        header, (m, p) = (
            parts_of(model_in(result)).header,
            parts_of(model_in(result)).coef.shape[-2:],
        )
    facts |= {"names of variables": header.x_names, "number of variables": p}
    facts |= {"names of responses": header.y_names, "number of responses": m}
    facts |= {words: getattr(header, name) for name, words in _MUST_MATCH.items()}
    if not isinstance(result, Calibration):
        return facts
    procedure = result._procedure
    if result.preprocess is not None:
        raise ValueError(
            "Calibrations with preprocessing cannot be joined, since each has fitted its own. "
            "Preprocess X first, or keep them in a dict."
        )
    is_current = procedure.counts_imputation and (
        procedure.counts_suspects or not procedure.suspect_rows
    )
    release = (
        "0.2"
        if is_current
        else f"0.1{'' if procedure.counts_imputation else ', with missing values'}"
    )
    return facts | {"rule": procedure.rule, "repeats": procedure.repeats, "release": release}


def _backend_of(result: Model | Result) -> Backend:
    return parts_of(result).backend if isinstance(result, Model) else result._backend()


def _batch_of(result: Any) -> Shape:
    if isinstance(result, CrossValidation):
        return tuple(result._evidence.by_fold.shape[:-2])
    return tuple((result if isinstance(result, Coefficients) else model_in(result)).batch_shape)


def _as_batch(result: Any) -> Any:
    if isinstance(result, Model):
        state, header = parts_of(result)[:2]
        return Model(_backend_of(result), state.mapped(lambda array: array[None, ...]), header)
    batch = result._mapped(lambda array: array[None, ...])
    if not isinstance(result, Calibration):
        return batch
    held_out = result.held_out and result.held_out._mapped(lambda array: array[None, ...])
    return batch._with(_model=_as_batch(result.model), _held_out=held_out)


def _header(headers: list[Header]) -> Header:
    flags: Any = {name: any(getattr(h, name) for h in headers) for name in ("weighted", "sparse")}
    return headers[0]._replace(check=all(header.check for header in headers), **flags)


def _models(backend: Backend, models: list[Model]) -> Model:
    xp, count = backend.xp, max(model.n_components for model in models)
    states = [parts_of(model).state.lengthened(backend, count) for model in models]
    if any(state.mask is not None for state in states):
        states = [s._replace(mask=xp.ones_like(s.x_mean)) if s.mask is None else s for s in states]
    if any(state.y_counts is not None for state in states):
        states = [
            s._replace(y_counts=s.row_count * xp.ones_like(s.y_mean)) if s.y_counts is None else s
            for s in states
        ]
    return Model(
        backend, concatenated(backend, states), _header([parts_of(m).header for m in models])
    )


def _calibrations(backend: Backend, parts: list[Calibration]) -> Calibration:
    lengths = (
        max(c._stats.rmse.shape[-2] for c in parts),
        max(c._stats.values.shape[-1] for c in parts),
    )
    stats = concatenated(backend, [c._stats.lengthened(backend, *lengths) for c in parts])
    model = _models(backend, [c.model for c in parts])
    procedure = Procedure.joined(
        [c._procedure for c in parts], [c.model.batch_shape for c in parts]
    )
    notes = [c.metadata for c in parts if c.metadata is not None]
    notes = [note for place, note in enumerate(notes) if note not in notes[:place]]
    held_out, pieces = None, [c.held_out for c in parts if c.held_out is not None]
    if len(pieces) == len(parts) and all(_has_samples_of(piece, pieces[0]) for piece in pieces):
        held_out = joined_arrays(backend, pieces)._with(_batch_names=procedure.batch_names or None)
    metadata = copy.deepcopy(notes[0] if len(notes) == 1 else notes or None)
    return Calibration(model, stats, procedure, metadata, held_out)


def _has_samples_of(first: HeldOutRows, second: HeldOutRows) -> bool:
    if first._index is None or second._index is None:
        return first._index is second._index and first.q.shape[-1] == second.q.shape[-1]
    return bool(first._index.equals(second._index))


def _coefficients(backend: Backend, parts: list[Coefficients]) -> Coefficients:
    xp = backend.xp

    def of_each(arrays: Sequence[Array]) -> Array:
        # Models that share X also share their origin, which makes predicting one product.
        if all(math.prod(a.shape[:-2]) == 1 and backend.all(a == arrays[0]) for a in arrays):
            return arrays[0]
        return xp.concat(
            [spread(xp, a, part.batch_shape) for a, part in zip(arrays, parts, strict=True)]
        )

    coef, intercept, n_effective, origin, level = zip(
        *[part._arrays() for part in parts], strict=True
    )
    masks = [xp.ones_like(part._origin) if part._mask is None else part._mask for part in parts]
    mask = None if all(part._mask is None for part in parts) else of_each(masks)
    arrays = [*map(xp.concat, (coef, intercept, n_effective)), of_each(origin), xp.concat(level)]
    return Coefficients._of(backend, arrays, mask, _header([part._header for part in parts]))


def _cross_validations(backend: Backend, parts: list[CrossValidation]) -> Any:
    fields = zip(*[part._evidence for part in parts], strict=True)
    evidence = [backend.xp.concat(field) if is_array(field[0]) else field[0] for field in fields]

    return joined_arrays(backend, parts)._with(_evidence=ErrorTable(*evidence))


def joined_arrays(backend: Backend, parts: Sequence[Any]) -> Any:
    names = [name for name, value in vars(parts[0]).items() if is_array(value)]
    arrays = {name: backend.xp.concat([getattr(part, name) for part in parts]) for name in names}
    return parts[0]._with(**{name: backend.frozen(array) for name, array in arrays.items()})


def in_tiers(batches: Sequence[Any], numbers: Sequence[HostArray]) -> tuple[list[Any], HostArray]:
    """Batches of keys, joined where their components are within a factor of 2.

    One batch of all would pad every key to the most components. `numbers` has each batch's keys.
    It also gives each key's new batch and its place there.
    """
    tiers = [model_in(batch).n_components.bit_length() for batch in batches]
    joined, homes = list[Any](), np.zeros((sum(map(len, numbers)), 2), int)
    for tier in sorted(set(tiers)):
        members = [k for k, own in enumerate(tiers) if own == tier]
        keys = np.concatenate([numbers[k] for k in members])
        homes[keys] = np.c_[np.full(len(keys), len(joined)), np.arange(len(keys))]
        joined.append(
            joined_results([batches[k] for k in members]) if members[1:] else batches[members[0]]
        )
    return joined, homes
