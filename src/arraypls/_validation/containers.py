"""Turning what a user passes into real arrays of one library, or saying why that fails."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._array import Array, Backend, HostArray, backend_of, is_array, is_sparse, to_host
from .._support.warnings import warn
from .frames import Table, opened
from .lazy import refuse_lazy
from .values import remedy_for_missing


def as_arrays(
    values: Mapping[str, Any],
    backend: Backend | None = None,
    owner: str = "the model",
    *,
    cast: bool = True,
    masked_as_nan: bool = False,
) -> tuple[Backend, list[Array]]:
    """The values as arrays of one backend: the one given, or else the first value's.

    Lists and data frames belong to no library and follow the arrays. Arrays are never moved.
    Without `cast` they keep their dtypes, as far as the device allows.
    """
    arrays = {label: _as_array(value, label, masked_as_nan) for label, value in values.items()}
    dtype_given = backend is not None
    for label, value in values.items():
        if not is_array(value):
            continue
        own = backend_of(arrays[label])
        if backend is None:
            backend, owner = own, label
        else:
            require_same_place(backend, owner, own, label)
    first_label, first = next(iter(arrays.items()))
    if backend is None or (not dtype_given and owner != first_label and backend.xp is np):
        backend = backend_of(first)
    converted = []
    for array in arrays.values():
        if backend.xp is not np and isinstance(array, np.ndarray):
            array = (backend if cast else backend.double()).from_host(array)
        elif cast and array.dtype != backend.dtype:
            with backend.active():
                array = backend.cast(array)
        converted.append(array)
    return backend, converted


def narrows(backend: Backend, array: Array) -> bool:
    """Whether the backend's dtype may lack digits that the array's has."""
    xp, dtype = backend.xp, array.dtype
    if dtype == backend.dtype or xp.isdtype(dtype, "bool"):
        return False
    if xp.isdtype(dtype, "integral"):
        return bool(xp.iinfo(dtype).bits >= 8 * backend.itemsize)
    return bool(xp.finfo(dtype).bits > 8 * backend.itemsize)


def require_same_place(first: Backend, first_label: str, second: Backend, label: str) -> None:
    remedy = ", or move the model with model.to()." if first_label == "the model" else "."
    if first.xp is not second.xp:
        raise TypeError(
            f"{label} is a {second.name} array but {first_label} uses {first.name}. "
            f"They must be of one library: convert {label} with {first.name}'s asarray{remedy}"
        )
    # A traced JAX array has no device.
    if first.device is not None and second.device is not None and first.device != second.device:
        raise ValueError(
            f"{label} is on device {second.device} but {first_label} is on {first.device}. "
            f"They must be on one device: move {label} there{remedy}"
        )


def _as_array(value: Any, label: str, masked_as_nan: bool) -> Array:
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if is_sparse(value):
        raise TypeError(
            f"{label} is sparse ({type(value).__name__}), which this call would have to fill in. "
            "Only fit, fit_coefficients, cross_validate, predict, transform and the estimators "
            "take a sparse X. Pass a dense array, from .toarray() or .to_dense()."
        )
    refuse_lazy(value, label)
    if isinstance(value := opened(value), Table):
        return _table_numbers(value, label)
    if isinstance(value, np.ma.MaskedArray) and masked_as_nan and value.dtype.kind in "biuf":
        return np.ma.filled(value.astype(backend_of(value).dtype), np.nan)
    if isinstance(value, (np.ndarray, np.generic)) or not is_array(value):
        return _host_numbers(value, label)
    if backend_of(value).xp.isdtype(value.dtype, "complex floating"):
        raise _complex_error(label, value.dtype)
    return backend_of(value).adopted(value)


def _complex_error(label: str, kind: object) -> TypeError:
    return TypeError(
        f"{label} is complex ({kind}), but PLS needs real numbers. "
        "Pass its real and imaginary parts as separate columns."
    )


def refuse_masked(value: Any, label: str) -> None:
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        first = tuple(int(i) for i in np.argwhere(np.ma.getmaskarray(value))[0])
        remedy = remedy_for_missing(label)
        raise ValueError(f"{label} has a masked entry at position {first}. {remedy}")


def _host_numbers(value: Any, label: str) -> HostArray:
    refuse_masked(value, label)
    if isinstance(value, range):
        return to_host(value)
    if isinstance(value, (list, tuple)) and value and is_array(value[0]):
        library = backend_of(value[0])
        if library.xp is not np:  # NumPy would take them off their device and their graph.
            raise TypeError(f"{label} is a list of {library.name} arrays. Stack them into one.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(
            f"{label}'s rows differ in length. Pad them to one shape; "
            "a sample_weight of 0 drops a padding row."
        ) from error
    if array.dtype.kind in "US":  # One string turns every number of a list into a string.
        array = np.array(value, dtype=object)
    if array.dtype.kind == "c":
        raise _complex_error(label, array.dtype)
    if array.dtype.kind == "O" and array.ndim == 0:
        raise TypeError(
            f"{label} is of type {type(value).__name__}. Pass an array, a list or a data frame."
        )
    if array.dtype.kind == "O":
        return _object_numbers(array, label)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{label} has dtype {array.dtype}. Convert it to real numbers.")
    return array


def _table_numbers(table: Table, label: str) -> HostArray:
    values, names = table.values, table.columns
    if values.dtype.kind == "O" and values.ndim == 2 and names is not None:
        columns = zip(names, values.T, strict=True)
        values = np.stack([_host_numbers(c, f"{label}'s column {name!r}") for name, c in columns]).T
    numbers = _host_numbers(values, label)
    for name in table.categorical:
        remedy = (
            "To classify (PLS-DA), use arraypls.sklearn.PLSClassifier, or fit a 0/1 column for "
            "each class"
            if label.upper() == "Y"
            else "Give each category a 0/1 column"
        )
        which = label if name in (None, "") else f"{label}'s column {name!r}"
        warn(
            f"{which} is categorical, but is used as numbers. {remedy}, as from "
            "pandas.get_dummies. If they are quantities, cast them to float.",
            UserWarning,
        )
    return numbers


def is_missing(item: Any) -> bool:
    """None, or pandas's NA, which does not compare like NaN."""
    return item is None or type(item).__name__ == "NAType"


def incomplete_rows(values: HostArray) -> HostArray:
    """Of values that may be text."""
    if values.dtype == object:
        missing = np.frompyfunc(lambda item: is_missing(item) or item != item, 1, 1)(values)
        return np.asarray(missing.astype(bool).any(axis=-1))
    return np.asarray(np.ma.filled(values != values, True).any(axis=-1))


def _object_numbers(array: HostArray, label: str) -> HostArray:
    result = np.empty(array.shape)
    for position, item in np.ndenumerate(array):
        if isinstance(item, complex):
            raise _complex_error(label, item)
        if is_missing(item):
            result[position] = np.nan
        elif isinstance(item, numbers.Number | np.bool_):
            result[position] = float(item)  # type: ignore[arg-type]
        else:
            kind = "text" if isinstance(item, (str, bytes)) else f"a {type(item).__name__}"
            classify = " For class labels, use arraypls.sklearn.PLSClassifier." * (label == "Y")
            raise TypeError(
                f"{label} holds {kind}, {item!r:.60}, at position {position}, but PLS needs "
                f"numbers. Drop it, or encode it as numbers (0/1 columns for categories).{classify}"
            )
    return result
