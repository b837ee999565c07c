"""The gravity g, projected onto the degree of grad u, as in Voss and Souza's consistent velocity.

No pressure could balance its highest degree, which would stir a layered fluid more and more.
"""

from collections.abc import Iterator

import numpy as np

from pcdg.base.arrays import Bools, Floats
from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.physics.scalar.data.materials import Materials
from pcdg.space.basis import add_moments
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import evaluate, to_polynomials
from pcdg.space.rules import Rule, cell_rule
from pcdg.space.space import Space


def lower_degrees(space: Space) -> Bools:
    """(own cells, n): which basis functions have a degree below the cell's."""
    counts = dimension(space.basis.degrees[: space.part.n_own] - 1, space.part.mesh.dim)
    return np.asarray(np.arange(space.sizes.max(initial=0)) < counts[:, None])


def projected_gravity(materials: Materials) -> Iterator[tuple[Coefficients, Rule, Floats]]:
    """Runs of the own cells: their coefficients, a rule, and the projected g at its points."""
    space = materials.space
    part, chunks = space.part, [pair for pair in materials.chunks(space.orders) if pair[0].gravity]
    moments = np.zeros((part.mesh.dim, space.n_unknowns))
    for own, cells in chunks:
        rule = cell_rule(part.simplices, space.basis.frames, cells, space.orders)
        for row, values in zip(moments, own.vector_at(own.gravity, rule), strict=True):
            add_moments(row, space.basis, rule, values)
    is_kept = lower_degrees(space)
    moments *= is_kept[np.arange(is_kept.shape[1]) < space.sizes[:, None]]
    projected = [to_polynomials(space.basis, part.n_own, row) for row in moments]
    for own, cells in chunks:
        rule = space.rule(cells, space.orders)
        yield own, rule, np.array([evaluate(g, rule)[0] for g in projected])
