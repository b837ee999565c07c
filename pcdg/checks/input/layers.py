"""Curved layers of a fitted mesh that are too thin for their cells or their degree."""

import numpy as np

from pcdg.base.notes import note
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.parallel.points import describe_first
from pcdg.space.space import Space

# A cell's thickness over its length. Below the first, the simplices of a curved cell do not tell
# its inside from its outside: at 4e-5 extremes were 60% off, and at 4e-4 they were right. Below the
# second, a quadratic cannot follow the distance from the curve: at 0.02 a flux was 4% off.
_THINNEST, _THINNEST_BELOW_CUBIC = 2e-4, 0.03
_CURVED = 1e-6  # a smaller bulge is a flat layer's rounding
_LEAST_CELLS = 3  # fewer are slivers where a surface grazes the grid, and no layer


def note_thin_layers(space: Space) -> None:
    """Collective."""
    part, team, n = space.part, space.team, space.part.n_own
    bulges, is_thin = part.simplices.bends.cell_bulges, np.zeros((2, n), dtype=bool)
    if len(bulges):
        cells = part.mesh.facet_cells
        areas = np.linalg.norm(facet_area_vectors(part.mesh), axis=1).repeat(2)
        faces = np.bincount(cells[cells >= 0], areas[cells.ravel() >= 0])[:n] / 2
        ratios = part.geometry.measures[:n] / faces ** (part.mesh.dim / (part.mesh.dim - 1))
        limits = _THINNEST + np.zeros(n), _THINNEST_BELOW_CUBIC * (space.basis.degrees[:n] < 3)
        is_thin = (bulges[:n] > _CURVED) & (ratios < limits)
    faults = (
        "Extremes and probes in it, and in 3D the flux through it, may be far off, even beyond "
        "their error bars. Use smaller cells",
        "Below degree 3, the flux through it may be off by several per cent. Raise method.degree",
    )
    for chosen, limit, fault in zip(
        is_thin, (_THINNEST, _THINNEST_BELOW_CUBIC), faults, strict=True
    ):
        if team.sum(np.count_nonzero(chosen)) >= _LEAST_CELLS:
            note(
                "a curved layer is thinner than %g of its cells, as near %s. %s, or give a thin "
                "barrier as an [[interface]] with a resistance",
                limit,
                describe_first(team, part.geometry.centroids[:n][chosen]),
                fault,
            )
            return
