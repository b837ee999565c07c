"""Where Debian and Ubuntu keep petsc4py and slepc4py: one folder a build, none on Python's path."""

import re
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

BUILDS = Path("/usr/lib/petscdir")


def real_petsc4py_folder() -> Path | None:
    """The folder to import from, of the best build with real numbers for this Python."""
    pattern = f"*/*-real/lib/python3/dist-packages/petsc4py/lib/PETSc{EXTENSION_SUFFIXES[0]}"
    best = max(BUILDS.glob(pattern), key=_preference, default=None)
    return best and best.parents[2]


def slepc4py_folder(petsc: Path) -> Path | None:
    """The folder to import from, of the build that belongs to this file or folder of petsc4py."""
    if BUILDS not in petsc.parents:
        return None
    version, build = petsc.relative_to(BUILDS).parts[:2]
    folder = BUILDS.with_name("slepcdir") / version.replace("petsc", "slepc") / build
    folder /= "lib/python3/dist-packages"
    return folder if (folder / "slepc4py").is_dir() else None


def _preference(extension: Path) -> tuple[bool, list[int]]:
    """32-bit indices, with which Debian has more solvers, and then the newest version."""
    name = extension.relative_to(BUILDS).parts[0]
    return not name.startswith("petsc64"), [int(number) for number in re.findall(r"\d+", name)]
