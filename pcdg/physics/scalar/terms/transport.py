"""The transport term, -(u w, grad v) + <(w . n) u_up, [v]>, for the velocity w.

u_up is u on the side that the flow comes from, node by node. Where it enters through the
boundary, that is the Dirichlet value; without one it is the cell's own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcdg.assembly.mass import add_blocks, add_mass
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.rows import Rows, add_block
from pcdg.assembly.term import Term
from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.case.case import Case
from pcdg.domain.interfaces import Interfaces
from pcdg.kernels.algebra import combine, scale_rows
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch
from pcdg.physics.scalar.coupling.live_flow import LiveFlow
from pcdg.physics.scalar.data.boundary import AtNodes
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.flow import (
    FLOW_ROUNDING,
    Flow,
    cell_moments,
    divergence_moments,
    facet_chunks,
    given_flow,
    leaks,
)
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.timeline import Timeline
from pcdg.physics.scalar.projection import Projection
from pcdg.physics.scalar.results.darcy import ComputedFlow
from pcdg.space.basis import Basis, add_moments, traces
from pcdg.space.function import Function, WithHalo
from pcdg.space.polynomials import Polynomials, evaluate, to_polynomials
from pcdg.space.rules import Rule
from pcdg.space.slopes import slope_matrices
from pcdg.space.space import Space


class Transport(Term):
    """`computed` is the flow of an earlier result or another equation, or else None."""

    couples_cells, is_symmetric = True, False

    def __init__(
        self,
        case: Case,
        materials: Materials,
        conditions: Conditions,
        interfaces: Interfaces,
        computed: ComputedFlow | LiveFlow | None,
    ) -> None:
        self._materials, self._conditions, self.computed = materials, conditions, computed
        self._extra_degree = case.method.quadrature
        self._projection = Projection(interfaces) if case.project else None
        self.stored = computed.stored if isinstance(computed, ComputedFlow) else None
        timeline = Timeline.of_one_time() if self.stored is None else self.stored.timeline
        self.switches = timeline.switches  # functions of t, beside the case's, for steps to follow
        self.dependence = flow = materials.dependence("velocity")
        if isinstance(computed, LiveFlow):
            self.dependence = flow = computed.dependence
        elif not timeline.is_steady:
            self.dependence = flow = flow._replace(clocks=(float,), uses_time=True)
        self.has_constant_jacobian = not flow.varies
        whole = flow.joined(conditions.dependences["dirichlet"])
        self.uses_time, self.is_coupled = whole.uses_time, whole.is_coupled
        self.has_constant_load = not conditions.uses_time("dirichlet")
        materials = materials.at(case.start_time)
        self.first = self._made(materials, case.start_time)  # the flow at the start, if any
        self.is_present = self.first is not None
        self._latest = flow.stamp(case.start_time), self.first, materials
        self._divergence: Floats | None = None
        if self.has_constant_jacobian:
            self._projection = None  # which frees its matrix

    def flow(self, time: float) -> tuple[Flow, Materials]:
        """With the materials of its time."""
        if (
            not self.has_constant_jacobian
            and (stamp := self.dependence.stamp(time)) != self._latest[0]
        ):
            materials = self._materials.at(time)
            self._latest, self._divergence = (stamp, self._made(materials, time), materials), None
        assert self._latest[1] is not None
        return self._latest[1], self._latest[2]

    def divergence(self, time: float) -> Floats:
        """(div w, v) for each own basis function, with the jumps of w . n."""
        flow, materials = self.flow(time)
        if self._divergence is None:
            moments, space = divergence_moments(flow, materials), flow.space
            left, whole = space.team.sum([leaks(space, moments).sum(), flow.throughputs.sum()])
            # Rounding, times a large u, would be a source where nothing flows at all.
            self._divergence = moments * (flow.removal is not None or left > FLOW_ROUNDING * whole)
        return self._divergence

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        """The term of each cell's own offset is that times (div w, v), so none is lost."""
        (flow, materials), space, upwind = self.flow(time), u.space, self._upwind(u, time)
        vector -= self.divergence(time) * space.on_unknowns(u.offset)
        with space.team.together():
            if u.correction.any():
                vector += cell_moments(flow, materials, u.correction)
        (first, second), offset = flow.facets.cells.T, upwind.u.offset
        inner, outer = second >= 0, space.part.boundary
        if upwind.correction is None:
            inner &= offset[first] != offset[second]
            outer = outer[upwind.dirichlet.starts[outer] >= 0]
        added = np.zeros(space.basis.offsets[-1])
        for facets, sides in ((np.flatnonzero(inner), (0, 1)), (outer, (0,))):
            for chosen in facet_chunks(flow.facets, facets):
                rules, speeds, offsets, corrections = upwind.on(chosen, len(sides))
                for side, rule in enumerate(rules):
                    excess = offsets - _at_points(offset, rule) + corrections
                    add_moments(added, space.basis, rule, (2 * side - 1) * speeds * excess)
        vector += added[: len(vector)]

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        """A halo facet needs nothing from the other rank."""
        (flow, materials), space, basis = self.flow(time), u.space, u.space.basis
        is_fixed = self._conditions.dirichlet(time).starts >= 0
        with space.team.together():
            for coefficients, cells in materials.chunks(flow.orders):
                add_blocks(matrix, cells, -slope_matrices(basis, *flow.inside(coefficients, cells)))
        for chosen in facet_chunks(flow.facets, np.flatnonzero(flow.facets.cells[:, 1] >= 0)):
            (first, speeds), second = flow.on(chosen), flow.on(chosen, 1)[0]
            add_upwind(matrix, space, first, second, np.maximum(speeds, 0), np.minimum(speeds, 0))
        for chosen in facet_chunks(flow.facets, space.part.boundary):
            rule, speeds = flow.on(chosen)
            is_given = is_fixed[chosen].repeat(np.diff(rule.offsets)) & (speeds < 0)
            add_mass(matrix, basis, rule, np.where(is_given, 0.0, speeds))

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        """The owner of a facet's first cell has all of its flux."""
        space, upwind = u.space, self._upwind(u, time)
        first, second = space.facets.cells.T
        inner = np.flatnonzero(wanted & (second >= 0) & (first < space.part.n_own))
        for facets, n_sides in ((inner, 2), (space.part.boundary, 1)):
            for chosen in facet_chunks(upwind.flow.facets, facets):
                (rule, *_), speeds, offsets, corrections = upwind.on(chosen, n_sides)
                fluxes[chosen] += space.with_moments(chosen, rule, speeds * (offsets + corrections))

    def conductances(self, u: Function, time: float) -> Floats:
        return u.space.piece_sums(self.flow(time)[0].throughputs)

    def carried(self, u: Function, time: float) -> Iterator[tuple[Rule, Floats]]:
        """Rules that cover the own cells, each with w u (dim, points)."""
        flow, materials = self.flow(time)
        for coefficients, cells in materials.chunks(flow.orders):
            rule, velocity = flow.inside(coefficients, cells)
            yield rule, velocity * u.values(rule)

    def _made(self, at: Materials, time: float) -> Flow | None:
        if self.computed is not None:
            return self.computed.at(time)
        flow = given_flow(at.space, at.coefficients, at.regions, self._extra_degree)
        return flow if flow is None or self._projection is None else self._projection(flow, at)

    def _upwind(self, u: Function, time: float) -> "_Upwind":
        whole, correction = u.with_halo(), None
        if whole.correction.any():
            correction = to_polynomials(u.space.basis, len(whole.offset), whole.correction)
        return _Upwind(self.flow(time)[0], whole, correction, self._conditions.dirichlet(time))


class _Upwind(NamedTuple):
    """Finds u_up on facets."""

    flow: Flow
    u: WithHalo
    correction: Polynomials | None  # unless it is zero
    dirichlet: AtNodes

    def on(self, chosen: Ints, n_sides: int) -> tuple[list[Rule], Floats, Floats, Floats]:
        """The facets' rules in the cells on each side, the speeds, and u_up in its two parts."""
        rules, (speeds, *_) = zip(*(self.flow.on(chosen, k) for k in range(n_sides)), strict=True)
        sides = np.zeros((2, 2, len(speeds)))
        for parts, rule in zip(sides, rules, strict=False):
            parts[0] = _at_points(self.u.offset, rule)
            parts[1] = 0.0 if self.correction is None else evaluate(self.correction, rule)[0]
        comes_across = speeds < 0
        if n_sides == 1:
            starts, counts = self.dirichlet.starts[chosen], np.diff(rules[0].offsets)
            comes_across &= (starts >= 0).repeat(counts)
            places = np.arange(len(speeds)) + (starts - rules[0].offsets[:-1]).repeat(counts)
            sides[1, 0, comes_across] = self.dirichlet.values[places[comes_across]]
        offsets, corrections = np.where(comes_across, sides[1], sides[0])
        return list(rules), speeds, offsets, corrections


def add_upwind(
    matrix: BlockMatrix, space: Space, first: Rule, second: Rule, out: Floats, back: Floats
) -> None:
    """Add <out u_1 + back u_2, [v]> on facets, given their rules in the cells on both sides."""
    rows, basis = Rows(matrix.blocks, matrix.blocks, space.part.positions), space.basis
    work = np.empty((4, int(np.diff(first.offsets).max()) * len(basis.steps)))
    weights = np.array([out * first.weights, back * first.weights, np.ones_like(out)])
    _add_upwind(rows, basis, first, second, weights, work)


def _at_points(values: Floats, rule: Rule) -> Floats:
    return values[rule.cells].repeat(np.diff(rule.offsets))


@inner_kernel
def _add_upwind(
    rows: Rows, basis: Basis, first: Rule, second: Rule, weights: Floats, work: Floats
) -> None:
    """Add the four blocks of each facet, as far as their rows are own.

    The rows of `weights` are the weighted speeds where positive, those where negative, and ones.
    """
    n_own = len(rows.own.offsets) - 1
    for group in range(len(first.cells)):
        start, end = first.offsets[group], first.offsets[group + 1]
        a, b, m = first.cells[group], second.cells[group], end - start
        of_a = scratch(work[0], m, basis.offsets[a + 1] - basis.offsets[a])
        of_b = scratch(work[1], m, basis.offsets[b + 1] - basis.offsets[b])
        traces(of_a, basis, a, first.xi[:, start:end], weights[2:, start:end], work[3])
        traces(of_b, basis, b, second.xi[:, start:end], weights[2:, start:end], work[3])
        for side in range(2):
            cell, values = (b, of_b) if side else (a, of_a)
            flux = scratch(work[2], m, values.shape[1])
            scale_rows(flux, weights[side : side + 1, start:end], values, 0.0)
            if a < n_own:
                add_block(rows, a, cell, of_a, flux)
            if b < n_own:
                combine(flux, -1.0, flux, 0.0)
                add_block(rows, b, cell, of_b, flux)
