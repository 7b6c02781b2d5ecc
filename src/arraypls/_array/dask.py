"""Dask arrays, which are blocks of another library's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .backend import is_instance
from .kernels import Array


def is_chunked(value: object) -> bool:
    """Whether this is a Dask array."""
    return is_instance(value, "dask.array", "Array")


def map_row_blocks(array: Any, compute: Callable[[Array], Array], columns: int | None) -> Any:
    """Lazily map a Dask array's whole rows to so many columns, or for None to one number."""
    last, empty = array.ndim - 1, (0,) * (array.ndim - 1)
    array, meta = array.rechunk({last: -1}), compute(array._meta.reshape(*empty, array.shape[-1]))
    if columns is None:
        return array.map_blocks(compute, drop_axis=last, meta=meta)
    return array.map_blocks(compute, chunks=(*array.chunks[:-1], (columns,)), meta=meta)
