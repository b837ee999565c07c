"""pcdg with its defaults, timed by its own summary."""

from dataclasses import replace

import pcdg
from benchmarks.contestants.rules import Task, compete
from pcdg.case.read import read_case
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.run.driver import solve_case
from pcdg.run.setup import discretise


class Pcdg:
    def __init__(self, task: Task) -> None:
        self._team = Team()
        self.is_root = self._team.rank == 0
        self._mesh = pcdg.make_mesh(task.points, task.cells) if self.is_root else None
        exact = "sin(2*pi*x)*cos(2*pi*y)" + "*cos(2*pi*z)" * (task.points.shape[1] == 3)
        self._case = read_case({"problem": {"exact": exact}, "method": {"degree": task.degree}})

    def assemble(self) -> float:
        self._system = discretise(self._team, self._case, self._mesh)
        return self._system.watch.read()["assemble"]

    def solve(self, rtol: float) -> int:
        case = replace(self._case, solver=replace(self._case.solver, type="multigrid", rtol=rtol))
        system = replace(self._system, case=case, watch=Stopwatch(self._team))
        self._summary = solve_case(system).summary
        self.solve_seconds = self._summary["seconds"]["solve"]
        return int(self._summary["iterations"])

    def error(self) -> float:
        return float(self._summary["errors"]["l2"])

    def wait(self) -> None:
        self._team.sum(0)


if __name__ == "__main__":
    compete(Pcdg)
