"""The projection that makes a velocity w free of divergence. All is collective.

Let d(v) be the upwind form of u = 1, with w . n = 0 on walls, and a the form of CDG with kappa = 1.
Solve a(phi, v) = -d(v), with phi = 0 on open boundaries. With L the lifting of phi's jump on a
facet, the new velocity is

    w - (grad phi - sum of L)   in cells,        w . n + (chi L - grad phi) . n   on facets.

Its d vanishes for every test function, so a uniform u stays uniform.
"""

from dataclasses import replace

import numpy as np

from pcdg.assembly.mass import add_identity
from pcdg.assembly.matrix import Layout
from pcdg.assembly.stencil import allocate
from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, take_rows
from pcdg.base.notes import silence
from pcdg.case.case import Case
from pcdg.case.table_types import Method, Solver
from pcdg.domain.interfaces import Interfaces
from pcdg.errors import InputError, SolverError
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.parallel.messages import make_messages, send_messages
from pcdg.physics.liftings.switch import lifting_sides
from pcdg.physics.scalar.data.boundary import AtNodes
from pcdg.physics.scalar.data.flow import (
    FLOW_ROUNDING,
    NO_FLOW,
    Flow,
    divergence_moments,
    facet_chunks,
    leaks,
)
from pcdg.physics.scalar.data.kappa import survey_kappa
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.walls import find_walls
from pcdg.physics.scalar.scheme.local import DiffusionForm, make_work
from pcdg.physics.scalar.scheme.scheme import facet_groups, make_scheme
from pcdg.physics.scalar.terms.diffusion import Diffusion
from pcdg.solver.solver import LinearSolver
from pcdg.space.basis import Basis, add_moments
from pcdg.space.facets import Frames
from pcdg.space.function import Function
from pcdg.space.polynomials import Polynomials, evaluate, to_polynomials
from pcdg.space.rules import Rule, boundary_rule, cell_chunks, cell_rule
from pcdg.space.space import Space

# In a closed cavity phi is free by a constant. This multiple of the mass matrix, over the square of
# the mesh's size, fixes it. It leaves about that fraction of d, which the next pass removes.
_SHIFT = 1e-6
_SOLVER = Solver(rtol=1e-8)  # more digits would be lost to the shift
_MOST_PASSES = 12  # two are usual; a channel that winds to 1,000 times the mesh's size needs all


class Projection:
    """Keeps its matrix for as long as the walls stay the same."""

    def __init__(self, interfaces: Interfaces) -> None:
        twins = interfaces.twins
        self._fixed = np.append(np.flatnonzero(twins >= 0), twins[twins >= 0])
        self._laplacian: _Laplacian | None = None

    def __call__(self, given: Flow, materials: Materials) -> Flow:
        """The flow without its divergence."""
        space, team = given.space, given.space.team
        is_wall = find_walls(given, materials)
        if team.any(not is_wall[np.intersect1d(self._fixed, space.part.boundary)].all()):
            raise InputError(
                "problem.project cannot go with a flow across an [[interface]] that has "
                "`dirichlet`, which cuts the mesh in two. Leave one of them out"
            )
        # A product of u, the correction and a gradient needs one order more than a mass matrix.
        orders = np.maximum(given.orders, space.orders + 1)
        speeds = given.speeds * ~is_wall.repeat(given.facets.sizes)
        flow = replace(given, speeds=speeds, orders=orders)
        change = np.zeros((space.part.mesh.dim, space.n_unknowns))
        flow = replace(flow, computed=_polynomials(space.basis, space.part.n_own, change))
        whole, defect = team.sum(given.throughputs.sum()), divergence_moments(flow, materials)
        left = team.sum(leaks(space, defect).sum())
        if left <= FLOW_ROUNDING * whole:
            return flow
        if self._laplacian is None or team.any((self._laplacian.is_wall != is_wall).any()):
            self._laplacian = _Laplacian(space, is_wall)
        laplacian = self._laplacian
        with silence(), LinearSolver(laplacian.matrix, laplacian.first.space, _SOLVER) as solver:
            for _ in range(_MOST_PASSES):
                inside, across = laplacian.velocity(flow, solver.solve(-defect).unknowns)
                change += inside
                computed = _polynomials(space.basis, space.part.n_own, change)
                flow = replace(flow, speeds=flow.speeds + across, computed=computed)
                defect = divergence_moments(flow, materials)
                before, left = left, team.sum(leaks(space, defect).sum())
                if left <= FLOW_ROUNDING * whole or left > before / 2:
                    break
        if not left <= NO_FLOW * whole:
            raise SolverError(
                f"problem.project leaves a divergence of {left / whole:.1e} of the flow, since its "
                "equation is too ill-conditioned on this mesh. Use cells that are less thin"
            )
        return replace(flow, changes=space.cell_sums((change**2).sum(axis=0)))


class _Laplacian(Diffusion):
    """CDG with kappa = 1, no flux through the walls, and zero on the rest of the boundary."""

    def __init__(self, space: Space, is_wall: Bools) -> None:
        part, is_inner, method = space.part, space.facets.cells[:, 1] >= 0, Method("cdg")
        self.is_wall, space = is_wall, replace(space, gaps=np.flatnonzero(is_wall & is_inner))
        materials = Materials(Case(), space, np.zeros(part.n_own, dtype=np.int64))
        zeros, fixed = np.zeros(space.facets.sizes.max(initial=0)), np.full(len(is_wall), -1)
        fixed[part.boundary] = np.where(is_wall[part.boundary], -1, 0)
        # The scheme has no terms on a facet with a resistance, and no contact is added for them.
        closed = AtNodes(np.where(is_wall & is_inner, 0, -1), zeros)
        kappa, normals = survey_kappa(materials), facet_area_vectors(part.mesh)
        normals /= np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)[:, None]
        form = DiffusionForm(materials, kappa, AtNodes(fixed, zeros), closed, False, np.zeros(0))
        sides = lifting_sides(method, space, kappa.mean, normals)
        self.first = replace(
            form, scheme=make_scheme(method, form, sides, facet_groups(method, form, normals))
        )
        self.work, self.matrix = make_work(self.first.arrays), allocate(space, None, Layout.AIJ)
        self.add_jacobian(self.matrix, Function.constant(space), 0.0)
        shifts = _SHIFT / (np.diff(part.box) ** 2).sum() * space.volumes / part.geometry.measures
        add_identity(self.matrix, np.arange(part.n_own), shifts)

    def form(self, u: Function, time: float) -> DiffusionForm:
        return self.first

    def velocity(self, flow: Flow, unknowns: Floats) -> tuple[Floats, Floats]:
        """What this phi adds: its coefficients (dim, own unknowns), and its speeds on facets."""
        space, scheme = self.first.space, self.first.scheme
        part, basis, facets, own = space.part, space.basis, flow.facets, np.arange(space.part.n_own)
        phi = to_polynomials(basis, len(basis.degrees), space.unknowns_halo.extend(unknowns))
        gradient = np.zeros((part.mesh.dim, space.n_unknowns))
        for cells in cell_chunks(part.simplices, own, space.orders):
            rule = cell_rule(part.simplices, basis.frames, cells, space.orders)
            for row, values in zip(gradient, evaluate(phi, rule)[1:], strict=True):
                add_moments(row, basis, rule, values)
        inside, speeds = -gradient, np.zeros_like(flow.speeds)
        for side in (0, 1):
            lifts = (scheme.average[:, side] > 0) & (facets.cells[:, side] < part.n_own)
            for chosen in facet_chunks(facets, np.flatnonzero(lifts)):
                rule, normals = boundary_rule(facets, basis.frames, chosen, side)
                jumps, is_inner = evaluate(phi, rule)[0], facets.cells[chosen, 1] >= 0
                across = boundary_rule(facets, basis.frames, chosen[is_inner], 1 - side)[0]
                jumps[is_inner.repeat(facets.sizes[chosen])] -= evaluate(phi, across)[0]
                copies, rows = _copies(basis, rule.cells), take_rows(basis.offsets, rule.cells)[1]
                lifting = _moments(copies, rule, normals * jumps)
                np.add.at(inside.T, rows, lifting.T)
                chi = scheme.chi[chosen, side].repeat(space.sizes[rule.cells])
                field = _with_girth(space, rule.cells, chi * lifting - gradient[:, rows])
                outward = np.einsum("aq,aq->q", _values(copies, rule, field), normals)
                speeds[take_rows(flow.offsets, chosen)[1]] = (1 - 2 * side) * outward
        outbox, inbox = make_messages(part, scheme.average > 0, facets.sizes)
        outbox.values[:] = speeds[take_rows(flow.offsets, outbox.facets)[1]]
        send_messages(space.team, outbox, inbox)
        speeds[take_rows(flow.offsets, inbox.facets)[1]] = inbox.values
        for cells in cell_chunks(part.simplices, own, space.orders):
            rows = take_rows(basis.offsets, cells)[1]
            inside[:, rows] = _with_girth(space, cells, inside[:, rows])
        return inside, speeds


def _copies(basis: Basis, cells: Ints) -> Basis:
    """A basis whose k-th cell is a copy of cells[k], so that each facet's lifting has its own."""
    return basis._replace(
        degrees=basis.degrees[cells],
        offsets=offsets_of(np.diff(basis.offsets)[cells]),
        frames=Frames(basis.frames.centres[cells], basis.frames.axes[cells]),
        matrix_offsets=basis.matrix_offsets[cells],
    )


def _moments(copies: Basis, rule: Rule, vectors: Floats) -> Floats:
    """Those of the vectors (dim, points), with a copy for each of the rule's groups."""
    moments = np.zeros((len(vectors), copies.offsets[-1]))
    for row, values in zip(moments, vectors, strict=True):
        add_moments(row, copies, rule._replace(cells=np.arange(len(rule.cells))), values)
    return moments


def _values(copies: Basis, rule: Rule, field: Floats) -> Floats:
    """The vectors (dim, points) of a field (dim, unknowns of the copies)."""
    rule = rule._replace(cells=np.arange(len(rule.cells)))
    return np.array([evaluate(p, rule)[0] for p in _polynomials(copies, len(rule.cells), field)])


def _polynomials(basis: Basis, n_cells: int, field: Floats) -> tuple[Polynomials, ...]:
    return tuple(to_polynomials(basis, n_cells, np.ascontiguousarray(row)) for row in field)


def _with_girth(space: Space, cells: Ints, field: Floats) -> Floats:
    """In a body of revolution, the projection of 2 pi x times a field on copies of these cells."""
    if not space.is_axisymmetric:
        return field
    copies, rule = _copies(space.basis, cells), space.rule(cells, space.orders)
    return _moments(copies, rule, _values(copies, rule, field))
