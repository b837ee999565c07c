"""Regions that slip between the centroids at which `where` is tested."""

import numpy as np

from pcdg.base.arrays import Bools, Floats, describe_point
from pcdg.base.notes import note
from pcdg.case.table_types import Region, Solid
from pcdg.formula.formula import Formula
from pcdg.formula.lenient import values_or_nan
from pcdg.parallel.halo import halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team

# A round region of any size grazes a few pairs of cells without taking either.
_FEWEST_GAPS, _GAPS_PER_CELL = 6, 0.25


def note_thin_region(team: Team, region: Region, part: Part) -> bool:
    """Note a material that often lies between two neighbours, and in neither. Collective."""
    where, solid = region.selector.where, region.material.solid or Solid()
    is_material = any(v is not None for v in (region.material.kappa, solid.young, solid.stiffness))
    if not isinstance(where, Formula) or region.selector.on or (region.active and not is_material):
        return False
    centroids, n_own = halo_of(team, part).extend(part.geometry.centroids), part.n_own
    first, second = part.mesh.facet_cells.T

    def holds(points: Floats) -> Bools:
        return np.asarray(np.abs(values_or_nan((where,), np.ascontiguousarray(points.T))[0]) > 0)

    has_cell = holds(centroids)
    is_between = (second >= 0) & (first < n_own) & ~has_cell[first] & ~has_cell[second]
    middles = (centroids[first[is_between]] + centroids[second[is_between]]) / 2
    gaps = middles[holds(middles)]
    n_cells, n_gaps = team.sum([has_cell[:n_own].sum(), len(gaps)])
    if not n_cells or n_gaps < max(_FEWEST_GAPS, _GAPS_PER_CELL * n_cells):
        return False
    lowest = gaps[np.lexsort(gaps.T)[:1]].tolist()
    place = min((p for own in team.all_gather(lowest) for p in own), key=lambda p: p[::-1])
    note(
        "%s is thinner than the cells: `where` is tested at centroids, which leaves %d gaps in "
        "it, the first at %s. A barrier leaks there, and a channel is cut. Set mesh.fit = true, "
        "or use a mesh that follows it",
        region.selector.label,
        n_gaps,
        describe_point(place),
    )
    return True
