"""The user's options for PETSc: reading them, and saying plainly what is wrong with them."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pcdg.base.notes import note
from pcdg.base.text import decode
from pcdg.errors import InputError

# PETSc's errors for what is unsupported, out of range, unknown or missing: all ranks raise them.
_BAD_OPTION_CODES = {56, 58, 62, 63, 65, 66, 73, 75, 83, 85, 86, 92, 95}
OUT_OF_MEMORY = 55
_TOLERANCES = ("ksp_rtol", "ksp_atol", "ksp_max_it")
_DECISIVE = (*_TOLERANCES, "ksp_type", "ksp_norm_type", "ksp_convergence_test", "pc_type")
_MOST_FILES = 20

Options = dict[str, str | None]


def _parse(text: str, comments: bool) -> Options:
    """Names and values of options written as on PETSc's command line."""
    example = 'write them like "-ksp_monitor -pc_type hypre"'
    try:
        words = shlex.split(text, comments)
    except ValueError as error:
        raise InputError(f"the PETSc options cannot be read ({error}); {example}") from None
    options: Options = {}
    name = None
    for word in words:
        if word.startswith("-") and word[1:2].isalpha():
            name = word[1:].lower()
            options[name] = None
        elif name is None:
            raise InputError(f'"{word}" in the PETSc options follows no option; {example}')
        else:
            options[name], name = word, None
    return options


def read_options(text: str) -> Options:
    """The options, with those in an -options_file, which PETSc reads only as it starts."""
    options = _parse(text, comments=False)
    for _ in range(_MOST_FILES):
        if "options_file" not in options:
            return options
        name = options.pop("options_file") or ""
        try:
            options = _parse(decode(Path(name).read_bytes(), name), comments=True) | options
        except OSError as error:
            raise InputError(f'-options_file "{name}" cannot be read: {error.strerror}') from None
    raise InputError("the PETSc options' files name each other without end")


def check_viewers(options: Mapping[str, str | None]) -> None:
    """Refuse a viewer's file that cannot be written. PETSc would, but on rank 0 alone."""
    for name, value in options.items():
        viewer = re.match(r"(?:ascii|binary|hdf5|vtk)?:([^:]+)", value or "")
        if viewer and re.search("monitor|view|converged", name) and not _is_writable(viewer[1]):
            raise InputError(f"the PETSc option -{name} {value}: {viewer[1]} cannot be written")


def _is_writable(path: str) -> bool:
    """By trying: permissions say too little, as for root or on a network file system."""
    if path in ("stdout", "stderr"):
        return True
    if os.path.exists(path):
        return not os.path.isdir(path) and os.access(path, os.W_OK)
    try:
        open(path, "a").close()
        os.remove(os.path.realpath(path))
    except OSError:
        return False
    return True


def note_overrides(outside: Mapping[str, str | None], own: Options) -> None:
    """A forgotten .petscrc would otherwise change every run without a word."""
    names = [name for name in _DECISIVE if name in outside and name not in own]
    if names:
        note(
            "PETSc's options from a .petscrc file or from PETSC_OPTIONS override the case's "
            "[solver]: %s",
            _written({name: outside[name] for name in names}),
        )


@contextmanager
def plain_errors(petsc: Any, given: Mapping[str, str | None]) -> Iterator[None]:
    """Turn those of PETSc's errors that the user can mend into pcdg's."""
    if petsc is None:
        yield
        return
    try:
        yield
    except petsc.Error as error:
        if error.ierr == OUT_OF_MEMORY:
            raise MemoryError("in PETSc") from None
        if not given or error.ierr not in _BAD_OPTION_CODES:
            raise
        lines = [line.partition("] ")[2] for line in str(error).splitlines()]
        reason = " ".join(line for line in lines if line and "() at " not in line)
        raise InputError(f'PETSc refused the options "{_written(given)}": {reason}') from None


def outside_options(petsc: Any) -> Options:
    """Those that PETSc has from its own files, from the environment, or from the user's code."""
    found: Options = {} if petsc is None else petsc.Options().getAll()
    return {name: value for name, value in found.items() if name != "no_signal_handler"}


def _written(options: Mapping[str, str | None]) -> str:
    return " ".join(f"-{name} {value or ''}".strip() for name, value in options.items())
