"""The one driver of every run: solve, adapt or step; report; and check. It is collective."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from copy import copy
from dataclasses import replace

from pcdg.base.notes import about, taking_notes
from pcdg.run.discretisation import Discretisation
from pcdg.run.modes import mode_solutions
from pcdg.run.report import Reached, Solutions, report, resources, whole_result
from pcdg.run.steady import adapted_solution, steady_solution
from pcdg.run.transient import saved_times
from pcdg.solution.result import Result, Series, place_in_series


def run(
    discretisation: Discretisation,
    keep: Callable[[Result], None],
    earlier: Result | None = None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Result:
    """Give `keep` each result, which is one for each saved time or each mode, and return the last.

    A run in time goes on from `earlier`, and ends early once `should_stop` says so on some rank.
    """
    case, watch, result = discretisation.case, discretisation.watch, earlier
    before = [*(earlier.summary.get("notes", ()) if earlier else ()), *discretisation.notes]
    with taking_notes() as notes, case.named_in_errors(), ExitStack() as scope:
        solutions: Iterable[Solutions]
        if case.time is not None:
            solutions = saved_times(scope, discretisation, earlier, should_stop)
        elif case.modes is not None:
            solutions = mode_solutions(discretisation)
        elif case.adapt is not None:
            solutions = [adapted_solution(discretisation)]
        else:
            solutions = [steady_solution(discretisation)]
        for whole, members, finish in solutions:
            result = finish(
                whole_result(
                    whole, {each.discretisation.case.name: _checked(each) for each in members}
                )
            )
            result.summary.update(resources(result.team, watch))
            result.summary["notes"] = result.team.shared_notes([*before, *notes])
            keep(result)
    assert result is not None
    return result


def _checked(reached: Reached) -> Result:
    """The result of one equation, which has had its checks."""
    made, solved, checks, complete = reached
    with about(made.case.name):
        result = complete(report(made, solved))
        with made.watch.stage("measure"):
            checks.check(solved, result.summary)
    return result


def solve_case(discretisation: Discretisation) -> Result:
    """The last result, or the first mode. Its series has all saved times, or all modes."""
    results: list[Result] = []
    run(discretisation, results.append)
    case = discretisation.case
    if case.time or case.modes:
        series = Series([place_in_series(each.summary) for each in results], results.__getitem__)
        results[:] = [replace(result, series=series) for result in results]
    if case.modes is None:
        return results[-1]
    for result in results:
        result.summary.update(
            {k: copy(results[-1].summary[k]) for k in ("seconds", "peak_mb", "notes")}
        )
    return results[0]
