"""The terms of Neumann, Robin and nonlinear conditions. Dirichlet's belong to `diffusion`."""

from collections.abc import Iterator

import numpy as np

from pcdg.assembly.mass import add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.term import Term
from pcdg.base.arrays import Bools, Floats
from pcdg.physics.scalar.data.boundary import Patch
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.laws.law import Points
from pcdg.physics.scalar.laws.regular import Laws
from pcdg.physics.scalar.terms.nonlinear_source import NonlinearInflow
from pcdg.space.basis import add_moments
from pcdg.space.function import Function


class BoundaryFlux(Term):
    """<g + h (ambient - u), v>, where h depends on neither u nor t."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions, self.uses_time = conditions, conditions.uses_time("flux")
        self.is_present = bool(conditions.entries("flux"))

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        for patch, values in self.inflows(u, time):
            add_moments(vector, u.space.basis, patch.rule, values)

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        for patch in self._conditions.patches(time, "flux"):
            if patch.coefficient is not None:
                add_mass(matrix, u.space.basis, patch.rule, patch.coefficient)

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        for patch, values in self.inflows(u, time):
            fluxes[patch.facets] -= u.space.with_moments(patch.facets, patch.rule, values)

    def inflows(self, u: Function, time: float) -> Iterator[tuple[Patch, Floats]]:
        """At the points of each patch."""
        correction = Function.of(u.space, u.correction)
        for patch in self._conditions.patches(time, "flux"):
            values = patch.inflow(u.offset)
            if patch.coefficient is not None and u.correction.any():
                values -= patch.coefficient * correction.values(patch.rule)[0]
            yield patch, values


class NonlinearBoundaryFlux(NonlinearInflow):
    """<g(u), v>: radiation, a flux that uses u, and Robin's coefficients that use u or t."""

    def __init__(self, conditions: Conditions, laws: Laws | None) -> None:
        self._conditions, self._keys = conditions, conditions.laws()
        self._places: dict[int, Floats] = {}
        super().__init__(list(self._keys.values()), laws, conditions.others)

    def points(self, time: float) -> list[tuple[int, Points]]:
        numbers = list(self._keys)
        return [
            (numbers.index((patch.entry, patch.region)), points)
            for k, patch in enumerate(self._patches(time))
            for points in self._points.of(k, self._version(k, patch), iter([patch.rule]))
        ]

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        for patch, values in zip(self._patches(time), self.inflows(u, time), strict=True):
            fluxes[patch.facets] -= u.space.with_moments(patch.facets, patch.rule, values)

    def _patches(self, time: float) -> list[Patch]:
        return [patch for patch in self._conditions.patches(time, "flux") if patch.law]

    def _version(self, k: int, patch: Patch) -> Floats:
        """Data that use t get a new rule at each time, but mostly with the same points."""
        known = self._places.get(k)
        if known is None or not (known is patch.rule.x or np.array_equal(known, patch.rule.x)):
            self._places[k] = patch.rule.x
        return self._places[k]
