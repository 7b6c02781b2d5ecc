"""`Result`: what all results share, which is printing, pickling and moving between devices."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

from .._array import Array, Backend, backend_of, is_array
from .._array.transfers import moved
from .._io import migrations
from .._io.stored_names import as_stored, from_stored
from .._support.reprs import brief
from .conversion import destination
from .model import Model


class Result:
    """The base of every result but `Model`. Most are frozen dataclasses."""

    _RECORDS: ClassVar[dict[str, Any]] = {}
    """The fields that are named tuples, with their types. Pickles hold them as dicts."""
    _ON_HOST: ClassVar[tuple[str, ...]] = ()
    """The fields that stay NumPy arrays."""

    def __repr__(self) -> str:
        return brief(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: as_stored(value) for name, value in vars(self).items()}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        pickled = migrations.result(type(self).__name__, pickled)
        records = {name: from_stored(kind, pickled[name]) for name, kind in self._RECORDS.items()}
        vars(self).update(pickled, **records)

    # A pickle leaves out what tells of the training samples. A copy keeps it.

    def __copy__(self) -> Self:
        return self._with()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._with(**copy.deepcopy(vars(self), memo))

    def _with(self, **fields: Any) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), **fields)
        return twin

    def to(self, xp: Any = None, device: Any = None, dtype: Any = None) -> Self:
        """In another library, on another device or in another precision, as `Model.to`."""

        def move(array: Array) -> Array:
            source = self._backend()
            target = destination(source, xp, device, dtype)
            return target.frozen(moved(array, source, target))

        nested = {k: v for k, v in vars(self).items() if isinstance(v, Model | Result)}
        return self._mapped(move)._with(**{k: v.to(xp, device, dtype) for k, v in nested.items()})

    def _backend(self) -> Backend:
        arrays = (value for value in vars(self).values() if is_array(value))
        floats = (a for a in arrays if backend_of(a).xp.isdtype(a.dtype, "real floating"))
        return backend_of(next(floats))

    def _mapped(self, change: Callable[[Array], Array]) -> Self:
        """With each array changed."""

        def changed(fields: dict[str, Any]) -> dict[str, Any]:
            return {
                k: change(v) for k, v in fields.items() if is_array(v) and k not in self._ON_HOST
            }

        records = {name: getattr(self, name) for name in self._RECORDS}
        records = {k: record._replace(**changed(record._asdict())) for k, record in records.items()}
        return self._with(**changed(vars(self)), **records)
