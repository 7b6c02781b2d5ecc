"""`calibrate`: cross-validate, choose, refit, and learn limits from the held-out rows."""

from __future__ import annotations

import math
from typing import Any, Unpack

import numpy as np

from .._arrays.arithmetic import ratio, root
from .._arrays.batches import Index, by_chunks, chunks, spread, take
from .._backends import Array
from .._core import standardise
from .._fitting.fit import fit_inputs
from .._inputs.data import Inputs
from .._inputs.options import FitOptions, read_settings, takes_fit_options, whole_number
from .._inputs.reading import read_inputs
from .._model import Model, parts_of, statistics
from .._resampling.cross_validation import warn_of_unpredicted
from .._resampling.refits import Refitter, allowed_components, progress_bar, require_rows
from .._resampling.selection import Rule, read_rule, warn_of_last
from .._resampling.splits import Rng, Splits, generator, read_splits
from .._support.warnings import DataWarning, warn
from .evidence import Evidence, Findings
from .held_out import HeldOutRows
from .paths import HeldOutPaths
from .record import Figures, Procedure, checked_metadata
from .result import Calibration


@takes_fit_options
def calibrate(
    X: Any,
    Y: Any,
    max_components: int = 20,
    *,
    cv: Any = 10,
    repeats: int = 1,
    rule: Rule = "one_se",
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
        Y: `(..., n, m)`, or `(..., n)` for one response. To calibrate each column of an `(n, m)`
            array on its own, pass `Y.T[:, :, None]`.
        max_components: The most to try. It is lowered to what the columns and folds allow.
        cv: A number of shuffled folds, `"loo"`, or anything else that `cross_validate` takes.
        repeats: How many times to draw the shuffled folds.
        rule: How to choose, as in `CrossValidation.best_n_components`. The default takes the
            fewest components whose error is within one standard error of the lowest.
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
    inputs = read_inputs(X, Y, options)
    settings = read_settings(1, tuple(inputs.X.shape), options)
    splits = read_splits(cv, inputs, generator(rng), repeats=repeats, groups=groups)
    require_rows(splits, settings, "max_components")
    possible = allowed_components(splits, inputs, settings.center)
    backend, settings = inputs.backend, settings._replace(n_components=min(most, possible))

    fits = math.prod(inputs.batch) * len(splits.tests)
    with backend.active(), progress_bar(progress, fits, "Calibration") as advance:
        largest = fit_inputs(inputs, settings, warns_of_rank=False)
        curves = _fitted_curves(inputs, largest)
        found = _cross_validate(Refitter(inputs, settings, advance), splits, rule, largest)
        counts = backend.to_host(found.chosen)[..., 0, 0].astype(int)
        if inputs.has_gaps:  # The fill depends on the number of components.
            smaller = settings._replace(n_components=int(counts.max(initial=1)))
            model = fit_inputs(inputs._replace(counts=counts), smaller)
            is_chosen = backend.positions(settings.n_components + 1)[:, None] == found.chosen
            for name, own in _fitted_errors(inputs, _fitted_mse(inputs, model)).items():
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
    if suspects := held_out._suspects_in_words():
        warn(
            f"{suspects}. Held out, such a row has a T2, Q or error far beyond the others'. It "
            "stays in the model, but does not choose its size or set a limit. Look at "
            "calibration.held_out, and correct or drop a row that is wrong.",
            DataWarning,
        )
    warn_of_last(counts, settings.n_components, possible, "max_components")
    procedure = Procedure(rule, len(splits.tests), int(repeats), suspects)
    return Calibration(model, figures, procedure, metadata, held_out)


def _cross_validate(refitter: Refitter, splits: Splits, rule: Rule, largest: Model) -> Findings:
    """For a chunk of the batch at a time."""
    inputs, backend, settings = refitter.inputs, refitter.inputs.backend, refitter.settings
    q_rounding = statistics.q_rounding(backend, parts_of(largest).state)
    times = splits.times_held_out()
    size = int(times.sum()) * (settings.n_components + 1) * 12
    # Each chunk repeats the work that its models share, so it may be as large as X.
    room = max(backend.budget() // backend.itemsize, math.prod(inputs.X.shape[-2:]))
    indices = chunks(inputs.batch, range(len(inputs.batch)), room // size)

    def of_chunk(index: Index) -> Findings:
        part = refitter._replace(inputs=inputs.chunk(index))
        paths = HeldOutPaths(part.inputs, [(part, *folds) for folds in splits.in_batches(1)])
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
    return _fitted_errors(inputs, mse) | {
        "x_explained": is_used @ state.x_explained,
        "y_explained": is_used @ statistics.y_explained(backend, state),
    }


def _fitted_mse(inputs: Inputs, model: Model) -> Array:
    """(..., 1, m), from the residuals: as a difference of sums of squares, it would cancel."""
    parts, weights = parts_of(model), inputs.weight_row()
    errors = parts.project(inputs.X, parts.coef) - (inputs.Y - parts.state.y_mean)
    if weights is not None:
        errors = inputs.backend.xp.where(weights.mT > 0, errors, 0.0)
    if inputs.has_gaps:
        return standardise.observed(inputs.backend, errors * errors, weights).mean
    return standardise.sum_squares(inputs.backend, errors, weights) / parts.state.row_count


def _fitted_errors(inputs: Inputs, mse: Array) -> dict[str, Array]:
    xp, y = inputs.backend.xp, standardise.observed(inputs.backend, inputs.Y, inputs.weight_row())
    return {"fitted_rmse": root(xp, mse), "fitted_r2": ratio(xp, y.variance - mse, y.variance)}
