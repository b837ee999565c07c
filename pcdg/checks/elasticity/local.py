"""Stresses that are wrong in one place of an otherwise good solution. All is collective."""

import itertools
from typing import Any

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, row_numbers
from pcdg.base.notes import note
from pcdg.checks.elasticity.corners import are_different, material_numbers
from pcdg.parallel.points import Located, find_points
from pcdg.physics.elasticity import tensors
from pcdg.physics.elasticity.equation import ElasticEquation
from pcdg.space.function import Function
from pcdg.space.polynomials import Polynomials, evaluate, rule_at
from pcdg.space.rules import Rule, boundary_rule

_BESIDE = 1e-7  # of the mesh's size: far beyond rounding, and within any layer
_STEP = 0.05  # of the stress: a smaller difference between two sides may be the mesh's error
_NEAR = 1e-4  # of the mesh's size: beyond the error of a curved facet, and far less than a cell
_UNSETTLED = 0.2  # of the peak. Cells that differ by less have the usual error of a coarse mesh
_TIGHT = 1.0  # radii of curvature across a cell; the stress at a hole fades within about one
# Of the largest stress. At round holes, the peak's error was 0.4 to 1.3 times the misfit.
_MISFIT = 0.15


def note_probes_between_materials(
    equation: ElasticEquation, stress: Function, probes: Located
) -> None:
    """There the stress has two values, and the numbering of the cells chooses between them."""
    if not equation.space.team.any(material_numbers(equation).any()):
        return
    dim = probes.points.shape[1]
    steps = _BESIDE * np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])
    values, is_inside, is_other = _around(equation, stress, probes.points, steps)
    is_other &= is_inside
    changes = (np.abs(values - values[:, :1]).max(axis=2) * is_other).max(axis=1)
    found = np.flatnonzero(changes > _STEP * np.abs(values).max(axis=(1, 2)))
    if len(found):
        note(
            "probe %d at %s%s lies between two materials. The stress is that of only one side, and "
            "differs by %.3g on the other. Move the probe a little into the material that you mean",
            found[0] + 1,
            describe_point(probes.points[found[0]]),
            f", like {len(found) - 1} more," * (len(found) > 1),
            changes[found[0]],
        )


def note_unsettled_peak(equation: ElasticEquation, stress: Function, peak: dict[str, Any]) -> None:
    """The true stress is continuous in one material, so the cells at its peak must agree on it."""
    place = np.array([peak["maximum_at"]])
    steps = _NEAR * np.array(list(itertools.product((0, -1, 1), repeat=place.shape[1])))
    (values,), (is_inside,), (is_other,) = _around(equation, stress, place, steps)
    if not is_inside[0] or is_other[is_inside].any():
        return
    least = tensors.von_mises(values[is_inside].T).min()
    if least < (1 - _UNSETTLED) * peak["maximum"]:
        note(
            "the largest stress, %.3g at %s, is not resolved: the next cell has %.3g there. Use "
            "smaller cells, a higher method.degree, or [adapt]",
            peak["maximum"],
            describe_point(place[0]),
            least,
        )


def _around(
    equation: ElasticEquation, stress: Function, places: Floats, steps: Floats
) -> tuple[Floats, Bools, Bools]:
    """The stress at these steps from each place, which are in units of the mesh's size.

    With it come which points are in the body, and which in another material than the first.
    """
    team, part, shape = equation.space.team, equation.space.part, (len(places), len(steps))
    points = places[:, None] + np.linalg.norm(np.diff(part.box)) * steps
    around = find_points(team, part, points.reshape(-1, places.shape[1]))
    kinds = team.sum(np.pad(material_numbers(equation), ((0, 1), (0, 0)))[around.cells])
    kinds = kinds.reshape(*shape, -1)
    rule, mine = rule_at(stress.polynomials[0].frames, around.cells, around.points)
    values = np.zeros((len(around.cells), stress.space.components))
    values[mine] = stress.values(rule).T
    is_inside = around.is_inside.reshape(shape)
    return team.sum(values).reshape(*shape, -1), is_inside, are_different(kinds, kinds[:, :1])


def note_tight_curves(equation: ElasticEquation, u: Function, time: float, wanted: Bools) -> None:
    """A cell that is far larger than a hole or a fillet shows no concentration of stress there.

    That costs little energy, but the conditions on the curve are then far from met. Only the
    `wanted` own cells count.
    """
    team, part = equation.space.team, equation.space.part
    facets, cells, radii = _tight_facets(equation, wanted)
    if not team.any(len(facets) > 0):
        return
    misfits, areas, largest = _misfits(equation, u, time, facets)
    forces, measures = (np.bincount(cells, each, part.n_own)[cells] for each in (misfits, areas))
    shares = forces / measures / (largest or 1.0)
    places = part.mesh.points[part.mesh.facet_vertices[part.mesh.facet_offsets[facets]]]
    # Rounded, so that symmetric cells are told apart by their places on any number of ranks.
    worst = [
        (round(shares[k], 5), places[k].tolist(), radii[k])
        for k in np.flatnonzero(shares > _MISFIT)
    ]
    if found := max(team.all_gather(max(worst, default=()))):
        share, place, radius = found
        note(
            "the cells at %s are too large for the curve there, whose radius is about %.2g. The "
            "stress on it may be off by %.0f%% of the largest, and a peak there may be missed. Use "
            "cells smaller than that radius, a higher method.degree, or [adapt]",
            describe_point(place),
            radius,
            100 * min(share, 1.0),
        )


def _misfits(
    equation: ElasticEquation, u: Function, time: float, facets: Ints
) -> tuple[Floats, Floats, float]:
    """Each facet's misfit as a force, its area, and about the largest stress in the body.

    The tractions of its two sides must balance its load, and both sides must stretch alike along
    it. The first fails at a hole or a soft inclusion, and the second at a stiff one.
    """
    space, stress = equation.solids.space, equation.stressed(u, time).stress
    stresses, moves, dim = _with_halo(stress), _with_halo(u), u.space.components
    moduli = space.halo.extend(np.einsum("caa->c", equation.stiffness(u)) / dim)
    pairs = space.facets.cells[facets]
    forces, areas = -equation.state(time).facet_forces[facets], np.ones(len(facets))
    stretches = np.zeros((len(facets), dim, dim))
    largest = np.abs(stress.means()).max(initial=0.0)
    for side, sign in enumerate((1, -1)):
        chosen = np.flatnonzero(pairs[:, side] >= 0)
        if not len(chosen):
            continue
        rule, normals = boundary_rule(space.facets, space.basis.frames, facets[chosen], side)
        rule, values = space.weighted(rule), np.array([evaluate(s, rule)[0] for s in stresses])
        tractions = np.einsum("qab,bq->qa", tensors.as_rows(values.T)[:, :dim, :dim], normals)
        slopes = np.array([evaluate(each, rule)[1:] for each in moves])
        slopes -= np.einsum("caq,aq,bq->cbq", slopes, normals, normals)
        starts = rule.offsets[:-1]
        forces[chosen] += np.add.reduceat(tractions * rule.weights[:, None], starts)
        stretches[chosen] += sign * np.add.reduceat((slopes * rule.weights).T, starts)
        areas[chosen], largest = rule.integrals(np.ones(1)), max(largest, np.abs(values).max())
    softer = np.where(pairs[:, 1] >= 0, moduli[pairs].min(axis=1), 0.0)
    misfits = np.maximum(
        np.linalg.norm(forces, axis=1), softer * np.linalg.norm(stretches, axis=(1, 2))
    )
    return misfits, areas, float(space.team.max(largest))


def _with_halo(function: Function) -> list[Polynomials]:
    scalar = function.space.with_components(1)
    rows = function.unknowns().reshape(-1, function.space.components).T
    return [Function.of(scalar, row).polynomials_with_halo() for row in rows]


def _tight_facets(equation: ElasticEquation, wanted: Bools) -> tuple[Ints, Ints, Floats]:
    """The curved facets that are not held, with each wanted cell that is large, and their radii."""
    space, part = equation.solids.space, equation.space.part
    is_curved = np.zeros(len(equation.supports.held), dtype=bool)
    is_curved[np.flatnonzero(part.simplices.bends.facet_bulges)] = True
    facets = np.flatnonzero(is_curved & (equation.supports.held == 0))
    if not len(facets):
        return facets, facets, np.zeros(0)
    rule, normals = boundary_rule(space.facets, space.basis.frames, facets)
    radii = _spreads(rule, rule.x) / np.maximum(_spreads(rule, normals), 1e-12)
    cells = space.facets.cells[facets]
    sizes = np.zeros(part.mesh.n_cells + 1)  # none for the halo, or outside
    sizes[: part.n_own] = np.diff(part.boxes).max(axis=(1, 2)) * wanted
    rows, sides = np.nonzero(sizes[cells] > _TIGHT * radii[:, None])
    return facets[rows], cells[rows, sides], radii[rows]


def _spreads(rule: Rule, vectors: Floats) -> Floats:
    """For each group of the rule, the root of the integral of |vector - its mean|^2."""
    means = np.array([rule.integrals(row) for row in vectors]) / rule.integrals(np.ones(1))
    squares = ((vectors - means[:, row_numbers(rule.offsets)]) ** 2).sum(axis=0)
    return np.sqrt(rule.integrals(squares))
