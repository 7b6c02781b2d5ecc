"""`Summary`: sentences and tables that print well in a terminal and in a notebook."""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._array import HostArray

LONGEST_NAME = 32


class Grid(NamedTuple):
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        lines = [[_printable(cell) for cell in line] for line in (self.heads, *self.rows)]
        widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
        padded = []
        for first, *rest in lines:
            cells = [" " * (size - _width(c)) + c for c, size in zip(rest, widths[1:], strict=True)]
            padded.append("  ".join([first + " " * (widths[0] - _width(first)), *cells]).rstrip())
        return "\n".join(padded)

    def markup(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        body = "".join(line(cells, "td") for cells in self.rows)
        return f"<table><thead>{line(self.heads, 'th')}</thead><tbody>{body}</tbody></table>"


class Summary(str):
    """The text that a `summary()` method gives. A notebook shows it with HTML tables."""

    _markup = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._markup


def summary_of(blocks: Iterable[str | Grid]) -> Summary:
    blocks = list(blocks)
    summary = Summary("\n\n".join(b.text() if isinstance(b, Grid) else b for b in blocks))
    body = "".join(
        block.markup() if isinstance(block, Grid) else f"<p>{html.escape(block)}</p>"
        for block in blocks
    )
    # These classes stop a notebook from reading what lies between two $ in a name as a formula.
    summary._markup = f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
    return summary


def counted(number: float, noun: str) -> str:
    return f"{number:,.{0 if number == round(number) else 1}f} {noun}{'s' * (number != 1)}"


def figure(value: float) -> str:
    return f"{value:#.4g}".rstrip(".") if value else "0"


def without_rounding(errors: HostArray, spread: HostArray) -> HostArray:
    """Errors that are mere rounding beside Y's spread become 0."""
    return np.where(abs(errors) < spread * np.finfo(errors.dtype).eps ** 0.75, 0, errors)


def median_over_batch(values: HostArray) -> HostArray:
    """Of (..., a, b) values."""
    return np.asarray(np.median(values.reshape(-1 if values.size else 1, *values.shape[-2:]), 0))


def _printable(name: str) -> str:
    """A user's name on one line, without the codes that would steer a terminal."""
    name = "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 3] + "..."


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )
