"""The conservative flux of another equation of the same case, as a velocity. All is collective."""

from typing import Protocol

from pcdg.base.arrays import Floats
from pcdg.case.case import Case, Flux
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

    def at(self, time: float) -> Flow:
        """The same object for as long as the flow stays the same."""
        stamp = self.dependence.stamp(time)
        if self._latest is None or self._latest[0] != stamp:
            darcy = self.driver.darcy(self._unknowns.at(self.given.equation, time).u, time)
            flow = computed_flow(self._space, self._interfaces, darcy, self.given.factor)
            self._latest = stamp, flow
        return self._latest[1]
