"""Checking the options of a fit, and other arguments that are not data."""

from __future__ import annotations

import inspect
import math
import numbers
import operator
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar

from .._array import is_array, to_host
from .._array.batches import Shape
from .settings import Settings

Method: TypeAlias = Literal["nipals", "simpls"]
Scale: TypeAlias = bool | Literal["x", "y", "pareto"]
Solver: TypeAlias = Literal["auto", "direct", "gram"]
FitPolicy: TypeAlias = Literal["raise", "omit", "impute"]
RowPolicy: TypeAlias = Literal["raise", "propagate", "impute"] | None
Function = TypeVar("Function", bound=Callable[..., Any])


class FitOptions(TypedDict, total=False):
    """The keyword arguments of `fit`, which describes them."""

    method: Method
    center: bool
    scale: Scale
    sample_weight: Any
    feature_mask: Any
    keep_x: Any
    nan_policy: FitPolicy
    solver: Solver
    check: bool
    device: Any


DEFAULTS = FitOptions(
    method="nipals",
    center=True,
    scale=False,
    sample_weight=None,
    feature_mask=None,
    keep_x=None,
    nan_policy="raise",
    solver="auto",
    check=True,
    device=None,
)


_MISTAKES = {
    "n_components": "Pass the most to try as max_components. ",
    "keepX": "It is called keep_x. ",
    "random_state": "The seed is called rng. ",
}


def takes_fit_options(function: Function) -> Function:
    """Have `help` list each of `fit`'s options in place of `**options`."""
    signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    own = list(signature.parameters.values())[:-1]
    shared = [inspect.Parameter(name, keyword, default=value) for name, value in DEFAULTS.items()]
    ordered = sorted(own + shared, key=lambda parameter: parameter.name == "progress")
    vars(function)["__signature__"] = signature.replace(parameters=ordered)
    return function


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    if len(whole := {**DEFAULTS, **options}) > len(DEFAULTS):
        name = list(whole)[len(DEFAULTS)]
        raise TypeError(
            f"Got an unexpected keyword argument {name!r}. {_MISTAKES.get(name, '')}Besides "
            f"its own arguments, this function takes those of fit: {', '.join(DEFAULTS)}."
        )
    return whole


def whole_number(value: Any, label: str, lowest: int, highest: float, reason: str = "") -> int:
    if type(value) is int and lowest <= value <= highest:
        return value
    bounds = f"of at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
    remedy = f"Pass an integer {bounds}{reason}."
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(to_host(value) if is_array(value) else value)
    except TypeError:
        kind = ValueError if isinstance(value, float) else TypeError
        raise kind(f"{label}={value!r:.80} is not an integer. {remedy}") from None
    if not lowest <= number <= highest:
        raise ValueError(f"{label}={number} is out of range. {remedy}")
    return number


def probability(value: Any, label: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{label}={value!r} is out of range. Pass a number between 0 and 1.")
    return float(value)


def read_forgetting(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise ValueError(
            f"forgetting={value!r} is out of range. Pass a number above 0 and up to 1, where 1 "
            "forgets nothing. For a half-life of h samples, pass 0.5 ** (1 / h)."
        )
    return float(value)


def one_of(value: Any, label: str, choices: tuple[str | bool, ...]) -> Any:
    if type(value) in (str, bool) and value in choices:
        return value
    if type(value).__name__ in ("bool", "bool_"):
        value = bool(value)
    if not isinstance(value, (str, bool)) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{label}={value!r} is not known. Pass one of {listed}.")
    return value


def most_components(shape: Shape, center: bool) -> int:
    """For an X whose last two axes have this shape."""
    most = min(shape[-2] - center, shape[-1])
    if most < 1:
        raise ValueError(
            "X has 1 sample, and centring leaves nothing of it. Pass at least 2 samples."
        )
    return most


def why_no_more(shape: Shape, center: bool) -> str:
    rule = "min(samples - 1, variables)" if center else "min(samples, variables)"
    return f", which is {rule} for X of {shape[-2]} samples and {shape[-1]} variables"


def read_settings(
    n_components: Any, shape: Shape, options: Mapping[str, Any], label: str = "n_components"
) -> Settings:
    """Check the options for an X whose last two axes have this shape."""
    options = with_defaults(options)
    center = one_of(options["center"], "center", (True, False))
    scale = one_of(options["scale"], "scale", (False, True, "x", "y", "pareto"))
    most = most_components(shape, center)
    # Under a compiler, putting the sizes into words would tie the graph to them.
    if not (type(n_components) is int and 1 <= n_components <= most):
        reason = why_no_more(shape, center)
        if is_array(n_components) and n_components.ndim:
            reason += ". Only fit, truncate and predict take a number for each model"
        elif is_array(n_components) and int(n_components) == 0:
            reason += ". A cross-validated choice of 0 means that the mean of Y predicts as well"
        n_components = whole_number(n_components, label, 1, most, reason)
    method = one_of(options["method"], "method", ("nipals", "simpls"))
    if options["keep_x"] is not None and method == "simpls":
        raise ValueError(
            'keep_x makes NIPALS sparse, but method is "simpls". Pass method="nipals".'
        )
    return Settings(
        n_components=operator.index(n_components),
        method=method,
        center=center,
        scale_x=0.5 if scale == "pareto" else float(scale in (True, "x")),
        scale_y=scale in (True, "y"),
        solver=one_of(options["solver"], "solver", ("auto", "direct", "gram")),
        check=one_of(options["check"], "check", (True, False)),
        imputes=one_of(options["nan_policy"], "nan_policy", ("raise", "omit", "impute"))
        == "impute",
        sparse=options["keep_x"] is not None,
    )
