"""Assembly of a rank's rows, chunk by chunk, so that memory is the matrix and little else."""

from dataclasses import dataclass

import numpy as np

from pcdg.assembly.compact import Rows, add_parcels, algorithm_1
from pcdg.assembly.ldg import add_received, algorithm_2
from pcdg.assembly.matrix import BlockMatrix, find
from pcdg.assembly.stencil import allocate, by_owner
from pcdg.base.arrays import Floats, Ints
from pcdg.base.progress import progress
from pcdg.kernels.algebra import combine
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import view
from pcdg.parallel.parcels import make_parcels, send_parcels
from pcdg.problem.coefficients import Coefficients
from pcdg.problem.problem import Problem
from pcdg.scheme.local import make_form, make_kappa, make_work
from pcdg.scheme.weights import Scheme
from pcdg.space.basis import add_moments, mass_matrices
from pcdg.space.rules import Rule
from pcdg.space.space import Space


@dataclass(frozen=True, eq=False)
class Assembled:
    """A rank's rows of the linear system."""

    matrix: BlockMatrix
    vector: Floats
    source: float  # the integral of f over the own cells
    reaction: Floats  # the integrals of c times each basis function
    has_negative_reaction: bool


def assemble(problem: Problem, scheme: Scheme) -> Assembled:
    """The matrix and the vector. Collective."""
    space, team, part = problem.space, problem.space.team, problem.space.part
    matrix, foreign = allocate(space, scheme)
    rows = Rows(matrix.blocks, foreign, np.zeros(space.basis.offsets[-1]), part.positions)
    form = make_form(problem, scheme)
    work, volume = make_work(form), _VolumeTerms(space, rows)
    widths = np.diff(space.basis.offsets)[space.facets.cells].sum(axis=1)
    sends = (scheme.average > 0) & (not scheme.is_ldg)
    outbox, inbox = make_parcels(part, sends, 2 * space.facets.sizes * widths)
    loop = np.zeros((2, len(work.skin.starts) + 1), dtype=np.int64)

    with team.together(), progress("assembling") as advance:
        done = 0
        for coefficients, cells in problem.chunks(space.orders):
            kappa = make_kappa(problem, coefficients, cells, volume.add(coefficients, cells))
            if scheme.is_ldg:
                algorithm_2(rows, form, kappa, cells, work, loop)
            else:
                algorithm_1(rows, outbox, form, kappa, cells, work)
            done += len(cells)
            advance(done / part.n_own)
    for patch in problem.patches:
        if not patch.is_dirichlet:
            add_moments(rows.vector, space.basis, patch.rule, patch.data)
        if patch.coefficient is not None:
            _add_mass(rows, space, patch.rule, patch.coefficient)

    if team.size > 1 and scheme.is_ldg:
        _send_foreign_rows(space, matrix, rows)
    elif team.size > 1:
        send_parcels(team, outbox, inbox)
        add_parcels(rows, inbox, form, work)
    vector = rows.vector[: space.n_unknowns] + volume.load
    source = float(volume.load[volume.constants] @ volume.root_measures)
    return Assembled(matrix, vector, source, volume.reaction, team.any(volume.is_negative))


class _VolumeTerms:
    """The source and the reaction. Constant ones need no quadrature: the basis is orthonormal."""

    def __init__(self, space: Space, rows: Rows) -> None:
        self._space, self._rows = space, rows
        self.load, self.reaction = np.zeros(space.n_unknowns), np.zeros(space.n_unknowns)
        self.constants = space.basis.offsets[: space.part.n_own]
        self.root_measures = space.root_measures
        self.is_negative = False

    def add(self, coefficients: Coefficients, cells: Ints) -> Rule | None:
        """Add the terms of these cells, and return their rule if one was needed."""
        space, rule = self._space, None
        source = None if coefficients.source is None else coefficients.source.constant
        reaction = coefficients.reaction.constant
        if source is None or reaction is None:
            rule = space.rule(cells, space.orders)
            add_moments(self.load, space.basis, rule, coefficients.source_at(rule))
        else:
            self.load[self.constants[cells]] = source * self.root_measures[cells]
        if reaction is None:
            assert rule is not None
            values = coefficients.reaction(rule.x)
            add_moments(self.reaction, space.basis, rule, values)
            _add_mass(self._rows, space, rule, values)
            self.is_negative |= values.min() < 0
        elif reaction != 0:
            self.reaction[self.constants[cells]] = reaction * self.root_measures[cells]
            identity = reaction * np.eye(len(space.basis.steps))
            _add_to_diagonal(self._rows, space.basis.offsets, cells, identity[None])
            self.is_negative |= reaction < 0
        return rule


def _add_mass(rows: Rows, space: Space, rule: Rule, values: Floats) -> None:
    masses = mass_matrices(space.basis, rule, values[None])
    _add_to_diagonal(rows, space.basis.offsets, rule.cells, masses[:, 0].copy())


@inner_kernel
def _add_to_diagonal(rows: Rows, offsets: Ints, cells: Ints, terms: Floats) -> None:
    """Add to the cells' own blocks the leading parts of `terms`: one for each, or one for all."""
    blocks = rows.own
    for k in range(len(cells)):
        n = offsets[cells[k] + 1] - offsets[cells[k]]
        b = find(blocks, cells[k], rows.positions[cells[k]])
        block = view(blocks.values, blocks.starts[b], n, n, blocks.strides[b])
        combine(block, 1.0, terms[k % len(terms), :n, :n], 1.0)


def _send_foreign_rows(space: Space, matrix: BlockMatrix, rows: Rows) -> None:
    """Add what LDG has put in the rows of halo cells to their owners' rows."""
    team, n = space.team, space.n_unknowns
    outgoing = {
        rank: (pairs, rows.foreign.values[place])
        for rank, (pairs, place) in by_owner(space, rows.foreign).items()
    }
    for pairs, values in team.deliver(outgoing).values():
        local = pairs - np.array([[space.part.starts[team.rank]], [0]])
        add_received(matrix.blocks, matrix.sizes, matrix.neighbours, local, np.array(values))
    space.halo.entries(space.basis.offsets).add_to_owners(rows.vector[:n], rows.vector[n:])
