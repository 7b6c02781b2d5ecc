"""Runs of pytest, side by side, which keep the results that they have when the time is up."""

import collections
import os
import re
import signal
import subprocess
import sys
import tempfile

from .stage import REHEARSE, Torch, attempt, failures, imported, seconds_left

RESULT = re.compile(r"^\[gw\d+\] \[ *\d+%\] (PASSED|FAILED|ERROR|SKIPPED) (\S+)", re.MULTILINE)
"""A line of pytest-xdist's verbose output."""


def start(kind, workers, arguments):
    kind()  # It raises if this library has no GPU.
    imported("xdist")
    command = [sys.executable, "-m", "pytest", "-v", "--tb=short", "-ra"]
    command += ["-p", "no:cacheprovider", "--cases=1", f"--numprocesses={workers}", *arguments]
    if kind is Torch:
        command += ["--backend=torch", f"--torch-device={'cpu' if REHEARSE else 'cuda'}"]
    else:
        command.append(f"--backend={kind.name.lower()}")
    output = tempfile.TemporaryFile("w+")  # noqa: SIM115
    variables = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(command, stdout=output, stderr=output, env=variables), output


def run_side_by_side(suites):
    """Each library's tests by outcome, and a remark. `suites` has its workers and arguments."""
    started, results = {kind: attempt(start, kind, *suite) for kind, suite in suites.items()}, {}
    for kind, suite in started.items():
        outcomes, remark = collections.defaultdict(list), suite
        if not isinstance(suite, str):
            remark, text = _finished(*suite)
            print(f"===== {kind.name} =====\n{text}", file=sys.stderr)
            for outcome, test in RESULT.findall(text):
                outcomes["FAILED" if outcome == "ERROR" else outcome].append(test)
            if outcomes["FAILED"] or not outcomes["PASSED"] or "FAILED" in remark:
                failures.append(kind.name)
        results[kind.name] = outcomes, remark
    return results


def _finished(process, output):
    remark = ""
    try:
        if process.wait(max(seconds_left() - 8, 0)):
            remark = "FAILED"
    except subprocess.TimeoutExpired:
        remark = "the time was up before all had run"
        process.send_signal(signal.SIGINT)  # pytest then prints its tracebacks so far.
        try:
            process.wait(3)
        except subprocess.TimeoutExpired:
            process.kill()
    with output:
        output.seek(0)
        return remark, output.read()
