"""Boundary conditions, sampled at the nodes of the boundary facets."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point
from pcdg.case.table_types import Boundary
from pcdg.domain.facet_rules import cut_facets, facet_rules, project_onto_nodes
from pcdg.domain.resolution import Data, note_if_zero
from pcdg.errors import InputError
from pcdg.formula.expression import U, walk
from pcdg.formula.formula import Formula
from pcdg.formula.unknowns import Where, coordinates
from pcdg.physics.scalar.data.boundary_laws import BoundaryLaw, boundary_law, is_law
from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.physics.scalar.data.scalars import formula_data
from pcdg.space.rules import Rule, boundary_rule
from pcdg.space.space import Space

INSIDE = -2


class Patch(NamedTuple):
    """Boundary facets under one condition.

    The condition is u = data, or else the inflow kappa grad u . n is
    data + coefficient * (ambient - u).
    """

    entry: int  # the index of the [[boundary]]; -1 for facets that none matches; or INSIDE
    is_dirichlet: bool
    facets: Ints
    rule: Rule
    data: Floats  # (points,)
    coefficient: Floats | None = None  # (points,) Robin only
    ambient: Floats | float = 0.0
    law: BoundaryLaw | None = None  # a further inflow, which depends on u
    surroundings: Floats | None = None  # (points,) the ambient value of any kind
    region: int = 0  # whose exact solution gives the data, if one does

    def inflow(self, offset: Floats) -> Floats:
        """At the points of a Neumann or Robin patch, if u has these values on the own cells."""
        if self.coefficient is None:
            return self.data
        at_points = np.repeat(offset[self.rule.cells], np.diff(self.rule.offsets))
        return np.asarray(self.data + self.coefficient * (self.ambient - at_points))


def make_patches(
    space: Space,
    facets: Ints,
    entry: int,
    condition: Boundary,
    coefficients: Coefficients,
    effort: float,
) -> list[Patch]:
    """Evaluate a condition on facets whose cells have these coefficients. Collective."""
    given = condition.value if isinstance(condition.value, Formula) else None
    is_level = condition.kind != "neumann"
    value = coefficients.exact if given is None and is_level else given
    formulas = [f for f in (value, *condition.other_formulas) if f is not None]
    parts = [
        (formula_data(f) or Data(())).functions if f.uses(U) or f.unknowns else (f,)
        for f in formulas
    ]
    if condition.kind == "dirichlet" and given and given.unknowns:
        parts, value = [], None  # the facets' usual nodes must do
    data = Data(sum(parts, ()), given is None, is_level)
    cut = cut_facets(space, data, facets, effort)
    with space.team.together():
        if condition.kind == "dirichlet":
            rules = [(facets, *boundary_rule(space.facets, space.basis.frames, facets))]
        else:
            rules = facet_rules(space, facets, cut)
        patches = [
            _sample(chosen, space.weighted(rule), normals, entry, condition, coefficients)
            for chosen, rule, normals in rules
            if len(chosen)
        ]
        if condition.kind == "dirichlet" and patches and value is not None:
            project_onto_nodes(patches[0].data, cut, value)
    if (
        given
        and not (is_level or given.is_live)
        and any(n.op == "where" for n in walk([given.node]))
    ):
        note_if_zero(space.team, given, any(patch.data.any() for patch in patches))
    return patches


def _sample(
    facets: Ints,
    rule: Rule,
    normals: Floats,
    entry: int,
    condition: Boundary,
    coefficients: Coefficients,
) -> Patch:
    exact, alpha, is_robin = coefficients.exact, None, condition.kind == "robin"
    ambient: Floats | float = 0.0
    where, is_left = coefficients.places(rule), is_law(condition) and entry != INSIDE
    if condition.coefficient is not None and not is_left:
        alpha = non_negative(condition.coefficient, rule.x)
    if isinstance(condition.value, Formula):
        data = np.zeros_like(rule.weights) if is_left and not is_robin else condition.value(where)
        if is_robin:
            data, ambient = np.zeros_like(data), data
    elif exact is None:
        raise InputError(
            f'{condition.selector.label} takes its data from "exact", but the cell at '
            f"{describe_point(rule.x[:, 0])} has no exact solution: set problem.exact"
        )
    elif condition.kind == "dirichlet":
        data = exact(rule.x)
    else:
        values = coefficients.exact_at(rule)
        data = (coefficients.for_exact.kappa_times(rule, values[1:]) * normals).sum(axis=0)
        ambient = values[0]
    around = np.asarray(ambient) if is_robin else None
    if condition.radiation is not None and not is_robin:
        around = condition.radiation.ambient(where)
    law, is_dirichlet = boundary_law(condition, exact), condition.kind == "dirichlet"
    return Patch(entry, is_dirichlet, facets, rule, data, alpha, ambient, law, around)


class AtNodes(NamedTuple):
    """The values at the nodes of facet f begin at values[starts[f]]; -1 on facets with none."""

    starts: Ints  # (facets,)
    values: Floats


def at_nodes(parts: Iterable[tuple[Ints, Rule, Floats]], n_facets: int) -> AtNodes:
    """From sets of facets, each with its usual rule and the values at its points."""
    starts, values, length = np.full(n_facets, -1), [np.zeros(0)], 0
    for facets, rule, given in parts:
        starts[facets] = length + rule.offsets[:-1]
        values.append(given)
        length += len(given)
    return AtNodes(starts, np.concatenate(values))


def non_negative(function: Formula, where: Where, u: Floats | None = None) -> Floats:
    """Its values at the points, if none is negative."""
    values, x = function(where, u), coordinates(where)
    if values.min(initial=0.0) < 0:
        raise InputError(
            f"{function.label} must not be negative, but it is {values.min():g} "
            f"at {describe_point(x[:, values.argmin()])}"
        )
    return values
