"""The hp Compact Discontinuous Galerkin method on polygons and polyhedra.

import pcdg

solution = pcdg.solve(mesh={"cells": 800}, problem={"source": 1}, boundary=[{"dirichlet": 0}])
print(solution([0.5, 0.5]))
solution.save("poisson.vtkhdf")
"""

import importlib
from typing import TYPE_CHECKING, Any

from pcdg.base.environment import prepare
from pcdg.errors import InputError, PcdgError, SolverError

if TYPE_CHECKING:
    from pcdg.api import Solution, System, assemble, centroids, load, load_mesh, solve
    from pcdg.mesh.build import make_mesh
    from pcdg.mesh.mesh import Mesh

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Mesh",
    "PcdgError",
    "Solution",
    "SolverError",
    "System",
    "assemble",
    "centroids",
    "load",
    "load_mesh",
    "make_mesh",
    "solve",
]

prepare()


def __getattr__(name: str) -> Any:
    """Import on first use, so that `pcdg --help` need not wait for Numba and MPI."""
    if name not in __all__:
        raise AttributeError(f"module 'pcdg' has no attribute '{name}'")
    home = {"Mesh": "pcdg.mesh.mesh", "make_mesh": "pcdg.mesh.build"}.get(name, "pcdg.api")
    return getattr(importlib.import_module(home), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
