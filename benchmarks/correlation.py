"""PLS correlation: its speed beside pyplsc, and the false alarms of its two tests."""

from functools import partial

import numpy as np

import arraypls as pls
import fresh
from measure import heading, mebibytes, milliseconds, row
from sources import simulate
from two_tables import CASES, excluded_zeros, significant

STUDIES, EFFECT = 2000, 0.3


def study(name, X, Y):
    """With 999 shuffles and 1,000 resamples. Ours also cross-validates."""
    if name == "ours":
        return lambda: pls.correlate(X, Y).singular_values
    import pyplsc

    def peer():
        model = pyplsc.PLSC(random_state=0).fit(X, Y)
        model.permute(999, print_prog=False)
        model.bootstrap(1000, print_prog=False)
        return model.singular_vals_

    return peer


def speed(rounds):
    heading("PLS correlation, 8 responses", "X", "ms", "× pyplsc", "Peak MiB", "X MiB")
    for width in (20_000, 200_000):
        arrays = simulate(100, width, 8)
        with fresh.processes(arrays) as run:
            ours = run(partial(study, "ours"), peak=True)
            own = np.median(fresh.in_turns(run, {"ours": partial(study, "ours")}, rounds)["ours"])
            theirs = run(partial(study, "pyplsc")) if width == 20_000 else None
        if theirs is not None:
            np.testing.assert_allclose(ours.result, theirs.result, rtol=1e-8)
        speedup = "" if theirs is None else f"**{theirs.seconds / own:.0f}**"
        row(
            f"100 × {width:,}",
            milliseconds(own),
            speedup,
            *map(mebibytes, (ours.peak, arrays[0].nbytes)),
        )


def alarms():
    title = f"At 5%, in {STUDIES:,} studies"
    heading(title, "Design", "False alarms", "Rotated", "Power", "Intervals without 0")
    for case, kinds in CASES.items():
        shares = [*significant(case, STUDIES), significant(case, STUDIES // 10, EFFECT)[0]]
        intervals = "" if kinds.get("real") else f"{excluded_zeros(case, STUDIES // 10):.1%}"
        row(case, *(f"{share:.1%}" for share in shares), intervals)
