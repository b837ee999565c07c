"""Finding the SLEPc that belongs to the PETSc in use."""

import functools
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

from pcdg.errors import PcdgError
from pcdg.parallel.team import Team
from pcdg.solver.petsc import debian
from pcdg.solver.petsc.loading import load_petsc


@functools.cache
def load_slepc() -> ModuleType | None:
    """slepc4py's SLEPc module, initialised; None if slepc4py or petsc4py is not installed."""
    petsc = load_petsc()
    if petsc is None:
        return None
    if importlib.util.find_spec("slepc4py") is None:
        folder = debian.slepc4py_folder(Path(str(petsc.__file__)))
        if folder is None:
            return None
        sys.path.append(str(folder))
    try:
        return importlib.import_module("slepc4py.SLEPc")
    except (ImportError, OSError, ValueError, petsc.Error) as error:
        raise PcdgError(
            f"slepc4py cannot be loaded ({error}). It must be built for the PETSc in use: check "
            "SLEPC_DIR and PETSC_ARCH, or install it again."
        ) from None


def check_eigensolver(team: Team) -> None:
    """Refuse to look for modes on several ranks without SLEPc. Collective."""
    with team.together():
        if load_slepc() is None and team.size > 1:
            raise PcdgError(
                f"[modes] on {team.size} ranks needs SLEPc, but slepc4py is not installed. Run on "
                "one rank, or install it: scripts/setup does on Debian and Ubuntu; elsewhere see "
                "docs/installing.md"
            )
