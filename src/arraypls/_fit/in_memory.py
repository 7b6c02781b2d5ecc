"""`fit`: from data to a `Model`."""

from __future__ import annotations

import math
from typing import Any

from .._array import HostArray
from .._array.axes import with_axis
from .._array.batches import require_memory
from .._model import Header, Model, State
from .._model.state import AXES
from .._support.warnings import warn_of_rank
from .._validation.inputs import Inputs
from .._validation.lazy import is_cut_by_models, is_lazy
from .._validation.options import FitPolicy, Method, Scale, Solver
from .._validation.reading import read_problem
from .._validation.settings import Settings
from .batch import fit_state
from .dask import fit_blocks
from .imputation import fit_with_missing
from .model_state import restored


def fit(
    X: Any,
    Y: Any,
    n_components: Any,
    *,
    method: Method = "nipals",
    center: bool = True,
    scale: Scale = False,
    sample_weight: Any = None,
    feature_mask: Any = None,
    keep_x: Any = None,
    nan_policy: FitPolicy = "raise",
    solver: Solver = "auto",
    check: bool = True,
    device: Any = None,
) -> Model:
    """Fit one PLS regression, or a batch of them.

    Leading axes of `X`, `Y`, `sample_weight`, `feature_mask` and `keep_x` are a batch of models.
    They broadcast, and what is shared is not copied.

    Args:
        X: `(..., n, p)`. An array of any Array API library, a list or a data frame. It may be a
            sparse matrix, or lazy: a Dask array or frame, or a Zarr array.
        Y: `(..., n, m)`. It is one response, `(..., n)`, if it is 1-D or has exactly one axis
            fewer than `X`; results then have no `m` axis either.
        n_components: Up to `min(n - 1, p)`, or `min(n, p)` without centring. With 0 the model
            predicts the mean. An array of integers gives each model of a batch its own number.
        method: `"nipals"` or `"simpls"`. They differ only for several responses.
        center: Whether to subtract the column means.
        scale: Divide the columns of both (`True`), of `"x"` or of `"y"` by their sample
            standard deviations. `"pareto"` divides those of X by the roots of theirs.
        sample_weight: `(..., n)`. An integer weight acts as that many copies of the sample, and 0
            drops it, whatever it holds.
        feature_mask: `(..., p)` booleans. The model is that of the true variables alone. The others
            may hold anything, get a coefficient of 0, and count in no diagnostic.
        keep_x: Sparse PLS: the number of nonzero entries in each weight vector, as one integer or
            as `(..., A)` integers, one for each component. It needs NIPALS.
        nan_policy: What to do about missing values, which are NaN, masked entries and pandas's NA.
            `"raise"` refuses them. `"omit"` drops each model's incomplete samples. A model of a
            batch that has none left is NaN. `"impute"` fills them by alternating a fit and a fill,
            and gives a model that fills new samples too.
        solver: `"direct"` works on X. `"gram"` works on X′X if X is tall, which squares
            the condition number. `"auto"` takes the fastest route that keeps the accuracy
            promise, which may also be an SVD or QR decomposition of X.
        check: `False` never looks at the values, so it neither finds NaN nor warns. Compilers and
            `vmap` need it, and on a GPU it saves waiting for the device.
        device: Where to compute, if not where X is: `"cuda"`, `"cuda:1"`, `"mps"`, a
            `torch.device` or a `cupy.cuda.Device`. `"auto"` takes a GPU if there is one. A batch
            goes there a part at a time, and the results come back to X's library and device.

    Returns:
        The model, with arrays of X's library, device and floating dtype.

    Warns:
        RankWarning: If the data holds fewer than `n_components` components.
        AccuracyWarning: If casting to X's floating dtype rounds away a column's variation, or if
            a sparse weight vector does not settle.
    """
    options = {
        "method": method,
        "center": center,
        "scale": scale,
        "sample_weight": sample_weight,
        "feature_mask": feature_mask,
        "keep_x": keep_x,
        "nan_policy": nan_policy,
        "solver": solver,
        "check": check,
        "device": device,
    }
    if is_cut_by_models(X, Y):
        from .._many_models.on_dask import by_models  # It joins results of every kind.

        model: Model = by_models(fit, X, Y, {"n_components": n_components, **options})
        return model
    if is_lazy(X):
        return fit_blocks(X, Y, n_components, options)
    return fit_inputs(*read_problem(X, Y, n_components, options, per_model=True))


def fit_inputs(inputs: Inputs, settings: Settings, *, warns_of_rank: bool = True) -> Model:
    """Fit checked inputs."""
    backend, counts = inputs.backend, inputs.counts
    width, m, A = inputs.X.shape[-1], inputs.Y.shape[-1], settings.n_components
    if inputs.batch and not backend.is_compiling:
        require_memory(
            backend,
            math.prod(inputs.batch) * (width * (3 * A + m + 2) + m * (A + 4)),
            f"{math.prod(inputs.batch)} models of {width} variables and {A} components",
            "Fit the batch in parts, or ask for fewer components.",
        )
    with backend.active():
        state, n_effective = (_fit_imputed if inputs.has_missing else fit_state)(inputs, settings)
        if counts is not None and not counts.any():
            state = state.first(backend, 0)
        if warns_of_rank:
            warn_of_rank(n_effective, inputs.asked_components(A))
        return Model(backend, blanked(inputs, state), header_of(inputs, settings))


def blanked(inputs: Inputs, state: State) -> State:
    """An empty model has no samples and no components, and its coefficients are NaN."""
    if inputs.is_empty is None:
        return state
    state = with_axis(state, AXES, "A", lambda array: inputs.blanked(array, 0.0))
    return state._replace(
        y_mean=inputs.blanked(state.y_mean),
        y_scale=inputs.blanked(state.y_scale),
        n_effective=inputs.blanked(state.n_effective, 0.0),
        row_count=inputs.blanked(state.row_count, 0.0),
    )


def header_of(inputs: Inputs, settings: Settings) -> Header:
    labels = inputs.y_is_1d, inputs.labels.x_names, inputs.labels.y_names
    header = Header.of(settings, *labels, weighted=inputs.weights is not None)
    return header._replace(numeric_names=True) if inputs.labels.numeric_names else header


def _fit_imputed(inputs: Inputs, settings: Settings) -> tuple[State, HostArray | None]:
    state = State(*fit_with_missing(inputs, settings, lambda *chunk: restored(*chunk).arrays()))
    return state, inputs.backend.to_host(state.n_effective)[..., 0, 0] if settings.check else None
