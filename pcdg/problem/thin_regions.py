"""Regions that slip between the centroids at which `where` is tested. Not collective."""

import logging

import numpy as np

from pcdg.base.arrays import describe_point
from pcdg.case.case import Case
from pcdg.formula.function import Function
from pcdg.formula.lenient import values_or_nan
from pcdg.mesh.geometry import cell_geometry
from pcdg.mesh.mesh import Mesh

_log = logging.getLogger("pcdg")

# A round region of any size grazes a few pairs of cells without taking either.
_FEWEST_GAPS, _GAPS_PER_CELL = 6, 0.25


def note_thin_regions(case: Case, mesh: Mesh) -> None:
    """Note a material that often lies between two neighbours, of which it has neither."""
    materials = [
        (region.selector.label, where)
        for region in case.regions
        if isinstance(where := region.selector.where, Function)
        and not region.selector.on
        and (region.material.kappa is not None or not region.active)
    ]
    if not materials:
        return
    centroids = cell_geometry(mesh).centroids
    pairs = mesh.facet_cells[mesh.facet_cells[:, 1] >= 0]
    middles = (centroids[pairs[:, 0]] + centroids[pairs[:, 1]]) / 2
    for label, where in materials:
        has_cell, has_middle = (
            np.abs(values_or_nan((where,), np.ascontiguousarray(points.T))[0]) > 0
            for points in (centroids, middles)
        )
        gaps = middles[has_middle & ~has_cell[pairs].any(axis=1)]
        if has_cell.any() and len(gaps) >= max(_FEWEST_GAPS, _GAPS_PER_CELL * has_cell.sum()):
            _log.warning(
                "%s is thinner than the cells: `where` is tested at centroids, which leaves %d "
                "gaps in it, the first at %s. A barrier leaks there, and a channel is cut. Use a "
                "mesh that follows it, or smaller cells",
                label,
                len(gaps),
                describe_point(gaps[0]),
            )
