"""The picture of a result: u_h at the nodes of each cell's simplices, made a chunk at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of, take_rows
from pcdg.base.notes import notice
from pcdg.base.progress import progress
from pcdg.files.storage.writer import Extent, Rows
from pcdg.files.visualisation.lagrange import cell_type, node_weights
from pcdg.files.visualisation.point_data import columns, point_arrays, point_data
from pcdg.files.visualisation.vtkhdf import index_type, put_grid
from pcdg.mesh.curves.bezier import applied, basis_for
from pcdg.mesh.simplices import Bends
from pcdg.solution.result import Result
from pcdg.space.fragments import spread
from pcdg.space.monomials import dimension
from pcdg.space.rules import Rule

_POINTS_PER_CHUNK = 2**16
# About 7 GB, which one process would have to hold to show the picture as one grid.
_POINTS_IN_ONE_GRID = 2**27
# A parallel ParaView distributes whole partitions, so a rank with more points has several.
_POINTS_PER_PARTITION = 2**22
# Formulas are evaluated this fraction of the way from a node to the middle of its simplex, so that
# one that jumps at a facet gives each side its own value.
_HAIR = 1e-9
_ROLES = {"von_mises": "Scalars", "displacement": "Vectors", "stress": "Tensors"}


class _Chunk(NamedTuple):
    """Simplices of one region and degree."""

    cells: Ints  # of each
    simplices: Ints
    n_points: int


class Picture:
    """This rank's slice of /VTKHDF. Only making one is collective.

    It is a part of one grid, or with `partitions` the rank's own partitions. None chooses these
    only if one grid would be too large. The offsets of a grid or a partition start with a 0,
    unless `from_zero` is off, as for VTU.
    """

    def __init__(
        self, result: Result, partitions: bool | None = None, from_zero: bool = True
    ) -> None:
        self._result, self._degrees = result, result.polynomials.degrees.copy()
        bent = np.flatnonzero(result.part.simplices.bends.cell_bulges)
        self._degrees[bent] = np.maximum(self._degrees[bent], 2)  # or they would be drawn straight
        team, chunks = result.team, list(self._chunks())
        self._n_points, self._n_simplices = _size(chunks)
        extents = np.array(team.all_gather(_size(chunks)), dtype=np.int64)
        self._is_too_large = partitions is None and extents[:, 0].sum() > _POINTS_IN_ONE_GRID
        if partitions or self._is_too_large:
            self._partitions = _partitioned(chunks)
            sizes = team.all_gather(list(map(_size, self._partitions)))
            self._sizes = np.array([size for own in sizes for size in own])
            self._first_point, self._leading_zeros = 0, len(self._partitions)
        else:
            self._partitions, self._sizes = [chunks], extents.sum(axis=0, keepdims=True)
            self._first_point = int(extents[: team.rank, 0].sum())
            self._leading_zeros = int(from_zero and team.rank == 0)

    def describe(self, file: Any) -> None:
        """Store all but the slices."""
        if self._is_too_large:
            notice(
                "the picture is too large to view as one grid, so it has %d partitions. Set "
                "output.partitions = false for one grid",
                len(self._sizes),
            )
        put_grid(file, *self._sizes.T[[0, 1, 0]])
        # The arrays that ParaView colours by and warps by at first.
        solids = [own for own in self._result.members if own.further]
        first = (solids or self._result.members)[0]
        roles = {first.named(k): v for k, v in (_ROLES if solids else {"u": "Scalars"}).items()}
        for name in roles.keys() & file["VTKHDF/PointData"].keys():
            file[f"VTKHDF/PointData/{name}"].attrs["Attribute"] = np.bytes_(roles[name])

    def extents(self) -> dict[str, Extent]:
        """The slices that `rows` fills."""
        points, cells = self._n_points, self._n_simplices
        index = index_type(self._sizes[:, 0].sum())
        extents = {
            "Points": Extent((points, 3), np.float64),
            "Connectivity": Extent((points,), index),
            "Offsets": Extent((cells + self._leading_zeros,), index),
            "Types": Extent((cells,), np.uint8),
            "CellData/cell": Extent((cells,), index),
            "CellData/degree": Extent((cells,), np.int16),
            "CellData/rank": Extent((cells,), np.int32),
        }
        for own in self._result.members:
            extents[f"CellData/{own.named('region')}"] = Extent((cells,), np.int32)
            if own.estimates is not None:
                extents[f"CellData/{own.named('estimate')}"] = Extent((cells,), np.float32)
            for name, (shape, dtype) in point_arrays(own).items():
                extents[f"PointData/{own.named(name)}"] = Extent((points, *shape), dtype)
        return {f"VTKHDF/{name}": extent for name, extent in extents.items()}

    def rows(self) -> Iterator[Rows]:
        """The slices, in pieces."""
        done = 0
        with progress("writing") as report:
            for chunks in self._partitions:
                first = self._first_point
                if self._leading_zeros:
                    yield "VTKHDF/Offsets", np.zeros(1, dtype=np.int64)
                for chunk in chunks:
                    for name, values in self._arrays(chunk, first).items():
                        yield f"VTKHDF/{name}", values
                    first, done = first + chunk.n_points, done + chunk.n_points
                    report(done / self._n_points)

    def _arrays(self, chunk: _Chunk, first: int) -> dict[str, Any]:
        """Of a chunk whose first point has this number in its partition."""
        result, cells = self._result, chunk.cells
        degree, dim = int(self._degrees[cells[0]]), result.part.mesh.dim
        weights = node_weights(degree, dim)
        arrays = {
            "Connectivity": first + np.arange(chunk.n_points),
            "Offsets": first + weights.shape[1] * np.arange(1, len(cells) + 1),
            "Types": np.full(len(cells), cell_type(degree, dim)),
            "CellData/cell": result.part.cell_numbers[cells],
            "CellData/degree": result.polynomials.degrees[cells],
            "CellData/rank": np.full(len(cells), result.team.rank),
        }
        for own in result.members:
            arrays[f"CellData/{own.named('region')}"] = own.regions[cells]
            if own.estimates is not None:
                arrays[f"CellData/{own.named('estimate')}"] = own.estimates[cells]
        with np.errstate(all="ignore"):
            return arrays | self._at_nodes(cells, chunk.simplices, weights)

    def _chunks(self) -> Iterator[_Chunk]:
        part, degrees = self._result.part, self._degrees
        kinds = degrees
        for own in self._result.members:
            kinds = np.unique(
                own.regions * (kinds.max(initial=0) + 1) + kinds, return_inverse=True
            )[1]
        order = np.argsort(kinds, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(order) else []
        for cells in groups:
            offsets, simplices = take_rows(part.simplices.cell_offsets, cells)
            holders = np.repeat(cells, np.diff(offsets))
            nodes = int(dimension(degrees[cells[0]], part.mesh.dim))
            for start in range(0, len(simplices), step := _POINTS_PER_CHUNK // nodes):
                run = slice(start, start + step)
                yield _Chunk(holders[run], simplices[run], nodes * len(simplices[run]))

    def _at_nodes(self, cells: Ints, simplices: Ints, weights: Floats) -> dict[str, Any]:
        """The points and the point data of one chunk."""
        result, tiles = self._result, self._result.part.simplices
        frames = result.polynomials.frames
        corners = tiles.points[tiles.cell_vertices[simplices]]
        local = (corners - frames.centres[cells, None]) @ frames.axes[cells]
        x, xi = spread(corners, weights), spread(local, weights)
        moves = _moves(tiles.bends, simplices, weights)
        if moves is not None:
            x += moves.reshape(-1, len(x)).T
            xi += (moves @ frames.axes[cells]).reshape(-1, len(x)).T
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        offsets = offsets_of(np.diff(starts, append=len(cells)) * weights.shape[1])
        rule = Rule(cells[starts], offsets, x, xi, np.zeros(0))

        def inside() -> Floats:
            shrunk = spread(_shrunk(corners), weights)
            return shrunk if moves is None else shrunk + moves.reshape(-1, len(x)).T

        arrays = {"Points": columns(x, np.float64)}
        for own in result.members:
            found = point_data(own, rule, inside)
            arrays |= {f"PointData/{own.named(name)}": values for name, values in found.items()}
        return arrays


def _moves(bends: Bends, simplices: Ints, weights: Floats) -> Floats | None:
    """(simplices, nodes, dim): how far the nodes are moved by curves, if there are any."""
    if not len(bends.cell_controls):
        return None
    rows, dim = bends.cell_rows[simplices], len(weights) - 1
    moves = np.zeros((len(rows), weights.shape[1], dim))
    moves[rows >= 0] = applied(
        basis_for(weights.T, bends.cell_controls), bends.cell_controls[rows[rows >= 0]]
    )
    return moves


def _size(chunks: list[_Chunk]) -> tuple[int, int]:
    """The numbers of points and of simplices."""
    return sum(chunk.n_points for chunk in chunks), sum(len(chunk.cells) for chunk in chunks)


def _partitioned(chunks: list[_Chunk]) -> list[list[_Chunk]]:
    partitions: list[list[_Chunk]] = []
    room = 0
    for chunk in chunks:
        if chunk.n_points > room:
            partitions.append([])
            room = _POINTS_PER_PARTITION
        partitions[-1].append(chunk)
        room -= chunk.n_points
    return partitions


def _shrunk(corners: Floats) -> Floats:
    """The simplices, smaller by a hair that is not lost to rounding far from the origin."""
    inwards = np.full((corners.shape[1],) * 2, 1 / corners.shape[1]) - np.eye(corners.shape[1])
    to_middle = inwards @ corners
    sizes = np.sqrt(np.einsum("ska,ska->s", to_middle, to_middle))
    hairs = np.clip(1e-13 * np.abs(corners).max() / sizes, _HAIR, 1e-4)
    shrunk: Floats = corners + hairs[:, None, None] * to_middle
    return shrunk
