"""The faces of standard 3D elements, whose corners are numbered as in Gmsh and VTK."""

import numpy as np

from pcdg.base.arrays import Ints, offsets_of, take_rows
from pcdg.errors import InputError
from pcdg.mesh.loops import Loops


def _cone(sides: int) -> list[list[int]]:
    return [[*range(sides)], *([i, (i + 1) % sides, sides] for i in range(sides))]


def _prism(sides: int) -> list[list[int]]:
    walls = [[i, (i + 1) % sides, (i + 1) % sides + sides, i + sides] for i in range(sides)]
    return [[*range(sides)], [*range(sides, 2 * sides)], *walls]


_FACES = {4: _cone(3), 5: _cone(4), **{2 * sides: _prism(sides) for sides in range(3, 7)}}


def element_faces(elements: Loops) -> tuple[Ints, Loops]:
    """The offsets of each element's faces, and the faces. The number of corners gives the shape.

    A tetrahedron (4) or pyramid (5) lists its base and then its apex. A wedge (6), hexahedron (8)
    or prism (10, 12) lists its base and then the corner above each corner of the base.
    """
    sizes = elements.sizes
    unknown = np.flatnonzero(~np.isin(sizes, list(_FACES)))
    if len(unknown):
        raise InputError(
            f"cell {unknown[0]} has {sizes[unknown[0]]} vertices, but a standard element has 4 "
            "(tetrahedron), 5 (pyramid), 6 (wedge), 8 (hexahedron), 10 or 12 (prisms); "
            "give any other cell as a list of faces"
        )
    shapes = [_FACES.get(size, []) for size in range(max(_FACES) + 1)]
    face_sizes = np.array([len(face) for shape in shapes for face in shape])
    corners = np.array([corner for shape in shapes for face in shape for corner in face])
    shape_faces = offsets_of([len(shape) for shape in shapes])
    cell_offsets, faces = take_rows(shape_faces, sizes)
    entry_offsets, entries = take_rows(offsets_of(face_sizes)[shape_faces], sizes)
    places = corners[entries] + np.repeat(elements.offsets[:-1], np.diff(entry_offsets))
    return cell_offsets, Loops(offsets_of(face_sizes[faces]), elements.vertices[places])
