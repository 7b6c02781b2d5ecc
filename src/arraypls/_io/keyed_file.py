"""The keys of `KeyedModels` in a file's header."""

from __future__ import annotations

import datetime
from typing import Any

from .._array import is_instance
from .._many_models.keyed_models import Directory
from .._model import Model
from .._support import extras
from .._validation.keys import as_index, plain_key


def directory_as_json(directory: Directory) -> dict[str, Any]:
    skipped = [[as_json(key), reason] for key, reason in directory.skipped.items()]
    return directory._asdict() | {"keys": list(map(as_json, directory.keys)), "skipped": skipped}


def read_directory(fields: Any, model: Model) -> Directory:
    try:
        directory = Directory(**fields)._replace(
            keys=list(map(from_json, fields["keys"])),
            names=fields["names"] and tuple(fields["names"]),
            skipped={from_json(key): reason for key, reason in fields["skipped"]},
        )
        lists = (directory.keys, set(directory.keys), directory.rows, directory.components)
        is_valid = {(len(values),) for values in lists} == {model.batch_shape}
        is_valid &= set(directory.components) <= set(range(model.n_components + 1))
    except (TypeError, KeyError, ValueError):
        is_valid = False
    if not is_valid:
        raise ValueError("its header has no valid 'keyed'")
    return directory


def as_json(key: Any) -> Any:
    if isinstance(key, tuple):
        return list(map(as_json, key))
    if isinstance(key, datetime.timedelta):
        return {"microseconds": key // datetime.timedelta(microseconds=1)}
    if isinstance(key, datetime.datetime):
        return {"datetime": key.isoformat()} | ({"zone": key.tzname()} if key.tzinfo else {})
    if is_instance(key, "pandas", "Period"):
        return {"period": key.ordinal, "freq": key.freqstr}
    if is_instance(key, "pandas", "Interval"):
        return {"interval": as_json(plain_key((key.left, key.right))), "closed": key.closed}
    return key


def from_json(key: Any) -> Any:
    if not isinstance(key, dict):
        return tuple(map(from_json, key)) if isinstance(key, list) else key
    if "microseconds" in key:
        return datetime.timedelta(microseconds=key["microseconds"])
    if "datetime" in key:
        time = datetime.datetime.fromisoformat(key["datetime"])
        offset = time.utcoffset()
        return (
            time if offset is None else time.replace(tzinfo=datetime.timezone(offset, key["zone"]))
        )
    pandas = extras.require("pandas", "pandas", "A file whose keys are periods or intervals")
    if "period" in key:
        return pandas.Period(ordinal=key["period"], freq=key["freq"])
    return pandas.Interval(*as_index(pandas, list(from_json(key["interval"])), None), key["closed"])
