"""The threads of NumPy's BLAS. Beside them, threads of our own would only slow each other down."""

from __future__ import annotations

import functools
import warnings
from contextlib import AbstractContextManager
from typing import Any


@functools.cache
def _controller() -> Any:
    """Made on first use, since finding the loaded libraries takes some milliseconds."""
    import threadpoolctl

    with warnings.catch_warnings():  # It warns of clashes among libraries that are not ours.
        warnings.simplefilter("ignore", RuntimeWarning)
        return threadpoolctl.ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """As the user has limited it, or 1 for a BLAS whose threads cannot be set."""
    return min((library["num_threads"] or 1 for library in _controller().info()), default=1)


def one_thread() -> AbstractContextManager[Any]:
    """Sets the limit at once. Leaving the context restores the earlier one."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit
