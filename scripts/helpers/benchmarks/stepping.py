"""Fixed steps in time beside NGSolve's DG, on the same triangles and with as many stages."""

import sys
from functools import partial

from benchmarks.contestants.heat_with_pcdg import reference
from benchmarks.jobs import Bench, Figures, JobError, ask, print_table
from benchmarks.peers import NGSOLVE, install_ngsolve

_STEPS = {12: 200, 40: 100, 120: 20}  # by the number of squares along a side
_NONLINEAR_STEPS = {12: 20, 40: 20}
_GOALS = (1e-3, 1e-4)  # for the error of the nonlinear problem, in which u ranges from -1 to 1
_COARSEST = {"side": 4, "steps": 10}  # where the search for each goal begins
_WRONG = 1e-2  # a larger error would mean that a code has solved another problem


def run(bench: Bench) -> None:
    """Print the tables. Times are processor time on one core, with assembly and factorisation."""
    install_ngsolve()
    count = 1 if bench.quick else None
    for kappa, sizes in (("1", _STEPS), ("1 + u^2/2", _NONLINEAR_STEPS)):
        problem = {"is_linear": kappa == "1", "reference": reference(kappa == "1")}
        jobs = [problem | {"side": side, "steps": steps} for side, steps in sizes.items()]
        print(f"\nThe heat equation with kappa = {kappa} and a wall that oscillates, at degree 2:")
        _compare(bench, jobs[:count], with_earlier=kappa != "1")
    print("\nThe same, on the coarsest mesh and steps that give errors of", *_GOALS[:count])
    _compare(bench, [problem | _COARSEST | {"goal": goal} for goal in _GOALS[:count]])


def _compare(bench: Bench, jobs: list[Figures], with_earlier: bool = False) -> None:
    """Print a row for each job and code. The error is a root mean square at the end."""
    module = "benchmarks.contestants.heat_with_"
    codes = {
        "pcdg": partial(ask, sys.executable, f"{module}pcdg"),
        "NGSolve": partial(ask, NGSOLVE, f"{module}ngsolve"),
    }
    if with_earlier and bench.earlier:
        codes["pcdg, earlier"] = partial(codes["pcdg"], variables=bench.in_earlier)
    rows = []
    for job in jobs:
        found = bench.interleaved({code: partial(solve, job) for code, solve in codes.items()})
        for code, run in found.items():
            if not run["error"] <= job.get("goal", _WRONG):
                raise JobError(f"{code} has an error of {run['error']:.1e}")
            figures = [run[key] for key in ("dofs", "steps", "error", "seconds")]
            rows.append([code, *figures, found["pcdg"]["seconds"] / run["seconds"]])
    print_table(["code", "unknowns", "steps", "error", "seconds", "pcdg / this"], rows)
