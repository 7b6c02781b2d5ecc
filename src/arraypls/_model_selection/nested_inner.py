"""The inner cross-validations, which choose a number of components in each outer fold."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._array import Array, HostArray, is_array
from .._validation.frames import as_given
from .._validation.inputs import Inputs
from . import choice_rules
from .cross_validation import validate, variance_of_rows
from .error_table import ErrorTable
from .groups import as_items, codes
from .held_out import HeldOut
from .refits import Refitter, allowed_components, require_rows
from .splits import Splits, is_splitter, read_splits


class OuterFold(NamedTuple):
    number: int
    rows: HostArray
    """Its training samples."""
    inner: Splits
    """Of those samples, numbered from 0."""


def read_inner_cv(inner_cv: Any, n_rows: int) -> Any:
    """A number, "loo" or a splitter as it is. Labels become an array of numbers."""
    if isinstance(inner_cv, numbers.Number | str | type) or (
        inner_cv.ndim == 0 if is_array(inner_cv) else hasattr(inner_cv, "split")
    ):
        return inner_cv
    items = (
        as_items(inner_cv, "inner_cv")
        if is_array(inner_cv) or isinstance(inner_cv, Iterable)
        else []
    )
    if len(items) == 0 or isinstance(items[0], tuple | list | np.ndarray):
        raise ValueError(
            'inner_cv must split any training samples. Pass a number of folds, "loo", one label '
            "per sample, or a scikit-learn splitter."
        )
    return codes(items, n_rows, "inner_cv")


def outer_folds(
    inputs: Inputs,
    outer: Splits,
    inner_cv: Any,
    rng: np.random.Generator,
    classes: HostArray | None,
) -> Iterator[OuterFold]:
    """Their inner splits are drawn in turn, as `cross_validate` would draw them from `rng`."""
    for number in range(len(outer.tests)):
        rows = outer.training_rows(number)
        cv = inner_cv[rows] if isinstance(inner_cv, np.ndarray) and inner_cv.ndim else inner_cv
        groups, strata = (None if a is None else a[rows] for a in (outer.groups, classes))
        # Only a splitter may need a copy of X.
        some = inputs._replace(X=inputs.X[..., :1]).of_rows(rows)
        if is_splitter(cv):
            given = as_given(inputs.labels.given_x, rows) if inputs.X.ndim == 2 else None
            some = inputs.of_rows(rows)
            some = some.with_labels(given_x=some.X if given is None else given)
        try:
            inner = read_splits(cv, some, rng, groups=groups, strata=strata)
        except ValueError as error:
            raise ValueError(f"inner_cv does not suit outer fold {number}: {error}") from None
        yield OuterFold(number, rows, inner)


def in_groups(
    refitter: Refitter, folds: Iterable[OuterFold], *, alone: bool
) -> Iterator[tuple[Refitter, list[OuterFold]]]:
    """Outer folds with as many inner folds and components, and as many as memory allows."""
    inputs, settings, backend = refitter.inputs, refitter.settings, refitter.inputs.backend
    n_rows, m = inputs.Y.shape[-2:]
    # Each inner fold has a few lists of samples on the host, and its errors.
    size = 4 * n_rows + math.prod(inputs.batch) * (settings.n_components + 1) * 3 * m
    waiting: dict[tuple[int, int], list[OuterFold]] = {}

    def due(key: tuple[int, int]) -> tuple[Refitter, list[OuterFold]]:
        lowered = refitter._replace(settings=settings._replace(n_components=key[0]))
        return lowered, waiting.pop(key)

    for fold in folds:
        most = min(settings.n_components, allowed_components(fold.inner, inputs, settings.center))
        require_rows(fold.inner, settings._replace(n_components=most), "max_components")
        group = waiting.setdefault(key := (most, len(fold.inner.tests)), [])
        group.append(fold)
        if alone or (len(group) + 1) * key[1] * size > backend.capacity():
            yield due(key)
    yield from map(due, list(waiting))


def choices(refitter: Refitter, folds: list[OuterFold], rule: choice_rules.Rule) -> Array:
    """(..., folds): the rule's number of components. All inner folds are one batch on one X."""
    inputs, backend, xp = refitter.inputs, refitter.inputs.backend, refitter.inputs.backend.xp
    if len(folds) == 1:
        alone = refitter._replace(inputs=inputs.of_rows(folds[0].rows))
        result = validate(alone, folds[0].inner, keeps_rows=rule == "randomization")
        return backend.cast(result._choice(rule))[..., None]

    n_rows, count = inputs.X.shape[-2], len(folds[0].inner.tests)
    pairs = list(itertools.product(folds, range(count)))
    tests = [fold.rows[fold.inner.tests[k]] for fold, k in pairs]
    together = Splits(n_rows, tests, [fold.rows[fold.inner.training_rows(k)] for fold, k in pairs])
    held_out = (
        xp.reshape(part, (*inputs.batch, len(folds), count, *part.shape[-2:]))
        for part in refitter.refit_splits(together, lambda refits: refits.assess())
    )
    times = np.array([np.bincount(f.rows, f.inner.times_held_out(), n_rows) for f in folds])
    _, pooling = variance_of_rows(
        inputs.with_axis(len(folds)), refitter.settings, backend.from_host(times[:, None, :])
    )
    repeats = backend.from_host(
        (times.sum(axis=1) / np.count_nonzero(times, axis=1))[:, None, None]
    )
    errors = ErrorTable.of(backend, HeldOut(*held_out), pooling, repeats)
    return choice_rules.choose(backend, errors, rule)[..., 0, 0]
