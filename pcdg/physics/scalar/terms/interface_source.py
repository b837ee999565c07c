"""A source g on interior facets.

Where the flux jumps, a scheme that averages it with the weight a on one side is consistent only
if that side's test functions take the fraction 1 - a of g.
"""

import numpy as np

from pcdg.assembly.term import Term
from pcdg.base.arrays import Floats
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.space.basis import add_moments
from pcdg.space.function import Function
from pcdg.space.polynomials import point_rule


class InterfaceSource(Term):
    """<g, v>, for a scheme with the weights `average` (facets, 2)."""

    is_source = True

    def __init__(self, conditions: Conditions, average: Floats) -> None:
        self._conditions, self._average = conditions, average
        self.is_present = bool(conditions.entries("source"))
        self.uses_time = conditions.uses_time("source")
        self.is_coupled = conditions.dependences["source"].is_coupled

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        space, basis = u.space, u.space.basis
        added = np.zeros(basis.offsets[-1])
        for patch in self._conditions.patches(time, "source"):
            rule, facets, counts = patch.rule, patch.facets, np.diff(patch.rule.offsets)
            x = rule.x
            if len(space.facets.shifts):
                x = x + np.repeat(space.facets.shifts[facets].T, counts, axis=1)
            across = point_rule(basis.frames, space.facets.cells[facets, 1], counts, x)
            for side, on in enumerate((rule, across._replace(weights=rule.weights))):
                fractions = np.repeat(1 - self._average[facets, side], counts)
                add_moments(added, basis, on, patch.data * fractions)
        space.add_with_halo(vector, added)

    def split_fluxes(self, fluxes: Floats, time: float) -> None:
        """Turn the scheme's fluxes (facets, 2) into those out of one cell and into the other."""
        for patch in self._conditions.patches(time, "source"):
            fractions = (1 - self._average[patch.facets]) * [-1, 1]
            fluxes[patch.facets] += patch.rule.integrals(patch.data)[:, None] * fractions
