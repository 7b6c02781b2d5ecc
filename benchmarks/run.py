"""Measure arraypls beside ikpls and scikit-learn, and print the tables as Markdown."""

import argparse
import sys
from functools import partial
from pathlib import Path

# The oracle and the operator count are those of the tests.
sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

import accuracy
import gaps
import grid
import jobs
import limits
import machine
import measure
import scaling
import speed
from workloads import WORKLOADS


def main():
    tables = ["speed", "accuracy", "options", "growth", "prediction", "grid", "devices"]
    tables += ["jobs", "limits", "gaps", "machine"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=[*tables, "all"], default=["speed"])
    parser.add_argument("--only", nargs="+", choices=[w.key for w in WORKLOADS], help="workloads")
    parser.add_argument("--backend", default="numpy", choices=["numpy", "torch", "cupy", "jax"])
    parser.add_argument(
        "--device", help="for the speed table: cuda or mps, or CuPy's device number"
    )
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--shapes", type=int, default=60, help="for the grid")
    parser.add_argument("--chart", help="where to write the speed table's chart")
    arguments = parser.parse_args()

    place = measure.Place(arguments.backend, arguments.device)
    workloads = [w for w in WORKLOADS if not arguments.only or w.key in arguments.only]
    runs = {
        "speed": partial(speed.against_peers, place, workloads, arguments.rounds, arguments.chart),
        "accuracy": accuracy.errors,
        "options": partial(speed.options, workloads),
        "growth": scaling.growth,
        "prediction": scaling.prediction,
        "grid": partial(grid.survey, arguments.shapes),
        "devices": scaling.devices,
        "jobs": partial(jobs.against_loops, arguments.rounds),
        "limits": limits.of_limits,
        "gaps": gaps.errors,
        "machine": partial(machine.constants, place),
    }
    measure.describe_machine(place)
    for table in tables if "all" in arguments.tables else arguments.tables:
        runs[table]()


if __name__ == "__main__":
    main()
