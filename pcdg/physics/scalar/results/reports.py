"""The summary's entries on the parts that a case names: regions, boundaries and interfaces."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.case.case import Case
from pcdg.domain.domain import Domain
from pcdg.mesh.curves.measures import facet_measures
from pcdg.physics.scalar.data.boundary import Patch
from pcdg.space.extremes import find_extremes
from pcdg.space.function import Function
from pcdg.space.space import Space


def report_regions(case: Case, regions: Ints, u: Function, integrals: Floats) -> dict[str, Any]:
    """The extremes of u_h, and `regions`, given its integral over each own cell. Collective."""
    space, count = u.space, 1 + len(case.regions)
    values, places = find_extremes(
        space.team, space.part.simplices, u.polynomials[0], regions, count
    )
    sums = [np.bincount(regions, f, count).astype(float) for f in (space.volumes, integrals)]
    measures, totals = space.team.sum(sums).tolist()

    def extremes(low: int, high: int) -> dict[str, Any]:
        found = {
            "minimum": float(values[low, 0]),
            "maximum": float(values[high, 1]),
            "minimum_at": places[low, 0].tolist(),
            "maximum_at": places[high, 1].tolist(),
        }
        return found if measures[low] else dict.fromkeys(found)

    entries = [
        {
            "name": region.selector.name,
            "measure": measures[k],
            "mean": totals[k] / measures[k] if measures[k] else None,
            **extremes(k, k),
        }
        for k, region in enumerate(case.regions, 1)
    ]
    return {**extremes(int(values[:, 0].argmin()), int(values[:, 1].argmax())), "regions": entries}


def report_boundaries(
    case: Case, space: Space, patches: Sequence[Patch], outflows: Floats
) -> dict[str, Any]:
    """The fluxes by entry, given those through the own boundary facets. Collective."""
    sums = np.zeros((len(case.boundaries) + 2, 2))  # then interfaces, and what no entry matches
    is_bare = np.zeros(len(outflows), dtype=bool)
    is_bare[space.part.boundary] = True
    for patch in patches:
        is_bare[patch.facets] = False
        sums[patch.entry] += patch.rule.weights.sum(), outflows[patch.facets].sum()
    sums[-1, 1] += outflows[is_bare].sum()  # the velocity's, where there is no condition
    *by_entry, _, elsewhere = space.team.sum(sums).tolist()
    return {
        "fluxes": [flux for _, flux in by_entry],
        "flux_elsewhere": elsewhere[1],
        "boundaries": [
            {"name": entry.selector.name, "measure": measure, "flux": flux}
            for entry, (measure, flux) in zip(case.boundaries, by_entry, strict=True)
        ],
    }


def report_interfaces(
    case: Case, domain: Domain, space: Space, two_sided: Callable[[Bools], Floats]
) -> list[dict[str, Any]]:
    """`interfaces`, given what finds `two_sided_fluxes` on the wanted facets. Collective."""
    if not case.interfaces:
        return []
    part, selected = domain.part, domain.interfaces.selected
    wanted = np.zeros(part.mesh.n_facets, dtype=bool)
    wanted[np.concatenate([facets for facets, _ in selected])] = True
    fluxes = two_sided(wanted)
    areas, centroids = facet_measures(part.mesh, part.simplices)
    areas *= space.girths(centroids[:, 0]) * (part.facet_cells[:, 0] < part.n_own)
    reports = []
    for entry, (facets, signs) in zip(case.interfaces, selected, strict=True):
        out, into = fluxes[facets].T
        flux = None
        if entry.kind == "dirichlet":
            flux = float(space.team.sum((out - into).sum()))
        elif signs is not None:
            flux = float(space.team.sum(signs @ (out + into) / 2))
        measure = float(space.team.sum(areas[facets].sum()))
        reports.append({"name": entry.selector.name, "measure": measure, "flux": flux})
    return reports


def report_wells(case: Case, rates: Floats) -> dict[str, Any]:
    """`wells`, if the velocity is the flux of an equation that has any."""
    names = [well.source.name or well.source.label for well in case.wells]
    wells = [{"name": name, "rate": rate} for name, rate in zip(names, rates.tolist(), strict=True)]
    return {"wells": wells} if wells else {}
