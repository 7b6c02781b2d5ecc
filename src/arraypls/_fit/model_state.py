"""From the extracted components to the state of a model."""

from __future__ import annotations

from .._array import Array
from .._array.arithmetic import ratio, root
from .._model.state import AXES, State
from .._pls.solve import Fits
from .._validation.inputs import Inputs


def restored(state: State, chunk: Inputs) -> State:
    """The state of a chunk whose variables were gathered, in the variables of the caller's X."""
    if chunk.columns is None:
        return state
    by_column = {
        name: chunk.restored(array, 1.0 if name == "x_scale" else 0.0)
        for name, array in state._asdict().items()
        if array is not None and "p" in AXES[name]
    }
    return state._replace(**{"mask": chunk.backend.cast(chunk.columns.mask)} | by_column)


def state_of(fits: Fits) -> State:
    """The state of a chunk. Arrays that its models share still have size 1 on those axes."""
    backend, x, y, count = fits.plan.stored, fits.problem.x, fits.problem.y, fits.problem.row_count
    xp, cast = backend.xp, backend.cast
    components = fits.components
    stacks = components.rotations, components.loadings(fits.problem.form)
    if fits.plan.settings.method == "simpls":
        rotations, loadings = fits.in_columns(*stacks)
        weights = ratio(xp, rotations, root(xp, backend.row_products(rotations, rotations)))
    else:
        rotations, loadings, weights = fits.in_columns(*stacks, components.weights)

    (x_mean, x_mean_rest), total = x.mean.stored_in(backend), cast(x.total)
    length = backend.length(total, 0.0)

    def filled(value: Array, like: Array) -> Array:
        return backend.full(like.shape, value) if isinstance(value, float) else cast(value)

    state = State(
        x_mean=x_mean,
        x_mean_rest=x_mean_rest,
        x_scale=filled(1.0 if x.scale is None else x.scale, x_mean),
        y_mean=cast(y.mean.rounded()),
        y_scale=filled(1.0 if y.scale is None else y.scale, y.squares),
        rotations=rotations,
        weights=weights,
        x_loadings=loadings,
        y_loadings=cast(fits.tidied(components.y_loadings)),
        x_explained=backend.row_products(loadings, loadings) / length**2,
        n_effective=cast(fits.n_effective),
        row_count=filled(count.total, x.total),
        row_unit=filled(count.unit, x.total),
        x_norm=total / length,
        y_norms=root(xp, cast(y.squares)),
    )
    if fits.x_unit is None:
        return state
    # Unless variables are scaled, they have one unit, and any of them gives it.
    unit = fits.x_unit if fits.plan.settings.scale_x == 1 else fits.x_unit[..., :1]
    state = state.in_units(unit, 1.0, fits.plan.settings)
    return state._replace(x_mean=x_mean, x_mean_rest=x_mean_rest)
