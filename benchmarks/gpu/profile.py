"""Where the time of the stacks and of the voxels goes, on PyTorch."""

import collections

from measure import heading, row

from .jobs import JOBS
from .stage import REHEARSE, Torch, attempt, finish, timed


def report(job):
    library = Torch()
    torch, arrays = library.torch, list(map(library.put, job.data()))
    _, warm, _ = timed(library, lambda: job.ours(*arrays))
    with torch.profiler.profile() as profile:
        job.ours(*arrays)
        library.wait()
    times, counts = collections.Counter(), collections.Counter()
    for event in profile.events():
        if REHEARSE or event.device_type == torch.autograd.DeviceType.CUDA:
            times[event.name] += event.self_cpu_time_total if REHEARSE else event.device_time_total
            counts[event.name] += 1
    busy = sum(times.values()) / 1e6
    for name, microseconds in times.most_common(12):
        shown = f"`{name.replace('|', ' '):.70}`"
        row(shown, counts[name], f"{microseconds / 1e3:.2f}", f"{microseconds / 1e6 / busy:.0%}")
    # The profiler slows Python down, so the wait is taken from the calls without it.
    print(
        f"\nA call takes {1e3 * warm:.2f} ms, and its {counts.total():,} kernels {1e3 * busy:.2f} "
        f"ms. The GPU waits on Python for {max(1 - busy / warm, 0):.0%} of the call."
    )


for job in (JOBS["stacks"], JOBS["voxels"]):
    heading(job.title, "Kernel", "Launches", "ms", "Share")
    if remark := attempt(report, job):
        row(remark, "", "", "")
finish()
