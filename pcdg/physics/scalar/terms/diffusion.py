"""The diffusion term with its Dirichlet facets, for any of the six schemes."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.rows import Rows, send_foreign_rows
from pcdg.assembly.stencil import halo_rows
from pcdg.assembly.term import Term
from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.base.progress import progress
from pcdg.case.case import Case
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.parallel.messages import make_messages, send_messages
from pcdg.physics.liftings.joining import Groups
from pcdg.physics.liftings.switch import lifting_sides
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.kappa import survey_kappa
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.scheme.action import Action, apply_form
from pcdg.physics.scalar.scheme.compact import add_messages, algorithm_1
from pcdg.physics.scalar.scheme.ldg import algorithm_2
from pcdg.physics.scalar.scheme.local import DiffusionForm, Kappa, make_work
from pcdg.physics.scalar.scheme.scheme import facet_groups, make_scheme, unproven_choice
from pcdg.space.function import Function, WithHalo
from pcdg.space.space import Space


class Diffusion(Term):
    """If kappa uses u, its derivative is left out of the Jacobian. `kirchhoff` does better."""

    couples_cells = True

    def __init__(
        self,
        case: Case,
        materials: Materials,
        conditions: Conditions,
        start: Function,
        sides: Ints | None = None,
    ) -> None:
        """`sides` are those that lift, if they are not to be chosen by kappa."""
        space, part, time = materials.space, materials.space.part, case.start_time
        self._method, self.materials, self._conditions = case.method, materials, conditions
        self._kappa, self._fixed = materials.kappa_dependence, conditions.dependences["dirichlet"]
        self.is_present = any(each.diffuses for each in materials.formulas)
        self.is_linear = not materials.kappa_uses_u
        self.has_constant_jacobian = self.is_linear and not self._kappa.varies
        self.uses_time = self._kappa.uses_time or self._fixed.uses_time
        self.has_constant_load = not self._fixed.uses_time
        self.is_coupled = self._kappa.is_coupled or self._fixed.is_coupled
        self.indefinite_cause = unproven_choice(case.method)
        self._stamps = self._stamps_at(start, time)
        materials, contacts = materials.at(time, self._stamps[0]), conditions.contacts
        rises = part.shifts @ np.array([*case.gradient, 0.0, 0.0, 0.0][: part.mesh.dim])
        resistances = contacts.at(time, start).resistances
        data = conditions.dirichlet(time), resistances, contacts.is_present, rises
        form = DiffusionForm(materials, survey_kappa(materials), *data)
        # The sides that lift must not change with u, or no iteration could settle.
        groups = self._groups(form)
        self.sides = (
            lifting_sides(case.method, space, form.kappa.mean, groups.normals)
            if sides is None
            else sides
        )
        form = replace(form, scheme=make_scheme(case.method, form, self.sides, groups))
        self.first = self._form = form  # the form at the start, and the latest
        self.wide_sides = form.scheme.average > 0 if form.scheme.is_ldg else None
        self.work = make_work(form.arrays)

    def form(self, u: Function, time: float) -> DiffusionForm:
        """At this u and time. Only what has changed since the last call is made anew."""
        form, before = self._form, self._stamps
        taken, of_kappa, of_fixed = stamps = self._stamps_at(u, time)
        if of_fixed != before[2]:
            form = replace(form, dirichlet=self._conditions.dirichlet(time))
        if taken is not before[0] or of_kappa != before[1]:
            materials = self.materials.at(time, taken)
            form = replace(form, materials=materials, kappa=survey_kappa(materials))
            scheme = make_scheme(self._method, form, self.sides, self._groups(form))
            form = replace(form, scheme=scheme)
        self._form, self._stamps = form, stamps
        return form

    def _stamps_at(self, u: Function, time: float) -> tuple[Function | None, object, object]:
        """The u that kappa uses, and what tells if its other causes or the fixed values change."""
        return None if self.is_linear else u, self._kappa.stamp(time), self._fixed.stamp(time)

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        form, whole = self.form(u, time), u.with_halo()
        action = self.action(
            form, whole, form.chunks(_cells_with_jumps(form, whole)), with_residual=True
        )
        form.space.add_with_halo(vector, action.residual)

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        self.assemble(matrix, self.form(u, time))

    def assemble(
        self, matrix: BlockMatrix, form: DiffusionForm, among: Bools | None = None
    ) -> None:
        """Add the terms of the own cells, or the marked ones, and of the facets that they lift."""
        space, team, part, scheme = form.space, form.space.team, form.space.part, form.scheme
        foreign = matrix.blocks if self.wide_sides is None else halo_rows(space, self.wide_sides)
        rows, arrays, work = Rows(matrix.blocks, foreign, part.positions), form.arrays, self.work
        widths = np.diff(space.basis.offsets)[space.facets.cells].sum(axis=1)
        sends = (scheme.average > 0) & (not scheme.is_ldg)
        outbox, inbox = make_messages(part, sends, 2 * space.facets.sizes * widths)
        outbox.values[:] = 0.0
        loop = np.zeros((2, len(work.boundary.starts) + 1), dtype=np.int64)
        with team.together(), progress("assembling") as advance:
            done = 0
            for kappa, cells in form.chunks(among):
                if scheme.is_ldg:
                    algorithm_2(rows, arrays, kappa, cells, work, loop)
                else:
                    algorithm_1(rows, outbox, arrays, kappa, cells, work)
                done += len(cells)
                advance(done / part.n_own)
        if team.size > 1 and scheme.is_ldg:
            send_foreign_rows(space, matrix, foreign)
        elif team.size > 1:
            send_messages(team, outbox, inbox)
            add_messages(rows, inbox, arrays, work)

    def lagged(self, u: Function, time: float) -> Floats:
        if self.is_linear and not self._kappa.is_coupled:
            return np.zeros(0)
        return np.asarray(np.einsum("caa->ca", self.form(u, time).kappa.mean)).ravel()

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        form = self.form(u, time)
        among = lifting_cells(form, np.flatnonzero(wanted))
        self.action(form, u.with_halo(), form.chunks(among), fluxes=(fluxes, wanted))

    def conductances(self, u: Function, time: float) -> Floats:
        """Those of a cube of the piece's size, made of its worst conductor."""
        space, diagonals = u.space, np.einsum("caa->ca", self.form(u, time).kappa.mean)
        sizes = space.piece_sums(space.root_measures**2) ** (1 / space.part.mesh.dim)
        kappa = -space.piece_maxima(-diagonals.min(axis=1))
        return np.asarray(kappa * space.piece_sums(space.volumes) / sizes**2)

    def jump_energies(self, form: DiffusionForm, u: Function) -> Floats:
        """The jumps' part of the energy norm, on each own cell."""
        return self.action(form, u.with_halo(), form.chunks()).energies

    def _groups(self, form: DiffusionForm) -> Groups:
        return facet_groups(self._method, form, _unit_normals(form.space))

    def action(
        self,
        form: DiffusionForm,
        u: WithHalo,
        chunks: Iterable[tuple[Kappa, Ints]],
        with_residual: bool = False,
        fluxes: tuple[Floats, Bools] | None = None,
    ) -> Action:
        """The terms of these cells, applied to u."""
        fluxes = fluxes or (np.zeros((0, 0)), np.zeros(len(form.scheme.average), dtype=bool))
        residual = np.zeros(len(u.correction) * with_residual)
        action, arrays = Action(residual, np.zeros(form.space.part.n_own), *fluxes), form.arrays
        for kappa, cells in chunks:
            apply_form(action, u, arrays, kappa, cells, self.work)
        return action


def _unit_normals(space: Space) -> Floats:
    normals = facet_area_vectors(space.part.mesh)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
    return normals


def _cells_with_jumps(form: DiffusionForm, u: WithHalo) -> Bools | None:
    """Those that add to the residual of a cellwise constant. None, for all, if u is not one."""
    if u.correction.any():
        return None
    first, second = form.space.facets.cells.T
    jumps = (u.offset[first] != u.offset[second]) & (second >= 0) | (form.dirichlet.starts >= 0)
    jumps[np.flatnonzero(form.rises)] = True
    return lifting_cells(form, np.flatnonzero(jumps))


def lifting_cells(form: DiffusionForm, facets: Ints) -> Bools:
    """Those that have a term on these facets."""
    among = np.zeros(form.space.part.mesh.n_cells, dtype=bool)
    among[form.space.facets.cells[facets][form.scheme.average[facets] > 0]] = True
    return among
