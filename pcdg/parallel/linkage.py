"""Which MPI library an extension module is linked to. Handles of one MPI crash another."""

import ctypes
import os
from types import ModuleType


class _SymbolInfo(ctypes.Structure):
    """The C library's Dl_info."""

    _fields_ = (
        ("file", ctypes.c_char_p),
        ("base", ctypes.c_void_p),
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
    )


def linked_mpi(extension: ModuleType) -> str | None:
    """The path of the MPI library among the module's dependencies, or None if there is none."""
    try:
        # Profilers replace MPI_Init, but never its PMPI twin.
        symbol = ctypes.CDLL(str(extension.__file__)).PMPI_Init
    except (OSError, AttributeError):
        return None
    info = _SymbolInfo()
    if not ctypes.CDLL(None).dladdr(ctypes.cast(symbol, ctypes.c_void_p), ctypes.byref(info)):
        return None
    return os.path.realpath(os.fsdecode(info.file))
