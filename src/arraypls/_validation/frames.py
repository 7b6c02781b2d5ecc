"""Data frames, series and labelled arrays. Narwhals reads them, and is imported only then."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._array import HostArray, backend_of, is_array, is_instance
from .lazy import refuse_lazy


class Table(NamedTuple):
    """A container with labels, taken apart."""

    values: HostArray
    """Not yet known to be numbers."""
    columns: Sequence[Any] | None
    """The labels of the last axis, or the name of a series."""
    index: Any = None
    """pandas's index of the rows, where there is one."""
    categorical: Sequence[Any] = ()
    """The columns that are declared to hold categories."""
    is_pandas: bool = False
    """Whether it was a series of pandas."""
    native: Any = None
    """The container itself."""
    is_matrix: bool = False
    """Whether it is known to be (rows, columns), and no batch of vectors."""


def opened(value: Any) -> Any:
    """A `Table` of anything with labels; any other value as it is. A lazy polars frame is
    computed."""
    if value is None or isinstance(value, (Table, list, tuple, str, int, float)) or is_array(value):
        return value
    table = _taken_apart(value)
    return (
        table._replace(native=value) if isinstance(table, Table) and table.native is None else table
    )


def _taken_apart(value: Any) -> Any:
    refuse_lazy(value, "An argument")
    if is_instance(value, "xarray", "DataArray"):
        return _of_xarray(value)
    if is_instance(value, "xarray", "Dataset"):
        raise TypeError("An xarray Dataset holds several arrays. Pass one of them: dataset[name].")
    if is_instance(value, "pandas.api.extensions", "ExtensionArray") or is_instance(
        value, "pandas", "CategoricalIndex"
    ):
        series = opened(sys.modules["pandas"].Series(value))
        return series._replace(index=None, is_pandas=False, native=value)
    if is_instance(value, "pyarrow", "RecordBatch"):
        return opened(sys.modules["pyarrow"].table(value))
    if is_instance(value, "pyarrow", "Array"):
        return opened(sys.modules["pyarrow"].chunked_array([value]))

    import narwhals as nw

    if isinstance(value, nw.DataFrame | nw.LazyFrame | nw.Series):
        return opened(value.to_native())
    if nw.dependencies.is_pandas_dataframe(value):
        return _of_pandas(value)
    frame: Any = nw.from_native(value, allow_series=True, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        return opened(frame.collect().to_native())
    if isinstance(frame, nw.DataFrame):
        return _of_columns(list(frame.iter_columns()), frame.columns, len(frame))
    if not isinstance(frame, nw.Series):
        return value
    values, name = _column_values(frame), frame.name
    names = None if name is None or name == "" else _expanded(name, values)
    categorical = [name] if _is_categorical(frame) else []
    return Table(
        values, names, nw.maybe_get_index(frame), categorical, frame.implementation.is_pandas()
    )


def _of_pandas(frame: Any) -> Table:
    # Thousands of plain columns are one block, and one step. Narwhals also refuses repeated names.
    kinds = set(frame.dtypes)
    if kinds and all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds):
        return Table(frame.to_numpy(np.result_type(*kinds)), list(frame.columns), frame.index)
    from_native = sys.modules["narwhals"].from_native
    columns = [from_native(column, series_only=True) for _, column in frame.items()]
    return _of_columns(columns, list(frame.columns), len(frame))._replace(index=frame.index)


def _of_columns(columns: list[Any], labels: list[Any], n_rows: int) -> Table:
    pieces = [_column_values(column) for column in columns]
    pairs = list(zip(labels, pieces, strict=True))
    names = [name for label, part in pairs for name in _expanded(label, part)]
    if any(part.dtype.kind not in "biuf" for part in pieces):
        # As objects, dates would turn into integers, and text would turn the numbers into text.
        pieces = [(p.astype(str) if p.dtype.kind in "mM" else p).astype(object) for p in pieces]
    values = np.vstack([part.T for part in pieces]).T if pieces else np.empty((n_rows, 0))
    kinds = zip(labels, columns, strict=True)
    return Table(values, names, None, [label for label, column in kinds if _is_categorical(column)])


def _column_values(column: Any) -> HostArray:
    """(n,), or (n, k) for a column that holds an array of k numbers in each row."""
    nw, kind = sys.modules["narwhals"], column.dtype
    if kind == nw.Array and len(kind.shape) == 1:
        values = column.to_numpy()
        if values.ndim == 2:
            return np.asarray(values)
        rows = [[None] * kind.size if row is None else row for row in values]
        return np.array(rows).reshape(len(rows), kind.size)
    if kind.is_nested():
        raise TypeError(
            f"The column {column.name!r} has the nested type {kind}. Give each number a column of "
            "its own, or cast it to a flat array of one fixed length."
        )
    return np.asarray(column.to_numpy())


def _expanded(label: Any, values: HostArray) -> list[Any]:
    return [label] if values.ndim == 1 else [f"{label}[{k}]" for k in range(values.shape[1])]


def _is_categorical(column: Any) -> bool:
    nw = sys.modules["narwhals"]
    return bool(column.dtype == nw.Categorical or column.dtype == nw.Enum)


def _of_xarray(array: Any) -> Table:
    indexes = [array.indexes.get(dimension) for dimension in array.dims]
    if array.ndim < 2:
        names = None if array.name is None else [array.name]
        return Table(array.to_numpy(), names, indexes[0] if indexes else None)
    return Table(array.to_numpy(), None if indexes[-1] is None else list(indexes[-1]), indexes[-2])


def as_given(value: Any, rows: HostArray | None = None) -> Any:
    """An opened value, or some of its rows, in the kind of container that the caller passed."""
    if isinstance(value, Table):
        value = value.values if value.native is None else value.native
    if rows is None:
        return value
    if hasattr(value, "iloc"):
        return value.iloc[rows]
    if isinstance(value, list | tuple):
        return [value[row] for row in rows]
    if is_array(value) and not isinstance(value, np.ndarray):
        with (backend := backend_of(value)).active():
            return backend.take(value, backend.indices(rows), 0)
    return value.take(rows) if type(value).__module__.startswith("pyarrow") else value[rows]


def row_index(value: Any) -> Any:
    return value.index if isinstance(value, Table) else None


def require_same_order(indexes: Mapping[str, Any]) -> None:
    """Rows are matched by position. The same labels in another order leave that in doubt."""
    indexes = {label: index for label, index in indexes.items() if index is not None}
    for label, index in list(indexes.items())[1:]:
        first_label, first = next(iter(indexes.items()))
        if len(index) == len(first) and not index.equals(first) and set(index) == set(first):
            raise ValueError(
                f"{label} has the row labels of {first_label} in another order, but rows are "
                f"matched by position. To align them, pass {label}.loc[{first_label}.index]; if "
                f"the positions are right, pass {label}.to_numpy()."
            )
