"""The Jacobian's blocks for the unknowns that an equation is solved together with.

Those of sources, of boundary fluxes and of what is stored are exact. Where a flux uses another
unknown, they leave out terms in the jumps of u, which vanish as the mesh is refined. The residual
is always exact, so that costs at most iterations. All is collective.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pcdg.assembly.columns import add_product
from pcdg.assembly.mass import add_blocks
from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.formula.expression import Node, U
from pcdg.formula.formula import Formula
from pcdg.formula.laws import is_affine
from pcdg.formula.lenient import values_or_nan
from pcdg.formula.unknowns import Unknown, Where
from pcdg.physics.scalar.coupling.live_flow import LiveFlow
from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.physics.scalar.data.gravity import lower_degrees
from pcdg.physics.scalar.data.scalars import Scalar
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.physics.scalar.scheme.divergence import Divergence
from pcdg.physics.scalar.terms.nonlinear_source import NonlinearInflow
from pcdg.physics.scalar.terms.nonlinear_storage import NonlinearStorage
from pcdg.physics.unknowns import Snapshot
from pcdg.space.basis import mass_matrices
from pcdg.space.function import Function
from pcdg.space.polynomials import evaluate
from pcdg.space.rules import Rule, boundary_rule, cell_rule

# For each unknown's name, a matrix on each own cell, or one for each component of a flux:
# (own cells, n, n) or (dim, own cells, n, n).
Blocks: TypeAlias = dict[str, Floats]


class Coupling:
    """Those of one scalar equation."""

    def __init__(self, equation: ScalarEquation) -> None:
        self._equation, self._space = equation, equation.space
        self._others = others = equation.materials.others
        self._size = equation.divergence.size
        coupled = [term for term in equation.terms if term.is_present and term.is_coupled]
        self._inflows = [term for term in coupled if isinstance(term, NonlinearInflow)]
        self._storage = [term for term in coupled if isinstance(term, NonlinearStorage)]
        self.is_exact = len(coupled) == len(self._inflows) + len(self._storage)
        formulas = [formula for term in self._inflows for formula in term.formulas]
        variables = [e.node for f in formulas for e in f.unknowns if e.name in others.group]
        self.is_linear = len(coupled) == len(self._inflows) and all(
            is_affine(formula.node, [U, *variables]) for formula in formulas
        )
        slopes = (formula.derivative_by(each) for formula in formulas for each in variables)
        self.is_constant = self.is_linear and not others.dependence(slopes).varies

    def matrices(
        self, pattern: BlockMatrix, u: Function, time: float, shift: float
    ) -> Iterator[tuple[str, BlockMatrix]]:
        """For each unknown, the derivative of `shift` times what is stored less the residual."""
        local: Blocks = {}
        for term in self._inflows:
            for unknown, rule, values in term.derivatives(u, time):
                self._add(local, unknown, rule, -values)
        for held in self._storage if shift else ():
            for unknown, rule, values in held.derivatives(u, time):
                self._add(local, unknown, rule, shift * values)
        self._add_fixed_values(local, u, time)
        self._add_carried(local, u, time)
        fluxes = [
            (self._equation.divergence, self.diffusive(u, time)),
            (self._central, self._advective(u, time)),
        ]
        for name in sorted(self._others.group):
            if not any(name in blocks for blocks in (local, *(pair[1] for pair in fluxes))):
                continue
            pattern = pattern.in_full()  # these blocks are not symmetric
            matrix = pattern.zeros_like()
            if name in local:
                add_blocks(matrix, np.arange(matrix.n_cells), local[name])
            for divergence, blocks in (pair for pair in fluxes if name in pair[1]):
                for left, factors in zip(divergence.matrices(pattern), blocks[name], strict=True):
                    add_product(matrix, left, factors)
            yield name, matrix

    def add_stored(self, vector: Floats, u: Function, time: float, *ends: Snapshot | None) -> None:
        """Add how much more the same u holds with the second of two snapshots of the others."""
        for term in self._storage:
            term.add_change(vector, u, *((time, others) for others in ends))

    def diffusive(self, u: Function, time: float, own: Unknown | None = None) -> Blocks:
        """The derivatives of the diffusive flux's projection; with `own`, by u itself too."""
        materials = self._equation.materials
        names = materials.dependence("functions", "gravity").names
        blocks = self._zeros([*names, *([own.name] if own else [])])
        for coefficients, rule, jet in self._cells(u, time) if blocks else ():
            driving, where = coefficients.driving(rule, jet[1:]), coefficients.places(rule)
            for unknown, variable in self._variables(coefficients, own):
                if coefficients.gravity:
                    slopes = _slopes(coefficients.gravity, variable, where, jet[0])
                    masses = self._masses(rule, coefficients.kappa_times(rule, slopes))
                    is_kept = lower_degrees(self._space)[rule.cells]
                    masses[:, :, : is_kept.shape[1]] *= is_kept[:, :, None]
                    self._place(blocks, unknown, rule, masses)
                if coefficients.functions:
                    entries = _slopes(coefficients.functions, variable, where, jet[0])
                    flux = np.einsum("qab,bq->aq", coefficients.tensors(entries), driving)
                    self._add(blocks, unknown, rule, flux)
            if own is not None:
                for axis, unit in enumerate(np.eye(len(driving))):
                    column = coefficients.kappa_times(rule, unit[:, None] + 0 * driving)
                    self._add(blocks, own._replace(part=1 + axis), rule, -column)
        return blocks

    def _advective(self, u: Function, time: float) -> Blocks:
        """The same of u times a velocity that is given by formulas."""
        materials = self._equation.materials
        blocks = self._zeros(materials.dependence("velocity", "nonlinear_velocity").names)
        for coefficients, rule, jet in self._cells(u, time) if blocks else ():
            velocity = coefficients.velocity or coefficients.nonlinear_velocity
            for unknown in self._used(velocity):
                slopes = _slopes(velocity, unknown.node, coefficients.places(rule), jet[0])
                self._add(blocks, unknown, rule, slopes * jet[0])
        return blocks

    def _add_carried(self, local: Blocks, u: Function, time: float) -> None:
        """For another equation's flux q as the velocity, the derivatives of q . grad u."""
        flow, space = self._equation.transport.computed, self._space
        if not (isinstance(flow, LiveFlow) and flow.dependence.is_coupled):
            return
        unknowns, name = self._others.unknowns, flow.given.equation
        own = Unknown(name, 0)
        flux = Coupling(unknowns.equations[name]).diffusive(unknowns.at(name, time).u, time, own)
        gradient = self._zeros([name])
        for _, cells in self._equation.materials.chunks(space.orders):
            rule = cell_rule(space.part.simplices, space.basis.frames, cells, space.orders)
            self._add(gradient, own, rule, flow.given.factor * evaluate(u.polynomials[0], rule)[1:])
        for other, blocks in flux.items():
            local[other] = local.get(other, 0.0) + (gradient[name] @ blocks).sum(axis=0)

    def _add_fixed_values(self, local: Blocks, u: Function, time: float) -> None:
        """The derivatives of the terms in the Dirichlet data g, with the mean kappa of each cell.

        They are chi (kappa L g, L v) - (kappa L g, grad v) + eta <g, v>, and the inflow of g.
        """
        equation, space = self._equation, self._space
        if not equation.conditions.dependences["dirichlet"].is_coupled:
            return
        form, transport = equation.diffusion.form(u, time), equation.transport
        slopes = equation.divergence.slopes
        for facets, condition in equation.conditions.assigned("dirichlet"):
            if not (isinstance(condition.value, Formula) and len(facets)):
                continue
            rule, normals = boundary_rule(space.facets, space.basis.frames, facets)
            counts, where = np.diff(rule.offsets), self._others.places(rule, time)
            penalties = form.scheme.eta[facets, 0].repeat(counts)
            if transport.is_present:
                penalties += np.maximum(-transport.flow(time)[0].on(facets)[1], 0.0)
            chi = form.scheme.chi[facets, 0, None, None]
            tests = chi * self._masses(rule, normals) - slopes[:, rule.cells]
            girths = space.volumes[rule.cells] / space.root_measures[rule.cells] ** 2
            kappa = form.kappa.mean[rule.cells] * girths[:, None, None]
            for unknown, _, values in self._others.derivatives(
                condition.value.at(time), rule, where, None
            ):
                blocks = np.einsum(
                    "fab,afim,bfmj->fij", kappa, tests, self._masses(rule, normals * values)
                )
                blocks += self._masses(rule, (penalties * values)[None])[0]
                self._place(local, unknown, rule, -blocks)

    @cached_property
    def _central(self) -> Divergence:
        """With the mean of both sides, which the transport term takes of a velocity."""
        is_inner = self._space.facets.cells[:, 1:] >= 0
        return Divergence(self._space, np.where(is_inner, 0.5, [1.0, 0.0]))

    def _cells(self, u: Function, time: float) -> Iterator[tuple[Coefficients, Rule, Floats]]:
        """Runs of the own cells, with u and its gradient at the points."""
        space = self._space
        for coefficients, cells in self._equation.materials.at(time, u).chunks(space.orders):
            rule = space.rule(cells, space.orders)
            yield coefficients, rule, evaluate(u.polynomials[0], rule)

    def _variables(
        self, coefficients: Coefficients, own: Unknown | None
    ) -> list[tuple[Unknown, Node]]:
        """Those of kappa and the gravity."""
        used = self._used((*coefficients.functions, *coefficients.gravity))
        return [(each, each.node) for each in used] + ([(own, U)] if own else [])

    def _used(self, data: tuple[Scalar, ...]) -> list[Unknown]:
        found = {each for f in data if isinstance(f, Formula) for each in f.unknowns}
        return sorted(each for each in found if each.name in self._others.group)

    def _zeros(self, names: Iterable[str]) -> Blocks:
        """For the fluxes of those that are in the group, alike on all ranks."""
        chosen = (name for name in names if name in self._others.group)
        return {name: np.zeros_like(self._equation.divergence.slopes) for name in chosen}

    def _masses(self, rule: Rule, values: Floats) -> Floats:
        """(k, groups, n, n) for the values (k, points), with n the most on any cell."""
        masses = mass_matrices(self._space.basis, rule, values).swapaxes(0, 1)
        lacking = self._size - masses.shape[-1]
        return np.pad(masses, ((0, 0), (0, 0), (0, lacking), (0, lacking))) if lacking else masses

    def _add(self, blocks: Blocks, unknown: Unknown, rule: Rule, values: Floats) -> None:
        """Add the integrals of the values times phi_i and the unknown's variable for phi_j."""
        masses = self._masses(rule, np.atleast_2d(values))
        self._place(blocks, unknown, rule, masses if values.ndim > 1 else masses[0])

    def _place(self, blocks: Blocks, unknown: Unknown, rule: Rule, matrices: Floats) -> None:
        """Add matrices for the rule's groups, whose columns are those of the variable itself."""
        if unknown.part > self._space.part.mesh.dim:
            return
        if unknown.part:
            matrices = matrices @ self._equation.divergence.slopes[
                unknown.part - 1, rule.cells
            ].swapaxes(1, 2)
        if unknown.name not in blocks:
            blocks[unknown.name] = np.zeros((self._space.part.n_own, self._size, self._size))
        if (np.diff(rule.cells) > 0).all():
            blocks[unknown.name][..., rule.cells, :, :] += matrices
        else:
            np.add.at(
                np.moveaxis(blocks[unknown.name], -3, 0), rule.cells, np.moveaxis(matrices, -3, 0)
            )


def _slopes(data: tuple[Scalar, ...], variable: Node, where: Where, u: Floats) -> Floats:
    """The derivative of each by a variable, as (len(data), points)."""
    zero = Formula.of(0.0)
    slopes = [each.derivative_by(variable) if isinstance(each, Formula) else zero for each in data]
    return np.nan_to_num(values_or_nan(slopes, where, u))
