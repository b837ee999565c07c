"""The graph of cells that share a facet: its pieces, and its partition by METIS."""

import heapq

import numpy as np
import pymetis
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from pcdg.base.arrays import Floats, Ints
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.mesh.mesh import Mesh

# METIS may be built with 32-bit integers, and it adds weights up.
_TOTAL_WEIGHT = 2**29
# With fewer cells in a part than this, METIS's k-way method is slow and gives ragged parts.
_FEW_CELLS = 100
_HEAVIEST_EDGE = 50


def cell_graph(mesh: Mesh) -> csr_matrix:
    """The symmetric (cells, cells) matrix with a 1 where two cells share one facet or more."""
    return pair_graph(mesh.facet_cells[mesh.facet_cells[:, 1] >= 0], mesh.n_cells)


def coupling_graph(mesh: Mesh, measures: Floats) -> csr_matrix:
    """As `cell_graph`, with whole numbers that are larger where flat cells lie on each other.

    The solver is slower for each such coupling that a partition cuts.
    """
    interior = mesh.facet_cells[:, 1] >= 0
    pairs, areas = mesh.facet_cells[interior], facet_area_vectors(mesh)[interior]
    conductances = np.einsum("fa,fa->f", areas, areas) / (
        measures[pairs[:, 0]] + measures[pairs[:, 1]]
    )
    totals = np.bincount(pairs.ravel(), conductances.repeat(2), mesh.n_cells) + 1e-300
    shares = np.minimum(conductances / np.maximum(totals[pairs[:, 0]], totals[pairs[:, 1]]), 0.5)
    heaviest = min(_HEAVIEST_EDGE, _TOTAL_WEIGHT / max(pairs.size, 1))
    weights = 1 + (heaviest * (2 * shares) ** 3).astype(np.int32)
    entries = weights.repeat(2), (pairs.ravel(), pairs[:, ::-1].ravel())
    return csr_matrix(entries, shape=(mesh.n_cells,) * 2)


def pair_graph(pairs: Ints, size: int) -> csr_matrix:
    """The symmetric (size, size) matrix with a 1 for each of the (n, 2) pairs, and no diagonal."""
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    entries = np.ones(pairs.size, dtype=np.int32), (pairs.ravel(), pairs[:, ::-1].ravel())
    graph = csr_matrix(entries, shape=(size, size))
    graph.data[:] = 1
    return graph


def pieces(graph: csr_matrix) -> Ints:
    """For each vertex, the number of its connected piece; pieces are in order of first vertex."""
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def partition(
    graph: csr_matrix, n_parts: int, weights: ArrayLike | None = None, seed: int = 0
) -> Ints:
    """For each vertex, its part: parts have about equal weight and little between them.

    No part is empty unless there are more parts than vertices. A part need not be connected.
    """
    size = graph.shape[0]
    if n_parts == 1:
        return np.zeros(size, dtype=np.int64)
    if n_parts >= size:
        return np.arange(size, dtype=np.int64)
    loads = np.ones(size) if weights is None else np.asarray(weights, dtype=float)
    loads = _even_out(loads, n_parts)
    whole = np.ones(size)
    if loads.min() < loads.max():
        whole = np.maximum(np.rint(loads * min(1000 / loads.max(), _TOTAL_WEIGHT / loads.sum())), 1)
    index = pymetis.zero_copy_dtype()
    parts = pymetis.part_graph(
        n_parts,
        pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index)),
        vweights=whole.astype(index),
        eweights=graph.data.astype(index) if graph.data.max(initial=1) > 1 else None,
        recursive=size < _FEW_CELLS * n_parts,
        options=pymetis.Options(seed=1 + seed % 2**30),  # C seeds 0 and 1 alike
    )[1]
    return _fill_empty(np.array(parts, dtype=np.int64), n_parts)


def _even_out(loads: Floats, n_parts: int) -> Floats:
    """Cap the loads at an even share: METIS prints complaints when one vertex outweighs a part."""
    heaviest = np.sort(loads)[::-1][:n_parts]
    shares = (loads.sum() - np.cumsum(heaviest) + heaviest) / np.arange(n_parts, 0, -1)
    return np.minimum(loads, max(shares.min(), 0.0))


def _fill_empty(parts: Ints, n_parts: int) -> Ints:
    """Give each empty part one vertex of the part that has most."""
    counts = np.bincount(parts, minlength=n_parts)
    if counts.all():
        return parts
    order, ends = np.argsort(parts, kind="stable"), np.cumsum(counts)
    fullest = [(-count, part) for part, count in enumerate(counts.tolist())]
    heapq.heapify(fullest)
    for empty in np.flatnonzero(counts == 0):
        count, part = fullest[0]
        heapq.heapreplace(fullest, (count + 1, part))
        ends[part] -= 1
        parts[order[ends[part]]] = empty
    return parts
