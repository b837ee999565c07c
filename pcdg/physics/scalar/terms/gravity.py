"""The part kappa g of the flux kappa (g - grad u), as in Darcy's law for a fluid of varying weight.

On a facet it takes the same mean of the two sides as the scheme does of -kappa grad u. So a fluid
at rest, whose grad u is g, has no flux anywhere.
"""

import numpy as np

from pcdg.assembly.term import Term
from pcdg.base.arrays import Bools, Floats
from pcdg.physics.scalar.data.gravity import projected_gravity
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.scheme.divergence import Divergence
from pcdg.space.basis import add_moments
from pcdg.space.function import Function


class Gravity(Term):
    """If kappa uses u, its derivative is left out of the Jacobian."""

    def __init__(self, materials: Materials, divergence: Divergence) -> None:
        """`divergence` has the scheme's weights."""
        self._materials, self._divergence = materials, divergence
        self.is_present = any(each.gravity for each in materials.formulas)
        self._dependence = materials.dependence("gravity").joined(materials.kappa_dependence)
        self.uses_time, self.is_coupled = self._dependence.uses_time, self._dependence.is_coupled
        self.is_linear = self.has_constant_jacobian = not materials.kappa_uses_u
        self._latest: tuple[object, Floats] | None = None

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        vector -= self._divergence.moments(self._flux(u, time))

    def lagged(self, u: Function, time: float) -> Floats:
        return np.ones(0 if self.is_linear else 1)

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        self._divergence.add_fluxes(fluxes, self._flux(u, time), wanted)

    def _flux(self, u: Function, time: float) -> Floats:
        """The projection of kappa times the projected g, as (dim, own unknowns)."""
        space, taken = u.space, None if self.is_linear else u
        stamp = taken, self._dependence.stamp(time)
        if self._latest is None or self._latest[0] != stamp:
            materials = self._materials.at(time, taken)
            flux = np.zeros((space.part.mesh.dim, space.n_unknowns))
            with space.team.together():
                for own, rule, gravity in projected_gravity(materials):
                    for row, values in zip(flux, own.kappa_times(rule, gravity), strict=True):
                        add_moments(row, space.basis, rule, values)
            self._latest = stamp, flux
        return self._latest[1]
