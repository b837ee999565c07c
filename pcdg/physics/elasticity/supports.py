"""The boundary's supports and loads, on a part's facets. All is collective."""

from collections.abc import Iterator

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.case.table_types import Boundary, Selector
from pcdg.domain.axis import on_axis
from pcdg.domain.domain import Domain
from pcdg.domain.facet_rules import Cut, cut_facets, facet_rules, project_onto_nodes
from pcdg.domain.resolution import Data
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.physics.elasticity import tensors
from pcdg.physics.elasticity.exact import Exact
from pcdg.physics.elasticity.local import ROLLER, Law
from pcdg.physics.elasticity.solids import Solids
from pcdg.physics.scalar.data.scalars import formula_data
from pcdg.space.rules import Rule, boundary_rule


class Supports:
    """A facet without an entry is free, or has the exact displacement if there is one."""

    def __init__(self, case: Case, domain: Domain, solids: Solids, exact: Exact | None) -> None:
        self._solids, self._exact, self._space, part = solids, exact, solids.space, domain.part
        self._regions, self._effort, dim = domain.regions, case.method.effort, part.mesh.dim
        is_axis = np.zeros(len(part.boundary), dtype=bool)
        if case.axisymmetric:
            is_axis = on_axis(part, part.boundary)
        self.axis = part.boundary[is_axis]
        others = [(-1, Boundary(Selector(""), "displacement", "exact"))] * (exact is not None)
        # Each condition with its facets.
        self.entries: list[tuple[Boundary, Ints]] = []
        # (facets,) as `Form.held`, and a number for the condition; both zero inside the mesh.
        self.held, self.kinds = np.zeros((2, part.mesh.n_facets), dtype=np.int64)
        for k, condition in (*enumerate(case.boundaries), *others):
            is_taken = domain.boundaries == k
            facets, label = part.boundary[is_taken & ~is_axis], condition.selector.label
            if condition.vector and len(condition.vector) != dim:
                raise InputError(
                    f"{label} has {len(condition.vector)} components, but the mesh is {dim}D"
                )
            if case.axisymmetric and domain.team.any((is_taken & is_axis).any()):
                _check_axis(condition, domain.team.any(len(facets) > 0))
            self.entries.append((condition, facets))
            self.held[facets], self.kinds[facets] = _held(condition, dim), len(self.entries)

    def displacements(self, time: float) -> tuple[Ints, Floats]:
        """`starts` and `values` of `Imposed`."""
        space, dim = self._space, self._solids.dim
        starts, values = np.full(len(self.held), -1), [np.zeros((0, dim))]
        for condition, facets in self.entries:
            given = (
                self._exact.displacement
                if self._exact and condition.value == "exact"
                else condition.vector
            )
            functions = [(f or Formula.of(0.0)).at(time) for f in given]
            if condition.kind != "displacement" or all(f.constant == 0 for f in functions):
                continue
            cut = self._cut(functions, facets, is_level=True)
            with space.team.together():
                rule = boundary_rule(space.facets, space.basis.frames, facets)[0]
                rows = np.array([self._solids.sample(f, rule, time) for f in functions])
                for row, function in zip(rows, functions, strict=True):
                    project_onto_nodes(row, cut, function)
            starts[facets] = sum(map(len, values)) + rule.offsets[:-1]
            values.append(rows.T)
        return starts, np.ascontiguousarray(np.concatenate(values))

    def loads(self, law: Law, time: float) -> tuple[Floats, Floats]:
        """The moments of the tractions, and their total (facets, dim) on each facet."""
        space = self._space.with_components(self._solids.dim)
        vector, forces = np.zeros(space.n_unknowns), np.zeros((len(self.held), space.components))
        for condition, facets in self.entries:
            if condition.kind in ("pressure", "traction"):
                for chosen, rule, values in self._tractions(condition, facets, law, time):
                    space.add_moments(vector, rule, values)
                    forces[chosen] = np.column_stack([rule.integrals(row) for row in values])
        return vector, forces

    def _tractions(
        self, condition: Boundary, facets: Ints, law: Law, time: float
    ) -> list[tuple[Ints, Rule, Floats]]:
        """Sets of facets, each with its rule and the traction (dim, points)."""
        space, solids = self._space, self._solids
        if not isinstance(condition.value, Formula):
            with space.team.together():
                return list(self._exact_tractions(facets, law, time))
        functions = [f.at(time) for f in condition.vector or (condition.value,) if f is not None]
        cut, found = self._cut(functions, facets), []
        with space.team.together():
            for chosen, rule, normals in facet_rules(space, facets, cut):
                if len(chosen):
                    values = np.array([solids.sample(f, rule, time) for f in functions])
                    values = -values * normals if condition.kind == "pressure" else values
                    found.append((chosen, space.weighted(rule), values))
        if not condition.is_total:
            return found
        area = float(space.team.sum(float(sum(rule.weights.sum() for _, rule, _ in found))))
        if not area > 0:
            raise InputError(f"{condition.selector.label} has a force, but no facet is left for it")
        return [(chosen, rule, values / area) for chosen, rule, values in found]

    def _exact_tractions(
        self, facets: Ints, law: Law, time: float
    ) -> Iterator[tuple[Ints, Rule, Floats]]:
        assert self._exact is not None
        space, dim = self._space, self._solids.dim
        units = tensors.unit_tensors(dim)[:, :dim, :dim]
        for group in self._solids.groups:
            chosen = facets[self._regions[space.facets.cells[facets, 0]] == group.number]
            if len(chosen):
                rule, normals = boundary_rule(space.facets, space.basis.frames, chosen)
                stress = self._exact.stress(law, group, rule, time)
                yield (
                    chosen,
                    space.weighted(rule),
                    np.einsum("sca,sq,aq->cq", units, stress, normals),
                )

    def _cut(self, functions: list[Formula], facets: Ints, is_level: bool = False) -> Cut | None:
        """The fragments of the facets on which the usual rule does not resolve the functions."""
        parts = sum((data.functions for data in map(formula_data, functions) if data), ())
        return cut_facets(self._space, Data(parts, is_level=is_level), facets, self._effort)


def _held(condition: Boundary, dim: int) -> int:
    if condition.kind != "displacement":
        return ROLLER if condition.kind == "roller" else 0
    return sum(
        1 << c for c in range(dim) if not condition.vector or condition.vector[c] is not None
    )


def _check_axis(condition: Boundary, has_others: bool) -> None:
    """The axis has no area. It stays in place by itself, and any other condition would be lost."""
    radial, axial = condition.vector or (None, None)
    is_roller = condition.kind == "roller" or (radial and radial.constant == 0 and axial is None)
    if is_roller or condition.selector.is_for_all or condition.value == "exact":
        return
    label, fault = (
        condition.selector.label,
        "the axis x = 0, which has no area and takes no condition",
    )
    if not has_others:
        raise InputError(f"{label} lies on {fault}. Remove it, or give the rod or hole its radius")
    note("%s has no effect on its facets on %s", label, fault)
