"""From a solution to its result and summary. All is collective."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pcdg.algorithms.balance import Balance
from pcdg.algorithms.steady import Solved
from pcdg.domain.frozen import is_frozen, unfrozen
from pcdg.parallel.memory import peak_megabytes
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.physics.equation import Equation
from pcdg.run.discretisation import Discretisation
from pcdg.run.kinds import Checks
from pcdg.solution.points import probed
from pcdg.solution.result import Result
from pcdg.space.function import Function


class Reached(NamedTuple):
    """A solution that is to be reported, and what adds the entries of its kind of run."""

    discretisation: Discretisation
    solved: Solved
    checks: Checks
    complete: Callable[[Result], Result] = lambda result: result


def report(discretisation: Discretisation, solved: Solved) -> Result:
    """With the entries that every summary has."""
    case, outcome = discretisation.case, solved.outcome
    with discretisation.watch.stage("measure"):
        result = measured(
            discretisation, discretisation.equation, solved.u, solved.time, solved.balance
        )
        summary = {
            **discretisation.sizes,
            "solver": outcome.solver,
            "solver_detail": outcome.detail,
            "iterations": outcome.iterations,
            "residual": outcome.residual,
            **result.summary,
        }
    if case.is_nonlinear:
        summary["nonlinear_iterations"] = solved.nonlinear_iterations
    return replace(result, summary=summary)


def measured(
    discretisation: Discretisation, equation: Equation, u: Function, time: float, balance: Balance
) -> Result:
    """With the entries that come from u alone. The equation may be an enriched one."""
    (team, part, regions, *_), shown = equation.domain, equation.limited(u, time)
    result = Result(
        team,
        replace(part, mesh=unfrozen(part.mesh)) if is_frozen(part.mesh) else part,
        shown.polynomials[0],
        regions,
        discretisation.case.text,
        equation.norms(shown, time) | equation.measure(u, time, balance),
        further=shown.polynomials[1:],
        **equation.attachments(u, time, balance),
    )
    result.summary.update(probed(result, discretisation.probes))
    return result


def resources(team: Team, watch: Stopwatch) -> dict[str, Any]:
    """The summary's entries on time and memory, so far."""
    return {"seconds": watch.read(), "peak_mb": team.all_gather(round(peak_megabytes(), 1))}
