"""What each code is asked to do, and how it is timed.

The problem is -Laplace u = f on the unit square or cube, with Dirichlet data from
u = sin(2 pi x) cos(2 pi y) cos(2 pi z).
"""

import json
import math
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

TIGHTEST = 28  # tolerances are 10^(-step/2)


class Task(NamedTuple):
    """A mesh of simplices, in the files that the driver saved, and a way to solve on it."""

    points: Any
    cells: Any
    boundary: Any
    degree: int
    variant: str
    cores: int

    @property
    def penalty(self) -> float:
        """For interior facets of these uniform meshes: 1.1 times the trace inequality's constant.

        A smaller penalty makes the iterative solvers faster; much smaller, the matrix indefinite.
        """
        dim, p = self.points.shape[1], self.degree
        boxes = (len(self.cells) / math.factorial(dim)) ** (1 / dim)
        return float(1.1 * p * (p + dim - 1) * math.sqrt(2) * boxes)


class Contestant(Protocol):
    """A code that holds the distributed mesh. `solve` includes all of the solver's set-up."""

    is_root: bool

    def assemble(self) -> float | None:
        """Build the matrix and the vector. A code that cannot do only that returns its time."""

    def solve(self, rtol: float) -> int:
        """Solve from zero, and return the number of iterations, or 0 for a direct solver."""

    def error(self) -> float:
        """The L2 error of the last solution."""

    def wait(self) -> None:
        """Wait for all ranks."""


def compete(make: Callable[[Task], Contestant]) -> None:
    """Do the job on the command line, first on a small mesh so that all code is compiled."""
    job = json.loads(sys.argv[1])
    for name in ("warm_up", "mesh"):
        arrays = np.load(job[name])
        mesh = arrays["points"], arrays["cells"], arrays["boundary"]
        contestant = make(Task(*mesh, job["degree"], job["variant"], job["cores"]))
        reported, seconds = _timed(contestant, contestant.assemble)
        result = {"assemble": reported or seconds, **_solve(contestant, job["step"] or TIGHTEST)}
    if job["step"] is None and result["iterations"]:
        result |= _loosest(contestant, result)
    if contestant.is_root:
        print(json.dumps(result))


def _loosest(contestant: Contestant, converged: dict[str, Any]) -> dict[str, Any]:
    """By bisection, the loosest tolerance that leaves the error within 10% of the converged one."""
    best, too_loose = converged, 0
    while best["step"] - too_loose > 1:
        trial = _solve(contestant, (best["step"] + too_loose) // 2)
        if trial["error"] <= 1.1 * converged["error"]:
            best = trial
        else:
            too_loose = trial["step"]
    return best


def _solve(contestant: Contestant, step: int) -> dict[str, Any]:
    iterations, seconds = _timed(contestant, lambda: contestant.solve(10 ** (-step / 2)))
    seconds = getattr(contestant, "solve_seconds", seconds)
    return {"solve": seconds, "iterations": iterations, "step": step, "error": contestant.error()}


def _timed(contestant: Contestant, work: Callable[[], Any]) -> tuple[Any, float]:
    contestant.wait()
    start = time.perf_counter()
    result = work()
    contestant.wait()
    return result, time.perf_counter() - start
