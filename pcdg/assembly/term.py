"""What a term of an equation must provide. The equation is

    d/dt (what is stored) = residual(u, t).

So a residual is what flows in or is produced, tested with each basis function, and for a linear
problem it is b - A u. The Jacobian is the derivative of minus the residual, which is A.
"""

from abc import ABC, abstractmethod

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Bools, Floats
from pcdg.space.function import Function


class Term(ABC):
    """The attributes are the same on every rank, and every method is collective."""

    is_present = True  # whether the case has it
    uses_time = False
    has_constant_load = False  # whether only its Jacobian depends on t, if anything does
    is_linear = True
    has_constant_jacobian = True  # whether that depends on neither u nor t
    is_coupled = False  # whether it uses an unknown that is solved for together with its own
    is_symmetric = True
    couples_cells = False  # whether it has blocks off the diagonal
    # (facets, 2) the sides whose cell also couples its neighbours there to each other, as in LDG
    wide_sides: Bools | None = None
    is_source = False  # whether its residual is produced in cells; if not, it has `add_fluxes`
    indefinite_cause: str | None = None  # what in the case may make the Jacobian indefinite

    @abstractmethod
    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        """Add to the own rows, without assembling a matrix."""

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        """Add to the own rows. It may be approximate: see `lagged`."""
        return

    def lagged(self, u: Function, time: float) -> Floats:
        """The positive coefficients on the own cells whose derivative the Jacobian leaves out."""
        return np.zeros(0)

    def follow(self, u: Function, time: float, length: float = 1.0) -> bool:
        """Take u as the latest iterate, and say whether this rank needs a new matrix.

        The step to it was this fraction of what the matrix gave.
        """
        return False

    def is_steep(self, low: float, high: float) -> bool:
        """Whether it makes sharp fronts or kinks in a u of this range."""
        return False

    def has_jumped(self, start: Function, end: Function, time: float) -> bool:
        """Whether its residual on this rank is far from smooth on the way from one u to another."""
        return False

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        """Add this rank's part of the flux out of the first cell of each wanted facet.

        `fluxes` is (facets, 1 + dim). On the boundary, which is always wanted, the last columns
        are the flux's moments about the facet's first vertex.
        """
        return

    def conductances(self, u: Function, time: float) -> Floats:
        """For each piece of the mesh, about the least flow that a unit difference in u drives."""
        return np.zeros(u.space.n_pieces)

    def flow_scales(self, flows: Floats, u: Function, time: float) -> Floats:
        """What each piece's imbalance is a fraction of, given its flows. It sees all components."""
        return flows


class StorageTerm(Term):
    """The left side of the equation, as the change of what is stored from `start` to `end`.

    Both have the same offset. `uses_time` says whether the capacity depends on t.
    """

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        return

    @abstractmethod
    def add_stored(self, vector: Floats, start: Function, end: Function, time: float) -> None:
        """Add that change, with the capacity of this time."""

    def add_aging(self, vector: Floats, u: Function, since: float, time: float) -> None:
        """Add how much more the same u holds than at an earlier time, if the total is conserved."""
        return

    def add_stored_rate(self, vector: Floats, start: Function, end: Function, time: float) -> None:
        """Add its partial derivative in time."""
        return

    @abstractmethod
    def add_mass(self, matrix: BlockMatrix, u: Function, time: float, factor: float) -> None:
        """Add a multiple of its derivative with respect to the end."""
