"""Weighted mass matrices in the cells' own blocks, which several terms need."""

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Blocks
from pcdg.base.arrays import Floats, Ints
from pcdg.kernels.algebra import combine
from pcdg.kernels.jit import inner_kernel
from pcdg.kernels.lanes import view
from pcdg.space.basis import Basis, mass_matrices
from pcdg.space.rules import Rule


def add_mass(matrix: BlockMatrix, basis: Basis, rule: Rule, values: Floats) -> None:
    """Add the integrals of the values times phi_i phi_j over the rule's groups."""
    masses = mass_matrices(basis, rule, values[None])[:, 0].copy()
    _add(matrix.blocks, matrix.own_blocks, matrix.sizes, rule.cells, masses)


def add_identity(matrix: BlockMatrix, basis: Basis, cells: Ints, factor: float) -> None:
    """Add a multiple of the identity, which is a whole cell's mass matrix."""
    identity = factor * np.eye(len(basis.steps))
    _add(matrix.blocks, matrix.own_blocks, matrix.sizes, cells, identity[None])


@inner_kernel
def _add(blocks: Blocks, own: Ints, sizes: Ints, cells: Ints, terms: Floats) -> None:
    """Add to the cells' own blocks the leading parts of `terms`: one for each, or one for all."""
    for k in range(len(cells)):
        b, n = own[cells[k]], sizes[cells[k]]
        block = view(blocks.values, blocks.starts[b], n, n, blocks.strides[b])
        combine(block, 1.0, terms[k % len(terms), :n, :n], 1.0)
