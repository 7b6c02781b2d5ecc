"""Reading a sparse X, to fit or to predict."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._array import Array, Backend
from .._array.sparse import SparseMatrix
from .containers import require_same_place
from .settings import SAFE_SQUARES
from .shapes import check_width
from .values import first_position, sums_to_finite


def read_sparse(X: Any, *, check: bool = True) -> SparseMatrix:
    matrix = SparseMatrix.of(X)
    with (backend := matrix.backend).active():
        if check and not sums_to_finite(backend, matrix.values()):
            rows, columns, values = matrix.entries()
            if (place := first_position(backend, ~backend.xp.isfinite(values))) is not None:
                raise ValueError(
                    f"X has {float(values[place])} at position ({int(rows[place])}, "
                    f"{int(columns[place])}). Correct it, or drop that sample: a sparse X cannot "
                    "have missing values."
                )
    return matrix


def require_sparse_options(matrix: SparseMatrix, options: Mapping[str, Any]) -> None:
    """Refuse what would need X's values as an array."""
    remedies = {
        "feature_mask": "Pass X[:, mask]",
        "keep_x": "Pass a dense X",
        "device": "Pass a PyTorch CSR tensor that is on that device",
    }
    refused = [(name, remedy) for name, remedy in remedies.items() if options[name] is not None]
    refused += [('nan_policy="impute"', 'Pass "omit" for missing responses')] * (
        options["nan_policy"] == "impute"
    )
    refused += [('solver="gram"', 'Leave it at "auto"')] * (options["solver"] == "gram")
    if refused:
        raise ValueError(f"{refused[0][0]} does not work with a sparse X. {refused[0][1]}.")
    backend, values = matrix.backend, matrix.values()
    if options["check"] and values.shape[0]:
        (lowest, highest), size = SAFE_SQUARES[backend.itemsize], float(abs(values).max())
        if size and not lowest**0.5 < size < (highest / values.shape[0]) ** 0.5:
            raise ValueError(
                f"The sparse X has values of size {size:.1e}, whose squares {backend.dtype} cannot "
                "hold. Change its units so that they are nearer to 1."
            )


def sparse_projection(
    X: Any, backend: Backend, origin: Array, directions: Array, *, check: bool
) -> Array:
    """`(X - origin) @ directions.mT` for a fitted model, in the widest precision."""
    matrix = read_sparse(X, check=check)
    require_same_place(backend, "the model", matrix.backend, "X")
    check_width(matrix.shape, "X", directions.shape[-1])
    double = backend.double()
    product = matrix.inner(directions) - double.inner(double.cast(directions), double.cast(origin))
    return backend.cast(product.mT)
