"""The velocity as the transport term needs it: across facets, and inside cells.

In a body of revolution it includes the weight 2 pi x, so all its rules are those of the plane.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, offsets_of, take_rows
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.physics.scalar.data.materials import Materials
from pcdg.space.basis import add_moments
from pcdg.space.facets import Facets, make_facets
from pcdg.space.function import Function
from pcdg.space.polynomials import Polynomials, evaluate
from pcdg.space.rules import Rule, boundary_rule, cell_rule
from pcdg.space.slopes import slope_matrices
from pcdg.space.space import Space

_NODES_PER_CHUNK = 2**15
# Less than this fraction of what flows through the cells concerned is the error of quadrature.
NO_FLOW = 1e-7
FLOW_ROUNDING = 1e-13  # and less than this is rounding


@dataclass(frozen=True, eq=False)
class Flow:
    """A velocity on a part. Both ranks of a facet have the same speeds on it."""

    space: Space
    facets: Facets  # with the rules that `speeds` belong to; on the boundary, the usual ones
    speeds: Floats  # (nodes,) velocity . n out of the first cell, facet after facet
    orders: Ints  # (own cells,) of the rules inside
    computed: tuple[Polynomials, ...] = ()  # components, added to those of the coefficients
    # (own cells,) the rate at which sinks and storage draw the fluid off. It is negative where
    # storage releases fluid. Either way, that fluid has the u that is there.
    removal: Floats | None = None
    source_sizes: Ints | None = None  # (own cells,) how many moments the fluid's source has
    changes: Floats | None = None  # (own cells,) the squared L2 norm of what a projection added

    @cached_property
    def offsets(self) -> Ints:
        """(facets + 1,) into `speeds`."""
        return offsets_of(self.facets.sizes)

    def on(self, chosen: Ints, side: int = 0) -> tuple[Rule, Floats]:
        """The rule of these facets in their cells on one side, and the speeds at its points."""
        rule = boundary_rule(self.facets, self.space.basis.frames, chosen, side)[0]
        return rule, self.speeds[take_rows(self.offsets, chosen)[1]]

    def inside(self, coefficients: Coefficients, cells: Ints) -> tuple[Rule, Floats]:
        """A rule on own cells that have these coefficients, and the velocity (dim, points)."""
        space = self.space
        rule = cell_rule(space.part.simplices, space.basis.frames, cells, self.orders)
        return rule, self._weighted(coefficients, rule)

    def velocity(self, coefficients: Coefficients, rule: Rule) -> Floats:
        """The velocity itself, without the weight of a body of revolution."""
        girths = self.space.girths(rule.x[0])
        return np.asarray(self._weighted(coefficients, rule) / np.where(girths > 0, girths, np.inf))

    def _weighted(self, coefficients: Coefficients, rule: Rule) -> Floats:
        velocity = given_velocity(coefficients, rule) * self.space.girths(rule.x[0])
        for row, component in zip(velocity, self.computed, strict=False):
            row += evaluate(component, rule)[0]
        return velocity

    @cached_property
    def totals(self) -> Floats:
        """(facets, 2): what flows out of each facet's first cell, and what flows into it."""
        totals = np.zeros((len(self.facets.sizes), 2))
        for chosen in facet_chunks(self.facets, coupling(self.space)):
            rule, speeds = self.on(chosen)
            totals[chosen] = np.column_stack(
                [rule.integrals(np.maximum(s, 0)) for s in (speeds, -speeds)]
            )
        return totals

    @cached_property
    def throughputs(self) -> Floats:
        """All that enters and leaves each own cell."""
        return self._by_cell(self.totals.sum(axis=1), 1.0)

    @cached_property
    def divergences(self) -> Floats:
        """What leaves each own cell, less what enters."""
        return self._by_cell(self.totals[:, 0] - self.totals[:, 1], -1.0)

    def _by_cell(self, values: Floats, sign: float) -> Floats:
        (first, second), part = self.facets.cells.T, self.space.part
        sums = np.bincount(first, values, part.mesh.n_cells).astype(float)
        sums += sign * np.bincount(second[second >= 0], values[second >= 0], part.mesh.n_cells)
        return sums[: part.n_own]


def coupling(space: Space) -> Ints:
    """The facets that the own cells have terms on, ascending."""
    return np.union1d(np.flatnonzero(space.facets.cells[:, 1] >= 0), space.part.boundary)


def facet_chunks(facets: Facets, chosen: Ints) -> Iterator[Ints]:
    """Split the facets into runs that have a moderate number of nodes."""
    runs = offsets_of(facets.sizes[chosen])[:-1] // _NODES_PER_CHUNK
    if len(chosen):
        yield from np.split(chosen, np.flatnonzero(np.diff(runs)) + 1)


def given_flow(
    space: Space, coefficients: Sequence[Coefficients], regions: Ints, extra_degree: int
) -> Flow | None:
    """From formulas and fields; between two cells, the mean of theirs. Collective."""
    components = [component for each in coefficients for component in each.velocity]
    if all(isinstance(c, Formula) and c.constant == 0 and not c.is_live for c in components):
        return None
    facets, orders, frames = space.facets, space.orders, space.basis.frames
    if any(isinstance(c, Formula) and c.constant is None for c in components):
        # The rules' error acts as a divergence, which a large constant in u would magnify.
        more = (facets.cells[:, 1] >= 0) * (1 + (extra_degree + 1) // 2)
        facets, orders = make_facets(space.part, facets.orders + more), orders + 1
    flow = Flow(space, facets, np.zeros(facets.sizes.sum()), orders)
    regions, every = space.halo.extend(regions), coupling(space)
    with space.team.together():
        for side in (0, 1):
            cells = facets.cells[:, side]
            for k in np.unique(regions).tolist():
                among = every[(cells[every] >= 0) & (regions[cells[every]] == k)]
                for chosen in facet_chunks(facets, among):
                    rule, normals = boundary_rule(facets, frames, chosen, side)
                    shares = np.where(facets.cells[chosen, 1] < 0, 1.0, 0.5 - side)
                    speeds = np.einsum("aq,aq->q", given_velocity(coefficients[k], rule), normals)
                    speeds *= shares.repeat(facets.sizes[chosen]) * space.girths(rule.x[0])
                    flow.speeds[take_rows(flow.offsets, chosen)[1]] += speeds
    return flow


def given_velocity(coefficients: Coefficients, rule: Rule) -> Floats:
    """(dim, points), from the formulas and fields. It is zero if they give none."""
    return coefficients.vector_at(coefficients.velocity, rule)


def cell_moments(flow: Flow, materials: Materials, unknowns: Floats) -> Floats:
    """(u w, grad v) for each own basis function."""
    space, result = flow.space, np.zeros_like(unknowns)
    for coefficients, cells in materials.chunks(flow.orders):
        slopes = slope_matrices(space.basis, *flow.inside(coefficients, cells))
        is_used = np.arange(slopes.shape[1]) < space.sizes[cells, None]
        rows, padded = take_rows(space.basis.offsets, cells)[1], np.zeros(is_used.shape)
        padded[is_used] = unknowns[rows]
        result[rows] = np.einsum("cij,cj->ci", slopes, padded)[is_used]
    return result


def facet_moments(flow: Flow) -> Floats:
    """<w . n, v> round the cell of each own basis function."""
    space, every = flow.space, coupling(flow.space)
    result = np.zeros(space.basis.offsets[-1])
    for side in (0, 1):
        for chosen in facet_chunks(flow.facets, every[flow.facets.cells[every, side] >= 0]):
            rule, speeds = flow.on(chosen, side)
            add_moments(result, space.basis, rule, (1 - 2 * side) * speeds)
    return result[: space.n_unknowns]


def divergence_moments(flow: Flow, materials: Materials) -> Floats:
    """The upwind form of u = 1 for each own basis function. Collective."""
    ones = Function.constant(flow.space, 1.0).unknowns()
    with flow.space.team.together():
        return facet_moments(flow) - cell_moments(flow, materials, ones)


def leaks(space: Space, moments: Floats) -> Floats:
    """For each own cell, a bound on the integral of the divergence's size, from those moments."""
    return np.asarray(np.sqrt(space.cell_sums(moments**2)) * space.root_measures)


def flushed(flow: Flow, floating: Bools) -> Bools:
    """Of the pieces on which no condition fixes u, those where the flow does. Collective.

    That is so where fluid arises inside and leaves, or is drawn off. A closed flow without
    divergence leaves a constant free, as diffusion does. Any other has no meaningful solution.
    """
    space, outer = flow.space, flow.space.part.boundary
    cells, noise = flow.facets.cells[outer, 0], NO_FLOW * space.piece_sums(flow.throughputs)
    leaves, enters = (space.piece_sums(flow.totals[outer, k], cells) > noise for k in (0, 1))
    removed = np.zeros(space.part.n_own) if flow.removal is None else flow.removal * space.volumes
    arises = space.piece_sums(np.maximum(flow.divergences + removed, 0.0)) > noise
    leaves |= space.piece_sums(np.maximum(removed, 0.0)) > noise
    if (floating & (arises | leaves | enters) & ~(arises & leaves)).any():
        raise InputError(
            "nothing fixes the level of u: there is no Dirichlet or Robin boundary and no "
            "reaction, and the velocity crosses the boundary or has a divergence. Give u where "
            "the flow enters, by a [[boundary]] with dirichlet"
        )
    return np.asarray(arises & leaves)
