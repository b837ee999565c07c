"""The terms of the error estimate on each cell, from the solution with every degree one higher.

Its square is |u_enriched - u_h|^2 in the energy norm, plus what shows of the enriched solution's
own error: its jumps, and the part of the sources and inflows that its polynomials miss. Those
catch what one more degree does not, as an odd degree for an even solution.
"""

from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Floats, offsets_of, row_numbers, take_rows
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.physics.scalar.data.boundary import Patch
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.scheme.local import DiffusionForm
from pcdg.space.basis import add_moments
from pcdg.space.function import Function
from pcdg.space.polynomials import Polynomials, evaluate, to_polynomials
from pcdg.space.rules import Rule, cell_rule
from pcdg.space.space import Space

_JUMPS = 0.8  # the enriched solution's squared error, as a share of its jumps' energy
# The norm of a source that bounds its energy in 3D. That of the power 2 overrates a narrow one.
_POWER = 1.2
_FEW_POINTS = 2  # the order of the rule that samples a source
_NEGLIGIBLE = 1e-3  # of a cell's squared estimate


def error_energies(
    form: DiffusionForm,
    enriched: Function,
    change: Polynomials,
    jumps: Floats,
    moments: tuple[Floats, Floats],
    patches: Sequence[Patch],
) -> Floats:
    """Given the energy of the enriched solution's jumps, and the moments of f and of c."""
    squares = _JUMPS * jumps + cell_energies(form.materials, change)
    squares += _missed_inflow(form, enriched, patches)
    return np.asarray(squares + _missed_source(form, *moments, squares))


def cell_energies(materials: Materials, polynomials: Polynomials) -> Floats:
    """The integral of kappa grad v . grad v over each own cell; without any diffusion, of v^2."""
    energies, orders = np.zeros(materials.space.part.n_own), polynomials.degrees
    if not any(each.diffuses for each in materials.formulas):
        for _, cells in materials.chunks(orders + 1):
            rule = materials.space.rule(cells, orders + 1)
            energies[cells] = rule.integrals(evaluate(polynomials, rule)[0] ** 2)
        return energies
    for coefficients, cells in materials.chunks(orders):
        rule = materials.space.rule(cells, orders)
        gradient = evaluate(polynomials, rule)[1:]
        flux = coefficients.kappa_times(rule, gradient)
        energies[cells] = rule.integrals(np.einsum("aq,aq->q", gradient, flux))
    return energies


def _missed_source(
    form: DiffusionForm, source: Floats, reaction: Floats, squares: Floats
) -> Floats:
    """The energy that f less its projection drives, beside these other terms.

    That is mostly negligible, which a few points of each cell are enough to show.
    """
    materials, space, measures = form.materials, form.space, form.space.part.geometry.measures
    reactions = np.abs(space.totals(reaction)) / space.volumes
    scales = measures**2 / space.volumes / (space.wave_energies(form.kappa.mean) + reactions)
    missed, orders = np.zeros(len(measures)), np.full(len(measures), _FEW_POINTS)
    varies = np.array([c.source_data is not None for c in materials.coefficients])[
        materials.regions
    ]
    fit = to_polynomials(space.basis, len(measures), source)
    for coefficients, cells in materials.chunks(orders, varies):
        rule = cell_rule(space.part.simplices, fit.frames, cells, orders)
        values = coefficients.source_at(rule) * space.girths(rule.x[0]) - evaluate(fit, rule)[0]
        missed[cells] = rule.integrals(np.abs(values) ** _POWER)
    is_suspect = (np.abs(missed) / measures) ** (2 / _POWER) * scales > _NEGLIGIBLE * squares
    missed[:] = 0.0
    for region, coefficients, _ in materials.by_region():
        for rule in (
            materials.rules(region, "source", is_suspect) if coefficients.source_data else ()
        ):
            np.add.at(missed, rule.cells, _misfits(space, rule, coefficients.source_at(rule)))
    return np.asarray((np.abs(missed) / measures) ** (2 / _POWER) * scales)


def _misfits(space: Space, rule: Rule, values: Floats) -> Floats:
    """For each group, the integral of a power of the values less their projection."""
    basis, girths = space.basis, space.girths(rule.x[0])
    cells, places = np.unique(rule.cells, return_inverse=True)
    own = basis._replace(
        degrees=basis.degrees[cells],
        offsets=offsets_of(space.sizes[cells]),
        matrix_offsets=basis.matrix_offsets[cells],
    )
    plain = rule._replace(cells=places, weights=rule.weights / girths)
    fit, values = np.zeros(own.offsets[-1]), values * girths
    add_moments(fit, own, plain, values)
    values -= evaluate(to_polynomials(own, len(cells), fit), plain)[0]
    return plain.integrals(np.abs(values) ** _POWER)


def _missed_inflow(form: DiffusionForm, enriched: Function, patches: Sequence[Patch]) -> Floats:
    """The same for what the solution's own flux lacks of a Neumann or Robin condition."""
    materials, space, squares = form.materials, form.space, np.zeros(form.space.part.n_own)
    normals = facet_area_vectors(space.part.mesh) if patches else np.zeros((0, 1))
    normals /= np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)[:, None]
    for patch in patches:
        cells, own = patch.rule.cells, normals[patch.facets]
        values = evaluate(enriched.polynomials[0], patch.rule)
        coefficient = np.zeros_like(patch.data) if patch.coefficient is None else patch.coefficient
        lacking = patch.data + coefficient * (patch.ambient - values[0])
        if patch.law is not None:
            lacking += patch.law.inflow(materials.others.places(patch.rule, 0.0), values[0])
        # What a wave too short for the degree conducts into the cell.
        slopes = np.linalg.norm(
            np.einsum("fa,fak->fk", own, space.basis.frames.axes[cells]), axis=1
        )
        conductances = np.einsum("fa,fab,fb->f", own, form.kappa.mean[cells], own) * slopes
        conductances *= space.basis.degrees[cells] + 2
        for region, coefficients, _ in materials.by_region():
            chosen = np.flatnonzero(
                (materials.regions[cells] == region) & space.facets.flat[patch.facets]
            )
            offsets, points = take_rows(patch.rule.offsets, chosen)
            rule = Rule(cells[chosen], offsets, *(a.take(points, axis=-1) for a in patch.rule[2:]))
            if len(chosen):
                flux = coefficients.flux(rule, values[1:, points])
                groups = chosen[row_numbers(offsets)]
                rest = np.nan_to_num(lacking[points] + np.einsum("aq,qa->q", flux, own[groups]))
                density = rest**2 / (conductances[groups] + coefficient[points])
                np.add.at(squares, rule.cells, rule.integrals(density))
    return squares
