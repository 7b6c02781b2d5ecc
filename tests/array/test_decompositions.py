"""A backend may choose its method by the shape, but the factors are as good as LAPACK's."""

import numpy as np
import pytest

from arraypls._array import backend_of
from support import assert_close, conditioned, host

TALL = conditioned(1500, 20, 1, 1e3)[0]
MATRICES = {
    "condition 1e6": conditioned(1500, 20, 1, 1e6)[0],
    "condition 1e10": conditioned(1500, 20, 1, 1e10)[0],
    "uneven columns": TALL * 10.0 ** np.arange(-10, 10),
    "a column of zeros": TALL * (np.arange(20) > 0),
    "a repeated column": TALL[:, [0, *range(19)]],
    "a stack": np.stack([TALL, TALL[::-1] ** 2]),
}


@pytest.mark.parametrize("name", MATRICES)
def test_factors_of_a_tall_matrix(lib, name):
    matrix = MATRICES[name]
    backend = backend_of(lib(matrix))
    if not backend.can_factor(lib(matrix)):
        pytest.skip("the backend has no decompositions")
    with backend.active():
        root = host(backend.triangular_factor(lib(matrix)))
        U, values, Vt = map(host, backend.svd(lib(matrix)))
    lengths = np.linalg.norm(matrix, axis=-2)
    sizes = lengths[..., None] * lengths[..., None, :]
    assert (np.abs(root.mT @ root - matrix.mT @ matrix) <= 1e-14 * sizes).all()
    assert_close(U * values[..., None, :] @ Vt, matrix, 1e-13)
    assert np.abs(U.mT @ U - np.eye(20)).max() < 1e-14


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-11), ("float32", 1e-3)])
@pytest.mark.parametrize(("count", "size"), [(1, 50), (300, 3), (30, 12)])
@pytest.mark.parametrize("second", [0.0, 0.5, 0.999, 1.0])
def test_leading_eigenvectors(lib, count, size, second, dtype, tolerance):
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(count, size, size)))[0]
    values = np.array([1.0] + [second] * (size - 1))
    stack = lib(1e-12 * vectors * values @ vectors.mT, dtype)
    backend = backend_of(stack)
    with backend.active():
        rows = host(backend.top_eigenvector(stack))
    shares = np.abs(rows @ vectors)[:, 0, :]
    lengths = np.linalg.norm(shares, axis=-1)
    assert (lengths > 1e-3).all()
    # At a tie, any mixture will do.
    assert second == 1 or (shares[:, 1:].max(axis=-1) < tolerance * lengths).all()


@pytest.mark.parametrize("name", ["condition 1e10", "a stack"])
def test_the_triangular_factor_goes_by_blocks(lib, monkeypatch, name):
    matrix, heights = MATRICES[name], []
    kind = type(backend := backend_of(lib(matrix)))
    if not backend.can_factor(lib(matrix)):
        pytest.skip("the backend has no decompositions")
    factor = kind.qr_factor
    monkeypatch.setattr(kind, "budget", lambda _: 400 * 20 * 8)
    monkeypatch.setattr(kind, "qr_factor", lambda b, a: heights.append(a.shape[-2]) or factor(b, a))
    with backend.active():
        root = host(backend.triangular_factor(lib(matrix)))
    assert heights == [400, 420, 420, 320]
    assert_close(root.mT @ root, matrix.mT @ matrix, 1e-14)


@pytest.mark.parametrize("count", [1, 7, 300])
def test_the_smallest_values(lib, count):
    values = np.random.default_rng(0).normal(size=(3, 300))
    with (backend := backend_of(lib(values))).active():
        places = host(backend.smallest(lib(values), count))
    np.testing.assert_array_equal(np.sort(places), np.sort(values.argsort()[:, :count]))
