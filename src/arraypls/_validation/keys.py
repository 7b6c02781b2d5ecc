"""Reading `by`, and one plain form for keys, whichever library or file they come from."""

from __future__ import annotations

import contextlib
import datetime
import numbers
import re
import sys
import zoneinfo
from typing import Any, NamedTuple

import numpy as np

from .._array import HostArray, is_instance, to_host
from .containers import is_missing, refuse_masked
from .frames import Table, opened, require_same_order, row_index
from .names import Names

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
    require_same_order({"X": index, "by": own_index})
    pieces = [_numbered(column) for column in columns]
    if len(pieces) == 1:
        return Keys(*pieces[0], names)
    joint = np.zeros(n_rows, np.intp)
    for distinct, own in pieces:
        _, first, joint = np.unique(joint * len(distinct) + own, True, True)
    by_column = [[distinct[k] for k in own[first].tolist()] for distinct, own in pieces]
    return Keys(list(zip(*by_column, strict=True)), joint, names)


def _columns(by: Any) -> tuple[list[HostArray], Names, Any]:
    """Each in its own dtype, since one matrix would turn large integers into floats."""
    refuse_masked(by, "by")
    if is_instance(by, "pandas", "Index"):
        by = by.to_frame(index=False) if by.nlevels > 1 else by.to_series().reset_index(drop=True)
    if isinstance(by, list | tuple):
        items = (tuple(item) if isinstance(item, list) else item for item in by)
        return [np.fromiter(items, object, len(by))], None, None
    by = opened(by)
    names = tuple(map(str, by.columns)) if isinstance(by, Table) and by.columns else None
    values = by.values if isinstance(by, Table) else to_host(by)
    if values.ndim not in (1, 2):
        raise ValueError(f"by has shape {values.shape}. Pass a key for each row.")
    if isinstance(by, Table) and by.native is not None:
        narwhals = sys.modules["narwhals"]
        frame = narwhals.from_native(by.native, allow_series=True, pass_through=True)
        if isinstance(frame, narwhals.DataFrame):
            return [_values(column) for column in frame.iter_columns()], names, row_index(by)
        if isinstance(frame, narwhals.Series) and values.ndim == 1:
            return [_values(frame)], names, row_index(by)
    return [values] if values.ndim == 1 else list(values.T), names, row_index(by)


def _values(column: Any) -> HostArray:
    """NumPy's times have no zone, so those that have one become `datetime`s."""
    values: HostArray = column.to_numpy()
    if (zone := getattr(column.dtype, "time_zone", None)) is None or np.isnat(values).any():
        return values
    times, places = np.unique(values, return_inverse=True)
    moments = [
        plain_key(time).replace(tzinfo=datetime.UTC).astimezone(_zone(zone)) for time in times
    ]
    return np.array(list(map(plain_key, moments)), object)[places]


def _zone(name: str) -> datetime.tzinfo | None:
    """From a name such as "Europe/Oslo", or an offset such as "UTC+01:00"."""
    if offset := re.search(r"[+-]\d\d:\d\d$", name):
        return datetime.datetime.strptime(offset[0], "%z").tzinfo
    return (
        datetime.UTC
        if name == "UTC"
        else zoneinfo.ZoneInfo(name.rpartition("zoneinfo/")[2].rstrip("')"))
    )


def _numbered(column: HostArray) -> tuple[list[Any], HostArray]:
    if column.dtype.kind in "OU":  # Hashing text is several times faster than sorting it.
        items = column.tolist()
        if any(issubclass(kind, datetime.datetime | tuple) for kind in set(map(type, items))):
            # Python holds the two readings of an hour that is repeated in autumn to be equal.
            items = [item if _is_absent(item) else plain_key(item) for item in items]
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
    require_one_kind_of_time(keys)
    try:  # A key of an unknown type becomes text, which would sort differently.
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
    """Text, a number, a duration, a datetime, a period or interval of pandas, or a tuple."""
    if isinstance(key, tuple):
        return tuple(map(plain_key, key))
    if is_instance(key, "pandas", "Timedelta"):
        key = key.to_timedelta64()
    is_fine = is_instance(key, "pandas", "Timestamp") and key.nanosecond
    if isinstance(key, np.datetime64 | np.timedelta64):
        rounded = key.astype(f"{key.dtype.kind}8[us]")
        key, is_fine = (key, True) if rounded != key else (rounded.item(), False)
    if is_fine:
        raise ValueError(f"The key {key} is finer than a microsecond. Round the times.")
    key = key.item() if isinstance(key, np.generic) else key
    if isinstance(key, datetime.datetime):
        return _plain_time(key)
    if isinstance(key, datetime.date):
        return datetime.datetime.combine(key, datetime.time())
    is_plain = type(key) in (str, int, float, bool, datetime.timedelta) or _is_span(key)
    return key if is_plain else str(key)


def _is_span(key: Any) -> bool:
    return is_instance(key, "pandas", "Period") or is_instance(key, "pandas", "Interval")


def _plain_time(time: datetime.datetime) -> datetime.datetime:
    """A zone becomes its offset at that time, under its name, so equal instants are equal keys."""
    zone = None
    if (offset := time.utcoffset()) is not None:
        zone = datetime.timezone(offset, str(time.tzinfo))
    elif time.fold:
        raise ValueError(
            f"The key {time} is the second reading of a repeated hour, which a time without a zone "
            "cannot tell from the first. Give the times a zone."
        )
    return datetime.datetime.combine(time.date(), time.time().replace(fold=0), zone)


def require_one_kind_of_time(keys: list[Any]) -> None:
    for column in zip(*[key if isinstance(key, tuple) else (key,) for key in keys], strict=False):
        kinds = {k.tzinfo is None: k for k in column if isinstance(k, datetime.datetime)}
        if len(kinds) > 1:
            raise ValueError(
                f"The key {kinds[True]} has no time zone, but {kinds[False]} has one, so the two "
                "cannot be compared. Give all times a zone, as with tz_localize."
            )


def as_index(pandas: Any, keys: list[Any], name: str | None) -> Any:
    """One column of plain keys, with the type that it had in the caller's table."""
    if not all(isinstance(key, datetime.datetime) and key.tzinfo for key in keys):
        return pandas.Index(keys, name=name)
    times, zones = pandas.to_datetime(keys, utc=True).rename(name), {k.tzname() for k in keys}
    with contextlib.suppress(KeyError, ValueError):  # A zone that has no name in the database.
        times = times.tz_convert(_zone(*zones)) if len(zones) == 1 else times
    return times


def in_words(keys: list[Any]) -> str:
    shown = [repr(k) if isinstance(k, str) else str(k) for k in keys[:MOST_NAMED]]
    return ", ".join(shown) + f" and {len(keys) - MOST_NAMED:,} more" * (len(keys) > MOST_NAMED)


def index_of(pandas: Any, keys: list[Any], names: Names) -> Any:
    """With a level for each column that the keys came from."""
    if not all(isinstance(key, tuple) and len(key) == len(keys[0]) for key in keys):
        return as_index(pandas, keys, names[0] if names else "key")
    levels = [as_index(pandas, list(level), None) for level in zip(*keys, strict=True)]
    return pandas.MultiIndex.from_arrays(levels, names=names if len(names or ()) > 1 else None)
