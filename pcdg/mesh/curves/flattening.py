"""Curved facets as many small flat ones, for pictures and for finding where lines cross them."""

import functools
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Floats, Ints, row_numbers
from pcdg.mesh.curves.bending import bent
from pcdg.mesh.curves.bezier import applied, basis_for, lattice, powers
from pcdg.mesh.curves.keys import point_keys
from pcdg.mesh.loops import Loops
from pcdg.mesh.mesh import Mesh
from pcdg.mesh.refine.welding import watertight
from pcdg.mesh.simplices import Simplices, split
from pcdg.mesh.tags import inherited

# Along each edge. What is left of a bulge falls with the square of this.
_PIECES = {2: 12, 3: 4}


def flattened(mesh: Mesh) -> Mesh:
    """The same cells with straight facets alone.

    In 3D all boundary facets are cut alike, so that their edges match.
    """
    if mesh.curves is None:
        return mesh
    if mesh.curves.solids is not None:
        mesh = watertight(mesh)
    simplices = bent(mesh, split(mesh, 0))
    owners = row_numbers(simplices.facet_offsets)
    is_outer = (mesh.facet_cells[owners, 1] < 0) & (mesh.dim == 3)
    rows = np.flatnonzero((simplices.bends.facet_rows >= 0) | is_outer)
    nodes, pieces = _nodes(simplices, rows), _pieces(mesh.dim)
    firsts = len(mesh.points) + nodes.shape[1] * np.arange(len(rows))
    points = np.vstack([mesh.points, nodes.reshape(-1, mesh.dim)])
    vertices = (firsts[:, None, None] + pieces).reshape(-1, mesh.dim)
    cut = with_pieces(mesh, owners[rows].repeat(len(pieces)), vertices)
    _, kept, numbers = np.unique(point_keys(points), return_index=True, return_inverse=True)
    return replace(
        cut, points=points[kept], facet_vertices=numbers[cut.facet_vertices], curves=None
    )


def with_pieces(mesh: Mesh, parents: Ints, pieces: Ints) -> Mesh:
    """The mesh with these simplices in place of their parent facets."""
    if not len(parents):
        return mesh
    others = np.setdiff1d(np.arange(mesh.n_facets), parents)
    whole = Loops(mesh.facet_offsets, mesh.facet_vertices).take(others)
    order = np.argsort(sources := np.concatenate([others, parents]), kind="stable")
    offsets, vertices = Loops.joined([whole, Loops.of_rows(pieces)]).take(order)
    return replace(
        mesh,
        facet_offsets=offsets,
        facet_vertices=vertices,
        facet_cells=mesh.facet_cells[sources[order]],
        facet_tags=inherited(mesh.facet_tags, sources[order]),
    )


def facet_corners(simplices: Simplices) -> Floats:
    """(n, dim, dim): the corners of flat simplices that make up all facets."""
    corners, is_bent = simplices.points[simplices.facet_vertices], simplices.bends.facet_rows >= 0
    if not is_bent.any():
        return corners
    dim = corners.shape[2]
    pieces = _nodes(simplices, np.flatnonzero(is_bent))[:, _pieces(dim)]
    return np.concatenate([corners[~is_bent], pieces.reshape(-1, dim, dim)])


def _nodes(simplices: Simplices, rows: Ints) -> Floats:
    """The lattice on each of these simplices. Neighbours get the same points on their edge."""
    corners, bends = simplices.points[simplices.facet_vertices[rows]], simplices.bends
    dim, controls = corners.shape[2], bends.facet_rows[rows]
    places = lattice(dim, _PIECES[dim])
    terms = places[:, :, None] * corners[:, None]
    nodes = np.sort(terms, axis=2).sum(axis=2)
    is_bent = controls >= 0
    moves = applied(
        basis_for(places, bends.facet_controls), bends.facet_controls[controls[is_bent]]
    )
    # Rounded to a grid that is far finer than a picture, and far coarser than their errors.
    sizes = np.where(places[:, :, None] > 0, corners[is_bent, None], np.nan)
    sizes = (np.nanmax(sizes, axis=2) - np.nanmin(sizes, axis=2)).max(axis=2, keepdims=True)
    grid = np.ldexp(1.0, np.frexp(sizes)[1] - np.finfo(np.float32).nmant)
    nodes[is_bent] += np.rint(moves / grid) * grid
    return np.asarray(nodes)


@functools.cache
def _pieces(dim: int) -> Ints:
    """The small simplices of a facet's, by their points of the lattice and facing the same way."""
    count, units = _PIECES[dim], np.eye(dim, dtype=np.int64)
    corners = [powers(dim, count - 1)[:, None] + units]
    if dim == 3:
        corners.append(powers(dim, count - 2)[:, None] + 1 - units)
    is_same = (np.concatenate(corners)[:, :, None] == powers(dim, count)).all(axis=3)
    return np.asarray(is_same.argmax(axis=2))
