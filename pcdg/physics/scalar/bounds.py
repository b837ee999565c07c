"""The maximum principle: the bounds that the data put on u.

The least initial, Dirichlet or ambient value m is a lower bound if nothing draws u down at u = m:
no source, no reaction, no flux through the boundary and no divergence of the velocity. If that
cannot be shown, 0 may still be one. Likewise above. All is collective.
"""

import math
from collections.abc import Iterator

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.case.case import Case
from pcdg.case.table_types import Earlier, formulas_in
from pcdg.domain.selection import facet_boxes
from pcdg.formula.bounds import over_space_and_time, transparent
from pcdg.formula.expression import TIME, U
from pcdg.formula.formula import Formula
from pcdg.physics.scalar.coupling.wells import brought
from pcdg.physics.scalar.data.boundary_laws import SOLUTION, boundary_law, is_law
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.derived import Derived
from pcdg.physics.scalar.data.flow import NO_FLOW
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.scalars import Scalar
from pcdg.physics.scalar.terms.transport import Transport
from pcdg.space.extremes import find_extremes
from pcdg.space.function import Function

_BEYOND = 1e-6  # of a bound's size: far enough to see a slope, and nearer than any pole
_CANCELLED = 1e-9  # of a formula's size, as when sin(pi x) is below zero at x = 1
_SIGNS = np.array([[-1.0], [1.0]])


class MaximumPrinciple:
    """The bounds of one run, which widen as its data change. They are found only when needed."""

    def __init__(
        self,
        case: Case,
        materials: Materials,
        conditions: Conditions,
        transport: Transport,
        start: Function,
        is_floating: bool,
    ) -> None:
        self._case, self._materials, self._conditions = case, materials, conditions
        self._transport, self._start, self._is_floating = transport, start, is_floating
        self._space, self._team = start.space, start.space.team
        self._limits: list[float] | None = None  # of -u and of u, up to `_time`
        self._time = case.start_time

    def whole_run(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The bounds that hold at all times, and the range of the initial and boundary values."""
        times = self._case.start_time, self._case.time.end if self._case.time else 0.0
        below, above = self._data(self._initial_limits(), times)
        return (0.0 - self._limit(-1, below, times), self._limit(1, above, times)), (-below, above)

    def bounds(self, low: float, high: float, time: float) -> tuple[float, float]:
        """Those that hold up to this time, for a u_h with these extremes; or infinite ones."""
        if self._limits is None or (time > self._time and self._may_widen(-low, high)):
            times, known = (self._time, time), self._limits or self._initial_limits()
            data = self._data(known, times)
            self._limits = [self._limit(s, data[k], times) for k, s in enumerate((-1, 1))]
            self._time = time
        return 0.0 - self._limits[0], self._limits[1]

    def _data(self, known: list[float], times: tuple[float, float]) -> list[float]:
        return list(self._team.max(np.max([known, *self._data_limits(times)], axis=0)).tolist())

    def _may_widen(self, *values: float) -> bool:
        assert self._limits is not None
        return any(value > limit for value, limit in zip(values, self._limits, strict=True))

    def _limit(self, sign: int, value: float, times: tuple[float, float]) -> float:
        """That of sign * u: the data's largest value, or else zero, if it is one."""
        for tried in dict.fromkeys([value, max(value, 0.0)]):
            # A steady u can rest on a bound that is unstable, or lie beyond it.
            beyond = (
                [tried] if self._case.time else [tried, tried + _BEYOND * (abs(tried) or _BEYOND)]
            )
            if math.isfinite(tried) and not any(
                self._pushes(sign, sign * u, times) for u in beyond
            ):
                return tried
        return math.inf

    def _pushes(self, sign: int, u: float, times: tuple[float, float]) -> bool:
        """Whether something may drive the solution beyond this value, in this direction."""
        space, side = self._space, int(sign > 0)
        gains = np.zeros(space.part.n_own)  # at most, for each unit of volume
        found = any(self._case.gradient) or self._is_floating or self._is_compressed(u)
        found |= u != 0 and any(entry.ratio for entry in self._case.interfaces)
        for region, _, cells in self._materials.by_region():
            own = self._materials.formulas[region]
            found |= bool(own.gravity or (own.stored and own.stored.unknowns and u != 0))
            if isinstance(own.source, Derived) and own.source.fields:
                found = True
                continue
            source = own.source.functions[0] if isinstance(own.source, Derived) else own.source
            parts = [(source, 1.0), (own.reaction, -u), (own.nonlinear_source, 1.0)]
            parts += [(own.stored and own.stored.derivative_by(TIME), -1.0)]
            found |= any(f.is_live for f in formulas_in(own.latent_heat))
            if not self._case.time:  # a negative reaction may make the problem indefinite
                found |= bool((self._ends(own.reaction, cells, times, u)[0] > 0).any())
            formulas = [
                factor * part
                for part, factor in parts
                if isinstance(part, Formula) and part.constant != 0
            ]
            if formulas:
                gains[cells] = self._ends(sum(formulas[1:], formulas[0]), cells, times, u)[side]
            for part, factor in parts:
                gains[cells] += sign * factor * part[cells] if isinstance(part, np.ndarray) else 0.0
        if self._transport.is_present:
            flow = self._transport.flow(times[1])[0]
            dilution = flow.divergences + (
                0 if flow.removal is None else flow.removal * space.volumes
            )
            gains -= (
                sign * u * dilution * (abs(dilution) > NO_FLOW * flow.throughputs) / space.volumes
            )
        for formula, facets in self._inflows():
            found |= bool((self._ends(formula, facets, times, u, True)[side] > 0).any())
        anywhere = np.zeros((1, 3, 2))
        for load in (*self._case.sources, *brought(self._case.wells)):
            found |= over_space_and_time((sign * load.rate).node, anywhere, times).high[0] > 0
        return self._team.any(found or bool((gains > 0).any()))

    def _is_compressed(self, u: float) -> bool:
        """Whether a velocity that uses u may have a divergence when u has this value everywhere."""
        velocities = [each.nonlinear_velocity for each in self._materials.formulas]
        if u == 0 or not any(velocities):
            return False
        given = [
            [c.given(U, u).constant if isinstance(c, Formula) else None for c in w]
            for w in velocities
        ]
        used = self._team.max(np.bincount(self._materials.regions, minlength=len(given)))
        given = [each for each, count in zip(given, used, strict=True) if count]
        is_radial = self._space.is_axisymmetric and any(given[0][:1])
        return is_radial or None in given[0] or any(each != given[0] for each in given)

    def _inflows(self) -> Iterator[tuple[Formula, Ints]]:
        """What flows in through the facets that have no fixed value, as a formula in u."""
        conditions = self._conditions
        for facets, condition in (*conditions.assigned("flux"), *conditions.assigned("source")):
            if not isinstance(condition.value, Formula):
                yield from ((Formula.of(sign), facets) for sign in (-1.0, 1.0))  # it may be either
                continue
            law = boundary_law(condition, None)
            if condition.coefficient is not None and not is_law(condition):
                yield condition.value - SOLUTION, facets
            elif not is_law(condition):
                yield condition.value, facets
            if law is not None:
                yield law.inflow, facets

    def _data_limits(self, times: tuple[float, float]) -> Iterator[list[float]]:
        """Those of -u and of u for each Dirichlet and ambient value on this rank."""
        conditions = self._conditions
        for facets, condition in (*conditions.assigned("dirichlet"), *conditions.assigned("flux")):
            values = [condition.radiation.ambient] if condition.radiation else []
            if condition.value == "exact":
                values += [each.exact for each in self._materials.formulas if each.exact]
            elif condition.kind != "neumann":
                values.append(condition.value)
            for value in values:
                ends = self._ends(value, facets, times, 0.0, True)
                yield list(ends.max(axis=1, initial=-np.inf).tolist())

    def _initial_limits(self) -> list[float]:
        case, limits = self._case, np.full(2, -np.inf)
        if isinstance(case.problem.initial, Earlier):
            space, groups = self._space, np.zeros_like(self._materials.regions)
            found = find_extremes(
                self._team, space.part.simplices, self._start.polynomials[0], groups, 1
            )
            return [-found.values[0, 0], found.values[0, 1]]
        for _, coefficients, cells in self._materials.by_region():
            if coefficients.initial is None and not case.time:
                continue
            given = Formula.of(0.0) if coefficients.initial is None else coefficients.initial
            ends = self._ends(given, cells, (self._time, self._time), 0.0)
            limits = np.maximum(limits, ends.max(axis=1))
        return list(limits)

    def _ends(
        self,
        data: Scalar,
        items: Ints,
        times: tuple[float, float],
        u: float,
        on_facets: bool = False,
    ) -> Floats:
        """Upper bounds of -data and of data on each of these own items. Not collective."""
        if not isinstance(data, Formula):
            return np.asarray(_SIGNS * data[items])
        if data.unknowns:  # u goes first, since zero times an unknown is zero whatever its range
            data = self._materials.others.within_ranges(data.given(U, u))
        if data.constant is not None or not len(items):
            return np.asarray(_SIGNS * np.full(len(items), data.constant or 0.0))
        part = self._space.part
        boxes = facet_boxes(part.mesh, items) if on_facets else part.boxes[items]
        node = transparent(
            data, np.ascontiguousarray(boxes[:: 1 + len(boxes) // 32].mean(axis=2).T)
        )
        if node is None:
            return np.full((2, len(items)), np.inf)
        bounds = over_space_and_time(node, boxes, times, (u, u))
        high = np.array([-bounds.low, bounds.high])
        high[np.isnan(high)] = np.inf
        noise = _CANCELLED * np.max(bounds.largest, where=np.isfinite(bounds.largest), initial=0.0)
        return np.asarray(high * (np.abs(high) > noise))
