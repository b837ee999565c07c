"""The scalar equation: its space, its data, and the list of its terms. All is collective."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pcdg.algorithms.balance import Balance
from pcdg.assembly.operator import Operator
from pcdg.assembly.term import Term
from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.base.notes import silence
from pcdg.case.case import Case
from pcdg.case.table_types import Flux, formulas_in
from pcdg.domain.domain import Domain
from pcdg.errors import InputError
from pcdg.formula.expression import U
from pcdg.formula.separation import time_factors
from pcdg.physics.scalar.bounds import MaximumPrinciple
from pcdg.physics.scalar.coupling.live_flow import LiveFlow
from pcdg.physics.scalar.coupling.wells import Wells, brought
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.floating import Excess, describe_piece, find_excess, find_floating
from pcdg.physics.scalar.laws.regular import Laws
from pcdg.physics.scalar.results import darcy, estimate, fluxes, measures, reports
from pcdg.physics.scalar.scheme.divergence import Divergence
from pcdg.physics.scalar.start import (
    balanced_start,
    given_start,
    nearest_constant,
    scalar_space,
)
from pcdg.physics.scalar.terms.boundary_flux import BoundaryFlux, NonlinearBoundaryFlux
from pcdg.physics.scalar.terms.contact import Contact
from pcdg.physics.scalar.terms.diffusion import Diffusion
from pcdg.physics.scalar.terms.exchange import SourceTruncation, VaryingRemoval
from pcdg.physics.scalar.terms.gravity import Gravity
from pcdg.physics.scalar.terms.interface_source import InterfaceSource
from pcdg.physics.scalar.terms.kirchhoff import Kirchhoff, clipped_kappa, positive_kappa
from pcdg.physics.scalar.terms.nonlinear_source import NonlinearInflow, NonlinearSource
from pcdg.physics.scalar.terms.nonlinear_storage import NonlinearStorage, melted
from pcdg.physics.scalar.terms.nonlinear_transport import NonlinearTransport
from pcdg.physics.scalar.terms.reaction import Reaction
from pcdg.physics.scalar.terms.source import PointSources, UniformSource, VolumeSource
from pcdg.physics.scalar.terms.storage import Storage
from pcdg.physics.scalar.terms.transport import Transport
from pcdg.physics.unknowns import Dependence, Others
from pcdg.space.function import Function
from pcdg.space.limiter import limited
from pcdg.space.polynomials import Components, Polynomials
from pcdg.space.projection import project
from pcdg.space.rules import Rule
from pcdg.space.space import Space


class FromFiles(NamedTuple):
    """What a case takes from earlier results."""

    flow: darcy.StoredFlow | None = None
    initial: Callable[[Space], Function] | None = None


class ScalarEquation:
    """An `Equation`. Bad data are refused as it is made, before any long work."""

    def __init__(
        self,
        case: Case,
        domain: Domain,
        degrees: Ints,
        files: FromFiles,
        base: "tuple[Materials, Polynomials] | None" = None,
        others: Others | None = None,
    ) -> None:
        """`base` has the materials and the solution of the same equation with lower degrees."""
        self.case, self.domain, self._files, time = case, domain, files, case.start_time
        self.space = space = scalar_space(case, domain, degrees)
        materials = Materials(case, space, domain.regions, base and base[0], others)
        self.conditions = conditions = Conditions(case, domain, materials)
        patches = conditions.patches(time)
        flow: darcy.ComputedFlow | LiveFlow | None = None
        if files.flow is not None:
            flow = darcy.ComputedFlow(space, domain.interfaces, files.flow)
        elif isinstance(case.problem.velocity, Flux):
            flow = LiveFlow(case.problem.velocity, space, domain.interfaces, materials.others)
        if base is None:
            self.initial = given_start(case, materials, conditions, files.initial)
        else:
            self.initial = project(space, base[1])
        self.transport = transport = Transport(case, materials, conditions, domain.interfaces, flow)
        self.materials = materials
        if transport.is_present and any(each.dispersivity for each in materials.formulas):
            self.materials = materials.dispersed_by(
                lambda t: transport.flow(t)[0].velocity, transport.dependence
            )
        self.floating = find_floating(materials, patches, self.transport.first)
        self.principle = MaximumPrinciple(
            case, materials, conditions, self.transport, self.initial, bool(self.floating.any())
        )
        self.laws: Laws | None = None
        if case.is_nonlinear or any(material.latent_heat for material in case.materials):
            self.laws = Laws(case, self.initial, *self.principle.whole_run(), materials.others)
        laws = self.laws
        radiation = NonlinearBoundaryFlux(conditions, laws)
        self.diffusion, kirchhoff = self._at_the_start(radiation)
        if self.materials is materials:  # or else only what uses kappa is to wait for the flow
            materials = self.diffusion.materials
        self.materials = self.diffusion.materials
        self._form = form = (kirchhoff.inner if kirchhoff else self.diffusion).first
        self.source = VolumeSource(materials)
        self.reaction = Reaction(materials, flow.steady_removal if flow else None)
        self.carrier = NonlinearTransport(materials, conditions, laws, form.scheme.average)
        self.interface_source = InterfaceSource(conditions, form.scheme.average)
        self.point_sources = PointSources(space, case.sources, form.kappa.mean)
        self.divergence = Divergence(space, form.scheme.average)
        shares = flow.driver.mean_kappa if isinstance(flow, LiveFlow) else form.kappa.mean
        self.wells = Wells(space, case.wells, shares)
        self.injection = PointSources(space, brought(case.wells), shares)
        self._storage = Storage(materials, bool(case.time or case.modes))
        self._limited: tuple[Function, Function] | None = None
        loads = self.source, self.point_sources, self.injection, self.interface_source
        self.terms: list[Term] = [
            *loads,
            SourceTruncation(space, self.transport, loads),
            NonlinearSource(materials, laws),
            self.reaction,
            kirchhoff or self.diffusion,
            Gravity(self.materials, self.divergence),
            Contact(self.diffusion, conditions, form),
            self.transport,
            self.carrier,
            VaryingRemoval(self.transport),
            BoundaryFlux(conditions),
            radiation,
            self._storage,
            NonlinearStorage(materials, laws, case.time is not None),
        ]
        self.excess = Excess(*np.zeros((2, space.n_pieces)))
        is_steady = bool(case.name) and not case.has_capacity
        if self.floating.any() and (case.time or case.modes) and not is_steady:
            raise InputError(
                f"{describe_piece(space, int(self.floating.argmax()))} has no capacity, and no "
                "condition that fixes u. Give it one of them"
            )
        if self.floating.any():
            sources = self.operator().sources(Function.constant(space), time)
            self.excess = find_excess(space, self.floating, sources, patches)
            uniform = -self.excess.totals / space.piece_sums(space.volumes)
            self.terms.append(UniformSource(uniform[space.pieces]))

    def operator(self, is_lean: bool = False) -> Operator:
        case = self.case
        data = [each.source for each in self.materials.formulas], case.boundaries, case.interfaces
        exact = [each.exact for each in self.materials.formulas]
        formulas = formulas_in((*map(tuple, data), case.sources, case.wells, *exact))
        factors = time_factors(f.node for f in formulas if not f.uses(U)) if case.time else None
        if case.uses or any(material.gravity for material in case.materials):
            factors = None
        stamp = self._of_jacobian.stamp if case.time and not case.group else None
        return Operator(self.space, self.terms, self.floating, is_lean, factors, stamp)

    def start(self) -> Function:
        return self._start

    def from_guess(self, guess: Components) -> Function:
        return project(self.space, guess[0])

    def measure(self, u: Function, time: float, balance: Balance) -> dict[str, Any]:
        case, space, team = self.case, self.space, self.space.team
        shown = self.limited(u, time)
        by_cell, outflows = space.integrals(shown.unknowns()), balance.outflows
        total = fluxes.total_flux(space, outflows, balance.net_sources)
        for rule, carried in self._carried(u, time):
            total -= carried @ rule.weights
        integral, net_source = team.sum([by_cell.sum(), space.totals(balance.sources).sum()])
        return {
            "integral": float(integral),
            **reports.report_regions(case, self.domain.regions, shown, by_cell),
            **self.melted(u, time),
            **reports.report_boundaries(case, space, self.conditions.patches(time), outflows[:, 0]),
            "interfaces": reports.report_interfaces(
                case, self.domain, space, lambda wanted: self._two_sided(u, time, wanted)
            ),
            "mean_flux": (team.sum(total) / fluxes.gross_volume(space)).tolist(),
            "net_source": float(net_source),
            **reports.report_wells(case, self.wells.rates(u, time)),
            "imbalance": float(max(*balance.imbalances, *self.excess.fractions)),
        }

    def melted(self, u: Function, time: float) -> dict[str, float]:
        """The summary's entry of that name, if the case has a latent heat."""
        if self.laws is None or not any(each.latent_heat for each in self.case.materials):
            return {}
        return {"melted": melted(self.materials, self.laws, u, time)}

    def limited(self, u: Function, time: float) -> Function:
        """What is kept is the integral of the capacity times u, or if that uses u, of u itself."""
        space, bounds = self.space, self.case.bounds
        if bounds is not None and (self._limited is None or self._limited[0] is not u):
            plain, density = np.zeros((2, space.n_unknowns))
            space.add_uniform(plain, np.arange(space.part.n_own), np.ones(space.part.n_own))
            if self.case.time is not None:
                one = Function.of(space, Function.constant(space, 1.0).unknowns())
                self._storage.add_stored(density, Function.constant(space), one, time)
            is_stored = not space.team.any((space.totals(density) <= 0).any())
            self._limited = u, limited(u, bounds, density if is_stored else plain)
        return u if self._limited is None else self._limited[1]

    def norms(self, u: Function, time: float) -> dict[str, Any]:
        jumps = None
        if self.has_exact:
            jumps = float(self.diffusion.jump_energies(self.diffusion.form(u, time), u).sum())
        return measures.norms(self.materials.at(time, u), u, jumps, self.floating)

    def facet_fluxes(self, u: Function, time: float) -> Floats:
        """(facets, 2): the flux out of each facet's first cell, and into its second."""
        with silence():
            own = self._two_sided(u, time, np.ones(self.domain.part.mesh.n_facets, dtype=bool))
        return fluxes.summed_over_ranks(self.domain, own)

    def attachments(self, u: Function, time: float, balance: Balance) -> dict[str, Any]:
        materials = self.materials.at(time, u)
        return {
            "coefficients": materials.coefficients,
            "fluxes": partial(self.facet_fluxes, u, time),
            "shapes": partial(darcy.flow_shapes, materials, u.polynomials[0], balance.net_sources),
            "flow_data": self.flow_data(time, balance.storing),
        }

    def darcy(self, u: Function, time: float) -> darcy.Darcy:
        """Its flow, for an equation that it carries."""
        operator = self.operator()
        storing = operator.residual(u, time) if self.case.has_capacity else 0 * u.correction
        moments = operator.sources(u, time) - storing, storing
        shapes = darcy.flow_of(self.materials.at(time, u), u, *moments, self._carried(u, time))
        return darcy.Darcy(self.facet_fluxes(u, time), *shapes)

    @property
    def mean_kappa(self) -> Floats:
        """The tensor of each own cell, at the start."""
        return self._form.kappa.mean

    def flow_data(self, time: float, storing: Floats | float) -> dict[str, Callable[[], Floats]]:
        """What a result holds of a flow that its case alone does not give. See `Result`."""
        data, first = {}, self.transport.first
        if first is not None and first.computed:
            data["velocity"] = lambda: darcy.velocity_shapes(*self.transport.flow(time))
        if isinstance(storing, np.ndarray):
            data["storing"] = lambda: darcy.in_monomials(self.space, storing[None])
        return data

    def jump_energies(self, u: Function) -> Floats:
        return self.diffusion.jump_energies(self.diffusion.form(u, 0.0), u)

    def enriched(self, u: Function, like: object = None) -> "ScalarEquation":
        if isinstance(like, ScalarEquation):
            return like
        degrees, base = u.polynomials[0].degrees + 1, (self.materials, u.polynomials[0])
        return ScalarEquation(self.case, self.domain, degrees, self._files, base, base[0].others)

    def energies(self, u: Function, of: Components, time: float = 0.0) -> Floats:
        materials = self.materials.at(time, u)
        with self.space.team.together():
            return estimate.cell_energies(materials, of[0])

    def error_energies(self, u: Function, change: Components) -> Floats:
        if not self.diffusion.is_present:
            return self.energies(u, change)
        form, patches = self.diffusion.form(u, 0.0), self.conditions.patches(0.0, "flux")
        inflows = self.conditions.laws()
        regular = (
            {key: self.laws.regular(f) for key, f in inflows.items()} if self.laws else inflows
        )
        for k, patch in enumerate(patches):
            if patch.law is not None:
                law = patch.law._replace(inflow=regular[patch.entry, patch.region])
                patches[k] = patch._replace(law=law)
        moments = self.source.moments(0.0), self.reaction.moments
        jumps = self.jump_energies(u)
        with self.space.team.together():
            return estimate.error_energies(form, u, change[0], jumps, moments, patches)

    def stiffness(self, u: Function) -> Floats:
        return self.diffusion.form(u, 0.0).kappa.mean

    def has_rough_data(self) -> bool:
        return self.space.team.any(self.materials.has_finer_rules)

    @cached_property
    def has_exact(self) -> bool:
        """Whether every cell has an exact solution."""
        return not self.space.team.any(
            any(c.exact is None for _, c, _ in self.materials.by_region())
        )

    def _at_the_start(self, radiation: NonlinearBoundaryFlux) -> tuple[Diffusion, Kirchhoff | None]:
        """The diffusion with kappa as it is, and the term that takes its place if kappa uses u.

        Like the boundary's laws, they may have no value at the initial u.
        """
        case, materials, laws, uses_u = self.case, self.materials, self.laws, True
        try:
            radiation.inflows(self.initial, case.start_time)
            uses_u, is_dispersed = (
                materials.kappa_uses_u,
                any(m.dispersivity for m in case.materials),
            )
            if laws is None or not uses_u or any(case.gradient) or is_dispersed:
                return Diffusion(case, materials, self.conditions, self.initial), None
            clipped = materials.with_kappas(
                [clipped_kappa(each, laws) for each in materials.formulas]
            )
            term = Kirchhoff(case, clipped, self.conditions, laws, self.initial)
            positive = materials.with_kappas(list(map(positive_kappa, clipped.formulas)))
            return Diffusion(case, positive, self.conditions, self.initial, term.inner.sides), term
        except InputError as error:
            remedy = ". That is at the start; problem.initial sets another" * uses_u
            raise InputError(f"{error}{remedy}") from None

    @cached_property
    def _of_jacobian(self) -> Dependence:
        """What the Jacobian depends on if it is linear, but for the capacity."""
        own, transport = self.materials.formulas, self.transport
        inflows = (f for t in self.terms if isinstance(t, NonlinearInflow) for f in t.formulas)
        formulas = [
            *(formula for each in own for formula in each.kappa_formulas),
            *formulas_in(tuple(each.velocity for each in own)),
            *formulas_in(tuple(e for e in self.case.interfaces if e.kind == "resistance")),
            *(formula.derivative_by(U) for formula in inflows),
        ]
        found = self.materials.others.dependence(formulas, by_values=True)
        return found if transport.computed is None else found.joined(transport.dependence)

    @cached_property
    def _start(self) -> Function:
        case, space, form = self.case, self.space, self._form
        if (
            case.time
            or case.group
            or (case.is_nonlinear and any(m.initial is not None for m in case.materials))
        ):
            return self.initial
        if case.is_nonlinear:
            fixed = space.facets.cells[form.dirichlet.starts >= 0, 0]
            is_open = (space.piece_sums(np.ones(len(fixed)), fixed) == 0) & ~self.floating
            local = Operator(space, [term for term in self.terms if not term.couples_cells])
            return balanced_start(self.initial, is_open, lambda u: local.residual(u, 0.0))
        zero = Function.constant(space)
        if self.reaction.indefinite_cause:
            return zero
        moments = self.operator().sources(zero, 0.0), self.reaction.moments
        patches, flow = self.conditions.patches(0.0), self.transport.first
        return nearest_constant(space, moments, patches, form.kappa.mean, flow)

    def _carried(self, u: Function, time: float) -> Iterator[tuple[Rule, Floats]]:
        for term in (term for term in (self.transport, self.carrier) if term.is_present):
            yield from term.carried(u, time)

    def _two_sided(self, u: Function, time: float, wanted: Bools) -> Floats:
        found = fluxes.two_sided_fluxes(self.operator(), self.domain, u, time, wanted)
        self.interface_source.split_fluxes(found, time)
        return found
