"""The mpiexec that belongs to the MPI in use, and how many ranks this machine has room for."""

import contextlib
import functools
import math
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from pcdg.errors import PcdgError
from pcdg.parallel.linkage import linked_mpi
from pcdg.parallel.start import library_name, mpi

_CPUS = Path("/sys/devices/system/cpu")
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def launch_command(ranks: int) -> list[str]:
    """What to put before a command to run it on this many ranks, even above the count of cores."""
    launcher = find_launcher()
    if launcher is None:
        raise PcdgError(
            f"no mpiexec of {library_name(mpi())} was found. Put its folder on PATH, or load the "
            "site's MPI module."
        )
    command = [launcher]
    if _is_open_mpi():
        # MPICH allows both unasked, and knows neither flag.
        command += ["--oversubscribe"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
    return [*command, "-n", str(ranks)]


@functools.cache
def find_launcher() -> str | None:
    """The path of a launcher for mpi4py's MPI library, or None."""
    return next(filter(fits, _candidates()), None)


def fits(launcher: str) -> bool:
    """Whether a launcher is of the library's family: Open MPI, or MPICH and its descendants."""
    try:
        answer = subprocess.run(
            [launcher, "--version"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=20,
            # Not the C library's environment, where starting MPI has left its own variables.
            env=dict(os.environ),
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    text = (answer.stdout + answer.stderr).lower()
    names = (b"open mpi", b"open-mpi", b"openrte")
    return answer.returncode == 0 and any(name in text for name in names) == _is_open_mpi()


def _is_open_mpi() -> bool:
    return "Open MPI" in mpi().Get_library_version()


def _candidates() -> Iterator[str]:
    """Beside the library, beside Python (where wheels put theirs), and then on PATH."""
    library = linked_mpi(mpi())
    folders = [str(Path(library).parents[1] / "bin")] if library else []
    for folder in (*folders, str(Path(sys.executable).parent), None):
        for name in ("mpiexec", "mpirun", "mpiexec.openmpi", "mpiexec.mpich"):
            if found := shutil.which(name, path=folder):
                yield found


def usable_cores() -> int:
    """Physical cores that this process may use. A second thread of a core adds no bandwidth."""
    cores = os.cpu_count() or 1
    with contextlib.suppress(AttributeError, OSError):  # only Linux tells more
        cpus = os.sched_getaffinity(0)
        cores = len(cpus)
        cores = len({(_CPUS / f"cpu{i}/topology/thread_siblings_list").read_text() for i in cpus})
    with contextlib.suppress(OSError, ValueError):  # a container without a limit has "max"
        quota, period = map(int, _CPU_QUOTA.read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores
