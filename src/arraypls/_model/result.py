"""`Result`: what all results share, which is printing, pickling and moving between devices."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

from .._array import Array, backend_of, is_array
from .._array.transfers import moved
from .._support.pickling import plain
from .._support.reprs import brief
from .conversion import destination
from .model import Model


class Result:
    """The base of frozen dataclasses."""

    _RECORDS: ClassVar[dict[str, Any]] = {}
    """The fields that are named tuples, with their types. Pickles hold them as dicts."""
    _ON_HOST: ClassVar[tuple[str, ...]] = ()
    """The fields that stay NumPy arrays."""

    def __repr__(self) -> str:
        return brief(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: plain(value) for name, value in vars(self).items()}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        records = {name: kind(**plain(pickled[name])) for name, kind in self._RECORDS.items()}
        vars(self).update(pickled, **records)

    def to(self, xp: Any = None, device: Any = None, dtype: Any = None) -> Self:
        """In another library, on another device or in another precision, as `Model.to`."""
        arrays = (value for value in vars(self).values() if is_array(value))
        source = backend_of(
            next(a for a in arrays if backend_of(a).xp.isdtype(a.dtype, "real floating"))
        )
        target = destination(source, xp, device, dtype)
        twin = self._mapped(lambda array: target.frozen(moved(array, source, target)))
        for name, value in vars(self).items():
            if isinstance(value, Model):
                vars(twin)[name] = value.to(xp, device, dtype)
        return twin

    def _mapped(self, change: Callable[[Array], Array]) -> Self:
        """With each array changed."""

        def changed(fields: dict[str, Any]) -> dict[str, Any]:
            return {
                k: change(v) for k, v in fields.items() if is_array(v) and k not in self._ON_HOST
            }

        twin = copy.copy(self)
        vars(twin).update(vars(self), **changed(vars(self)))
        for name in self._RECORDS:
            record = getattr(self, name)
            vars(twin)[name] = record._replace(**changed(record._asdict()))
        return twin
