"""The hp Compact Discontinuous Galerkin method on polygons and polyhedra.

`solve` takes a case and returns a `Solution`, which you can evaluate, draw and save. `load` reads
a saved one. `assemble` gives the linear system, and `load_mesh` and `make_mesh` give a `Mesh`.

This solves -div(grad u) = 1 on the unit square, with u = 0 on its boundary:

>>> import pcdg
>>> solution = pcdg.solve(
...     mesh={"cells": [8, 8]}, problem={"source": 1}, boundary=[{"dirichlet": 0}]
... )
>>> print(solution([0.5, 0.5]).round(3))
0.074
>>> solution.save("poisson.vtkhdf")

The examples of the functions and classes assume `import pcdg`. Under mpirun, every rank must make
every call, unless the docstring says otherwise.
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
