"""The u that a run starts from. All is collective."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.case.case import Case
from pcdg.domain.cell_rules import covering_rules, finer_rules
from pcdg.domain.domain import Domain
from pcdg.domain.fields import require_finite
from pcdg.domain.interfaces import contacts
from pcdg.errors import InputError
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.physics.scalar.data.boundary import Patch
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.flow import Flow
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.scalars import at_points, formula_data, on_cells
from pcdg.space.basis import add_moments
from pcdg.space.function import Function
from pcdg.space.space import Space, make_space

# The constant of `balanced_start` is sought within these powers of ten, and found to about 10%.
_EXPONENTS, _PRECISION = 40.0, 0.05


def scalar_space(case: Case, domain: Domain, degrees: Ints) -> Space:
    """The space of a case's u, with these degrees on the own cells."""
    space = make_space(domain.team, domain.interfaces.part, degrees, case.method.quadrature)
    return replace(space, is_axisymmetric=case.axisymmetric, gaps=contacts(case, domain.interfaces))


def given_start(
    case: Case,
    materials: Materials,
    conditions: Conditions,
    from_file: Callable[[Space], Function] | None,
) -> Function:
    """The u that the case gives, or its default. A steady linear case has no use for one."""
    space = materials.space
    if not (case.is_nonlinear or case.time or case.group):
        return Function.constant(space)
    if from_file is not None:
        return initial_values(materials, from_file(space))
    if case.time and (case.has_capacity or not case.name):
        return initial_values(materials, Function.constant(space))
    return initial_values(materials, boundary_mean(space, conditions.patches(case.start_time)))


def initial_values(materials: Materials, otherwise: Function) -> Function:
    """The projection of each region's `initial`; in the cells of one that has none, `otherwise`."""
    space, given = materials.space, [each.initial for each in materials.coefficients]
    finer = finer_rules(space, list(map(formula_data, given)), materials.regions, False)
    offset, correction = otherwise.offset.copy(), otherwise.correction.copy()
    with space.team.together():
        for k, _, cells in materials.by_region():
            if (data := given[k]) is None:
                continue
            correction[space.on_unknowns(materials.regions == k)] = 0.0
            if (values := on_cells(data, cells)) is not None:
                offset[cells] = values
                require_finite(offset, cells, space.part.geometry.centroids, "the initial value")
                continue
            for rule in covering_rules(space, cells, finer.get(k)):
                values = at_points(data, rule)
                # Taken out first, a large constant costs no digits.
                offset[rule.cells] = values[rule.offsets[:-1]]
                values = values - offset[rule.cells].repeat(np.diff(rule.offsets))
                add_moments(correction, space.basis, rule, values / space.girths(rule.x[0]))
    return Function(space, offset, correction)


def boundary_mean(space: Space, patches: Sequence[Patch]) -> Function:
    """On each piece, the mean of its Dirichlet values, or else of its ambient ones."""
    sums = np.zeros((2, 2, space.part.n_own))
    for patch in patches:
        if (values := patch.data if patch.is_dirichlet else patch.surroundings) is not None:
            totals, areas = sums[int(patch.is_dirichlet)]
            np.add.at(totals, patch.rule.cells, patch.rule.integrals(values))
            np.add.at(areas, patch.rule.cells, patch.rule.integrals(np.ones_like(values)))
    means = np.zeros(space.n_pieces)
    for totals, areas in (map(space.piece_sums, pair) for pair in sums):
        means[areas > 0] = totals[areas > 0] / areas[areas > 0]
    return Function.constant(space, means[space.pieces])


def nearest_constant(
    space: Space,
    moments: tuple[Floats, Floats],
    patches: Sequence[Patch],
    kappa: Floats,
    flow: Flow | None,
) -> Function:
    """On each piece, about the constant that is nearest in energy to a linear problem's u.

    `moments` are those of the sources and of the reaction.
    """
    # Each cell's link to the outside: what flows in at u = 0, and how much less for a unit more.
    inflows, conductances = map(space.totals, moments)
    if flow is not None:  # and so does fluid that arises inside
        conductances += np.maximum(flow.divergences, 0.0)
    areas = facet_area_vectors(space.part.mesh)
    for patch in patches:
        cells, rule, weights = patch.rule.cells, patch.rule, patch.coefficient
        if patch.is_dirichlet:
            across = np.einsum(
                "fa,fab,fb->f", areas[patch.facets], kappa[cells], areas[patch.facets]
            )
            across *= space.sizes[cells] / space.root_measures[cells] ** 2
            if flow is not None:  # what enters flushes the piece
                across += flow.totals[patch.facets, 1]
            across /= np.maximum(rule.integrals(np.ones_like(patch.data)), np.finfo(float).tiny)
            weights = np.repeat(across, np.diff(rule.offsets))
            data = weights * patch.data
        else:
            data = patch.inflow(np.zeros_like(inflows))
        np.add.at(inflows, cells, rule.integrals(data))
        if weights is not None:
            np.add.at(conductances, cells, rule.integrals(weights))
    total = space.piece_sums(conductances)
    constants = space.piece_sums(inflows) / np.where(total > 0, total, np.inf)
    return Function.constant(space, constants[space.pieces])


def balanced_start(
    start: Function, is_open: Bools, residual: Callable[[Function], Floats]
) -> Function:
    """On the open pieces, the start plus about the constant at which nothing flows in.

    Radiation to a cold sky, or free convection, has no slope to start from at the ambient value.
    """
    space = start.space

    def inflows(shifts: Floats) -> Floats:
        return space.piece_sums(space.totals(residual(start.shifted(shifts[space.pieces]))))

    if not is_open.any():
        return start
    signs = np.sign(inflows(np.zeros(space.n_pieces))) * is_open
    # Bisection of the exponent finds the first change of sign in any units.
    low, high = np.full(space.n_pieces, -_EXPONENTS), np.full(space.n_pieces, np.inf)
    while (is_wide := (signs != 0) & (high - low > _PRECISION) & (low < _EXPONENTS)).any():
        tried = np.where(high == np.inf, low + 2, (low + high) / 2)
        try:
            is_past = inflows(signs * 10**tried * is_wide) * signs <= 0
        except InputError:
            is_past = is_wide
        low = np.where(is_wide & ~is_past, tried, low)
        high = np.where(is_wide & is_past, tried, high)
    return start.shifted((signs * 10**low * (high < np.inf))[space.pieces])
