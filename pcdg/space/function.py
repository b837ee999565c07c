"""A discrete function, with any number of components.

It is kept as a cellwise constant offset plus a correction, so that small differences keep their
digits. Across a good conductor at 300 K, u may change in its twelfth digit, and that change
drives the flux. Terms that see only differences of the offsets lose nothing to them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.space.polynomials import Components, Polynomials, evaluate, to_polynomials
from pcdg.space.rules import Rule
from pcdg.space.space import Space


class WithHalo(NamedTuple):
    """A function's two arrays on the own cells and then the halo's, for kernels."""

    offset: Floats
    correction: Floats


@dataclass(frozen=True, eq=False)
class Function:
    """u = offset + correction. The arrays are never changed."""

    space: Space
    offset: Floats  # (own cells,)
    correction: Floats  # (own unknowns,) coefficients in the basis

    @classmethod
    def constant(cls, space: Space, values: Floats | float = 0.0) -> "Function":
        """With one value on each own cell."""
        return cls(space, values + np.zeros(len(space.constants)), np.zeros(space.n_unknowns))

    @classmethod
    def of(cls, space: Space, unknowns: Floats) -> "Function":
        """With these coefficients in the basis."""
        return cls(space, np.zeros(len(space.constants)), unknowns)

    def with_correction(self, correction: Floats) -> "Function":
        """With the same offset."""
        return Function(self.space, self.offset, correction)

    def plus(self, change: Floats) -> "Function":
        """With these coefficients added."""
        return self.with_correction(self.correction + change)

    def shifted(self, values: Floats) -> "Function":
        """With a constant added on each own cell."""
        return Function(self.space, self.offset + values, self.correction)

    def with_offset(self, offset: Floats) -> "Function":
        """The same function, with another offset."""
        return Function(self.space, offset, self.shifted(-offset).unknowns())

    def recentred(self) -> "Function":
        """The same function, with the cell means for its offset."""
        return self.with_offset(self.means())

    def unknowns(self) -> Floats:
        """The coefficients of the sum."""
        result = self.correction.copy()
        result[self.space.constants] += self.offset * self.space.root_measures
        return result

    def with_halo(self) -> WithHalo:
        """Collective."""
        space = self.space
        offset = space.halo.extend(self.offset.reshape(-1, space.components)).ravel()
        return WithHalo(offset, space.unknowns_halo.extend(self.correction))

    @cached_property
    def polynomials(self) -> Components:
        """Each component, in the monomials of the cells' frames."""
        space = self.space
        rows = np.ascontiguousarray(self.unknowns().reshape(-1, space.components).T)
        return tuple(to_polynomials(space.basis, space.part.n_own, row) for row in rows)

    def polynomials_with_halo(self) -> Polynomials:
        """Of a scalar, on the own cells and then the halo's. Collective."""
        unknowns = self.space.unknowns_halo.extend(self.unknowns())
        return to_polynomials(self.space.basis, self.space.part.mesh.n_cells, unknowns)

    def values(self, rule: Rule) -> Floats:
        """At the rule's points, as (components, points)."""
        return np.array([evaluate(component, rule)[0] for component in self.polynomials])

    def means(self) -> Floats:
        """On each own cell, without the weight of a body of revolution."""
        space = self.space
        return np.asarray(self.offset + self.correction[space.constants] / space.root_measures)

    def spans(self) -> tuple[Floats, Floats]:
        """Each own cell's mean, less and plus its standard deviation."""
        space, means, squares = self.space, self.means(), self.correction**2
        squares[space.constants] = 0.0
        deviations = np.sqrt(space.cell_sums(squares)) / space.root_measures
        return means - deviations, means + deviations

    def bounds(self) -> tuple[float, float]:
        """About the least and the largest value, on all ranks. Collective."""
        low, high = self.spans()
        ends = self.space.team.max([-low.min(initial=np.inf), high.max(initial=-np.inf)])
        return -float(ends[0]), float(ends[1])
