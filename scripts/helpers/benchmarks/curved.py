"""Assembly on curved meshes of 100,000 cells, beside that with straight facets; and mesh.fit."""

import time
from dataclasses import replace

import numpy as np

import pcdg
from benchmarks.jobs import Bench, print_table
from pcdg.case.read import read_case
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.partition import distribute
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.run.discretisation import discretise_part
from pcdg.run.meshing.distribution import whole_mesh
from pcdg.run.steady import steady_solution

_FITTED = (2, 100), (2, 316), (3, 22), (3, 48)  # the dimension, and the cells along each axis


def run(bench: Bench) -> None:
    """Print the table."""
    rows = []
    for name, mesh in meshes(bench.quick).items():
        both = mesh, replace(mesh, curves=None)
        for degree in (2, 3):
            # The first round loads the kernels.
            times = [[seconds(each, degree) for each in both] for _ in range(1 + bench.repeats)]
            curved, straight = np.median(times[1:], axis=0).tolist()
            rows.append([name, mesh.n_cells, degree, straight, curved, curved / straight])
    print("\nSeconds of processor time for the assembly:")
    print_table(["mesh", "cells", "degree", "straight", "curved", "ratio"], rows)
    rows = []
    for dim, count in ((2, 8), (3, 4)) if bench.quick else _FITTED:
        runs = [fitting(dim, count) for _ in range(1 + bench.repeats)]
        cells, fit, rest = np.median(runs[1:], axis=0).tolist()
        rows.append([dim, int(cells), fit, rest, fit / rest])
    print("\nSeconds of processor time for a ball with a core, fitted and solved at degree 2:")
    print_table(["dimension", "cells", "fit", "assembly and solve", "ratio"], rows)


def fitting(dim: int, count: int) -> tuple[int, float, float]:
    """The cells, the time to make their mesh, and that for all the rest of a run but its report."""
    square = " + ".join(f"{x}^2" for x in "xyz"[:dim])
    tables = {
        "mesh": {"cells": [count] * dim, "box": [[-1.1, 1.1]] * dim, "fit": True},
        "region": [
            {"where": f"{square} > 1", "active": False},
            {"where": f"{square} < 0.25", "kappa": 5},
        ],
        "problem": {"source": 1, "kappa": 1},
        "boundary": [{"dirichlet": 0}],
    }
    team, case, start = Team.alone(), read_case(tables=tables), time.process_time()
    part = distribute(team, whole_mesh(case))
    middle, made = time.process_time(), discretise_part(team, case, part, Stopwatch(team))
    steady_solution(made)
    return part.n_total, middle - start, time.process_time() - middle


def meshes(is_quick: bool) -> dict[str, Mesh]:
    """A ring of Voronoi cells, and a ball of tetrahedra."""
    outline, hole = ({"centre": [0, 0], "radius": radius} for radius in (1, 0.5))
    ring = pcdg.load_mesh(
        outline=outline, holes=[hole], cells=400 if is_quick else 100_000, lloyd=4
    )
    cube = pcdg.load_mesh(kind="simplex", cells=[2 if is_quick else 13] * 3)
    corners = cube.points[cube.facet_vertices.reshape(-1, 3)[cube.cell_facets.facets]]
    points, vertices = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    cells = np.sort(vertices.reshape(-1, 12), axis=1)[:, ::3]
    # Eight mirror images, so that every diagonal points outwards.
    signs = 1 - 2 * np.indices((2, 2, 2)).reshape(3, 8).T
    cells = (cells + len(points) * np.arange(8)[:, None, None]).reshape(-1, 4)
    points, numbers = np.unique(
        (signs[:, None] * points).reshape(-1, 3) + 0.0, axis=0, return_inverse=True
    )
    points *= (np.abs(points).max(axis=1) / np.linalg.norm(points, axis=1).clip(1e-9))[:, None]
    ball = pcdg.make_mesh(points, numbers.ravel()[cells], regions={"ball": np.arange(len(cells))})
    surface = {"on": "ball", "shape": "sqrt(x^2 + y^2 + z^2) - 1"}
    return {"ring": ring, "ball": pcdg.load_mesh(ball, surfaces=[surface])}


def seconds(mesh: Mesh, degree: int) -> float:
    """All that a run counts as assembly."""
    problem = {"exact": "sin(x) * cos(y)"}
    team, case = Team.alone(), read_case(tables={"problem": problem, "method": {"degree": degree}})
    part, start = distribute(team, mesh), time.process_time()
    discretise_part(team, case, part, Stopwatch(team))
    return time.process_time() - start
