"""Meshes like the paper's, which are not published themselves."""

import functools
from dataclasses import replace

import numpy as np
from scipy.spatial import Delaunay

import pcdg
from pcdg.mesh.geometry import cell_boxes

SINGULAR_BOX = ((-1.0, 1.0), (0.0, 2.0))


@functools.cache
def voronoi(cells: int) -> pcdg.Mesh:
    """Random sites after 100 of Lloyd's steps, as PolyMesher makes them."""
    return pcdg.load_mesh(kind="voronoi", cells=cells, lloyd=100)


def cartesian(per_axis: int) -> pcdg.Mesh:
    """Squares."""
    return pcdg.load_mesh(kind="cartesian", cells=per_axis)


def triangular(per_axis: int) -> pcdg.Mesh:
    """Squares cut from upper left to lower right: the mirror image of pcdg's "simplex"."""
    mesh = pcdg.load_mesh(kind="simplex", cells=per_axis)
    reversed_edges = mesh.facet_vertices.reshape(-1, 2)[:, ::-1].flatten()
    return replace(mesh, points=mesh.points * [1, -1] + [0, 1], facet_vertices=reversed_edges)


@functools.cache
def agglomerated(cells: int) -> pcdg.Mesh:
    """Groups of the same 25600 polygons, so that finer meshes have fewer facets a cell."""
    return pcdg.load_mesh(voronoi(25600), agglomerate=cells)


def singular_voronoi() -> pcdg.Mesh:
    """Ten Voronoi cells, with the origin inside a boundary edge."""
    return pcdg.load_mesh(kind="voronoi", cells=10, box=SINGULAR_BOX, lloyd=100)


def singular_triangles() -> pcdg.Mesh:
    """26 Delaunay triangles, with the origin at the middle of a boundary edge."""
    ticks = np.linspace(-1, 1, 4)
    rim = [(x, y) for x in ticks for y in ticks if max(abs(x), abs(y)) == 1]
    inner = pcdg.load_mesh(kind="voronoi", cells=8, box=[[-0.8, 0.8]] * 2, lloyd=100)
    points = np.vstack([rim, pcdg.centroids(inner)]) + np.mean(SINGULAR_BOX, axis=1)
    return pcdg.make_mesh(points, Delaunay(points).simplices)


def mesh_size(mesh: pcdg.Mesh) -> float:
    """The paper's h: the longest diagonal of a cell's bounding box."""
    return float(np.linalg.norm(np.diff(cell_boxes(mesh)), axis=(1, 2)).max())
