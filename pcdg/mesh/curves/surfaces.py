"""Facets of a whole mesh put on exact surfaces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point, row_numbers
from pcdg.errors import InputError
from pcdg.mesh.curves.bezier import (
    DEGREE,
    PIECE_DEGREE,
    applied,
    at_degree,
    basis,
    degree_of,
    lattice,
)
from pcdg.mesh.curves.flattening import with_pieces
from pcdg.mesh.curves.folds import cells_at, mended, walls_of
from pcdg.mesh.curves.keys import places_of, point_keys
from pcdg.mesh.curves.projection import (
    Bonds,
    Shape,
    by_surface,
    edge_gaps,
    edges_on,
    projected,
    without_noise,
)
from pcdg.mesh.curves.table import Curves, Patches, joined_curves
from pcdg.mesh.curves.tiles import edges_of
from pcdg.mesh.geometry import cell_diameters, cell_geometry, facet_area_vectors
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.refine.welding import watertight
from pcdg.mesh.simplices.faces import split_faces

_FARTHEST = 0.25  # a vertex may be off its surface by this share of its cell's diameter
_ON_SURFACE = 0.02  # and by this share of its facet's size, if that alone is to select the facet
_FACING = 0.7  # the least cosine between the normals of such a facet and of the surface
_SHARP = 0.9  # the largest cosine between a surface and a facet that meets it at an edge
_HIGHEST = 0.5  # of an edge's length: the bulge of a half circle
_EXACT = 1e-10  # of the mesh's size: a curve that is this near to its surface needs no correction
# The first follows an arc of 25 degrees that closely, and the second one of 90.
_CLOSER_DEGREES = 8, 12


def lie_on(mesh: Mesh, facets: Ints, shape: Shape) -> Bools:
    """Which of these facets have their vertices on the surface, and run along it."""
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(facets)
    areas = facet_area_vectors(Mesh(mesh.points, *loops, mesh.facet_cells[facets], mesh.n_cells))
    measures, owners = np.linalg.norm(areas, axis=1), row_numbers(loops.offsets)
    jet = shape.function(np.ascontiguousarray(mesh.points[loops.vertices].T))
    slopes = np.linalg.norm(jet[1:], axis=0)
    is_near = np.abs(jet[0]) < _ON_SURFACE * slopes * measures[owners] ** (1 / (mesh.dim - 1))
    is_along = np.abs((jet[1:].T * areas[owners]).sum(axis=1)) > _FACING * slopes * measures[owners]
    return np.asarray(np.bincount(owners, ~(is_near & is_along), len(facets)) == 0)


def on_surfaces(mesh: Mesh, surfaces: Ints, shapes: Sequence[Shape]) -> Mesh:
    """The mesh with each facet on the shape `surfaces[facet]`, unless that is -1.

    In 3D such facets become triangles. An edge between two surfaces lies on both, and one between
    a surface and another boundary or interface stays in the plane of that.
    """
    if (surfaces < 0).all():
        return mesh
    if mesh.dim == 3:
        mesh, surfaces = _triangulated(watertight(mesh), surfaces)
    loops, facets = Loops(mesh.facet_offsets, mesh.facet_vertices), np.flatnonzero(surfaces >= 0)
    corners, own = loops.take(facets).vertices.reshape(-1, mesh.dim), surfaces[facets]
    walls, normals = _other_walls(mesh, facets)

    vertices, places = np.unique(corners.ravel(), return_inverse=True)
    before, sizes = mesh.points[vertices], np.zeros(len(vertices))
    np.maximum.at(sizes, places, cell_diameters(mesh)[mesh.facet_cells[facets, 0]].repeat(mesh.dim))
    touching = places_of(point_keys(mesh.points[walls.vertices]), point_keys(before))
    bonds = _bonds(before, places, own.repeat(mesh.dim), (touching, normals), shapes)
    _require_near(before, sizes, bonds, shapes)
    points = mesh.points.copy()
    points[vertices] = projected(before, sizes, bonds, shapes)
    given = mesh.curves or Curves.of_edges(Patches.none(2, mesh.dim))
    given = given.moved(before, points[vertices])

    pairs = corners if mesh.dim == 2 else loops.take(facets).edges()
    ends, bonds = _bonded_edges(points[pairs], own, (points[walls.edges()], normals), shapes)
    degree = DEGREE[mesh.dim]
    guesses = applied(basis(lattice(2, degree), degree), given.controls(ends))
    curves = Curves.of_edges(edges_on(ends, guesses, bonds, shapes))
    _require_gentle(curves.edges, shapes)
    if mesh.dim == 3:
        triangles, bonds = points[corners], Bonds(np.arange(len(own)), own)
        curves = Curves(curves.edges, _bulges(triangles, curves.controls(triangles), bonds, shapes))
    mesh = replace(mesh, points=points, curves=joined_curves([curves, given]))
    mesh, folded = mended(mesh, cells_at(mesh, ends))
    _refuse_folded(mesh, folded, curves.edges, shapes)
    return mesh


def corrections(mesh: Mesh, shapes: Sequence[Shape], levels: int) -> Curves | None:
    """Curves of a higher degree which, added to a 3D mesh's, take those nearer to their surfaces.

    It is None if they are near enough already. Its gaps are those of the pieces, once every cell
    has been halved `levels` times.
    """
    assert mesh.curves is not None
    curves, loops = mesh.curves, Loops(mesh.facet_offsets, mesh.facet_vertices)
    facets, near_enough = (
        np.flatnonzero(loops.sizes == 3),
        _EXACT * np.ptp(mesh.points, axis=0).max(),
    )
    if (curves.edges.gaps[curves.edges.surfaces >= 0] <= near_enough).all():
        return None
    corners = mesh.points[loops.take(facets).vertices.reshape(-1, 3)]
    keys, sides = point_keys(corners), edges_of(3)
    own = np.append(curves.faces.surfaces, -1)[curves.faces.find(keys)]
    for side in sides:  # a periodic side may have taken an edge off its surface
        own[np.append(curves.edges.surfaces, -1)[curves.edges.find(keys[:, side])] < 0] = -1
    if not len(rows := np.flatnonzero(own >= 0)):
        return None
    corners, own, (walls, normals) = corners[rows], own[rows], _other_walls(mesh, facets[rows])
    pairs = corners[:, sides].reshape(-1, 2, 3)
    ends, bonds = _bonded_edges(pairs, own, (mesh.points[walls.edges()], normals), shapes)
    for degree in _CLOSER_DEGREES:
        given = at_degree(curves.controls(ends), 2, degree)
        edges = _bulges(ends, given, bonds, shapes)
        whole = replace(edges, controls=given + edges.controls)
        if (least := edge_gaps(whole, shapes)).max() <= near_enough:
            break
    gain = 2.0 ** ((PIECE_DEGREE + 1) * levels)
    edges.gaps[:] = np.maximum(edge_gaps(whole.at_degree(PIECE_DEGREE), shapes) / gain, least)
    # Only cells that are bent already can take a correction.
    edges.controls[~given.any(axis=(1, 2))] = 0.0
    given, closer = curves.controls(corners), Curves(edges, Patches.none(3, 3).at_degree(degree))
    is_bent, bonds = given.any(axis=(1, 2)), Bonds(np.arange(len(own)), own)
    faces = _bulges(corners, at_degree(given, 3, degree) + closer.controls(corners), bonds, shapes)
    return Curves(edges, faces.take(is_bent))


def _other_walls(mesh: Mesh, facets: Ints) -> tuple[Loops, Floats]:
    """The walls besides these facets, and their unit normals, once for each vertex."""
    walls = np.setdiff1d(walls_of(mesh), facets)
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices).take(walls)
    normals = facet_area_vectors(mesh)[walls]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return loops, normals.repeat(loops.sizes, axis=0)


def _bonded_edges(
    pairs: Floats, surfaces: Ints, walls: tuple[Floats, Floats], shapes: Sequence[Shape]
) -> tuple[Floats, Bonds]:
    """The ends of each edge once, and its bonds, from those of facet after facet.

    `surfaces` has that of each facet, and `walls` the ends and the normals of the walls' edges.
    """
    keys, firsts, places = np.unique(point_keys(pairs).sum(axis=1), True, True)
    ends, touching = pairs[firsts], places_of(point_keys(walls[0]).sum(axis=1), keys)
    of_pairs = surfaces.repeat(len(pairs) // len(surfaces))
    return ends, _bonds(ends.mean(axis=1), places, of_pairs, (touching, walls[1]), shapes)


def _triangulated(mesh: Mesh, surfaces: Ints) -> tuple[Mesh, Ints]:
    loops = Loops(mesh.facet_offsets, mesh.facet_vertices)
    faces = np.flatnonzero((surfaces >= 0) & (loops.sizes > 3))
    chosen = Mesh(mesh.points, *loops.take(faces), mesh.facet_cells[faces], mesh.n_cells)
    points, triangles, _ = split_faces(chosen)
    counts = np.ones(mesh.n_facets, dtype=np.int64)
    counts[faces] = np.diff(triangles.offsets)
    parents = faces[row_numbers(triangles.offsets)]
    mesh = with_pieces(replace(mesh, points=points), parents, triangles.vertices)
    return mesh, surfaces.repeat(counts)


def _bonds(
    points: Floats, items: Ints, surfaces: Ints, walls: tuple[Ints, Floats], shapes: Sequence[Shape]
) -> Bonds:
    """`walls` has rows of an item or -1, and the normal of a wall that it lies in."""
    items, surfaces = np.unique(np.column_stack([items, surfaces]), axis=0).T
    touching, normals = (rows[walls[0] >= 0] for rows in walls)
    is_sharp = np.ones(len(touching), dtype=bool)
    for surface, rows in by_surface(surfaces):
        own = np.flatnonzero(np.isin(touching, items[rows]))
        across = shapes[surface].distances(points[touching[own]])[1]
        is_sharp[own] &= np.abs((across * normals[own]).sum(axis=1)) < _SHARP
    planes, normals = np.zeros((*points.shape, points.shape[1])), normals[is_sharp]
    np.add.at(planes, touching[is_sharp], normals[:, :, None] * normals[:, None])
    return Bonds(items, surfaces, planes)


def _bulges(corners: Floats, controls: Floats, bonds: Bonds, shapes: Sequence[Shape]) -> Patches:
    """What takes the insides of edges or triangles, bent by these controls, onto their surfaces."""
    degree = degree_of(corners.shape[1], controls.shape[1])
    places = lattice(corners.shape[1], degree)
    is_inner, moves = places.all(axis=1), np.zeros_like(controls)
    inner, surfaces = places[is_inner], np.zeros(len(corners), dtype=np.int64)
    nodes = inner @ corners + applied(basis(inner, degree), controls)
    sizes = np.abs(corners - corners[:, :1]).max(axis=(1, 2)).repeat(len(inner))
    found = projected(nodes.reshape(-1, 3), sizes, bonds.repeated(len(inner)), shapes)
    moves[:, is_inner], surfaces[bonds.items] = found.reshape(nodes.shape) - nodes, bonds.surfaces
    return Patches.through(corners, without_noise(corners, moves), surfaces)


def _require_near(points: Floats, sizes: Floats, bonds: Bonds, shapes: Sequence[Shape]) -> None:
    for surface, rows in by_surface(bonds.surfaces):
        own = bonds.items[rows]
        distances = np.abs(shapes[surface].distances(points[own])[0])
        if (shares := distances / sizes[own]).max() > _FARTHEST:
            worst = shares.argmax()
            raise InputError(
                f"{shapes[surface].label}: the vertex at {describe_point(points[own[worst]])} "
                f"is about {distances[worst]:.2g} from the surface, which is too far to "
                "move it. Check the formula and the tag; the formula sees scaled coordinates"
            )


def _require_gentle(edges: Patches, shapes: Sequence[Shape]) -> None:
    lengths = np.linalg.norm(edges.corners[:, 1] - edges.corners[:, 0], axis=1)
    for k in np.flatnonzero(~(edges.heights <= _HIGHEST * lengths)):
        raise InputError(
            f"{shapes[edges.surfaces[k]].label}: the edge at "
            f"{describe_point(edges.corners[k].mean(axis=0))} is too long to follow the surface, "
            "or does not run along it. Make the mesh finer there, or check the tag"
        )


def _refuse_folded(mesh: Mesh, folded: Ints, edges: Patches, shapes: Sequence[Shape]) -> None:
    for cell in folded:
        place = cell_geometry(mesh).centroids[cell]
        nearest = np.linalg.norm(edges.corners.mean(axis=1) - place, axis=1).argmin()
        others = f", and {len(folded) - 1} more" * (len(folded) > 1)
        raise InputError(
            f"{shapes[edges.surfaces[nearest]].label} would turn cell {cell} at "
            f"{describe_point(place)} inside out{others}. Make the mesh finer along the surface, "
            "or the cells beside it thicker"
        )
