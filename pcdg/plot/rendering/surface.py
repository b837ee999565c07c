"""The scene of a 3D body from outside. A plane cuts away the part between it and the viewer."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

from pcdg.base.arrays import Floats, Ints, offsets_of, row_numbers, take_rows
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.simplices.faces import split_faces
from pcdg.plot.rendering.camera import Camera
from pcdg.plot.rendering.hanging import split_at_ends
from pcdg.plot.rendering.raster import Window, clip, fill_cells, thicknesses
from pcdg.plot.rendering.scene import (
    FLUX_IMAGES,
    INSIDE,
    THINNEST,
    Layers,
    Scene,
    Share,
    extremes_at,
    gather_shares,
    merge_shares,
    nearest_at,
    outline_extremes,
    own_outlines,
)
from pcdg.plot.rendering.section import Plane, shown_axes
from pcdg.plot.subject import Subject

_LIGHT = np.array([-0.3, 0.62, 0.72])  # towards the lamp, as the viewer sees it
_CREASE = np.cos(np.radians(35))  # faces that meet at a sharper angle show their edge
_HIDING = 3.0  # pixels by which an edge must lie behind the surface to be hidden
_UNDER = 1e-6  # formulas are read this share of the box under the surface


class _Seen(NamedTuple):
    """What faces the viewer, hidden or not. All but the last two have an entry for each pixel."""

    pixels: Ints
    points: Floats  # (n, 3)
    cells: Ints
    facets: Ints  # -1 on the cut
    normals: Floats  # (n, 3) as seen
    thickness: Floats
    extremes: Floats
    edges: Floats  # rows of both ends as seen (6), the face's normal (3), its thickness, its cell


def surface_scene(
    subject: Subject, layers: Layers, plane: Plane | None, camera: Camera, window: Window
) -> Scene | None:
    """The scene on rank 0, and None on the others. Collective."""
    with subject.team.together():
        share = _share(subject, layers, plane, camera, window)
    shares = gather_shares(subject.team, share, plane)
    if shares is None:
        return None
    images, extremes, rows = merge_shares(shares, window)
    ends, widths = _visible(*_distinct(rows), images["nearness"], window)
    return Scene(window, images, extremes, ends, widths, np.zeros(len(widths)))


def _share(
    subject: Subject, layers: Layers, plane: Plane | None, camera: Camera, window: Window
) -> Share:
    kept = np.tile([-np.inf, np.inf], (3, 1))
    if plane is not None:
        kept[plane.axis, int(camera.turn[2, plane.axis] >= 0)] = plane.level
    parts = [_boundary(subject, layers, kept, camera, window)]
    if plane is not None and abs(camera.turn[2, plane.axis]) > 1e-9:
        parts.append(_cut_face(subject, layers, plane, camera, window))
    seen = _Seen(*map(np.concatenate, zip(*parts, strict=True)))
    # A cell's number is its own only on its rank.
    seen.edges[:, -1] = seen.edges[:, -1] * subject.team.size + subject.team.rank

    nearness = camera.project(seen.points)[:, 2]
    shown = nearest_at(seen.pixels, nearness)
    shown = shown[np.argsort(seen.cells[shown], kind="stable")]
    values = layers.sample(seen.cells[shown], seen.points[shown].T, camera.matrix)
    if layers.colours.facets is not None:
        values["values"] = np.append(layers.colours.facets, 0.0)[seen.facets[shown]]
    if layers.flux is not None:
        values |= _along_surface(values, seen.normals[shown].T)
    more = {"nearness": nearness, "light": seen.normals @ _LIGHT, "thickness": seen.thickness}
    values |= {name: array[shown] for name, array in more.items()}
    return Share(seen.pixels[shown], values, seen.extremes, seen.edges)


def _along_surface(values: dict[str, Floats], normals: Floats) -> dict[str, Floats]:
    """The flux with its normal part turned to the viewer: the eye takes arrows to lie on a face."""
    vectors = np.array([values[name] for name in FLUX_IMAGES])
    through = np.einsum("an,an->n", vectors, normals)
    vectors -= through * normals
    vectors[2] = np.hypot(vectors[2], through)
    return dict(zip(FLUX_IMAGES, vectors, strict=True))


def _boundary(
    subject: Subject, layers: Layers, kept: Floats, camera: Camera, window: Window
) -> _Seen:
    """The own boundary faces, as far as they lie in the box `kept`."""
    mesh = subject.mesh
    # A part also has those facets of its halo that face its own across a periodic side.
    facets = np.flatnonzero((mesh.facet_cells[:, 1] < 0) & (mesh.facet_cells[:, 0] < subject.n_own))
    outward = _unit(facet_area_vectors(_only(mesh, facets)) / camera.stretches)
    is_facing = outward @ camera.turn[2] > 1e-9
    facets, outward = facets[is_facing], outward[is_facing]
    boundary, normals = _only(mesh, facets), outward @ camera.turn.T
    cells, owners = boundary.facet_cells[:, 0], row_numbers(boundary.facet_offsets)

    pairs = Loops(boundary.facet_offsets, boundary.facet_vertices).edges()
    flat = window.in_pixels(camera.project(mesh.points[pairs])[..., :2])
    # The facets of a cell count as one, since a curved one is drawn as many small ones.
    of, sides = cells[owners], np.sort(pairs, axis=1)
    _, places, counts = np.unique(np.column_stack([of, sides]), False, True, True, axis=0)
    rim = np.flatnonzero(counts[places.ravel()] == 1)
    thickness = thicknesses(flat[rim], of[rim], np.ones(len(rim)), subject.n_own)[cells]
    met, ends = clip(_ordered(mesh.points[pairs]), *kept.T)
    of = owners[met]
    seen_ends = camera.project(ends).reshape(-1, 6)
    edges = np.column_stack([seen_ends, normals[of], thickness[of], cells[of]])

    vertices, triangles, _ = split_faces(boundary)
    corners, faces = vertices[triangles.vertices], row_numbers(triangles.offsets)
    if not layers.colours.is_polynomial:
        corners = corners - _UNDER * outward[faces, None] * np.ptp(subject.box, axis=1)
    pixels, holders, points = _fill(vertices[triangles.vertices], corners, camera, window)
    is_kept = ((kept[:, 0] <= points) & (points <= kept[:, 1])).all(axis=1)
    pixels, points, at = pixels[is_kept], points[is_kept], faces[holders[is_kept]]

    inset = 0.0 if layers.colours.is_polynomial else INSIDE
    rim = (corners + inset * (corners.mean(axis=1, keepdims=True) - corners)).reshape(-1, 3)
    on_rim = ((kept[:, 0] <= rim) & (rim <= kept[:, 1])).all(axis=1)
    extremes = extremes_at(layers.colours, np.repeat(cells[faces], 3)[on_rim], rim[None, on_rim])
    return _Seen(pixels, points, cells[at], facets[at], normals[at], thickness[at], extremes, edges)


def _cut_face(
    subject: Subject, layers: Layers, plane: Plane, camera: Camera, window: Window
) -> _Seen:
    outlines = own_outlines(subject, plane)
    ends = camera.project(plane.lift(outlines.ends))
    flat = window.in_pixels(ends[..., :2])
    thickness = thicknesses(flat, outlines.cells, outlines.signs, subject.n_own)
    pixels, cells = fill_cells(flat, outlines.cells, window.shape)
    points = camera.on_plane(window.samples(pixels).T, plane.axis, plane.level)
    normal = camera.turn[:, plane.axis] * np.sign(camera.turn[2, plane.axis])
    of, facets = outlines.cells, np.full(len(pixels), -1)
    edges = np.column_stack([ends.reshape(-1, 6), np.tile(normal, (len(of), 1)), thickness[of], of])
    # Wider than the body, so that rounding leaves none of its boundary out.
    box = subject.box[shown_axes(plane)]
    extremes = outline_extremes(layers.colours, outlines, plane, box + np.diff(box) * [-1, 1])
    normals = np.tile(normal, (len(pixels), 1))
    return _Seen(pixels, points, cells, facets, normals, thickness[cells], extremes, edges)


def _only(mesh: Mesh, facets: Ints) -> Mesh:
    """The mesh with no other facets."""
    offsets, entries = take_rows(mesh.facet_offsets, facets)
    vertices, cells = mesh.facet_vertices[entries], mesh.facet_cells[facets]
    return replace(mesh, facet_offsets=offsets, facet_vertices=vertices, facet_cells=cells)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))


def _ordered(ends: Floats) -> Floats:
    """Each segment from its lexically lower end, so that both its faces give the same row."""
    steps = ends[:, 1] - ends[:, 0]
    falls = steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)] < 0
    return np.where(falls[:, None, None], ends[:, ::-1], ends)


def _fill(
    triangles: Floats, corners: Floats, camera: Camera, window: Window
) -> tuple[Ints, Ints, Floats]:
    """The pixels in triangles (n, 3, 3), the triangle of each, and its point among `corners`."""
    places = camera.project(triangles)[..., :2]
    sides = np.stack([places, np.roll(places, -1, axis=1)], axis=2).reshape(-1, 2, 2)
    numbers = np.repeat(np.arange(len(places)), 3)
    pixels, holders = fill_cells(window.in_pixels(sides), numbers, window.shape)
    (ax, ay), (bx, by) = (places[:, 1:] - places[:, :1])[holders].transpose(1, 2, 0)
    px, py = window.samples(pixels) - places[holders, 0].T
    with np.errstate(all="ignore"):
        shares = np.array([px * by - py * bx, ax * py - ay * px]) / (ax * by - ay * bx)
    spans = (corners[:, 1:] - corners[:, :1])[holders]
    points = corners[holders, 0] + np.einsum("kn,nka->na", np.nan_to_num(shares).clip(0, 1), spans)
    return pixels, holders, points


def _sorted(rows: Floats) -> tuple[Floats, Ints]:
    """The rows with those of one edge together, and where each edge starts."""
    rows = rows[np.lexsort(rows[:, :6].T)]
    return rows, np.flatnonzero(np.diff(rows[:, :6], axis=0, prepend=np.nan).any(axis=1))


def _distinct(rows: Floats) -> tuple[Floats, Floats]:
    """The edges that are worth drawing, each once: their ends (n, 2, 3), and their thickness.

    That is infinite at a crease, and on the silhouette, where only one face was sent.
    """
    rows, starts = _sorted(rows)
    counts = np.diff(starts, append=len(rows))
    is_single = (counts == 1).repeat(counts)
    rows, starts = _sorted(np.vstack([rows[~is_single], split_at_ends(rows[is_single])]))
    first, last = rows[starts], rows[np.append(starts, len(rows))[1:] - 1]
    is_alone = np.diff(starts, append=len(rows)) == 1
    is_crease = np.einsum("na,na->n", first[:, 6:9], last[:, 6:9]) < _CREASE
    widths = np.where(first[:, 10] == last[:, 10], 0.0, np.maximum(first[:, 9], last[:, 9]))
    widths[is_alone | is_crease] = np.inf
    return first[widths >= THINNEST, :6].reshape(-1, 2, 3), widths[widths >= THINNEST]


def _visible(
    ends: Floats, widths: Floats, nearness: Floats, window: Window
) -> tuple[Floats, Floats]:
    """The stretches (n, 2, 2) of the edges that nothing hides, tested pixel by pixel."""
    steps = ends[:, 1] - ends[:, 0]
    counts = np.ceil(np.hypot(*(steps[:, :2] / window.steps).T)).astype(np.int64) + 1
    offsets = offsets_of(counts)
    edge = row_numbers(offsets)
    piece = np.arange(len(edge)) - offsets[edge]

    def at(pieces: Ints | slice, share: float) -> Floats:
        of = edge[pieces]
        points: Floats = ends[of, 0] + ((piece[pieces] + share) / counts[of])[:, None] * steps[of]
        return points

    middles = at(slice(None), 0.5)
    places = np.rint(window.in_pixels(middles[:, :2])).clip(0, np.subtract(window.shape, 1))
    columns, rows = places.astype(np.int64).T
    farthest = minimum_filter(np.nan_to_num(nearness, nan=-np.inf), size=3)
    is_seen = middles[:, 2] >= farthest[rows, columns] - _HIDING * window.steps[0]
    goes_on = is_seen & np.roll(is_seen, 1) & (piece > 0)
    starts = np.flatnonzero(is_seen & ~goes_on)
    stops = np.flatnonzero(is_seen & ~np.roll(goes_on, -1))
    return np.stack([at(starts, 0), at(stops, 1)], axis=1)[..., :2], widths[edge[starts]]
