"""How much memory the job has, and how much a rank has used."""

import contextlib
import functools
import os
import resource
import sys
from pathlib import Path


def available_bytes() -> int:
    """What this machine can still give: free memory and swap, within the job's control group."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, KeyError, ValueError):
        lines = Path("/proc/meminfo").read_text().splitlines()
        kilobytes = {name: int(rest.split()[0]) for name, rest in (x.split(":") for x in lines)}
        limits = [1024 * (kilobytes["MemAvailable"] + kilobytes["SwapFree"])]
    return min(limits + _group_limits())


def peak_megabytes() -> float:
    """The most resident memory that this process has had."""
    # Linux carries ru_maxrss over from the process that started this one.
    with contextlib.suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


@functools.cache
def _group_limits() -> list[int]:
    """The limits of this process's control groups, as SLURM and containers set them."""
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            root = Path("/sys/fs/cgroup", "memory" if controllers else "")
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(path), *Path(path).parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int((root / folder.relative_to("/") / name).read_text()))
    return limits
