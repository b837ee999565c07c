"""Choosing the steps that pass over rows of long tables. All is collective."""

from collections.abc import Sequence

from pcdg.algorithms.integrator import Integrator
from pcdg.algorithms.schedule import Schedule, Step
from pcdg.base.arrays import Floats
from pcdg.case.table_types import Time
from pcdg.formula.formula import Formula

_FEWEST = 4  # rows in such a step. Fewer would hardly pay for the new matrix
_WORTH_A_LOOK = 64  # rows, for which a step is spent on learning the range of u
_NEARER = 4  # after a look ahead that has shown nothing, the next is so many times shorter


class Strides:
    """For a run in which some integrators have `averages`."""

    def __init__(
        self, integrators: Sequence[Integrator], time: Time, formulas: Sequence[Formula]
    ) -> None:
        """The steps still follow the `formulas`, which are those of the other integrators."""
        self._integrators = [each for each in integrators if each.averages]
        self._rows = [each.averages.rows for each in integrators if each.averages]
        self._schedule, self._saved = Schedule(time, formulas), time.save
        self._looked_to = time.start

    def lengthened(self, step: Step, proposed: float) -> Step:
        """An averaged step in place of one that a row has cut short, if its rows do not matter."""
        limit = self._schedule.step(step.start, proposed).end
        ends = self._ends(step.start, limit)
        if len(ends) < _FEWEST or ends[-1] - step.start < 2 * step.length:
            return step
        if not self._allows(_averaged(step, ends[_FEWEST - 1])):
            self._look_ahead(step)
        # In powers of two, so that the same length comes again, and its matrix can be kept.
        counts = [_FEWEST << k for k in range((len(ends) // _FEWEST).bit_length())]
        best = step
        for count in counts + [len(ends)] * (limit in self._saved):
            if not self._allows(tried := _averaged(step, ends[count - 1])):
                break
            best = tried if tried.length >= 2 * step.length else step
        if best.is_averaged and not self._integrators[0].has_stepped:
            # A short step takes the jump, so that the long one is searched for its extremes.
            end = step.start + step.length / 2
            return Step(step.start, end, (step.inside[0], end))
        return best

    def _ends(self, start: float, limit: float) -> Floats:
        """Where a step may end, by the rows of the densest table."""
        ends = max((rows.ahead(start, limit) for rows in self._rows), key=len)
        for rows in self._rows:
            ends = ends[rows.is_inside(ends)]
        return ends

    def _allows(self, step: Step) -> bool:
        return all(each.may_average(step) for each in self._integrators)

    def _look_ahead(self, step: Step) -> None:
        """Errors count against the range of u, and short steps would find that only slowly.

        It is done once for each saved time, and does not look beyond that.
        """
        if (start := step.start) < self._looked_to:
            return
        self._looked_to = next(time for time in self._saved if time > start)
        for integrator in self._integrators:
            ends = self._ends(start, self._looked_to)
            while len(ends) >= _WORTH_A_LOOK and not integrator.look_ahead(
                _averaged(step, ends[-1])
            ):
                ends = ends[: len(ends) // _NEARER]


def _averaged(step: Step, end: float) -> Step:
    """With the start of this step, and its data on the same side of a jump there."""
    return Step(step.start, float(end), (step.inside[0], float(end)), is_averaged=True)
