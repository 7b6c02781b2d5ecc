"""The progress bar of a long job."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from . import extras


@contextlib.contextmanager
def progress_bar(
    shown: bool, fits: int | None, title: str
) -> Iterator[Callable[[int], None] | None]:
    """Gives the function that advances the bar by a number of fits, or None without a bar."""
    if not shown:
        yield None
        return
    tqdm = extras.tqdm()
    with tqdm(total=fits, desc=title, unit="fit") as bar:
        yield bar.update
