"""The conditions of a case's boundaries and interfaces, on a part's facets. All is collective."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, reduce
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pcdg.assembly.separable import Separable
from pcdg.base.arrays import Ints
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.case.table_types import Boundary, Selector, formulas_in
from pcdg.domain.axis import on_axis
from pcdg.domain.domain import Domain
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.formula.separation import time_factors
from pcdg.physics.scalar.data.boundary import (
    INSIDE,
    AtNodes,
    Patch,
    at_nodes,
    make_patches,
)
from pcdg.physics.scalar.data.boundary_laws import boundary_law
from pcdg.physics.scalar.data.contacts import Contacts
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.unknowns import Dependence

# Fixed values, also on both sides of an interface; Neumann and Robin conditions; and sources on
# interfaces, as inflows through their facets' first cells.
Kind: TypeAlias = Literal["dirichlet", "flux", "source"]


class _Assigned(NamedTuple):
    """A condition on its facets. `entry` is as for a `Patch`."""

    facets: Ints
    entry: int
    condition: Boundary
    dependence: Dependence  # of the patches


class Conditions:
    """Makes the patches at any time. What does not depend on t is made once."""

    def __init__(self, case: Case, domain: Domain, materials: Materials) -> None:
        self._case, self._domain, self._space = case, domain, materials.space
        self._coefficients, self.boundaries = materials.formulas, case.boundaries
        self.others = materials.others
        self.contacts = Contacts(case, materials.space, domain.interfaces, self.others)
        outer = [self._assign(*each) for each in self._on_boundary()]
        self._assigned: dict[Kind, list[_Assigned]] = {
            "dirichlet": [each for each in outer if each.condition.kind == "dirichlet"],
            "flux": [each for each in outer if each.condition.kind != "dirichlet"],
            "source": [self._assign(f, INSIDE, entry) for entry, f in self._of_kind("source")],
        }
        self.dependences = {
            kind: reduce(Dependence.joined, [e.dependence for e in own], self.others.dependence(()))
            for kind, own in self._assigned.items()
        }
        self._made: dict[tuple[Kind, int], tuple[object, list[Patch]]] = {}

    def entries(self, kind: Kind) -> list[Boundary]:
        """The conditions of a kind, on all ranks."""
        return [each.condition for each in self._assigned[kind]]

    def assigned(self, kind: Kind) -> list[tuple[Ints, Boundary]]:
        """The same, each with those of its facets whose first cell is an own one."""
        is_own = self._space.facets.cells[:, 0] < self._space.part.n_own
        return [(each.facets[is_own[each.facets]], each.condition) for each in self._assigned[kind]]

    def uses_time(self, kind: Kind) -> bool:
        """Whether some condition of a kind depends on t."""
        return self.dependences[kind].uses_time

    def patches(self, time: float, *kinds: Kind) -> list[Patch]:
        """Those of some kinds; by default, all of the boundary."""
        patches = []
        for kind in kinds or ("dirichlet", "flux"):
            for k, (facets, entry, condition, dependence) in enumerate(self._assigned[kind]):
                made, stamp = self._made.get((kind, k)), dependence.stamp(time)
                if made is None or made[0] != stamp:
                    made = stamp, self._patches(facets, entry, condition.at(time), time)
                self._made[kind, k] = made
                patches += made[1]
        return patches

    def laws(self) -> dict[tuple[int, int], Formula]:
        """The nonlinear inflows, with their t, by their patches' `entry` and `region`."""
        found = {}
        for _, entry, condition, _ in self._assigned["flux"]:
            for region, own in enumerate(
                self._coefficients[: None if condition.value == "exact" else 1]
            ):
                if (law := boundary_law(condition, own.exact)) is not None:
                    found[entry, region] = law.inflow
        return found

    def dirichlet(self, time: float) -> AtNodes:
        """The values of u on the facets that have them."""
        if not self.dependences["dirichlet"].varies:
            return self._fixed
        if self.dependences["dirichlet"].names:
            return self._at_nodes(time)
        return self._fixed._replace(values=self._fixed_values(time))

    @cached_property
    def _fixed(self) -> AtNodes:
        return self._at_nodes(self._case.start_time)

    @cached_property
    def _fixed_values(self) -> Separable:
        given = [entry.value for entry in self.entries("dirichlet")]
        formulas = formulas_in((*given, *(each.exact for each in self._coefficients)))
        factors = time_factors(f.node for f in formulas)
        return Separable(self._space.team, factors, lambda time: self._at_nodes(time).values)

    def _at_nodes(self, time: float) -> AtNodes:
        fixed = ((p.facets, p.rule, p.data) for p in self.patches(time, "dirichlet"))
        return at_nodes(fixed, self._space.part.mesh.n_facets)

    def _assign(self, facets: Ints, entry: int, condition: Boundary) -> _Assigned:
        formulas = [condition.value, *condition.other_formulas]
        if condition.value == "exact":
            formulas += [f for c in self._coefficients if c.exact for f in (c.exact, *c.functions)]
        dependence = self.others.dependence(f for f in formulas if isinstance(f, Formula))
        if condition.kind != "dirichlet" and entry != INSIDE:  # its law takes the unknowns
            dependence = self.others.dependence(())._replace(
                clocks=dependence.clocks, uses_time=bool(dependence.clocks)
            )
        return _Assigned(facets, entry, condition, dependence)

    def _on_boundary(self) -> Iterator[tuple[Ints, int, Boundary]]:
        team, whole, conditions = self._space.team, self._domain.part, self._case.boundaries
        entries, twins = self._domain.boundaries, self._domain.interfaces.twins
        is_axis = np.zeros(len(entries), dtype=bool)
        if self._space.is_axisymmetric:
            is_axis = on_axis(whole, whole.boundary)
        for entry, condition in (
            *enumerate(conditions),
            (-1, Boundary(Selector(""), "dirichlet", "exact")),
        ):
            facets = whole.boundary[(entries == entry) & ~is_axis]
            if self._space.is_axisymmetric and team.any(is_axis[entries == entry].any()):
                _check_axis(condition, team.any(len(facets) > 0))
            yield facets, entry, condition
        for condition, selected in self._of_kind("dirichlet"):
            yield np.sort(np.append(selected, twins[selected])), INSIDE, condition

    def _of_kind(self, kind: str) -> list[tuple[Boundary, Ints]]:
        """Interfaces, each as the boundary condition with its data, and their facets."""
        return [
            (
                Boundary(
                    e.selector,
                    "dirichlet" if kind == "dirichlet" else "neumann",
                    e.value,
                    is_total=e.is_total,
                ),
                s.facets,
            )
            for e, s in zip(self._case.interfaces, self._domain.interfaces.selected, strict=True)
            if e.kind == kind
        ]

    def _patches(self, facets: Ints, entry: int, condition: Boundary, time: float) -> list[Patch]:
        space, cells = self._space, self._space.facets.cells[facets, 0]
        facets, cells = facets[cells < space.part.n_own], cells[cells < space.part.n_own]
        effort, others = self._case.method.effort, self.others.at(time)
        if condition.value != "exact":
            own = self._coefficients[0]
            own = own if others is None else replace(own, others=others)
            patches = make_patches(space, facets, entry, condition, own, effort)
            return self._powered(patches, condition) if condition.is_total else patches
        patches, regions = [], self._domain.regions[cells]
        present = space.team.max(np.bincount(regions, minlength=len(self._coefficients)))
        for region in np.flatnonzero(present).tolist():
            coefficients = self._coefficients[region]
            # Without an entry, a facet is insulated unless its cell has an exact solution.
            if entry != -1 or coefficients.exact is not None:
                made = make_patches(
                    space,
                    facets[regions == region],
                    entry,
                    condition,
                    replace(coefficients.at(time), others=others),
                    effort,
                )
                patches += [patch._replace(region=region) for patch in made]
        return patches

    def _powered(self, patches: list[Patch], condition: Boundary) -> list[Patch]:
        area = self._space.team.sum(float(sum(patch.rule.weights.sum() for patch in patches)))
        if not area > 0:
            raise InputError(f"{condition.selector.label} has a power, but no facet is left for it")
        return [patch._replace(data=patch.data / area) for patch in patches]


def _check_axis(condition: Boundary, has_others: bool) -> None:
    """The axis has no area, so a condition that was meant for it would be lost."""
    value, label = condition.value, condition.selector.label
    if condition.selector.is_for_all or not isinstance(value, Formula):
        return
    if (
        condition.kind == "neumann"
        and value.constant == 0
        and not condition.is_total
        and condition.radiation is None
    ):
        return
    fault = "the axis x = 0, which has no area and takes no condition"
    if not has_others:
        raise InputError(f"{label} lies on {fault}. Remove it, or give the well or wire its radius")
    note("%s has no effect on its facets on %s", label, fault)
