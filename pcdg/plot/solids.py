"""What can be drawn of a displacement: its components, its stresses, and the deformed body."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats, Ints, row_numbers
from pcdg.mesh.curves.flattening import with_pieces
from pcdg.mesh.mesh import Mesh
from pcdg.physics.elasticity import tensors
from pcdg.plot.quantity import Quantity, Sampler
from pcdg.solution.result import Result
from pcdg.space.polynomials import Components, evaluate, point_rule

_SHOWN = 0.1  # by default the largest displacement is drawn as about this fraction of the body
_EDGE_PIECES = 20_000  # in 2D, edges are cut into at most about so many pieces, so that they bend
_MOST_PIECES = 8  # of one edge
_NEWTON_STEPS = 4  # for the point that has moved to a pixel; each doubles the digits


def jets(components: Components, cells: Ints, x: Floats) -> Floats:
    """(components, 1 + dim, points): the values and gradients at points in ascending cells."""
    rule = point_rule(components[0].frames, *np.unique(cells, return_counts=True), x)
    return np.array([evaluate(each, rule) for each in components])


def displacements(result: Result) -> Sampler:
    """The vectors, as (dim, points)."""
    return lambda *at: jets(result.components, *at)[:, 0]


def solid_quantities(result: Result) -> dict[str, Callable[[], Quantity]]:
    """By their names. "u" is the displacement's length, as "displacement" is."""
    dim = result.part.mesh.dim

    def make(label: str, kind: Any, of: Components, reduce: Callable[[Floats], Floats]) -> Quantity:
        return Quantity(label, kind, lambda *at: reduce(jets(of, *at)[:, 0]), is_polynomial=True)

    def length(vectors: Floats) -> Floats:
        return np.asarray(np.linalg.norm(vectors, axis=0))

    makers: dict[str, Callable[[], Quantity]] = dict.fromkeys(
        ("u", "displacement"), partial(make, "displacement", "linear", result.components, length)
    )
    makers["von_mises"] = partial(
        make, "von Mises stress", "linear", result.stress, tensors.von_mises
    )
    for stem, names, components in (
        ("displacement", "xyz"[:dim], result.components),
        ("stress", tensors.names(dim), result.stress),
    ):
        for name, one in zip(names, components, strict=False):
            makers[f"{stem}.{name}"] = partial(make, f"{stem} {name}", "signed", (one,), np.ravel)
    return {name: maker for name, maker in makers.items() if result.stress or name != "von_mises"}


def deformed(result: Result, mesh: Mesh, factor: float | None) -> tuple[Mesh, float]:
    """The flat mesh with its points moved by a multiple of u, and that factor. Collective.

    Without a factor, it is a round one at which the deformation is easy to see.
    """
    part, team = result.part, result.team
    count = min(_EDGE_PIECES // part.n_total, _MOST_PIECES)
    mesh = _with_cut_edges(mesh, count) if mesh.dim == 2 and count > 1 else mesh
    beside = mesh.facet_cells[row_numbers(mesh.facet_offsets)]
    corners, sides = np.nonzero((beside >= 0) & (beside < part.n_own))
    pairs = np.unique(beside[corners, sides] * len(mesh.points) + mesh.facet_vertices[corners])
    cells, points = np.divmod(pairs, max(len(mesh.points), 1))
    values = displacements(result)(cells, mesh.points[points].T)
    # A point follows the mean of its cells, so that the body stays in one piece.
    sums = [np.bincount(points, row, len(mesh.points)) for row in (np.ones(len(points)), *values)]
    moves = np.column_stack(sums[1:]) / np.maximum(sums[0], 1)[:, None]
    if factor is None:
        largest = float(team.max(np.linalg.norm(moves, axis=1).max(initial=0.0)))
        factor = float(f"{_SHOWN * np.diff(part.box).max() / largest:.0e}") if largest else 1.0
    return replace(mesh, points=mesh.points + factor * moves), factor


def following(result: Result, factor: float, sampler: Sampler) -> Sampler:
    """A sampler for points of the deformed body, from one for the body as it was."""

    def sample(cells: Ints, x: Floats) -> Any:
        low, high = result.part.boxes[cells].transpose(2, 1, 0)
        origins = (low + high) / 2
        for _ in range(_NEWTON_STEPS):
            found = factor * jets(result.components, cells, origins)
            slopes = np.eye(len(x)) + found[:, 1:].transpose(2, 0, 1)
            steps = np.linalg.solve(slopes, (x - origins - found[:, 0]).T[..., None])[..., 0]
            origins = np.clip(origins + steps.T, low, high)
        return sampler(cells, origins)

    return sample


def _with_cut_edges(mesh: Mesh, count: int) -> Mesh:
    ends = mesh.facet_vertices.reshape(-1, 2)
    start, end = mesh.points[ends.T]
    inner = start[:, None] + np.arange(1, count)[:, None] / count * (end - start)[:, None]
    numbers = len(mesh.points) + np.arange(inner.size // 2).reshape(len(ends), count - 1)
    chains = np.column_stack([ends[:, 0], numbers, ends[:, 1]])
    pieces = np.stack([chains[:, :-1], chains[:, 1:]], axis=2).reshape(-1, 2)
    cut = with_pieces(mesh, np.arange(len(ends)).repeat(count), pieces)
    return replace(cut, points=np.vstack([mesh.points, inner.reshape(-1, 2)]))
