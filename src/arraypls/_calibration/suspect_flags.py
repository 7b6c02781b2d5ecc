"""What a calibration found of each training sample, and how it says so."""

from __future__ import annotations

import enum
from typing import Any, Literal, TypeAlias, get_args

from .._validation.options import one_of

Suspects: TypeAlias = Literal["auto", "keep", "drop"]

FAULT_FACTOR = 5
"""Suspects are faults if counting them multiplies a response's RMSECV by more than this."""


class Flag(enum.IntFlag):
    """Why a sample is a suspect, and whether it left the model. Files hold these numbers."""

    T2 = 1
    Q = 2
    ERROR = 4
    DROPPED = 8


def read_suspects(suspects: Any) -> Suspects:
    choice: Suspects = one_of(suspects, "suspects", get_args(Suspects))
    return choice


def reasons_in_words(flags: int) -> str:
    words = {Flag.T2: "T2", Flag.Q: "Q", Flag.ERROR: "error"}
    return ", ".join(word for flag, word in words.items() if flags & flag)


def suspects_warning(kept: str, dropped: str) -> str:
    """From the two kinds of suspect in words, either of which may be empty."""
    sentences = []
    if dropped:
        sentences.append(
            f"Dropped {dropped}. The calibration is that of the other samples. To keep them all, "
            'pass suspects="keep".'
        )
    if kept:
        sentences.append(
            f"Kept {kept}. They are in the model and in its errors, but did not choose the number "
            "of components or set a limit for T2 or Q."
        )
    return " ".join(
        [
            *sentences,
            "Held out, a suspect has a T2, Q or error far beyond the others'. Look at held_out, "
            "and correct a sample that is wrong.",
        ]
    )
