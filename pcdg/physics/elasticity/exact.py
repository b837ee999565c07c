"""An exact displacement: its stress, the body force that it needs, and the errors against it."""

import math

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.case.table_types import formulas_in
from pcdg.errors import InputError
from pcdg.formula.expression import AXES
from pcdg.formula.formula import Formula, evaluate
from pcdg.physics.elasticity import tensors
from pcdg.physics.elasticity.local import Law
from pcdg.physics.elasticity.solids import Group, Solids
from pcdg.space.function import Function
from pcdg.space.rules import Rule, cell_chunks


class Exact:
    """Tensors are in Mandel's notation, as (S, points). Only what says so is collective."""

    def __init__(self, displacement: tuple[Formula, ...], solids: Solids) -> None:
        self.displacement, self._solids, dim = displacement, solids, solids.dim
        if len(displacement) != dim:
            raise InputError(
                f"problem.exact has {len(displacement)} components, but the mesh is {dim}D"
            )
        zero = Formula.of(0.0)
        self._strain = [
            sum(
                (
                    u.derivative(a) * float(unit[c, a])
                    for c, u in enumerate(displacement)
                    for a in range(dim)
                ),
                zero,
            )
            for unit in tensors.unit_tensors(dim)
        ]
        if solids.space.is_axisymmetric:
            hoop = displacement[0].node / AXES[0]
            self._strain[tensors.ACROSS] = Formula(hoop, displacement[0].label, derived=True)

    def stress(self, law: Law, group: Group, rule: Rule, time: float) -> Floats:
        """At the points of a rule in the group's cells."""
        solids, solid = self._solids, group.solid
        strain = evaluate([f.at(time) for f in self._strain], rule.x)
        if solid.temperature is not None:
            rise = solids.sample(solid.temperature, rule, time)
            axes = solids.expansion_axes(group._replace(cells=rule.cells))
            for k, factor in enumerate(solid.expansion or ()):
                directions = axes[:, :, k].repeat(np.diff(rule.offsets), axis=0).T
                strain -= directions * rise * solids.sample(factor, rule, time)
        return self._times(law, group, rule, time, strain)

    def add_forces(self, vector: Floats, law: Law, time: float) -> None:
        """Add the moments of -div stress, where the case gives no force. Collective."""
        solids, dim = self._solids, self._solids.dim
        space, units = solids.space.with_components(dim), tensors.unit_tensors(dim)[:, :dim]
        with space.team.together():
            for group in (group for group in solids.groups if group.solid.force is None):
                slopes = [[f.at(time).derivative(a) for f in self._strain] for a in range(dim)]
                _require_derivable(group, solids.varies(group.solid))
                for rule in solids.rules(group):
                    force = np.zeros((dim, len(rule.weights)))
                    for a in range(dim):
                        slope = self._times(law, group, rule, time, evaluate(slopes[a], rule.x))
                        if solids.varies(group.solid):
                            slope += self._by_slope(group, rule, time, a)
                        force -= units[:, :, a].T @ slope
                    if space.is_axisymmetric:
                        radial, _, hoop, shear = self.stress(law, group, rule, time)
                        force -= np.array([radial - hoop, shear / math.sqrt(2)]) / rule.x[0]
                    space.add_moments(vector, rule, force)

    def squared_errors(self, law: Law, u: Function, stress: Function, time: float) -> Floats:
        """On the own cells, those of u, of the stress in the energy norm, and of the stress."""
        solids, sums = self._solids, np.zeros(3)
        space, orders = solids.space, solids.space.orders + 1
        scales = tensors.scales(solids.dim)[:, None]
        for group in solids.groups:
            for cells in cell_chunks(space.part.simplices, group.cells, orders):
                rule = space.rule(cells, orders)
                misfit = u.values(rule) - evaluate([f.at(time) for f in self.displacement], rule.x)
                error = scales * stress.values(rule) - self.stress(law, group, rule, time)
                products = np.add.reduceat(
                    error[:, None] * error * rule.weights, rule.offsets[:-1], axis=2
                )
                energy = np.einsum("cst,stc->", compliances(law, solids.trace, cells), products)
                sums += (misfit**2).sum(axis=0) @ rule.weights, energy, np.einsum("ssc->", products)
        return sums

    def moments(self, time: float) -> Floats:
        """The coefficients of its projection. Collective."""
        space = self._solids.space.with_components(self._solids.dim)
        moments = np.zeros(space.n_unknowns)
        with space.team.together():
            for rule in (
                rule for group in self._solids.groups for rule in self._solids.rules(group)
            ):
                values = evaluate([f.at(time) for f in self.displacement], rule.x)
                space.add_moments(moments, rule, values / space.girths(rule.x[0]))
        return moments

    def _times(self, law: Law, group: Group, rule: Rule, time: float, strain: Floats) -> Floats:
        """The stiffness times a strain."""
        trace, counts = self._solids.trace, np.diff(rule.offsets)
        if self._solids.varies(group.solid):
            shear, lame = self._solids.lame_constants(group, rule, time)
            return np.asarray(shear * strain + np.outer(trace, lame * (trace @ strain)))
        stress = np.outer(trace, law.lame[rule.cells].repeat(counts) * (trace @ strain))
        for s, t in zip(*np.nonzero(law.tensors[rule.cells].any(axis=0)), strict=True):
            stress[s] += law.tensors[rule.cells, s, t].repeat(counts) * strain[t]
        return stress

    def _by_slope(self, group: Group, rule: Rule, time: float, axis: int) -> Floats:
        """A derivative of an isotropic stiffness, times the strain."""
        young, poisson, trace = group.solid.young, group.solid.poisson, self._solids.trace
        assert isinstance(young, Formula) and isinstance(poisson, Formula)
        nodes = tensors.lame_constants(young.node, poisson.node, self._solids.is_plane_stress)
        slopes = [Formula(node, young.label).at(time).derivative(axis) for node in nodes]
        values = evaluate([*slopes, *(f.at(time) for f in self._strain)], rule.x)
        return np.asarray(
            values[0] * values[2:] + np.outer(trace, values[1] * (trace @ values[2:]))
        )


def compliances(law: Law, trace: Floats, cells: Ints | slice) -> Floats:
    """The inverse of each cell's mean stiffness."""
    return np.linalg.inv(law.tensors[cells] + law.lame[cells, None, None] * np.outer(trace, trace))


def _require_derivable(group: Group, varies: bool) -> None:
    solid = group.solid
    is_mixed = varies and not (
        isinstance(solid.young, Formula) and isinstance(solid.poisson, Formula)
    )
    is_coupled = any(f.unknowns for f in formulas_in((solid.young, solid.poisson)))
    if is_mixed or is_coupled or solid.temperature is not None:
        cause = "a formula beside a field" if is_mixed else "a temperature or an unknown"
        raise InputError(
            f"the force cannot be derived from `exact` where the solid has {cause}. Give "
            f"`force` in {group.label} too"
        )
