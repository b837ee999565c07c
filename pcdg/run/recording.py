"""A run in time that writes each saved time as it comes, and that can go on from its file.

All is collective."""

import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pcdg.base.notes import note, notice, taking_notes
from pcdg.case.keys import KEYS
from pcdg.domain.frozen import unfrozen
from pcdg.errors import InputError, PcdgError, counted
from pcdg.files.flow import read_on_same_mesh
from pcdg.files.history import complete_history, write_history
from pcdg.files.lines import write_line
from pcdg.files.requeue import is_from_earlier_start
from pcdg.files.result import stored_record
from pcdg.files.same_mesh import require_same_mesh_data
from pcdg.files.series import SeriesFile, mend_series
from pcdg.run.discretisation import Discretisation
from pcdg.run.driver import run
from pcdg.run.report import resources
from pcdg.solution.restored import restored
from pcdg.solution.result import Result, summaries_of

_REMEDY = "To start another case from it, give it as problem.initial = { file = ... }"
# What may change between the parts of a run: whole tables, or keys.
_FREE = {
    "solver": None,
    "time": ("end", "save", "step", "max_step", "tolerance"),
    "output": tuple(set(KEYS["output"]) - {"probes", "fluxes", "von_mises"}),
}


def run_to_file(
    discretisation: Discretisation, history: Path, resume: bool, should_stop: Callable[[], bool]
) -> dict[str, Any]:
    """Run to the end, and give the summary. If told to stop before, save and raise a PcdgError."""
    case, team = discretisation.case, discretisation.equation.space.team
    assert case.time is not None
    output, path, last = case.output, case.output.file, None
    if path.suffix.lower() == ".vtu":
        raise InputError(f"{path} could hold only one time. End the name with .vtkhdf.")
    resume = resume or team.on_root(lambda: is_from_earlier_start(path, case.text))
    if resume and team.on_root(path.exists):
        last = _last_saved(discretisation, path)
        complete_history(history, last)
        mend_series(path, history, last)
        notice("resuming at t = %.9g", last.summary["time"])
    elif resume:
        notice("%s does not exist yet, so the run begins at its start", path)
    count = len(case.time.save)
    if last is not None:
        count = _planned_times(last) + sum(time > last.summary["time"] for time in case.time.save)
    earlier = () if last is None else _earlier_results(discretisation, last)
    reached: list[float] = []

    def keep(result: Result) -> None:
        with discretisation.watch.stage("write"):
            file.add(result)
            reached.append(result.summary["time"])
            write_history(history, result)

    for text in () if last is None else last.summary.get("notes", ()):
        if team.rank == 0 and text not in discretisation.notes:
            note("%s", text)  # they still hold for the file
    with taking_notes() as notes:
        file = SeriesFile(path, count, output.picture, output.fluxes, earlier, output.partitions)
        try:
            result = run(discretisation, keep, last, should_stop)
        except PcdgError as error:
            if reached:
                kept = f"{counted(len(reached), 'time')} up to t = {reached[-1]:.9g}"
                error.args = (f"{str(error).rstrip('.')}. {path} has gained {kept}",)
            raise
        if result.summary["time"] < case.time.end:
            raise PcdgError(
                f"stopped by a signal at t = {result.summary['time']:.9g}, which {path} holds. Run "
                "the same command with --resume to go on"
            )
        for line in output.lines:
            write_line(line, result if reached else _with_coefficients(discretisation, result))
    notes = team.shared_notes([*result.summary["notes"], *notes])
    return result.summary | resources(team, discretisation.watch) | {"notes": notes}


def _last_saved(discretisation: Discretisation, path: Path) -> Result:
    """The file's last time on the run's part, if it is of the same case."""
    case, space = discretisation.case, discretisation.equation.space
    team, part = space.team, discretisation.equation.domain.part
    assert case.time is not None
    record = team.on_root(lambda: stored_record(path))
    if record is None or "resume" not in summaries_of(record[1])[0]:
        raise InputError(f"cannot resume: {path} is not the result of a run in time")
    ours, theirs = _binding(case.text), _binding(record[0])
    for name in (name for name in ours | theirs if ours.get(name) != theirs.get(name)):
        raise InputError(f"cannot resume: {path} is of a case with another [{name}]. {_REMEDY}")
    if record[1]["time"] > case.time.end:
        raise InputError(
            f"cannot resume: {path} has reached t = {record[1]['time']:g}, beyond time.end"
        )
    result = read_on_same_mesh(path, team, replace(part, mesh=unfrozen(part.mesh)), _REMEDY)
    for made in discretisation.members:
        own = result.of(made.case.name) if made.case.name else result
        require_same_mesh_data(path, own, made.equation.domain.regions, _REMEDY)
    if team.any(not np.array_equal(result.polynomials.degrees, space.basis.degrees[: part.n_own])):
        raise InputError(f"cannot resume: {path} has other degrees. {_REMEDY}")
    return result


def _planned_times(last: Result) -> int:
    """How many of the file's times stay: all but one that was saved only because the job ended."""
    assert last.series is not None
    return len(last.series.times) - (not last.members[0].summary["resume"]["is_planned"])


def _earlier_results(discretisation: Discretisation, last: Result) -> Iterator[Result]:
    """Those times in turn, with the coefficients that their pictures need."""
    assert last.series is not None
    for k in range(_planned_times(last)):
        yield _with_coefficients(discretisation, last.series.result(k))


def _with_coefficients(discretisation: Discretisation, result: Result) -> Result:
    members = {made.case.name: made for made in discretisation.members}

    def completed(own: Result) -> Result:
        if own.stress:
            return own
        equation, time = members[own.name].scalar, own.summary["resume"]["data_time"]
        # A file of an earlier version lacks the velocity.
        own = replace(own, flow_data={**equation.flow_data(time, 0.0), **own.flow_data})
        others = {name: each.polynomials for name, each in result.equations.items()}
        return replace(
            own, coefficients=restored(equation.materials.formulas, replace(own, others=others))
        )

    return result.with_members(completed)


def _binding(text: str) -> dict[str, Any]:
    tables = tomllib.loads(text)
    for name, keys in _FREE.items():
        table = tables.pop(name, {})
        if keys and (kept := {key: value for key, value in table.items() if key not in keys}):
            tables[name] = kept
    return tables
