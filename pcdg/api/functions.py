"""The functions that solve a case, or load a result or a mesh."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pcdg.api.calls import PathLike, working
from pcdg.api.solution import Solution
from pcdg.api.system import System
from pcdg.base.arrays import Floats
from pcdg.case.read import read_case
from pcdg.case.table_types import Output
from pcdg.files.result import read_result
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.run.meshing.distribution import whole_mesh
from pcdg.run.setup import discretise


def solve(
    case: PathLike | Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
    overrides: Sequence[str] = (),
    **tables: Any,
) -> Solution:
    """Solve a case, and return its `Solution`. Nothing is written until you call its `save`.

    Args:
        case: the path of a case file, or a dict with the same tables.
        comm: the mpi4py communicator to solve on. The default is all ranks.
        overrides: strings such as "method.degree=3", as for `pcdg run --set`.
        tables: tables of the case file as keywords, which take precedence over `case`. They are
            `parameters`, `mesh`, `problem`, `equation`, `region`, `boundary`, `interface`,
            `source`, `method`, `solver`, `time`, `modes`, `adapt` and `output`. A table is a
            dict, and one in double brackets is a list of dicts. `mesh` may also be the path of
            a mesh file, or a `Mesh`, of which only rank 0's is used.

    This is a wall with the conductivity 2, whose sides are held at 100 and at 20:

    >>> solution = pcdg.solve(
    ...     mesh={"cells": [2, 2]},
    ...     problem={"kappa": 2},
    ...     boundary=[{"on": "xmin", "dirichlet": 100}, {"on": "xmax", "dirichlet": 20}],
    ... )
    >>> print(solution([0.25, 0.5]).round(3))
    80.0
    """
    return assemble(case, comm=comm, overrides=overrides, **tables).solve()


def assemble(
    case: PathLike | Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
    overrides: Sequence[str] = (),
    **tables: Any,
) -> System:
    """Assemble a case without solving it, and return its `System`.

    The arguments are those of `solve`.

    >>> system = pcdg.assemble(mesh={"cells": [2, 2]}, boundary=[{"dirichlet": 0}])
    >>> system.matrix().shape
    (24, 24)
    """
    team = Team(comm)
    has_mesh = isinstance(case, Mapping) and isinstance(case.get("mesh"), Mesh | str | os.PathLike)
    if isinstance(case, Mapping) and has_mesh and tables.get("mesh") is None:
        tables["mesh"] = case["mesh"]
        case = {name: table for name, table in case.items() if name != "mesh"}
    given = tables.get("mesh") if isinstance(tables.get("mesh"), Mesh) else None
    if team.broadcast(given is not None):
        tables["mesh"] = {}
    elif given is not None:
        tables["mesh"] = given = None
    elif isinstance(tables.get("mesh"), str | os.PathLike):
        tables["mesh"] = {"file": tables["mesh"]}
    with working(team):
        with team.together():
            source = case if case is None or isinstance(case, Mapping) else os.fspath(case)
            checked = read_case(source, overrides, tables)
        return System(discretise(team, checked, given))


def load(
    path: PathLike, *, comm: Any = None, time: float | None = None, mode: int | None = None
) -> Solution:
    """Read the `Solution` in a result file, whatever number of ranks wrote it.

    Args:
        path: a file that `pcdg run` or `Solution.save` has written.
        comm: the mpi4py communicator to read it on. The default is all ranks.
        time: for a run in time, one of its saved times. The default is the last.
        mode: for a case with [modes], the number of a mode. The default is the first, which is 1.

    >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
    >>> solution.save("result.vtkhdf")
    >>> print(pcdg.load("result.vtkhdf")([0.5, 0.25]).round(3))
    1.0
    """
    team = Team(comm)
    with working(team):
        return Solution(read_result(Path(path), team, time, mode), Output(fluxes=True))


def load_mesh(source: PathLike | Mesh | None = None, **keys: Any) -> Mesh:
    """Read or generate a whole `Mesh`. Under mpirun, one rank may call this alone.

    Args:
        source: the path of a mesh file, or a `Mesh` to start from. Without it, a mesh is generated.
        keys: the keys of the case file's [mesh] table, as in
            `load_mesh("part.msh", agglomerate=128)`.

    >>> mesh = pcdg.load_mesh(kind="voronoi", cells=10)
    >>> mesh.dim, mesh.n_cells
    (2, 10)
    """
    if isinstance(source, Mesh):
        return whole_mesh(read_case(tables={"mesh": keys}), source)
    file = {} if source is None else {"file": source}
    return whole_mesh(read_case(tables={"mesh": {**file, **keys}}))


def centroids(mesh: Mesh) -> Floats:
    """The centroid of each cell of a mesh, as an array of shape (cells, dim).

    Under mpirun, one rank may call this alone.

    >>> mesh = pcdg.load_mesh(cells=[2, 1])
    >>> pcdg.centroids(mesh).round(3).tolist()
    [[0.25, 0.5], [0.75, 0.5]]
    """
    return Part.whole(mesh).geometry.centroids
