"""Measure arraypls beside its peers on a CPU, each in a fresh process, and print Markdown tables.

For a GPU, run on_gpu.py.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

# The oracle and the operator count are those of the tests.
sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

import accuracy
import arraypls as pls
import compiled
import correlation
import everyday
import fresh
import gaps
import grid
import jobs
import large
import limits
import many
import measure
import scaling
import speed
import tuning
from workloads import STAND_INS, WORKLOADS

OPTIONS = "soil soil-10 soil-loo tall wide models responses weights loo-tall loo-wide 10-fold"
"""The workloads of the table of options."""


def tables(given):
    def chosen(default):
        return [w for w in WORKLOADS + STAND_INS if w.key in (given.only or default)]

    workloads, rounds = chosen([w.key for w in WORKLOADS]), given.rounds
    return {
        "speed": partial(speed.against_peers, workloads, rounds, given.chart),
        "many": partial(many.against_loops, rounds),
        "cluster": partial(large.on_workers, rounds),
        "sparse": partial(large.sparse_x, rounds),
        "correlation": partial(correlation.speed, rounds),
        "false-alarms": correlation.alarms,
        "small": partial(everyday.small_fits, rounds),
        "jobs": partial(jobs.against_loops, rounds),
        "tuning": partial(tuning.against_loops, rounds),
        "compiled": partial(compiled.times, rounds),
        "shapes": partial(grid.against_ikpls, given.shapes),
        "accuracy": accuracy.errors,
        "limits": limits.of_limits,
        "skewed": limits.of_high_values,
        "gaps": gaps.errors,
        "gap-costs": partial(everyday.gaps_and_classes, rounds),
        "options": partial(speed.options, chosen(OPTIONS.split()), rounds),
        "prediction": partial(everyday.new_rows, rounds),
        "growth": scaling.growth,
        "devices": scaling.devices,
    } | (
        {"checkout": partial(speed.against_checkout, given.checkout, workloads, rounds)}
        if given.checkout
        else {}
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    keys = [workload.key for workload in WORKLOADS + STAND_INS]
    parser.add_argument("--only", nargs="+", choices=keys, help="workloads")
    parser.add_argument("--minutes", type=float, default=30, help="after which it stops")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--shapes", type=int, default=60, help="for the shapes table")
    parser.add_argument("--chart", help="where to write the speed table's chart")
    parser.add_argument("--checkout", help="another checkout, for the table of that name")
    names = [*tables(parser.parse_args([])), "checkout", "all"]
    parser.add_argument("--tables", nargs="+", choices=names, default=["speed"])
    given = parser.parse_args()
    if "checkout" in given.tables and not given.checkout:
        parser.error("the checkout table needs --checkout")

    warnings.simplefilter("ignore", pls.DataWarning)
    os.environ["JAX_PLATFORMS"] = "cpu"  # ikpls's JAX would take a GPU, where our side has none.
    fresh.deadline = time.monotonic() + 60 * given.minutes
    measure.describe_machine()
    runs = tables(given)
    try:
        for table in runs if "all" in given.tables else given.tables:
            runs[table]()
    except subprocess.TimeoutExpired:
        sys.exit(
            f"Stopped in the table {table!r} after {given.minutes:g} minutes. Raise --minutes."
        )


if __name__ == "__main__":
    main()
