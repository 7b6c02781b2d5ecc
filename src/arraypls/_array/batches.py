"""Cutting a batch of models into chunks, and putting the results together again.

Arrays here have all the batch axes, with size 1 where they are shared.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from . import Array, Backend, HostArray, is_array, to_host
from .threads import in_threads

Shape: TypeAlias = tuple[int, ...]
Index: TypeAlias = tuple[slice, ...]
"""A slice for each batch axis. The empty index is the whole batch."""

ALL = slice(None)
Tree = TypeVar("Tree")


def map_arrays(change: Callable[[Array], Array], value: Tree) -> Tree:
    """`change` applied to an array, or to each one in nested named tuples. The rest stays."""
    item: Any = value
    if item is None or isinstance(item, (int, float)):
        return value
    if isinstance(item, tuple):
        changed: Any = type(item)(*[map_arrays(change, field) for field in item])
    else:
        changed = change(item)
    result: Tree = changed
    return result


def take(value: Tree, index: Index) -> Tree:
    """The chunk of an array or of a named tuple of them. Shared axes stay as they are."""

    def chunk(array: Array) -> Array:
        cuts = [ALL if size == 1 else cut for size, cut in zip(array.shape, index, strict=False)]
        return array[(*cuts, ...)]

    return map_arrays(chunk, value) if index else value


def subset(backend: Backend, array: Array, chosen: Sequence[HostArray]) -> Array:
    """The grid of models at these positions along each batch axis."""
    for axis, positions in enumerate(chosen):
        if array.shape[axis] > len(positions):
            array = backend.xp.take(array, backend.indices(positions), axis=axis)
    return array


def covering(flags: HostArray) -> list[HostArray]:
    """The smallest grid of models that covers the flagged ones. It still shares its arrays."""
    return [np.unique(positions) for positions in np.argwhere(flags).T]


def replaced(
    backend: Backend, old: Array, new: Array, flags: HostArray, grid: list[HostArray]
) -> Array:
    """`old`, with the flagged models taken from `new`, which holds their `covering` grid."""
    new = spread(backend.xp, new, tuple(map(len, grid)))
    for axis, positions in enumerate(grid):
        nearest = np.searchsorted(positions, np.arange(flags.shape[axis]), side="right") - 1
        new = backend.take(new, backend.indices(np.maximum(nearest, 0)), axis)
    is_new = backend.indices(flags.reshape(flags.shape + (1,) * (old.ndim - flags.ndim)))
    return backend.xp.where(is_new > 0, new, old)


def joined(backend: Backend, pieces: Sequence[Tree], axis: int, rank: int) -> Tree:
    """Arrays, floats or named tuples of them, one after another along a batch axis."""
    first: Any = pieces[0]
    if len(pieces) == 1:
        return pieces[0]
    if isinstance(first, tuple):
        columns = zip(*pieces, strict=True)
        first = type(first)(*[joined(backend, column, axis, rank) for column in columns])
    else:
        arrays = [backend.full((1,) * rank, p) if isinstance(p, float) else p for p in pieces]
        first = backend.xp.concat(arrays, axis=axis)
    whole: Tree = first
    return whole


def chunk_shape(batch: Shape, index: Index) -> Shape:
    if not index:
        return batch
    return tuple(
        size if cut.stop is None else cut.stop - cut.start
        for size, cut in zip(batch, index, strict=True)
    )


def spans(total: int, most: int) -> list[slice]:
    """Nearly equal slices of `range(total)`, none longer than `most` (or than 1)."""
    count = -(-total // max(most, 1))
    return [slice(i * total // count, (i + 1) * total // count) for i in range(count)]


def padded(xp: Any, array: Array, rank: int) -> Array:
    """The array with leading axes of size 1 added, up to `rank` axes."""
    missing = rank - array.ndim
    return xp.reshape(array, (1,) * missing + tuple(array.shape)) if missing else array


def spread(xp: Any, array: Array, batch: Shape) -> Array:
    """The array broadcast along its shared batch axes."""
    if tuple(array.shape[: len(batch)]) == batch:
        return array
    return xp.broadcast_to(array, (*batch, *array.shape[len(batch) :]))


def rows_at(backend: Backend, matrix: Array, rows: Array) -> Array:
    """(..., h, k): each model's (..., 1, h) rows of its matrix, which has as many axes."""
    xp, (*batch, height, width) = backend.xp, matrix.shape
    if (count := math.prod(batch)) > 1:  # As one tall matrix: whole rows are the fastest to copy.
        starts = xp.arange(0, count * height, height, dtype=rows.dtype, device=backend.device)
        rows = rows + xp.reshape(starts, (*batch, 1, 1))
    flat = backend.take(xp.reshape(matrix, (count * height, width)), xp.reshape(rows, (-1,)), 0)
    return xp.reshape(flat, (*rows.shape[:-2], rows.shape[-1], width))


def permuted(xp: Any, array: Array, order: list[int]) -> Array:
    """The array with its leading axes in this order."""
    if order == list(range(len(order))):
        return array
    return xp.permute_dims(array, (*order, *range(len(order), array.ndim)))


def move_axis(xp: Any, array: Array, source: int, destination: int) -> Array:
    """As `moveaxis`, which PyTorch's `vmap` refuses."""
    order = [axis for axis in range(array.ndim) if axis != source % array.ndim]
    order.insert(destination % array.ndim, source % array.ndim)
    return permuted(xp, array, order)


def chunks(batch: Shape, axes: Sequence[int], capacity: int) -> list[Index]:
    """Cut the batch along `axes` into chunks of at most `capacity` models, cutting early axes
    first."""
    if math.prod([batch[axis] for axis in axes]) <= max(capacity, 1):
        return [()]
    cuts = [[ALL] for _ in batch]
    for axis in reversed(axes):
        cuts[axis] = spans(batch[axis], capacity)
        capacity //= batch[axis]
    return list(itertools.product(*cuts))


def by_chunks(
    backend: Backend,
    compute: Callable[[Index], Sequence[Array]],
    batch: Shape,
    indices: list[Index],
    *,
    threads: int = 1,
) -> list[Array]:
    """`compute` of each of the `chunks`, as whole arrays. NumPy's may run in several threads."""
    xp, rank = backend.xp, len(batch)
    if len(indices) == 1:
        return [spread(xp, part, batch) for part in compute(indices[0])]
    wholes, kept, lock = list[Array](), list[Sequence[Array]](), threading.Lock()

    def place(index: Index) -> None:
        """Compute a chunk and write it into the result, which needs half the memory of joining."""
        parts = compute(index)
        with lock:
            if not (wholes or kept) and backend.may_overwrite(*parts):
                for part in parts:
                    shape = (*batch, *part.shape[rank:])
                    wholes.append(xp.empty(shape, dtype=part.dtype, device=backend.device))
        if not wholes:
            kept.append(parts)
        for whole, part in zip(wholes, parts, strict=False):
            whole[(*index, ...)] = part

    def glued(pieces: list[tuple[Index, Array]], axis: int) -> Array:
        if len(pieces) == 1:
            return spread(xp, pieces[0][1], chunk_shape(batch, pieces[0][0]))
        groups = itertools.groupby(pieces, key=lambda piece: piece[0][axis])
        parts = [glued(list(group), axis + 1) for _, group in groups]
        return parts[0] if len(parts) == 1 else xp.concat(parts, axis=axis)

    list(in_threads(place, indices, threads))
    arrays = zip(*kept, strict=True)
    return wholes or [glued(list(zip(indices, parts, strict=True)), 0) for parts in arrays]


def picked_numbers(batch: Shape, index: Any) -> HostArray:
    """The places in the flattened batch of the models that the index picks."""
    pieces = index if isinstance(index, tuple) else (index,)
    pieces = tuple(to_host(part) if is_array(part) else part for part in pieces)
    try:  # Indexing on the host checks bounds, which CuPy and JAX do not.
        return np.asarray(np.arange(math.prod(batch)).reshape(batch)[pieces])
    except IndexError as error:
        raise IndexError(f"The batch of models has shape {batch}: {error}.") from None


def pick(backend: Backend, arrays: Iterable[Array], batch: Shape, index: Any) -> list[Array]:
    """Index the batch axes of each array as NumPy would."""
    xp, chosen, picked = backend.xp, picked_numbers(batch, index), []
    with backend.active():
        rows = backend.indices(chosen.ravel())
        for array in arrays:
            rest = tuple(array.shape[len(batch) :])
            flat = xp.take(xp.reshape(array, (math.prod(batch), *rest)), rows, axis=0)
            picked.append(backend.frozen(xp.reshape(flat, (*chosen.shape, *rest))))
    return picked


def require_memory(backend: Backend, elements: int, what: str, remedy: str) -> None:
    """Refuse at once what would otherwise swap, or be killed, minutes later."""
    needed = elements * backend.itemsize
    if needed > 2**26 and needed > (available := backend.memory()):
        raise MemoryError(
            f"{what} would take {needed / 2**30:,.1f} GiB, but the device has "
            f"{available / 2**30:,.1f} GiB. {remedy}"
        )


def at_count(backend: Backend, values: Array, chosen: Array, axis: int = -2) -> Array:
    """The entries for each model's (..., 1, 1) count. The axis of counts keeps a length of 1."""
    is_chosen = backend.positions(values.shape[axis])[:, None] == chosen
    is_chosen = is_chosen if axis == -2 else is_chosen[..., None]
    return backend.xp.sum(backend.xp.where(is_chosen, values, 0.0), axis=axis, keepdims=True)
