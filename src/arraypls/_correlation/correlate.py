"""`correlate`: reading its arguments, and putting its parts together."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._array import Array, Backend, HostArray, to_host
from .._array.arithmetic import ratio, root
from .._array.transfers import moved
from .._model_selection import splits as splitting
from .._model_selection.classes import as_indicators
from .._model_selection.groups import read_groups_to_draw
from .._model_selection.splits import FIVE_FOLDS, Rng, Splits, generator, read_splits
from .._pls.standardise import ROUNDING
from .._support.progress import progress_bar
from .._support.summaries import counted
from .._validation.frames import opened
from .._validation.inputs import Inputs
from .._validation.keys import Keys, in_words, read_keys
from .._validation.names import column_names
from .._validation.options import Scale, read_settings, whole_number
from .._validation.reading import read_inputs
from .._validation.settings import Settings
from .._validation.values import first_position
from .correlation import Correlation, Description
from .design import Design, read_confounds
from .pairs import Pairs, pairs_of_product
from .permutations import flipped_p_values, shuffled_p_values
from .resamples import bootstrapped, correlations, held_out_scores
from .tables import Responses, Table, stacked

MOST_DRAWS = 10**7
"""More would take hours, and could not change a conclusion."""


def correlate(
    X: Any,
    Y: Any,
    n_components: int | None = None,
    *,
    confounds: Any = None,
    by: Any = None,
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
        confounds: `(n, q)` covariates, such as age or head motion, to regress out of X and Y.
            Resamples and folds regress them out anew, and the test allows for them.
        by: A key for each sample, such as its diagnosis, as in `fit_by`. Each key is centred,
            scaled and freed of the confounds alone, and the keys' R are stacked. `y_weights` then
            has a row for each key and response.
        scale: As in `fit`. With `True`, R holds correlations.
        n_permutations: How many sign flips to draw for the p-values. 0 skips them.
        n_resamples: How many bootstrap resamples to draw. 0 skips them.
        cv: The folds of the held-out correlations, as in `cross_validate`. None skips them.
        groups: One label per sample, such as the subject. A group is flipped, drawn and held out
            whole.
        permutations: `(count, n)` row numbers of Y, to shuffle by instead of flipping signs. A
            sample may repeat, as in the spin tests of spatial maps.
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
    index = inputs.labels.sample_index
    keys = None if by is None else read_keys(by, n_rows, index)
    confounds = opened(confounds)
    covariates = None if confounds is None else read_confounds(confounds, stored, n_rows, index)
    strata = classes
    if keys is not None:
        strata = keys.numbers if classes is None else keys.numbers * (classes.max() + 1) + classes
    with stored.active():
        _require_values(inputs, settings, classes, labels)
        splits = None if cv is None else read_splits(cv, inputs, rng, groups=groups, strata=strata)
    home, away, inputs = stored, inputs.device, inputs.on_device()
    with (stored := inputs.backend).active():
        backend, xp, results = stored.double(), stored.xp, dict[str, Array]()
        if covariates is not None:
            covariates = moved(covariates, home.double(), backend)
            covariates, results["_confound_steps"] = _standardised(backend, covariates)
        design = Design.of(
            backend, np.zeros(n_rows, int) if keys is None else keys.numbers, covariates
        )
        freedom = _require_freedom(design, keys, flips=orders is None and n_permutations > 0)
        x = Table.of(design, stored, inputs.X, settings.scale_x)
        y = Table.of(design, stored, inputs.Y, settings.scale_y and classes is None)
        responses = Responses(y, None if classes is None else backend.cast(inputs.Y).mT)
        X0, whole = x.whole(), design.weighting()
        pairs, explained = _decomposed(stored, x, X0, responses, freedom, n_components)
        scores, y_steps = backend.inner(pairs.x_weights, X0), y.steps()
        if classes is not None:  # A class's score is its weight, so its indicator stays as it is.
            is_factor = (
                np.arange(y_steps.shape[0]) % (y_steps.shape[0] // whole.total.shape[0]) == 2
            )
            y_steps = backend.from_host(is_factor[:, None]) + 0 * y_steps
        results |= {
            "singular_values": pairs.values[:, 0],
            "explained": explained,
            "x_weights": pairs.x_weights.mT,
            "y_weights": pairs.y_weights.mT,
            "x_scores": scores.mT,
            "y_scores": responses.scores(pairs.y_weights, whole).mT,
            "y_correlations": stacked(xp, correlations(y, scores, whole).mT),
            "_x_steps": x.steps(),
            "_y_steps": y_steps,
        }
        if keys is not None:
            results["_sample_keys"] = backend.from_host(keys.numbers)
        total = n_permutations + n_resamples + (0 if splits is None else len(splits.tests))
        with progress_bar(progress, total, "PLS correlation") as advance:
            if n_permutations:
                draws = n_permutations if orders is None else orders
                results["p_values"], results["rotated_p_values"] = shuffled_p_values(
                    responses, X0, pairs, labels, draws, generator(rng), advance
                )
            if n_permutations and orders is None:
                contrasts = stacked(xp, responses.contrasts(whole))
                subjects = np.arange(n_rows) if labels is None else labels
                results["p_values"] = flipped_p_values(
                    design, X0, contrasts, pairs, subjects, n_permutations, generator(rng), advance
                )
                del contrasts
            del X0
            counts = _counts(drawn, n_resamples, n_rows, generator(rng), labels, strata)
            results |= _resampled(
                x, responses, pairs, splits, counts if n_resamples else None, advance
            )
        arrays = {name: stored.cast(array) for name, array in results.items()}
        arrays = {
            k: home.frozen(a if away is None else away.download(a)) for k, a in arrays.items()
        }
    description = Description(
        *inputs.labels[:3],
        has_classes=classes is not None,
        shuffles=n_permutations,
        flips_signs=orders is None,
        keys=None if keys is None else keys.distinct,
        key_names=None if keys is None else keys.names,
        confound_names=column_names(confounds),
    )
    return Correlation(**arrays, _labels=description)


def _standardised(backend: Backend, confounds: Array) -> tuple[Array, Array]:
    """The (q, n) confounds with mean 0 and variance 1, and the steps that made them so."""
    design = Design.of(backend, np.zeros(confounds.shape[0], int), None)
    table = Table.of(design, backend, confounds, 1.0)
    return table.whole().mT, table.steps()


def _require_freedom(design: Design, keys: Keys | None, *, flips: bool) -> int:
    """The degrees of freedom of all keys together."""
    freedom, sizes = design.freedom(), np.bincount(design.keys)
    # With fewer, the samples' products with themselves determine all their other products.
    is_short = freedom * (freedom + 1) / 2 <= sizes if flips else freedom < 1 + (keys is not None)
    if is_short.any():
        worst = int(is_short.argmax())
        which = "X" if keys is None else f"The key {in_words([keys.distinct[worst]])}"
        used = counted(int(sizes[worst] - freedom[worst] - 1), "confound")
        remedy = "more samples" if keys is None else "more samples for it, or leave it out"
        raise ValueError(
            f"{which} has {counted(int(sizes[worst]), 'sample')}. Its mean"
            f"{f' and {used}' * (design.confounds is not None)} would leave {freedom[worst]} "
            f"degrees of freedom, which are too few. Pass {remedy}"
            f"{', or fewer confounds' * (design.confounds is not None)}."
        )
    return int(freedom.sum())


def _resampled(
    x: Table,
    responses: Responses,
    pairs: Pairs,
    splits: Splits | None,
    counts: Iterator[HostArray] | None,
    advance: Callable[[int], None] | None,
) -> dict[str, Array]:
    """The results of the cross-validation and of the bootstrap."""
    xp, results, held_out = x.design.backend.xp, {}, None
    if splits is not None:
        held_out = held_out_scores(x, responses, pairs, splits, advance)
        with_y = correlations(
            responses.table, held_out.of_x, x.design.weighting(held_out.is_tested)
        )
        results["held_out_correlation"] = held_out.correlation
        results["held_out_y_correlations"] = stacked(xp, with_y.mT)
    if counts is not None:
        ratios, errors = bootstrapped(x, responses, pairs, held_out, counts, advance)
        results["bootstrap_ratios"] = ratios.mT
        if errors is not None and held_out is not None:
            widening = _widening(responses, pairs, held_out.correlation)
            results["_z_errors"] = stacked(xp, errors.mT) * widening
    return results


def _widening(responses: Responses, pairs: Pairs, held_out_correlation: Array) -> Array:
    """(m, k): by how much the bootstrap understates the error of a held-out correlation.

    It holds the scores fixed, but a response also helps to make the other folds' scores. On noise,
    that adds to the variance the share r², for the response's correlation r with Y's score. The
    more of a pair holds on new samples, the less its direction owes to any one of them.
    """
    backend = (whole := responses.table.design.weighting()).backend
    contrasts = stacked(backend.xp, responses.contrasts(whole))
    scores = pairs.y_weights @ contrasts
    sizes = backend.row_products(contrasts, contrasts) * backend.row_products(scores, scores).mT
    share = ratio(backend.xp, backend.inner(contrasts, scores) ** 2, sizes)
    holds = backend.cast(held_out_correlation > 0) * held_out_correlation**2
    return backend.xp.sqrt(1 + share * (1 - holds))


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
                f"{'sample' if groups is None else 'group'}, which can be neither resampled nor "
                "held out. Drop it, or merge it with another class."
            )


def _decomposed(
    stored: Backend, x: Table, X0: Array, responses: Responses, freedom: int, n_components: Any
) -> tuple[Pairs, Array]:
    """The pairs, and each one's share of R's sum of squares."""
    backend, xp, (n_rows, width) = x.design.backend, stored.xp, X0.shape
    contrasts = responses.contrasts(x.design.weighting())
    n_keys, m = contrasts.shape[:2]
    most = min(freedom, width, n_keys * (m - (responses.classes is not None)))
    reason = ", which is the least of the degrees of freedom, X's variables and Y's contrasts"
    count = most
    if n_components is not None:
        count = whole_number(n_components, "n_components", 1, most, reason)
    contrasts = stacked(xp, contrasts)
    # Each entry of R has the rounding of the stored values in it.
    noise = root(xp, xp.sum(contrasts * contrasts) * xp.sum(X0 * X0) / n_rows) * (
        ROUNDING * stored.eps
    )
    pairs = pairs_of_product(backend, contrasts, lambda rows: rows @ X0, most, noise)
    shares = pairs.values[:, 0] ** 2 / xp.sum(pairs.values**2)
    pairs = pairs.first(count)
    n_real = int(xp.sum(backend.integers(pairs.values > 0)))
    if not n_real:
        raise ValueError("X and Y do not covary at all. Pass tables whose variables vary.")
    if n_components is not None and n_real < count:
        raise ValueError(
            f"n_components={count} is too many: the data hold only {n_real}, since some variables "
            f"are constant or combinations of others. Pass n_components={n_real} or less, or None."
        )
    return pairs.first(n_real), shares[:n_real]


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
