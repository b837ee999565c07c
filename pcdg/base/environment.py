"""The process's environment: who launched it, and what libraries must be told before they load.

Only the standard library is imported here, since `prepare` has to run before NumPy is.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

# srun comes last: an mpirun inside an allocation starts its daemons by srun, and its ranks
# inherit that step's variables.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's or Intel's mpiexec, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_PROCESSES = Path("/proc")


class Launch(NamedTuple):
    """What the launcher says of this process, whether or not MPI agrees."""

    launcher: str
    rank: int
    size: int


def launch() -> Launch | None:
    """How this process was launched; None for a plain `python`, inside an allocation too."""
    for launcher, rank_variable, size_variable in _LAUNCHERS:
        rank, size = os.environ.get(rank_variable, ""), os.environ.get(size_variable, "")
        if rank.isdecimal() and size.isdecimal():
            is_plain = launcher == "srun" and int(rank) == 0 and _is_in_slurm_shell()
            return None if is_plain else Launch(launcher, int(rank), int(size))
    return None


def _is_in_slurm_shell() -> bool:
    """Whether this comes from `srun -n 4 --pty bash`: a step of four tasks, but of one shell.

    Steps and jobs that are started in that shell inherit all its variables. So look at the process
    that SLURM started: only the shell has a terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    task = os.environ.get("SLURM_TASK_PID", "self")
    # `srun -n 4 --pty python` starts the same program four times, unless that is a prompt.
    if task == str(os.getpid()) and not hasattr(sys, "ps1"):
        return False
    for process in (task, "self"):  # a container may hide the task
        with contextlib.suppress(OSError):
            terminal = (_PROCESSES / process / "stat").read_bytes().rpartition(b")")[2].split()[4]
            # A batch script is no step either, whatever it has inherited.
            is_batch = b"/slurm_script\0" in (_PROCESSES / process / "cmdline").read_bytes()
            return terminal != b"0" or is_batch
    return False


def prepare() -> None:
    """Hold BLAS and OpenMP to one thread, and have h5py use MPI under any launcher."""
    _hold_threads()
    if launch() is not None:
        prefer_parallel_h5py()


def prefer_parallel_h5py() -> None:
    """Debian's h5py has two builds, and by itself takes the MPI one under mpirun but not srun."""
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")


@functools.cache
def _hold_threads() -> bool:
    """Set the variables, and say whether they came too late for a BLAS that is loaded already."""
    chosen = any(os.environ.get(name) for name in THREAD_VARIABLES)
    # OpenBLAS, MKL and BLIS follow OMP_NUM_THREADS unless their own variable is set.
    threads = os.environ["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS") or "1"
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", threads)
    return not chosen and "numpy" in sys.modules


@contextlib.contextmanager
def limit_threads() -> Iterator[None]:
    """One thread within the block, where NumPy was imported before `prepare` could ask for it."""
    with _thread_pools().limit(limits=1) if _hold_threads() else contextlib.nullcontext():
        yield


@functools.cache
def _thread_pools() -> Any:
    """Found once: the search is slow, and libraries that load later obey the variables."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
