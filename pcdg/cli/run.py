"""`pcdg run`: solve a case and write the result."""

import argparse
import atexit
import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from pcdg.api import System
from pcdg.base.environment import limit_threads
from pcdg.case.read import read_case
from pcdg.cli.compilers import compiling_ahead
from pcdg.errors import InputError, PcdgError, counted
from pcdg.files.history import history_path
from pcdg.files.result import remove_unfinished
from pcdg.files.storage.output import check_writable
from pcdg.parallel.team import Team
from pcdg.run.recording import run_to_file
from pcdg.run.setup import discretise
from pcdg.solution.printed.summary import format_summary


def run(options: argparse.Namespace) -> int:
    """Solve, write and report."""

    team, overrides = Team(), list(options.set)
    if options.output is not None:
        overrides.append(f"output.file={json.dumps(options.output, ensure_ascii=False)}")
    with team.together():
        case = read_case(options.case, overrides)
    petsc = " ".join([case.solver.petsc, *options.petsc]).strip()
    case = case.changed(solver=replace(case.solver, petsc=petsc))
    lines = [line.file for line in case.output.lines]
    if case.time is not None:
        lines.insert(0, case.output.history or history_path(case.output.file))
    elif options.resume:
        raise InputError("--resume goes on with a run in time, but the case has no [time].")
    for path in (case.output.file, *lines):
        check_writable(path, team)
    with standard_output_to_error(options.json), compiling_ahead(case):
        discretisation = discretise(team, case)
        if case.time is None:
            solution = System(discretisation).solve()
        else:
            with (
                _asked_to_stop() as should_stop,
                _tidy_on_signal(),
                team.one_voice(),
                limit_threads(),
            ):
                summary = run_to_file(discretisation, lines[0], options.resume, should_stop)
    if case.time is None:
        # Without the matrix, writing has its memory.
        del discretisation
        with _tidy_on_signal():
            solution.save()
        summary = solution.summary
    if team.rank == 0:
        summary = {**summary, "file": str(case.output.file)}
        print(
            json.dumps(summary)
            if options.json
            else format_summary(summary, case.output.probes, lines)
        )
    if options.strict and summary["notes"]:
        sys.stdout.flush()
        count = counted(len(summary["notes"]), "note")
        raise PcdgError(f"--strict allows no note, and the run has {count}. The result is written.")
    return 0


@contextmanager
def standard_output_to_error(wanted: bool) -> Iterator[None]:
    """PETSc's monitors and viewers print to standard output, which --json keeps for itself."""
    if not wanted:
        yield
        return
    # -log_view and -options_left in PETSC_OPTIONS print as the process ends.
    atexit.register(os.dup2, 2, 1)
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def _asked_to_stop() -> Iterator[Callable[[], bool]]:
    """Give a function that says whether SIGTERM has come, in place of ending the process."""
    caught: list[int] = []
    before = signal.signal(signal.SIGTERM, lambda number, _: caught.append(number))
    try:
        yield lambda: bool(caught)
    finally:
        # A launcher may pass the signal on a second time, while the run reports.
        signal.signal(signal.SIGTERM, signal.SIG_IGN if caught else before or signal.SIG_DFL)


@contextmanager
def _tidy_on_signal() -> Iterator[None]:
    """Leave no unfinished file behind when the job is ended while it writes."""

    def end(number: int, _: object) -> None:
        remove_unfinished()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    numbers = [n for n in (signal.SIGTERM, signal.SIGINT) if signal.getsignal(n) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, end)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
