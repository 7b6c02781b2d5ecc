"""Data that is not in memory: Dask arrays and frames, and xarray or Zarr arrays on Dask."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from .._array import is_chunked, is_instance
from .._support import extras


def is_lazy_frame(value: Any) -> bool:
    return any(is_instance(value, "dask.dataframe", kind) for kind in ("DataFrame", "Series"))


def is_lazy(value: Any) -> bool:
    if type(value) is np.ndarray:
        return False
    if is_instance(value, "xarray", "DataArray"):
        return value.chunks is not None
    return is_chunked(value) or is_lazy_frame(value) or is_instance(value, "zarr", "Array")


def refuse_lazy(value: Any, label: str) -> None:
    if is_lazy(value):
        load = "[...]" if is_instance(value, "zarr", "Array") else ".compute()"
        raise TypeError(
            f"{label} is a Dask or Zarr {type(value).__name__}, which this call would have to "
            f"gather. If it fits in memory, pass it with {load}. The manual's page on large data "
            "lists the calls that stream."
        )


def as_dask(value: Any) -> Any:
    """A Dask frame or array."""
    if is_instance(value, "xarray", "DataArray"):
        return value.data
    if is_instance(value, "zarr", "Array"):
        return extras.require("dask.array", "dask", "A Zarr array").from_zarr(value)
    return value


def empty_like(value: Any) -> Any:
    """Lazy data's columns and dtype, in memory and without any sample."""
    if is_lazy_frame(value):
        return value._meta
    empty = as_dask(value)._meta.reshape(
        *(0,) * (value.ndim - 1), value.shape[-1] * (value.ndim > 1)
    )
    if not is_instance(value, "xarray", "DataArray") or value.ndim > 2:
        return empty
    labels = value.indexes.get(value.dims[-1]) if value.ndim == 2 else None
    pandas = importlib.import_module("pandas")
    if value.ndim == 1:
        return pandas.Series(empty, name=value.name)
    return empty if labels is None else pandas.DataFrame(empty, columns=labels)


def n_axes(value: Any) -> int:
    """Of an array, a frame or a list, without reading a lazy one."""
    return int(value.ndim if hasattr(value, "ndim") else len(np.shape(value)))


def is_cut_by_models(X: Any, Y: Any) -> bool:
    """Whether lazy data is a batch of models, and not the samples of one."""
    return (is_lazy(X) or is_lazy(Y)) and max(n_axes(X), n_axes(Y)) > 2
