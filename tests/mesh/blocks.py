"""Meshes made of parts that were meshed apart, and measures of how well they are joined."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

import pcdg
from pcdg.mesh import generate
from pcdg.mesh.geometry import bounding_box, cell_geometry, facet_area_vectors
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh


def block(kind, n, *box):
    if kind == "voronoi":
        return generate.voronoi(n ** len(box), box, seed=n, lloyd=1)
    return getattr(generate, kind)(np.broadcast_to(n, len(box)), box)


def together(*meshes):
    """The meshes as one, sharing nothing."""
    points, cells = np.cumsum([(0, 0)] + [(len(m.points), m.n_cells) for m in meshes], axis=0).T
    loops = [
        Loops(m.facet_offsets, m.facet_vertices + k) for m, k in zip(meshes, points, strict=False)
    ]
    sides = [
        np.where(m.facet_cells < 0, -1, m.facet_cells + k)
        for m, k in zip(meshes, cells, strict=False)
    ]
    coordinates = np.vstack([m.points for m in meshes])
    return Mesh(coordinates, *Loops.joined(loops), np.vstack(sides), int(cells[-1]))


def moved(mesh, function):
    return replace(mesh, points=np.ascontiguousarray(function(mesh.points), dtype=float))


def turned(mesh):
    """The mesh in a direction that is along no axis."""
    angles = [0.3, 0.5, 0.7] if mesh.dim == 3 else [0, 0, 0.4]
    matrix = Rotation.from_rotvec(angles).as_matrix()[: mesh.dim, : mesh.dim]
    return moved(mesh, lambda points: points @ matrix)


def surface(mesh):
    """The measure of the boundary, once every cell is seen to be closed."""
    vectors = facet_area_vectors(mesh)
    areas = np.linalg.norm(vectors, axis=1)
    _, facets, sides = mesh.cell_facets
    closure = np.zeros((mesh.n_cells, mesh.dim))
    np.add.at(closure, mesh.facet_cells[facets, sides], vectors[facets] * (1 - 2 * sides)[:, None])
    assert np.abs(closure).max() < 1e-9 * areas.max()
    assert areas.min() > 0
    return areas[mesh.facet_cells[:, 1] < 0].sum()


def volume(mesh):
    return cell_geometry(mesh).measures.sum()


def quadratic_error(mesh):
    """The root mean square error for a quadratic of size 1.

    An insulated facet inside would not show if it were given the exact value too, so check
    `surface` as well.
    """
    x, y, *z = (
        f"(({a} - {lo}) / {hi - lo})"
        for a, (lo, hi) in zip("xyz", bounding_box(mesh).tolist(), strict=False)
    )
    exact = f"1 + {x}**2 - {x}*{y} + 2*{y}**2" + "".join(f" + {z}*({z} - {x} + {y})" for z in z)
    solution = pcdg.solve(
        mesh=mesh, problem={"exact": exact}, method={"degree": 2}, solver={"type": "direct"}
    )
    return solution.summary["errors"]["l2"] / np.sqrt(volume(mesh))


def ring(kind, inner, outer, around, dim, start=0.0):
    """A ring or a tube, whose own seam is not merged either."""
    counts, box = [2, around, max(around // 6, 1)], [(inner, outer), (start, start + 1), (0, 1)]

    def bent(points):
        angles = 2 * np.pi * points[:, 1]
        radii = points[:, 0]
        return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), points[:, 2:]])

    return moved(block(kind, counts[:dim], *box[:dim]), bent)
