"""Dask arrays, which are blocks of another library's."""

from __future__ import annotations

from .backend import is_instance


def is_chunked(value: object) -> bool:
    """Whether this is a Dask array."""
    return is_instance(value, "dask.array", "Array")
