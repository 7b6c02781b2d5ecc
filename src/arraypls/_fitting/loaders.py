"""Reading a PyTorch loader into `Moments`. Only `arraypls.torch` imports this."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import torch

from .._support import extras
from .moments import Moments


class Reader(NamedTuple):
    """How a loader's batches become rows, and which fold each row joins."""

    features: Callable[[Any], torch.Tensor] | None
    targets: Callable[[Any], Any] | None
    device: Any
    folds: int = 1
    groups: Callable[[Any], Any] | None = None

    def read(self, loader: Iterable[Any], *, distributed: bool, progress: bool) -> list[Moments]:
        """The moments of each fold, after one pass."""
        if distributed and not (
            torch.distributed.is_available() and torch.distributed.is_initialized()
        ):
            raise RuntimeError(
                "distributed=True needs a process group. Call init_process_group first."
            )
        if progress:
            loader = extras.tqdm()(loader, unit="batch")
        folds = [Moments() for _ in range(self.folds)]
        try:
            with torch.no_grad(), _evaluating(self.features):
                for number, batch in enumerate(loader):
                    self._add(
                        folds, number, batch if self.device is None else _to(batch, self.device)
                    )
        except Exception as error:
            if distributed:  # The other ranks are waiting, and must hear of it.
                _gather(f"{type(error).__name__}: {error}")
            raise
        if distributed:
            folds = _merge_ranks(folds, self.device)
        if not any(fold.n_rows for fold in folds):
            raise ValueError("The loader gave no rows. Pass one that yields (X, Y) batches.")
        return folds

    def _add(self, folds: list[Moments], number: int, batch: Any) -> None:
        X, Y, weights = self._unpacked(number, batch)
        if getattr(X, "ndim", 2) > 2:
            Y = _for_a_batch(number, X, Y)
        try:
            if len(folds) == 1:
                folds[0].update(X, Y, weights)
                return
            X, Y = _tensor(X, None), _tensor(Y, getattr(X, "device", None))
            is_single = Y.ndim < X.ndim
            for fold, rows in zip(folds, self._deal(folds, batch, X), strict=True):
                part = None if weights is None else _tensor(weights, X.device)[..., rows]
                fold.update(X[..., rows, :], Y[..., rows] if is_single else Y[..., rows, :], part)
        except (ValueError, IndexError) as error:
            raise ValueError(f"In batch {number}: {error}") from None

    def _unpacked(self, number: int, batch: Any) -> tuple[Any, Any, Any]:
        if self.targets is not None:
            found = self.targets(batch)
            X, rest = batch, found if isinstance(found, tuple) else (found,)
        elif isinstance(batch, tuple | list) and len(batch) in (2, 3):
            X, rest = batch[0], tuple(batch[1:])
        else:
            raise ValueError(
                f"Batch {number} is not (X, Y) or (X, Y, weight). For any other kind, pass "
                "functions that take the whole batch as features= and targets=."
            )
        X = X if self.features is None else self.features(X)
        if isinstance(X, Mapping) or len(rest) not in (1, 2):
            raise ValueError(
                f"In batch {number}, features must give one tensor, and targets Y or (Y, weight)."
            )
        return X, rest[0], rest[1] if len(rest) > 1 else None

    def _deal(self, folds: list[Moments], batch: Any, X: torch.Tensor) -> list[torch.Tensor]:
        """For each fold, a mask of its rows."""
        if self.groups is None:
            labels = torch.arange(X.shape[-2], device=X.device) + sum(f.n_rows for f in folds)
        else:
            labels = _tensor(self.groups(batch), X.device)
            if labels.is_floating_point() or labels.shape != X.shape[-2:-1]:
                raise ValueError(
                    f"groups gave {labels.dtype} of shape {tuple(labels.shape)}. "
                    "It must give one integer for each row."
                )
        return [labels % len(folds) == number for number in range(len(folds))]


def _tensor(value: Any, device: Any) -> torch.Tensor:
    return value if isinstance(value, torch.Tensor) else torch.as_tensor(value, device=device)


def _for_a_batch(number: int, X: torch.Tensor, Y: Any) -> Any:
    """Y for features with leading axes, all of which share it unless it has them too."""
    Y = _tensor(Y, X.device)
    if Y.shape[0 if Y.ndim < X.ndim else -2] != X.shape[-2]:
        raise ValueError(
            f"Batch {number} has features of shape {tuple(X.shape)} and targets of shape "
            f"{tuple(Y.shape)}, but features must be (..., rows, columns). For one model, end "
            "`features` with torch.nn.Flatten(); for one per layer, put the layers first."
        )
    return Y[(None,) * (X.ndim - Y.ndim)] if 1 < Y.ndim < X.ndim else Y


def _to(batch: Any, device: Any) -> Any:
    if hasattr(batch, "to"):
        return batch.to(device)
    if isinstance(batch, Mapping):
        return {key: _to(value, device) for key, value in batch.items()}
    if isinstance(batch, tuple | list):
        parts = [_to(part, device) for part in batch]
        return batch._make(parts) if hasattr(batch, "_make") else type(batch)(parts)
    return batch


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


def _gather(own: list[Moments] | str) -> list[Any]:
    parts: list[Any] = [None] * torch.distributed.get_world_size()
    torch.distributed.all_gather_object(parts, own)
    return parts


def _merge_ranks(folds: list[Moments], device: Any) -> list[Moments]:
    device = next((f._seen.zero.device for f in folds if f._seen is not None), device)
    # A tensor is unpickled onto the device it was on, which is another rank's.
    ranks = _gather([fold._moved("cpu") for fold in folds])
    for rank, part in enumerate(ranks):
        if isinstance(part, str):
            raise RuntimeError(f"Rank {rank} failed to read its data: {part}")
    # Adding in the order of the ranks gives each of them the same bits.
    totals = [sum(parts, start=Moments()) for parts in zip(*ranks, strict=True)]
    return [total._moved("cpu" if device is None else device) for total in totals]
