"""Many solves in one process leak neither memory nor communicators."""

import dataclasses
import gc
import json
import sys
import weakref
from pathlib import Path

import pytest
from support import on_any_ranks

import pcdg
from pcdg.case.table_types import Solver
from pcdg.parallel.start import mpi
from pcdg.solver.solver import LinearSolver

SOLVERS = ("multigrid", "gamg", "direct")


def highest_free_handle():
    """MPI hands out free handles first, so this rises with every communicator that is kept."""
    copies = [mpi().COMM_SELF.Dup() for _ in range(20)]
    highest = max(copy.py2f() for copy in copies)
    for copy in copies:
        copy.Free()
    return highest


def solve_many(numbers, folder):
    """With every solver, on the world and on communicators that come and go, and through files."""
    mesh = pcdg.load_mesh(kind="cartesian", cells=[3, 3])
    for i in numbers:
        comm = mpi().COMM_WORLD.Dup() if i % 2 else None
        solver = {"type": SOLVERS[i % 3]}
        solution = pcdg.solve(mesh=mesh, problem={"exact": f"x + {i}"}, solver=solver, comm=comm)
        if i % 25 < 2:
            solution.save(folder / "r.h5")
            solution = pcdg.load(folder / "r.h5", comm=comm)
        assert solution([0.5, 0.5]) == pytest.approx(0.5 + i)
        if comm:
            comm.Free()


def usage():
    kilobytes = Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]
    return {"megabytes": int(kilobytes) / 1024, "handle": highest_free_handle()}


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_thousand_solves_leak_nothing(launch, tmp_path):
    # In a new process: memory that other tests have freed would hide a leak.
    done = launch(None, __file__, cwd=tmp_path, timeout=500)
    assert done.returncode == 0, done.stderr
    early, late = json.loads(done.stdout)
    assert late["handle"] == early["handle"]
    # The matrix alone takes 10 kB, so 800 of them would show.
    assert late["megabytes"] < early["megabytes"] + 4


def test_a_closed_solver_frees_its_matrix_without_the_garbage_collector():
    system = pcdg.assemble(mesh={"cells": 400}, problem={"exact": "sin(x)"})
    matrix = dataclasses.replace(system._linear()[0])
    watched = weakref.ref(matrix)
    gc.disable()
    try:
        with LinearSolver(matrix, system._space, Solver()) as solver:
            solver.solve(system._linear()[1])
        del matrix, solver
        assert watched() is None
    finally:
        gc.enable()


@on_any_ranks
def test_solves_keep_no_communicator(shared_tmp, _):
    solve_many(range(6), shared_tmp)
    before = highest_free_handle()
    solve_many(range(6), shared_tmp)
    assert highest_free_handle() == before


if __name__ == "__main__":
    solve_many(range(200), Path())
    early = usage()
    solve_many(range(200, 1000), Path())
    print(json.dumps([early, usage()]))
