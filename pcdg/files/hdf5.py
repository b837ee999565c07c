"""Loading h5py, and whether it can write from all ranks at once."""

import functools
import importlib
from types import ModuleType

from pcdg.base.environment import prefer_parallel_h5py
from pcdg.errors import PcdgError
from pcdg.parallel.start import mpi, other_mpi


@functools.cache
def load_h5py() -> ModuleType:
    """The h5py module, in its MPI build where there is a choice."""
    # A parallel h5py would start MPI by itself, unchecked.
    mpi()
    prefer_parallel_h5py()
    try:
        return importlib.import_module("h5py")
    except (ImportError, OSError, ValueError) as error:
        raise PcdgError(
            f"h5py cannot be loaded ({error}). Install it for this NumPy and MPI: "
            "`apt install python3-h5py-mpi` on Debian or Ubuntu, or else `pip install h5py`."
        ) from None


def is_parallel() -> bool:
    """Whether h5py's MPI-IO driver can be used with mpi4py's communicators."""
    return why_serial() is None


@functools.cache
def why_serial() -> str | None:
    """What keeps h5py from using MPI-IO, or None if nothing does."""
    h5py = load_h5py()
    built = other_mpi(h5py.h5p) if h5py.get_config().mpi else "without MPI"
    return f"h5py was built {built}" if built else None
