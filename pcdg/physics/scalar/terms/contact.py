"""A contact resistance R on interior facets: [u] = R q, with q the flux through them.

The plain term [u][v] / R would swamp the matrix as R tends to zero. So it is Nitsche's method for
a Robin condition, after Juntunen and Stenberg, on one side of the facet. With that side's penalty
S, its t = kappa grad u . n and theta = 1 / (1 + R S), the term and the numerical flux are

    theta (S [u][v] - t(u) [v] - [u] t(v) - R t(u) t(v)),        q = theta (S [u] - t(u)).

That is consistent for every R. It is perfect contact at R = 0, and the plain term for a large R.
With a ratio, u's jump takes the other side's value times a factor, and v's does not. The term is
then the symmetric one for u over its solubility, and so just as stable.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcdg.assembly.mass import add_blocks
from pcdg.assembly.matrix import BlockMatrix
from pcdg.assembly.rows import Rows, add_block
from pcdg.assembly.term import Term
from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.kernels.algebra import combine
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import scratch, view
from pcdg.parallel.messages import HaloMessages, make_messages, send_messages
from pcdg.physics.scalar.data.conditions import Conditions
from pcdg.physics.scalar.data.contacts import Sampled
from pcdg.physics.scalar.scheme.compact import add_facet, add_messages
from pcdg.physics.scalar.scheme.local import (
    DiffusionForm,
    Form,
    Kappa,
    Work,
    differentiate,
    enter_cell,
    find_jumps,
    normal_trace,
    offset_jump,
)
from pcdg.physics.scalar.terms.diffusion import Diffusion
from pcdg.space.basis import mass_matrices
from pcdg.space.function import Function, WithHalo
from pcdg.space.rules import boundary_rule


class Contact(Term):
    """It takes kappa and the penalties from the diffusion term."""

    couples_cells = True

    def __init__(
        self, diffusion: Diffusion, conditions: Conditions, largest: DiffusionForm
    ) -> None:
        """`largest` has about the largest kappa, so that a dry cell has a penalty too."""
        self._diffusion, self._largest = diffusion, largest
        self._contacts = contacts = conditions.contacts
        self.is_present, self.is_symmetric = contacts.is_present, not contacts.has_ratios
        self.is_linear = diffusion.is_linear and not contacts.uses_u
        self.uses_time = diffusion.uses_time or contacts.dependence.uses_time
        self.is_coupled = diffusion.is_coupled or contacts.dependence.is_coupled
        self._is_fixed = not (contacts.uses_u or contacts.dependence.varies)
        self.has_constant_jacobian = diffusion.has_constant_jacobian and self._is_fixed
        self._sampled: Sampled | None = None

    def lagged(self, u: Function, time: float) -> Floats:
        """The conductances that the contacts have in the matrix."""
        if self.is_linear and not self._contacts.dependence.is_coupled:
            return np.zeros(0)
        form, gaps = self._form(u, time)[0], u.space.gaps
        resistances = form.resistances.values[form.resistances.starts[gaps]]
        return np.asarray(
            1 / (resistances + 1 / np.maximum(form.scheme.contact[gaps].sum(axis=1), 1e-300))
        )

    def add_residual(self, vector: Floats, u: Function, time: float) -> None:
        u.space.add_with_halo(vector, -self._applied(u, time)[0])

    def add_jacobian(self, matrix: BlockMatrix, u: Function, time: float) -> None:
        (form, sampled), work, space = self._form(u, time), self._diffusion.work, u.space
        rows = Rows(matrix.blocks, matrix.blocks, space.part.positions)
        widths = np.diff(space.basis.offsets)[space.facets.cells].sum(axis=1)
        sends = form.scheme.contact > 0
        outbox, inbox = make_messages(space.part, sends, 2 * space.facets.sizes * widths)
        for kappa, cells in _chunks(form):
            _add_blocks(rows, outbox, form.arrays, sampled, kappa, cells, work)
        send_messages(space.team, outbox, inbox)
        add_messages(rows, inbox, form.arrays, work)
        if self._contacts.has_ratios:
            _add_far_sides(matrix, form, sampled)

    def add_fluxes(self, fluxes: Floats, u: Function, time: float, wanted: Bools) -> None:
        if u.space.team.any(wanted[u.space.gaps].any()):
            fluxes[:, 0] += wanted * self._applied(u, time)[1]

    def _form(self, u: Function, time: float) -> tuple[DiffusionForm, Sampled]:
        diffusion = self._diffusion
        if self._sampled is None or not self._is_fixed:
            self._sampled = self._contacts.at(time, u, diffusion.sides)
        form = replace(diffusion.form(u, time), resistances=self._sampled.resistances)
        if not diffusion.is_linear:
            penalties = np.maximum(form.scheme.contact, self._largest.scheme.contact)
            form = replace(form, scheme=form.scheme._replace(contact=penalties))
        return form, self._sampled

    def _applied(self, u: Function, time: float) -> tuple[Floats, Floats]:
        """The term of u with the halo's rows, and the flux through the contacts that it has."""
        (form, sampled), work, whole = self._form(u, time), self._diffusion.work, u.with_halo()
        vector, through = np.zeros_like(whole.correction), np.zeros(len(form.scheme.contact))
        for kappa, cells in _chunks(form):
            _apply(vector, through, whole, form.arrays, sampled, kappa, cells, work)
        return vector, through


def _chunks(form: DiffusionForm) -> Iterator[tuple[Kappa, Ints]]:
    among = np.zeros(form.space.part.mesh.n_cells, dtype=bool)
    among[form.space.facets.cells[form.scheme.contact > 0]] = True
    return form.chunks(among)


def _add_far_sides(matrix: BlockMatrix, form: DiffusionForm, sampled: Sampled) -> None:
    """What a factor adds to the own blocks of the cells that do not lift. Collective."""
    space, (starts, resistances) = form.space, sampled.resistances
    size = int(space.team.max(matrix.sizes.max(initial=0)))
    blocks = np.zeros((space.part.mesh.n_cells, size, size))
    for side in (0, 1):
        penalties, is_own = (
            form.scheme.contact[:, side],
            space.facets.cells[:, side] < matrix.n_cells,
        )
        facets = np.flatnonzero((penalties > 0) & is_own)
        rule = boundary_rule(space.facets, space.basis.frames, facets, 1 - side)[0]
        counts = np.diff(rule.offsets)
        nodes = np.arange(counts.sum()) + (starts[facets] - rule.offsets[:-1]).repeat(counts)
        conductances = 1 / (resistances[nodes] + 1 / penalties[facets].repeat(counts))
        masses = mass_matrices(
            space.basis, rule, (conductances * (sampled.factors[nodes] - 1))[None]
        )
        np.add.at(blocks[:, : masses.shape[-1], : masses.shape[-1]], rule.cells, masses[:, 0])
    own, halo = np.split(blocks, [matrix.n_cells])
    entries = space.halo.entries(size * size * np.arange(len(blocks) + 1))
    entries.add_to_owners(own.reshape(-1), halo.reshape(-1))
    add_blocks(matrix, np.arange(len(own)), own)


@inner_kernel
def _add_blocks(
    rows: Rows,
    outbox: HaloMessages,
    form: Form,
    sampled: Sampled,
    kappa: Kappa,
    cells: Ints,
    work: Work,
) -> None:
    """Add -theta R t't to the cell's own block, and the rest as J'Z + Z'J, as `compact` does."""
    facets, dim, n_own = form.facets, len(kappa.layout), len(rows.own.offsets) - 1
    for slot in range(len(cells)):
        cell = cells[slot]
        n, first = enter_cell(form, cell, work), facets.of_cell.offsets[cell]
        differentiate(form, kappa, slot, cell, work)
        for k in range(facets.of_cell.offsets[cell + 1] - first):
            facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
            penalty, m = form.scheme.contact[facet, side], facets.sizes[facet]
            if penalty == 0.0:
                continue
            width, neighbour = find_jumps(form, cell, k, work), facets.cells[facet, 1 - side]
            factors = scratch(work.jump, 3 * m, width)
            start = sampled.resistances.starts[facet]
            resistance, across = sampled.resistances.values[start:], sampled.factors[start:]
            jumps, z, traction = factors[:m], factors[m : 2 * m], factors[2 * m :, :n]
            normal_trace(traction, k, scratch(work.diffusive_flux, dim * n, n), work)
            for q in range(m):
                for i in range(n):
                    z[q, i] = -resistance[q] / (1 + resistance[q] * penalty) * traction[q, i]
            add_block(rows, cell, cell, traction, z[:, :n])
            for q in range(m):
                for i in range(width):
                    own = traction[q, i] if i < n else 0.0
                    z[q, i] = (penalty / 2 * jumps[q, i] - own) / (1 + resistance[q] * penalty)
            add_facet(rows, form.basis, cell, neighbour, factors, n_own)
            if neighbour >= n_own:
                message = view(outbox.values, outbox.starts[facet], 2 * m, width, width)
                combine(message, 1.0, factors[: 2 * m], 0.0)
            has_factor = False
            for q in range(m):
                has_factor |= across[q] != 1.0
                for i in range(n):
                    z[q, i] += penalty / 2 * jumps[q, i] / (1 + resistance[q] * penalty)
                    z[q, i] *= across[q] - 1
            if has_factor:
                add_block(rows, cell, neighbour, z[:, :n], jumps[:, n:])


@inner_kernel
def _apply(
    vector: Floats,
    through: Floats,
    u: WithHalo,
    form: Form,
    sampled: Sampled,
    kappa: Kappa,
    cells: Ints,
    work: Work,
) -> None:
    """Add the term of u to the vector, which covers the halo, and fill in the facets' fluxes."""
    facets, offsets, dim = form.facets, form.basis.offsets, len(kappa.layout)
    for slot in range(len(cells)):
        cell = cells[slot]
        n, first = enter_cell(form, cell, work), facets.of_cell.offsets[cell]
        differentiate(form, kappa, slot, cell, work)
        for k in range(facets.of_cell.offsets[cell + 1] - first):
            facet, side = facets.of_cell.facets[first + k], facets.of_cell.sides[first + k]
            penalty, m = form.scheme.contact[facet, side], facets.sizes[facet]
            if penalty == 0.0:
                continue
            width, other = find_jumps(form, cell, k, work), facets.cells[facet, 1 - side]
            factors, constant = scratch(work.jump, 2 * m, width), scratch(work.columns[1], m, 1)
            jumps, traction = factors[:m], factors[m:, :n]
            normal_trace(traction, k, scratch(work.diffusive_flux, dim * n, n), work)
            offset_jump(constant, u.offset, form, cell, k, work)
            for q in range(m):
                node = sampled.resistances.starts[facet] + q
                resistance, across = sampled.resistances.values[node], sampled.factors[node]
                root = work.boundary.nodes.roots[0, work.boundary.starts[k] + q]
                jump, t, theta = constant[q, 0], 0.0, 1 / (1 + resistance * penalty)
                if across != 1.0:
                    jump = (u.offset[cell] - across * u.offset[other]) * root
                for i in range(n, width):
                    jump += across * jumps[q, i] * u.correction[offsets[other] + i - n]
                for i in range(n):
                    jump += jumps[q, i] * u.correction[offsets[cell] + i]
                    t += traction[q, i] * u.correction[offsets[cell] + i]
                flux = theta * (penalty * jump - t)
                for i in range(width):
                    vector[offsets[cell] + i if i < n else offsets[other] + i - n] += (
                        flux * jumps[q, i]
                    )
                for i in range(n):
                    vector[offsets[cell] + i] -= theta * (jump + resistance * t) * traction[q, i]
                through[facet] += (1 - 2 * side) * flux * root
