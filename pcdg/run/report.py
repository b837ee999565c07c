"""From a solution to its result and summary. All is collective."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from pcdg.algorithms.steady import Solved
from pcdg.domain.frozen import is_frozen, unfrozen
from pcdg.parallel.memory import peak_megabytes
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.run.discretisation import Discretisation
from pcdg.run.kinds import Checks
from pcdg.solution.points import probed
from pcdg.solution.result import Result


class Reached(NamedTuple):
    """A solution that is to be reported, and what adds the entries of its kind of run."""

    discretisation: Discretisation
    solved: Solved
    checks: Checks
    complete: Callable[[Result], Result] = lambda result: result


def report(discretisation: Discretisation, solved: Solved) -> Result:
    """With the entries that every summary has."""
    case, equation, outcome = discretisation.case, discretisation.equation, solved.outcome
    (team, part, regions, *_), u, time = equation.domain, solved.u, solved.time
    with discretisation.watch.stage("measure"):
        shown = equation.limited(u, time)
        summary = {
            **discretisation.sizes,
            "solver": outcome.solver,
            "solver_detail": outcome.detail,
            "iterations": outcome.iterations,
            "residual": outcome.residual,
            **equation.norms(shown, time),
            **equation.measure(u, time, solved.balance),
        }
        result = Result(
            team,
            replace(part, mesh=unfrozen(part.mesh)) if is_frozen(part.mesh) else part,
            shown.polynomials[0],
            regions,
            case.text,
            summary,
            further=shown.polynomials[1:],
            **equation.attachments(u, time, solved.balance),
        )
        summary |= probed(result, discretisation.probes)
    if case.is_nonlinear:
        summary["nonlinear_iterations"] = solved.nonlinear_iterations
    return result


def resources(team: Team, watch: Stopwatch) -> dict[str, Any]:
    """The summary's entries on time and memory, so far."""
    return {"seconds": watch.read(), "peak_mb": team.all_gather(round(peak_megabytes(), 1))}
