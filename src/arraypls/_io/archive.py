"""An `.npz` file with a version and a JSON header: written atomically, and read with distrust."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import os
import secrets
import struct
import zipfile
import zlib
from collections.abc import Container, Iterator, Mapping
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from .._array import HostArray

Path: TypeAlias = str | os.PathLike[str]
Entries: TypeAlias = tuple[dict[str, Any], dict[str, HostArray]]
"""The header and the arrays of a file."""

VERSION = 5
"""Files of every released version must keep opening: a change needs a new one, and a migration."""
_MOST_GROWTH, _ALWAYS_ALLOWED = 20, 2**26
"""A file may unpack to so many times its size, or to so many bytes. `save` does not compress."""

_PICKLE_STARTS = [bytes([0x80, protocol]) for protocol in range(2, 6)]
_IS_PICKLE = (
    "it is a pickle, which can run code. If you trust it, open it with what wrote it, such as "
    "pickle.load or joblib.load"
)


def write_archive(path: Path, header: Mapping[str, Any], arrays: Mapping[str, HostArray]) -> None:
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    entries: dict[str, Any] = {"format_version": np.int64(VERSION), "header": text, **arrays}
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"Cannot save {os.fspath(path)!r}: make its folder first.")
    if os.path.isdir(target):
        raise IsADirectoryError(f"Cannot save {os.fspath(path)!r}: it is a folder. Name a file.")
    temporary = os.path.join(folder, f".arraypls-{secrets.token_hex(8)}.tmp")
    mode = os.stat(target).st_mode & 0o777 if os.path.exists(target) else None
    try:
        # A file that is replaced keeps its permissions, or has fewer where chmod is refused.
        create = functools.partial(os.open, mode=0o666 if mode is None else mode)
        with open(temporary, "xb", opener=create) as file:
            np.savez(file, **entries)
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            with contextlib.suppress(OSError):
                os.chmod(temporary, mode)
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(temporary)


@contextlib.contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    """A `ValueError` raised inside gives the cause, which is reported with the file's name."""
    with open(path, "rb") as file:
        try:
            if file.read(2) in _PICKLE_STARTS:
                raise ValueError(_IS_PICKLE)
            with zipfile.ZipFile(file) as members:
                if any(name.endswith("/data.pkl") for name in members.namelist()):  # torch.save
                    raise ValueError(_IS_PICKLE)
                require_honest_sizes(members, os.fstat(file.fileno()).st_size)
                yield Archive(members)
            return
        except (ValueError, MemoryError) as error:
            cause = str(error)
        except (
            zipfile.BadZipFile,
            zlib.error,
            struct.error,
            EOFError,
            OSError,
            RuntimeError,
        ) as error:
            cause = f"it is truncated, damaged or not an .npz file ({error})"
    raise ValueError(
        f"Cannot load {os.fspath(path)!r}: {cause}. Pass an intact file that save wrote."
    )


def require_honest_sizes(members: zipfile.ZipFile, file_size: int) -> None:
    """Refuse a zip file that would take far more memory than its size, before unpacking it."""
    allowed = max(_MOST_GROWTH * file_size, _ALWAYS_ALLOWED)
    if (total := sum(entry.file_size for entry in members.infolist())) > allowed:
        raise ValueError(f"it claims to unpack to {total:,} bytes, from only {file_size:,}")
    for entry in members.infolist():
        if entry.filename.endswith(".npy"):
            _, shape, _, dtype = _layout_of(members, entry)
            # An empty array holds nothing, but its other axes set the size of what is made from it.
            if math.prod(max(size, 1) for size in shape) * dtype.itemsize > allowed:
                raise ValueError(f"the array {entry.filename[:-4]!r} claims shape {shape}")
        elif entry.filename.endswith(".npz"):
            with members.open(entry) as member, zipfile.ZipFile(member) as inner:
                require_honest_sizes(inner, entry.compress_size)


def _layout_of(members: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Layout:
    name = entry.filename.removesuffix(".npy")
    with members.open(entry) as member:
        try:
            shape, is_fortran, dtype = _array_header(member)
        except Exception as error:  # NumPy's parser lets the tokenizer's errors through.
            raise ValueError(f"the array {name!r} has a damaged header ({error})") from None
        if dtype.hasobject:
            raise ValueError(f"the array {name!r} has dtype {dtype}, which is not numeric")
        if (claimed := math.prod(shape) * dtype.itemsize) != entry.file_size - member.tell():
            raise ValueError(
                f"the array {name!r} claims shape {shape}, {claimed:,} bytes, "
                "which is not what the file holds"
            )
    return Layout(entry, shape, is_fortran, dtype)


class Layout(NamedTuple):
    """What an array's own header says, which is known before any of its values is unpacked."""

    entry: zipfile.ZipInfo
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]


class Archive:
    def __init__(self, members: zipfile.ZipFile) -> None:
        self.members = members
        if not {"format_version.npy", "header.npy"} <= set(members.namelist()):
            raise ValueError("it is not an arraypls model, having no format version or header")
        layout = self.layout("format_version")
        is_integer = layout.shape == () and layout.dtype.kind in "iu"
        self.version = int(self.values(layout)) if is_integer else 0
        if self.version < 1:
            raise ValueError("its format version is not a positive integer")
        if self.version > VERSION:
            raise ValueError(
                f"its format version, {self.version}, is newer than {VERSION}, the latest that "
                "this release reads, so upgrade arraypls"
            )

    @functools.cached_property
    def header(self) -> dict[str, Any]:
        text = self.values(self.layout("header")).tobytes()
        try:
            header = json.loads(text)
        except ValueError:
            raise ValueError("its header is not JSON") from None
        return header if isinstance(header, dict) else {}

    def arrays(
        self, axes: Mapping[str, str], sizes: dict[str, Any], *, shared: Container[str] = ()
    ) -> dict[str, HostArray]:
        """The named arrays, if they have one dtype and one batch, and then their declared axes.

        The first array that has an axis sets its size, unless `sizes` has it. `sizes` gains them,
        with the "batch" and "dtype". The `shared` arrays may have size 1 along a batch axis.
        """
        layouts = {name: self.layout(name) for name in axes}
        for name, (_, shape, _, dtype) in layouts.items():
            rank = len(shape) - len(axes[name])
            own = [
                int(axis) if axis.isdigit() else sizes.setdefault(axis, size)
                for axis, size in zip(axes[name], shape[rank:], strict=False)
            ]
            batch = sizes.setdefault("batch", shape[:rank])
            if name in shared and len(batch) == rank:
                batch = [1 if size == 1 else due for size, due in zip(shape, batch, strict=False)]
            if rank < 0 or shape != (*batch, *own):
                raise ValueError(f"it is inconsistent: {name!r} has shape {shape}")
            dtype = dtype.newbyteorder("=")
            is_float = dtype in (np.float32, np.float64)
            if name != "mask" and not (is_float and dtype == sizes.setdefault("dtype", dtype)):
                raise ValueError(f"it is inconsistent: {name!r} has dtype {dtype}")
        return {k: self.values(v).astype(sizes["dtype"], copy=False) for k, v in layouts.items()}

    def layout(self, name: str) -> Layout:
        try:
            entry = self.members.getinfo(f"{name}.npy")
        except KeyError:
            raise ValueError(f"the array {name!r} is missing") from None
        layout = _layout_of(self.members, entry)
        if layout.dtype.kind not in "fiu":
            raise ValueError(f"the array {name!r} has dtype {layout.dtype}, which is not numeric")
        return layout

    def values(self, layout: Layout) -> HostArray:
        with self.members.open(layout.entry) as member:
            _array_header(member)
            values = np.frombuffer(member.read(), layout.dtype)
        values = values.reshape(layout.shape, order="F" if layout.is_fortran else "C")
        return values.astype(layout.dtype.newbyteorder("="))


def _array_header(member: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(member) != (1, 0):
        raise ValueError("unknown version")
    return np.lib.format.read_array_header_1_0(member)
