"""One case of each test on PyTorch and on CuPy, and the wine tests on JAX."""

import os

from measure import heading, row

from .stage import REHEARSE, CuPy, Jax, Torch, finish
from .suites import run_side_by_side

WINE = "tests/pls/test_wine.py"
workers = max(((os.cpu_count() or 1) - 2) // 2, 1)
chosen = [WINE] if REHEARSE else ["-m", "not probe and not inductor"]
suites = {
    Torch: (workers, chosen),
    CuPy: (workers, chosen),
    Jax: (1, [WINE, *["-k", "auto"] * REHEARSE]),
}
results = run_side_by_side(suites)

heading("By library", "Library", "Passed", "Failed", "Skipped", "Remark")
for name, (outcomes, remark) in results.items():
    row(name, *(len(outcomes[key]) for key in ("PASSED", "FAILED", "SKIPPED")), remark)
print()
for name, (outcomes, _) in results.items():
    for test in outcomes["FAILED"]:
        print(f"- {name} fails `{test}`")
finish()
