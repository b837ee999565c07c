"""Solve and write the case on the command line, and print what it cost. Kernels load first."""

import json
import os
import statistics
import sys
import time
from functools import partial
from typing import Any

import numpy as np

import pcdg
from pcdg.case.read import read_case
from pcdg.parallel.memory import peak_megabytes
from pcdg.parallel.team import Team
from pcdg.run.setup import discretise
from pcdg.solver.matrix import SystemMatrix
from pcdg.solver.petsc import loading as petsc
from pcdg.solver.petsc.objects import Objects
from pcdg.solver.solver import largest_index


def measure(team: Team, case: dict[str, Any]) -> dict[str, Any]:
    """Times in seconds and memory in MB; per rank, the largest unless the name says not."""
    for dim in (2, 3):
        # Enough cells for a level of aggregates, but not at a high degree in 3D.
        cells = (
            4 * team.size
            if dim == 3 and case.get("method", {}).get("degree", 2) > 2
            else 250 + 40 * team.size
        )
        pcdg.solve(case | {"mesh": {"cells": cells, "box": [[0, 1]] * dim}}).save()
    idle = peak_megabytes()
    in_system = [os.times().system]  # nearly all of it goes to handing out fresh memory
    used = time.process_time()
    discretisation = discretise(team, read_case(case))
    in_system.append(os.times().system)
    solution = pcdg.System(discretisation).solve()
    in_system.append(os.times().system)
    used = time.process_time() - used
    solution.save()
    summary, matrix = solution.summary, discretisation.operator.pattern
    working = np.array(summary["peak_mb"]) - team.all_gather(idle)
    part, entries = discretisation.equation.space.part, matrix.n_entries
    with Objects(team) as objects:
        operator, ones, products = SystemMatrix(objects, matrix), np.ones(matrix.n_rows), []
        multiply = partial(operator.multiply, ones)
        if objects.petsc is not None:
            multiply = partial(
                operator.operators[1].mult, objects.vector(ones), objects.vector(ones.copy())
            )
        for _ in range(15):
            start = time.perf_counter()
            multiply()
            products.append(time.perf_counter() - start)
        bytes_per_entry = 8 + np.min_scalar_type(largest_index()).itemsize
    return {
        **{name: summary[name] for name in ("cells", "dofs", "nonzeros", "iterations")},
        **summary["seconds"],
        "processor": used,  # from reading the mesh to the summary
        "assemble_system": in_system[1] - in_system[0],
        "solve_system": in_system[2] - in_system[1],
        "product": statistics.median(products),
        "matrix_mb": summary["nonzeros"] * bytes_per_entry / 2**20,
        "peak_mb": max(summary["peak_mb"]),
        "working_mb": working.max(),
        "mean_mb": max(working.mean(), 1e-9),
        "imbalance": float(team.max(entries)) * team.size / summary["nonzeros"],
        "halo": int(team.max(part.mesh.n_cells - part.n_own)),
        "neighbours": int(team.max(np.count_nonzero(np.diff(matrix.halo.copy_offsets)))),
    }


if __name__ == "__main__":
    world, job = Team(), json.loads(sys.argv[1])
    if not job.pop("petsc", True):
        petsc._library = lambda: None  # type: ignore[assignment]
    figures = measure(world, job)
    if world.rank == 0:
        print(json.dumps(figures))
