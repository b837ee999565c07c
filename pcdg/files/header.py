"""What marks a file as pcdg's own: the group /pcdg, with the format's version."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pcdg.errors import InputError, PcdgError
from pcdg.files.storage.hdf5 import reading

# A file has the lowest version that can hold it, so that earlier releases open all that they can.
FIRST_VERSION, SERIES_VERSION, CURVED_VERSION = 1, 2, 3
SYSTEM_VERSION = 4  # of a result with several unknowns, or with modes
VERSION = SYSTEM_VERSION
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def put_header(file: Any, kind: Literal["mesh", "result"], version: int = FIRST_VERSION) -> None:
    """Mark a new file."""
    group = file.require_group("pcdg")
    group.attrs["version"] = np.int64(version)
    group.attrs["kind"] = np.bytes_(kind)


def is_pcdg_file(path: Path) -> bool:
    """Whether this is a mesh or a result of pcdg's, by its content.

    An HDF5 file that does not open counts, so that reading it says what is wrong.
    """
    if not _starts_as_hdf5(path):
        return False
    try:
        with reading(path) as file:
            return "pcdg" in file
    except (OSError, RuntimeError, KeyError, ValueError):
        return True


def _starts_as_hdf5(path: Path) -> bool:
    """MATLAB's HDF5 files do not: they have the signature after a header of their own."""
    try:
        if not Path(path).is_file():
            return False
        with open(path, "rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return False


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The group /pcdg, for reading on this rank alone. Whatever fails in it is an InputError."""
    try:
        open(path, "rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    foreign = InputError(
        f"{path} is not a file that pcdg wrote. Give one from `pcdg run` or `pcdg mesh`."
    )
    if Path(path).suffix.lower() == ".vtu":
        foreign = InputError(
            f"{path} holds no result that pcdg can read back: a .vtu file is only a picture. "
            "Save the result under a name that ends in .vtkhdf."
        )
    if not _starts_as_hdf5(path):
        raise foreign
    try:
        with reading(path) as file:
            if "pcdg" not in file:
                raise foreign
            version = int(file["pcdg"].attrs["version"])
            if version > VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this pcdg reads up to version "
                    f"{VERSION}. Upgrade pcdg."
                )
            require(version >= 1, f"its format version is {version}")
            yield file["pcdg"]
    except PcdgError:
        raise
    # h5py turns HDF5's errors into any of these.
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, OverflowError) as error:
        reason = str(error).partition("\n")[0].strip("'\"")
        state = "is cut short" if "truncated file" in reason else f"is damaged: {reason}"
        raise InputError(f"{path} {state}. Copy it or make it again.") from None


def require(condition: bool | np.bool_, damage: str) -> None:
    """Inside `opened`, refuse the file as damaged unless the condition holds."""
    if not condition:
        raise ValueError(damage)
