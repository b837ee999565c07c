"""The terms of elasticity: stiffness, loads, what holds a free body, and the mass.

In the sense of a `Term`, the flux out through a facet is minus the force on it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pcdg.assembly.mass import add_blocks, add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.term import StorageTerm, Term
from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.base.progress import progress
from pcdg.errors import InputError
from pcdg.parallel.messages import make_messages, send_messages
from pcdg.physics.elasticity.action import Action, Imposed, apply_form
from pcdg.physics.elasticity.local import Form, make_work
from pcdg.physics.elasticity.matrix import add_cells, add_messages
from pcdg.physics.elasticity.rigid import FreeMotions
from pcdg.physics.elasticity.scheme import gradient_weights
from pcdg.physics.elasticity.solids import Solids
from pcdg.physics.elasticity.wide import add_wide_cells
from pcdg.space.function import Function
from pcdg.space.rules import Rule
from pcdg.space.space import Space

_CELLS_AT_ONCE = 2**12  # between two reports of progress
# Where no force acts, forces are noise. They are then measured against these fractions of the force
# that would undo the thermal strain, and of those that would move each cell by itself as far as u.
_LEAST_OF_THERMAL, _LEAST_OF_MOTION = 1e-3, 1e-10


class State(NamedTuple):
    """All that defines the discrete problem at one time."""

    form: Form
    imposed: Imposed
    body_forces: Floats  # their moments
    tractions: Floats  # the same
    facet_forces: Floats  # (facets, dim) the tractions' totals
    relief: Floats  # the moments of the body force that makes a free body's loads balance


def applied(
    space: Space, form: Form, imposed: Imposed, u: Function, cells: Ints | None = None
) -> Action:
    """The terms of all own cells, or of some, for this u. Collective."""
    whole, n_own = space.unknowns_halo.extend(u.unknowns()), space.part.n_own
    action = Action(
        residual=np.zeros(len(whole)),
        forces=np.zeros((len(form.held), space.components)),
        stress=np.zeros((len(form.units), space.n_unknowns // space.components)),
        energies=np.zeros((n_own, 2)),
    )
    cells = np.arange(n_own) if cells is None else cells
    apply_form(action, whole, imposed, form, cells, make_work(form))
    return action


class Stiffness(Term):
    """The divergence of the stress, with the supports and the thermal strain."""

    couples_cells = True

    def __init__(
        self, space: Space, state: Callable[[float], State], first: Form, cause: str | None
    ) -> None:
        self._space, self._state, self.indefinite_cause = space, state, cause
        if space.team.any(first.is_wide.any()):
            self.wide_sides = np.isin(space.facets.cells, np.flatnonzero(first.is_wide))
            self.wide_sides &= first.average > 0

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        (form, imposed, *_), cells = self._state(time), None
        if not (self._space.team.any(u.unknowns().any()) or len(imposed.thermal)):
            has_data = imposed.starts >= 0
            cells = self._lifting(
                form, has_data | imposed.rises.any(axis=1) if len(imposed.rises) else has_data
            )
        self._space.add_with_halo(vector, applied(self._space, form, imposed, u, cells).residual)

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        space, part, form = self._space, self._space.part, self._state(time).form
        orders = space.components * np.diff(space.basis.offsets)[space.facets.cells].sum(axis=1)
        is_leader = form.leaders == np.arange(len(form.leaders))
        outbox, inbox = make_messages(part, (form.average > 0) & is_leader[:, None], orders**2)
        work = make_work(form)
        with progress("assembling") as advance:
            for start in range(0, part.n_own, _CELLS_AT_ONCE):
                cells = np.arange(start, min(start + _CELLS_AT_ONCE, part.n_own))
                add_cells(matrix.blocks, part.positions, outbox, form, cells, work)
                advance((cells[-1] + 1) / part.n_own)
        send_messages(space.team, outbox, inbox)
        # On one rank too, so that set-up compiles this kernel.
        add_messages(matrix.blocks, part.positions, inbox, form)
        if self.wide_sides is not None:
            add_wide_cells(matrix, space, form, self.wide_sides, work)

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        form, imposed, *_ = self._state(time)
        action = applied(self._space, form, imposed, u, self._lifting(form, wanted))
        fluxes[:, 0] -= (action.forces * wanted[:, None]).ravel()

    def flow_scales(self, flows: Floats, u: Function, time: float) -> Floats:
        """All components are judged by the largest force. A hoop stress takes up radial ones."""
        space, scalar, dim = self._space, self._space.with_components(1), self._space.components
        (form, imposed, *_), size = self._state(time), np.diff(space.part.box).max()
        softest = -scalar.piece_maxima(-np.einsum("caa->c", gradient_weights(form.law, dim)))
        moves = np.abs(u.spans()).max(axis=0).reshape(-1, dim).max(axis=1)
        strains = _LEAST_OF_MOTION * moves / np.diff(space.part.boxes).min(axis=(1, 2)) ** 2
        least = strains * scalar.volumes
        for moments in imposed.thermal:
            least += _LEAST_OF_THERMAL * np.abs(scalar.totals(moments)) / size
        scales = np.maximum(flows.reshape(-1, dim).max(axis=1), softest * scalar.piece_sums(least))
        return np.outer(scales, [np.inf, 1.0] if space.is_axisymmetric else np.ones(dim)).ravel()

    def _lifting(self, form: Form, facets: Bools) -> Ints:
        """The own cells that lift some of these facets."""
        cells = np.unique(form.facets.cells[facets][form.average[facets] > 0])
        return np.asarray(cells[cells < self._space.part.n_own])


class BodyForce(Term):
    """The force for each unit of volume, with the little that a free body's loads may lack."""

    is_source = True

    def __init__(self, state: Callable[[float], State]) -> None:
        self._state = state

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        vector += self._state(time).body_forces + self._state(time).relief


class Tractions(Term):
    """The loads on the boundary."""

    def __init__(self, state: Callable[[float], State]) -> None:
        self._state = state

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        vector += self._state(time).tractions

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        fluxes[:, 0] -= self._state(time).facet_forces.ravel()


class Springs(Term):
    """Springs that hold one cell of each free piece against its free motions.

    They make the matrix regular. The loads balance, so the springs carry none, and the solution
    is one of the true ones. The cell is a stiff one, whose springs do not drown in rounding.
    """

    def __init__(self, space: Space, motions: FreeMotions, form: Form) -> None:
        self.is_present, scalar, dim = motions.any, space.with_components(1), space.components
        self._motions, self._scalar = motions, scalar
        if motions.any:
            weights = gradient_weights(form.law, dim)
            axes = scalar.basis.frames.axes[: len(weights)]
            rates = (
                np.einsum("cak,cak->c", axes, weights @ axes)
                * scalar.volumes
                / scalar.root_measures**2
            )
            strengths = np.einsum("caa->c", weights) * scalar.volumes
            is_good = strengths > scalar.piece_maxima(strengths)[scalar.pieces] / np.e
            chosen = np.flatnonzero(scalar.first_on_pieces(is_good)[motions.cells])
            self.cells, self._rows, shapes = (
                motions.cells[chosen],
                motions.rows[chosen],
                motions.shapes[chosen],
            )
            self._blocks = rates[self.cells, None, None] * np.linalg.pinv(shapes, 1e-13) @ shapes

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        vector[self._rows] -= np.einsum("cij,cj->ci", self._blocks, u.unknowns()[self._rows])

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        more = int(matrix.sizes[self.cells].max(initial=self._rows.shape[1])) - self._rows.shape[1]
        add_blocks(matrix, self.cells, np.pad(self._blocks, ((0, 0), (0, more), (0, more))))

    def released(self, u: Function) -> Function:
        """u plus the free motion that takes all load off the springs. Collective."""
        if not self.is_present:
            return u
        motions, pieces = self._motions, self._scalar.pieces
        chosen = np.searchsorted(motions.cells, self.cells)
        amounts = np.zeros((self._scalar.n_pieces, motions.shapes.shape[1]))
        inverses = np.linalg.pinv(motions.shapes[chosen], 1e-13)
        amounts[pieces[self.cells]] = np.einsum("cjk,cj->ck", inverses, u.unknowns()[self._rows])
        return u.plus(-motions.combined(self._scalar.team.sum(amounts)))


class Mass(StorageTerm):
    """The density, which only natural frequencies need."""

    def __init__(self, solids: Solids) -> None:
        self._solids, self._space = solids, solids.space.with_components(solids.dim)
        self.is_present = all(group.solid.density is not None for group in solids.groups)

    def add_stored(self, vector: Floats, start: Function, end: Function, time: float) -> None:
        change = Function.of(self._space, end.correction - start.correction)
        for rule, density in self._densities:
            self._space.add_moments(vector, rule, density * change.values(rule))

    def add_mass(self, matrix: BlockMatrix, u: Function, time: float, factor: float) -> None:
        identity = np.eye(self._solids.dim)[:, :, None]
        for rule, density in self._densities:
            add_mass(matrix, self._space.basis, rule, identity * (factor * density))

    @cached_property
    def _densities(self) -> list[tuple[Rule, Floats]]:
        """Rules that cover the own cells, with the values at their points. Collective."""
        found, solids = [], self._solids
        with self._space.team.together():
            for group in solids.groups:
                assert group.solid.density is not None
                for rule in solids.rules(group):
                    values = solids.sample(group.solid.density, rule, 0.0)
                    if values.min() <= 0:
                        raise InputError(
                            f"{group.solid.density.label} must be above 0, but it is "
                            f"{values.min():g} at {describe_point(rule.x[:, values.argmin()])}"
                        )
                    found.append((rule, values))
        return found
