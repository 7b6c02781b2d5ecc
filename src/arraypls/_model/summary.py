"""A model in words and a table."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from .._array import HostArray
from .._support.summaries import Grid, Summary, counted, median_over_batch, summary_of
from .prediction import ModelParts
from .statistics import y_explained

MOST_RESPONSES = 5
"""More than these would make a table of explained variance too wide for a terminal."""
MOST_LINES = 20
"""More responses and models than these are described together."""


def summarise(parts: ModelParts) -> Summary:
    backend, state, names = parts.backend, parts.state, response_names(parts)
    with backend.active():
        shares = [backend.to_host(a) for a in (state.x_explained, y_explained(backend, state))]
    heads = ["Component", "X %", "Y %", "X % so far", "Y % so far"]
    columns = [*shares, *(np.cumsum(share, axis=-2) for share in shares)]
    if 1 < len(names) <= MOST_RESPONSES:
        loadings, norms = backend.to_host(state.y_loadings), backend.to_host(state.y_norms)
        columns.append(np.cumsum((loadings / np.where(norms > 0, norms, 1)) ** 2, axis=-2))
        heads += names
    medians = median_over_batch(np.concatenate(columns, axis=-1))
    rows = [[str(k), *map(percent, line)] for k, line in enumerate(medians, start=1)]
    components = spread_of(backend.to_host(state.n_effective), "component")
    caption = f"Explained variance{', as the median of the models' if parts.batch else ''}:"
    body = [caption, Grid(heads, rows)] if rows else ["It predicts the mean."]
    return summary_of([f"{heading(parts, 'model')}, {components}.", *body])


def require_models(parts: ModelParts) -> None:
    if 0 in parts.batch:
        raise ValueError(
            f"This batch has shape {parts.batch}, and so no model to summarise. Pick at least one."
        )


def heading(parts: ModelParts, noun: str) -> str:
    """What was fitted, and to how much data."""
    backend, state, header = parts.backend, parts.state, parts.header
    rows = backend.to_host(state.row_count) / backend.to_host(state.row_unit)
    columns = np.array(state.x_mean.shape[-1])
    if state.mask is not None:
        columns = backend.to_host(state.mask).sum(axis=-1)
    scaled = " and ".join(["X"] * header.scale_x + ["Y"] * header.scale_y)
    scaling = "Pareto-scaled" if header.pareto else f"{scaled} scaled" if scaled else "not scaled"
    options = [header.method.upper(), "centred" if header.center else "not centred", scaling]
    what = counted(math.prod(parts.batch), f"PLS {noun}") if parts.batch else f"PLS {noun}"
    options += ["sparse"] * header.sparse + ["missing values imputed"] * header.imputes
    width = spread_of(columns, "variable")
    if header.sparse:
        kept = backend.to_host(state.weights).any(axis=-2).sum(axis=-1)
        width += f" ({spread_of(kept, 'variable').rpartition(' ')[0]} kept)"
    return (
        f"{what} ({', '.join(options)})\n"
        f"{spread_of(rows, 'sample')}, {width}, "
        f"{counted(state.y_mean.shape[-1], 'response')}"
    )


def response_names(parts: ModelParts) -> list[str]:
    count = parts.state.y_mean.shape[-1]
    return list(parts.header.y_names or (["y"] if count == 1 else [f"y{k}" for k in range(count)]))


def spread_of(numbers: HostArray, noun: str) -> str:
    if not (numbers.size and np.isfinite(numbers).all()):
        return f"an unknown number of {noun}s"
    low, high = float(numbers.min()), float(numbers.max())
    return counted(high, noun) if low == high else f"{low:,.0f} to {high:,.0f} {noun}s"


def percent(fraction: float) -> str:
    return f"{100 * fraction:z.2f}"


def lines_of(values: HostArray, names: list[str], batch_names: Any) -> list[tuple[str, HostArray]]:
    """Labelled lines of (..., m, k) figures: one for each response and model, if few."""
    batch, lines = values.shape[:-2], values.reshape(-1, values.shape[-1])

    def extremes(label: str, lines: HostArray) -> list[tuple[str, HostArray]]:
        picks: dict[str, Any] = {"lowest": np.nanmin, "median": np.nanmedian, "highest": np.nanmax}
        with warnings.catch_warnings(action="ignore"):  # Of a response without a held-out error.
            return [(f"{label}, {word}", pick(lines, axis=0)) for word, pick in picks.items()]

    if len(lines) <= MOST_LINES:
        models = [", ".join(map(str, place)) for place in np.ndindex(batch)]
        labels = [f"{name} [{model}]" if batch else name for model in models for name in names]
        return list(
            zip(batch_names if len(batch_names) == len(lines) else labels, lines, strict=True)
        )
    if len(names) > MOST_RESPONSES:
        return extremes("All", lines)
    return [line for k, name in enumerate(names) for line in extremes(name, lines[k :: len(names)])]
