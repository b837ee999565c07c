"""The solid of each region on the own cells: its law, its thermal strain and its body force."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, describe_point, offsets_of, take_rows
from pcdg.case.case import Case
from pcdg.case.table_types import CellData, Earlier, MeshField, Solid
from pcdg.domain.cell_rules import covering_rules, finer_rules
from pcdg.domain.fields import find_field, require_finite, scalar_field
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.physics.elasticity import tensors
from pcdg.physics.elasticity.local import Law
from pcdg.physics.scalar.data.scalars import formula_data
from pcdg.physics.unknowns import Others
from pcdg.space.basis import add_moments, mass_matrices
from pcdg.space.function import Function
from pcdg.space.monomials import dimension
from pcdg.space.rules import Rule, cell_chunks
from pcdg.space.space import Space

# Entries of a stiffness below this fraction of the largest are rounding, as from turning it by 90.
_NOISE = 1e-9


class Group(NamedTuple):
    """A region's own cells, and its solid with all that it takes from [problem]."""

    number: int
    label: str
    cells: Ints
    solid: Solid


class Solids:
    """The space is that of one component. Methods are collective unless they say not."""

    def __init__(
        self, case: Case, space: Space, regions: Ints, heat: Function | None, others: Others
    ) -> None:
        """`heat` is the rise in temperature, if that comes from an earlier result."""
        assert case.elasticity is not None
        self.space, self._regions, self._heat, self._others = space, regions, heat, others
        self._effort, self.dim = case.method.effort, space.part.mesh.dim
        self.is_plane_stress = case.elasticity.plane == "stress"
        self.trace = tensors.trace_vector(self.dim, self.is_plane_stress)
        self.has_finer_rules = False  # on this rank, for the data so far
        labels = ["[problem]", *(region.selector.label for region in case.regions)]
        counts = space.team.sum(np.bincount(regions, minlength=len(labels)))
        self.groups = [
            Group(
                k, labels[k], np.flatnonzero(regions == k), _merged(case.solids[0], case.solids[k])
            )
            for k in np.flatnonzero(counts).tolist()
        ]
        for group in self.groups:
            _check_given(group, self.dim, bool(case.regions))

    def sample(self, data: CellData | Earlier, rule: Rule, time: float) -> Floats:
        """The values at a rule's points. Not collective."""
        if isinstance(data, Earlier):
            assert self._heat is not None
            return np.asarray(self._heat.values(rule)[0])
        if isinstance(data, Formula):
            return data.at(time)(self._others.places(rule, time))
        return self._on_cells(data, rule.cells, time).repeat(np.diff(rule.offsets))

    def varies(self, solid: Solid) -> bool:
        """Whether its stiffness may vary within a cell. Not collective."""
        return any(_varies(data) for data in (solid.young, solid.poisson))

    def lame_constants(self, group: Group, rule: Rule, time: float) -> tuple[Floats, Floats]:
        """2 mu and lambda of an isotropic solid, at a rule's points. Not collective."""
        return self._isotropic(group, lambda data: self.sample(data, rule, time), rule.x)

    def law(self, time: float) -> Law:
        """Bad values are refused."""
        space, size, n_own = self.space, len(self.trace), self.space.part.n_own
        has_blocks = np.full(n_own, space.is_axisymmetric)
        for group in self.groups:
            has_blocks[group.cells] |= self.varies(group.solid)
        offsets = offsets_of(3 * space.sizes**2 * has_blocks)
        law = Law(
            tensors=np.zeros((n_own, size, size)),
            lame=np.zeros(n_own),
            n_normal=int(self.trace.sum()),
            starts=np.where(has_blocks, offsets[:-1], -1),
            blocks=np.zeros(offsets[-1]),
        )
        with space.team.together():
            for group in (group for group in self.groups if len(group.cells)):
                if not self.varies(group.solid):
                    split = tensors.split_off_volume(self._stiffness(group, time), self.trace)
                    law.tensors[group.cells], law.lame[group.cells] = split
                for rule in self._rules_by_degree(group.cells[has_blocks[group.cells]]):
                    blocks = self._blocks(law, group, rule, time)
                    law.blocks[take_rows(offsets, rule.cells)[1]] = blocks.ravel()
        return law

    def thermal_strain(self, time: float) -> Floats:
        """Its moments, as `Imposed.thermal` has them."""
        space, size = self.space, len(self.trace)
        heated = [group for group in self.groups if group.solid.temperature is not None]
        moments = np.zeros((size, space.n_unknowns) if heated else (0, 0))
        rules = self._resolving(lambda solid: (solid.temperature, *(solid.expansion or ())), time)
        with space.team.together():
            for group in (group for group in heated if len(group.cells)):
                temperature, factors = group.solid.temperature, group.solid.expansion
                assert temperature is not None and factors is not None
                along_axes = np.zeros((len(factors), space.n_unknowns))
                for rule in rules(group):
                    rise = self.sample(temperature, rule, time)
                    for row, factor in zip(along_axes, factors, strict=True):
                        add_moments(row, space.basis, rule, rise * self.sample(factor, rule, time))
                offsets, rows = take_rows(space.basis.offsets, group.cells)
                directions = self.expansion_axes(group).repeat(np.diff(offsets), axis=0)
                moments[:, rows] = np.einsum("jsk,kj->sj", directions, along_axes[:, rows])
        return moments

    def expansion_axes(self, group: Group) -> Floats:
        """(cells, S, 1 or 3): the strain that a unit of each of its expansions stands for."""
        directions = self.trace[None, :, None]
        if len(group.solid.expansion or ()) == 3:
            directions = self._rotations(group)[:, tensors.IN_2D if self.dim == 2 else slice(6), :3]
            directions[:, tensors.ACROSS] *= not self.is_plane_stress
        return np.broadcast_to(directions, (len(group.cells), *directions.shape[1:]))

    def add_forces(self, vector: Floats, time: float) -> None:
        """Add the moments of the body force to a vector with all components."""
        space = self.space.with_components(self.dim)
        rules = self._resolving(lambda solid: solid.force or (), time)
        with space.team.together():
            for group in self.groups:
                for rule in rules(group) if group.solid.force else ():
                    values = [self.sample(data, rule, time) for data in group.solid.force or ()]
                    space.add_moments(vector, rule, np.array(values))

    def rules(self, group: Group) -> Iterator[Rule]:
        """The usual ones on its cells. Not collective."""
        return covering_rules(self.space, group.cells, None)

    def _resolving(
        self, chosen: Callable[[Solid], tuple[object, ...]], time: float
    ) -> Callable[[Group], Iterator[Rule]]:
        """What gives a group's rules, which are finer where the chosen formulas are rough."""
        data = {}
        for group in self.groups:
            parts = [
                formula_data(f.at(time)) for f in chosen(group.solid) if isinstance(f, Formula)
            ]
            if found := [part for part in parts if part is not None]:
                functions = sum((part.functions for part in found), ())
                data[group.number] = found[0]._replace(functions=functions)
        listed = [data.get(k) for k in range(1 + max(data, default=0))]
        finer = finer_rules(self.space, listed, self._regions, False, self._effort)
        self.has_finer_rules |= bool(finer)
        return lambda group: covering_rules(self.space, group.cells, finer.get(group.number))

    def _on_cells(self, data: CellData, cells: Ints, time: float) -> Floats:
        """The values of data that do not vary within a cell; only one, if all are the same."""
        if isinstance(data, Formula):
            return np.array([data.at(time).constant])
        part = self.space.part
        values = scalar_field(data, "the solid", part.mesh)
        require_finite(values, cells, part.geometry.centroids, data.label)
        return np.asarray(values[cells])

    def _isotropic(
        self, group: Group, values: Callable[[CellData], Floats], x: Floats
    ) -> tuple[Floats, Floats]:
        assert group.solid.young is not None and group.solid.poisson is not None
        young, poisson = values(group.solid.young), values(group.solid.poisson)
        is_below = poisson <= 0.5 if self.is_plane_stress else poisson < 0.5
        for data, found, is_right, wanted in (
            (group.solid.young, young, young > 0, "above 0"),
            (group.solid.poisson, poisson, (poisson > -1) & is_below, "above -1 and below 0.5"),
        ):
            for k in np.flatnonzero(~is_right)[:1]:
                place = f", but it is {found[k]:g} at {describe_point(x[:, k])}" * (len(found) > 1)
                rubber = ". For rubber, give 0.4999" * bool(found[k] == 0.5)
                raise InputError(f"{data.label} must be {wanted}{place}{rubber}")
        return tensors.lame_constants(young, poisson, self.is_plane_stress)

    def _stiffness(self, group: Group, time: float) -> Floats:
        """(cells or 1, S, S), for a solid that does not vary within a cell."""
        if group.solid.stiffness is None:
            x = self.space.part.geometry.centroids[group.cells].T
            constants = self._isotropic(group, lambda d: self._on_cells(d, group.cells, time), x)
            units = np.eye(len(self.trace)), np.outer(self.trace, self.trace)
            return np.asarray(
                sum(c[:, None, None] * u for c, u in zip(constants, units, strict=True))
            )
        turns, scales = self._rotations(group), tensors.scales(3)
        stiffness = (
            turns @ (np.outer(scales, scales) * group.solid.stiffness) @ turns.swapaxes(1, 2)
        )
        stiffness[np.abs(stiffness) < 1e-15 * np.abs(stiffness).max()] = 0.0
        if self.dim == 3:
            return np.asarray(stiffness)
        if self.is_plane_stress:
            return tensors.in_plane_stress(stiffness)
        rows = stiffness[:, tensors.IN_2D]
        if np.abs(rows[:, :, 3:5]).max() > _NOISE * np.abs(rows).max():
            raise InputError(
                f"the stiffness of {group.label}, as it is oriented, couples strains in the plane "
                "to shear across it, so the body would warp out of its plane. Use a 3D mesh, or "
                "turn the material about z only"
            )
        return np.asarray(rows[:, :, tensors.IN_2D])

    def _rotations(self, group: Group) -> Floats:
        given, part = group.solid.orientation or (0.0, 0.0, 0.0), self.space.part
        if not isinstance(given, MeshField):
            return tensors.rotations(np.array([given]))
        angles = find_field(given, "the orientation", part.mesh)
        if angles.shape[1] not in (1, 3):
            raise InputError(
                f"{given.label} has {angles.shape[1]} components. An orientation has Bunge's three "
                "angles, or one angle about z"
            )
        require_finite(angles.sum(axis=1), group.cells, part.geometry.centroids, given.label)
        return tensors.rotations(np.pad(angles[group.cells], ((0, 0), (0, 3 - angles.shape[1]))))

    def _rules_by_degree(self, cells: Ints) -> Iterator[Rule]:
        space, degrees = self.space, self.space.basis.degrees[cells]
        for degree in np.unique(degrees):
            for chunk in cell_chunks(space.part.simplices, cells[degrees == degree], space.orders):
                yield space.rule(chunk, space.orders)

    def _blocks(self, law: Law, group: Group, rule: Rule, time: float) -> Floats:
        """Those of the rule's cells. If the solid varies, its means are put in the law too."""
        cells, counts, ones = rule.cells, np.diff(rule.offsets), np.ones_like(rule.weights)
        shear, lame = ones, law.lame[cells].repeat(counts)
        if self.varies(group.solid):
            shear, lame = self.lame_constants(group, rule, time)
            means, law.lame[cells] = (
                rule.integrals(f) / rule.integrals(ones) for f in (shear, lame)
            )
            law.tensors[cells] = means[:, None, None] * np.eye(len(self.trace))
            shear = shear / means.repeat(counts)
        blocks = mass_matrices(self.space.basis, rule, np.array([ones, shear, lame]))
        lower = int(dimension(self.space.basis.degrees[cells[0]] - 1, self.dim))
        for k, n in ((1, blocks.shape[-1]), (2, lower)) if self.space.is_axisymmetric else ():
            inverse = np.linalg.inv(blocks[:, 0, :n, :n])
            blocks[:, k, :n, :n] = inverse @ blocks[:, k, :n, :n] @ inverse
        return blocks


def _varies(data: CellData | None) -> bool:
    return isinstance(data, Formula) and data.constant is None


def _merged(problem: Solid, own: Solid) -> Solid:
    """A region's values, and those of [problem] for the rest."""
    if own.stiffness is not None:
        problem = problem._replace(young=None, poisson=None)
    if own.young is not None or own.poisson is not None:
        problem = problem._replace(stiffness=None)
    return problem._replace(**{k: v for k, v in own._asdict().items() if v is not None})


def _check_given(group: Group, dim: int, has_regions: bool) -> None:
    """No material has a default, so a forgotten one cannot pass unseen."""
    solid = group.solid
    cells = f"the cells of {group.label}" if group.number else "the cells that no [[region]] takes"
    lacks = f"{cells} have no" if has_regions else "[problem] has no"
    remedy = "Give it there, or in [problem] for all" if group.number else "Give it in [problem]"
    for key in ("young", "poisson") if solid.stiffness is None else ():
        if getattr(solid, key) is None:
            raise InputError(f"{lacks} `{key}`. {remedy}; or give a `stiffness`")
    if solid.temperature is not None and solid.expansion is None:
        raise InputError(f"{lacks} `expansion` to go with the temperature. {remedy}; it may be 0")
    if solid.force is not None and len(solid.force) != dim:
        raise InputError(
            f"the force in {group.label} has {len(solid.force)} components, but the mesh is {dim}D"
        )
