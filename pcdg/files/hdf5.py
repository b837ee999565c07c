"""Loading h5py, opening files with it, and whether it can write from all ranks at once."""

import contextlib
import fcntl
import functools
import importlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from pcdg.base.environment import prefer_parallel_h5py
from pcdg.errors import InputError, PcdgError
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


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Any]:
    """The file in h5py, on this rank alone, whether or not its file system has locks."""
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(open(path, "rb"))
        obstacle = _obstacle_to_locking(stream)
        if obstacle is not None and not isinstance(obstacle, BlockingIOError):
            yield _without_lock(path, stream, stack)
            return
        try:
            file = stack.enter_context(load_h5py().File(path, "r"))
        except OSError as error:
            if obstacle is None or "lock" not in str(error):
                raise
            raise InputError(f"{path} is open for writing in another program. Close it.") from None
        yield file


def _without_lock(path: Path, stream: IO[bytes], stack: contextlib.ExitStack) -> Any:
    h5py = load_h5py()
    try:
        file = stack.enter_context(h5py.File(path, "r", locking=False))
    except (OSError, ValueError):
        # HDF5 insists on a lock before 1.10.7, or if HDF5_USE_FILE_LOCKING tells it to.
        return stack.enter_context(h5py.File(stream, "r"))
    # Older releases of h5py follow links to other files with settings that would lock those.
    if (links := getattr(file, "_lapl", None)) is not None:
        stack.callback(links.set_elink_fapl, links.get_elink_fapl())
        settings = links.get_elink_fapl()
        settings.set_file_locking(False, False)
        links.set_elink_fapl(settings)
    return file


def _obstacle_to_locking(stream: IO[bytes]) -> OSError | None:
    """Try what HDF5 will. NFS may answer ENOLCK, Lustre ENOSYS, and Cray's DVS 524."""
    try:
        fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.flock(stream, fcntl.LOCK_UN)
    except OSError as error:
        return error
    return None


def is_parallel() -> bool:
    """Whether h5py's MPI-IO driver can be used with mpi4py's communicators."""
    return why_serial() is None


@functools.cache
def why_serial() -> str | None:
    """What keeps h5py from using MPI-IO, or None if nothing does."""
    h5py = load_h5py()
    built = other_mpi(h5py.h5p) if h5py.get_config().mpi else "without MPI"
    return f"h5py was built {built}" if built else None
