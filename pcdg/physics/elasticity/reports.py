"""The summary's entries on stresses, displacements and forces. All is collective."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcdg.algorithms.balance import Balance
from pcdg.base.arrays import Floats, Ints, offsets_of, take_rows
from pcdg.case.case import Case
from pcdg.domain.domain import Domain
from pcdg.mesh.curves.measures import facet_measures
from pcdg.physics.elasticity import tensors
from pcdg.physics.elasticity.supports import Supports
from pcdg.space.extremes import ExtremeSearch
from pcdg.space.function import Function
from pcdg.space.monomials import dimension, exponents
from pcdg.space.polynomials import Polynomials
from pcdg.space.space import Space


class Stressed(NamedTuple):
    """What a displacement gives on the own cells."""

    stress: Function  # its plain components, in the order of `tensors.PAIRS`
    energies: Floats  # the integral of stress : elastic strain
    jumps: Floats  # the jumps' part of the energy norm


def report_stress(case: Case, domain: Domain, stress: Function) -> dict[str, Any]:
    """`mean_stress`, `von_mises` and `regions`."""
    space, count = stress.space.with_components(1), 1 + len(case.regions)
    by_cell = stress.space.integrals(stress.unknowns()).reshape(-1, stress.space.components)
    sums = [
        np.bincount(domain.regions, f, count).astype(float) for f in (space.volumes, *by_cell.T)
    ]
    measures, *totals = space.team.sum(sums)
    integrals = tensors.as_rows(np.transpose(totals))
    # The pores of a periodic cell count in its mean.
    is_cell = len(space.part.periodic) == space.part.mesh.dim
    volume = np.diff(space.part.box).prod() if is_cell else measures.sum()
    regions = [
        {
            "name": region.selector.name,
            "measure": float(measures[k]),
            "mean_stress": (integrals[k] / measures[k]).tolist() if measures[k] else None,
        }
        for k, region in enumerate(case.regions, 1)
    ]
    found = {"mean_stress": (integrals.sum(axis=0) / volume).tolist(), "regions": regions}
    if case.output.von_mises:
        rows = tensors.deviator_parts(np.array([each.coefficients for each in stress.polynomials]))
        peaks = _largest_norms(space, stress.polynomials[0], rows, domain.regions, count)
        found["von_mises"] = max(
            peaks, key=lambda peak: peak["maximum"] or 0.0 if peak["maximum_at"] else -1.0
        )
        for region, peak in zip(regions, peaks[1:], strict=True):
            region["von_mises"] = peak
    return found


def largest_displacement(u: Function) -> dict[str, Any]:
    """The largest length of u, and its place."""
    rows, groups = [each.coefficients for each in u.polynomials], np.zeros_like(u.space.sizes)
    return _largest_norms(u.space, u.polynomials[0], rows, groups, 1)[0]


def report_forces(case: Case, supports: Supports, space: Space, balance: Balance) -> dict[str, Any]:
    """The total force on the body from each [[boundary]], from the rest, and from within."""
    dim, part = space.components, space.part
    areas, centroids = facet_measures(part.mesh, part.simplices)
    rows = np.column_stack(
        [areas * space.girths(centroids[:, 0]), -balance.outflows[:, 0].reshape(-1, dim)]
    )
    sums = [rows[facets].sum(axis=0) for _, facets in supports.entries]
    body = np.append(0.0, space.totals(balance.sources).reshape(-1, dim).sum(axis=0))
    *by_entry, body = space.team.sum([*sums, body]) + 0.0
    own, others = by_entry[: len(case.boundaries)], by_entry[len(case.boundaries) :]
    return {
        "forces": [row[1:].tolist() for row in own],
        "force_elsewhere": sum(others, np.zeros(1 + dim))[1:].tolist(),
        "body_force": body[1:].tolist(),
        "boundaries": [
            {"name": entry.selector.name, "measure": float(row[0]), "force": row[1:].tolist()}
            for entry, row in zip(case.boundaries, own, strict=True)
        ],
    }


def columns_of(summary: Mapping[str, Any]) -> dict[str, float]:
    """Each component of its `probes`, `forces` and `stresses`, by its name in a table."""
    found: dict[str, float] = {}
    for stem, key in (("probe", "probes"), ("force", "forces")):
        for k, vector in enumerate(summary[key], 1):
            found |= {f"{stem}_{k}_{'xyz'[a]}": value for a, value in enumerate(vector)}
    for k, (vector, rows) in enumerate(zip(summary["probes"], summary["stresses"], strict=True), 1):
        found |= {f"stress_{k}_{n}": v for n, v in tensors.by_name(rows, len(vector)).items()}
    return found


def _largest_norms(
    space: Space, like: Polynomials, rows: Sequence[Floats] | Floats, groups: Ints, count: int
) -> list[dict[str, Any]]:
    """For each group of cells, the largest length of the vector with these coefficients."""
    scale = float(space.team.max(np.abs(rows).max(initial=0.0))) or 1.0
    squares = _sum_of_squares(like, np.asarray(rows) / scale)
    found = ExtremeSearch(space.team, space.part.simplices, squares).find(
        squares, groups, count, sides=[1]
    )
    return [
        {"maximum": scale * max(value, 0.0) ** 0.5, "maximum_at": place}
        if value > -np.inf
        else {"maximum": None, "maximum_at": None}
        for value, place in zip(
            found.values[:, 1].tolist(), found.places[:, 1].tolist(), strict=True
        )
    ]


def _sum_of_squares(like: Polynomials, rows: Floats) -> Polynomials:
    """The polynomials of twice the degree, from rows of coefficients that are laid out alike."""
    dim = like.frames.centres.shape[1]
    offsets = offsets_of(dimension(2 * like.degrees, dim))
    coefficients = np.zeros(offsets[-1])
    for degree in np.unique(like.degrees).tolist():
        cells, places = np.flatnonzero(like.degrees == degree), _product_places(degree, dim)
        given = rows[:, take_rows(like.offsets, cells)[1].reshape(len(cells), -1).T]
        sums = np.zeros((places.max() + 1, len(cells)))
        for i, row in enumerate(places):
            sums[row] += np.einsum("kc,kjc->jc", given[:, i], given)
        coefficients[take_rows(offsets, cells)[1]] = sums.T.ravel()
    return Polynomials(2 * like.degrees, offsets, like.frames, coefficients)


@functools.cache
def _product_places(degree: int, dim: int) -> Ints:
    """For two monomials up to a degree, the number of their product."""
    numbers, powers = np.zeros((2 * degree + 1,) * dim, dtype=np.int64), exponents(2 * degree, dim)
    numbers[tuple(powers.T)] = np.arange(len(powers))
    own = exponents(degree, dim).T
    return np.asarray(numbers[tuple(own[:, :, None] + own[:, None])])
