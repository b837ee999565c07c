"""From a solution to its result and summary. All is collective."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pcdg.algorithms.balance import Balance
from pcdg.algorithms.steady import Solved
from pcdg.case.case import Case
from pcdg.domain.frozen import is_frozen, unfrozen
from pcdg.formats.images import has_colours
from pcdg.parallel.memory import peak_megabytes
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.parallel.team import Team
from pcdg.physics.equation import Equation
from pcdg.run.discretisation import Discretisation
from pcdg.run.kinds import Checks
from pcdg.solution.points import probed
from pcdg.solution.result import Result, joined
from pcdg.space.function import Function

_OF_TIME = ("time", "steps", "rejected_steps", "saved_times")  # the same for all equations
_WHITE = 255  # the highest number of a grey pixel


class Reached(NamedTuple):
    """A solution that is to be reported, and what adds the entries of its kind of run."""

    discretisation: Discretisation
    solved: Solved
    checks: Checks
    complete: Callable[[Result], Result] = lambda result: result


class Solutions(NamedTuple):
    """What is reached of each equation, and what adds the entries of the whole run."""

    discretisation: Discretisation
    members: Sequence[Reached]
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
    if case.is_nonlinear or solved.nonlinear_iterations:
        summary["nonlinear_iterations"] = solved.nonlinear_iterations
    _name_colours(case, summary)
    return replace(result, summary=summary)


def _name_colours(case: Case, summary: dict[str, Any]) -> None:
    """Write 0xff0000, and not 16711680, in the names that entries get from a picture's colours."""

    def spelt(number: re.Match[str]) -> str:
        return f"0x{int(number[0]):06x}" if int(number[0]) > _WHITE else number[0]

    entries = [e for key in ("regions", "boundaries", "interfaces") for e in summary.get(key, ())]
    numbered = [entry for entry in entries if re.fullmatch(r"[\d, /]+", entry["name"])]
    if numbered and has_colours(case.mesh.file):
        for entry in numbered:
            entry["name"] = re.sub(r"\d+", spelt, entry["name"])


def measured(
    discretisation: Discretisation, equation: Equation, u: Function, time: float, balance: Balance
) -> Result:
    """With the entries that come from u alone. The equation may be an enriched one."""
    (team, part, regions, *_), shown = equation.domain, equation.limited(u, time)
    attachments, pinned = (
        equation.attachments(u, time, balance),
        discretisation.others.unknowns.pinned,
    )
    for key in attachments.keys() & {"fluxes"}:
        attachments[key] = pinned(attachments[key], time)
    for key, data in attachments.get("flow_data", {}).items():
        attachments["flow_data"][key] = pinned(data, time)
    result = Result(
        team,
        replace(part, mesh=unfrozen(part.mesh)) if is_frozen(part.mesh) else part,
        shown.polynomials[0],
        regions,
        discretisation.case.text,
        equation.norms(shown, time) | equation.measure(u, time, balance),
        further=shown.polynomials[1:],
        **attachments,
    )
    result.summary.update(probed(result, discretisation.probes))
    return result


def whole_result(discretisation: Discretisation, results: Mapping[str, Result]) -> Result:
    """That of the case, from those of its equations by their names."""
    if not discretisation.several:
        return results[""]
    firsts = [results[group.members[0].case.name].summary for group in discretisation.groups]
    summary = discretisation.sizes | {
        "solved": [list(group.operator.names) for group in discretisation.groups],
        "iterations": sum(each["iterations"] for each in firsts),
        **{key: firsts[0][key] for key in _OF_TIME if key in firsts[0]},
    }
    return joined(
        {each.name: results[each.name] for each in discretisation.case.equations}, summary
    )


def resources(team: Team, watch: Stopwatch) -> dict[str, Any]:
    """The summary's entries on time and memory, so far."""
    return {"seconds": watch.read(), "peak_mb": team.all_gather(round(peak_megabytes(), 1))}
