"""The sum of terms, which is all that the algorithms see of an equation."""

import weakref
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Layout
from pcdg.assembly.product import Product
from pcdg.assembly.separable import Separable
from pcdg.assembly.stencil import allocate
from pcdg.assembly.term import StorageTerm, Term
from pcdg.base.arrays import Bools, Floats
from pcdg.formula.separation import TimeFactors
from pcdg.space.function import Function
from pcdg.space.space import Space

# A number; or an array with one for each component, if the operator has `scales`.
Sizes: TypeAlias = Any
_MARGIN = 1e-3  # of the range of u


class Operator:
    """See `term` for the meaning of the methods. All is collective.

    The Jacobians that never change are assembled once and kept. From then on, those terms'
    residual is their residual at u's offset, less a product with that matrix.
    """

    # Where each component has units of its own: the range of each, or zero while none is known.
    scales: Floats | None = None
    names: tuple[str, ...] = ("u",)  # of those components, or of the one unknown, for messages

    def __init__(
        self,
        space: Space,
        terms: Iterable[Term],
        null_space: Bools | None = None,
        is_lean: bool = False,
        time_factors: TimeFactors | None = None,
        stamp: Callable[[float], object] | None = None,
    ) -> None:
        """`null_space` marks the pieces of the mesh on which a constant could be added to u.

        The data of the terms that have a constant Jacobian are linear in the `time_factors`.
        The `stamp` of a linear operator is equal at two times only if its Jacobian is. See `hold`.
        """
        self.time_factors = time_factors
        self.space, self.terms = space, [term for term in terms if term.is_present]
        self.null_space = np.zeros(space.n_pieces, bool) if null_space is None else null_space
        self.is_linear = all(term.is_linear for term in self.terms)
        self.has_constant_jacobian = all(term.has_constant_jacobian for term in self.terms)
        self.is_symmetric = all(term.is_symmetric for term in self.terms)
        lean = Layout.HALF if self.is_symmetric else Layout.BLOCKS
        self._layout = lean if is_lean else Layout.AIJ
        causes = dict.fromkeys(term.indefinite_cause for term in self.terms)
        self.indefinite_cause = ", or ".join(filter(None, causes)) or None
        self._storage = [term for term in self.terms if isinstance(term, StorageTerm)]
        self.storage_uses_time = any(term.uses_time for term in self._storage)
        self.is_steep, self._surveyed = False, (np.inf, -np.inf)
        can_hold = self.is_linear and not (self.has_constant_jacobian or self.storage_uses_time)
        self._stamp = stamp if can_hold else None
        self._held: object = None  # the stamp of the Jacobian that is taken to be constant
        self._sort_terms()

    def _sort_terms(self) -> None:
        """Choose the terms whose matrix is kept, and drop what has been kept so far."""
        is_held = self._held is not None
        constant = [
            t for t in self.terms if (t.has_constant_jacobian or is_held) and not t.is_coupled
        ]
        # A kept matrix would save little if the costly terms, those on facets, had to be added.
        is_worth = all(term in constant for term in self.terms if term.couples_cells)
        self._constant = constant if is_worth else []
        self._varying = [term for term in self.terms if term not in self._constant]
        self._kept: BlockMatrix | None = None
        # The latest with that matrix, since the stages of a step may all start from the same u.
        self._product: tuple[weakref.ref[Function], Floats | float] | None = None
        self._loads: tuple[Floats, Floats, Separable | None] | None = None

    @property
    def is_lean(self) -> bool:
        """Whether its matrices are stored without an index for each entry."""
        return self._layout is not Layout.AIJ

    @cached_property
    def pattern(self) -> BlockMatrix:
        """A matrix with the blocks of every Jacobian: the kept one, once that is assembled."""
        wide = [term.wide_sides for term in self.terms if term.wide_sides is not None]
        return allocate(self.space, np.any(wide, axis=0) if wide else None, self._layout)

    def hold(self, u: Function, times: Sequence[float]) -> bool:
        """Take the Jacobian to be constant from now on, if it is the same at these times.

        So a flow that changes only now and then costs little more than a steady one. It says
        whether the Jacobian of the last call has thereby ended.
        """
        if self._stamp is None:
            return False
        first, *others = map(self._stamp, times)
        held = first if all(stamp == first for stamp in others) else None
        if held == self._held:
            return False
        if self._kept is not None:
            self._kept.blocks.values[:] = 0.0  # it is the pattern too
        self._held, self.has_constant_jacobian = held, held is not None
        self._sort_terms()
        self.assemble(u, times[0])
        return True

    def assemble(self, u: Function, time: float) -> None:
        """Assemble what never changes, if that is still to do."""
        if self._kept is None and self._constant:
            self._kept = self._assembled(self._constant, self.pattern, u, time)

    def residual(self, u: Function, time: float) -> Floats:
        """This rank's rows. No matrix is assembled for it."""
        if self._kept is None:
            return _residual(self.terms, u, time)
        if self._product is None or self._product[0]() is not u:
            is_zero = not self.space.team.any(u.correction.any())
            product = 0.0 if is_zero else self._multiply(self._kept, u.correction)
            self._product = weakref.ref(u), product
        vector = self._load(u, time)
        vector -= self._product[1]
        return vector + _residual(self._varying, u, time) if self._varying else vector

    def jacobian(self, u: Function, time: float, shift: float = 0.0) -> BlockMatrix:
        """With `shift` times the mass matrix, and made regular. It is not to be changed."""
        self.assemble(u, time)
        if self._kept is None:
            matrix = self._assembled(self.terms, self.pattern.zeros_like(), u, time)
        elif self._varying or shift:
            matrix = self._kept.copy()
            for term in self._varying:
                term.add_jacobian(matrix, u, time)
        else:
            return self._kept
        for held in self._storage if shift else ():
            held.add_mass(matrix, u, time, shift)
        return matrix

    def lagged(self, u: Function, time: float) -> Floats:
        """Those of all terms, one after another."""
        return np.concatenate([term.lagged(u, time) for term in self.terms])

    def follow(self, u: Function, time: float, length: float = 1.0) -> bool:
        """Whether the latest matrix has failed some term on the way to this iterate."""
        found = [term.follow(u, time, length) for term in self._varying]
        return self.space.team.any(any(found))

    def has_jumped(self, start: Function, end: Function, time: float) -> bool:
        """Whether the residual of some term has."""
        found = [t.has_jumped(start, end, time) for t in self._varying]
        return bool(found) and self.space.team.any(any(found))

    def bounds(self, u: Function) -> tuple[Sizes, Sizes]:
        """About the least and the largest value of u."""
        return u.bounds()

    def largest(self, change: Floats) -> Sizes:
        """The largest root mean square on any cell of the function with these coefficients."""
        return self.space.largest(change)

    def sums(self, values: Floats) -> Sizes:
        """The sum over the own cells of a value for each. Not collective."""
        return float(values.sum())

    @property
    def steep(self) -> Sizes:
        """Which of the unknowns have a steep law."""
        return self.is_steep

    def survey(self, low: Sizes, high: Sizes) -> None:
        """Set `is_steep`, now that u has covered this range."""
        known = self._surveyed
        if not self.is_steep and not known[0] <= low <= high <= known[1]:
            # With a margin, so that a range that creeps is seldom surveyed.
            margin = _MARGIN * (high - low)
            self._surveyed = low - margin, high + margin
            self.is_steep = bool(sum(term.is_steep(low, high) for term in self._varying))

    def stored(self, start: Function, end: Function, time: float) -> Floats:
        """What is stored from one u to another of the same offset."""
        vector = np.zeros(self.space.n_unknowns)
        for term in self._storage:
            term.add_stored(vector, start, end, time)
        return vector

    def aging(self, u: Function, since: float, time: float) -> Floats:
        """How much more the same u holds than it did."""
        vector = np.zeros(self.space.n_unknowns)
        for term in self._storage:
            term.add_aging(vector, u, since, time)
        return vector

    def stored_rate(self, start: Function, end: Function, time: float) -> Floats:
        """How fast that grows because a capacity depends on t."""
        vector = np.zeros(self.space.n_unknowns)
        for term in self._storage:
            term.add_stored_rate(vector, start, end, time)
        return vector

    def sources(self, u: Function, time: float) -> Floats:
        """The part of the residual that is produced in cells."""
        return _residual([term for term in self.terms if term.is_source], u, time)

    def fluxes(self, u: Function, time: float, wanted: Bools) -> Floats:
        """(facets, 1 + dim). Those out of a cell add up to its sources, less its residual."""
        fluxes = np.zeros((len(wanted) * self.space.components, 1 + self.space.part.mesh.dim))
        for term in self.terms:
            term.add_fluxes(fluxes, u, time, wanted)
        return fluxes

    def conductances(self, u: Function, time: float) -> Floats:
        """The terms' sum."""
        return sum((term.conductances(u, time) for term in self.terms), np.zeros(u.space.n_pieces))

    def normalised(self, u: Function) -> Function:
        """u with the mean zero wherever a constant is free."""
        if not self.null_space.any():
            return u
        means = self.space.piece_means(self.space.integrals(u.unknowns()))
        return u.shifted(-means * self.null_space[self.space.pieces])

    @cached_property
    def _multiply(self) -> Product:
        return Product(self.pattern)

    def _load(self, u: Function, time: float) -> Floats:
        """The residual of the constant terms at u's offset."""
        if self._loads is None or self._loads[0] is not u.offset:
            offset = u.with_correction(np.zeros(self.space.n_unknowns))
            moving = [t for t in self._constant if t.uses_time and not t.has_constant_load]
            fixed = _residual([t for t in self._constant if t not in moving], offset, time)
            # With no reference to the operator, whose matrix would outlive its use in a cycle.
            compute = partial(_residual, moving, offset)
            factors = self.time_factors if self._held is None else None
            separable = Separable(self.space.team, factors, compute) if moving else None
            self._loads = u.offset, fixed, separable
        _, fixed, separable = self._loads
        return fixed.copy() if separable is None else fixed + separable(time)

    def _assembled(
        self, terms: Sequence[Term], matrix: BlockMatrix, u: Function, time: float
    ) -> BlockMatrix:
        for term in terms:
            term.add_jacobian(matrix, u, time)
        if self.null_space.any():
            self._pin_null_space(matrix)
        return matrix

    def _pin_null_space(self, matrix: BlockMatrix) -> None:
        """Add to one diagonal entry for each free constant, which makes the matrix regular.

        The data balance, so the solution is still one of the true ones. The cell is one that
        conducts well, since in a poor conductor the entry would drown in a good one's rounding.
        """
        space, diagonal = self.space, np.abs(matrix.diagonal())
        # That of a linear function, since the constant's is zero in a cell without neighbours.
        stiffness = np.maximum(*(diagonal[space.constants + k] for k in (0, space.components)))
        conductances = stiffness * space.root_measures**2
        is_good = conductances > space.piece_maxima(conductances)[space.pieces] / np.e
        chosen = np.flatnonzero(space.first_on_pieces(is_good & self.null_space[space.pieces]))
        cells, components = np.divmod(chosen, space.components)
        blocks, own = matrix.blocks, matrix.own_blocks[cells]
        blocks.values[blocks.starts[own] + components * (blocks.strides[own] + 1)] += stiffness[
            chosen
        ]


def _residual(terms: Sequence[Term], u: Function, time: float) -> Floats:
    vector = np.zeros(u.space.n_unknowns)
    for term in terms:
        term.add_residual(vector, u, time)
    return vector
