"""Arrays and batches of them, and what differs between array libraries. Nothing here knows PLS."""

from . import blas
from .backend import FEW_ENTRIES, Backend, HostArray, above, is_instance
from .dask import is_chunked
from .detect import backend_named, backend_of, is_array, is_device, is_sparse, to_host
from .devices import computing_backend
from .kernels import Array, diagonal

__all__ = [
    "FEW_ENTRIES",
    "Array",
    "Backend",
    "HostArray",
    "above",
    "backend_named",
    "backend_of",
    "blas",
    "computing_backend",
    "diagonal",
    "is_array",
    "is_chunked",
    "is_device",
    "is_instance",
    "is_sparse",
    "to_host",
]
