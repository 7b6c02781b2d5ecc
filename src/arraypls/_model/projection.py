"""Taking new rows through a model, by blocks, without losing digits to an offset."""

from __future__ import annotations

import math
from collections.abc import Callable

from .._array import Array, Backend
from .._array.batches import Index, Shape, by_chunks, chunks, padded, take
from .._array.threads import useful_threads
from .._pls.standardise import SMALL_OFFSET
from .._validation.containers import narrows
from .._validation.shapes import broadcast_batches
from .state import State

BLOCK = 2**20
"""Bytes of rows that a CPU centres at a time, so that they stay in its nearer caches."""
RUN = 16
"""Blocks that a thread takes at a time."""


def centred(backend: Backend, state: State, rows: Array) -> Array:
    """`rows - x_mean`, in the model's dtype. Rows of a wider one are narrowed only afterwards."""
    if rows.dtype != backend.dtype:
        double = backend.double() if narrows(backend, rows) else backend
        return backend.cast(double.cast(rows) - state.x_mean) - state.x_mean_rest
    result = rows - state.x_mean
    if not backend.may_overwrite(result, state.x_mean_rest):
        return result - state.x_mean_rest
    result -= state.x_mean_rest
    return result


def by_blocks(
    backend: Backend, rows: Array, state: State, compute: Callable[[Array, State], Array]
) -> Array:
    """`compute(rows, state)`, which gives (..., n, k), on blocks of rows that fit the cache."""
    xp, shape = backend.xp, _shape(rows, state)
    rank = len(shape) + 1
    budget = BLOCK if backend.on_host else backend.budget()
    capacity = max(budget // (backend.itemsize * rows.shape[-1]), 16)
    if math.prod(shape) <= capacity:
        return compute(rows, state)
    rows, state = padded(xp, rows, rank), state.mapped(lambda array: padded(xp, array, rank))
    indices, is_one = (
        chunks(shape, range(rank - 1), capacity),
        math.prod(state.n_effective.shape) == 1,
    )

    def of_block(index: Index) -> list[Array]:
        return [compute(take(rows, index), state if is_one else take(state, index[:-1]))]

    # A block takes less time than handing it to a thread, so each thread gets runs of them.
    runs = chunks(shape, range(rank - 1), capacity * RUN)
    if len(runs) == 1 or (threads := useful_threads(backend, len(runs), 1)) == 1:
        return by_chunks(backend, of_block, shape, indices)[0]

    def of_run(index: Index) -> list[Array]:
        return [by_blocks(backend, take(rows, index), take(state, index[:-1]), compute)]

    return by_chunks(backend, of_run, shape, runs, threads=threads)[0]


def project(
    backend: Backend, rows: Array, state: State, directions: Array, *, may_read: bool
) -> Array:
    """`(rows - x_mean) @ directions.mT`, for (..., k, p) directions."""
    size = math.prod(rows.shape) * backend.itemsize
    is_shared = math.prod(_shape(rows, state)) > math.prod(rows.shape[:-1])
    # Centring the product instead spares a copy of the rows, but it can cancel.
    if may_read and size > BLOCK and rows.dtype == backend.dtype and _is_one_matrix(backend, rows):
        mean = state.x_mean + state.x_mean_rest
        if _is_near(backend, state, directions, mean):
            return _product_less(backend, rows, directions, mean)
    if (
        is_shared
    ):  # Centred on the first model's mean, one copy serves all models with similar means.
        first = state.mapped(lambda array: array[(0,) * (array.ndim - 2) + (...,)])
        offset = (state.x_mean - first.x_mean) + (state.x_mean_rest - first.x_mean_rest)
        if not may_read or _is_near(backend, state, directions, offset):
            return _product_less(backend, centred(backend, first, rows), directions, offset)

    def compute(block: Array, part: State) -> Array:
        if block.dtype != backend.dtype:
            return backend.inner(centred(backend, part, block), part.rotations)
        product = backend.inner(block - part.x_mean, part.rotations)
        return product - backend.inner(part.x_mean_rest, part.rotations)

    # Put the directions in `rotations`, so that chunking slices them too.
    return by_blocks(backend, rows, state._replace(rotations=directions), compute)


def _is_one_matrix(backend: Backend, rows: Array) -> bool:
    """Whether a product can read all rows, of any leading axes, without copying them."""
    last_two = rows[(0,) * (rows.ndim - 2) + (...,)]
    return backend.is_dense(rows) and (rows.ndim == 2 or backend.is_dense(last_two[0, :]))


def _shape(rows: Array, state: State) -> Shape:
    """The batch of models and rows together, and then the number of rows."""
    batch = broadcast_batches(
        {"the model": tuple(state.n_effective.shape[:-2]), "X": tuple(rows.shape[:-2])}
    )
    return (*batch, rows.shape[-2])


def _is_near(backend: Backend, state: State, directions: Array, offset: Array) -> bool:
    """Whether subtracting the offset after the product, not before, costs at most one digit."""
    xp, relative = backend.xp, directions * state.x_scale
    variances = backend.column_squares(state.x_loadings) / state.row_count
    level = backend.inner(relative * relative, (offset / state.x_scale) ** 2)
    spread = backend.inner(relative * relative, variances)
    return bool(xp.all((level <= SMALL_OFFSET * spread) & (spread < math.inf)))


def _product_less(backend: Backend, rows: Array, directions: Array, offset: Array) -> Array:
    is_one = math.prod(directions.shape[:-2]) == 1
    product = backend.inner(rows, directions) if is_one else backend.inner(directions, rows).mT
    return product - backend.inner(offset, directions)
