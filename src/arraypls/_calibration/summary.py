"""A calibration in words and tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._array import backend_of
from .._array.batches import at_count
from .._model import ModelParts
from .._model.summary import (
    MOST_LINES,
    MOST_RESPONSES,
    heading,
    lines_of,
    percent,
    require_models,
    response_names,
    spread_of,
)
from .._model_selection.far_values import MOST_NAMED
from .._support.summaries import (
    Grid,
    Summary,
    counted,
    figure,
    median_over_batch,
    summary_of,
    without_rounding,
)
from .limits import LEVEL_ROUNDING
from .statistics import CalibrationStatistics, Procedure
from .suspect_flags import Flag, reasons_in_words


def summarise(parts: ModelParts, stats: CalibrationStatistics, procedure: Procedure) -> Summary:
    require_models(parts)
    stats, names = stats.mapped(parts.backend.to_host), response_names(parts)
    errors = {
        name: getattr(stats, name) for name in ("fitted_rmse", "rmse", "rmse_of_others", "bias")
    }
    spread = stats.rmse[..., :1, :]
    stats = stats._replace(**{k: without_rounding(a, spread) for k, a in errors.items()})
    folds = counted(procedure.folds / procedure.repeats, "fold")
    folds += f" drawn {procedure.repeats} times" * (procedure.repeats > 1)
    choice = (
        f'On {folds}, the rule "{procedure.rule}" chose {spread_of(stats.chosen, "component")}.'
    )
    if procedure.rule == "given":
        choice = f"{spread_of(stats.chosen, 'component')} as asked, cross-validated on {folds}."
    blocks: list[str | Grid] = [
        f"{heading(parts, 'calibration')}. {choice}",
        _by_response(stats, names, procedure.batch_names),
    ]
    if not (parts.batch and stats.chosen.size * len(names) <= MOST_LINES):  # Their units differ.
        shows_others = procedure.counts_suspects and bool(stats.suspect_share.any())
        blocks.append(_by_count(stats, names, bool(parts.batch), shows_others))
    if procedure.suspects and procedure.counts_suspects:
        blocks += _of_suspects(stats, procedure, parts.batch)
    elif procedure.suspects:
        blocks.append(f"{procedure.suspects}. {_of_suspects_in_release_0_1(stats)}")
    highest = stats.levels[..., -1]
    if (reach := float(highest[highest > 0].min(initial=1)) + LEVEL_ROUNDING) < 0.99:
        blocks.append(
            f"{reach / (1 - reach):.0f} samples are enough for limits of up to "
            f"{np.floor(1000 * reach) / 10:g}% confidence. 99% limits need 99."
        )
    return summary_of(blocks)


def _of_suspects(
    stats: CalibrationStatistics, procedure: Procedure, batch: tuple[int, ...]
) -> list[str | Grid]:
    (kept, dropped), sentences = procedure.kept_and_dropped(batch), []
    if dropped:
        sentences.append(f"Dropped {dropped}. No figure above counts them.")
    if kept:
        share = f"{'up to' if batch else 'about'} {100 * stats.suspect_share.max():.2g}%"
        sentences.append(
            f"Kept {kept}. They count in the figures, but not in the choice.\n"
            f"Expect {share} more flags than the confidence level implies."
        )
    suspects = zip(procedure.suspect_rows, procedure.suspect_flags, strict=True)
    lines = [
        [
            procedure.suspect_names[place],
            *[procedure.batch_names[model] if procedure.batch_names else str(model)] * bool(batch),
            reasons_in_words(flags),
            "dropped" if flags & Flag.DROPPED else "kept",
        ]
        for (model, place), flags in sorted(suspects, key=lambda s: not s[1] & Flag.DROPPED)
    ]
    more = [f"held_out has the other {len(lines) - MOST_NAMED:,}."] * (len(lines) > MOST_NAMED)
    heads = ["Suspect", *["Model"] * bool(batch), "Far in", ""]
    return ["\n".join(sentences), Grid(heads, lines[:MOST_NAMED]), *more]


def _of_suspects_in_release_0_1(stats: CalibrationStatistics) -> str:
    if not (share := stats.suspect_share.max()):
        return "They are in the model and in these errors."
    errors = stats.rmse_of_all
    with_them = f" With them, RMSECV is {figure(errors.item())}." if errors.size == 1 else ""
    return (
        f"They are in the model, but not in the cross-validated figures.{with_them}\n"
        f"Expect about {100 * share:.2g}% more flags than the confidence level implies."
    )


def _by_response(stats: CalibrationStatistics, names: list[str], batch_names: Any) -> Grid:
    curves = (stats.fitted_rmse, stats.rmse, stats.fitted_r2, stats.q2)
    columns = [
        *(at_count(backend_of(curve), curve, stats.chosen) for curve in curves),
        stats.bias,
        stats.rpd,
        np.broadcast_to(stats.chosen, stats.rpd.shape),
    ]
    values = np.stack(columns, axis=-1)[..., 0, :, :]
    lines, is_batch = lines_of(values, names, batch_names), values.ndim > 2
    return Grid(
        [
            "Response",
            "RMSEC",
            "RMSECV",
            "R2",
            "Q2",
            "Bias",
            "RPD",
            *(["Components"] if is_batch else []),
        ],
        [
            [
                name,
                figure(c),
                figure(cv),
                f"{r2:z.3f}",
                f"{q2:z.3f}",
                f"{bias:.2g}",
                f"{rpd:.2f}",
                *([f"{count:g}"] if is_batch else []),
            ]
            for name, (c, cv, r2, q2, bias, rpd, count) in lines
        ],
    )


def _by_count(
    stats: CalibrationStatistics, names: list[str], is_batch: bool, shows_others: bool
) -> Grid:
    median = "Median " * is_batch
    errors = median_over_batch(stats.rmse)
    heads, shares = [f"{median}X %", f"{median}Y %"], (stats.x_explained, stats.y_explained)
    cells = [map(percent, median_over_batch(share)[:, 0]) for share in shares]
    if len(names) == 1:
        heads += [f"{median}RMSEC", f"{median}RMSECV"]
        cells += [map(figure, e[:, 0]) for e in (median_over_batch(stats.fitted_rmse), errors)]
    elif len(names) <= MOST_RESPONSES:
        heads += [f"RMSECV {name}" for name in names]
        cells += [map(figure, curve) for curve in errors.T]
    else:
        heads.append("Median Q2")
        cells.append(map("{:z.3f}".format, np.median(median_over_batch(stats.q2), axis=-1)))
    if shows_others:  # The curve that chose.
        curve = stats.rmse_of_others if len(names) == 1 else stats.pooled
        heads.append(f"{'Without' if len(names) == 1 else 'Pooled, without'} suspects")
        cells.append(map(figure, median_over_batch(curve)[:, 0]))
    votes = np.bincount(stats.chosen.astype(int).ravel(), minlength=len(errors))
    marks = [f"{count:,}" if is_batch else "chosen" * count for count in votes.tolist()]
    rows = zip(map(str, range(len(errors))), *cells, marks, strict=True)
    return Grid(["Components", *heads, "Chosen by" * is_batch], list(rows))
