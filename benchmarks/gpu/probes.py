"""The tests that are marked as probes, by name, and the gradients of a compiled fit."""

import os

from measure import heading, row

from .stage import REHEARSE, Torch, finish
from .suites import run_side_by_side

FOLDER = "tests/array/torch_only"
compiled = "compiles_to_one_graph and aot_eager" if REHEARSE else "eager_gradients and 2"
chosen = [f"{FOLDER}/test_probes.py", f"{FOLDER}/test_gradients.py"]
chosen += ["-k", f"test_probes or ({compiled})"]
((outcomes, remark),) = run_side_by_side({Torch: (min(os.cpu_count() or 1, 4), chosen)}).values()

heading("On PyTorch", "Probe", "Outcome")
for test, outcome in sorted((test, key) for key, tests in outcomes.items() for test in tests):
    row(test.partition("::test_")[2].replace("_", " "), outcome.lower())
print(f"\n{remark}")
finish()
