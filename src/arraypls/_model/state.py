"""The numbers and facts that make up a model. Everything else about it follows from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, NamedTuple

from .._array import Array, Backend
from .._array.axes import axes_of, with_axis
from .._validation.names import Names
from .._validation.settings import Settings


class Header(NamedTuple):
    """How a model was fitted, and its names: everything about it that is not an array."""

    method: str
    center: bool
    scale_x: bool
    scale_y: bool
    check: bool
    y_is_1d: bool
    """Whether results have no axis of responses."""
    x_names: Names
    y_names: Names
    pareto: bool = False
    """Whether X's scales are the roots of its standard deviations."""
    imputes: bool = False
    """Whether missing values in new samples are filled by default."""
    weighted: bool = False
    """Whether the training samples had weights, or some were dropped."""
    numeric_names: bool = False
    """Whether X's columns were labelled by numbers."""
    sparse: bool = False
    """Whether the weight vectors were made sparse, and so are not orthogonal."""
    preprocessed: bool = False
    """Whether it takes what a calibration's preprocessing gives."""

    @staticmethod
    def of(
        settings: Settings, y_is_1d: bool, x_names: Names, y_names: Names, *, weighted: bool
    ) -> Header:
        return Header(
            method=settings.method,
            center=settings.center,
            scale_x=settings.scale_x > 0,
            scale_y=settings.scale_y,
            check=settings.check,
            y_is_1d=y_is_1d,
            x_names=x_names,
            y_names=y_names,
            pareto=0 < settings.scale_x < 1,
            imputes=settings.imputes,
            weighted=weighted,
            sparse=settings.sparse,
        )

    def settings(self, n_components: int, solver: str) -> Settings:
        """For a fit of complete samples with this model's options."""
        scale_x = 0.5 if self.pareto else float(self.scale_x)
        return Settings(
            n_components, self.method, self.center, scale_x, self.scale_y, solver, self.check
        )


class State(NamedTuple):
    """Floating arrays of a batch of models with p variables, m responses and A components."""

    x_mean: Annotated[Array, "1p"]
    x_mean_rest: Annotated[Array, "1p"]
    """What rounding left out of the mean. It matters where an offset dwarfs the spread."""
    x_scale: Annotated[Array, "1p"]
    y_mean: Annotated[Array, "1m"]
    y_scale: Annotated[Array, "1m"]
    rotations: Annotated[Array, "Ap"]
    weights: Annotated[Array, "Ap"]
    x_loadings: Annotated[Array, "Ap"]
    y_loadings: Annotated[Array, "Am"]
    x_explained: Annotated[Array, "A1"]
    n_effective: Annotated[Array, "11"]
    row_count: Annotated[Array, "11"]
    """The sum of the weights."""
    row_unit: Annotated[Array, "11"]
    """The weight of one observation."""
    x_norm: Annotated[Array, "11"]
    """The root of X₀'s sum of squares. Unlike the sum, it cannot overflow.

    A filled cell has no residual, so it is counted with that of a typical measured one.
    """
    y_norms: Annotated[Array, "1m"]
    """The same for each column of Y₀."""
    mask: Annotated[Array, "1p"] = None
    """1 for a column that the model uses, else 0. None if it uses all."""
    y_counts: Annotated[Array, "1m"] = None
    """The weight of the samples that have each response. Only a fit with missing values has it, and
    a mask."""

    def arrays(self) -> list[Array]:
        """The fields that are there, from which `State(*arrays)` builds it again."""
        return [array for array in self if array is not None]

    def mapped(self, change: Callable[[Array], Array]) -> State:
        return State(*[change(array) for array in self if array is not None])

    def first(self, backend: Backend, count: int) -> State:
        """The state of the first few components."""
        kept = with_axis(self, AXES, "A", lambda array: array[..., :count, :])
        return kept._replace(
            n_effective=backend.xp.where(self.n_effective > count, float(count), self.n_effective)
        )

    def lengthened(self, backend: Backend, count: int) -> State:
        """With components of zeros, up to this many."""
        more = count - self.rotations.shape[-2]

        def longer(array: Array) -> Array:
            zeros = backend.full((*array.shape[:-2], more, array.shape[-1]), 0.0)
            return backend.xp.concat([array, zeros], axis=-2)

        return with_axis(self, AXES, "A", longer) if more else self

    def first_of_each(self, backend: Backend, counts: Array) -> State:
        """With zeros after each model's own count, which is (..., 1, 1)."""
        xp, is_kept = backend.xp, backend.positions(self.rotations.shape[-2])[:, None] < counts
        kept = with_axis(self, AXES, "A", lambda array: xp.where(is_kept, array, 0.0))
        n_kept = xp.sum(backend.cast(is_kept), axis=-2, keepdims=True)
        return kept._replace(n_effective=xp.minimum(self.n_effective, n_kept))

    def in_units(self, x_unit: Array, y_unit: Array, settings: Settings) -> State:
        """The state for data that is larger by these factors than what was fitted."""
        state = self._replace(
            x_mean=self.x_mean * x_unit,
            x_mean_rest=self.x_mean_rest * x_unit,
            y_mean=self.y_mean * y_unit,
        )
        if settings.scale_x:
            state = state._replace(x_scale=self.x_scale * x_unit**settings.scale_x)
        if settings.scale_x < 1:
            x0_unit = x_unit ** (1 - settings.scale_x)
            state = state._replace(
                rotations=self.rotations / x0_unit,
                x_loadings=self.x_loadings * x0_unit,
                x_norm=self.x_norm * x0_unit,
            )
        if settings.scale_y:
            return state._replace(y_scale=self.y_scale * y_unit)
        return state._replace(y_loadings=self.y_loadings * y_unit, y_norms=self.y_norms * y_unit)


AXES = axes_of(State)
