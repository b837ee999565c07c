"""Sources that depend on u, and reactions that depend on u or t: (f(u) - c(u) u, v)."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from pcdg.assembly.mass import add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.term import Term
from pcdg.base.arrays import Floats
from pcdg.formula.expression import U
from pcdg.formula.formula import Formula
from pcdg.formula.laws import denominators, jump_tests
from pcdg.formula.lenient import values_or_nan
from pcdg.physics.scalar.data.materials import Materials, Resolved
from pcdg.physics.scalar.laws.law import KeptPoints, Law, Points
from pcdg.physics.scalar.laws.regular import Laws
from pcdg.physics.unknowns import Derivative, Others
from pcdg.space.basis import add_moments
from pcdg.space.function import Function

_UNEXPLAINED = 0.5  # of a law's change in a step. The trapezoid rule misses less of a smooth one
_NEGLIGIBLE = 1e-2  # of its largest value


class NonlinearInflow(Term):
    """What flows in at quadrature points, in cells or on facets, as a function of u there."""

    def __init__(
        self, inflows: Sequence[Formula | None], laws: Laws | None, others: Others
    ) -> None:
        """`inflows` has the formulas in some order of the subclass's. A linear case has no laws."""
        self.formulas, self._laws, self._points = list(filter(None, inflows)), laws, KeptPoints()
        self._outflows = [f and -(laws.regular(f) if laws else f) for f in inflows]
        self._has_poles = any(denominators(f.node) for f in self.formulas)
        self._is_steep = any(jump_tests(f.node) for f in self.formulas)
        self._latest: dict[int, tuple[object, Law]] = {}
        self.is_present = bool(self.formulas)
        self._others, self._dependence = others, others.dependence(self.formulas)
        self.uses_time, self.is_coupled = self._dependence.uses_time, self._dependence.is_coupled
        slopes = [f.derivative_by(U) for f in self.formulas if f.uses(U)]
        self.is_linear = laws is None or not slopes
        self.has_constant_jacobian = self.is_linear and not others.dependence(slopes).varies
        if not all(slope.constant is not None and slope.constant < 0 for slope in slopes) or laws:
            self.indefinite_cause = "a source or an inflow grows with u" if slopes else None

    @abstractmethod
    def points(self, time: float) -> list[tuple[int, Points]]:
        """Each with the index of its formula."""

    def inflows(self, u: Function, time: float) -> list[Floats]:
        """At each of the `points`."""
        found, each = [], list(self._each(time))
        with u.space.team.together():
            for law, points in each:
                x, values = points.x, points.u(u)
                found.append(-points.values(law, values))
                if self._has_poles and points.accepted is not None:
                    law.refuse_poles(x, points.accepted, values)
        return found

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        for (_, points), values in zip(self.points(time), self.inflows(u, time), strict=True):
            add_moments(vector, u.space.basis, points.rule, values)

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        for law, points in self._each(time):
            if law.formula.uses(U):
                add_mass(matrix, u.space.basis, points.rule, points.slopes(law, u))

    def derivatives(self, u: Function, time: float) -> Iterator[Derivative]:
        """Those of the inflow by the unknowns that are solved for together with u."""
        for law, points in self._each(time) if self.is_coupled else ():
            yield from self._others.derivatives(-law.formula, points.rule, points.x, points.u(u))

    def follow(self, u: Function, time: float, length: float = 1.0) -> bool:
        each = list(self._each(time)) if self._is_steep or self._has_poles else []
        with u.space.team.together():
            failed = [points.follow(law, u, self._is_steep, length) for law, points in each]
        return any(failed)

    def has_jumped(self, start: Function, end: Function, time: float) -> bool:
        """Then its slopes at the two ends do not explain its change."""
        found = False
        for law, points in self._each(time):
            x, first, last = points.x, points.u(start), points.u(end)
            values = np.array([values_or_nan([law.formula], x, u)[0] for u in (first, last)])
            explained = (law.slopes(x, first) + law.slopes(x, last)) / 2 * (last - first)
            change = values[1] - values[0]
            limit = _UNEXPLAINED * (np.abs(change) + _NEGLIGIBLE * np.abs(values).max())
            found |= bool((np.minimum(np.abs(change - explained), np.abs(change)) > limit).any())
        return found

    def is_steep(self, low: float, high: float) -> bool:
        """So it is with a jump, or an infinite slope."""
        if self._laws is not None and not self._is_steep:
            slopes = (f.derivative_by(U) for f in self.formulas)
            self._is_steep = self._laws.is_unbounded(slopes, low, high)
        return self._is_steep

    def _each(self, time: float) -> Iterator[tuple[Law, Points]]:
        stamp = self._dependence.stamp(time)
        for k, points in self.points(time):
            points.x = self._others.places(points.rule, time)
            if k not in self._latest or self._latest[k][0] != stamp:
                outflow = self._outflows[k]
                assert outflow is not None
                self._latest[k] = stamp, Law(outflow.at(time))
            yield self._latest[k][1], points


class NonlinearSource(NonlinearInflow):
    """In the cells."""

    is_source = True

    def __init__(self, materials: Materials, laws: Laws | None) -> None:
        super().__init__(
            [each.nonlinear_source for each in materials.formulas], laws, materials.others
        )
        self._materials = materials

    def points(self, time: float) -> list[tuple[int, Points]]:
        name: Resolved = "nonlinear_source"
        materials = self._materials
        materials = materials.resolved(time, name) if self.uses_time else materials
        return [
            (k, points)
            for k, coefficients, _ in materials.by_region()
            if coefficients.nonlinear_source is not None
            for points in self._points.of(k, materials.finer(k, name), materials.rules(k, name))
        ]
