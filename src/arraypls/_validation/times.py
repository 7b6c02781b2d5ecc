"""The times of samples, and durations."""

from __future__ import annotations

import datetime
import math
from typing import Any

import numpy as np

from .._array import HostArray, is_instance, to_host
from .._support import extras
from .containers import incomplete_rows, refuse_masked
from .frames import Table, opened, require_same_order, row_index
from .keys import Keys, in_words
from .options import whole_number

TIME_TYPES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "period")


def read_times(time: Any, index: Any, n_samples: int) -> HostArray | None:
    """(n,) times or numbers, from `time`, or else from the index if that holds times."""
    if time is None and (time := _times_in(index)) is None:
        return None
    if is_instance(time, "pandas", "Index"):
        time = (time.to_timestamp() if hasattr(time, "to_timestamp") else time).to_series()
    else:
        require_same_order({"X": index, "time": row_index(time := opened(time))})
    refuse_masked(time := opened(time), "time")
    values = time.values if isinstance(time, Table) else to_host(time)
    if values.shape != (n_samples,):
        raise ValueError(
            f"time has shape {values.shape}, but X has {n_samples} samples. Pass one time for "
            "each, such as table['date']."
        )
    is_absent = incomplete_rows(values[:, None])
    if is_absent.any():
        raise ValueError(
            f"The time of sample {is_absent.argmax()} is missing. Fill it in, or drop that sample."
        )
    if values.dtype == object:
        values = np.array([_as_numpy(item) for item in values])
    if values.dtype.kind not in "mMiuf":
        raise TypeError(
            f"time holds {values[0]!r:.60}. Pass dates, times or numbers: pandas.to_datetime reads "
            "text."
        )
    return values


def _times_in(index: Any) -> Any:
    """Other labels, such as the row numbers of a table that was sorted, may be in any order."""
    levels = [] if index is None else map(index.get_level_values, range(index.nlevels))
    times = [level for level in levels if level.inferred_type in TIME_TYPES]
    if len(times) > 1:
        raise ValueError("X's index has several levels of times. Pass the one that counts as time.")
    return times[0] if times else None


def _as_numpy(item: Any) -> Any:
    item = item.start_time if is_instance(item, "pandas", "Period") else item
    if isinstance(item, datetime.datetime) and item.tzinfo:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(item, datetime.date):
        return np.datetime64(item)
    return np.timedelta64(item) if isinstance(item, datetime.timedelta) else item


def require_time_order(times: HostArray, keys: Keys | None, order: HostArray) -> None:
    """`order` lists the samples key by key."""
    is_early = times[order[1:]] < times[order[:-1]]
    if keys is not None:
        is_early &= np.diff(keys.numbers[order]) == 0
    if not is_early.any():
        return
    before, sample = order[is_early.argmax() :][:2]
    where = (
        "" if keys is None else f" within the key {in_words([keys.distinct[keys.numbers[sample]]])}"
    )
    remedy = "If the table holds several series, pass their keys as by. " * (keys is None)
    raise ValueError(
        f"The times are not in order{where}: sample {sample} is at {times[sample]}, after "
        f"{times[before]}. Models would then see the future. {remedy}Sort the table by time, as "
        "with sort_index or sort_values."
    )


def read_span(value: Any, label: str, lowest: int, times: HostArray | None) -> Any:
    """A number of samples, or a duration as a `timedelta64`."""
    if not isinstance(value, str | datetime.timedelta | np.timedelta64):
        return whole_number(value, label, lowest, math.inf, ', or a duration such as "30D"')
    if times is None or times.dtype.kind not in "mM":
        raise ValueError(
            f"{label}={value!r} is a duration, but the samples have no dates or times. Pass them "
            "as time or as X's index, or pass a number of samples."
        )
    try:
        if isinstance(value, str):
            if not any(map(str.isalpha, value)) and ":" not in value:
                raise ValueError("it has no unit")
            value = extras.require("pandas", "pandas", "A duration as text").Timedelta(value)
        span = np.timedelta64(value.to_timedelta64() if hasattr(value, "to_timedelta64") else value)
        if not (span > np.timedelta64(0, "s") or (span == np.timedelta64(0, "s") and not lowest)):
            raise ValueError("it is too short")
    except (ValueError, TypeError) as error:
        raise ValueError(
            f'{label}={value!r} is no duration ({error}). Pass one such as "30D" or "12h".'
        ) from None
    return span
