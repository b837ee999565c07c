"""The conservative flux of another equation of the same case, as a velocity. All is collective."""

from typing import Protocol

from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Floats
from pcdg.case.case import Case
from pcdg.case.table_types import Flux
from pcdg.domain.interfaces import Interfaces
from pcdg.physics.scalar.data.flow import Flow
from pcdg.physics.scalar.results.darcy import Darcy, computed_flow
from pcdg.physics.unknowns import Others
from pcdg.space.function import Function
from pcdg.space.space import Space


class Driver(Protocol):
    """The equation whose flux it is."""

    case: Case

    @property
    def mean_kappa(self) -> Floats:
        """The tensor of each own cell, at the start."""

    def operator(self) -> Operator:
        """Its terms."""

    def darcy(self, u: Function, time: float) -> Darcy:
        """Its flow."""


class LiveFlow:
    """It is made from that equation's u at the same time, or in the same iteration."""

    def __init__(self, given: Flux, space: Space, interfaces: Interfaces, others: Others) -> None:
        self.given, self._space, self._interfaces = given, space, interfaces
        self._unknowns = others.unknowns
        self.driver: Driver = others.unknowns.equations[given.equation]
        case = self.driver.case
        self.dependence = others.dependence(case.formulas, [case.name, *case.uses], by_values=True)
        self._latest: tuple[object, Flow] | None = None

    @property
    def steady_removal(self) -> Floats | None:
        """That of the flow, unless it changes."""
        return None if self.dependence.varies else self.at(self.driver.case.start_time).removal

    def least_drive(self, time: float) -> float:
        """With gravity: what the driver's range of u would drive through its poorest conductor.

        A fluid that gravity holds at rest flows by rounding alone, which is far less than this.
        """
        if not any(material.gravity for material in self.driver.case.materials):
            return 0.0
        u = self._unknowns.at(self.given.equation, time).u
        low, high = u.bounds()
        conductance = self.driver.operator().conductances(u, time).sum()
        return abs(self.given.factor) * float(conductance) * (high - low)

    def at(self, time: float) -> Flow:
        """The same object for as long as the flow stays the same."""
        stamp = self.dependence.stamp(time)
        if self._latest is None or self._latest[0] != stamp:
            darcy = self.driver.darcy(self._unknowns.at(self.given.equation, time).u, time)
            flow = computed_flow(self._space, self._interfaces, darcy, self.given.factor)
            self._latest = stamp, flow
        return self._latest[1]
