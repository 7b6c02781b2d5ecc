"""Reading `by`, and one plain form for keys, whichever library or file they come from."""

from __future__ import annotations

import datetime
import numbers
import sys
from typing import Any, NamedTuple

import numpy as np

from .._backends import HostArray, is_instance, to_host
from .._inputs.containers import is_missing, refuse_masked
from .._inputs.frames import Table, opened, row_index, warn_of_order
from .._inputs.names import Names

MOST_NAMED = 5


class Keys(NamedTuple):
    distinct: list[Any]
    """Sorted."""
    numbers: HostArray
    """(n,): each row's place among those."""
    names: Names
    """Of the columns that they came from."""


def read_keys(by: Any, n_rows: int, index: Any) -> Keys:
    if by is None or isinstance(by, str | numbers.Number):
        raise TypeError(
            f"by={by!r} is a single value. Pass a key for each row, such as table['site'], or "
            "table[['site', 'year']]."
        )
    columns, names, own_index = _columns(by)
    if not columns or len(columns[0]) != n_rows:
        raise ValueError(
            f"by has {len(columns[0]) if columns else 0} keys but X has {n_rows} rows. Pass a key "
            "for each row, such as table['site'], or table[['site', 'year']]."
        )
    warn_of_order({"X": index, "by": own_index})
    parts = [_numbered(column) for column in columns]
    if len(parts) == 1:
        return Keys(*parts[0], names)
    joint = np.zeros(n_rows, np.intp)
    for distinct, own in parts:
        _, first, joint = np.unique(joint * len(distinct) + own, True, True)
    by_column = [[distinct[k] for k in own[first].tolist()] for distinct, own in parts]
    return Keys(list(zip(*by_column, strict=True)), joint, names)


def _columns(by: Any) -> tuple[list[HostArray], Names, Any]:
    """Each in its own dtype, since one matrix would turn large integers into floats."""
    refuse_masked(by, "by")
    if is_instance(by, "pandas", "Index"):
        by = by.to_frame(index=False) if by.nlevels > 1 or by.name else by.to_numpy()
    if isinstance(by, list | tuple):
        items = (tuple(item) if isinstance(item, list) else item for item in by)
        return [np.fromiter(items, object, len(by))], None, None
    by = opened(by)
    names = tuple(map(str, by.columns)) if isinstance(by, Table) and by.columns else None
    values = by.values if isinstance(by, Table) else to_host(by)
    if values.ndim not in (1, 2):
        raise ValueError(f"by has shape {values.shape}. Pass a key for each row.")
    if values.ndim == 2 and names is not None:
        narwhals = sys.modules["narwhals"]
        frame = narwhals.from_native(by.native, pass_through=True)
        if isinstance(frame, narwhals.DataFrame):
            return [column.to_numpy() for column in frame.iter_columns()], names, row_index(by)
    return [values] if values.ndim == 1 else list(values.T), names, row_index(by)


def _numbered(column: HostArray) -> tuple[list[Any], HostArray]:
    if column.dtype.kind in "OU":  # Hashing text is several times faster than sorting it.
        items = column.tolist()
        given = list(dict.fromkeys(items))
        places = dict(zip(given, range(len(given)), strict=True))
        first = np.fromiter(map(places.__getitem__, items), np.intp, len(items))
    else:
        values, first = np.unique(column, return_inverse=True)
        given = list(values)
    is_absent = np.array([_is_absent(key) for key in given], bool)
    if is_absent.any():
        raise ValueError(
            f"by has no key for row {is_absent[first].argmax()}. Give every row a key, or leave "
            "out the rows that have none."
        )
    keys = [plain_key(key) for key in given]
    try:  # Periods and intervals become text, which would sort differently.
        distinct = list(
            dict.fromkeys(keys[k] for k in sorted(range(len(keys)), key=given.__getitem__))
        )
    except TypeError as error:
        raise TypeError(f"The keys cannot be sorted ({error}). Make them all text.") from None
    ranks = dict(zip(distinct, range(len(distinct)), strict=True))
    return distinct, np.array([ranks[key] for key in keys], np.intp)[first]


def _is_absent(key: Any) -> bool:
    if isinstance(key, tuple):
        return any(map(_is_absent, key))
    return is_missing(key) or bool(key != key)


def plain_key(key: Any) -> Any:
    """Text, a number, a duration, a datetime without a zone (in UTC if it had one), or a tuple."""
    if isinstance(key, tuple):
        return tuple(map(plain_key, key))
    if is_instance(key, "pandas", "Timestamp"):
        key = key.to_datetime64()
    if isinstance(key, np.datetime64):
        if (rounded := key.astype("datetime64[us]")) != key:
            raise ValueError(f"The key {key} is finer than a microsecond. Round the times.")
        return rounded.item()
    if isinstance(key, np.timedelta64) or is_instance(key, "pandas", "Timedelta"):
        return np.timedelta64(key, "us").item()
    key = key.item() if isinstance(key, np.generic) else key
    if isinstance(key, datetime.datetime):
        return key.astimezone(datetime.UTC).replace(tzinfo=None) if key.tzinfo else key
    if isinstance(key, datetime.date):
        return datetime.datetime.combine(key, datetime.time())
    return key if type(key) in (str, int, float, bool, datetime.timedelta) else str(key)


def as_json(key: Any) -> Any:
    if isinstance(key, tuple):
        return list(map(as_json, key))
    if isinstance(key, datetime.timedelta):
        return {"microseconds": key // datetime.timedelta(microseconds=1)}
    return {"datetime": key.isoformat()} if isinstance(key, datetime.datetime) else key


def from_json(key: Any) -> Any:
    if isinstance(key, list):
        return tuple(map(from_json, key))
    if isinstance(key, dict) and "microseconds" in key:
        return datetime.timedelta(microseconds=key["microseconds"])
    return datetime.datetime.fromisoformat(key["datetime"]) if isinstance(key, dict) else key


def in_words(keys: list[Any]) -> str:
    shown = [repr(k) if isinstance(k, str) else str(k) for k in keys[:MOST_NAMED]]
    return ", ".join(shown) + f" and {len(keys) - MOST_NAMED:,} more" * (len(keys) > MOST_NAMED)
