"""The time to a stress error of 1e-3 on NAFEMS LE10, beside NGSolve's continuous elements."""

import sys
from functools import partial

from benchmarks.jobs import Bench, JobError, ask, print_table
from benchmarks.peers import NGSOLVE, install_ngsolve

# The stress yy at the three probes, by NGSolve at degree 5 with 165,000 unknowns, on a grid that
# is graded towards the held face. Degree 4 differs from it by less than 1e-4 of the first.
_CONVERGED = (-5.25034e6, -2.44276e6, 4.37642e6)
_GOAL = 1e-3  # for the largest error of the three, over the first
# Each code's cheapest grids and degrees near that goal, from a search over about twenty of them.
_TRIALS = {
    "pcdg": [
        ([4, 10, 4], 4, "multigrid"),
        ([5, 10, 4], 4, "multigrid"),
        ([5, 10, 3], 5, "multigrid"),
    ],
    "ngsolve": [([4, 3, 2], 4, "direct"), ([5, 3, 2], 4, "direct"), ([5, 3, 3], 4, "bddc")],
}


def run(bench: Bench) -> None:
    """Print the table. Times are processor time on one core, from the mesh to the stresses."""
    install_ngsolve()
    pythons, jobs = {"pcdg": sys.executable, "ngsolve": str(NGSOLVE)}, {}
    for code, trials in _TRIALS.items():
        for counts, degree, solver in trials[1:2] if bench.quick else trials:
            job = {"counts": counts, "degree": degree, "solver": solver}
            module, grid = f"benchmarks.contestants.plate_with_{code}", " x ".join(map(str, counts))
            jobs[code, grid, degree, solver] = partial(ask, pythons[code], module, job)
    rows, best = [], dict.fromkeys(_TRIALS, float("inf"))
    for key, found in bench.interleaved(jobs).items():
        errors = (abs(found[f"stress_{k}"] - value) for k, value in enumerate(_CONVERGED))
        error = max(errors) / abs(_CONVERGED[0])
        rows.append([*key, found["dofs"], error, found["seconds"]])
        if error <= _GOAL:
            best[key[0]] = min(best[key[0]], found["seconds"])
    print_table(["code", "cells", "degree", "solver", "unknowns", "error", "seconds"], rows)
    if max(best.values()) == float("inf"):
        raise JobError(f"a code has not reached an error of {_GOAL:g}")
    print(f"\nTo an error of {_GOAL:g}, pcdg / NGSolve is {best['pcdg'] / best['ngsolve']:.2f}.")
