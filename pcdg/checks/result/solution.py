"""The list of the checks that every solution gets before it is reported. All is collective."""

from typing import Any

from pcdg.algorithms.steady import Solved
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.checks.result.balance import check_fluxes, check_storage
from pcdg.checks.result.bounds import Breaches, check_limiting, find_breach
from pcdg.checks.result.jumps_with_unknowns import note_jumps_with_unknowns
from pcdg.checks.result.laws import check_inflow, check_initial_phase, check_ramps
from pcdg.checks.result.resolution import check_resolution, check_small_boundaries
from pcdg.checks.result.tables import Tables
from pcdg.physics.scalar.data.boundary_laws import check_limits
from pcdg.physics.scalar.equation import ScalarEquation


class ResultChecks:
    """For the solutions of one equation, in the order of their times."""

    def __init__(self, case: Case, equation: ScalarEquation) -> None:
        self._case, self._equation = case, equation
        self.tables, self.breaches = Tables(case, equation), Breaches()
        if case.time is not None:
            check_initial_phase(equation)

    def check(self, solved: Solved, summary: dict[str, Any]) -> None:
        """Refuse the solution, or note its faults."""
        case, equation, u = self._case, self._equation, solved.u
        patches = equation.conditions.patches(solved.time)
        others = equation.materials.others.at(solved.time)
        with equation.space.team.together():
            for patch in patches:
                check_limits(patch.law, patch.rule, u, others)
        if case.time is None:
            check_fluxes(equation, solved)
        else:
            turnover = summary["resume"]["progress"]["turnover"]
            check_storage(case.time, equation, solved, summary["imbalance"], turnover)
        if case.time is None and case.is_nonlinear and solved.outcome.is_indefinite:
            note(
                "this solution is unstable: a small disturbance would grow, and there may be "
                "another. Give a different problem.initial"
            )
        now = summary["minimum"], summary["maximum"]
        self.tables.check(u, solved.time, now)
        self.tables.note_all(case.time is None or summary["time"] == case.time.end)
        if summary.get("steps") == 0:
            return  # the initial value need not fit the boundary
        so_far, time = summary.get("over_time", summary), summary.get("time")
        span = so_far["minimum"], so_far["maximum"]
        when, shown = (
            "" if time is None else f" at t = {time:.6g}",
            equation.limited(u, solved.time),
        )
        if shown is not u:
            check_limiting(u, shown, span[1] - span[0], when)
        if case.time or not solved.outcome.is_indefinite:
            self.breaches.add(
                find_breach(equation, shown, now, span[1] - span[0], solved.time), time
            )
        check_small_boundaries(equation, summary, span[1] - span[0])
        check_ramps(equation, span)
        note_jumps_with_unknowns(equation, u, solved.time)
        check_inflow(equation, u, solved.time)
        if equation.diffusion.is_present or equation.transport.is_present:  # or else u may jump
            check_resolution(equation, u, solved.time, span, when)
