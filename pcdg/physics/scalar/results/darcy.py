"""The flux of one solution as the velocity of another problem on the same mesh.

-kappa grad u_h itself jumps across facets and balances nothing. So each facet gets the numerical
flux for its total, and each cell a gradient in addition, by which its divergence against every
test function is the first problem's source. A uniform concentration then stays uniform.

In time, the divergence is the source less what goes into storage. Fluid enters and leaves storage
with the concentration that is there, so that is a sink of either sign.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, take_rows
from pcdg.domain.interfaces import Interfaces
from pcdg.physics.scalar.data.flow import Flow, coupling, facet_chunks, facet_moments, leaks
from pcdg.physics.scalar.data.gravity import projected_gravity
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.timeline import Timeline
from pcdg.space.basis import add_moments, mass_matrices
from pcdg.space.function import Function
from pcdg.space.polynomials import Polynomials, evaluate, to_polynomials
from pcdg.space.projection import project
from pcdg.space.rules import Rule, boundary_rule, cell_chunks, cell_rule
from pcdg.space.slopes import slope_matrices
from pcdg.space.space import Space

_ROUNDING = 1e-9  # of what a cell stores: a smaller source is what their difference has left


class Darcy(NamedTuple):
    """What a result stores of its flow, on a part."""

    fluxes: Floats  # (facets, 2) out of the first cell, and into the second
    shapes: list[Polynomials]  # the columns of `flow_shapes`, if they are stored
    storing: Polynomials | None = None  # in time: what goes into storage, a part of those sources


class StoredFlow(NamedTuple):
    """The flow of a result, at all the times that a run needs."""

    name: str  # for messages
    read: Callable[[int], Darcy]  # by its index among the timeline's times. Collective
    timeline: Timeline = Timeline.of_one_time()
    factor: float = 1.0
    case_text: str = ""  # of a flow that is used in time
    most_crossing: float = 0.0  # the most that crosses the boundary at any of those times
    knows_storage: bool = True


class ComputedFlow:
    """A stored flow on a space. It keeps the saved times that it has used last."""

    def __init__(self, space: Space, interfaces: Interfaces, stored: StoredFlow) -> None:
        self.stored = stored
        # Two for an interval, and one more so that a step at its end reads none again.
        self._saved = lru_cache(maxsize=3)(
            lambda k: computed_flow(space, interfaces, stored.read(k), stored.factor)
        )

    @property
    def steady_removal(self) -> Floats | None:
        """That of the flow, unless it changes in time. Collective."""
        return self.at(0.0).removal if self.stored.timeline.is_steady else None

    def at(self, time: float) -> Flow:
        """Every part of a flow is linear in the fluxes, so the blend balances too. Collective."""
        timeline = self.stored.timeline
        if timeline.is_steady:
            return self._saved(int(timeline.guides[timeline.used[0], 0]))
        first, second, weight = (each.item() for each in timeline.weights(np.array([time])))
        a, b = self._saved(first), self._saved(second)
        assert a.removal is not None and b.removal is not None
        assert a.source_sizes is not None and b.source_sizes is not None
        computed = tuple(
            p._replace(coefficients=p.coefficients + weight * (q.coefficients - p.coefficients))
            for p, q in zip(a.computed, b.computed, strict=True)
        )
        return replace(
            a,
            speeds=a.speeds + weight * (b.speeds - a.speeds),
            computed=computed,
            removal=a.removal + weight * (b.removal - a.removal),
            source_sizes=np.minimum(a.source_sizes, b.source_sizes),
        )


def flow_shapes(materials: Materials, polynomials: Polynomials, sources: Floats) -> Floats:
    """(own unknowns, dim + 1): the projected diffusive flux and sources, in monomials.

    In a body of revolution they are those of 2 pi x times these.
    """
    space = materials.space
    columns = np.zeros((space.part.mesh.dim + 1, space.n_unknowns))
    for coefficients, cells in materials.chunks(space.orders):
        rule = space.rule(cells, space.orders)
        driving = coefficients.driving(rule, evaluate(polynomials, rule)[1:])
        for axis, flux in enumerate(coefficients.kappa_times(rule, driving)):
            add_moments(columns[axis], space.basis, rule, flux)
    if any(each.gravity for each in materials.coefficients):
        for own, rule, projected in projected_gravity(materials):
            change = projected - own.vector_at(own.gravity, rule)
            for column, flux in zip(columns, own.kappa_times(rule, change), strict=False):
                add_moments(column, space.basis, rule, flux)
    columns[-1] = sources
    return in_monomials(space, columns)


def velocity_shapes(flow: Flow, materials: Materials) -> Floats:
    """(own unknowns, dim): the projection of the velocity itself, in monomials."""
    space = flow.space
    columns = np.zeros((space.part.mesh.dim, space.n_unknowns))
    for coefficients, cells in materials.chunks(flow.orders):
        rule, velocity = flow.inside(coefficients, cells)
        for column, values in zip(columns, velocity, strict=True):
            add_moments(column, space.basis, rule, values)
        for size in np.unique(space.sizes[cells]).tolist() if space.is_axisymmetric else ():
            # The flow includes the weight 2 pi x. Dividing by that would fail at the axis.
            rule = space.rule(cells[space.sizes[cells] == size], space.orders)
            masses = mass_matrices(space.basis, rule, np.ones((1, len(rule.weights))))[:, 0]
            rows = space.constants[rule.cells, None] + np.arange(size)
            columns[:, rows] = np.linalg.solve(masses, columns[:, rows, None])[..., 0]
    return in_monomials(space, columns)


def flow_of(
    materials: Materials,
    u: Function,
    sources: Floats,
    storing: Floats,
    carried: Iterable[tuple[Rule, Floats]],
) -> tuple[list[Polynomials], Polynomials]:
    """The cells' part of a `Darcy`, from the moments of the net sources and of what is stored.

    `carried` is the flux that a velocity adds.
    """
    space, own = u.space, u.polynomials[0]
    shapes = flow_shapes(materials, own, sources)
    moments = np.zeros((space.part.mesh.dim, space.n_unknowns))
    for rule, values in carried:
        for row, component in zip(moments, values, strict=True):
            add_moments(row, space.basis, rule, component)
    shapes[:, :-1] += in_monomials(space, moments)
    columns = (*shapes.T, *in_monomials(space, storing[None]).T)
    *flow, stored = (own._replace(coefficients=column.copy()) for column in columns)
    return flow, stored


def in_monomials(space: Space, columns: Floats) -> Floats:
    """(own unknowns, k), from the coefficients (k, own unknowns) in the basis."""
    n_own = space.part.n_own
    return np.column_stack([to_polynomials(space.basis, n_own, c).coefficients for c in columns])


def computed_flow(space: Space, interfaces: Interfaces, darcy: Darcy, factor: float) -> Flow:
    """The velocity that is the factor times the stored flux. Collective."""
    shapes = np.zeros((space.part.mesh.dim + 1, space.n_unknowns))
    for row, shape in zip(shapes, darcy.shapes, strict=False):
        row[:] = factor * project(space, shape).unknowns()
    velocity, source = shapes[:-1], shapes[-1]
    totals, has_jump = _totals(space, interfaces, factor * darcy.fluxes)
    flow = Flow(space, space.facets, _speeds(space, velocity, totals), space.orders + 1)
    storing = np.zeros_like(source)
    if darcy.storing is not None:
        storing = factor * project(space, darcy.storing).unknowns()
    source, stored = source + storing, space.totals(storing)
    has_source = np.abs(space.totals(source)) > _ROUNDING * leaks(space, storing)
    # Elsewhere a cell's divergence is a sink, storage, or the first solve's residual. All of those
    # take u along.
    is_fed = (flow.divergences + stored > 0) & (has_source | has_jump | (not darcy.shapes))
    sizes = space.sizes
    if darcy.shapes:
        sizes = np.where(is_fed, np.minimum(np.diff(darcy.shapes[-1].offsets), sizes), sizes)
    wanted = source * is_fed.repeat(space.sizes)
    lacking = flow.divergences - wanted[space.constants] * space.root_measures
    space.add_uniform(wanted, np.arange(len(is_fed)), lacking / space.volumes)
    _correct(velocity, space, facet_moments(flow) - wanted)
    components = tuple(to_polynomials(space.basis, space.part.n_own, row) for row in velocity)
    removal = np.where(is_fed, stored, -flow.divergences) / space.volumes
    return Flow(space, flow.facets, flow.speeds, flow.orders, components, removal, sizes)


def _totals(space: Space, interfaces: Interfaces, fluxes: Floats) -> tuple[Floats, Bools]:
    """One flux for each facet of the cut part, and which own cells lie at a source on a facet.

    Where the two sides differ, the facet passes what both agree on, and the cells keep the rest.
    """
    (out, into), twins, cells = fluxes.T, interfaces.twins, space.facets.cells
    totals = np.zeros(len(cells))
    totals[: len(out)] = np.where(twins < 0, np.median([out, into, 0 * out], axis=0), out)
    totals[twins[twins >= 0]] = -into[twins >= 0]
    jumping = cells[np.flatnonzero((out != into) & (twins < 0))]
    return totals, np.isin(np.arange(space.part.n_own), jumping)


def _speeds(space: Space, velocity: Floats, totals: Floats) -> Floats:
    """The totals, spread over their facets as the two cells' own velocities suggest."""
    facets, basis, halo = space.facets, space.basis, space.halo.entries(space.basis.offsets)
    sides = [to_polynomials(basis, len(basis.degrees), halo.extend(row)) for row in velocity]
    flow = Flow(space, facets, np.zeros(facets.sizes.sum()), space.orders)
    for chosen in facet_chunks(facets, coupling(space)):
        counts, traces, sizes = facets.sizes[chosen], [], []
        is_inner = facets.cells[chosen, 1] >= 0
        rule, normals = boundary_rule(facets, basis.frames, chosen)
        own = np.array([evaluate(component, rule)[0] for component in sides])
        far, across = own.copy(), boundary_rule(facets, basis.frames, chosen[is_inner], 1)[0]
        far[:, is_inner.repeat(counts)] = [evaluate(component, across)[0] for component in sides]
        for values in (own, far):
            traces.append(np.einsum("aq,aq->q", values, normals))
            sizes.append(rule.integrals(np.einsum("aq,aq->q", values, values)))
        # The slower side counts for more: the faster one's error would swamp a tight rock.
        share = (sizes[1] / np.maximum(sum(sizes), np.finfo(float).tiny)).repeat(counts)
        speeds = share * traces[0] + (1 - share) * traces[1]
        speeds *= (is_inner | (totals[chosen] != 0)).repeat(counts)
        areas = np.maximum(rule.integrals(np.ones_like(speeds)), np.finfo(float).tiny)
        speeds += ((totals[chosen] - rule.integrals(speeds)) / areas).repeat(counts)
        flow.speeds[take_rows(flow.offsets, chosen)[1]] = speeds
    return flow.speeds


def _correct(velocity: Floats, space: Space, wanted: Floats) -> None:
    """Add to w (dim, unknowns) the gradient on each cell that makes (w, grad v) as wanted."""
    simplices, basis = space.part.simplices, space.basis
    for size in np.unique(space.sizes).tolist():
        for cells in cell_chunks(simplices, np.flatnonzero(space.sizes == size), space.orders):
            rule = cell_rule(simplices, basis.frames, cells, space.orders)
            units = np.eye(len(velocity))[:, :, None]
            slopes = np.array([slope_matrices(basis, rule, unit) for unit in units])[:, :, 1:]
            rows = space.constants[cells, None] + np.arange(size)
            defects = wanted[rows[:, 1:]] - np.einsum("acij,acj->ci", slopes, velocity[:, rows])
            stiffness = (slopes @ slopes.swapaxes(2, 3)).sum(axis=0)
            potentials = np.linalg.solve(stiffness, defects[..., None])[..., 0]
            velocity[:, rows] += np.einsum("acij,ci->acj", slopes, potentials)
