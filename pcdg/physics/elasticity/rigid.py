"""The rigid motions that nothing holds, on each piece of the mesh. All is collective."""

import itertools

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.errors import InputError
from pcdg.physics.elasticity.local import ROLLER
from pcdg.physics.scalar.floating import describe_piece
from pcdg.space.linear import coordinates
from pcdg.space.rules import boundary_rule
from pcdg.space.space import Space

# A motion is free if the supports resist less than this fraction of its mean square on them. That
# is an angle of 1e-3, which is about what a curved facet's normal misses a round surface's by.
_FREE = 1e-6
_PLANES = 32  # along a periodic axis: a piece that misses one of them does not reach round


class FreeMotions:
    """Each piece has a row for each rigid motion. Those of the free ones are orthonormal, and the
    others are zero. The space is that of one component.
    """

    def __init__(self, space: Space, held: Ints) -> None:
        """`held` is as for a `Form`, but zero inside the mesh."""
        self._space, part, dim = space, space.part, space.part.mesh.dim
        measures = part.geometry.measures
        self.volumes = space.piece_sums(measures)
        self.centres = (
            _sums(space, part.geometry.centroids * measures[:, None]) / self.volumes[:, None]
        )
        # (pieces, motions, 1 + dim, dim): the value at the piece's centre, and the gradient.
        self._jets = _free_jets(space, held, self.centres)
        self.counts = self._jets.any(axis=(2, 3)).sum(axis=1)
        self.cells = np.flatnonzero(self.counts[part.pieces])
        self.any = bool(self.counts.any())
        # The unknowns of those cells' linear functions, and the motions' coefficients in them.
        self.rows = dim * space.basis.offsets[self.cells, None] + np.arange(dim * (dim + 1))
        self.shapes = np.zeros((0, self._jets.shape[1], dim * (dim + 1)))
        if self.any:
            self._orthonormalise()

    def amounts(self, vector: Floats) -> Floats:
        """(pieces, motions): the products of a vector that has all components with the motions."""
        return _sums(
            self._space, np.einsum("ckj,cj->ck", self.shapes, vector[self.rows]), self.cells
        )

    def part_of(self, vector: Floats) -> Floats:
        """The vector's projection on the free motions."""
        return self.combined(self.amounts(vector)) if self.any else np.zeros_like(vector)

    def combined(self, amounts: Floats) -> Floats:
        """The coefficients of so much of each motion. Not collective."""
        found, pieces = np.zeros(self._space.n_unknowns * self._jets.shape[3]), self._space.pieces
        found[self.rows] = np.einsum("ckj,ck->cj", self.shapes, amounts[pieces[self.cells]])
        return found

    def excess(self, loads: Floats) -> Floats:
        """For each piece, the loads' work on its free motions, over the most that it could be."""
        if not self.any:
            return np.zeros(len(self.counts))
        sizes = np.linalg.norm(loads[self.rows], axis=1) * np.linalg.norm(self.shapes, axis=2).max(
            axis=1
        )
        gross = self._space.piece_sums(sizes, self.cells)
        return np.asarray(
            np.linalg.norm(self.amounts(loads), axis=1) / np.maximum(gross, np.finfo(float).tiny)
        )

    def driven(self, loads: Floats, piece: int) -> Floats:
        """The value and the gradient (1 + dim, dim) of the motion that the loads would start."""
        return np.asarray(np.tensordot(self.amounts(loads)[piece], self._jets[piece], 1))

    def _orthonormalise(self) -> None:
        space, pieces = self._space, self._space.part.pieces[self.cells]
        linear = coordinates(space)[self.cells]
        shifts = (self.centres - space.part.box.mean(axis=1))[pieces]
        linear[:, :, 1:] -= linear[:, :, :1] * shifts[:, None]
        shapes = (linear[:, None] @ self._jets[pieces]).reshape(len(pieces), *self.shapes.shape[1:])
        gram = _sums(space, shapes @ shapes.swapaxes(1, 2), self.cells)
        change = _whitening(gram).swapaxes(1, 2)
        self.shapes, self._jets = (
            change[pieces] @ shapes,
            np.einsum("pkl,plac->pkac", change, self._jets),
        )


def _rigid_jets(space: Space) -> Floats:
    """The translations, and the rotations about the origin. A body of revolution has only one."""
    dim = space.part.mesh.dim
    planes = list(itertools.combinations(range(dim), 2))
    jets = np.zeros((dim + len(planes), 1 + dim, dim))
    jets[:dim, 0] = np.eye(dim)
    for jet, (a, b) in zip(jets[dim:], planes, strict=True):
        jet[1 + a, b], jet[1 + b, a] = 1.0, -1.0
    return jets[1:2] if space.is_axisymmetric else jets


def _free_jets(space: Space, held: Ints, centres: Floats) -> Floats:
    """A basis of the motions that move no support in a direction that it holds."""
    jets, facets, dim = _rigid_jets(space), np.flatnonzero(held), space.part.mesh.dim
    rule, normals = boundary_rule(space.facets, space.basis.frames, facets)
    counts = np.diff(rule.offsets)
    cells, held = rule.cells.repeat(counts), held[facets].repeat(counts)
    areas = space.piece_sums(rule.weights, cells)
    # About the middle of the supports, a rotation is unlike a translation even if they are small.
    middles = (
        _sums(space, (rule.x * rule.weights).T, cells) / np.where(areas > 0, areas, 1.0)[:, None]
    )
    middles[areas == 0] = centres[areas == 0]
    arms = np.insert(rule.x.T - middles[space.part.pieces[cells]], 0, 1.0, axis=1)
    moves = np.einsum("qa,kac->qkc", arms * np.sqrt(rule.weights)[:, None], jets)
    resisted = moves * ((held[:, None, None] >> np.arange(dim)) & 1)
    rolls = held == ROLLER
    resisted[rolls] = (moves[rolls] @ normals.T[rolls, :, None]) * normals.T[rolls, None]
    whole, resisted = (_sums(space, m @ m.swapaxes(1, 2), cells) for m in (moves, resisted))

    # A rotation would open the periodic sides of its plane.
    is_tied = _crossed_sides(space, areas == 0) @ jets[:, 1:].any(axis=2).T
    keeps = ~(is_tied[:, :, None] | is_tied[:, None])
    ties = is_tied[:, None] * np.eye(len(jets))
    change = _whitening(whole * keeps + ties)
    ratios, vectors = np.linalg.eigh(change.swapaxes(1, 2) @ (resisted * keeps + ties) @ change)
    free = (change @ vectors) * (ratios < _FREE)[:, None] * ~is_tied[:, :, None]
    found = np.einsum("plk,lac->pkac", free, jets)
    found[:, :, 0] += np.einsum("pa,pkac->pkc", centres - middles, found[:, :, 1:])
    return np.asarray(found)


def _crossed_sides(space: Space, is_loose: Bools) -> Bools:
    """(pieces, dim): whether a piece is joined to itself across the periodic sides of an axis."""
    part = space.part
    crossed = np.zeros((space.n_pieces, part.mesh.dim), dtype=bool)
    for axis in part.periodic:
        cells = part.facet_cells[part.seams[part.seams[:, 2] == axis, 0]].min(axis=1)
        crossed[:, axis] = space.piece_sums(np.ones(len(cells)), cells) > 0
        levels = np.linspace(part.box[axis, 0], part.box[axis, 1], 2 * _PLANES + 1)[1::2]
        low, high = part.boxes[:, axis].T
        met = _sums(space, 1.0 * ((low[:, None] <= levels) & (levels <= high[:, None])))
        for piece in np.flatnonzero(crossed[:, axis] & is_loose & ~met.all(axis=1))[:1]:
            raise InputError(
                f"{describe_piece(space, piece)} crosses the periodic sides of {'xyz'[axis]} but "
                "does not reach round the cell, so nothing keeps it from turning. Make it "
                "inactive, or hold it"
            )
    return crossed


def _whitening(gram: Floats) -> Floats:
    """W with W' gram W = I, for a stack of matrices. A row and column of zeros is passed over."""
    sizes = np.sqrt(np.einsum("pkk->pk", gram))
    scales = 1 / np.where(sizes > 0, sizes, 1.0)
    scaled = gram * scales[:, None] * scales[:, :, None]
    scaled += (sizes == 0)[:, None] * np.eye(gram.shape[1]) + 1e-15 * np.eye(gram.shape[1])
    return np.asarray(scales[:, :, None] * np.linalg.inv(np.linalg.cholesky(scaled)).swapaxes(1, 2))


def _sums(space: Space, rows: Floats, cells: Ints | None = None) -> Floats:
    """The sum on each piece of an array for each own cell, or for these cells."""
    pieces = space.pieces if cells is None else space.pieces[cells]
    columns = rows.reshape(len(rows), int(np.prod(rows.shape[1:]))).T
    sums = np.column_stack([np.bincount(pieces, column, space.n_pieces) for column in columns])
    return np.asarray(space.team.sum(sums.astype(float)).reshape(-1, *rows.shape[1:]))
