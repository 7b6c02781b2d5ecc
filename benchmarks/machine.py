"""The constants of `arraypls._backends.machines`, measured for one library and device."""

import numpy as np

import measure
from measure import heading, row


def constants(place):
    backend, rng = place.backend, np.random.default_rng(0)
    xp, side = backend.xp, 1000 if backend.on_host else 4000

    def seconds(function, *shapes, dtype="float64"):
        arrays = place.put([rng.normal(size=shape).astype(dtype) for shape in shapes])
        with backend.active():
            return measure.best_time(lambda: place.finished(function(*arrays)), 1)

    def many_calls(a):
        for _ in range(500):
            b = backend.inner(a * a, a)
        return b

    square, long = (side, side), (2 * side, 2 * side)
    size = backend.itemsize * np.prod(long)
    found = {
        "flop": seconds(xp.matmul, square, square) / (2 * side**3),
        "single_flop": seconds(xp.matmul, square, square, dtype="float32") / (2 * side**3),
        "factoring_flop": np.nan,
        "byte": seconds(xp.matmul, (1, 2 * side), long) / size,
        "matrix": seconds(xp.matmul, (10**5, 1, 8), (10**5, 8, 8)) / 10**5,
        "call": seconds(many_calls, (1, 1, 50)) / 1000,
    }
    if backend.can_factor(*place.put([np.ones(1)])):
        found["factoring_flop"] = seconds(lambda a: backend.svd(a)[1], (500, 500)) / (12 * 500**3)
    heading("Seconds for each", "Constant", "Measured", "In use")
    for name, value in found.items():
        row(name, f"{value:.1e}", f"{getattr(backend.machine(), name):.1e}")
