"""Counting what a call asks of a PyTorch device, which is what a CPU can tell of a GPU's cost."""

import contextlib
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import arraypls as pls
from arraypls._array.torch import TorchBackend

aten = torch.ops.aten
NO_KERNEL = (aten._unsafe_view.default, aten.empty.memory_format)
GATHERS = (aten.index.Tensor, aten.index_select.default, aten.gather.default)


def _bytes(tensor):
    """Of its distinct elements: a broadcast axis is read once."""
    sizes = [size for size, step in zip(tensor.shape, tensor.stride(), strict=True) if step]
    return torch.Size(sizes).numel() * tensor.element_size()


class Watch(TorchDispatchMode):
    """Counts operators and reads of scalars, and rejects an operator that mixes devices."""

    def __init__(self):
        super().__init__()
        self.operators = self.kernels = self.reads = self.uploads = self.largest = self.bytes = 0
        self.names, self.dtypes = set(), set()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        tensors = [a for a in tree_leaves((args, kwargs)) if isinstance(a, torch.Tensor)]
        assert len({tensor.device for tensor in tensors}) <= 1, operator
        result = operator(*args, **kwargs or {})
        self.operators += 1
        self.names.add(str(operator))
        self.uploads += operator is aten.lift_fresh.default and result.ndim > 0  # As from asarray.
        self.reads += operator is aten._local_scalar_dense.default
        results = [a for a in tree_leaves(result) if isinstance(a, torch.Tensor)]
        self.dtypes.update(tensor.dtype for tensor in results)
        if results and not operator.is_view and operator not in NO_KERNEL:
            self.kernels += 1
            self.largest = max(self.largest, results[0].numel())
            read = results if operator in GATHERS else [t for t in tensors if t is not results[0]]
            self.bytes += sum(map(_bytes, read + results))
        return result


@contextlib.contextmanager
def as_an_accelerator():
    """Watch work on the CPU that takes none of the shortcuts for free reads and float64."""
    initialise, watch = TorchBackend.__init__, Watch()

    def without_shortcuts(self, *arguments):
        initialise(self, *arguments)
        self.on_host = False

    def counted(method, tally):
        def call(self, array):
            setattr(watch, tally, getattr(watch, tally) + 1)
            return method(self, array)

        return call

    patches = {
        "__init__": without_shortcuts,
        "to_host": counted(TorchBackend.to_host, "reads"),
    }
    with mock.patch.multiple(TorchBackend, **patches), watch:
        yield watch


def count_as_on_an_accelerator(X, Y, n_components, *, function=pls.fit, **options):
    X, Y = torch.tensor(X), torch.tensor(Y)
    with as_an_accelerator() as watch:
        function(X, Y, n_components, **options)
    return watch
