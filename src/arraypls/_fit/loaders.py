"""Reading a PyTorch loader into `Moments`. Only `arraypls.torch` imports this."""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from array_api_compat import torch as xp

from .._array import HostArray, backend_of, to_host
from .._array.torch import TorchBackend
from .._support import extras
from .._support.warnings import warn
from .moments import Moments

ONLY = ...
"""The key of features that came as one tensor."""


class StreamFolds:
    """Gives each sample of a stream its fold, however the stream is cut into batches."""

    def __init__(
        self,
        count: int,
        groups: Callable[[Any], Any] | None,
        rng: np.random.Generator,
        *,
        distributed: bool,
    ) -> None:
        self.count, self.groups, self.rng, self.distributed = count, groups, rng, distributed
        self._spare, self._of_group = np.zeros(0, np.intp), dict[Any, int]()

    def _drawn(self, number: int) -> HostArray:
        """Every `count` samples in a row go to all the folds, in a new order each time."""
        rounds = -(-(number - len(self._spare)) // self.count)
        more = self.rng.random((max(rounds, 0), self.count)).argsort(axis=1)
        folds, self._spare = np.split(np.r_[self._spare, more.ravel()], [number])
        return folds

    def of_batch(self, batch: Any, n_samples: int) -> HostArray:
        if self.groups is None:
            return self._drawn(n_samples)
        labels = to_host(self.groups(batch))
        if labels.shape != (n_samples,) or labels.dtype.kind not in "biuUO":
            raise ValueError(
                f"groups gave {labels.dtype} of shape {labels.shape}. It must give one integer or "
                "text for each sample."
            )
        new = [label for label in dict.fromkeys(labels.tolist()) if label not in self._of_group]
        if self.distributed:  # The ranks meet the groups in different orders, and must agree.
            folds = [zlib.crc32(str(label).encode()) % self.count for label in new]
        else:
            folds = self._drawn(len(new)).tolist()
        self._of_group.update(zip(new, folds, strict=True))
        return np.array([self._of_group[label] for label in labels.tolist()], np.intp)


class Reader(NamedTuple):
    """How a loader's batches become samples, and which fold each sample joins."""

    features: Callable[[Any], Any] | None
    targets: Callable[[Any], Any] | None
    device: Any
    n_classes: int | None
    folds: StreamFolds | None = None

    def read(
        self, loader: Iterable[Any], *, distributed: bool, progress: bool
    ) -> dict[Any, list[Moments]]:
        """For each layer, the moments of each fold, after one pass."""
        if distributed and not (
            torch.distributed.is_available() and torch.distributed.is_initialized()
        ):
            raise RuntimeError(
                "distributed=True needs a process group. Call init_process_group first."
            )
        if progress:
            loader = extras.tqdm()(loader, unit="batch")
        buffers: dict[Any, _FoldBuffer] = {}
        try:
            with torch.no_grad(), _evaluating(self.features):
                is_ambiguous = [
                    self._add(
                        buffers, number, batch if self.device is None else _to(batch, self.device)
                    )
                    for number, batch in enumerate(loader)
                ]
                for buffer in buffers.values():
                    buffer.flush()
        except Exception as error:
            if distributed:  # The other ranks are waiting, and must hear of it.
                _gather(f"{type(error).__name__}: {error}")
            raise
        layers = {name: buffer.folds for name, buffer in buffers.items()}
        layers = _merge_ranks(layers, self.device) if distributed else layers
        if not any(fold.n_rows for folds in layers.values() for fold in folds):
            raise ValueError("The loader gave no samples. Pass one that yields (X, Y) batches.")
        if is_ambiguous and all(is_ambiguous):
            warn(
                "The axes of the features are ambiguous: the first is as long as the batch, and so "
                "is the last but one. They are read as (models, rows, columns). If the first holds "
                "the samples, end `features` with torch.nn.Flatten(); if not, change the batch "
                "size.",
                UserWarning,
            )
        return layers

    def _add(self, buffers: dict[Any, _FoldBuffer], number: int, batch: Any) -> bool:
        """Tells whether the samples could as well lie along the features' first axis."""
        layers, Y, weights = self._unpacked(number, batch)
        if not buffers:
            count = 1 if self.folds is None else self.folds.count
            buffers |= {name: _FoldBuffer([Moments() for _ in range(count)]) for name in layers}
        if layers.keys() != buffers.keys():
            raise ValueError(
                f"Batch {number} has the features {list(layers)}, but the first had "
                f"{list(buffers)}. Give every batch the same keys."
            )
        folds = None
        for name, X in layers.items():
            try:
                if self.folds is not None and folds is None:
                    folds = self.folds.of_batch(batch, _tensor(X, None).shape[-2])
                self._add_layer(buffers[name], X, self._responses(Y, weights), weights, folds)
            except (ValueError, IndexError) as error:
                layer = "" if name is ONLY else f", features {name!r}"
                raise ValueError(f"In batch {number}{layer}: {error}") from None
        return any(getattr(X, "ndim", 2) > 2 and X.shape[0] == X.shape[-2] for X in layers.values())

    def _responses(self, Y: Any, weights: Any) -> Any:
        """Y as it is, or indicators for class numbers."""
        values = Y if isinstance(Y, torch.Tensor) else torch.as_tensor(np.array(Y))
        is_integer = not (values.is_floating_point() or values.dtype == torch.bool)
        are_classes = is_integer and values.shape[1:] in ((), (1,))
        if self.n_classes is None:
            if are_classes:
                raise ValueError(
                    "The targets are integers. If they number classes, pass n_classes. If they are "
                    "quantities, cast them to float."
                )
            return Y
        if not are_classes:
            raise ValueError(
                f"The targets are {values.dtype} of shape {tuple(values.shape)}, but n_classes "
                "needs one integer for each sample. Pass class numbers, or leave out n_classes."
            )
        members = values.reshape(-1, 1) == torch.arange(self.n_classes, device=values.device)
        is_unknown = ~members.any(1)
        if weights is not None:  # A sample without weight may hold anything.
            is_unknown = is_unknown & (_tensor(weights, None).to(values.device) != 0)
        if is_unknown.any():
            raise ValueError(
                f"A target is not a class number from 0 to {self.n_classes - 1}. Correct it, or "
                "raise n_classes."
            )
        return members if isinstance(Y, torch.Tensor) else members.tolist()

    def _add_layer(self, buffer: _FoldBuffer, X: Any, Y: Any, weights: Any, folds: Any) -> None:
        Y = _for_a_batch(X, Y) if getattr(X, "ndim", 2) > 2 else Y
        if folds is None:
            buffer.folds[0].update(X, Y, weights)
            return
        X = _tensor(X, None)
        weights = None if weights is None else _tensor(weights, X.device)
        buffer.add(X, _tensor(Y, X.device), weights, folds)

    def _unpacked(self, number: int, batch: Any) -> tuple[Any, Any, Any]:
        if self.targets is not None:
            targets = self.targets(batch)
            X, rest = batch, targets if isinstance(targets, tuple) else (targets,)
        elif isinstance(batch, tuple | list) and len(batch) in (2, 3):
            X, rest = batch[0], tuple(batch[1:])
        else:
            raise ValueError(
                f"Batch {number} is not (X, Y) or (X, Y, weight). For any other kind, pass "
                "functions that take the whole batch as features= and targets=."
            )
        X = X if self.features is None else self.features(X)
        layers = dict(X) if isinstance(X, Mapping) else {ONLY: X}
        if not layers or len(rest) not in (1, 2):
            raise ValueError(
                f"In batch {number}, features must give a tensor or a dict of them, and targets Y "
                "or (Y, weight)."
            )
        return layers, rest[0], rest[1] if len(rest) > 1 else None


class _FoldBuffer:
    """Adds samples to their folds. That takes hundreds of launches, so small batches are saved
    up."""

    def __init__(self, folds: list[Moments]) -> None:
        self.folds, self.saved, self.size = folds, list[tuple[Any, ...]](), 0
        self.layout: Any = None

    def add(self, X: torch.Tensor, Y: torch.Tensor, weights: Any, groups: Any) -> None:
        """A batch that is unlike the last, or may be bad, is added at once, so that an error names
        it."""
        is_single = Y.ndim < X.ndim
        arrays = (
            X,
            Y[..., None] if is_single else Y,
            None if weights is None else weights[..., None],
        )
        given = [array for array in arrays if array is not None]
        layout = [is_single, *[(a.shape[:-2], a.shape[-1:], a.dtype, a.device) for a in given]]
        is_usual = layout == self.layout and len({a.shape[-2:-1] for a in given}) == 1
        if is_usual:
            # The root of a negative weight is NaN.
            terms = [X, Y] if weights is None else [X, Y, weights.sqrt()]
            is_usual = bool(
                torch.stack([t.sum(dtype=torch.float32) for t in terms]).sum().isfinite()
            )
        if not is_usual:
            self.flush()
        # A loader may write its next batch over this one.
        self.saved.append((*[a if a is None else a.clone() for a in arrays], groups))
        self.layout, self.size = layout, self.size + X.nbytes
        if not is_usual or self.size > backend_of(X).budget() // 8:
            self.flush()

    def flush(self) -> None:
        if not self.saved:
            return
        *arrays, groups = zip(*self.saved, strict=True)
        self.saved, self.size = [], 0
        X, Y, weights = (
            pieces[0] if len(pieces) == 1 or pieces[0] is None else torch.cat(pieces, -2)
            for pieces in arrays
        )
        labels = np.concatenate(groups)
        if len({a.shape[-2] for a in (X, Y, weights) if a is not None}) > 1:
            raise ValueError("X, Y and the weights differ in their number of samples.")
        for number, fold in enumerate(self.folds):
            rows = torch.as_tensor(np.flatnonzero(labels == number), device=X.device)
            pieces: list[Any] = [
                a if a is None else a.index_select(-2, rows) for a in (X, Y, weights)
            ]
            x, y, w = pieces
            fold.update(x, y[..., 0] if self.layout[0] else y, w if w is None else w[..., 0])


def _tensor(value: Any, device: Any) -> torch.Tensor:
    if isinstance(value, torch.Tensor):
        return value
    tensor = torch.as_tensor(value, device="cpu")
    moved: torch.Tensor = tensor if device is None else _to(tensor, device)
    return moved


def _for_a_batch(X: torch.Tensor, Y: Any) -> Any:
    """Y for features with leading axes, all of which share it unless it has them too."""
    Y = _tensor(Y, X.device)
    if Y.shape[0 if Y.ndim < X.ndim else -2] != X.shape[-2]:
        raise ValueError(
            f"It has features of shape {tuple(X.shape)} and targets of shape "
            f"{tuple(Y.shape)}, but features must be (..., rows, columns). For one model, end "
            "`features` with torch.nn.Flatten(); for one per layer, put the layers first."
        )
    return Y[(None,) * (X.ndim - Y.ndim)] if 1 < Y.ndim < X.ndim else Y


def _to(batch: Any, device: Any) -> Any:
    # A DataLoader collates Python's floats to float64, which some devices refuse.
    if getattr(batch, "dtype", None) is torch.float64 and not _has_float64(device):
        batch = batch.float()
    if hasattr(batch, "to"):
        return batch.to(device)
    if isinstance(batch, Mapping):
        return {key: _to(value, device) for key, value in batch.items()}
    if isinstance(batch, tuple | list):
        pieces = [_to(part, device) for part in batch]
        return batch._make(pieces) if hasattr(batch, "_make") else type(batch)(pieces)
    return batch


def _has_float64(device: Any) -> bool:
    return TorchBackend(xp, device).has_float64()


@contextlib.contextmanager
def _evaluating(features: Any) -> Iterator[None]:
    modules = list(features.modules()) if isinstance(features, torch.nn.Module) else []
    modes = [module.training for module in modules]
    try:
        if modules:
            features.eval()
        yield
    finally:
        for module, mode in zip(modules, modes, strict=True):
            module.training = mode


def _gather(own: dict[Any, list[Moments]] | str) -> list[Any]:
    pieces: list[Any] = [None] * torch.distributed.get_world_size()
    torch.distributed.all_gather_object(pieces, own)
    return pieces


def _merge_ranks(layers: dict[Any, list[Moments]], device: Any) -> dict[Any, list[Moments]]:
    seen = (fold._seen for folds in layers.values() for fold in folds)
    device = next((stream.zero.device for stream in seen if stream is not None), device)
    # A tensor is unpickled onto the device it was on, which is another rank's.
    ranks = _gather({name: [f._moved("cpu") for f in folds] for name, folds in layers.items()})
    for rank, part in enumerate(ranks):
        if isinstance(part, str):
            raise RuntimeError(f"Rank {rank} failed to read its data: {part}")
    ranks, device = [part for part in ranks if part], "cpu" if device is None else device
    if any(part.keys() != ranks[0].keys() for part in ranks):
        raise ValueError("The ranks' features have different keys. Give all ranks the same ones.")

    def total(name: Any) -> list[Moments]:
        # Adding in the order of the ranks gives each of them the same bits.
        folds = zip(*[part[name] for part in ranks], strict=True)
        return [sum(pieces, start=Moments())._moved(device) for pieces in folds]

    return {name: total(name) for name in (ranks[0] if ranks else ())}
