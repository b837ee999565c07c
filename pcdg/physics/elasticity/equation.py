"""The equation of elasticity: its space, its data, and the list of its terms. All is collective."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pcdg.algorithms.balance import Balance
from pcdg.assembly.operator import Operator
from pcdg.base.arrays import Floats, Ints
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.case.table_types import formulas_in
from pcdg.domain.domain import Domain
from pcdg.errors import InputError
from pcdg.physics.elasticity import reports, tensors
from pcdg.physics.elasticity.action import Imposed
from pcdg.physics.elasticity.exact import Exact, compliances
from pcdg.physics.elasticity.local import Form
from pcdg.physics.elasticity.rigid import FreeMotions
from pcdg.physics.elasticity.scheme import gradient_weights, make_form
from pcdg.physics.elasticity.solids import Solids
from pcdg.physics.elasticity.supports import Supports
from pcdg.physics.elasticity.terms import (
    BodyForce,
    Mass,
    Springs,
    State,
    Stiffness,
    Tractions,
    applied,
)
from pcdg.physics.scalar.scheme.scheme import unproven_choice
from pcdg.physics.unknowns import Others
from pcdg.space.function import Function
from pcdg.space.polynomials import Components
from pcdg.space.projection import project_components
from pcdg.space.space import Space, make_space

_JUMPS = 0.8  # the enriched solution's squared error, as a share of its jumps' energy
# A body that only expands or moves has no energy for an error to be a fraction of. It is given that
# of this fraction of the strain |u| / size, which is far above the solver's noise.
_LEAST_STRAIN = 1e-4


class ElasticEquation:
    """An `Equation`. Bad data are refused as it is made, before any long work."""

    def __init__(
        self,
        case: Case,
        domain: Domain,
        degrees: Ints,
        heat: Callable[[Space], Function] | None = None,
        others: Others | None = None,
        coarser: Components = (),
    ) -> None:
        """`heat` gives an earlier temperature, and `coarser` is the stress of lower degrees."""
        assert case.elasticity is not None
        self._case, self.domain, self._heat, self._coarser = case, domain, heat, coarser
        self._time = case.start_time  # of that stress
        self._others = others = others or Others()
        self._of_data = others.dependence(case.formulas)
        self._of_law = others.dependence(
            formulas_in(tuple((s.young, s.poisson) for s in case.solids))
        )
        whole, dim, time = case.elasticity, domain.part.mesh.dim, case.start_time
        _check_dimension(case, dim)
        scalar = make_space(domain.team, domain.part, degrees, case.method.quadrature)
        scalar = replace(scalar, is_axisymmetric=case.axisymmetric)
        self.space = scalar.with_components(dim)
        rise = heat and heat(scalar).shifted(np.full(domain.part.n_own, -whole.reference))
        self.solids = Solids(case, scalar, domain.regions, rise, others)
        self._exact = Exact(whole.exact, self.solids) if whole.exact else None
        self.has_exact = self._exact is not None
        self.supports = Supports(case, domain, self.solids, self._exact)
        self.motions = FreeMotions(scalar, self.supports.held)
        self._state: tuple[object, State] | None = None  # each with its `Dependence.stamp`
        self._form: tuple[object, Form] | None = None
        self._stressed: tuple[Function, State, reports.Stressed] | None = None
        self._shown: tuple[Function, Function] | None = None  # the latest u, and it `limited`
        self._springs = Springs(self.space, self.motions, self.state(time).form)
        stiffness = Stiffness(
            self.space, self.state, self.state(time).form, unproven_choice(case.method)
        )
        stiffness.has_constant_jacobian = not self._of_law.varies
        self.wide_sides = stiffness.wide_sides
        with_data = stiffness, BodyForce(self.state), Tractions(self.state)
        for term in with_data:
            term.uses_time = self._of_data.varies
        mass = Mass(self.solids)
        if case.modes is not None:
            self._springs.is_present = False  # free motions are modes too, of frequency zero
            if not mass.is_present:
                raise InputError("[modes] needs the mass. Give `density`, for every material")
        self.terms = [*with_data, self._springs, mass]

    def state(self, time: float) -> State:
        """The discrete problem at a time."""
        stamp = self._of_data.stamp(time)
        if self._state is None or self._state[0] != stamp:
            self._state = stamp, self._new_state(time)
        return self._state[1]

    def stressed(self, u: Function, time: float) -> reports.Stressed:
        """The stress and the energies of a solution. Those of the latest one are kept."""
        if self._shown is not None and u is self._shown[1]:
            u = self._shown[0]
        state = self.state(time)
        if self._stressed is None or self._stressed[0] is not u or self._stressed[1] is not state:
            self._stressed = u, state, self._stress_of(u, time, state.imposed)
        return self._stressed[2]

    def operator(self, is_lean: bool = False) -> Operator:
        return Operator(self.space, self.terms, is_lean=is_lean)

    def start(self) -> Function:
        return Function.constant(self.space)

    def from_guess(self, guess: Components) -> Function:
        return self._springs.released(project_components(self.space, guess))

    def measure(self, u: Function, time: float, balance: Balance) -> dict[str, Any]:
        case, shown = self._case, self.limited(u, time)
        return {
            **reports.report_stress(case, self.domain, self.stressed(u, time).stress),
            "displacement": reports.largest_displacement(shown),
            **reports.report_forces(case, self.supports, self.space, balance),
            "imbalance": float(balance.imbalances.max()),
        }

    def limited(self, u: Function, time: float) -> Function:
        """The mean of each free motion is zero."""
        if not self._springs.is_present:
            return u
        if self._shown is None or self._shown[0] is not u:
            self._shown = u, u.plus(-self.motions.part_of(u.unknowns()))
        return self._shown[1]

    def attachments(self, u: Function, time: float, balance: Balance) -> dict[str, Any]:
        stress = self.stressed(u, time).stress.polynomials
        return {"flow_data": {"stress": lambda: np.column_stack([s.coefficients for s in stress])}}

    def norms(self, u: Function, time: float) -> dict[str, Any]:
        """The energy is the strain energy, half of the integral of stress : elastic strain."""
        team, (stress, energies, jumps) = self.space.team, self.stressed(u, time)
        found: dict[str, Any] = {"energy": float(team.sum(energies.sum())) / 2}
        if self._exact is None:
            return found
        try:
            if self.motions.any:  # a free motion is no error
                u = u.plus(self.motions.part_of(self._exact.moments(time) - u.unknowns()))
            with team.together():
                sums = self._exact.squared_errors(self.state(time).form.law, u, stress, time)
        except InputError as error:
            note("no errors are reported, since %s", error)
            return found
        l2, h1, of_stress, of_jumps = team.sum([*sums, jumps.sum()]).tolist()
        errors = {"l2": l2, "h1": h1, "dg": h1 + of_jumps, "stress": of_stress}
        return {"errors": {key: math.sqrt(abs(value)) for key, value in errors.items()}, **found}

    def jump_energies(self, u: Function) -> Floats:
        return self.stressed(u, self._case.start_time).jumps

    def enriched(self, u: Function, like: object = None) -> "ElasticEquation":
        degrees, stress = (
            u.polynomials[0].degrees + 1,
            self.stressed(u, self._case.start_time).stress,
        )
        if isinstance(like, ElasticEquation):
            shared = copy.copy(like)
            shared._coarser = stress.polynomials
            return shared
        return ElasticEquation(
            self._case, self.domain, degrees, self._heat, self._others, stress.polynomials
        )

    def energies(self, u: Function, of: Components, time: float = 0.0) -> Floats:
        """If the function is u itself, the supports and the thermal strain count too."""
        if of is not u.polynomials:
            empty = np.zeros((0, 0))
            nothing = Imposed(empty, np.zeros(0, dtype=np.int64), empty, empty)
            return self._stress_of(project_components(self.space, of), time, nothing).energies
        scalar, dim = self.solids.space, self.space.components
        squares = (u.means().reshape(-1, dim) ** 2).sum(axis=1) / np.diff(
            scalar.part.box
        ).max() ** 2
        least = _LEAST_STRAIN**2 * squares * np.einsum("caa->c", self.stiffness(u)) * scalar.volumes
        return np.asarray(self.stressed(u, time).energies + least)

    def compare_with(self, coarse: "ElasticEquation", u: Function, time: float) -> None:
        """Let `error_energies` be those of this solution of an equation with lower degrees."""
        self._coarser, self._time = coarse.stressed(u, time).stress.polynomials, time

    def error_energies(self, u: Function, change: Components) -> Floats:
        """From the change in the stress, since that in the strain overrates a large lambda."""
        time, scalar = self._time, self.solids.space
        stress, _, jumps = self.stressed(u, time)
        lower = project_components(stress.space, self._coarser)
        rows = (stress.unknowns() - lower.unknowns()).reshape(-1, len(self.solids.trace))
        rows *= tensors.scales(self.space.components)
        inverses = compliances(self.state(time).form.law, self.solids.trace, slice(None))
        energies = np.zeros(scalar.part.n_own)
        for s, t in zip(*np.nonzero(inverses.any(axis=0)), strict=True):
            energies += inverses[:, s, t] * scalar.cell_sums(rows[:, s] * rows[:, t])
        return np.asarray(energies * scalar.volumes / scalar.root_measures**2 + _JUMPS * jumps)

    def stiffness(self, u: Function) -> Floats:
        assert self._form is not None
        return gradient_weights(self._form[1].law, self.space.components)

    def has_rough_data(self) -> bool:
        return self.space.team.any(self.solids.has_finer_rules)

    def _stress_of(self, u: Function, time: float, imposed: Imposed) -> reports.Stressed:
        action = applied(self.space, self.state(time).form, imposed, u)
        plain = (action.stress.T / tensors.scales(self.space.components)).ravel()
        stress = Function.of(self.space.with_components(len(action.stress)), plain)
        return reports.Stressed(stress, *action.energies.T)

    def _new_state(self, time: float) -> State:
        assert self._case.elasticity is not None
        stamp, part, dim = self._of_law.stamp(time), self.domain.part, self.space.components
        if self._form is None or self._form[0] != stamp:
            law, earlier = self.solids.law(time), self._form[1] if self._form else None
            self._form = (
                stamp,
                make_form(self._case.method, self.solids, self.supports, law, earlier),
            )
        form, law = self._form[1], self._form[1].law
        strain = np.array(self._case.elasticity.strain or np.zeros((dim, dim)))
        thermal, rises = self.solids.thermal_strain(time), part.shifts @ strain
        imposed = Imposed(thermal, *self.supports.displacements(time), rises)
        forces = np.zeros(self.space.n_unknowns)
        self.solids.add_forces(forces, time)
        if self._exact is not None:
            self._exact.add_forces(forces, law, time)
        tractions, totals = self.supports.loads(law, time)
        relief = -self.motions.part_of(forces + tractions)
        return State(form, imposed, forces, tractions, totals, relief)


def _check_dimension(case: Case, dim: int) -> None:
    assert case.elasticity is not None
    plane, strain = case.elasticity.plane, case.elasticity.strain
    if dim == 2 and not (plane or case.axisymmetric):
        raise InputError(
            'the mesh is 2D, so give problem.plane: "stress" for a thin plate, or "strain" for '
            "the section of a long body. For a body of revolution, set problem.axisymmetric"
        )
    if dim == 3 and plane:
        raise InputError("problem.plane is for a 2D mesh, but this one is 3D. Leave it out")
    if strain and len(strain) != dim:
        raise InputError(f"problem.strain has {len(strain)} rows, but the mesh is {dim}D")
