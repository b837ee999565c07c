"""What is kept of every step: extremes, totals, and rows of the history. All is collective."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pcdg.algorithms.esdirk import StepHistory, Taken
from pcdg.assembly.separable import Separable
from pcdg.base.arrays import Floats
from pcdg.case.case import Case
from pcdg.run.discretisation import Discretisation
from pcdg.solution.points import values_at
from pcdg.space.extremes import ExtremeSearch
from pcdg.space.function import Function

_BOTH = (0, 1)  # the sides of the range of u: its minimum and its maximum


class OverTime:
    """The summary's `over_time`."""

    def __init__(
        self,
        discretisation: Discretisation,
        u: Function,
        before: Mapping[str, Any],
    ) -> None:
        """`before` is the summary of a run that is resumed, or else empty."""
        self._discretisation = discretisation
        case, operator = discretisation.case, discretisation.operator
        self._entries: dict[str, Any] = {
            **{"minimum": np.inf, "minimum_time": None, "maximum": -np.inf, "maximum_time": None},
            "fluxes": None if before else [0.0] * len(case.boundaries),
            "sources": None if before else [0.0] * len(case.sources),
        }
        self._entries |= {"wells": [0.0] * len(case.wells)} if case.wells else {}
        # A file of an earlier release has no totals, and its extremes only at the saved times.
        for row in before.get("history", ()):
            self._widen(row["minimum"], row["maximum"], row["time"])
        self._entries |= before.get("over_time", {})
        fluxes = [term for term in operator.terms if not term.is_source]
        self._sums: Floats | float = 0.0  # of what is observed, since the last `entries`
        self._search = ExtremeSearch(u.space.team, u.space.part.simplices, u.polynomials[0])
        self._found: tuple[Function, dict[int, float]] | None = None  # the latest, by their side
        self._state, self._span = u, (-np.inf, np.inf)  # the last step's end, and bounds on it
        self._at_offset = None
        # An equation that is steady at every time does not keep its offset.
        is_stepped = case.has_capacity or not case.name
        if is_stepped and all(term.has_constant_jacobian for term in fluxes):
            at_offset = partial(
                _fluxes, discretisation, u.with_correction(np.zeros_like(u.correction))
            )
            self._at_offset = Separable(u.space.team, operator.time_factors, at_offset)
        self._rates = Separable(u.space.team, operator.time_factors, partial(_rates, case))
        self._latest: tuple[Function, float, Floats] | None = None

    def extremes(self, u: Function, sides: Sequence[int] = _BOTH) -> list[float]:
        """The least and the largest value of u, or only one of them."""
        if self._found is None or self._found[0] is not u:
            self._found = u, {}
        known = self._found[1]
        if lacking := [side for side in sides if side not in known]:
            groups = np.zeros(u.space.part.n_own, dtype=np.int64)
            values = self._search.find(u.polynomials[0], groups, 1, lacking).values[0].tolist()
            known.update((side, values[side]) for side in lacking)
        return [known[side] for side in sides]

    def add_state(
        self, u: Function, time: float, data_time: float, sides: Sequence[int] = _BOTH
    ) -> None:
        """Take in the extremes of u at a time."""
        made, found = self._discretisation, self.extremes(u, sides)
        low, high = found[0], found[-1]
        # Just after a jump in the data, u_h overshoots on any mesh. The truth is within the bounds.
        least, most = made.scalar.principle.bounds(low, high, data_time)
        if made.case.bounds is not None:
            least, most = max(least, made.case.bounds[0]), min(most, made.case.bounds[1])
        self._widen(min(max(low, least), most), max(min(high, most), least), time)

    def observe(self, u: Function, time: float) -> Floats:
        """What `add_step` needs the integral of."""
        rates = self._rates(time) if self._discretisation.case.sources else np.zeros(0)
        if self._discretisation.case.wells:
            rates = np.append(rates, self._discretisation.scalar.wells.rates(u, time))
        if not self._discretisation.case.boundaries:
            return rates
        if self._at_offset is None:
            return np.append(rates, self._fluxes(u, time))
        return np.concatenate([rates, self._at_offset(time), [1.0], u.correction])

    def add_step(self, taken: Taken, time: float, data_time: float) -> tuple[float, float]:
        """Take in a step that has ended at this time, and give bounds on u there."""
        step, start, spans = taken.history, self._state, [self._span]
        self._sums = self._sums + taken.observed
        self._state, self._span = step.u, self._search.enclosure(step.u.polynomials[0])
        spans.append(self._span)
        # Just after a jump in the data, the step's middle is too rough to count.
        if step.is_smooth:
            # The parabola through its states stays between its ends and this, Bezier's control.
            control = 2 * step.behind[0] - (start.correction + step.u.correction) / 2
            spans.append(self._search.enclosure(start.with_correction(control).polynomials[0]))
        lows, highs = zip(*spans, strict=True)
        may_widen = min(lows) < self._entries["minimum"], max(highs) > self._entries["maximum"]
        if sides := [side for side in _BOTH if may_widen[side]]:
            first = self.extremes(start, sides) if step.is_smooth else None
            self.add_state(step.u, time, data_time, sides)
            if first is not None:
                self._add_peaks(step, sides, first, time, data_time)
        return self._span

    def _add_peaks(
        self, step: StepHistory, sides: list[int], first: list[float], time: float, data_time: float
    ) -> None:
        """Take in the extremes within a step, given those at its start."""
        states = np.array([step.behind[1], step.behind[0], step.u.correction])
        last, found = self.extremes(step.u, sides), self._found
        middle = self.extremes(step.u.with_correction(states[1]), sides)
        for k, side in enumerate(sides):
            key, sign = ("maximum", 1) if side else ("minimum", -1)
            a, b, c = (sign * each[k] for each in (first, middle, last))
            bend = 2 * b - a - c
            # The top of the parabola through the three, from -1 at the start to 1 at the end.
            s = (c - a) / (2 * bend) if bend > 0 else 1.0
            if abs(s) < 1 and b + s * (c - a) / 4 > sign * self._entries[key]:
                weights = np.array([s * (s - 1) / 2, 1 - s * s, s * (s + 1) / 2])
                top = step.u.with_correction(weights @ states)
                self.add_state(top, time - (1 - s) / 2 * step.length, data_time, [side])
        self._found = found  # the next step starts there

    def entries(self, u: Function, time: float) -> dict[str, Any]:
        """Up to the step that has led to u, with the data of this time."""
        case, entries = self._discretisation.case, self._entries
        if isinstance(self._sums, np.ndarray) and entries["fluxes"] is not None:
            ends = np.cumsum([len(case.sources), len(case.wells), len(case.boundaries), 1])
            brought, at_wells, flowed, duration, integral = np.split(self._sums, ends)
            if self._at_offset is not None and len(flowed):
                # The fluxes are linear in u, so that their mean is that of the mean u.
                mean = self._fluxes(u.with_correction(integral / duration), time)
                flowed += duration * (mean - self._at_offset(time))
            entries["sources"] = (entries["sources"] + brought).tolist()
            entries |= {"wells": (entries["wells"] + at_wells).tolist()} if case.wells else {}
            entries["fluxes"] = (entries["fluxes"] + flowed).tolist()
        self._sums = 0.0
        return self._entries.copy()

    def row(self, u: Function, time: float, data_time: float) -> dict[str, Any]:
        """That of the history, at a time that is not saved."""
        made, team = self._discretisation, u.space.team
        shown = made.equation.limited(u, data_time)
        return {
            "time": time,
            "probes": values_at(team, shown.polynomials[0], made.probes)[:, 0].tolist(),
            "fluxes": self._fluxes(u, data_time).tolist(),
            "integral": float(team.sum(u.space.integrals(shown.unknowns()).sum())),
            **dict(zip(("minimum", "maximum"), self.extremes(shown), strict=True)),
            **made.scalar.melted(u, data_time),
        }

    def _widen(self, low: float, high: float, time: float) -> None:
        for key, value, sign in (("minimum", low, -1), ("maximum", high, 1)):
            if sign * value > sign * self._entries[key]:
                self._entries |= {key: float(value) + 0.0, f"{key}_time": time}

    def _fluxes(self, u: Function, time: float) -> Floats:
        """A step's first stage is mostly the last of the one before."""
        if self._latest is None or self._latest[0] is not u or self._latest[1] != time:
            self._latest = u, time, _fluxes(self._discretisation, u, time)
        return self._latest[2]


def _fluxes(made: Discretisation, u: Function, time: float) -> Floats:
    """Through each [[boundary]]."""
    space, outer = u.space, made.equation.domain.part.boundary
    wanted = np.zeros(space.part.mesh.n_facets, dtype=bool)
    wanted[space.part.boundary] = True
    outflows, own = made.operator.fluxes(u, time, wanted)[:, 0], np.zeros(len(made.case.boundaries))
    entries = made.equation.domain.boundaries
    np.add.at(own, entries[entries >= 0], outflows[outer[entries >= 0]])
    return np.asarray(space.team.sum(own))


def _rates(case: Case, time: float) -> Floats:
    return np.array([source.rate.at(time)(np.zeros((3, 1)))[0] for source in case.sources])
