"""`correlate`: reading its arguments, and putting its parts together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._array import Array, HostArray, to_host
from .._array.arithmetic import root
from .._array.batches import require_memory, spans
from .._model_selection import splits as splitting
from .._model_selection.classes import as_indicators
from .._model_selection.groups import read_groups_to_draw
from .._model_selection.splits import FIVE_FOLDS, Rng, Splits, generator, read_splits
from .._pls.standardise import ROUNDING
from .._support.progress import progress_bar
from .._validation.inputs import Inputs
from .._validation.options import Scale, read_settings, whole_number
from .._validation.reading import read_inputs
from .._validation.settings import Settings
from .._validation.values import first_position
from .correlation import Correlation, Description
from .pairs import Pairs, singular_pairs
from .permutations import Shuffles
from .resamples import bootstrapped, held_out_correlation
from .tables import Responses, Standardising, Table, correlations

MOST_DRAWS = 10**7
"""More would take hours, and could not change a conclusion."""


def correlate(
    X: Any,
    Y: Any,
    n_components: int | None = None,
    *,
    scale: Scale = True,
    n_permutations: int = 999,
    n_resamples: int = 1000,
    cv: Any = FIVE_FOLDS,
    groups: Any = None,
    permutations: Any = None,
    resamples: Any = None,
    rng: Rng = 0,
    device: Any = None,
    progress: bool = False,
) -> Correlation:
    """PLS correlation: the pairs of patterns in X and Y that covary most, and their tests.

    It is the SVD of R = Y₀′X₀ / (n − 1), as in scikit-learn's `PLSSVD`, and treats X and Y alike.
    To predict Y, use `fit` or `calibrate` instead. It takes one data set, without missing values.

    Args:
        X: `(n, p)`.
        Y: `(n, m)` or `(n,)`. With text or categorical labels, R is the class means of X₀ less
            their unweighted mean (mean-centred PLS), and the bootstrap draws within classes.
        n_components: How many pairs. By default, all that the data hold.
        scale: As in `fit`. With `True`, R holds correlations.
        n_permutations: How many shuffles of Y to draw for the p-values. 0 skips them.
        n_resamples: How many bootstrap resamples to draw. 0 skips them.
        cv: The folds of `held_out_correlation`, as in `cross_validate`. None skips them.
        groups: One label per sample, such as the subject. A group is shuffled, drawn and held out
            whole, as in `permutation_test`, `bootstrap` and `cross_validate`.
        permutations: `(count, n)` row numbers of Y, to use instead of drawing shuffles. A sample
            may repeat, as in the spin tests of spatial maps.
        resamples: `(count, n)` row numbers, to use instead of drawing resamples.
        rng: A seed or NumPy generator. It gives every backend the same draws.
        device: Where to compute, as in `fit`. Both tables must fit in its memory.
        progress: Whether to show a progress bar. Needs the `progress` extra.
    """
    Y, classes = as_indicators(Y)
    inputs = read_inputs(X, Y, {"device": device})
    inputs.require_one("correlate")
    stored, n_rows, labels = inputs.backend, inputs.n_rows(), read_groups_to_draw(groups, inputs)
    settings = read_settings(1, tuple(inputs.X.shape), {"scale": scale})
    orders, n_permutations = _read_draws(permutations, n_permutations, n_rows, "permutations")
    drawn, n_resamples = _read_draws(resamples, n_resamples, n_rows, "resamples")
    with stored.active():
        _require_values(inputs, settings, classes, labels)
        splits = None if cv is None else read_splits(cv, inputs, rng, groups=groups, strata=classes)
    home, away, inputs = stored, inputs.device, inputs.on_device()
    with (stored := inputs.backend).active():
        x = Table.of(stored, inputs.X, settings.scale_x)
        y_table = Table.of(stored, inputs.Y, settings.scale_y and classes is None)
        responses, backend = Responses(y_table, classes is not None), x.backend
        ones = backend.full((1, n_rows), 1.0)
        x_steps, y_steps = x.standardising(ones), y_table.standardising(ones)
        X0 = (x.rows - x_steps.offset) * x_steps.factor
        pairs, explained = _decomposed(inputs, X0, responses, ones, n_components)
        scores, count = backend.inner(pairs.x_weights, X0), pairs.values.shape[0]
        require_memory(
            backend,
            2 * n_resamples * count * inputs.Y.shape[-1],
            "The resamples' correlations",
            "Pass fewer n_resamples or n_components.",
        )
        if classes is not None:  # A class's score is its weight.
            y_steps = Standardising(0 * y_steps.shift, 0 * y_steps.shift, 1 + 0 * y_steps.shift)
        results = {
            "singular_values": pairs.values[:, 0],
            "explained": explained,
            "x_weights": pairs.x_weights.mT,
            "y_weights": pairs.y_weights.mT,
            "x_scores": scores.mT,
            "y_scores": backend.inner(y_steps.of(backend.cast(inputs.Y)), pairs.y_weights),
            "y_correlations": correlations(y_table, scores, ones),
            "_x_steps": backend.xp.concat(list(x_steps), axis=0),
            "_y_steps": backend.xp.concat(list(y_steps), axis=0),
        }
        total = n_permutations + n_resamples + (0 if splits is None else len(splits.tests))
        with progress_bar(progress, total, "PLS correlation") as advance:
            if n_permutations:
                units = labels if orders is None else None
                shuffles = Shuffles(X0, responses, pairs, Splits(n_rows, [], [], units, units))
                most = backend.capacity(shuffles.elements_each())
                some = _orders(orders, n_permutations, n_rows, generator(rng), most)
                results["p_values"], results["rotated_p_values"] = shuffles.p_values(some, advance)
            del X0
            if n_resamples:
                counts = _counts(drawn, n_resamples, n_rows, generator(rng), labels, classes)
                ratios, results["_samples"] = bootstrapped(
                    x, responses, pairs, scores, counts, advance
                )
                results["bootstrap_ratios"] = ratios.mT
            if splits is not None:
                held_out = held_out_correlation(x, responses, pairs, splits, advance)
                results["held_out_correlation"] = held_out
        arrays = {name: stored.cast(array) for name, array in results.items()}
        arrays = {
            k: home.frozen(a if away is None else away.download(a)) for k, a in arrays.items()
        }
    names = (inputs.labels.x_names, inputs.labels.y_names, inputs.labels.numeric_names)
    return Correlation(**arrays, _labels=Description(*names, classes is not None, n_permutations))


def _require_values(
    inputs: Inputs, settings: Settings, classes: HostArray | None, groups: HostArray | None
) -> None:
    for label, matrix in (("X", inputs.X), ("Y", inputs.Y)):
        if (
            position := first_position(inputs.backend, inputs.backend.xp.isnan(matrix))
        ) is not None:
            raise ValueError(
                f"{label} has a missing value in sample {position[0]}, and correlate needs "
                "complete tables. Drop that sample from both, or fill it in, as with Model.impute."
            )
    inputs.require_finite()
    if inputs.backend.double() is inputs.backend:  # float32 is multiplied in float64.
        for label in "XY":
            inputs.require_in_range(label, settings)
    if classes is not None and inputs.labels.y_names is not None:
        units = np.arange(len(classes)) if groups is None else groups
        members = np.bincount(np.unique(np.c_[classes, units], axis=0)[:, 0])
        if members.min() < 2:
            raise ValueError(
                f"The class {inputs.labels.y_names[members.argmin()]!r} has only one "
                f"{'row' if groups is None else 'group'}, which can be neither resampled nor held "
                "out. Drop it, or merge it with another class."
            )


def _decomposed(
    inputs: Inputs, X0: Array, responses: Responses, ones: Array, n_components: Any
) -> tuple[Pairs, Array]:
    """The pairs, and each one's share of R's sum of squares."""
    backend, xp, (n_rows, width) = responses.table.backend, inputs.backend.xp, X0.shape
    most = min(n_rows - 1, width, inputs.Y.shape[-1] - responses.are_labels)
    y_side = "classes - 1" if responses.are_labels else "Y's columns"
    reason = f", which is min(samples - 1, X's columns, {y_side})"
    count = (
        most
        if n_components is None
        else whole_number(n_components, "n_components", 1, most, reason)
    )
    contrasts = responses.contrasts(ones)
    R = contrasts @ X0
    # Each entry of R has the rounding of the stored values in it.
    sizes = [root(xp, xp.sum(part * part)) for part in (contrasts, X0, R)]
    noise = sizes[0] * sizes[1] * (ROUNDING * inputs.backend.eps / n_rows**0.5)
    pairs = singular_pairs(backend, R, count, noise)
    n_real = int(xp.sum(backend.integers(pairs.values > 0)))
    if not n_real:
        raise ValueError("X and Y do not covary at all. Pass tables whose variables vary.")
    if n_components is not None and n_real < count:
        raise ValueError(
            f"n_components={count} is too many: the data hold only {n_real}, since some variables "
            f"are constant or combinations of others. Pass n_components={n_real} or less, or None."
        )
    return pairs.first(n_real), (pairs.values[:n_real, 0] / sizes[2]) ** 2


def _read_draws(given: Any, count: Any, n_rows: int, label: str) -> tuple[HostArray | None, int]:
    if given is None:
        return None, whole_number(count, f"n_{label}", 0, MOST_DRAWS)
    rows = to_host(given)
    if rows.ndim != 2 or rows.shape[1] != n_rows or rows.dtype.kind not in "iu" or not len(rows):
        raise ValueError(
            f"{label} has shape {rows.shape} and dtype {rows.dtype}. Pass integers of shape "
            f"(count, {n_rows}). Those of the MATLAB toolbox and pyls must be transposed."
        )
    if rows.min() < 0 or rows.max() >= n_rows:
        raise ValueError(
            f"{label} holds {rows.min() if rows.min() < 0 else rows.max()}. Pass row numbers from "
            f"0 to {n_rows - 1}; MATLAB's count from 1."
        )
    return rows.astype(np.intp), len(rows)


def _orders(
    given: HostArray | None, count: int, n_rows: int, rng: np.random.Generator, most: int
) -> Iterator[HostArray]:
    for cut in spans(count, most):
        if given is None:
            yield np.array([rng.permutation(n_rows) for _ in range(cut.stop - cut.start)])
        else:
            yield given[cut]


def _counts(
    given: HostArray | None,
    count: int,
    n_rows: int,
    rng: np.random.Generator,
    groups: HostArray | None,
    classes: HostArray | None,
) -> Iterator[HostArray]:
    """How often each resample has each sample, some resamples at a time."""
    if given is not None:
        yield np.array([np.bincount(rows, minlength=n_rows) for rows in given])
        return
    for folds in splitting.resamples(n_rows, count, rng, groups, classes):
        yield folds.training_counts(n_rows)
