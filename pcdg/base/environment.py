"""The process's environment: who launched it, and what libraries must be told before they load.

Only the standard library is imported here, since `prepare` has to run before NumPy is.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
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


class Launch(NamedTuple):
    """What the launcher says of this process, whether or not MPI agrees."""

    launcher: str
    rank: int
    size: int


def launch() -> Launch | None:
    """How this process was launched; None for a plain `python`, inside an allocation too."""
    for launcher, rank_variable, size_variable in _LAUNCHERS:
        rank, size = os.environ.get(rank_variable, ""), os.environ.get(size_variable, "")
        # `srun -n 4 --pty bash` is a step of four tasks in which only one shell runs.
        in_shell = launcher == "srun" and "SLURM_PTY_PORT" in os.environ
        if rank.isdecimal() and size.isdecimal() and not in_shell:
            return Launch(launcher, int(rank), int(size))
    return None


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
