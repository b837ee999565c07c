"""The solutions of a case in time, at its saved times. All is collective."""

import bisect
import time as clock
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pcdg.adapt.estimate import difference, lack_of_room, totals
from pcdg.algorithms.steady import Solved
from pcdg.algorithms.stepping import Stepper
from pcdg.base.notes import about, note, silence, without_repeats
from pcdg.base.progress import progress
from pcdg.checks.result.blind_spots import note_blind_spots
from pcdg.errors import InputError, PcdgError
from pcdg.parallel.stopwatch import Stopwatch
from pcdg.run.discretisation import Discretisation
from pcdg.run.error_bars import elastic_bars, error_bars
from pcdg.run.kinds import link_enriched
from pcdg.run.report import Reached, Solutions, measured
from pcdg.run.setup import set_up
from pcdg.run.stepped import SteppedGroup
from pcdg.run.track import StaticTrack, Track, resumed
from pcdg.solution.result import Result

_FINER = 10.0  # the companion's error in time is about so many times smaller
_RECENT = 20  # steps, whose pace tells how long the rest will take


class _Run:
    """A case's equations, stepped from their start or from an earlier result."""

    def __init__(self, scope: ExitStack, whole: Discretisation, earlier: Result | None) -> None:
        case = whole.case
        assert case.time is not None
        self.whole, self.time = whole, case.time
        static = [group for group in whole.groups if group.members[0].case.elasticity]
        stepped = (group for group in whole.groups if not group.members[0].case.elasticity)
        self._groups = [SteppedGroup(scope, group, earlier) for group in stepped]
        self.tracks = [track for group in self._groups for track in group.tracks]
        formulas = [group.formulas for group in self._groups]
        formulas.append([f for group in static for f in group.members[0].case.formulas])
        now = None if earlier is None else resumed(earlier.members[0].summary)[0]
        integrators = [group.integrator for group in self._groups]
        self.stepper = Stepper(integrators, case.time, formulas, now)
        self.now = self.stepper.progress
        for group in self._groups:
            group.begin(self.stepper)
        self.reported: list[Track | StaticTrack] = [*self.tracks]
        self.reported += [StaticTrack(group, self.stepper, earlier) for group in static]

    def advance(self) -> None:
        """Take a step, and keep and check what is wanted of every step."""
        try:
            steps = self.stepper.advance()
        except PcdgError as error:
            for breach in filter(
                None, (track.breach(self.time.tolerance) for track in self.tracks)
            ):
                cause = "The cells are too large for this front or layer, so use smaller ones:"
                error.args = (f"{str(error).rstrip('.')}. {cause} {breach.text}",)
                break
            raise
        for group, taken in zip(self._groups, steps, strict=True):
            group.add_step(self.stepper, taken)


class _Companion:
    """A run with one degree more and shorter steps, whose differences are the error bars."""

    def __init__(self, scope: ExitStack, whole: Discretisation) -> None:
        self._scope, self._whole = scope, whole
        self._run: _Run | None = None
        self._has_failed = False

    def add_estimate(
        self, made: Discretisation, solved: Solved, result: Result, should_stop: Callable[[], bool]
    ) -> None:
        """Catch up with one equation's result, and give it its `estimate`; or note why not."""
        summary, team, u = result.summary, result.team, solved.u
        if self._has_failed or not summary["resume"]["is_planned"]:
            return
        try:
            with silence():
                run = self._run = self._run or self._begin()
                while run.now.time < summary["time"]:
                    if team.any(should_stop()):
                        return
                    run.advance()
                track = next(each for each in run.reported if each.made.case.name == made.case.name)
                better, equation = track.solved(), track.made.equation
                if isinstance(track, StaticTrack):
                    summary["estimate"] = _static_estimate(made, solved, result, track.made, better)
                    return
                found = equation.measure(better.u, better.time, better.balance)
                found |= track.totals(better)
                own = equation.energies(better.u, difference(better.u, u), better.time)
                energy = (
                    team.sum(equation.energies(better.u, u.polynomials, better.time).sum())
                    if made.case.name
                    else summary["energy"]
                )
        except PcdgError as failure:
            self._has_failed = True
            note("the error is not estimated, which takes one more degree: %s", failure)
            return
        errors = np.sqrt(np.abs(own))
        whole = totals(equation, better.u, errors, np.ones_like(errors), abs(float(energy)))
        shown = made.equation.limited(u, solved.time), equation.limited(better.u, better.time)
        summary["estimate"] = whole | error_bars(summary, found, *shown, made.probes)
        if summary["time"] == run.time.end:
            note_blind_spots(made.case, made.equation.domain, whole["relative"])

    def _begin(self) -> _Run:
        case, (team, part, *_) = self._whole.case, self._whole.equation.domain
        assert case.time is not None
        time, degrees = case.time, self._whole.equation.space.basis.degrees[: part.n_own]
        if lack := lack_of_room(team, case, part, degrees, self._whole.widening):
            raise InputError(lack)
        finer = replace(time, tolerance=time.tolerance / _FINER, step=time.step and time.step / 2)
        output = replace(case.output, history_every_step=False)
        case = case.changed(time=replace(finer, max_step=time.max_step / 2), output=output)
        made = set_up(team, case, part, Stopwatch(team), degrees + 1, with_checks=False)
        return _Run(self._scope, made, None)


def _static_estimate(
    made: Discretisation, solved: Solved, result: Result, finer: Discretisation, better: Solved
) -> dict[str, Any]:
    """That of a displacement at one time, from the companion's."""
    equation, u, time = finer.equation, solved.u, solved.time
    link_enriched(equation, made.equation, u, time)
    errors = np.sqrt(np.abs(equation.error_energies(better.u, difference(better.u, u))))
    energy = float(result.team.sum(made.equation.energies(u, u.polynomials, time).sum()))
    fine = measured(replace(finer, probes=made.probes), equation, better.u, time, better.balance)
    whole = totals(made.equation, u, errors, np.ones_like(errors), energy)
    return whole | elastic_bars(result, fine, equation.space, made.probes, whole["relative"])


def saved_times(
    scope: ExitStack, whole: Discretisation, earlier: Result | None, should_stop: Callable[[], bool]
) -> Iterator[Solutions]:
    """From the start, or from `earlier`. If told to stop, the time that is reached is the last."""
    case, watch, team = whole.case, whole.watch, whole.equation.space.team
    scope.enter_context(without_repeats())
    run, companion = _Run(scope, whole, earlier), _Companion(scope, whole)
    time, now, show = run.time, run.now, _Display(scope, run)

    def complete(track: Track | StaticTrack, solved: Solved, result: Result) -> Result:
        track.complete(solved, result)
        if case.output.estimate:
            with watch.stage("estimate"):
                companion.add_estimate(track.made, solved, result, should_stop)
        return result

    def reached(track: Track | StaticTrack) -> Reached:
        with watch.stage("measure"), about(track.made.case.name):
            solved = track.solved()
        return Reached(track.made, solved, track.checks, partial(complete, track, solved))

    reported = earlier and earlier.summary["time"]
    for saved in time.save[0 if earlier is None else bisect.bisect_right(time.save, now.time) :]:
        with watch.stage("solve"):
            while now.time < saved and not team.any(should_stop()):
                run.advance()
                show()
        if now.time != reported:
            reported = now.time
            yield Solutions(whole, list(map(reached, run.reported)))
        if now.time < saved:
            return


class _Display:
    """Shows the progress after each step."""

    def __init__(self, scope: ExitStack, run: _Run) -> None:
        self._run, self._advance = run, scope.enter_context(progress("stepping"))
        self._recent = deque([(clock.monotonic(), run.now.time)], maxlen=_RECENT)

    def __call__(self) -> None:
        now, time = self._run.now, self._run.time
        (then, earliest), latest = self._recent[0], self._recent[-1][1]
        self._recent.append((clock.monotonic(), now.time))
        left = (time.end - now.time) * (self._recent[-1][0] - then) / (now.time - earliest)
        self._advance(
            (now.time - time.start) / (time.end - time.start),
            f"t = {now.time:.6g}, step {now.steps} of length {now.time - latest:.2g}, "
            f"{now.rejected} rejected, {_duration(left)} left at this pace",
        )


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return (
                f"{seconds / size:.3g} {unit}"
                if seconds > 1e3 * size
                else f"{seconds / size:.0f} {unit}"
            )
    return f"{seconds:.0f} s"
