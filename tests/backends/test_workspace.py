"""Chunks reuse memory, but never any that an array still views."""

import numpy as np

from arraypls._backends import workspace

SHAPE = (100, 100)


def test_only_free_memory_is_handed_out_again():
    assert workspace.empty(SHAPE, float) is None
    with workspace.shared_by_chunks():
        workspace.empty((1000, 100), float)
        view = workspace.empty(SHAPE, float).T[3:]
        second = workspace.empty(SHAPE, float)
        assert not np.shares_memory(view, second)
        address = second.ctypes.data
        del second
        assert workspace.empty(SHAPE, float).ctypes.data == address


def test_the_block_grows_to_what_a_chunk_needs():
    with workspace.shared_by_chunks():
        chunks = [
            [a.ctypes.data for a in [workspace.empty(SHAPE, float) for _ in "ab"]] for _ in "abc"
        ]
    assert chunks[1] == chunks[2] == [chunks[1][0], chunks[1][0] + 80_000]
