"""The pseudo-inverse of one small matrix, without an SVD, which Apple's GPUs lack."""

from __future__ import annotations

from . import Array, Backend
from .arithmetic import ratio


def pseudo_inverse(backend: Backend, matrix: Array) -> Array:
    """By Greville's recursion over the columns, or over the rows if those are fewer."""
    xp, (height, width) = backend.xp, matrix.shape
    if width > height:
        return pseudo_inverse(backend, matrix.T).T
    inverse = matrix.T[:0, :]
    if width:  # Dividing by the largest entry keeps the squares in range.
        size = xp.max(xp.abs(matrix))
        matrix = ratio(xp, matrix, size)
    for count in range(width):
        known, column = matrix[:, :count], matrix[:, count : count + 1]
        shares = inverse @ column
        rest = column - known @ shares
        rounding = inverse @ rest  # A second sweep removes the rounding of the first.
        shares, rest = shares + rounding, rest - known @ rounding
        square, spread = xp.sum(rest * rest), 1 + xp.sum(shares * shares)
        is_new = square > spread * (height * backend.eps) ** 2
        row = xp.where(is_new, ratio(xp, rest.T, square), shares.T @ inverse / spread)
        inverse = xp.concat([inverse - shares @ row, row], axis=0)
    return ratio(xp, inverse, size) if width else inverse
