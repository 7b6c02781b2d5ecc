"""The pseudo-inverse without an SVD."""

import numpy as np
import pytest

from arraypls._array import backend_of
from arraypls._array.pseudo_inverse import pseudo_inverse
from support import assert_close, conditioned

FULL = conditioned(9, 5, 1, 1e5)[0]


@pytest.mark.parametrize(
    "matrix",
    [FULL, FULL.T * 1e-200, FULL[:, [0, 1, 0, 2]], np.c_[np.zeros(9), FULL], np.zeros((2, 3))],
)
def test_equals_numpys(lib, matrix):
    array = lib(matrix)
    with (backend := backend_of(array)).active():
        assert_close(pseudo_inverse(backend, array), np.linalg.pinv(matrix), 1e-8)
