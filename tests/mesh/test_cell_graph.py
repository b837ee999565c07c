import numpy as np
import pytest
from awkward_meshes import empty_mesh, unit_mesh
from numpy.testing import assert_array_equal
from scipy.sparse import block_diag, csr_matrix

from pcdg.mesh.agglomerate import merge_cells
from pcdg.mesh.graph import cell_graph, partition, pieces


def grid(n):
    return cell_graph(unit_mesh("cartesian", 2, n))


def test_cells_that_share_many_facets_are_linked_once():
    strips = merge_cells(unit_mesh("cartesian", 2, 3), np.arange(9) // 3)
    assert_array_equal(cell_graph(strips).toarray(), [[0, 1, 0], [1, 0, 1], [0, 1, 0]])


def test_pieces_are_numbered_in_order():
    assert_array_equal(pieces(block_diag([grid(2), grid(1), grid(2)])), [0] * 4 + [1] + [2] * 4)


def test_an_empty_mesh_has_an_empty_graph():
    graph = cell_graph(empty_mesh(2))
    assert len(pieces(graph)) == len(partition(graph, 3)) == 0


@pytest.mark.parametrize("n_parts", [2, 7, 16])
def test_parts_are_balanced_compact_and_repeatable(n_parts):
    graph, weights = grid(40), 1e12 * (1 + np.arange(1600) // 400) ** 2
    parts = partition(graph, n_parts, weights)
    assert np.bincount(parts, weights).max() < 1.06 * weights.sum() / n_parts
    first, second = graph.nonzero()
    assert np.mean(parts[first] != parts[second]) < 0.12
    assert_array_equal(parts, partition(graph, n_parts, weights))


@pytest.mark.parametrize("n_parts", [1, 2, 7, 30, 63, 64, 100])
@pytest.mark.parametrize("weights", [None, np.zeros(64), 1.5 ** np.arange(64), np.eye(64)[5]])
def test_no_part_is_needlessly_empty_and_nothing_is_printed(n_parts, weights, capfd):
    for graph in (grid(8), block_diag([grid(4)] * 4, format="csr"), csr_matrix((64, 64))):
        parts = partition(graph, n_parts, weights)
        assert_array_equal(np.unique(parts), np.arange(min(n_parts, 64)))
    assert capfd.readouterr() == ("", "")
