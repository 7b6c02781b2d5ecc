"""A backend may take a large product apart, or turn it round, but it stays the same product."""

import numpy as np
import pytest

from arraypls._array import backend_of
from support import assert_close


@pytest.mark.parametrize("leading", [(1,), (2,), (3, 1), (2, 1, 5), (70, 1)])
@pytest.mark.parametrize("shape", [(401, 331), (1, 400, 332), (7, 5)])
def test_products_with_one_shared_matrix(lib, leading, shape):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=shape)
    left, right = (rng.normal(size=(*leading, size)) for size in shape[-2:])
    backend = backend_of(lib(matrix))
    with backend.active():
        times, inner = backend.times(lib(left), lib(matrix)), backend.inner(lib(right), lib(matrix))
    assert_close(times, left @ matrix, 1e-13)
    assert_close(inner, right @ matrix.mT, 1e-13)
