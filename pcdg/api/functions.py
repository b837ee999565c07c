"""The functions that solve a case, or load a result or a mesh."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pcdg.api.calls import PathLike, working
from pcdg.api.solution import Solution
from pcdg.api.system import System
from pcdg.base.arrays import Floats
from pcdg.case.case import Output
from pcdg.case.read import read_case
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
    """Solve a case: a case file, a dict shaped like one, or its tables as keywords.

    The keywords are `parameters`, `mesh`, `problem`, `equation`, `region`, `boundary`, `interface`,
    `source`, `method`, `solver`, `time`, `modes`, `adapt` and `output`; they are laid over `case`.
    `mesh` may also be a path, or a Mesh, of which rank 0's is used.
    `overrides` are KEY=VALUE strings, as for --set. `comm` is an mpi4py communicator, by default
    the world. Nothing is written until `Solution.save`.
    """
    return assemble(case, comm=comm, overrides=overrides, **tables).solve()


def assemble(
    case: PathLike | Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
    overrides: Sequence[str] = (),
    **tables: Any,
) -> System:
    """Assemble the linear system of a case, which is given as to `solve`."""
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
    """Read a result file, on any number of ranks.

    Of a run in time it gives a saved time, or the last; and of [modes] one mode, or the first.
    """
    team = Team(comm)
    with working(team):
        return Solution(read_result(Path(path), team, time, mode), Output(fluxes=True))


def load_mesh(source: PathLike | Mesh | None = None, **keys: Any) -> Mesh:
    """The whole mesh, on the calling rank alone: from a file, or by the keys of [mesh].

    For example `load_mesh("part.msh", agglomerate=128)` or `load_mesh(kind="voronoi", cells=100)`.
    """
    if isinstance(source, Mesh):
        return whole_mesh(read_case(tables={"mesh": keys}), source)
    file = {} if source is None else {"file": source}
    return whole_mesh(read_case(tables={"mesh": {**file, **keys}}))


def centroids(mesh: Mesh) -> Floats:
    """The centroid of each cell, as (cells, dim)."""
    return Part.whole(mesh).geometry.centroids
