"""`calibrate`: cross-validate, choose, refit, and learn limits from the held-out rows."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from .._arrays.arithmetic import ratio, root
from .._arrays.batches import Index, by_chunks, chunks, spread, take
from .._backends import Array, to_host
from .._core import standardise
from .._fitting.fit import fit_inputs
from .._inputs.counts import read_counts
from .._inputs.data import Inputs
from .._inputs.options import FitOptions, read_settings, takes_fit_options, whole_number
from .._inputs.reading import read_inputs
from .._model import Model, parts_of, statistics
from .._resampling.cross_validation import warn_of_unpredicted
from .._resampling.refits import Refitter, allowed_components, progress_bar, require_rows
from .._resampling.selection import Rule, read_rule, warn_of_last
from .._resampling.splits import TEN_FOLDS, Rng, Splits, read_splits
from .._support.warnings import DataWarning, warn, warn_of_rank
from .evidence import Evidence, Findings
from .held_out import HeldOutRows
from .paths import HeldOutPaths
from .preprocessing import Prepared
from .record import Figures, Procedure, checked_metadata
from .result import Calibration


@takes_fit_options
def calibrate(
    X: Any,
    Y: Any,
    max_components: int = 20,
    *,
    cv: Any = TEN_FOLDS,
    repeats: int = 1,
    rule: Rule = "one_se",
    n_components: Any = None,
    preprocess: Any = None,
    groups: Any = None,
    rng: Rng = 0,
    metadata: Any = None,
    progress: bool = False,
    **options: Unpack[FitOptions],
) -> Calibration:
    """Choose the number of components by cross-validation, refit, and learn limits for new rows.

    Each model of a batch gets its own number. The arguments that are not described here are those
    of `fit`. The choices are read on the host even with `check=False`.

    Args:
        X: `(..., n, p)`.
        Y: `(..., n, m)`, or `(..., n)` for one response. To calibrate each response on its own,
            pass `Y.T` if X and Y are pandas frames with one index, or else
            `np.asarray(Y).T[:, :, None]`.
        max_components: The most to try. It is lowered to what the columns and folds allow, and to
            the length of a `keep_x` that has a count for each component.
        cv: A number of shuffled folds, `"loo"`, or anything else that `cross_validate` takes.
        repeats: How many times to draw the shuffled folds.
        rule: How to choose, as in `CrossValidation.best_n_components`. The default takes the
            fewest components whose error is within one standard error of the lowest.
        n_components: Your own number, or one for each model, in place of the rule's. The curve
            still runs to `max_components`.
        preprocess: A scikit-learn transformer or pipeline for X. A clone of it is fitted in each
            fold, so that the errors are honest, and one on all rows, for new ones. It needs one
            data set, on NumPy. A `feature_mask` is for the columns that it gives.
        groups: One label per row, such as the sample that a replicate belongs to. A group is held
            out whole.
        rng: The seed of the folds.
        metadata: Notes to save with the calibration, such as how X was preprocessed: anything
            that JSON can hold.
        progress: Whether to show a progress bar. Needs the `progress` extra.

    Warns:
        DataWarning: For suspect training rows, whose held-out T², Q or error is far beyond the
            others'. They stay in the model, but neither choose its size nor set a T² or Q limit.
            Also if the choice is `max_components`, and the data would allow more.
    """
    metadata, rule = checked_metadata(metadata), read_rule(rule)
    most = whole_number(max_components, "max_components", 1, math.inf)
    prepared = None if preprocess is None else Prepared(preprocess, X, Y, options)
    inputs = read_inputs(X, Y, options) if prepared is None else prepared.inputs
    settings = read_settings(1, tuple(inputs.X.shape), options)
    splits = read_splits(cv, inputs, rng, repeats=repeats, groups=groups)
    require_rows(splits, settings, "max_components")
    possible = allowed_components(splits, inputs, settings.center)
    backend, settings = inputs.backend, settings._replace(n_components=min(most, possible))

    if n_components is not None:
        reason = (
            ", or raise max_components"
            if most < possible
            else ", as the columns, folds and keep_x allow"
        )
        inputs = inputs._replace(
            counts=read_counts(n_components, inputs.batch, settings.n_components, reason)
        )

    fits = math.prod(inputs.batch) * len(splits.tests)
    with backend.active(), progress_bar(progress, fits, "Calibration") as advance:
        xp, largest = (
            backend.xp,
            fit_inputs(inputs._replace(counts=None), settings, warns_of_rank=False),
        )
        curves = _fitted_curves(inputs, largest)
        found = _cross_validate(
            Refitter(inputs, settings, advance), splits, rule, largest, prepared
        )
        has_suspects = backend.cast(xp.any(found.is_suspect, axis=-1))
        read = backend.to_host(xp.stack([found.chosen[..., 0, 0], has_suspects]))
        counts = np.asarray(read[0]).astype(int)
        if inputs.has_gaps:  # The fill depends on the number of components.
            smaller = settings._replace(n_components=int(counts.max(initial=1)))
            model = fit_inputs(inputs._replace(counts=counts), smaller)
            is_chosen = backend.positions(settings.n_components + 1)[:, None] == found.chosen
            for name, own in _fitted_errors(inputs, model, _fitted_mse(inputs, model)).items():
                curves[name] = backend.xp.where(is_chosen, own, curves[name])
        else:
            state, header = parts_of(largest)[:2]
            state = state.first(backend, int(counts.max(initial=0)))
            model = Model(backend, state.first_of_each(backend, found.chosen), header)
        arrays = found._asdict() | curves
        figures = Figures(*[spread(backend.xp, arrays[k], inputs.batch) for k in Figures._fields])
        warn_of_unpredicted(inputs, settings, figures.rmse)
    held_out = HeldOutRows(
        prediction=inputs.as_result(found.prediction),
        residual=inputs.as_result(found.residual),
        t2=backend.frozen(found.t2),
        q=backend.frozen(found.q),
        is_suspect=backend.frozen(found.is_suspect),
        _index=inputs.index,
        _y_names=inputs.y_names,
    )
    if suspects := held_out._suspects_in_words() if read[1].any() else "":
        warn(
            f"{suspects}. Held out, such a row has a T2, Q or error far beyond the others'. It "
            "stays in the model, but does not choose its size or set a limit. Look at "
            "calibration.held_out, and correct or drop a row that is wrong.",
            DataWarning,
        )
    if n_components is None:
        warn_of_last(counts, settings.n_components, possible, "max_components")
    elif not inputs.has_gaps:
        warn_of_rank(to_host(model.n_effective), counts)
    how = rule if n_components is None else "given"
    procedure = Procedure(
        how, len(splits.tests), int(repeats), suspects, batch_names=inputs.batch_names or ()
    )
    return Calibration(
        model, figures, procedure, metadata, held_out, None if prepared is None else prepared.whole
    )


def _cross_validate(
    refitter: Refitter, splits: Splits, rule: Rule, largest: Model, prepared: Prepared | None
) -> Findings:
    """For a chunk of the batch at a time."""
    inputs, backend, settings = refitter.inputs, refitter.inputs.backend, refitter.settings
    q_rounding = statistics.q_rounding(backend, parts_of(largest).state)
    times = splits.times_held_out()
    size = int(times.sum()) * (settings.n_components + 1) * 12
    # Each chunk repeats the work that its models share, so it may be as large as X.
    room = max(backend.budget() // backend.itemsize, math.prod(inputs.X.shape[-2:]))
    indices = chunks(inputs.batch, range(len(inputs.batch)), room // size)

    def of_chunk(index: Index) -> Findings:
        part = refitter._replace(inputs=inputs.aligned().chunk(index))
        every_count = part._replace(inputs=part.inputs._replace(counts=None))
        work = ((every_count, *folds) for folds in splits.in_batches(1))
        paths = HeldOutPaths(
            part.inputs, work if prepared is None else prepared.folds(every_count, splits)
        )
        evidence = Evidence(paths, settings, splits, take(q_rounding, index))
        found = evidence.findings(*evidence.choose(rule, part))
        if not is_even:
            return found
        levels[:] = [take(found.levels, (slice(0, 1),) * len(inputs.batch))]
        return found._replace(levels=found.levels[..., :0])

    # If all rows count alike, so do the levels of all models, which are as large as Y.
    is_even, levels = (
        inputs.weights is None and not inputs.has_gaps and np.ptp(times) == 0,
        list[Array](),
    )
    found = Findings(*by_chunks(backend, of_chunk, inputs.batch, indices))
    return found._replace(levels=levels[0]) if is_even else found


def _fitted_curves(inputs: Inputs, largest: Model) -> dict[str, Array]:
    """RMSEC, R², and the explained fractions of X and Y, for each number of components."""
    backend, xp, state = inputs.backend, inputs.backend.xp, parts_of(largest).state
    counts = backend.positions(largest.n_components + 1)
    is_used = backend.cast(counts[:, None] > counts[:-1])
    if inputs.has_gaps:
        each = [_fitted_mse(inputs, largest.truncate(k)) for k in range(largest.n_components + 1)]
        mse = xp.concat(each, axis=-2)
    else:  # The scores are orthonormal, so a component that is left out adds its squared loading.
        steps = (state.y_loadings * state.y_scale) ** 2 / state.row_count
        mse = _fitted_mse(inputs, largest) + (1 - is_used) @ steps
    return _fitted_errors(inputs, largest, mse) | {
        "x_explained": is_used @ state.x_explained,
        "y_explained": is_used @ statistics.y_explained(backend, state),
    }


def _fitted_mse(inputs: Inputs, model: Model) -> Array:
    """(..., 1, m), from the residuals: as a difference of sums of squares, it would cancel."""
    parts, weights = parts_of(model), inputs.weight_row()
    parts = (
        parts
        if inputs.has_gaps or inputs.backend.on_host
        else parts._replace(header=parts.header._replace(check=False))
    )
    errors = parts.project(inputs.X, parts.coef) - (inputs.Y - parts.state.y_mean)
    if weights is not None:
        errors = inputs.backend.xp.where(weights.mT > 0, errors, 0.0)
    if inputs.has_gaps:
        return standardise.observed(inputs.backend, errors * errors, weights).mean
    return standardise.sum_squares(inputs.backend, errors, weights) / parts.state.row_count


def _fitted_errors(inputs: Inputs, model: Model, mse: Array) -> dict[str, Array]:
    xp, (state, header) = inputs.backend.xp, parts_of(model)[:2]
    variance = (state.y_norms * state.y_scale) ** 2 / state.row_count
    if inputs.has_gaps or not header.center:
        variance = standardise.observed(inputs.backend, inputs.Y, inputs.weight_row()).variance
    return {"fitted_rmse": root(xp, mse), "fitted_r2": ratio(xp, variance - mse, variance)}
