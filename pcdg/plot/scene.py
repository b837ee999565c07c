"""A quantity at every pixel, and the outlines that are large enough to see, from all ranks.

u_h is evaluated at the pixels themselves, so it is smooth at any degree and sharp at its jumps.
What a rank sends grows with the picture, not with the mesh.
"""

from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.errors import InputError
from pcdg.plot.raster import Window, fill_cells, thicknesses
from pcdg.plot.section import Plane, cut
from pcdg.plot.subject import Quantity, Subject

# The outlines of cells thinner than this many pixels would only darken the picture.
THINNEST = 3.0


class Scene(NamedTuple):
    """Images are (rows, columns) from the lower left, and NaN where there is no cell."""

    values: Floats
    cell_thickness: Floats  # in pixels
    outlines: Floats  # (segments, 2 ends, 2 axes)
    outline_thickness: Floats  # (segments,) of the thicker cell beside it; inf on the boundary
    outline_marks: Floats  # (segments,) from the quantity's `facets`, or 0


def make_scene(
    subject: Subject, quantity: Quantity, plane: Plane | None, window: Window
) -> Scene | None:
    """The scene on rank 0, and None on the others. Collective."""
    team = subject.team
    with team.together():
        share = _share(subject, quantity, plane, window)
    if not team.any(len(share[0]) > 0):
        place = "" if plane is None else f" at {plane.name}"
        raise InputError(f"the picture would be empty: no cell is in view{place}.")
    shares = team.gather(share)
    if team.rank > 0:
        return None
    at_pixels, at_segments = (np.concatenate(arrays) for arrays in zip(*shares, strict=True))
    images = np.full((2, window.shape[0] * window.shape[1]), np.nan)
    images[:, at_pixels[:, 0].astype(np.int64)] = at_pixels[:, 1:].T
    values, thickness = images.reshape(2, *window.shape[::-1])
    # Both cells beside a segment may have sent it. Of equal rows, the thicker comes last.
    rows = at_segments[np.lexsort(at_segments.T[::-1])]
    rows = rows[np.diff(rows[:, :4], axis=0, append=np.nan).any(axis=1)]
    return Scene(values, thickness, rows[:, :4].reshape(-1, 2, 2), rows[:, 4], rows[:, 5])


def _share(
    subject: Subject, quantity: Quantity, plane: Plane | None, window: Window
) -> tuple[Floats, Floats]:
    """Rows of (pixel, value, thickness) and of (x0, y0, x1, y1, thickness, mark), for own cells."""
    section = cut(subject.mesh, plane)
    beside = subject.mesh.facet_cells[section.facets]
    segments, sides = np.nonzero((beside >= 0) & (beside < subject.n_own))
    cells, ends = beside[segments, sides], window.in_pixels(section.ends)[segments]
    thickness = thicknesses(ends, cells, 1.0 - 2 * sides, subject.n_own)

    pixels, holders = fill_cells(ends, cells, window.shape)
    x = window.samples(pixels)
    if plane is not None:
        x = np.insert(x, plane.axis, plane.level, axis=0)
    values = quantity.values(holders, x) if len(pixels) else np.zeros(0)

    widths = np.where(beside[segments, 1] < 0, np.inf, thickness[cells])
    facets = section.facets[segments]
    marks = np.zeros(len(facets)) if quantity.facets is None else quantity.facets[facets]
    shown = np.flatnonzero((widths >= THINNEST) | (marks > 0))
    ends = ends[shown]
    shown = shown[((ends.max(axis=1) >= -1) & (ends.min(axis=1) <= window.shape)).all(axis=1)]
    return (
        np.column_stack([pixels, values, thickness[holders]]),
        np.column_stack(
            [section.ends[segments[shown]].reshape(-1, 4), widths[shown], marks[shown]]
        ),
    )
