"""Tiny jobs that use the common kernels, and so compile them ahead of time.

A case needs its kernels one after another: mesh, basis, matrix, solver. So that several processes
can be busy from the start, some jobs run one stage alone.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pcdg.api import load_mesh, solve
from pcdg.assembly.mass import add_identity
from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.notes import silence
from pcdg.case.case import Case
from pcdg.case.read import read_case
from pcdg.cli.contents import contents
from pcdg.domain.domain import make_domain
from pcdg.mesh.build import make_mesh
from pcdg.parallel.halo import Halo
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.physics.scalar.equation import FromFiles, ScalarEquation
from pcdg.run.meshing.distribution import distributed_mesh
from pcdg.solver.direct import gathered
from pcdg.solver.multigrid.aggregation import coarsen
from pcdg.solver.multigrid.linear_level import in_basis, orthonormal_basis
from pcdg.solver.smoother.cycle import Cycle
from pcdg.solver.smoother.ordering import order_cells
from pcdg.space.extremes import find_extremes
from pcdg.space.monomials import dimension

# The name of a function in `_STAGES`, and its numbers.
Job: TypeAlias = Sequence[Any]

_CONSTANT = {"exact": "x * y"}
_VARYING = {"exact": "x * y", "kappa": "1 + x", "reaction": 1}
_CUBE = [[0, 1]] * 3
# Enough cells for a level of aggregates.
_MANY = 300
# The dimensions and degrees of the cases, for each of which the smoother is compiled anew.
_SMOOTHERS = ((2, 2), (3, 2), (2, 4), (2, 3), (2, 12))
_PLOTTED = (0, 4)  # a case in 2D and one in 3D
# The smallest Gmsh file, for the reader's kernels.
_TRIANGLE = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$Nodes\n1 3 1 3\n2 1 0 3\n1\n2\n3\n0 0 0\n1 0 0\n0 1 0\n$EndNodes
$Elements\n1 1 1 1\n2 1 2 1\n1 1 2 3\n$EndElements\n"""


def _cases(folder: Path) -> Iterator[dict[str, Any]]:
    line = {"from": [0, 0], "to": [1, 1], "file": folder / "line.csv"}
    output = {"probes": [[0.5, 0.5]], "lines": [line]}
    yield {"mesh": {"cells": _MANY}, "problem": _CONSTANT, "output": output}
    yield {"mesh": {"cells": 12}, "problem": _VARYING, "method": {"name": "cdg2", "degree": 12}}
    yield {"mesh": {"cells": _MANY, "box": _CUBE}, "problem": _VARYING, "method": {"name": "ldgw"}}
    agglomerated = {"kind": "simplex", "cells": [4, 4], "agglomerate": 5}
    yield {"mesh": agglomerated, "problem": _CONSTANT, "method": {"degree": 4, "chi": "joined"}}
    yield {
        "mesh": {"kind": "simplex", "cells": [2, 2, 2]},
        "region": [{"where": "x < 0.5", "kappa": 1e3}],
        "problem": _CONSTANT,
    }
    square = [[0, 0], [1, 0], [1, 1], [0, 1]]
    yield {
        "mesh": {"outline": square, "size": "1 + x", "cells": 30, "periodic": ["y"]},
        "problem": {"kappa": 1},
        "region": [{"name": "a", "where": "x < 0.5", "kappa": 1e3}, {"name": "b", "where": "true"}],
        "interface": [{"between": ["a", "b"], "resistance": 1}],
        "source": [{"at": [0.3, 0.3], "rate": 1}],
        "boundary": [{"on": "xmin", "robin": {"coefficient": 1}}],
    }
    # Tetrahedra and concave polygons that are checked as a file's are, and stretched cells.
    corners: list[list[float]] = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, -0.1]]
    yield {"mesh": partial(make_mesh, corners, [[0, 1, 2, 3], [1, 2, 3, 4]]), "problem": _CONSTANT}
    corners = [[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]]
    concave = partial(make_mesh, [*corners, [1.5, 2]], [list(range(8)), [5, 4, 8]])
    yield {"mesh": concave, "problem": _CONSTANT}
    stretched = {"kind": "simplex", "cells": [40, 2]}
    yield {"mesh": stretched, "problem": _CONSTANT, "method": {"degree": 3}}
    yield {
        "mesh": {"cells": _MANY},
        "problem": {"velocity": [1, "x"], "kappa": "1 + u^2", "source": 1},
        "boundary": [{"dirichlet": 0}],
        "output": {"fluxes": True},
    }
    yield {
        "mesh": {"cells": 12, "refine": 1},
        "problem": {"exact": "sqrt(x + y)"},
        "adapt": {"tolerance": 1e-3, "max_dofs": 500},
    }
    yield {"mesh": {"file": folder / "triangle.msh"}, "problem": _CONSTANT}
    yield {
        "mesh": {"cells": [2, 2]},
        "problem": {"velocity": ["u", 0], "kappa": "u^2", "source": "x", "bounds": [0, 1]},
        "time": {"end": 1, "step": 1},
    }
    yield {
        "mesh": {"cells": [2, 2]},
        "problem": {"source": "t"},
        "time": {"end": 1, "step": 1},
    }
    carried = {"velocity": {"flux": "p"}, "dispersivity": {"longitudinal": 1, "transverse": 1}}
    yield {
        "mesh": {"cells": [2, 2]},
        "equation": {"p": {"gravity": [0, "c"], "source": 1}, "c": carried},
        "boundary": [{"equation": ["p", "c"], "dirichlet": 0}],
    }
    solid = {"type": "elasticity", "young": 1, "poisson": 0.3, "plane": "strain", "force": [0, 1]}
    yield {"mesh": {"cells": _MANY}, "problem": solid, "boundary": [{"on": "ymin", "roller": True}]}
    hollow = {"where": "hypot(x, y) < 0.7 and z > 0.4", "active": False}
    yield {"mesh": {"cells": [2, 2, 1], "fit": True}, "region": [hollow], "problem": _CONSTANT}
    solid = {"type": "elasticity", "young": 1, "poisson": 0.3, "expansion": 1, "temperature": "x"}
    yield {"mesh": {"cells": 12, "box": _CUBE, "periodic": ["x"]}, "problem": solid}
    yield {"mesh": {"cells": 12, "box": _CUBE}, "problem": solid, "method": {"degree": 3}}
    # A lean matrix, for the estimate and on its way to the direct solver.
    yield {"mesh": {"cells": 12}, "problem": _CONSTANT, "output": {"estimate": True}}
    yield {
        "mesh": {"cells": 12},
        "problem": _CONSTANT,
        "solver": {"matrix": "lean", "type": "direct"},
    }


def all_jobs() -> list[Job]:
    """In the order in which to take them. The first case has the longest chain of kernels."""
    cases = range(len(list(_cases(Path()))))
    smoothers = [("solver", dim, degree) for dim, degree in _SMOOTHERS]
    meshes = [("mesh", number) for number in cases[1:]]
    return [("case", 0), *smoothers, *meshes, *(("case", number) for number in cases[1:])]


def later_stages(case: Case) -> list[Job]:
    """What a run of this case will need after its matrix. A mesh from a file is taken to be 2D."""
    dim, degree = len(case.mesh.box), case.method.degree
    return [("solver", dim, degree if isinstance(degree, int) else 2), ("results", dim)]


def do(job: Job) -> None:
    """Run a job, on this rank alone and without a word."""
    with silence(), tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "triangle.msh").write_text(_TRIANGLE)
        _STAGES[job[0]](Path(folder), *job[1:])


def _case(folder: Path, number: int) -> None:
    case, result = list(_cases(folder))[number], folder / "result.vtkhdf"
    is_given = callable(case["mesh"])
    solution = solve(case | ({"mesh": case["mesh"]()} if is_given else {}), comm=Team.alone().comm)
    solution.save(result)
    contents(result)
    if number in _PLOTTED:
        solution.plot(folder / "picture.png")


def _mesh(folder: Path, number: int) -> None:
    mesh = list(_cases(folder))[number]["mesh"]
    if callable(mesh):
        mesh()
    else:
        load_mesh(**mesh)


def _solver(_: Path, dim: int, degree: int) -> None:
    """The levels of the multigrid solver, for a chain of cells that are coupled by zeros."""
    n, k, size = 3, dim + 1, int(dimension(np.array(degree), dim))
    chain = sparse.diags([1.0] * 3, [-1, 0, 1], (n, n), format="csr")
    offsets, columns = chain.indptr.astype(np.int64), chain.indices.astype(np.int64)
    halo = Halo.of(Team.alone(), np.array([0, n]), columns[:0])
    matrix = BlockMatrix.zeros(offsets, columns, columns, np.full(n, size), halo)
    add_identity(matrix, np.arange(n), np.ones(n))
    basis = orthonormal_basis(matrix, k)
    linear = in_basis(matrix, basis)
    for level in (matrix, linear):
        cycle = Cycle(level, order_cells(level), 1.0, basis, lambda given, result: None)
        cycle(level.diagonal(), np.empty(level.n_rows))
    coarsen(linear, basis)
    gathered(matrix)  # for SuperLU, which several ranks use for a small matrix in time


def _results(_: Path, dim: int) -> None:
    """A residual, norms and extremes, none of which needs a matrix."""
    team = Team.alone()
    case = read_case({"mesh": {"cells": [2] * dim}, "problem": _CONSTANT})
    domain = make_domain(team, case, distributed_mesh(team, case, Stopwatch(team), None))
    degrees = np.full(domain.part.n_own, 2)
    equation = ScalarEquation(case, domain, degrees, FromFiles())
    u = equation.start()
    equation.operator().residual(u, 0.0)
    # The run itself comes to the norms first, so the two processes meet in the middle.
    find_extremes(team, domain.part.simplices, u.polynomials[0], np.zeros_like(degrees), 1)
    equation.norms(u, 0.0)


_STAGES: dict[str, Callable[..., None]] = {
    "case": _case,
    "mesh": _mesh,
    "solver": _solver,
    "results": _results,
}
