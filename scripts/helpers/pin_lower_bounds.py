"""Hold the running virtual environment to the lower bounds in pyproject.toml, extras included.

Run it after use_system_stack.py, whose constraints it replaces.
"""

import re
import tomllib
from importlib import metadata
from pathlib import Path

from use_system_stack import VENV, system_version

PYPROJECT = Path(__file__).resolve().parents[2] / "pyproject.toml"
# These have no wheels for the system's MPI, and were compiled for the system's NumPy and SciPy.
BINDINGS, BENEATH_THEM = ("h5py", "mpi4py", "petsc4py"), ("numpy", "scipy")


def lower_bounds(text: str) -> dict[str, str]:
    """For each package that has one, the version after `>=`."""
    tables = tomllib.loads(text)
    lists = [
        tables["build-system"]["requires"],
        tables["project"]["dependencies"],
        *tables["project"]["optional-dependencies"].values(),
    ]
    bounds: dict[str, str] = {}
    for requirement in (each for requirements in lists for each in requirements):
        if found := re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement):
            name, bound = found.groups()
            if bounds.setdefault(name, bound) != bound:
                raise SystemExit(f"{name} has two lower bounds: {bounds[name]} and {bound}")
    return bounds


def version_to_try(name: str, bound: str) -> str:
    """The bound itself, unless the system's packages leave no choice."""
    if name not in BINDINGS + BENEATH_THEM:
        return bound
    # Debian keeps petsc4py with each build of PETSc, where use_system_stack.py has found it.
    version = metadata.version(name) if name == "petsc4py" else system_version(name)
    if not f"{version}.".startswith(f"{bound}."):
        print(f"NOT TRIED: {name} {bound}, since this system has {version}")
        return version
    return version if name in BINDINGS else bound


if __name__ == "__main__":
    declared = lower_bounds(PYPROJECT.read_text())
    pins = [f"{name}=={version_to_try(name, bound)}" for name, bound in declared.items()]
    (VENV / "constraints.txt").write_text("\n".join([*pins, ""]))
    print(*pins)
