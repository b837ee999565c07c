"""Places of infinite energy, which the estimate leaves out so that all else can converge."""

from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Bools, Floats, describe_point
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.case.table_types import Source
from pcdg.domain.selection import facet_boxes
from pcdg.errors import counted
from pcdg.formula.formula import Formula
from pcdg.parallel.part import Part
from pcdg.parallel.points import as_points
from pcdg.parallel.team import Team

_FADING = 0.02  # the norm fades out within this fraction of the mesh's size
_POINT = 0.05  # what is smaller than this fraction of that radius counts as a point
_LARGE = 0.1  # of the largest error; a cell with less has 1% of its energy, and holds nothing up
_MOST_CELLS = 200  # more tiny cells with large errors lie along a line, and not at a few points
_HOLE = 0.5  # of its cell: a boundary that is narrower than this along two axes is that of a hole
_REACH = 0.51  # of a cell's diagonal: just over half, so that a source at a vertex is within it


def find_poles(team: Team, part: Part, errors: Floats) -> tuple[Source, ...]:
    """The few points at which tiny cells keep large errors, as sources with no rate. Collective."""
    tiny = _POINT * _radius(part)
    is_tiny = np.diff(part.boxes).max(axis=(1, 2)) < tiny
    cells = np.flatnonzero(is_tiny & (errors > _LARGE * team.max(errors.max(initial=0.0))))
    if team.sum(len(cells)) > _MOST_CELLS:
        return ()
    places: list[Floats] = []
    for place in sorted(np.concatenate(team.all_gather(part.geometry.centroids[cells])), key=tuple):
        if all(np.linalg.norm(place - other) > tiny for other in places):
            places.append(place)
    return tuple(
        Source(describe_point(place), (tuple(place),), Formula.of(0.0)) for place in places
    )


def is_nearing_a_hole(team: Team, part: Part, errors: Floats) -> bool:
    """Whether the worst cell has a boundary far smaller than itself, as round a well. Collective.

    Until the cells are about that small, the estimate rises as it would at a pole.
    """
    largest, is_near = team.max(errors.max(initial=0.0)), False
    for cell in np.flatnonzero(errors == largest)[:1]:
        facets = part.boundary[part.mesh.facet_cells[part.boundary, 0] == cell]
        if len(facets):
            boxes = facet_boxes(part.mesh, facets)
            extents = np.sort(boxes[:, :, 1].max(axis=0) - boxes[:, :, 0].min(axis=0))
            is_near = extents[1] < _HOLE * np.diff(part.boxes[cell]).max()
    return team.any(is_near)


def note_fading(part: Part, sources: Sequence[Source], poles: Sequence[Source] = ()) -> None:
    """Say what the estimate leaves out."""
    if poles:
        more = f" and {counted(len(poles) - 1, 'other place')}" * (len(poles) > 1)
        note(
            "adapt.tolerance is not met at %s%s, where the energy seems infinite, as at a jump in "
            "Dirichlet data. The estimate fades out within %.2g of there. `energy`, and a flux "
            "that ends there, depend on the mesh",
            poles[0].label,
            more,
            _radius(part),
        )
    if sources:
        note(
            "a [[source]] has infinite energy, so the estimate fades out within %.2g of it. Values "
            "of u that near, and `energy`, depend on the mesh",
            _radius(part),
        )


def _radius(part: Part) -> float:
    return _FADING * float(np.linalg.norm(np.diff(part.box)))


def fading(part: Part, sources: Sequence[Source]) -> tuple[Floats, Bools]:
    """Each own cell's weight on the square root of the energy, which makes that finite.

    And whether it holds a source, or nearly.
    """
    centroids, sizes = part.geometry.centroids, np.linalg.norm(np.diff(part.boxes), axis=(1, 2))
    distances = np.full(part.n_own, np.inf)
    for source in sources:
        path = as_points(source.points, part.mesh.dim, source.label)
        for start, end in zip(path, path[1:] if len(path) > 1 else path, strict=False):
            step = end - start
            along = np.clip((centroids - start) @ step / (step @ step or 1.0), 0.0, 1.0)
            away = np.linalg.norm(centroids - start - along[:, None] * step, axis=1)
            distances = np.minimum(distances, away)
    weights = np.minimum((distances + sizes / 2) / _radius(part), 1.0) ** 2
    return weights, distances < _REACH * sizes


def poles_of(case: Case) -> tuple[Source, ...]:
    """The points and lines at which an equation's u, or the flow that carries it, is infinite."""
    return (*case.sources, *(well.source for well in case.wells))
