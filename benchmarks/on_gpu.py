"""Test, probe, time and profile this machine's GPU, in at most 8 minutes and with no network.

It runs from the checkout. Each stage is a process with its own time limit and log, so that one
failure costs no other, and FOLDER/report.md is written anew after each.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
STAGES = {
    "machine": (30, "The machine"),
    "tests": (150, "Tests"),
    "probes": (60, "What only a device shows"),
    "timings": (205, "Timings"),
    "profile": (30, "Profile"),
}
"""Each with its limit in seconds, and its title. They leave 5 of the 480 for this script."""
REHEARSAL_PATIENCE = 4
"""A rehearsal may share a slow CPU with other work, so its limits are this many times as long."""


def run_stage(name, folder, rehearse):
    """Whether it passed, and its part of the report. A stage that is stopped keeps its output."""
    seconds, title = STAGES[name]
    seconds *= REHEARSAL_PATIENCE if rehearse else 1
    paths = [ROOT / "src", HERE, ROOT / "tests" / "helpers", os.environ.get("PYTHONPATH", "")]
    variables = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
        "PYTHONUNBUFFERED": "1",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # JAX would keep three quarters of the GPU.
        "CUBLAS_WORKSPACE_CONFIG": ":4096:8",  # PyTorch's deterministic mode needs it.
    }
    command = [sys.executable, "-m", f"gpu.{name}", str(seconds), *["--rehearse"] * rehearse]
    part, start = folder / "parts" / f"{name}.md", time.monotonic()
    with part.open("w") as output, (folder / f"{name}.log").open("w") as log:
        process = subprocess.Popen(
            command, stdout=output, stderr=log, cwd=ROOT, env=variables, start_new_session=True
        )
        try:
            verdict = "passed" if process.wait(seconds) == 0 else f"FAILED: see {name}.log"
        except subprocess.TimeoutExpired:
            verdict = f"FAILED: stopped at its limit, see {name}.log"
        finally:
            stop(process)
    body = part.read_text().strip()
    text = f"## {title}\n\nThis stage {verdict}, in {time.monotonic() - start:.0f} s.\n\n{body}\n"
    part.write_text(text)
    return verdict == "passed", text


def stop(process):
    """With the processes that it started, which would keep the GPU from the next stage."""
    with contextlib.suppress(ProcessLookupError):
        process.kill() if os.name == "nt" else os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=STAGES, help="repeat these stages")
    parser.add_argument("--rehearse", action="store_true", help="at a small size, on the CPU")
    given = parser.parse_args()
    folder, has_passed = given.out.resolve(), True
    (folder / "parts").mkdir(parents=True, exist_ok=True)
    title = "A rehearsal on a CPU: no figure here is a GPU's" if given.rehearse else "On a GPU"
    for name in given.only or STAGES:
        is_well, text = run_stage(name, folder, given.rehearse)
        has_passed &= is_well
        print(text, flush=True)
        if not is_well:
            print((folder / f"{name}.log").read_text()[-3000:], flush=True)
        parts = [folder / "parts" / f"{stage}.md" for stage in STAGES]
        texts = [part.read_text() for part in parts if part.exists()]
        (folder / "report.md").write_text("\n".join([f"# {title}\n", *texts]))
    return int(not has_passed)


if __name__ == "__main__":
    sys.exit(main())
