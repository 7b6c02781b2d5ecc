"""PLS in PyTorch pipelines. Needs the `torch` extra."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, Literal, Self

from ._array import to_host
from ._fit.moments import Moments
from ._model import Model, model_in, parts_of, pytrees
from ._model_selection.cross_validation import CrossValidation
from ._model_selection.splits import Rng, generator
from ._model_selection.streams import cross_validate_moments
from ._support import extras
from ._validation.options import Method, Scale, one_of, read_settings, whole_number

extras.require("torch", "torch", "arraypls.torch")

import torch  # noqa: E402

from ._fit.loaders import ONLY, Reader, StreamFolds  # noqa: E402

pytrees.register(Model)

__all__ = ["PLSLayer", "cross_validate_loader", "fit_loader"]


def fit_loader(
    loader: Iterable[Any],
    n_components: int,
    *,
    features: Callable[[Any], Any] | None = None,
    targets: Callable[[Any], Any] | None = None,
    n_classes: int | None = None,
    device: torch.device | str | None = None,
    method: Method = "nipals",
    center: bool = True,
    scale: Scale = False,
    distributed: bool = False,
    progress: bool = False,
) -> Any:
    """Fit a model in one pass over minibatches, through `Moments`. No gradient is recorded.

    Args:
        loader: A `DataLoader`, or any iterable, of (X, Y) or (X, Y, weight) batches.
        n_components: As in `arraypls.fit`, as are `method`, `center` and `scale`.
        features: Applied to each batch's X, and must give `(..., rows, p)`. Leading axes, such as
            a network's layers, are a batch of models that share Y. It may also give a dict of such
            tensors, of any widths. A module runs in evaluation mode, and gets its own mode back.
        targets: With it, a batch may be anything, such as a dictionary. `features` and `targets`
            then each get the whole batch, and `targets` gives Y or the tuple (Y, weight).
        n_classes: With it, the targets are class numbers from 0, and become a 0/1 column for each
            class. Without it, one column of integers is refused: cast quantities to float.
        device: Where to move each batch. By default it stays where it is.
        distributed: Whether to merge the moments of all ranks of `torch.distributed`. Every rank
            must then make this call, and gets the same model.
        progress: Whether to show a progress bar. Needs the `progress` extra.

    Returns:
        The `Model`. For a dict of features, a dict with a model for each key. One with fewer
        variables than `n_components` gets a component for each variable.
    """
    options = _options(n_components, method=method, center=center, scale=scale)
    layers = Reader(features, targets, device, _classes(n_classes)).read(
        loader, distributed=distributed, progress=progress
    )
    return _for_each(layers, n_components, lambda folds, count: folds[0].fit(count, **options))


def cross_validate_loader(
    loader: Iterable[Any],
    n_components: int,
    *,
    cv: int = 5,
    groups: Callable[[Any], Any] | None = None,
    rng: Rng = 0,
    features: Callable[[Any], Any] | None = None,
    targets: Callable[[Any], Any] | None = None,
    n_classes: int | None = None,
    device: torch.device | str | None = None,
    method: Method = "nipals",
    center: bool = True,
    scale: Scale = False,
    distributed: bool = False,
    progress: bool = False,
) -> Any:
    """Cross-validate, and fit all samples, in one pass over minibatches.

    Arguments that are not described here are those of `fit_loader`.

    Args:
        cv: The number of shuffled folds. Each keeps a p × p matrix.
        groups: A function from the whole batch to an integer or a text for each sample. A group is
            held out whole. With `distributed`, its fold follows from a hash of its label, so a few
            groups may fill fewer folds.
        rng: The seed or NumPy generator of the folds.

    Returns:
        What `arraypls.cross_validate_moments` gives, and the model of `n_components` components.
        Use its `truncate` to keep the best number. For a dict of features, a dict of such pairs.
    """
    options = _options(n_components, method=method, center=center, scale=scale)
    count = whole_number(cv, "cv", 2, math.inf)
    assigned = StreamFolds(count, groups, generator(rng), distributed=distributed)
    reader = Reader(features, targets, device, _classes(n_classes), assigned)
    layers = reader.read(loader, distributed=distributed, progress=progress)

    def validated(folds: list[Moments], count: int) -> tuple[CrossValidation, Model]:
        folds = [fold for fold in folds if fold.n_rows or not (distributed and groups)]
        result = cross_validate_moments(folds, count, **options)
        return result, sum(folds, start=Moments()).fit(count, **options)

    return _for_each(layers, n_components, validated)


def _classes(n_classes: Any) -> int | None:
    return None if n_classes is None else whole_number(n_classes, "n_classes", 2, math.inf)


def _for_each(
    layers: dict[Any, list[Moments]], count: int, compute: Callable[[list[Moments], int], Any]
) -> Any:
    if ONLY in layers:
        return compute(layers[ONLY], count)

    def width(folds: list[Moments]) -> int:
        return min((fold._seen.sums.xx.shape[-1] for fold in folds if fold._seen), default=count)

    return {name: compute(folds, min(count, width(folds))) for name, folds in layers.items()}


def _options(n_components: int, **options: Any) -> dict[str, Any]:
    """A mistake in the options should not cost a pass over the data."""
    count = whole_number(n_components, "n_components", 1, math.inf)
    read_settings(count, (2**62, 2**62), options)
    return options


class PLSLayer(torch.nn.Module):
    """A fitted model as a module: `(x - x_mean) @ weight.T + bias`.

    Build it with `from_model`. The constructor gives a layer of zeros to load a `state_dict` into.
    Like any layer, and unlike `Model.predict`, it follows your settings of autocast and TF32.

    Args:
        in_features: The number of variables of X.
        out_features: The number of responses or scores. None is one response without its axis.
        batch_shape: The leading axes of a batch of models. The input is then `(..., samples,
            in_features)`, and broadcasts against them as in `Model.predict`.
        trainable: Whether `weight` and `bias` take gradients. Gradients always reach the input.
        device: The device of the layer.
        dtype: Its floating dtype.
    """

    x_mean: torch.Tensor
    _mask: torch.Tensor | None

    def __init__(
        self,
        in_features: int,
        out_features: int | None,
        *,
        batch_shape: tuple[int, ...] = (),
        trainable: bool = False,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.in_features, self.out_features = in_features, out_features
        rows = 1 if out_features is None else out_features
        weight = torch.zeros(*batch_shape, rows, in_features, device=device, dtype=dtype)
        self.weight = torch.nn.Parameter(weight, requires_grad=trainable)
        self.bias = torch.nn.Parameter(
            weight.new_zeros(*batch_shape, rows), requires_grad=trainable
        )
        self.register_buffer("x_mean", weight.new_zeros(*batch_shape, in_features))
        self.register_buffer("_mask", None)  # As None, it is not in the state dict.

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        self._buffers.setdefault("_mask", None)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        if f"{prefix}weight" in state_dict:
            has_mask = f"{prefix}_mask" in state_dict
            self._mask = torch.ones_like(self.x_mean, dtype=torch.bool) if has_mask else None
        super()._load_from_state_dict(state_dict, prefix, *rest)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes: `()` for one model."""
        return tuple(self.weight.shape[:-2])

    @classmethod
    def from_model(
        cls,
        model: Any,
        *,
        output: Literal["predictions", "scores"] = "predictions",
        trainable: bool = False,
    ) -> Self:
        """A layer that gives the predictions or scores of a copy of a model, of any library.

        `model` may also be a calibration without preprocessing, or a fitted `PLSRegressor`. Of a
        classifier, the layer gives the predicted indicators, and not the probabilities.

        It ignores the variables that the model masks. It does not fill missing values: such a
        sample gives NaN.
        """
        one_of(output, "output", ("predictions", "scores"))
        if getattr(model, "_preprocessing", None) is not None:
            raise ValueError(
                "A layer cannot hold a calibration's preprocessing. Pass calibration.model, and "
                "give the layer preprocessed samples."
            )
        stretch, model = getattr(model, "_stretch", None), model_in(model)
        parts, is_scores = parts_of(model), output == "scores"
        parts = parts if parts.backend.name == "torch" else parts_of(model.to(torch))
        state = parts.state
        weight = state.rotations / state.x_scale if is_scores else parts.coef
        if is_scores and stretch is not None:  # A regressor's scores have scikit-learn's lengths.
            weight = weight * parts.backend.from_host(to_host(stretch)).mT
        with parts.backend.active():
            bias = (0 if is_scores else state.y_mean) - state.x_mean_rest @ weight.mT
        layer = cls(
            weight.shape[-1],
            None if parts.header.y_is_1d and not is_scores else weight.shape[-2],
            batch_shape=parts.batch,
            trainable=trainable,
            device=weight.device,
            dtype=weight.dtype,
        )
        with torch.no_grad():
            layer.weight.copy_(weight)
            layer.bias.copy_(bias[..., 0, :])
            layer.x_mean.copy_(state.x_mean[..., 0, :])
        if state.mask is not None:
            layer._mask = state.mask[..., 0, :] > 0
        return layer

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Map `(..., in_features)` to `(..., out_features)`."""
        if x.shape[-1] != self.in_features:
            raise ValueError(
                f"The input has shape {tuple(x.shape)}. Pass (..., {self.in_features}), with "
                "the features that the model was fitted to."
            )
        # Centring first keeps the digits that an intercept would cancel.
        centred = x - self._for_each_row(self.x_mean)
        if self._mask is not None:
            centred = torch.where(self._for_each_row(self._mask), centred, 0.0)
        if self.batch_shape:
            result = centred @ self.weight.mT + self._for_each_row(self.bias)
        else:
            result = torch.nn.functional.linear(centred, self.weight, self.bias)
        return result.squeeze(-1) if self.out_features is None else result

    def _for_each_row(self, values: torch.Tensor) -> torch.Tensor:
        return values.unsqueeze(-2) if self.batch_shape else values

    def extra_repr(self) -> str:
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return f"in_features={self.in_features}, out_features={self.out_features}{batch}"
