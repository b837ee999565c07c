"""The times that steps must end at, and how long they may be for the data not to be missed."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.base.rounding import ROUNDING
from pcdg.case.table_types import Time
from pcdg.formula.expression import TIME
from pcdg.formula.formula import Formula
from pcdg.formula.signals import FINEST, find_switches, gentle_ends, outlines, signals_of

_STRETCH = 1.05  # a chosen step may be so much longer, to spare one
# Data are taken this far from a jump, as fractions of the run's times and at most of the step.
_MARGIN, _MOST_MARGIN = 1e-11, 1e-5


class Step(NamedTuple):
    """From one time to another. Its data are taken within `inside`, on their side of any jump."""

    start: float
    end: float
    inside: tuple[float, float]
    is_averaged: bool = False  # whether it passes over rows of long tables, as `averages` says

    @property
    def length(self) -> float:
        """Its duration."""
        return self.end - self.start

    def time(self, fraction: float) -> float:
        """The time for the data, at a fraction of the way."""
        time = self.end if fraction == 1 else self.start + fraction * self.length
        return min(max(time, self.inside[0]), self.inside[1])


class Schedule:
    """For the formulas of one case. It is the same on every rank."""

    def __init__(self, time: Time, formulas: Sequence[Formula]) -> None:
        self._is_fixed, self._longest = time.step is not None, time.max_step
        self._span, self._size = time.end - time.start, max(abs(time.start), abs(time.end))
        signals = signals_of((f.node for f in formulas), TIME)
        jumps, kinks = find_switches(signals, time.start, time.end)
        if not self._is_fixed and (thinned := tuple(outlines(signals, time.tolerance))) != signals:
            signals, kinks = thinned, find_switches(thinned, time.start, time.end)[1]
        stops = np.unique([time.start, *time.save])
        for more in (jumps, *[kinks] * (not self._is_fixed)):
            more = more[np.diff(more, prepend=-np.inf) > self.resolution(more)]
            is_new = (
                (_distances(more, stops) > self.resolution(more))
                & (more > time.start)
                & (more < time.end)
            )
            stops = np.union1d(stops, more[is_new])
        self._stops = stops
        self._jumps = set(stops[_distances(stops, jumps) <= 2 * self.resolution(stops)].tolist())
        self._gentle = (
            stops[[0, -1]] if self._is_fixed else gentle_ends(signals, stops, 0.1 * time.tolerance)
        )

    def resolution(self, times: Any) -> Any:
        """Closer times are one: 0.3 as a saved time, and 3 * 0.1 as a switch."""
        return 8 * ROUNDING * np.abs(times) + FINEST * self._span

    def before(self, time: float) -> float:
        """The time for the data of a step that has ended here."""
        stop = self._stops[max(self._stops.searchsorted(time) - 1, 0)]
        return time - self._margin(float(stop), time) * self.is_jump(time)

    def _margin(self, start: float, end: float) -> float:
        least = 4 * self.resolution(max(abs(start), abs(end)))
        wanted = max(min(_MARGIN * self._size, _MOST_MARGIN * (end - start)), least)
        return float(min(wanted, (end - start) / 2))

    def is_jump(self, time: float) -> bool:
        """Whether the data may jump at this end of a step."""
        return time in self._jumps

    def step(self, time: float, proposed: float) -> Step:
        """The next of equal steps to the next stop, about as long as proposed."""
        stop = float(
            self._stops[min(self._stops.searchsorted(time, "right"), len(self._stops) - 1)]
        )
        # Three pieces are few enough for the stages to see what happens in each.
        k = int(self._gentle.searchsorted(time, "right"))
        longest = proposed * (1 + 1e-9) if self._is_fixed else proposed * _STRETCH
        longest = min(longest, self._longest * (1 + 1e-9))
        if k + 2 < len(self._gentle):
            reach = max(self._gentle[k + 2] - time, 25 * self.resolution(time))
            # In halves, so that the same length comes again, and its matrix can be kept.
            longest /= 2 ** max(math.ceil(math.log2(longest / reach)), 0)
        count = math.ceil((stop - time) / longest)
        end = stop if count <= 1 else time + (stop - time) / count
        margin = self._margin(time, end)
        return Step(
            time, end, (time + margin * self.is_jump(time), end - margin * self.is_jump(end))
        )


def _distances(times: Floats, others: Floats) -> Floats:
    """From each time to the nearest of the ascending others."""
    others = np.concatenate([[-np.inf], others, [np.inf]])
    above = others.searchsorted(times)
    return np.asarray(np.minimum(others[above] - times, times - others[above - 1]))
