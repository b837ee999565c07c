"""What is stored as a function of u: `stored`, a latent heat, and a capacity that uses u.

Each is taken as a difference between a step's ends, so that no step can pass over a latent heat.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pcdg.assembly.mass import add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.term import StorageTerm
from pcdg.base.arrays import Floats
from pcdg.formula.expression import TIME, U
from pcdg.formula.formula import Formula
from pcdg.formula.laws import jump_tests
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.scalars import rate, require_positive
from pcdg.physics.scalar.laws.integral import Integral, antiderivative
from pcdg.physics.scalar.laws.law import KeptPoints, Law, Points
from pcdg.physics.scalar.laws.regular import Laws
from pcdg.physics.unknowns import Derivative, Snapshot, places_of
from pcdg.space.basis import add_moments
from pcdg.space.function import Function


class _Held(NamedTuple):
    """What a unit of volume holds in one region: `amount`, or the integral of the `capacity`."""

    region: int
    amount: Formula | None
    capacity: Formula | None = None

    def at(self, time: float) -> Law:
        amount = self.amount and self.amount.at(time)
        if self.capacity is not None:
            return Integral(self.capacity.at(time), amount)
        assert amount is not None
        return Law(amount)

    @property
    def rate(self) -> "_Held":
        """The partial derivative in time."""
        return _Held(self.region, *(f and rate(f) for f in self[1:]))


class NonlinearStorage(StorageTerm):
    """A steady case has none."""

    is_linear = has_constant_jacobian = False

    def __init__(self, materials: Materials, laws: Laws | None, in_time: bool) -> None:
        self._materials, self._laws, self._points = materials, laws, KeptPoints()
        self._held: list[_Held] = []
        self._slopes: list[Formula] = []
        self._is_steep = False
        for region, own in enumerate(materials.formulas if laws and in_time else ()):
            assert laws is not None
            if isinstance(own.capacity, Formula) and own.capacity.uses(U):
                capacity = own.capacity.given(U, Formula(laws.held([own.capacity]), "u"))
                known = antiderivative(capacity, laws.origin, laws.scale)
                self._held.append(_Held(region, known, capacity))
                self._slopes.append(capacity)
            if own.stored is not None:
                self._held.append(_Held(region, laws.regular(own.stored)))
                self._slopes.append(own.stored.derivative_by(U))
                self._is_steep |= bool(jump_tests(own.stored.node))
            if own.latent_heat is not None:
                amount = own.latent_heat.amount * laws.liquid(own.latent_heat, own.initial)
                self._held.append(_Held(region, amount.labelled(own.latent_heat.amount.label)))
                self._is_steep = True
        self.is_present = bool(self._held)
        self._others = others = materials.others
        self._dependence = others.dependence(f for held in self._held for f in held[1:] if f)
        self.uses_time, self.is_coupled = self._dependence.varies, self._dependence.is_coupled
        self._latest: tuple[object, list[Law]] | None = None

    def add_stored(self, vector: Floats, start: Function, end: Function, time: float) -> None:
        with start.space.team.together():
            for _, law, points in self._each(time):
                change = points.change(law, points.u(start), points.u(end))
                add_moments(vector, start.space.basis, points.rule, change)

    def add_aging(self, vector: Floats, u: Function, since: float, time: float) -> None:
        self.add_change(vector, u, (since, self._others.at(since)), (time, self._others.at(time)))

    def add_change(
        self, vector: Floats, u: Function, *moments: tuple[float, Snapshot | None]
    ) -> None:
        """Add how much more u holds at the second of two times, each with the other unknowns."""
        with u.space.team.together():
            for held, _, points in self._each(moments[1][0]):
                if held.capacity is None:
                    rule, values = points.rule, points.u(u)
                    before, after = (
                        held.at(time).values(places_of(others, rule), values)
                        for time, others in moments
                    )
                    add_moments(vector, u.space.basis, rule, after - before)

    def add_stored_rate(self, vector: Floats, start: Function, end: Function, time: float) -> None:
        with start.space.team.together():
            for held, _, points in self._each(time):
                if held.capacity is not None and (
                    held.capacity.uses(TIME) or held.capacity.unknowns
                ):
                    change = held.rate.at(time).change(points.x, points.u(start), points.u(end))
                    add_moments(vector, start.space.basis, points.rule, change)

    def derivatives(self, u: Function, time: float) -> Iterator[Derivative]:
        """Those of what is held by the unknowns that are solved for together with u."""
        for held, law, points in self._each(time) if self.is_coupled else ():
            if held.capacity is None:
                yield from self._others.derivatives(law.formula, points.rule, points.x, points.u(u))

    def add_mass(self, matrix: BlockMatrix, u: Function, time: float, factor: float) -> None:
        with u.space.team.together():
            for held, law, points in self._each(time):
                slopes = points.slopes(law, u)
                require_positive(
                    slopes, points.rule.x, "the capacity" if held.capacity else law.derivative.label
                )
                add_mass(matrix, u.space.basis, points.rule, factor * slopes)

    def follow(self, u: Function, time: float, length: float = 1.0) -> bool:
        with u.space.team.together():
            failed = [
                points.follow(law, u, self._is_steep, length) for _, law, points in self._each(time)
            ]
        return any(failed)

    def is_steep(self, low: float, high: float) -> bool:
        assert self._laws is not None
        self._is_steep = self._is_steep or self._laws.is_steep(self._slopes, low, high)
        return self._is_steep

    def _each(self, time: float) -> Iterator[tuple[_Held, Law, Points]]:
        stamp = self._dependence.stamp(time)
        if self._latest is None or self._latest[0] != stamp:
            self._latest = stamp, [held.at(time) for held in self._held]
        for k, (held, law) in enumerate(zip(self._held, self._latest[1], strict=True)):
            for points in self._points.of(k, None, self._materials.rules(held.region, "capacity")):
                points.x = self._others.places(points.rule, time)
                yield held, law, points


def melted(materials: Materials, laws: Laws, u: Function, time: float) -> float:
    """The measure of what has taken up its latent heat. Collective."""
    total = 0.0
    with u.space.team.together():
        for region, own in enumerate(materials.formulas):
            for rule in materials.rules(region, "capacity") if own.latent_heat else ():
                assert own.latent_heat is not None
                liquid = laws.liquid(own.latent_heat, own.initial).at(time)
                where = materials.others.places(rule, time)
                total += float(rule.weights @ liquid(where, u.values(rule)[0]))
    return float(u.space.team.sum(total))
